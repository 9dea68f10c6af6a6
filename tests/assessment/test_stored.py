"""Stored fits of simulated data keep their numbers, and the equations with which they were made.

The files of format 1 were written by the first release. The fished stock has an initial F, and a survey whose
oldest age is marked as a plus group: format 2 reads both differently.
"""

import numpy as np
import pytest

import ica
from tests.support.places import STORED
from tests.support.stocks import series

FITS = {"fished_v1.nc": 2592.825004, "fished_v2.nc": 2315.380477, "production_v1.nc": 530.468532}


def test_a_production_fit_of_format_1_keeps_its_names_and_numbers():
    fit = ica.load_fit(STORED / "production_v1.nc")
    assert series(fit, "biomass")[2011] == pytest.approx(FITS["production_v1.nc"])
    estimated = list(fit.model.parameters.query("estimated").index)
    assert estimated == ["r[all]", "K[all]", "q[all]", "q[late]", "cpue_sigma"]


@pytest.mark.verify
@pytest.mark.parametrize(("name", "biomass"), FITS.items())
def test_a_stored_fit_keeps_its_equations(name, biomass, tmp_path):
    fit = ica.load_fit(STORED / name)
    fit.save(tmp_path / "again.nc")
    for opened in (fit, ica.load_fit(tmp_path / "again.nc")):
        result = opened._result
        assert series(opened, "biomass")[2011] == pytest.approx(biomass)
        assert result.assessment.evaluate(result.position).total() == pytest.approx(fit.info["objective"], rel=1e-10)
        for quantity, values in result.assessment.quantities(result.position[None]).items():
            np.testing.assert_allclose(values[0], result.estimates[quantity].sel(statistic="mode"), rtol=1e-9)


@pytest.mark.verify
def test_a_stored_fit_remembers_what_was_assumed():
    notices = ica.load_fit(STORED / "fished_v2.nc").model.notices
    assert any(notice.startswith("recruitment.sigma") for notice in notices)
