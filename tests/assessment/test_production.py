import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp

import ica
from tests.support.places import MODELS, external
from tests.support.published import gap, relative_gap, table
from tests.support.stocks import series

YEARS = np.arange(1970, 2000)


def production(data, **settings):
    return ica.Model(
        {"kind": "production"} | settings,
        {"catch": data[["year", "catch"]], "cpue": data[["year", "cpue"]].rename(columns={"cpue": "value"})},
    )


def simulated(r, k, q, first):
    biomass, effort = [first], 60 + 50 * np.sin(np.arange(YEARS.size) / 3)
    for y in range(YEARS.size - 1):
        biomass.append(biomass[y] + r[y] * biomass[y] * (1 - biomass[y] / k[y]) - q[y] * effort[y] * biomass[y])
    return pd.DataFrame(
        {"year": YEARS, "catch": q * effort * biomass, "cpue": q * np.array(biomass), "biomass": biomass}
    )


@pytest.mark.parametrize(
    ("stock", "r", "k"), [("albacore", 0.31972, 243.37), ("hake", 0.37010, 2822.9), ("lobster", 0.04941, 142357)]
)
def test_the_three_classic_stocks(stock, r, k):
    summary = production(pd.read_csv(external("production_stocks") / f"{stock}.csv")).fit().summary()["mode"]
    assert (summary["r[all]"], summary["K[all]"], summary["MSY[all]"]) == pytest.approx((r, k, r * k / 4), rel=2e-4)


def test_regimes_and_creep_are_recovered_by_least_squares():
    low = (YEARS >= 1978) & (YEARS < 1990)
    data = simulated(
        np.where(low, 0.25, 0.5), np.where(low, 600, 1000), np.where(low, 0.002, 0.003) * 1.01 ** (YEARS - 1970), 700
    )
    free = {"r": ica.LogUniform(0.05, 2), "K": ica.LogUniform(100, 1e4), "q": "logflat"}
    regimes = {"high": {"years": [[1970, 1977], [1990, 1999]], **free}, "low": {"years": [[1978, 1989]], **free}}
    population = {"driver": "effort", "initial_biomass": ica.Uniform(100, 4000)}
    fit = production(data, population=population, regimes=regimes, cpue={"error": "least_squares", "creep": 0.01}).fit()
    np.testing.assert_allclose(series(fit, "biomass"), data["biomass"], rtol=1e-5)
    points = fit.summary()["mode"][["MSY[high]", "MSY[low]", "Xmsy[low]"]]
    assert list(points) == pytest.approx([125, 37.5, 0.25 / (2 * 0.002 * 1.01**19)], rel=1e-5)
    status = fit.stock_status()
    np.testing.assert_allclose(status["b_over_bmsy"], data["biomass"] / np.where(low, 300, 500), rtol=1e-5)
    harvest = data["catch"] / data["biomass"]
    np.testing.assert_allclose(status["f_over_fmsy"], harvest / np.where(low, 0.125, 0.25), rtol=1e-5)


@pytest.mark.verify
def test_the_posterior_matches_quadrature():
    data = simulated(*(np.full(30, value) for value in (0.4, 1000, 0.003)), 1000)
    data["cpue"] *= np.random.default_rng(0).lognormal(0, 0.15, 30)
    fit = (
        production(data, production={"r": ica.LogNormal(-1, 0.5), "K": ica.LogNormal(7, 0.5)}, cpue={"sigma": 0.15})
        .fit()
        .sample(progress=False)
    )
    log_r, log_k = np.meshgrid(np.linspace(-3, 0.5, 900), np.linspace(6, 9, 900))
    biomass, errors = np.exp(log_k), []
    for catch, cpue in zip(data["catch"], data["cpue"], strict=True):
        errors.append(np.log(cpue / biomass))
        biomass = np.maximum(biomass * (1 + np.exp(log_r) * (1 - biomass / np.exp(log_k))) - catch, 1e-9)
    log_density = -30 * np.var(errors, axis=0) / (2 * 0.15**2) - 2 * (log_r + 1) ** 2 - 2 * (log_k - 7) ** 2
    weights, draws = np.exp(log_density - logsumexp(log_density)), np.log(fit.to_xarray()["posterior"]["r"].to_numpy())
    mean = np.sum(weights * log_r)
    sd = np.sqrt(np.sum(weights * (log_r - mean) ** 2))
    assert (draws.mean(), draws.std()) == pytest.approx((mean, sd), abs=0.15 * sd)
    assert fit.retrospective(2, progress=False).converged
    assert fit.reference_draws()["MSY"].median() == pytest.approx(fit.summary().loc["MSY[all]", "median"])


@pytest.mark.verify
def test_the_published_squid_trajectory_and_abc(run, tmp_path):
    assert run("fit", MODELS / "squid_production.toml", "--out", tmp_path)[0] == 0
    assert run("project", tmp_path, MODELS / "plans" / "squid_abc.toml", "--out", tmp_path)[0] == 0
    fit, expected = ica.load_fit(tmp_path), table("squid/trajectory")
    assert relative_gap(series(fit, "biomass"), expected["biomass_t"]) < 2e-6
    assert gap(series(fit, "b_over_bmsy"), expected["biomass_over_biomass_msy"]) < 0.005
    assert (
        gap(
            fit.model.tables["effort"]["effort"] / fit.summary().loc["Xmsy[all]", "mode"],
            expected["effort_over_effort_msy"],
        )
        < 0.005
    )
    abc = pd.read_csv(tmp_path / "projection.csv").pivot(index="year", columns="scenario", values="mean_catch")
    assert relative_gap(abc[["abc_target", "abc_limit"]], table("squid/abc").set_index("year")) < 2e-6


def test_the_published_squid_reference_points():
    squid = ica.load(MODELS / "squid_production.toml")
    for row in table("squid/parameters").merge(table("squid/reference_points")).itertuples():
        printed, recovered = (
            squid.with_settings({"production": {"r": r, "K": row.k_t, "q": row.q_per_day}, "cpue.creep": 0.0})
            .fit()
            .summary()["mode"]
            for r in (row.r_per_year, 4 * row.msy_t / row.k_t)
        )
        assert printed["MSY[all]"] == pytest.approx(row.msy_t, rel=0.009)
        assert printed["Bmsy[all]"] == pytest.approx(row.biomass_msy_t, abs=1)
        assert row.model != "constant_q" or recovered["Xmsy[all]"] == pytest.approx(row.effort_msy_days, rel=0.00065)


def test_faults():
    data = simulated(*(np.full(30, value) for value in (0.4, 1000, 0.003)), 1000)
    with pytest.raises(ica.InputError, match="no row for the year before 1981"):
        production(data.query("year != 1980"))
    with pytest.raises(ica.InputError, match=r"exactly one regime, and 1999 do"):
        production(data, regimes={"early": {"years": [[1970, 1998]]}})
    with pytest.raises(ica.InputError, match=r"production\.r: with no CPUE"):
        ica.Model({"kind": "production"}, {"catch": data[["year", "catch"]]})
