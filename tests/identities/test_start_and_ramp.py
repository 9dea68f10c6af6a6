"""The fished start, recruits that spawn, and the ramp on recruitment's bias."""

import jax
import numpy as np
import pandas as pd
import pytest

import ica
from ica.assessment.bias_ramp import bias_by_year, suggested_ramp
from ica.config.stock import BiasRampSettings
from tests.support import stocks
from tests.support.crossed import Options, Truth


def test_the_ramp_and_its_suggestion():
    years, ramp = np.arange(1980, 2011), BiasRampSettings(years=(1984, 1992, 2005, 2009), peak=0.8)
    bias = pd.Series(bias_by_year(ramp, years), years)
    assert list(bias[[1984, 1986, 1992, 2005, 2008, 2009]]) == pytest.approx([0, 0.2, 0.8, 0.8, 0.2, 0])
    assert suggested_ramp(years, 0.6 * np.sqrt(1 - bias.to_numpy()), 0.6) == ramp


def test_a_ramp_holds_at_the_mode_and_not_in_the_posterior(model, mode):
    suggested = mode.info["suggested_bias_ramp"]
    ramped = model.with_settings({"recruitment.bias_ramp": suggested})
    fit = ramped.fit()
    ssb, recruits, residual = (stocks.series(fit, name) for name in ("ssb", "recruits", "recruitment_residual"))
    b0, r0, h = fit.summary()["mode"][["B0", "R0", "steepness"]]
    curve = 4 * h * r0 * ssb / (b0 * (1 - h) + ssb * (5 * h - 1))
    bias = bias_by_year(BiasRampSettings(**suggested), ssb.index.to_numpy())
    assert 0 <= bias.min() < bias.max() <= 1
    np.testing.assert_allclose(recruits, curve * np.exp(residual - bias * 0.4**2 / 2))
    plain, other = (one._assessment.for_sampling().target for one in (model, ramped))
    assert plain.value_and_gradient(fit._result.position)[0] == other.value_and_gradient(fit._result.position)[0]


@pytest.mark.verify
def test_a_notice_says_where_the_lack_of_a_ramp_matters(model, mode):
    def notices(fit):
        return [notice for notice in fit.info["notices"] if "bias_ramp" in notice]

    assert not notices(mode)
    early = model.with_settings({"population.first_year": 1970, "recruitment.sigma": 1.0})
    plain = early.fit()
    ramped = early.with_settings({"recruitment.bias_ramp": plain.info["suggested_bias_ramp"]}).fit()
    assert (len(notices(plain)), len(notices(ramped))) == (1, 0)
    # No data inform the first year classes, so the stock should still be unfished.
    assert stocks.series(plain, "depletion")[1978] < 0.8
    assert stocks.series(ramped, "depletion")[1978] == pytest.approx(1, abs=0.05)


@pytest.fixture(scope="module")
def truth():
    return Truth(Options("catch_at_age", "pulses", "age0-spawns", False, 3, True, True, True))


@pytest.mark.verify
def test_recruits_that_spawn_are_sampled_with_their_jacobian(truth):
    model = truth.model()._assessment.for_sampling()
    position, free = model.target.coordinates.start, model.target.coordinates.free
    slopes = jax.jit(jax.jacfwd(lambda at: model.program.evaluate(at).quantities["recruitment_residual"]))(position)
    evaluation = model.evaluate(position)
    squares = np.sum((evaluation.quantities["recruitment_residual"] / 0.3) ** 2) / 2
    log_jacobian = np.linalg.slogdet(slopes[:, free])[1]
    assert log_jacobian < -0.01
    assert evaluation.penalties["recruitment"] == pytest.approx(squares - log_jacobian)


@pytest.mark.verify
def test_the_start_at_r0_is_a_named_option():
    truth = Truth(Options("catch_at_age", "baranov"))
    fit = truth.model().with_settings({"population.initial_recruits": "R0"}).fit()
    fished, unfished = (truth.per_recruit(f, 0)[1] for f in (truth.year(truth.rate, 0)[0], 0))
    assert stocks.series(fit, "depletion").iloc[0] == pytest.approx(fished / unfished)


@pytest.mark.verify
def test_an_initial_f_that_the_stock_cannot_bear_is_no_fit():
    model = Truth(Options("catch_at_age", "baranov")).model().with_settings({"population.initial_F": 3.0})
    with pytest.warns(ica.ConvergenceWarning, match="cannot replace itself under population.initial_F"):
        model.fit()


@pytest.mark.verify
def test_noise_free_data_from_an_equilibrium_give_its_depletion():
    ages, years = np.arange(11), range(2000, 2020)
    weight, f = 5 * (1 - np.exp(-0.25 * (ages + 1))) ** 3, 0.3 * (ages >= 2)

    def per_recruit(f):
        numbers = np.exp(-np.append(0, np.cumsum(0.2 + f[:-1])))
        return np.append(numbers[:-1], numbers[-1] / (1 - np.exp(-0.2 - f[-1])))

    fished, unfished = (per_recruit(rate) @ (weight * (ages >= 4)) for rate in (f, 0 * f))
    depletion = (4 * 0.7 * fished / unfished - 0.3) / 2.5
    caught = depletion * 10_000 / fished * per_recruit(f) * f / (f + 0.2) * (1 - np.exp(-f - 0.2))
    settings = {
        "units": {"numbers": 1000},
        "population": {"oldest_age": 10, "fishing": "baranov", "initial_F": 0.3},
        "maturity": {"age": 4},
        "mortality": {"constant": 0.2},
        "recruitment": {"steepness": 0.7, "sigma": 0.05},
        "reference": {"f_ages": [2, 10]},
        "fleets": {"Trawl": {"selectivity": "fixed", "at_age": f / 0.3}},
        "cpue": {"Trawl": {"fleet": "Trawl", "sigma": 0.1}},
    }
    tables = {
        "catch": pd.DataFrame({"year": years, "Trawl": caught @ weight}),
        "growth": pd.DataFrame({"age": ages, "weight": weight}),
        "ages": stocks.frame("year fleet age value n", ((y, "Trawl", a, caught[a], 200) for y in years for a in ages)),
        "cpue": pd.DataFrame({"year": years, "Trawl": 1.0}),
    }
    assert round(depletion, 3) == 0.105
    np.testing.assert_allclose(stocks.series(ica.Model(settings, tables).fit(), "depletion"), depletion, atol=0.001)
