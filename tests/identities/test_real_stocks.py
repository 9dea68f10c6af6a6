"""Advice on other people's stocks, imported and not edited, at the mode."""

from unittest import mock

import numpy as np
import pytest

import ica
from ica.importers.asap import model as asap
from ica.procedures import ConstantF, ZeroCatch
from tests.support import stocks
from tests.support.places import external

pytestmark = pytest.mark.verify
STEADY = {"level": 1, "progress": False}


def imported(name, folder):
    return ica.load(ica.import_assessment(external(name), folder))


def test_cod_against_fmsy(tmp_path):
    fit = imported("north_sea_cod", tmp_path).fit()
    points = fit.reference_points()["mode"]
    assert points["F/Fmsy[2014]"] == pytest.approx(1.46, abs=0.005)
    assert fit.reference_points(f_ratio="ccsbt")["mode"]["F/Fmsy[2014]"] == pytest.approx(1.20, abs=0.005)
    paths = fit.project({"of": ConstantF(of="msy"), "number": ConstantF(points["Fmsy"])}, **STEADY).replicates()
    np.testing.assert_allclose(paths["F"], points["Fmsy"])
    np.testing.assert_allclose(paths["catch"].isel(year=0), 40_052, atol=1)


def test_the_limit_of_haddock_whose_weights_have_fallen(tmp_path, monkeypatch):
    monkeypatch.setattr(asap, "translate", mock.Mock(side_effect=ica.InputError("Only its data are wanted.")))
    fit = imported("georges_bank_haddock", tmp_path / "stock").fit()
    projection = fit.project(ZeroCatch(), years=300, **STEADY)
    assert projection.table()["mean_ssb"].iloc[-1] == pytest.approx(459_314, abs=1)
    assert projection.reference_points().loc["limit", "median"] == pytest.approx(0.2 * 459_314, abs=1)
    fit.report(tmp_path / "report.html")
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "B0 alone is on the first year" in report
    assert "Levels for the future should be shares of Bunfished" in report


def test_hake_with_its_suggested_ramp(tmp_path):
    model = imported("pacific_hake_2015", tmp_path)
    plain = model.fit()
    assert any("recruitment.bias_ramp" in notice for notice in plain.info["notices"])
    ramped = model.with_settings({"recruitment.bias_ramp": plain.info["suggested_bias_ramp"]}).fit()
    without, with_ramp = (stocks.series(fit, "depletion")[1966] for fit in (plain, ramped))
    assert without < 0.4
    # Stock Synthesis has 0.54 with a ramp of its own, in a model that differs in other ways too.
    assert abs(with_ramp - 0.54) < abs(without - 0.54)
