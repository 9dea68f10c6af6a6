"""The yearly step, run over a series of years."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ica.population.fishing import Fishing, NearCatch
from ica.population.recruitment import StockRecruit
from ica.population.step import Conditions, Outcome, step, with_recruits
from ica.vectorised import scan

WHOLE_YEAR = -1.0  # as a time of year
_SECANT_STEPS = 10


class History(NamedTuple):
    """All that observations are predicted from. `conditions` and `outcome` have a leading axis of years.

    A gear is a fleet or a survey. Methods take one year, gear or time for each row, and give [row, age].
    """

    conditions: Conditions
    outcome: Outcome
    curves: Array  # [curve, age]: the distinct selectivities
    curve_of: Array  # [year, gear]

    @property
    def numbers(self) -> Array:
        """[year, age], on 1 January."""
        return self.outcome.numbers

    @property
    def ssb(self) -> Array:
        return self.outcome.ssb(self.conditions)

    @property
    def survival(self) -> Array:
        return self.outcome.survival(self.conditions)

    def selectivity(self, year: Array, gear: Array) -> Array:
        """Read from the few curves, its gradient is far cheaper than from `conditions`."""
        return self.curves[self.curve_of[year, gear]]

    def exposed(self, year: Array, season: Array) -> Array:
        """Catch in numbers at a rate and a selectivity of 1, which has a shape even where nothing is caught."""
        # Stacked, since XLA sums the gradient of a broadcast through a slow library call.
        return jnp.stack([self.numbers * self.outcome.exposure[:, half] for half in range(2)], axis=1)[year, season]

    def alive(self, year: Array, time: Array) -> Array:
        """Numbers at a `time` of year from 0 to 1. At the time of a pulse, those just before it."""
        time, escape = time[:, None], self.outcome.escape[year]
        if self.conditions.rules.fishing == "pulses":
            left = jnp.where(time > 0, escape[:, 0], 1) * jnp.where(time > 0.5, escape[:, 1], 1)
        else:
            left = jnp.exp(2 * time * jnp.log(escape[:, 0]))
        return self.numbers[year] * left * jnp.exp(-time * self.conditions.mortality[year])


def run_years(initial: Array, conditions: Conditions, fishing: Fishing, recruits: Array) -> Outcome:
    """With each year's recruits given."""

    def one_year(numbers: Array, year: tuple[Conditions, Fishing, Array]) -> tuple[Array, Outcome]:
        conditions, fishing, recruits = year
        return step(with_recruits(numbers, recruits), conditions, fishing)

    return scan(one_year, initial, (conditions, fishing, recruits))[1]


class State(NamedTuple):
    """A stock on 1 January, before its recruits arrive."""

    numbers: Array  # [age]
    parents: Array  # the spawning biomass of the last `first_age` years, oldest first


def spawn_and_step(
    state: State, conditions: Conditions, fishing: Fishing, curve: StockRecruit, residual: Array
) -> tuple[State, Outcome]:
    """A year whose recruits come from the stock-recruit curve."""

    def year_from(parents: Array) -> tuple[Array, Outcome]:
        return step(with_recruits(state.numbers, curve.recruits(parents, residual)), conditions, fishing)

    if conditions.rules.first_age > 0:
        numbers, outcome = year_from(state.parents[0])
        return State(numbers, jnp.append(state.parents[1:], outcome.ssb(conditions))), outcome
    parents = jnp.sum(with_recruits(state.numbers, 0 * residual) * conditions.fecundity)
    if conditions.rules.spawns_late or conditions.rules.recruits_spawn:
        # Spawners depend on the year's own recruits, which may spawn, and which share the catch and so alter F.
        guess = parents + curve.recruits(curve.b0, residual) * conditions.fecundity[0]
        parents = _fixed_point(lambda ssb: year_from(ssb)[1].ssb(conditions), guess)
    numbers, outcome = year_from(parents)
    return State(numbers, state.parents), outcome


def run_on_curve(
    initial: Array, conditions: Conditions, fishing: NearCatch, curves: StockRecruit, deviations: Array
) -> Outcome:
    """With each year's recruits exp(deviation) times the curve's.

    The first year's fish, less its recruits, stand for the spawners of earlier years.
    """
    first, first_fishing, curve = jax.tree.map(lambda by_year: by_year[0], (conditions, fishing, curves))
    # A free F may be measured from any guess, so R0 stands in for the recruits that depend on that F.
    trial = step(with_recruits(initial, curve.r0 * jnp.exp(deviations[0])), first, first_fishing)[1]
    parents = jnp.full(conditions.rules.first_age, initial[1:] @ trial.output(first)[1:])
    given = -jnp.ones_like(fishing.log_offset) if fishing.given is None else fishing.given
    years = conditions, fishing._replace(given=given.at[0].set(trial.rate)), curves, deviations + curves.sigma**2 / 2

    def one_year(state: State, year: Any) -> tuple[State, Outcome]:
        return spawn_and_step(state, *year)

    return scan(one_year, State(initial, parents), years)[1]


def _fixed_point(function: Callable[[Array], Array], guess: Array) -> Array:
    """The positive x with function(x) = x, by the secant method on logarithms."""

    def improve(_: Array, trials: tuple[Array, ...]) -> tuple[Array, ...]:
        x, x_before, gap_before = trials
        gap = jnp.log(function(jnp.exp(x)) + 1e-300) - x
        moved = jnp.abs(x - x_before) > 1e-12
        slope = jnp.where(moved, (gap - gap_before) / jnp.where(moved, x - x_before, 1), -1)
        return x - gap / jnp.minimum(slope, -0.05), x, gap

    start = jnp.log(guess + 1e-300)
    return jnp.exp(lax.fori_loop(0, _SECANT_STEPS, improve, (start, start, 0 * start))[0])


def parents_of(ssb: Array, first_age: int) -> Array:
    """[year]: the spawning biomass behind each year's recruits. The first year's stands for earlier ones."""
    return jnp.concatenate([jnp.full(first_age, ssb[0]), ssb])[: ssb.size]
