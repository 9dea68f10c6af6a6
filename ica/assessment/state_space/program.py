"""A state-space model as a chain of years, and as one function of its parameters and states."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ica.assessment.evaluation import Evaluation
from ica.assessment.outlook import Outlook, Span, aged_outlook, curve_points
from ica.inference.latent_chain import Score, Term
from ica.inference.parameters import Layout, Priors
from ica.observations.at_age import Cells, Errors, Fitted, Seen, penalty
from ica.population.equilibrium import numbers_per_recruit
from ica.population.history import History
from ica.population.operating import AgedStock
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


class Process(NamedTuple):
    """How one year's state departs from what the years before lead to. Arrays are by element of the state."""

    errors: Array
    whitened: Array
    penalties: Array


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

    @property
    def span(self) -> int:
        return self.links.follows.shape[1]

    @property
    def _years(self) -> Year:
        return jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:]), self.links)

    @property
    def _lags(self) -> tuple[int, ...]:
        """Of the years whose states make a year's: its own, the one before, and any other in which it was spawned."""
        return (0, 1, self.span) if self.span > 1 else (0, 1)

    def _reads(self, lags: tuple[int, ...]) -> Array:
        """[year, lag]. The first year stands for those before it."""
        return jnp.asarray(np.maximum(np.arange(self.links.follows.size)[:, None] - lags, 0))

    def _process(self, states: Array, spread: Spread, year: Year) -> Process:
        """`states` are at the `_lags`."""
        walks, state, before = self.walks, states[0], states[1]
        _, spawning, spawned = walks.year(states[-1] if year.biology.rules.first_age else state, year.parents)
        log_recruits = walks.log_recruits(spread.curve, spawned.ssb(spawning), before[0], year.period)
        error = year.follows * (state - walks.expected(before, year.before, log_recruits))
        whitened = spread.whitening @ error
        penalties = year.follows * (penalty(whitened, self.heavy) - jnp.log(jnp.diagonal(spread.whitening)))
        return Process(error, whitened, penalties)

    def _process_score(self, states: Array, shared: tuple[Spread, Errors], year: Year) -> Score:
        process = self._process(states, shared[0], year)
        return Score(process.penalties.sum(), process.whitened)

    def _data_score(self, states: Array, shared: tuple[Spread, Errors], year: Year) -> Score:
        """A missing value counts as a state too, if its variance follows the prediction. Its ln SD only passes."""
        _, conditions, outcome = self.walks.year(states[0], year.biology)
        fitted = self.cells.fitted(shared[1], conditions, outcome, year.seen)
        passing = 0.0 if self.cells.variance_power is None else jnp.sum(year.seen.is_gap * jnp.log(fitted.sd))
        return Score(fitted.score.sum() + passing, fitted.whitened, passing)

    def terms(self) -> list[Term]:
        return [
            Term(self._process_score, self._reads(self._lags), self._years),
            Term(self._data_score, self._reads((0,)), self._years),
        ]

    def _worked(self, position: Array, shared: tuple[Spread, Errors]) -> Worked:
        """By year, with any padding."""

        def of_year(states: Array, year: Year) -> Worked:
            _, conditions, outcome = self.walks.year(states[0], year.biology)
            fitted = self.cells.fitted(shared[1], conditions, outcome, year.seen)
            return Worked(conditions, outcome, *self._process(states, shared[0], year), fitted)

        states = position[self.layout.size :].reshape(self.links.follows.size, -1)
        return jax.vmap(of_year)(states[self._reads(self._lags)], self._years)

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
        assert isinstance(outlook.stock, AgedStock)
        return outlook._replace(stock=outlook.stock._replace(survival_sd=survival_sd))
