"""Densities, simulated data, residuals and intervals follow the weights that the posterior was given."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from ica.analysis.comparison import observations_digest
from ica.analysis.residuals import one_step_ahead
from ica.data.tables import from_frame
from ica.observations import quantiles
from ica.observations.base import Stock
from ica.observations.gene_tags import GeneTags
from ica.observations.half_siblings import HalfSiblings, HalfSiblingSettings
from ica.observations.parent_pairs import ParentPairs
from tests.support import stocks
from tests.support.stocks import frame

MATCHES = {
    ParentPairs: frame("cohort year age pairs comparisons", [(1, 3, 4, 2, 1000)]),
    HalfSiblings: frame("first_cohort cohort pairs comparisons", [(2, 4, 2, 1000)]),
    GeneTags: frame("release_year release_age year released sampled matches", [(3, 2, 4, 20, 1000, 2)]),
}


def matches(kind, weight):
    stock = Stock(np.arange(9), 0, 8, 8, np.arange(5), True, *[None] * 8)
    return kind.build(from_frame(MATCHES[kind], kind.schema), HalfSiblingSettings(weight=weight), stock)


@pytest.mark.parametrize("kind", MATCHES)
def test_the_density_of_matches_is_the_one_that_is_sampled(kind):
    likelihood, predicted = matches(kind, 0.25).likelihood, np.array([[5.0]])
    density = float(likelihood.log_density(predicted, {})[0])
    assert density == pytest.approx(0.25 * stats.binom.logpmf(2, 1000, 0.005))
    assert density + float(likelihood.score(predicted, {})[0]) == pytest.approx(
        0.25 * stats.binom.logpmf(2, 1000, 0.002)
    )


@pytest.mark.parametrize("weight", [0.3, 1, 4])
def test_a_weight_divides_the_variance_of_matches(weight):
    data, predicted = matches(GeneTags, weight), np.full((20_000, 1, 1), 100.0)
    simulated = data.simulate(predicted, {}, np.random.default_rng(1))
    assert (simulated.mean(), simulated.var()) == pytest.approx((100, 90 / weight), rel=0.03)
    assert stats.kstest(replace(data, observed=simulated).residuals(predicted, {}).ravel(), "norm").pvalue > 0.01
    ends = np.ravel(data.interval(predicted[0], {}, 1.0))
    np.testing.assert_allclose(ends, np.quantile(simulated, stats.norm.cdf([-1, 1])), atol=1.01 / weight)
    table = data.to_frame(from_frame(MATCHES[GeneTags], GeneTags.schema), simulated[0])
    assert from_frame(table, GeneTags.schema).rows["matches"].item() == round(simulated[0].item())


def test_fits_that_weigh_matches_differently_are_not_ranked():
    tables = {"gene_tags": MATCHES[GeneTags].assign(release_year=2003, year=2004)}
    models = (stocks.designed({"gene_tags.weight": weight}, **tables) for weight in (1, 0.5, 0.5))
    first, second, third = (observations_digest(model._assessment) for model in models)
    assert first != second == third


def test_weighted_densities_move_as_the_objective_does(model, mode):
    weights = {"cpue.Line.weight": 0.3, "tags.weight": 2.5, "ages.weights.Net": 0.37, "lengths.weights.Line": 1.6}
    assessment = model.with_settings(weights)._assessment
    here, there = (
        assessment.evaluate(assessment.target.coordinates.clip(mode._result.position + s)) for s in (0, 0.05)
    )
    for data in assessment.data_sets:
        rise, gain = (getattr(there, f)[data.name] - getattr(here, f)[data.name] for f in ("scores", "log_densities"))
        np.testing.assert_allclose(gain[data.used], -rise[data.used], atol=1e-9)
        predicted = here.predicted[data.name]
        simulated = data.simulate(np.tile(predicted, (2000, 1, 1)), here.values, np.random.default_rng(0))
        well_filled = data.used_cells & (predicted > {"tags": 4, "cpue": 0}.get(data.name, 0.01))
        residuals = replace(data, observed=simulated).residuals(predicted, here.values)[:, well_filled]
        assert (residuals.mean(), residuals.std()) == pytest.approx((0, 1), abs=0.02)


def test_the_beta_binomial_is_exact():
    rng = np.random.default_rng(0)
    n, (a, b) = rng.choice([1, 2, 7, 150, 3000], 200), np.exp(rng.uniform(-9, 9, (2, 200)))
    count = np.where(np.arange(200) % 4, stats.betabinom.rvs(n, a, b, random_state=rng), rng.integers(n + 1))
    exact = [stats.betabinom.cdf(count - less, n, a, b) for less in (1, 0)]
    np.testing.assert_allclose(quantiles.beta_binomial(1.0 * count, 1.0 * n, a, b), exact, atol=1e-7)


def test_with_no_overdispersion_fractions_of_fish_are_binomial():
    count, n, chance = np.array([[0.0, 0.4, 3.3, 11.9, 12.6], [12.6] * 5, [0.1, 0.02, 0.3, 0.9, 0.8]])
    limit = quantiles.beta_binomial(count, n, 1e7 * chance, 1e7 * (1 - chance))
    np.testing.assert_allclose(limit, quantiles.binomial(count, n, chance), atol=1e-5)


@pytest.mark.parametrize(("n", "theta"), [(100, 0.05), (200, 0.3), (100, 1.0)])
def test_dirichlet_multinomial_residuals_are_independent_normals(n, theta):
    rng, shares, size = np.random.default_rng(0), np.array([0.02, 0.4, 0.2, 0.38]), 1500
    observed = np.pad(rng.multinomial(n, rng.dirichlet(theta * n * shares, size)) / n, ((0, 0), (0, 1)))
    predicted = np.tile([*shares, 0], (size, 1))
    residuals = one_step_ahead(observed, predicted, np.full(size, n), rng, np.full(size, theta * n))
    assert np.isnan(residuals[:, 3:]).all()
    kept = residuals[np.isfinite(residuals[:, 2]), :3]
    assert kept.std() == pytest.approx(1, abs=0.025)
    assert all(stats.kstest(column, "norm").pvalue > 0.01 for column in kept.T)
    np.testing.assert_allclose(np.corrcoef(kept.T), np.eye(3), atol=0.07)


@pytest.mark.verify
def test_a_fits_residuals_come_from_the_beta_binomial():
    changes = {"ages.likelihood": "dirichlet_multinomial", "ages.theta": 0.1}
    fit = stocks.designed(changes).simulate(seed=1).fit()
    first = fit.residuals().table.query("data == 'ages' and bin == 0")
    count, share = np.rint(100 * first["observed"]), (first["predicted"] + 1e-6) / (1 + 5e-6)
    below, up_to = (stats.betabinom.cdf(count - less, 100, 10 * share, 10 * (1 - share)) for less in (1, 0))
    quantile = stats.norm.cdf(first["one_step_ahead"])
    assert ((below - 1e-7 <= quantile) & (quantile <= up_to + 1e-7)).all()
