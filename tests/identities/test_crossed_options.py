"""What must hold for every model, whatever its options. `make verify` runs every crossing."""

import numpy as np
import pytest
import xarray as xr

from ica.config.plan import PlanSettings
from ica.procedures import ConstantCatch, ConstantF, HarvestRule, Python, ZeroCatch
from tests.support import stocks
from tests.support.crossed import B0, CHANGE_YEAR, Options, Truth, crossings

QUICK = {Options("vpa", "pope", "age0-spawns", True, 1, True, True)}
CASES = [pytest.param(one, id=str(one), marks=() if one in QUICK else pytest.mark.verify) for one in crossings()]
STEADY = {"level": 1, "progress": False}


@pytest.fixture(scope="module", params=CASES)
def truth(request):
    return Truth(request.param)


@pytest.fixture(scope="module")
def fit(truth):
    return truth.model().fit()


@pytest.fixture(scope="module")
def points(fit):
    return fit.reference_points()["mode"]


def paths(fit, procedures, **plan):
    return fit.project(procedures, **STEADY | plan).replicates().isel(replicate=0)


def test_k_times_fmsy_shows_as_k_however_it_is_stated(fit, points):
    fmsy, multiples = points["Fmsy"], {"low": 0.4, "high": 1.6}
    procedures = {name: ConstantF(k, of="msy") for name, k in multiples.items()}
    procedures |= {"number": ConstantF(0.4 * fmsy), "rule": HarvestRule(0.4)}
    procedures |= {"spr": ConstantF(of="f0.1"), "spr as a number": ConstantF(points["F0.1"])}
    path = paths(fit, procedures, years=3, limit=1)
    for name, k in multiples.items():
        np.testing.assert_allclose(path["F"].sel(scenario=name) / fmsy, k, rtol=1e-8)
    for one, other in (("low", "number"), ("low", "rule"), ("spr", "spr as a number")):
        np.testing.assert_allclose(*(path["catch_by_fleet"].sel(scenario=name) for name in (one, other)), rtol=1e-8)
    f = stocks.series(fit, "F" if "F" in set(fit.timeseries()["quantity"]) else "exploitation_rate")
    assert points[f"F/Fmsy[{f.index[-1]}]"] == pytest.approx(f.iloc[-1] / fmsy, rel=1e-9)


def test_fmsy_ends_at_msy_and_no_catch_at_bunfished(truth, fit, points):
    projection = fit.project({"msy": ConstantF(of="msy"), "none": ZeroCatch()}, years=300, **STEADY)
    end = projection.replicates().isel(replicate=0, year=-1)
    assert [*end["ssb"].values, end["catch"][0]] == pytest.approx(list(points[["Bmsy", "Bunfished", "MSY"]]), rel=1e-6)
    assert projection.reference_points().loc["limit", "median"] == pytest.approx(0.2 * points["Bunfished"])
    if truth.options.kind != "production":
        assert points["Bunfished"] == pytest.approx(truth.equilibrium(0, -1)[1], rel=1e-9)
    if truth.options.kind != "vpa":
        assert points["B0"] == pytest.approx(B0)
    differs = abs(points["Bunfished"] / points["B0"] - 1) > 0.1
    assert differs == (truth.options.changing and truth.options.kind == "catch_at_age")
    assert differs == any(notice.startswith("Bunfished") for notice in projection.notices)


def test_a_stock_that_keeps_its_first_f_stays_where_it_is(truth, fit):
    kind = truth.options.kind
    if kind == "vpa":
        # It has no start of its own, but its last F is the truth's, and goes on as the current F.
        f = fit.at_age().query("year == year.max()")["fishing_mortality"]
        np.testing.assert_allclose(f, truth.year(2 * truth.rate, -1)[0], rtol=1e-4)
        assert paths(fit, ConstantF(of="current"), years=1)["F"].item() == pytest.approx(
            stocks.series(fit, "F").iloc[-1], rel=1e-4
        )
        return
    level = 0.6 * B0 if kind == "production" else truth.equilibrium(truth.year(truth.rate, 0)[0], 0)[1]
    past = stocks.series(fit, "biomass" if kind == "production" else "ssb")
    np.testing.assert_allclose(past.loc[: CHANGE_YEAR - 1], level, rtol=1e-6)
    if not truth.options.changing:
        path = paths(fit, {"F": ConstantF(of="current"), "catch": ConstantCatch()}, years=10)
        np.testing.assert_allclose(path["ssb"], level, rtol=1e-5)


def test_reported_catch_is_the_data_and_shows_nothing_of_the_true_stock(truth, fit):
    seen = []

    def spy(data):
        seen.append(np.hstack([data.last_catch, data.catch]))
        return data.last_catch

    uncertain = {"level": 3, "replicates": 5} if truth.options.kind == "vpa" else {"level": 4, "draws": 5}
    procedures = {"last": ConstantCatch(), "spy": Python(spy, data=[])}
    run = fit.project(
        procedures, years=1, catch={"share_years": [2011, 2011]}, workers=1, progress=False, **uncertain
    ).replicates()
    assert np.ptp(run["biomass"].values) > 0
    np.testing.assert_array_equal(seen, [seen[0]] * 5)
    catches = run["catch_by_fleet"].to_numpy().reshape(10, -1)
    np.testing.assert_allclose(catches, [catches[0]] * 10, rtol=1e-9)
    # A catch in numbers has another weight once the weights have changed.
    in_data = slice(int(truth.options.in_numbers and truth.options.changing), None)
    np.testing.assert_allclose(catches[0, in_data], truth.catch[in_data], rtol=1e-6)


def test_restating_what_the_fit_has_changes_nothing(truth, fit):
    procedures = {"rule": HarvestRule(), "catch": ConstantCatch()}
    given = {"years": 3, "level": 3, "replicates": 2, "progress": False}
    plain = fit.project(procedures, **given)
    restated = PlanSettings().to_document() | given
    shares = plain.replicates()["catch_by_fleet"].sel(scenario="catch")[0, 0].to_series()
    restated["catch"] |= {"shares": dict(shares / shares.sum()), "unreported": dict.fromkeys(shares.index, 1.0)}
    if truth.options.kind != "production":
        restated["stock"] = {"weight": truth.weight[-1]}
        if truth.options.fleets == 1:
            at_age = fit.at_age().pivot(index="year", columns="age", values="fishing_mortality")
            restated["stock"]["fishing_at_age"] = at_age.iloc[-3 if truth.options.kind == "vpa" else -1 :].mean().values
        restated["recruitment"] = {"curve": "beverton_holt", "a": truth.curve[0], "b": truth.curve[1], "sigma": 0.3}
    again = fit.project(procedures, **restated)
    xr.testing.assert_allclose(again.replicates(), plain.replicates(), rtol=1e-5, atol=1e-5)
    np.testing.assert_allclose(again.reference_points(), plain.reference_points(), rtol=1e-5)


def test_a_harvest_rule_follows_the_spawning_biomass_that_the_year_has(fit, points):
    limit, ban = 1.5 * points["Bunfished"], 0.02 * points["Bunfished"]
    path = paths(fit, HarvestRule(1.5), years=3, limit=limit, ban=ban)
    np.testing.assert_allclose(path["F"], 1.5 * points["Fmsy"] * (path["ssb"] - ban) / (limit - ban), rtol=1e-8)
