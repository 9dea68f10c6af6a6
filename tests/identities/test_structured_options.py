"""The identities of advice, over the options of a structured stock."""

import numpy as np
import pytest

from ica.procedures import ConstantCatch, ConstantF, ZeroCatch
from tests.support import stocks
from tests.support.structured import OPTIONS, YEARS, crossed, evaluated, settings_with, stock

# Every two options meet in one of these.
CROSSINGS = [
    "sexes seasons areas discards numbers pope lorenzen platoons",
    "sexes seasons areas discards numbers lorenzen platoons",
    "sexes discards",
    "seasons pope",
    "areas numbers",
]


@pytest.fixture(scope="module", params=[pytest.param(one, marks=pytest.mark.verify) for one in CROSSINGS])
def fit(request):
    """It starts in equilibrium, and goes on landing what it landed then."""
    changes = [OPTIONS[name] for name in request.param.split()]
    seasons = range(1, len(settings_with(*changes)["population"].get("seasons", [12])) + 1)
    changes.append({"fleets.Trawl.initial_F": {str(season): 0.06 for season in seasons}})
    landed = evaluated(stock(*changes)).values["landings"][0, :, 0]
    catch = crossed(year=YEARS, season=seasons, fleet=["Trawl"]).assign(catch=np.tile(landed, YEARS.size))
    return stock(*changes, catch=catch).fit()


def paths(fit, procedures, years):
    return fit.project(procedures, level=1, years=years, progress=False).replicates().isel(replicate=0)


def test_a_stock_that_keeps_its_first_f_stays_where_it_is(fit):
    past = stocks.series(fit, "ssb")
    np.testing.assert_allclose(past, past.iloc[0], rtol=1e-6)
    assert stocks.series(fit, "depletion").iloc[0] < 0.95
    path = paths(fit, {"F": ConstantF(of="current"), "catch": ConstantCatch()}, 5)
    np.testing.assert_allclose(path["ssb"], past.iloc[0], rtol=1e-6)


def test_k_times_fmsy_shows_as_k_and_fmsy_ends_at_msy(fit):
    points = fit.reference_points()["mode"]
    procedures = {"msy": ConstantF(of="msy"), "none": ZeroCatch(), "half": ConstantF(0.5, of="msy")}
    path = paths(fit, procedures | {"number": ConstantF(0.5 * points["Fmsy"])}, 150)
    np.testing.assert_allclose(path["F"].T / points["Fmsy"], np.tile([1, 0, 0.5, 0.5], (150, 1)), atol=1e-8)
    np.testing.assert_allclose(path["catch"][2], path["catch"][3], rtol=1e-8)
    end = path.isel(year=-1)
    assert [*end["ssb"].values[:2], end["catch"][0]] == pytest.approx(
        list(points[["Bmsy", "Bunfished", "MSY"]]), rel=1e-6
    )
    assert points["Bunfished"] == pytest.approx(points["B0"])
