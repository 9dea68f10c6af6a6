import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ica
from ica.analysis.weighting import _next_weight
from tests.observations.test_likelihoods import data_at_mode
from tests.support import stocks
from tests.support.places import MODELS, external

METHODS = ["francis", "mcallister_ianelli"]


@pytest.mark.parametrize("case", ["ss3_simple_small", "pacific_hake_2015"])
def test_stock_synthesis_weights(case):
    cells = pd.read_csv(external(case) / "comps_obs_exp.csv")
    for row in pd.read_csv(external(case) / "expected_weights.csv").itertuples():
        own = cells[(cells["Kind"] == row.kind) & (cells["Fleet"] == row.fleet)]
        n = own.groupby("Yr")["Nsamp_adj"].first()
        pooled = [own.pivot_table(name, "Yr", "Bin", "sum") for name in ("Obs", "Exp")]
        by_sex = [own.pivot_table(name, "Yr", ["Sex", "Bin"], "sum") for name in ("Obs", "Exp")]
        assert ica.weighting.francis(*pooled, n, pooled[0].columns) == pytest.approx(row.francis_w, rel=1e-4)
        assert ica.weighting.mcallister_ianelli(*by_sex, n) == pytest.approx(row.mi_ratio, rel=2e-4)


def test_francis_uses_lengths_and_not_bin_numbers():
    observed, expected = [[0.2, 0.3, 0.5], [0.5, 0.3, 0.2]], [[0.3, 0.4, 0.3]] * 2
    # The expected mean is 23.95 and the observed means are 25.0 and 23.05.
    variance = 0.3 * 21**2 + 0.4 * 23.5**2 + 0.3 * 27.5**2 - 23.95**2
    by_hand = 1 / np.var(np.array([1.05, -0.9]) / np.sqrt(variance / 10), ddof=1)
    assert ica.weighting.francis(observed, expected, 10, [21, 23.5, 27.5]) == pytest.approx(by_hand)


@pytest.fixture(scope="module")
def overstated():
    """Forty years of compositions with 60 and 40 fish, which the tables claim to be 600 and 200.

    Recruitment hardly varies, since free year classes would absorb some of the sampling error.
    """
    years = range(1990, 2030)
    tables = {
        "catch": stocks.frame("year fleet catch", ((y, f, c) for y in years for f, c in (("Net", 100), ("Line", 300)))),
        "ages": stocks.frame("year fleet age value n", ((y, "Net", a, 1.0, 60) for y in years for a in range(5))),
        "lengths": stocks.frame(
            "year fleet lower upper value n", ((y, "Line", b, b + 6, 1.0, 40) for y in years for b in range(48, 96, 6))
        ),
        "cpue": stocks.frame("year series value", ((y, "Line", 1.0) for y in years)),
    }
    designed = stocks.designed({"recruitment.sigma": 0.01}, **tables, tags=None)
    simulated = [designed.simulate(seed) for seed in range(8)]
    return [
        m.with_tables(ages=m.tables["ages"].assign(n=600), lengths=m.tables["lengths"].assign(n=200)) for m in simulated
    ]


@pytest.mark.verify
@pytest.mark.parametrize("method", METHODS)
def test_a_known_sample_size_is_recovered(overstated, method):
    sizes = [model.fit().reweight(method).weights().groupby("data")["mean_n"].last() for model in overstated]
    # One stock's Francis weight has a CV of about 0.25, from 40 means.
    assert np.exp(np.log(sizes).mean(axis=0)) == pytest.approx([60, 40], rel=0.25)


@pytest.mark.verify
def test_the_dirichlet_multinomial_weights_itself(overstated):
    fits = [model.with_settings({"ages.likelihood": "dirichlet_multinomial"}).fit() for model in overstated]
    thetas = np.array([fit.summary().loc["age_theta[Net]", "mode"] for fit in fits])
    assert np.mean((1 + 600 * thetas) / (1 + thetas)) == pytest.approx(60, rel=0.25)
    fit, theta = fits[0], thetas[0]
    data, predicted, evaluation = data_at_mode(fit, "ages")
    alpha = 600 * theta * (predicted + 1e-6) / (1 + 5e-6)
    expected = stats.dirichlet_multinomial.logpmf(np.rint(600 * data.observed), alpha, 600)
    np.testing.assert_allclose(evaluation.log_densities["ages"], expected, rtol=1e-9)
    replicates = data.simulate(np.tile(predicted, (500, 1, 1)), evaluation.values, np.random.default_rng(0))
    assert np.mean(replicates.var(axis=0) / (predicted * (1 - predicted))) == pytest.approx(
        (1 + theta) / (1 + 600 * theta), rel=0.03
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_the_real_bluefin_data_can_be_reweighted(method):
    fit = ica.load(MODELS / "sbt_ccsbt.toml", data=external("ccsbt_2026")).fit().reweight(method, tolerance=0.05)
    last = fit.weights().query("iteration == iteration.max()")
    assert fit.converged
    np.testing.assert_allclose(last["multiplier"], 1, atol=0.052)


def test_short_and_perfect_fleets_get_a_label_and_no_nan(model):
    ages, lengths = model.tables["ages"], model.tables["lengths"]
    short = model.with_tables(ages=ages.query("year == 2000"), lengths=lengths.query("year in (1995, 1996)"))
    fit = short.fit().reweight(max_weight=1.0)
    assert np.isfinite(fit.weights()["weight"]).all()
    assert "Reweighting: ages Net: skipped, with too few samples to judge." in fit.info["notices"]
    perfect = ica.weighting.francis([[0.5, 0.5]] * 20, [[0.5, 0.5]] * 20, 50, [1, 2])
    assert _next_weight(0.7, perfect, None) == (0.7, "skipped, since the fit is perfect")
    assert _next_weight(0.7, perfect, 2.0) == (2.0, "capped at 2")


def test_weights_that_do_not_settle_say_so(mode):
    with pytest.warns(ica.ConvergenceWarning, match="did not settle"):
        fit = mode.reweight(max_iterations=1, tolerance=1e-9)
    assert "did not settle in 1 refits" in fit.info["notices"][-1]
    with pytest.raises(ica.InputError, match="'francis', 'mcallister_ianelli'"):
        mode.reweight("frances")


def test_the_model_file_and_the_command_reweight_alike(run, model_file, mode, tmp_path):
    assert run("fit", model_file, "--map-only", "--set", "reweighting.method=francis", "--out", tmp_path / "a")[0] == 0
    mode.save(tmp_path / "fit.nc")
    assert run("reweight", tmp_path / "fit.nc", "--out", tmp_path / "b")[0] == 0
    first, second = (pd.read_csv(tmp_path / name / "weights.csv") for name in "ab")
    pd.testing.assert_frame_equal(first, second, rtol=1e-5)
    assert ica.load_fit(tmp_path / "a").model.settings["ages"]["weights"]["Net"] == pytest.approx(
        first["weight"].iloc[-1]
    )
    assert "Data weighting" in (tmp_path / "a" / "report.html").read_text(encoding="utf-8")


def test_initial_weights_feed_into_models_that_can_be_compared(model):
    sizes = {name: pd.Series(n, index=stocks.YEARS) for name, n in {"few": 5.0, "many": 80.0}.items()}
    fits = {name: model.with_sample_sizes("lengths", {"Line": n}).fit() for name, n in sizes.items()}
    comparison = ica.compare(fits)
    assert comparison.summary.loc["few", "length term"] < comparison.summary.loc["many", "length term"] / 8
    assert "neither objectives nor PSIS-LOO can rank them" in comparison.notices[0]
    assert len(ica.compare(fits, profile="B0", values=[8000, 11000], progress=False).plot().axes) == 2
    with pytest.raises(ica.InputError, match='no sample size for fleet "Line" in 2009'):
        model.with_sample_sizes("lengths", {"Line": sizes["few"][:-1]})
