import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ica
from ica.analysis.ensemble import Member
from ica.config.plan import PlanSettings
from ica.management.batching import rows
from ica.management.performance import catch_change
from ica.management.start import Start
from ica.procedures import ConstantCatch, ConstantF, CpueSlope, ZeroCatch
from tests.support import stocks
from tests.support.places import MODELS, STORED

QUIET = {"progress": False, "target": "0.4 B0"}


def replay(fit, first):
    """The fitted years from `first` on, run as a projection with their catches and residuals."""
    import jax

    result = fit._result
    early = result.assessment.settings.model_copy(
        update={"population": result.assessment.settings.population.model_copy(update={"last_year": first - 1})}
    )
    model = type(result.assessment)(early, result.assessment.tables)
    stock = jax.jit(type(model.program).outlook, static_argnums=2)(model.program, result.position, model.span(0)).stock
    tau, catch = stocks.series(fit, "recruitment_residual"), fit.to_xarray()["mode_details"]["catch"]
    sigma, rho, ssb = stock.curve.sigma, stock.curve.rho, {}
    year = jax.jit(lambda stock, catch, innovation: stock.year(catch, True, innovation)[:2])
    for y in catch["year"].values[catch["year"] >= first]:
        stock, record = year(
            stock, catch.sel(year=y).values, (tau[y] - rho * tau[y - 1]) / (sigma * np.sqrt(1 - rho**2))
        )
        ssb[y] = float(record["ssb"])
    return pd.Series(ssb)


def test_history_replayed_as_a_projection_gives_the_fit(mode):
    np.testing.assert_allclose(replay(mode, 2001), stocks.series(mode, "ssb").loc[2001:], rtol=1e-10)


@pytest.mark.parametrize("plus_group", [True, False])
def test_fishing_at_fmsy_settles_on_msy_and_none_on_b0(model, plus_group):
    fit = model.with_settings({"population.plus_group": plus_group}).fit()
    scenarios = {"msy": ConstantF(of="msy"), "none": ZeroCatch(), "spr": ConstantF(of="spr")}
    projection = fit.project(scenarios, level=1, years=200, **QUIET)
    end, points = projection.replicates().isel(year=-1, replicate=0), projection.reference_points()["median"]
    at_msy = end.sel(scenario="msy")
    assert [at_msy["catch"], at_msy["ssb"], at_msy["F"]] == pytest.approx(
        list(points[["MSY", "Bmsy", "Fmsy"]]), rel=1e-8
    )
    np.testing.assert_allclose(at_msy["catch_by_fleet"] / at_msy["catch"], [0.25, 0.75], rtol=1e-7)
    assert 0.999 * points["MSY"] < fit.per_recruit()["catch"].max() <= points["MSY"]
    ratios = (end["ssb"] / end["recruits"]).to_series()
    assert ratios["spr"] / ratios["none"] == pytest.approx(0.4, rel=1e-5)
    last = projection.performance().query("scenario == 'none' and year == 2210").set_index("measure")["median"]
    assert list(last[["B/B0", "NB/NB0", "SP/SP0"]]) == pytest.approx([1, 1, 1], rel=1e-8)


def test_f01_has_a_tenth_of_the_first_slope(model):
    curve = (fit := model.with_settings({"reference.f_by_biomass": False}).fit()).per_recruit()
    slope = np.gradient(curve["yield_per_recruit"], curve["F"], edge_order=2)
    assert np.interp(fit.reference_points().loc["F0.1", "mode"], curve["F"], slope) / slope[0] == pytest.approx(
        0.1, abs=0.002
    )


def test_reference_points_for_every_draw(posterior):
    draws = posterior.reference_draws()
    np.testing.assert_allclose(draws["B0"], posterior.to_xarray()["posterior"]["B0"].to_numpy().ravel())
    assert np.isfinite(draws).all(axis=None)
    last = posterior.stock_status().iloc[-1]
    ssb = posterior.to_xarray()["posterior"]["ssb"].sel(year=2009).to_numpy().ravel()
    assert last["b_over_bmsy"] == pytest.approx(np.median(ssb / draws["Bmsy"]), rel=0.02)
    assert last["p_neither"] == pytest.approx(1 - last["p_overfished"] - last["p_overfishing"] + last["p_both"])


@pytest.mark.parametrize("rho", [0.0, 0.7])
def test_long_run_mean_recruitment_is_r0(model, rho):
    fit = model.with_settings({"recruitment.steepness": 1.0, "recruitment.sigma": 0.8, "recruitment.rho": rho}).fit()
    recruits = (
        fit.project(ZeroCatch(), level=3, years=100, **QUIET).replicates()["recruits"].sel(year=slice(2030, None))
    )
    assert float(recruits.mean()) == pytest.approx(fit.summary().loc["R0", "mode"], rel=0.025)
    assert float(np.log(recruits).std()) == pytest.approx(0.8, rel=0.02)


def test_the_levels(mode, posterior):
    def spreads(fit, **settings):
        paths = fit.project(CpueSlope(), years=5, draws=30, **settings, **QUIET).replicates().isel(scenario=0)
        varies = [paths["ssb"].sel(year=2010), paths["recruits"].sel(year=2010), paths["catch"].sel(year=2014)]
        return [paths.sizes["replicate"], *(bool(np.ptp(values.to_numpy()) > 0) for values in varies)]

    assert spreads(mode, level=1) == [1, False, False, False]
    assert spreads(mode, level=2, replicates=20) == [20, False, False, True]
    assert spreads(mode, level=3, replicates=20) == [20, False, True, True]
    assert spreads(mode) == spreads(posterior) == [30, True, True, True]
    refitted = posterior.project(ZeroCatch(), level=1, refit="B0", **QUIET)
    assert list(refitted.performance()["start"].unique()) == ["all", "low B0", "mode", "high B0"]
    assert "normal approximation" in mode.project(ZeroCatch(), draws=30, **QUIET).notices[0]


def test_level_5_mixes_the_cells_of_a_grid(run, model, tmp_path):
    grid = ica.grid(
        model,
        {"mortality.constant": [0.2, 0.3]},
        weights={"mortality.constant": [1, 2]},
        out=tmp_path,
        workers=1,
        progress=False,
    )
    paths = grid.ensemble(30, source="mode").project(ZeroCatch(), years=2, **QUIET).replicates()
    for cell, count in ((1, 10), (2, 20)):
        alone = grid.fit(cell).project(ZeroCatch(), level=1, years=2, **QUIET).replicates()["ssb"][0, 0, 0]
        np.testing.assert_allclose(paths["ssb"][0, paths["start"] == f"cell {cell}", 0], np.full(count, alone))
    changes = ["--set", "catch.closed=[]", "--set", "base_year=1995", "--set", "draws=30"]
    status, output, _ = run(
        "project", tmp_path, MODELS / "plans" / "sbt_procedures.toml", "--out", tmp_path / "out", *changes
    )
    assert (status, "level 5" in output) == (0, True)
    table = pd.read_csv(tmp_path / "out" / "projection.csv")
    assert list(table)[:6] == ["scenario", "year", "mean_ssb", "mean_catch", "p_above_target", "p_above_limit"]
    assert list(table["scenario"].unique()) == ["zero_catch", "constant_catch", "cpue_slope"]


def test_a_quota_above_the_stock_is_kept_and_reported(posterior):
    projection = posterior.project(ConstantCatch(1e5), draws=30, **QUIET)
    paths = projection.replicates()
    assert paths.sizes["replicate"] == 30
    assert all((paths[name] >= 0).all() for name in ("ssb", "biomass", "catch"))
    np.testing.assert_allclose(paths["catch"] + paths["shortfall"], 1e5)
    assert "cannot give all the catch in 100.0% of replicates" in projection.notices[0]
    assert np.isfinite(projection.table().drop(columns="scenario")).all(axis=None)


def test_a_closed_year_leaves_natural_survival(mode):
    stock = rows(Start(Member("", mode._result, mode._result.position[None]), PlanSettings()).stock, 0)
    for f in (0.8, 0.0, 0.2):
        before, (stock, record, outcome) = stock, stock.year(np.full(2, f / 4), False, 0.0)
        assert (
            (record["catch"].sum() == 0) == np.allclose(outcome.survival(before.conditions), np.exp(-0.25)) == (f == 0)
        )


def test_the_split_unreported_catch_and_implementation_error(mode):
    def catches(**catch):
        return (
            mode.project(ConstantCatch(100), level=3, years=5, catch=catch, **QUIET)
            .replicates()["catch_by_fleet"]
            .to_numpy()
            .reshape(-1, 2)
        )

    np.testing.assert_allclose(catches(closed=["Net"]).mean(axis=0), [0, 100])
    np.testing.assert_allclose(catches(shares={"Net": 3, "Line": 1}, unreported={"Line": 1.2}).mean(axis=0), [75, 30])
    total = catches(implementation_cv=0.3).sum(axis=1)
    assert (total.mean(), total.std()) == pytest.approx((100, 30), rel=0.03)
    np.testing.assert_allclose(mode.project(ConstantF(0.15), level=1, **QUIET).replicates()["F"], 0.15, rtol=1e-9)


def test_measures_by_hand(mode):
    projection = mode.project(CpueSlope(), level=1, base_year=1995, target_year=2020, **QUIET)
    path = projection.replicates().isel(scenario=0, replicate=0).drop_dims("fleet").to_pandas()
    found = projection.performance().fillna({"year": 0}).set_index(["measure", "year"])["median"]
    change = np.diff([600, *path["catch"]]) / path["catch"]
    assert found["B/B[1995]", 2020] == pytest.approx(path["ssb"][2020] / stocks.series(mode, "ssb")[1995])
    assert found["B/B0", 2015] == pytest.approx(path["ssb"][2015] / mode.summary().loc["B0", "mode"])
    assert found["mean catch over 5 years", 0] == pytest.approx(path["catch"][:5].mean())
    assert (found["AAV", 0], found["d, 90th percentile", 0]) == pytest.approx(
        (change.abs().mean(), change.quantile(0.9))
    )
    np.testing.assert_allclose(path["surplus_production"][:-1], path["catch"][:-1] + np.diff(path["biomass"]))
    np.testing.assert_allclose(path["immature"] + path["ssb"], path["biomass"])

    past = Start(Member("", mode._result, mode._result.position[None]), PlanSettings()).past
    weight = 1e-8 * mode.model.tables["growth"].query("season == 1")["mean_length"].to_numpy() ** 3
    future = [sum((j >= 3) * weight[min(j, 8)] * np.exp(-0.25 * (j - a)) for j in range(a, 300)) for a in range(9)]
    assert past["potential"][0, -1] == pytest.approx(mode.at_age().query("year == 2009")["numbers"] @ np.array(future))


def test_a_closure_never_looks_stable(mode):
    assert catch_change(np.array([[100.0, 50, 0, 0, 25]])).tolist() == [[-1, -np.inf, -np.inf, 1]]
    decisions = mode.project(level=1, years=2, catch_options=[0, 600], **QUIET).decision_table()
    assert decisions["median_aav"].to_dict() == pytest.approx({"catch_0": np.inf, "catch_600": 0})


def test_a_projection_of_a_failed_fit_says_so(model, tmp_path):
    with pytest.warns(ica.ConvergenceWarning):
        projection = model.with_settings({"mode.max_iterations": 2}).fit().project(ZeroCatch(), level=1, **QUIET)
    projection.write(tmp_path)
    assert all(pd.read_csv(path)["status"].str.startswith("not converged").all() for path in tmp_path.glob("*.csv"))
    assert "NOT CONVERGED" in (tmp_path / "report.html").read_text(encoding="utf-8")
    with xr.open_dataset(tmp_path / "replicates.nc", engine="h5netcdf") as stored:
        assert stored.attrs["status"].startswith("not converged")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"yaers": 5}, 'Did you mean "years"'),
        ({"level": 5}, "mixes several scenarios"),
        ({"limit": "20%"}, 'like "0.2 B0"'),
        ({"catch": {"closed": ["net"]}}, 'no fleet "net"'),
        ({"catch": {"closed": ["Net", "Line"]}}, "no open fleet"),
        ({"base_year": 1900}, "outside the fitted and projected years"),
        ({"scenarios": {"cpue_slope": {"omga": 1}}}, 'scenarios.cpue_slope: unknown key "omga"'),
        ({"scenarios": {"cpue_slope": {"omega": 2}}}, "omega: give a number from 0 to 1"),
        ({"scenarios": {"x": {"procedure": "executable", "command": "a; b"}}}, "as a list"),
    ],
)
def test_faults(mode, settings, message):
    with pytest.raises(ica.InputError, match=message):
        mode.project(**{"level": 1, "catch_options": [0]} | QUIET | settings)


def test_plan_format_1_still_runs(mode):
    assert list(mode.project(plan=STORED / "plan_v1.toml", progress=False).decision_table().index) == [
        "rule",
        "cpue_slope",
        "catch_500",
    ]


def test_unreported_catch_that_stops_gets_a_notice(model):
    extra = stocks.frame("scenario year fleet multiplier", [("more", model.tables["catch"]["year"].max(), "Line", 1.2)])
    fit = model.with_tables(unreported=extra).with_settings({"catch.unreported": ["more"]}).fit()
    stopped, kept = (
        fit.project(ConstantCatch(100), level=1, progress=False, catch={"unreported": more})
        for more in ({}, {"Line": 1.2})
    )
    assert "the projection has none" in stopped.notices[0]
    assert not kept.notices
