"""The published anchovy projections and reference points."""

import numpy as np
import pandas as pd
import pytest

import ica
from ica.management.stock_recruit import fit_curve, recruits_per_a
from ica.procedures import ConstantF, HarvestRule
from tests.support.places import MODELS
from tests.support.published import anchovy, gap, table

PLAN = MODELS / "plans" / "anchovy_hcr.toml"
SIMULATED = {"msy": "simulated", "target": "Bmsy", "limit": "Blimit", "ban": "Bban", "replicates": 1, "years": 2}
QUIET = {"progress": False}


@pytest.fixture(scope="module")
def fit():
    return anchovy().fit()


def published(name):
    rows = table(f"anchovy/{name}")
    return rows.assign(scenario=np.where(rows["scenario"] == "hcr", "beta_" + rows["beta"].astype(str), "f_current"))


@pytest.mark.verify
def test_the_published_projection(run, fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    assert run("project", tmp_path, PLAN, "--out", tmp_path / "out")[0] == 0
    ours = pd.read_csv(tmp_path / "out" / "projection.csv")
    both = ours.merge(published("projection"))
    assert both["scenario"].nunique() == 12
    assert gap(both["mean_ssb"] / 1000, both["mean_ssb_kt"]) < 2.5
    assert gap(both["mean_catch"] / 1000, both["mean_catch_kt"]) < 1.2
    assert (
        gap(100 * both[["p_above_target", "p_above_limit"]], both[["prob_above_target_pct", "prob_above_limit_pct"]])
        < 3.2
    )

    yearly = (
        pd.read_csv(tmp_path / "out" / "projection_series.csv")
        .query("year == 2023")
        .pivot(index="scenario", columns="quantity", values="mean")
    )
    first = published("projection_2023").set_index("scenario").join(yearly)
    misses = (first["catch"] / 1000 - first["mean_catch_kt"]).abs()
    assert misses.drop("f_current").max() < 0.6
    # 100,000 replicates give 126.7. The printed 126 is rounded, and has a standard error of 0.25.
    assert misses["f_current"] < 0.5 + 2 * 0.25
    assert gap(100 * first["exploitation_rate"], first["exploitation_rate_pct"]) < 0.7
    assert gap(first["F"] / first["F"]["f_current"], first["f_over_f_current"]) < 0.02
    later = ours.query("year == 2033").merge(published("projection_2033"))
    assert (
        gap(later[["mean_ssb", "lower_ssb", "upper_ssb"]] / 1000, later[["mean_ssb_kt", "ssb_p05_kt", "ssb_p95_kt"]])
        < 1.25
    )
    assert gap(100 * later[["p_above_target", "p_above_limit", "p_above_ban"]], later.filter(like="prob_")) < 2.8


def test_the_interim_year_and_current_f(fit):
    pattern = np.array([0.38, 1.23, 1.39, 1.39])
    by_catch, by_f = (
        fit.project(HarvestRule(), plan=PLAN, years=2, interim=rule, keep="series", **QUIET)
        for rule in ("mean_catch", "current_f")
    )
    first = by_catch.replicates().sel(year=2022)
    np.testing.assert_allclose(first["catch"], 44_746, rtol=0.002)
    assert list((float(first["F"].mean()) * pattern / pattern.mean()).round(2)) == list(
        table("anchovy/projection_f_2022")["f_per_year"]
    )
    np.testing.assert_allclose(by_f.replicates()["F"].sel(year=2022) / pattern.mean(), 1.16, atol=0.005)
    points = by_f.reference_points()["median"]
    assert (points["%SPR at current F"], points["%SPR at Fmsy"]) == pytest.approx((40.97, 45), abs=0.05)
    for goal, multiple in {"spr": 1.20, "f0.1": 1.10}.items():
        f = (
            fit.model.with_settings({"reference.spr": 40})
            .fit()
            .project(ConstantF(of=goal), plan=PLAN, years=2, replicates=1, **QUIET)
            .replicates()["F"]
        )
        assert float(f[0, 0, 1]) / pattern.mean() == pytest.approx(multiple, abs=0.005)


@pytest.mark.parametrize(
    ("sigma", "expected", "tolerance"),
    [(0.288, [1.007, 80.9, 113.1, 28.5, 3.2], 0.015), (0.0, [1.043, 82.9, 112.2, 28.0, 3.2], 0.002)],
)
def test_msy_by_simulation(fit, sigma, expected, tolerance):
    points = fit.project(
        HarvestRule(), plan=PLAN, **SIMULATED, **{"recruitment.sigma": sigma}, **QUIET
    ).reference_points()["median"]
    ours = [points["Fmsy"] / 1.0975, *(points[["MSY", "target", "limit", "ban"]] / 1000)]
    assert ours[:4] == pytest.approx(expected[:4], rel=tolerance)
    assert ours[4] == pytest.approx(expected[4], abs=0.1)


def test_the_rule_slopes_between_the_ban_and_the_limit(fit):
    paths = (
        fit.project(HarvestRule(0.8), plan=PLAN, limit=200_000, ban=150_000, replicates=50, years=6, **QUIET)
        .replicates()
        .sel(year=slice(2023, None))
    )
    share = np.clip((paths["ssb"] - 150_000) / 50_000, 0, 1)
    assert (share.min(), share.max()) == (0, 1)
    np.testing.assert_allclose(paths["F"], 0.8 * share * 1.0975, atol=1e-12)


@pytest.mark.parametrize(("name", "b"), [("beverton_holt", 0.02), ("ricker", 0.01), ("hockey_stick", 60.0)])
def test_curves_recover_simulated_truth(name, b):
    rng, errors = np.random.default_rng(2), [0.0]
    for _ in range(1999):
        errors.append(0.6 * errors[-1] + 0.3 * 0.8 * rng.normal())
    ssb = rng.uniform(10, 200, 2000)
    curve = fit_curve(name, ssb, 3 * recruits_per_a(name, ssb, b) * np.exp(errors), ar1=True)
    assert curve[:4] == pytest.approx((3, b, 0.3, 0.6), rel=0.07)


def test_a_fitted_curve_with_regimes_drives_the_projection(fit):
    found = fit.stock_recruit("hockey_stick", regime_years=[1988, 2011])
    a, b = found.summary.iloc[-1][["a", "b"]]
    assert (list(found.summary["regime"]), len(found.plot().axes)) == ([1978, 1988, 2011], 3)
    paths = fit.project(
        ConstantF(0.3),
        recruitment={"curve": "hockey_stick", "regime_years": [1988, 2011]},
        level=1,
        target="0.5 B0",
        **QUIET,
    ).replicates()
    np.testing.assert_allclose(paths["recruits"], a * np.minimum(paths["ssb"], b))
    with pytest.raises(ica.InputError, match="no stock-recruit curve"):
        fit.project(ConstantF(0.3))
