"""A state-space model as a chain of years, and as one function of its parameters and states."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ica.assessment.base import Evaluation
from ica.assessment.outlook import Outlook, Span, aged_outlook, curve_points
from ica.inference.parameters import Layout, Priors
from ica.observations.at_age import Cells, Errors, Fitted, Seen, penalty
from ica.population.equilibrium import numbers_per_recruit
from ica.population.history import History
from ica.population.random_walks import Spread, Walks
from ica.population.recruitment import Shape, StockRecruit
from ica.population.step import Conditions, Outcome

FOLLOW_SPAWNERS = ("ricker", "beverton_holt", "hockey_stick")


class Year(NamedTuple):
    biology: Conditions
    before: Conditions  # last year's
    parents: Conditions  # that of the year in which its recruits were spawned
    follows: Array  # 0 in the first year, whose state has a flat prior
    period: Array
    seen: Seen


class Worked(NamedTuple):
    """One year."""

    conditions: Conditions
    outcome: Outcome
    errors: Array  # [state]
    whitened: Array
    penalties: Array
    fitted: Fitted


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class StateSpaceProgram:
    """A link of the chain holds as many years as recruits lag behind their spawners, so the last may be padded."""

    priors: Priors
    prior_counts: Array  # [parameter]: 0 leaves a weak prior out
    walks: Walks
    heavy: Array | None  # [state]
    cells: Cells
    links: Year  # [link, year in it, ...]
    maturity: Array
    f_ages: Array
    f_by_biomass: Array
    recent: Array  # [year]: the weights of the recruits that a projection with no curve repeats
    rows: dict[str, tuple[Array, Array]]  # by data set: each row's year and cell
    layout: Layout = field(metadata={"static": True})

    def __call__(self, position: Array) -> Array:
        shared, prior = self.prepared(position[: self.layout.size])
        worked = self._worked(position, shared)
        return prior + worked.penalties.sum() + worked.fitted.score.sum()

    def prepared(self, parameters: Array) -> tuple[tuple[Spread, Errors], Array]:
        natural = self.priors.natural(parameters)
        scalars = jnp.concatenate([jnp.arange(2.0), natural])
        return (self.walks.spread(scalars), self.cells.errors(scalars)), self.prior_counts @ self.priors.score(natural)

    def _year(self, state: Array, before: Array, parents: Array, shared: tuple[Spread, Errors], year: Year) -> Worked:
        (spread, errors), walks = shared, self.walks
        _, conditions, outcome = walks.year(state, year.biology)
        _, spawning, spawned = walks.year(parents, year.parents)
        log_recruits = walks.log_recruits(spread.curve, spawned.ssb(spawning), before[0], year.period)
        error = year.follows * (state - walks.expected(before, year.before, log_recruits))
        whitened = spread.whitening @ error
        penalties = year.follows * (penalty(whitened, self.heavy) - jnp.log(jnp.diagonal(spread.whitening)))
        return Worked(
            conditions, outcome, error, whitened, penalties, self.cells.fitted(errors, conditions, outcome, year.seen)
        )

    def _link(self, pair: Array, shared: tuple[Spread, Errors], own: Year) -> Worked:
        count, lag = own.follows.size, own.biology.rules.first_age
        earlier, states = pair.reshape(2, count, -1)
        # The first year's spawners stand for those before it.
        earlier = jnp.where(own.follows[0] > 0, earlier, states[0])
        before = jnp.concatenate([earlier[-1:], states[:-1]])
        return jax.vmap(self._year, (0, 0, 0, None, 0))(states, before, earlier if lag else states, shared, own)

    def link(self, pair: Array, shared: tuple[Spread, Errors], own: Year) -> tuple[Array, Array]:
        """A missing value counts as a state too, if its variance follows the prediction. Its ln SD only passes."""
        worked = self._link(pair, shared, own)
        passing = (
            jnp.zeros(()) if self.cells.variance_power is None else jnp.sum(own.seen.is_gap * jnp.log(worked.fitted.sd))
        )
        return worked.penalties.sum() + worked.fitted.score.sum() + passing, passing

    def residuals(self, pair: Array, shared: Any, own: Any) -> Array:
        worked = self._link(pair, shared, own)
        return jnp.append(worked.whitened, worked.fitted.whitened)

    def _worked(self, position: Array, shared: tuple[Spread, Errors]) -> Worked:
        """By year, with any padding."""
        states = position[self.layout.size :].reshape(len(self.links.follows), -1)
        pairs = jnp.stack([jnp.roll(states, 1, axis=0), states], axis=1)
        worked = jax.vmap(self._link, (0, None, 0))(pairs, shared, self.links)
        return jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:]), worked)

    def whitened(self, position: Array) -> tuple[Array, Array]:
        """[year, state] and [year, cell]: the errors of the process and of the observations, made standard."""
        worked = self._worked(position, self.prepared(position[: self.layout.size])[0])
        return worked.whitened, worked.fitted.whitened

    def evaluate(self, position: Array) -> Evaluation:
        return self._evaluated(position)[0]

    def _evaluated(self, position: Array) -> tuple[Evaluation, Worked, Spread]:
        shared = self.prepared(position[: self.layout.size])[0]
        worked, (spread, errors), ages = self._worked(position, shared), shared, self.f_ages.size
        conditions, outcome, fitted = worked.conditions, worked.outcome, worked.fitted
        log_value = self.links.seen.log_value.reshape(fitted.score.shape)
        predicted, scores, log_densities = (
            {name: by_cell[cells] for name, cells in self.rows.items()}
            for by_cell in (jnp.exp(fitted.log_expected)[..., None], fitted.score, -fitted.score - log_value)
        )
        penalties = {
            "recruitment": worked.penalties[:, 0].sum(),
            "survival": worked.penalties[:, 1:ages].sum(),
            "F_walk": worked.penalties[:, ages:].sum(),
        }
        values = self.layout.split(errors.scalars[2:]) | {"scalars": errors.scalars, "cell_sd": fitted.sd}
        values |= {} if errors.correlation is None else {"cell_correlation": errors.correlation}
        catch, biomass = outcome.catch(conditions), outcome.biomass(conditions)
        quantities = {
            "ssb": outcome.ssb(conditions),
            "biomass": biomass,
            "recruits": outcome.numbers[:, 0],
            "F": outcome.mean_f(conditions, self.f_ages, self.f_by_biomass),
            "exploitation_rate": catch.sum(axis=1) / biomass,
            "recruitment_residual": worked.errors[:, 0],
        }
        details = {
            "numbers": outcome.numbers,
            "mortality": conditions.mortality,
            "f": conditions.selectivity,
            "catch": catch,
            "errors": worked.errors,
        }
        if self.walks.curve in FOLLOW_SPAWNERS:
            curve = jax.tree.map(lambda one: one[None], self._curve(worked, spread))
            details |= curve_points(curve, quantities["ssb"], regimes=1)
        prior_scores = self.prior_counts * self.priors.score(errors.scalars[2:])
        return (
            Evaluation(predicted, scores, log_densities, penalties, prior_scores, values, quantities, details),
            worked,
            spread,
        )

    def _curve(self, worked: Worked, spread: Spread) -> StockRecruit:
        """The mean recruits, in terms of B0 on the first year's biology and steepness."""
        first = jax.tree.map(lambda by_year: by_year[0], worked.conditions)
        unfished = numbers_per_recruit(first.half_year**2, first.rules.plus_group) @ first.fecundity
        name, sigma, none = self.walks.curve, 1 / spread.whitening[0, 0], jnp.zeros(())
        if name not in FOLLOW_SPAWNERS:
            recruits = worked.outcome.numbers[:, 0]
            logs, r0 = jnp.log(recruits) - self.recent @ jnp.log(recruits), self.recent @ recruits
            sigma = jnp.sqrt(self.recent @ logs**2 / (1 - self.recent.max()))
            return StockRecruit(Shape("mean"), r0 * unfished, r0, none + 1, sigma, none)
        a, b = spread.curve[0] * jnp.exp(sigma**2 / 2), spread.curve[1]
        b0, steepness = {
            "beverton_holt": lambda: ((a * unfished - 1) / b, a * unfished / (4 + a * unfished)),
            "ricker": lambda: (jnp.log(a * unfished) / b, (a * unfished) ** 0.8 / 5),
            "hockey_stick": lambda: (a * unfished, 0.2 * a * unfished / b),
        }[name]()
        shape: Any = name
        return StockRecruit(Shape(shape), b0, b0 / unfished, steepness, sigma, none)

    def outlook(self, position: Array, span: Span) -> Outlook:
        """With the last year's F as selectivity. A random walk has already smoothed it."""
        evaluation, worked, spread = self._evaluated(position)
        f, ages = worked.conditions.selectivity, self.f_ages.size
        history = History(worked.conditions, worked.outcome, f[:, 0], jnp.zeros((len(f), 1), int))
        curve, reported = self._curve(worked, spread), (self.f_ages, self.f_by_biomass)
        residuals = worked.errors[:, 0]
        if self.walks.curve not in FOLLOW_SPAWNERS:
            residuals = jnp.log(worked.outcome.numbers[:, 0] / curve.r0) + curve.sigma**2 / 2
        outlook = aged_outlook(history, span, curve, residuals, self.maturity, reported, evaluation.values)
        survival_sd = (np.arange(ages) > 0) / jnp.diagonal(spread.whitening)[:ages]
        return outlook._replace(stock=outlook.stock._replace(survival_sd=survival_sd))  # type: ignore[call-arg]
