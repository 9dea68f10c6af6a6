"""What is undefined is blank, is never a bound of a search, and stops only what needs it."""

import numpy as np
import pytest

import ica
from ica.procedures import ConstantCatch, ConstantF, HarvestRule
from tests.support import stocks
from tests.support.crossed import Options, Truth

STEADY = {"level": 1, "years": 2, "progress": False}
OLDEST_ONLY = [0, 0, 0, 0, 0, 0, 1.0]


def only_the_oldest_are_caught(fishing):
    """Yield then rises with F for ever, and no F takes 60% of the spawning."""
    model = Truth(Options("catch_at_age", fishing)).model()
    catch = model.tables["catch"].assign(catch=20.0)
    changes = {"fleets.Trawl.at_age": OLDEST_ONLY, "population.initial_F": 0.01, "reference.f_ages": [6, 6]}
    return model.with_tables(catch=catch).with_settings(changes | {"recruitment.steepness": 1.0}).fit()


@pytest.mark.verify
@pytest.mark.parametrize("fishing", ["pulses", "baranov"])
def test_a_yield_with_no_peak(fishing, tmp_path):
    fit = only_the_oldest_are_caught(fishing)
    points = fit.reference_points()["mode"]
    assert points[["MSY", "Bmsy", "Fmsy", "F40%", "F/Fmsy[2011]"]].isna().all()
    assert points[["B0", "Bunfished", "current F"]].notna().all()

    projection = fit.project({"catch": ConstantCatch(), "F": ConstantF(0.3), "rule": HarvestRule()}, **STEADY)
    table = projection.table()
    assert list(table["scenario"].unique()) == ["catch", "F"]
    assert table["p_above_target"].isna().all()
    assert (table["p_above_limit"] == 1).all()
    assert all(text in " ".join(projection.notices) for text in ('"rule"', "The target, Bmsy, is undefined"))
    with pytest.raises(ica.InputError, match='The F of "msy" is undefined'):
        fit.project(HarvestRule(), **STEADY)
    with pytest.raises(ica.InputError, match="Bmsy is undefined"):
        fit.tune(ConstantCatch(1), "catch", probability=0.5, between=(0, 9), above="Bmsy", **STEADY)
    fit.project(ConstantCatch(), limit="0.5 Bmsy", **STEADY).report(tmp_path / "projection.html")
    fit.report(tmp_path / "report.html")
    assert "nan" not in (tmp_path / "projection.html").read_text(encoding="utf-8").split("<img")[0].lower()


@pytest.fixture(scope="module")
def vpa():
    return Truth(Options("vpa", "pope", "age0-spawns", True, 1, True, True)).model()


def test_a_curve_that_cannot_be_had_leaves_the_points_that_need_none(vpa):
    fit = vpa.with_settings({"recruitment.a": 1e-3}).fit()
    with pytest.warns(ica.DataWarning, match="cannot replace itself"):
        points = fit.reference_points()["mode"]
    assert points["F40%"] == vpa.fit().reference_points()["mode"]["F40%"]
    assert "MSY" not in points
    with pytest.raises(ica.InputError, match="cannot replace itself"):
        fit.project(ConstantCatch(), **STEADY)


def test_a_curve_with_no_density_dependence_gives_no_msy(vpa):
    catch = vpa.tables["catch_at_age"]
    # Each year class is larger than the last by more and more, so recruits rise faster than spawners.
    growing = catch.assign(catch=catch["catch"] * np.exp(0.01 * (catch["year"] - catch["age"] - 1993) ** 2))
    fit = vpa.with_tables(catch_at_age=growing).with_settings({"recruitment": {"curve": "beverton_holt"}}).fit()
    assert fit.stock_recruit("beverton_holt").summary["on_limit"].item()
    assert fit.reference_points()["mode"][["B0", "Bunfished", "MSY", "Bmsy"]].isna().all()
    table = fit.project(ConstantCatch(), **STEADY).table()
    assert table["p_above_limit"].isna().all()
    assert table["mean_ssb"].notna().all()


def test_a_vpa_whose_f_cannot_reach_the_target_spr_has_no_ratio(vpa):
    catch = vpa.tables["catch_at_age"]
    spared = catch.assign(catch=catch["catch"].mask((catch["year"] == 2002) & (catch["age"] < 4), 0))
    ratio = stocks.series(vpa.with_tables(catch_at_age=spared).with_settings({"reference.spr": 5}).fit(), "f_ratio")
    assert list(ratio.index[ratio.isna()]) == [2002]


def test_current_f_is_zero_after_a_closure(model):
    catch = model.tables["catch"]
    closed = model.with_tables(catch=catch.assign(catch=catch["catch"] * (catch["year"] < 2007))).fit()
    assert closed.project(ConstantF(of="current"), **STEADY).table()["mean_catch"].tolist() == [0, 0]
