"""A year as a run of seasons, shared by fitting, simulation, equilibrium and projection.

Numbers are [area, morph, age]. Each season has settling and spawning, fishing, and then movement.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ica.population.structured.fishing import Effort, Fishing, Rules, Season, exposed_share, total_mortality


class Conditions(NamedTuple):
    """What a year brings. Weights are in the unit of biomass."""

    rules: Rules
    seasons: Season  # with a leading axis of seasons
    output: Array  # [morph, age]: the spawning of a fish
    weight: Array  # [morph, age], on 1 January
    landed_weight: Array  # [season, fleet, morph, age]: what a fish that is met adds to the landings
    landed_numbers: Array


class State(NamedTuple):
    """A stock on 1 January."""

    numbers: Array
    unsettled: Array  # the recruits of last year, the year before, and so on


class Outcome(NamedTuple):
    """What happened in each season of a year."""

    numbers: Array  # at its start
    fished: Array | None  # those, without any recruits that were born after the catch was taken
    z: Array
    rate: Array  # [season, fleet]
    spawners: Array
    born: Array

    @property
    def ssb(self) -> Array:
        return jnp.sum(self.spawners, axis=-1)

    @property
    def recruits(self) -> Array:
        return jnp.sum(self.born, axis=-1)

    def biomass(self, conditions: Conditions) -> Array:
        return jnp.sum(self.numbers[0] * conditions.weight)

    def fishing_mortality(self, conditions: Conditions) -> Array:
        """[area, morph, age], over the year."""
        return yearly_f(conditions.seasons, self.z)

    def landings(self, conditions: Conditions, per_fish: Array) -> Array:
        """[season, fleet]."""
        rules = conditions.rules

        def of_season(season: Season, numbers: Array, z: Array, rate: Array, per_fish: Array) -> Array:
            exposed = numbers * exposed_share(rules, season.duration, season.mortality, z)
            if rules.equation == "pope":
                # The share of the demand that the harvest ceiling lets through.
                demand = rules.demand(rate, season.killed)
                taken = -jnp.expm1((season.mortality - z) * season.duration)
                exposed *= jnp.where(demand > 0.5, taken / jnp.maximum(demand, 0.5), 1)
            return rate * rules.totals(per_fish, exposed)

        numbers = self.numbers if self.fished is None else self.fished
        return jax.vmap(of_season)(conditions.seasons, numbers, self.z, self.rate, per_fish)


def yearly_f(seasons: Season, z: Array) -> Array:
    return jnp.sum((z - seasons.mortality[:, None]) * seasons.duration[:, None, None, None], axis=0)


def _over_seasons(function: Callable[[Any, Any], tuple[Any, Any]], carried: Any, seasons: Any) -> tuple[Any, Any]:
    """A scan, which a single season does without."""
    if len(jax.tree.leaves(seasons)[0]) > 1:
        return lax.scan(function, carried, seasons)
    carried, outcome = function(carried, jax.tree.map(lambda array: array[0], seasons))
    return carried, jax.tree.map(lambda array: array[None], outcome)


def _settled(rules: Rules, season: Season, born: Array, ages: int) -> Array:
    """The numbers that settle from `born` [morph], at the age that is their lag."""
    return (season.settling * born)[:, :, None] * (np.array(rules.lags)[:, None] == np.arange(ages))


def _survivors(season: Season, numbers: Array, z: Array) -> Array:
    left = numbers * jnp.exp(-z * season.duration)
    return left if season.movement is None else jnp.sum(season.movement * left, axis=1)


def _a_year_older(numbers: Array) -> Array:
    is_oldest = np.arange(numbers.shape[-1]) == numbers.shape[-1] - 1
    return jnp.pad(numbers[..., :-1], ((0, 0), (0, 0), (1, 0))) + is_oldest * numbers


def step(
    state: State,
    conditions: Conditions,
    fishing: Fishing,
    recruits_of: Callable[[Array], Array],
    unborn: Array | None = None,
) -> tuple[State, Outcome]:
    """From one 1 January to the next. `fishing` has a leading axis of seasons, and `recruits_of` takes the spawning.

    `unborn` recruits count among the spawners of their own year, if they settle in the season of spawning.
    """
    rules, ages = conditions.rules, state.numbers.shape[-1]
    lags = np.array(rules.lags)

    def one_season(carried: tuple[Array, Array], given: tuple[Season, Fishing]) -> tuple[Any, Outcome]:
        (numbers, born), (season, fishing) = carried, given

        def spawn(alive: Array, survival: Array | float = 1.0) -> tuple[Array, Array]:
            alive = alive if unborn is None else alive + _settled(rules, season, unborn * (lags == 0), ages)
            spawners = jnp.sum(alive * survival * conditions.output)
            return season.is_spawning * spawners, season.is_spawning * recruits_of(spawners)

        if lags.any():
            numbers += _settled(rules, season, jnp.append(0.0, state.unsettled)[lags], ages)
        if not rules.spawning_delay:
            spawners, new = spawn(numbers)
            born += new
        numbers = fished = numbers + _settled(rules, season, born * (lags == 0), ages)
        rate = fishing.rates(rules, season, numbers)
        z = total_mortality(rules, season, rate)
        if rules.spawning_delay:
            spawners, new = spawn(numbers, jnp.exp(-z * rules.spawning_delay))
            numbers, born = numbers + _settled(rules, season, new * (lags == 0), ages), born + new
        outcome = Outcome(numbers, fished if rules.spawning_delay else None, z, rate, spawners, new)
        return (_survivors(season, numbers, z), born), outcome

    (numbers, born), outcome = _over_seasons(one_season, (state.numbers, jnp.zeros(())), (conditions.seasons, fishing))
    return State(_a_year_older(numbers), jnp.append(born, state.unsettled)[: state.unsettled.size]), outcome


def mortality_under(conditions: Conditions, effort: Effort) -> Array:
    """Z by season."""
    return jax.vmap(total_mortality, (None, 0, 0))(conditions.rules, conditions.seasons, effort.rate)


def steady_state(conditions: Conditions, effort: Effort) -> State:
    """The stock that one recruit a year and a constant `effort` settle on."""
    rules, z = conditions.rules, mortality_under(conditions, effort)
    areas, morphs, ages = z.shape[1:]

    def one_season(carried: tuple[Array, Array], given: tuple[Season, Array]) -> tuple[tuple[Array, Array], None]:
        (passage, arrived), (season, z) = carried, given
        arrived = _survivors(season, arrived + _settled(rules, season, jnp.ones(morphs), ages), z)
        return (jax.vmap(_survivors, (None, 1, None), 1)(season, passage, z), arrived), None

    # `passage` [to, from, morph, age] is a January fish's chance of ending the year in each area.
    stays = jnp.broadcast_to(jnp.eye(areas)[:, :, None, None], (areas, *z.shape[1:]))
    passage, arrived = _over_seasons(one_season, (stays, jnp.zeros(z.shape[1:])), (conditions.seasons, z))[0]

    def next_age(numbers: Array, at_age: tuple[Array, Array]) -> tuple[Array, Array]:
        return jnp.sum(at_age[0] * numbers, axis=1) + at_age[1], numbers

    younger = jax.tree.map(lambda array: jnp.moveaxis(array[..., :-1], -1, 0), (passage, arrived))
    joining, numbers = lax.scan(next_age, jnp.zeros((areas, morphs)), younger)
    # The plus group sums its geometric series.
    leaving = (stays - passage)[..., -1]
    oldest = joining / leaving[0] if areas == 1 else jax.vmap(jnp.linalg.solve, (2, 1), 1)(leaving, joining)
    return State(jnp.moveaxis(jnp.concatenate([numbers, oldest[None]]), 0, -1), jnp.ones(max(rules.lags)))


def per_recruit(conditions: Conditions, effort: Effort, unborn: Array | None = None) -> tuple[State, Outcome]:
    """A year at equilibrium, and the state that it starts from."""
    state = steady_state(conditions, effort)
    return state, step(state, conditions, effort, jnp.ones_like, unborn)[1]
