from copy import copy
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg, stats

import ica
from ica.assessment.sampling import identity, sample_posterior
from ica.config.model import ModeSettings, SamplerSettings
from ica.config.priors import CORRELATION, FRACTION, POSITIVE, STEEPNESS
from ica.inference import sampler
from ica.inference.checkpoint import Checkpoint
from ica.inference.convergence import Convergence
from ica.inference.metric import Metric, from_hessian
from ica.inference.mode import find_mode
from ica.inference.parameters import Parameter, Priors, coordinates_of
from ica.inference.target import Coordinates, Target
from ica.inference.unconstrained import Potential
from ica.report.fit_report import verdict_of
from tests.support import stocks
from tests.support.places import MODELS

SHORT = {"warmup": 40, "min_draws": 100, "max_draws": 100}


class PriorsAlone(NamedTuple):
    priors: Priors

    def __call__(self, position):
        return self.priors.score(self.priors.natural(position)).sum()


class Wall(NamedTuple):
    def __call__(self, position):
        return jnp.sum(position**2) / 2 + 1e8 * jnp.maximum(position[0] - 0.5, 0)


class Twice(NamedTuple):
    """An objective, and a copy of it that is lower by 1 and lies `shift` further along the first coordinate."""

    objective: object
    shift: np.ndarray
    first: float

    def __call__(self, position):
        beyond = position[0] > self.first + 0.5
        return self.objective(position - beyond * self.shift) - beyond


def draw(target, **settings):
    mode = find_mode(target, ModeSettings())
    arguments = SamplerSettings(**settings), lambda positions: (positions, target.coordinates.names), 0
    return sampler.sample(
        target, mode.position, mode.hessian, *arguments, Checkpoint("test", None, {}), lambda *_: None
    )


@pytest.mark.verify
def test_every_prior_is_sampled_exactly():
    cases = [
        (ica.Normal(0.9, 0.2), STEEPNESS, stats.truncnorm(-3.5, 0.5, 0.9, 0.2)),
        (ica.Normal(0.5, 1.0), POSITIVE, stats.truncnorm(-0.5, np.inf, 0.5, 1)),
        (ica.Uniform(0.2, 2), POSITIVE, stats.uniform(0.2, 1.8)),
        (ica.LogUniform(0.1, 10), POSITIVE, stats.loguniform(0.1, 10)),
        (ica.LogNormal(1, 0.5), POSITIVE, stats.lognorm(0.5, scale=np.e)),
        (ica.Beta(2, 5), STEEPNESS, stats.beta(2, 5, 0.2, 0.8)),
        (ica.Uniform(-1, 1), CORRELATION, stats.uniform(-1, 2)),
        # These are piled against a limit.
        (ica.Normal(-2, 0.5), FRACTION, stats.truncnorm(4, 6, -2, 0.5)),
        (ica.Normal(3, 0.3), STEEPNESS, stats.truncnorm(-2.8 / 0.3, -2 / 0.3, 3, 0.3)),
        (ica.Normal(0, 0.3, (1, np.inf)), POSITIVE, stats.truncnorm(1 / 0.3, np.inf, 0, 0.3)),
    ]
    parameters = [Parameter("key", f"p{i}", prior, domain, 0.5) for i, (prior, domain, _) in enumerate(cases)]
    priors = Priors.of(parameters)
    draws = draw(Target(PriorsAlone(priors), coordinates_of(parameters)), min_draws=4000)
    assert not draws.problems
    for values, parameter, (*_, exact) in zip(
        np.asarray(priors.natural(draws.positions)).T, parameters, cases, strict=True
    ):
        assert stats.kstest(values.ravel(), exact.cdf).statistic < 0.025
        assert parameter.quantile(0.3) == pytest.approx(exact.ppf(0.3))
        assert parameter.density(exact.ppf(0.3)) == pytest.approx(exact.pdf(exact.ppf(0.3)))


def test_divergences_are_retried_and_then_reported():
    draws = draw(Target(Wall(), Coordinates.unbounded(list("ab"), 0.0)), **SHORT, retries=1, max_tree_depth=6)
    assert "diverged. Those draws were set aside" in draws.notices[0]
    assert f"{draws.statistics['diverging'].sum()} of 400 transitions diverged" in draws.problems


def test_stuck_or_separated_chains_never_pass():
    draws = np.random.default_rng(0).normal(size=(4, 500, 3))
    draws[0, :, 1] += 1
    draws[..., 2] = np.nan
    table = Convergence.of(draws, np.array(["good", "apart", "broken"])).table
    assert list(table["r_hat"] <= 1.01) == [True, False, False]


def test_the_posterior_meets_the_thresholds_and_covers_the_truth(model, posterior):
    info = posterior.info
    assert (
        info["max_rhat"] <= 1.01,
        info["min_ess_bulk"] >= 400,
        info["min_ess_tail"] >= 400,
        info["divergences"],
    ) == (True, True, True, 0)
    for quantity in ("ssb", "recruits"):
        draws = posterior.to_xarray()["posterior"][quantity].to_numpy().reshape(-1, 24)
        assert (
            np.abs(
                (np.log(stocks.truth(model, quantity).to_numpy()) - np.log(draws).mean(0)) / np.log(draws).std(0)
            ).max()
            < 3.5
        )


def assert_everything_is_monitored(fit):
    result = fit._result
    table, coordinates = result.table("convergence").set_index("quantity"), result.assessment.target.coordinates
    assert len(table) == fit.info["monitored"]
    assert fit.info["max_rhat"] == table["r_hat"].max()
    draws = result.draw_positions[..., coordinates.free]
    for name, row in Convergence.of(draws, coordinates.names[coordinates.free]).table.iterrows():
        own = f"{name} as sampled" if f"{name} as sampled" in table.index else name
        assert table.loc[own, "ess_bulk"] == pytest.approx(row["ess_bulk"])
    return table


def test_every_coordinate_and_yearly_f_is_monitored_and_the_verdict_says_so(posterior):
    table = assert_everything_is_monitored(posterior)
    assert {f"F[{year}]" for year in stocks.YEARS} | {"q[Line] as sampled"} <= set(table.index)
    assert "B0 as sampled" not in table.index
    assert posterior.info["mode_search"]["other_modes"] == []
    details = " ".join(verdict_of(posterior._result).details)
    assert "every sampled parameter" in details
    assert "found no other mode" in details


def test_a_stored_fit_claims_no_check_that_it_never_had(posterior):
    summary = {key: value for key, value in posterior.info.items() if key not in ("monitored", "mode_search")}
    details = " ".join(verdict_of(replace(posterior._result, summary=summary)).details)
    assert "every sampled parameter" not in details
    assert "No other mode was sought" in details


@pytest.mark.verify
def test_the_summary_and_the_report_name_a_better_mode(model, mode, tmp_path, monkeypatch):
    result = replace(mode._result, assessment=model.with_settings({"sampler": SHORT})._assessment)
    sampled = copy(result.assessment)
    shift = np.eye(result.position.size)[0]
    sampled.target = Target(Twice(sampled.program, shift, result.position[0]), sampled.target.coordinates)
    monkeypatch.setattr(type(sampled), "for_sampling", lambda _: sampled)
    fit = ica.Fit(sample_posterior(result, 0))
    (other,) = fit.info["mode_search"]["other_modes"]
    assert (other["objective_change"], other["mass"]) == pytest.approx((-1, 1 / (1 + np.exp(-1))), abs=0.01)
    assert not fit.converged
    fit.report(tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(
        words in text for words in ("found 1 other mode", "only a local optimum", "Other modes of the posterior")
    )


@pytest.mark.verify
def test_every_parameter_of_a_baranov_stock_is_monitored():
    fit = ica.load(MODELS / "anchovy.toml").fit().sample(progress=False)
    assert fit.info["parameters"] == 118
    assert {f"F[{year}]" for year in range(1978, 2022)} <= set(assert_everything_is_monitored(fit).index)


@pytest.mark.verify
def test_a_bias_ramp_changes_the_mode_and_not_the_posterior(model, posterior):
    ramp = {"recruitment.bias_ramp": {"years": [1988, 1994, 2004, 2009], "peak": 0.8}}
    fit = model.with_settings(ramp).fit().sample(seed=1, progress=False)
    assert fit.info["objective"] != pytest.approx(posterior.info["objective"], abs=0.01)
    assert fit.info["mode_search"]["other_modes"] == []
    result, position = fit._result, fit._result.draw_positions[0, 0]
    unramped = posterior._result.assessment.evaluate(position)
    h = position[1]
    assert -result.group("sample_stats")["lp"][0, 0] == pytest.approx(
        unramped.total() - np.log((h - 0.2) * (1 - h) / 0.64)
    )
    np.testing.assert_allclose(
        result.draws()["recruitment_residual"][0, 0], unramped.quantities["recruitment_residual"]
    )
    assert result.assessment.target.value_and_gradient(result.position)[0] == pytest.approx(fit.info["objective"])


def test_the_sampler_and_the_optimiser_share_one_objective(posterior):
    result, tree = posterior._result, posterior.to_xarray()
    gaps = []
    for draw_number in (0, 17, 230):
        position = result.draw_positions[1, draw_number]
        h = position[1]
        gaps.append(
            tree["sample_stats"]["lp"][1, draw_number]
            + stocks.objective(posterior.model, position)[0]
            - np.log((h - 0.2) * (1 - h))
        )
        np.testing.assert_allclose(
            result.assessment.evaluate(position).quantities["ssb"], tree["posterior"]["ssb"][1, draw_number]
        )
    np.testing.assert_allclose(gaps, -2 * np.log(0.8), atol=1e-8)


@pytest.mark.verify
@pytest.mark.filterwarnings("ignore::ica.ConvergenceWarning")
def test_a_seed_repeats_a_run_on_any_number_of_cores(mode, monkeypatch):
    first, other = (mode.sample(seed, progress=False, **SHORT)._result.draw_positions for seed in (7, 8))
    monkeypatch.setattr("ica.runtime.core_count", lambda: 1)
    np.testing.assert_array_equal(mode.sample(7, progress=False, **SHORT)._result.draw_positions, first)
    assert not np.allclose(first, other)


@pytest.mark.verify
@pytest.mark.parametrize("stage", ["Warming up", "Sampling"])
def test_an_interrupted_run_resumes_to_the_same_draws(model, tmp_path, stage):
    result = model.with_settings({"sampler": SHORT}).fit()._result

    def interrupt(now, done, total):
        if now == stage and done >= total / 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sample_posterior(result, 3, interrupt, tmp_path)
    max(tmp_path.iterdir()).write_bytes(b"PK damaged")
    resumed = sample_posterior(result, 3, folder=tmp_path)
    assert resumed.summary["resumed"]
    np.testing.assert_array_equal(resumed.draw_positions, sample_posterior(result, 3).draw_positions)
    assert not sample_posterior(result, 4, folder=tmp_path).summary["resumed"]


def test_a_checkpoint_that_has_no_record_of_moved_chains_is_not_replayed(model, mode, tmp_path):
    result = replace(mode._result, assessment=model.with_settings({"sampler": SHORT})._assessment)
    earlier = Checkpoint(identity(result.assessment.settings, result.assessment.tables, 3), tmp_path, {})
    earlier.next(lambda: {"points": np.zeros(1)})
    assert not sample_posterior(result, 3, folder=tmp_path).summary["resumed"]


def test_a_spent_budget_is_not_convergence(mode):
    with pytest.warns(ica.ConvergenceWarning, match="ESS is .* below 400"):
        assert not mode.sample(progress=False, **SHORT).converged


def test_a_large_metric_is_compressed_with_little_loss():
    rng, size = np.random.default_rng(0), 1000
    shared = rng.normal(size=(size, 5))
    precision = linalg.block_diag(*(np.cov(rng.normal(size=(100, 150))) for _ in range(10))) + shared @ shared.T
    metric = Metric.of(from_hessian(precision), np.repeat(np.arange(10), 100))
    matrix = np.asarray(jax.vmap(metric, 1, 1)(np.eye(size)))
    assert sum(part.size for part in jax.tree.leaves(metric)) < size**2 / 4
    assert np.abs(np.log(np.linalg.eigvalsh(matrix.T @ precision @ matrix))).max() < np.log(1.3)


def test_the_potential_has_the_derivatives_of_what_the_chains_sample():
    priors = [(ica.Beta(2, 5), STEEPNESS), (ica.Normal(-2, 0.5), FRACTION), (ica.Normal(0.5, 1.0), POSITIVE)]
    parameters = [Parameter("key", f"p{at}", prior, domain, 0.5) for at, (prior, domain) in enumerate(priors)]
    target = Target(PriorsAlone(Priors.of(parameters)), coordinates_of(parameters))
    potential, point = Potential(target, find_mode(target, ModeSettings()).position), np.array([0.3, -0.7, 0.2])
    sampled = partial(potential.bijection.potential, target.objective)
    exact = np.hstack(jax.jit(jax.value_and_grad(sampled))(point))
    for ours in (potential.value_and_gradient, partial(potential.bijection.value_and_gradient, target.objective)):
        np.testing.assert_allclose(np.hstack(ours(point)), exact, rtol=1e-12)
    np.testing.assert_allclose(potential.hessian(point), jax.jit(jax.hessian(sampled))(point), rtol=1e-4, atol=1e-8)


def test_a_ridge_that_runs_into_a_limit_stays_straight_and_is_sampled_exactly():
    def ridge(x):
        return ((x[0] - 237) / 18) ** 2 / 2 + (x[1] - x[0]) ** 2 / 8 + (x[2] - 250) ** 2 / 200

    limits = np.array([[50, 257], [-np.inf, np.inf], [50, 257]])
    coordinates = replace(Coordinates.unbounded(list("abc"), 200.0), support=limits, search=limits)
    target = Target(jax.tree_util.Partial(ridge), coordinates)
    mode = find_mode(target, ModeSettings())
    bijection = Potential(target, mode.position, mode.hessian).bijection
    np.testing.assert_array_equal(bijection.side, [-1, 0, 0])  # The last is as near its limit, but lies on no ridge.
    assert bijection.bend[0] == pytest.approx(2, rel=0.02)
    draws = draw(target, min_draws=2000)
    exact = stats.truncnorm(-np.inf, 20 / 18, 237, 18)
    assert not draws.problems
    assert stats.kstest(draws.positions[..., 0].ravel(), exact.cdf).statistic < 0.035


def test_a_ridge_that_narrows_toward_its_limit_keeps_the_logistic():
    def cone(x):
        return (x[0] - 1) ** 2 * 2 + (x[1] / jnp.sqrt(x[0]) - 1) ** 2 * 200

    limits = np.array([[0, 20], [-np.inf, np.inf]])
    target = Target(
        jax.tree_util.Partial(cone), replace(Coordinates.unbounded(["a", "b"], 1.0), support=limits, search=limits)
    )
    assert not Potential(target, np.ones(2), target.hessian(np.ones(2))).bijection.side.any()


@pytest.mark.verify
def test_a_long_run_with_split_steps_that_falls_short_starts_again_with_a_shorter_step():
    def sampled(density, draws):
        target = Target(jax.tree_util.Partial(density), Coordinates.unbounded(list("abcde"), 0.0))
        return draw(target, min_draws=draws, max_draws=draws, min_ess=1e6, retries=1)

    def wall(x):
        return jnp.exp(-12 * x[0]) + x[0] + jnp.sum(x[1:] ** 2) / 2

    long, short = sampled(wall, 2000), sampled(wall, 500)
    assert "of the steps were split, and 2000 draws a chain did not converge" in long.notices[0]
    assert long.statistics["step_size"].max() < short.statistics["step_size"].min()
    assert long.problems
    assert not any("began again" in notice for notice in short.notices)
