from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ica
from ica.analysis import retrospective
from ica.analysis.residuals import one_step_ahead, runs_test
from tests.support import stocks

QUIET = {"progress": False}


def totals(profile):
    return profile.table.query("component == 'total'").set_index("value")["objective"]


@pytest.mark.parametrize("name", ["B0", "R0", "h", "q[Line]"])
def test_a_profile_has_the_curvature_of_the_standard_error(mode, name):
    centre, error = mode.summary().loc[{"h": "steepness"}.get(name, name), ["mode", "se"]]
    profile = mode.profile(name, centre + error * np.array([-0.05, 0, 0.05]), **QUIET)
    rise = totals(profile).to_numpy() - mode.info["objective"]
    assert (rise[1], rise[0] + rise[2]) == pytest.approx((0, 0.05**2), rel=0.02, abs=1e-8)
    np.testing.assert_allclose(
        profile.table.query("component != 'total'").groupby("value")["objective"].sum(), totals(profile)
    )


def test_a_profile_of_a_fixed_parameter_keeps_its_normalising_terms(model, mode):
    profile = mode.profile("cpue.Line.sigma", [0.1, 0.3], **QUIET)
    for sigma, objective in totals(profile).items():
        assert objective == pytest.approx(
            model.with_settings({"cpue.Line.sigma": sigma}).fit().info["objective"] + 20 * np.log(sigma)
        )
    assert profile.table["scaled"].between(0, 1).all()
    with pytest.raises(ica.InputError, match=r"steepness: the value must be above 0\.2"):
        mode.profile("h", [0.1, 0.5])


def test_a_peel_equals_a_fit_to_shorter_data_and_cannot_see_the_last_year(model, mode):
    tables = {name: table for name, table in model.tables.items() if name not in ("growth", "truth")}
    short = model.with_tables(**{name: table.query("year < 2009") for name, table in tables.items()}).fit()
    for name, column in {"cpue": "value", "catch": "catch", "ages": "n", "lengths": "n"}.items():
        tables[name].loc[tables[name]["year"] == 2009, column] *= 100 if name != "catch" else 3
    for fit in (mode, model.with_tables(**tables).fit()):
        peel = fit.retrospective(1, **QUIET).table.query("peel == 1 and quantity == 'ssb'")
        np.testing.assert_allclose(peel["value"], stocks.series(short, "ssb"), rtol=1e-7)
        np.testing.assert_allclose(peel["upper"], stocks.series(short, "ssb", "upper"), rtol=1e-4)


def test_an_index_and_a_block_inside_the_peeled_years_drop_out(model):
    cpue = model.tables["cpue"]
    both = pd.concat([cpue.query("year < 2007"), cpue.query("year > 2007").assign(series="New")])
    late = stocks.designed({"cpue.New.fleet": "Line", "fleets.Net.blocks": [2008]}, **model.tables | {"cpue": both})
    assert late.fit().retrospective(3, **QUIET).converged


def test_mohns_rho():
    rows = [(peel, year, "ssb", 100 + year) for peel in range(4) for year in range(10 - peel)]
    table = stocks.frame("peel year quantity value", rows).astype({"value": float})
    table.loc[(table["peel"] > 0) & (table["year"] == 9 - table["peel"]), "value"] *= 1.1
    assert retrospective.mohn_rho(table)["ssb"].mean() == pytest.approx(0.1)


def test_a_failed_peel_is_reported_and_not_dropped(mode, monkeypatch):
    real = retrospective.refit
    monkeypatch.setattr(
        retrospective,
        "refit",
        lambda fit, changes, near: ica.InputError("no") if 2007 in changes.values() else real(fit, changes, near),
    )
    with pytest.warns(ica.ConvergenceWarning, match="peel 2"):
        found = mode.retrospective(3, **QUIET)
    assert list(found.summary["status"]) == ["2 of 3 peels converged", "converged", "failed: no", "converged"]
    assert np.isnan(found.summary.loc["Mohn's rho", "ssb"])
    assert found.plot().get_suptitle().startswith("NOT CONVERGED")


@pytest.mark.verify
def test_peels_can_be_posteriors(posterior):
    table = posterior.retrospective(1, posterior=True, **QUIET).table.query("quantity == 'ssb'")
    np.testing.assert_allclose(table.query("peel == 0")["value"], stocks.series(posterior, "ssb", "median"))
    assert table.query("peel == 1")["year"].max() == 2008


def test_a_hindcast_does_not_see_the_year_that_it_predicts(model, mode):
    cpue = model.tables["cpue"]
    found = mode.hindcast(2, **QUIET)
    rows = found.table.query("data == 'cpue'")
    naive = np.abs(np.diff(np.log(cpue["value"][-3:]))).mean()
    assert found.summary.set_index("data").loc["cpue", "mase"] == pytest.approx(
        np.abs(np.log(rows["observed"] / rows["predicted"])).mean() / naive
    )
    cpue.loc[cpue["year"] == 2009, "value"] *= 3
    other = model.with_tables(cpue=cpue).fit().hindcast(2, **QUIET).table.query("data == 'cpue'")
    np.testing.assert_allclose(other["predicted"], rows["predicted"], rtol=1e-7)


def test_jitter_returns_to_the_mode(mode):
    assert mode.jitter(3, **QUIET).summary[["outcome", "runs"]].to_numpy().tolist() == [["same optimum", 3]]


def test_leaving_out_equals_removing(model, mode):
    summary = mode.leave_out(**QUIET).summary.set_index("left_out")
    assert list(summary.index) == ["none", "lengths Line", "ages Net", "cpue Line", "tags"]
    assert summary.loc["tags", "value"] == pytest.approx(stocks.series(model.with_tables(tags=None).fit(), "ssb")[2009])


def test_the_self_test_finds_no_bias_in_a_sound_model(mode):
    summary = mode.self_test(12, **QUIET).summary.set_index("quantity")
    assert abs(summary.loc["ssb", "median_error"]) < 0.05
    assert summary.loc["ssb", "coverage"] > 0.8


@pytest.mark.parametrize("signs", [(1, 1, 1, -1, -1, -1, -1), (1, -1, -1, 1, 1, -1, 1), (1, -1, 1, -1, 1, -1, 1)])
def test_the_runs_test_is_exact(signs):
    changes = [np.count_nonzero(np.diff(order)) for order in set(permutations(signs))]
    assert runs_test(np.array(signs)) == pytest.approx(np.mean(np.array(changes) <= np.count_nonzero(np.diff(signs))))


def test_one_step_ahead_residuals_are_independent_normals():
    rng, shares = np.random.default_rng(0), np.tile([0.02, 0.4, 0.2, 0.38, 0], (5000, 1))
    residuals = one_step_ahead(rng.multinomial(30, shares) / 30, shares, np.full(5000, 30), rng)
    assert np.isnan(residuals[:, 3:]).all()
    assert all(stats.kstest(column, "norm").pvalue > 0.01 for column in residuals[:, :3].T)
    np.testing.assert_allclose(np.corrcoef(residuals[:, :3].T), np.eye(3), atol=0.04)


def test_checks_pass_a_right_model_and_loo_prefers_it(model, posterior):
    tight = model.with_settings({"cpue.Line.sigma": 0.05}).fit().sample(progress=False)
    right, wrong = (fit.predictive_check().summary.set_index("data").loc["cpue"] for fit in (posterior, tight))
    assert wrong["p_value"] < 0.01 < right["p_value"]
    assert tight.residuals().summary.set_index("data").loc["cpue", "sd"] > 2
    summary = ica.compare({"right": posterior, "tight": tight}).summary
    assert summary.loc["tight", "elpd_difference"] < -2 * summary.loc["tight", "difference_se"]
    assert summary.loc["right", "elpd"] == pytest.approx(posterior.loo().summary["elpd"][0])
    assert "PSIS-LOO is unreliable" in tight.loo().notices[0]


@pytest.mark.verify
def test_diagnose_writes_a_table_a_figure_and_a_section_for_each(run, posterior, tmp_path):
    posterior.save(tmp_path / "fit.nc")
    assert run("diagnose", tmp_path, "--out", tmp_path / "out", "--peels", 2, "--runs", 2)[0] == 0
    stems = [
        "profile_B0",
        "retrospective",
        "hindcast",
        "jitter",
        "leave_out",
        "self_test",
        "residuals",
        "predictive_check",
        "loo",
    ]
    expected = {stem + ending for stem in stems for ending in (".csv", "_summary.csv", ".png")}
    assert {path.name for path in (tmp_path / "out").iterdir()} == expected | {"report.html", ".ica"}
    assert "Mohn&#39;s rho" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
