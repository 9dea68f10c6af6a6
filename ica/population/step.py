"""The yearly step, shared by fitting, simulation, equilibrium and projection.

Arrays end in the axes named beside them. Methods also accept leading axes, such as years.
"""

from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ica.population.fishing import HIGHEST_F, Fishing, NearCatch, Rate, excess_penalty, exposure, held_back

BY_BIOMASS, BY_NUMBERS = 1, 2


@jax.tree_util.register_static
@dataclass(frozen=True)
class Rules:
    """What holds in every year."""

    fishing: Literal["pulses", "baranov", "pope"]
    seasons: tuple[int, ...]  # [fleet]: its pulse, 0 or 1
    plus_group: bool
    first_age: int = 0
    spawns_late: bool = False  # whether any fishing comes before spawning
    recruits_spawn: bool = False  # whether fish of age 0 count among their own parents


class Conditions(NamedTuple):
    """What a year brings, whatever is caught. Weights are in the unit of biomass."""

    rules: Rules
    mortality: Array  # [age]
    half_year: Array  # [age]: exp(−mortality / 2), worked out once outside the loop over years
    selectivity: Array  # [fleet, age]
    weight: Array  # [age], on 1 January
    catch_weight: Array  # [fleet, age]
    fecundity: Array  # [age]: the spawning biomass that a January fish gives, if none are caught
    fished_before_spawning: Array  # [age]: the share of the year's F


class Outcome(NamedTuple):
    """What happened in a year."""

    numbers: Array  # [age], on 1 January
    rate: Array  # [fleet], at a selectivity of 1, before any ceiling
    escape: Array  # [season, age]: the share that each half-year's fishing leaves
    exposure: Array  # [season, age]: catch per January fish, at a rate and a selectivity of 1
    excess: Array  # the penalty for rates past what is plausible

    def fishing_mortality(self) -> Array:
        """[age]."""
        return -jnp.log(self.escape[..., 0, :] * self.escape[..., 1, :])

    def survival(self, conditions: Conditions) -> Array:
        """[age]: the share of January's fish that live to the end of the year."""
        return self.escape[..., 0, :] * self.escape[..., 1, :] * conditions.half_year**2

    def output(self, conditions: Conditions) -> Array:
        """[age]: the spawning biomass that a January fish gives."""
        if not conditions.rules.spawns_late:
            return conditions.fecundity
        return conditions.fecundity * jnp.exp(-conditions.fished_before_spawning * self.fishing_mortality())

    def ssb(self, conditions: Conditions) -> Array:
        return jnp.sum(self.numbers * self.output(conditions), axis=-1)

    def biomass(self, conditions: Conditions) -> Array:
        return jnp.sum(self.numbers * conditions.weight, axis=-1)

    def share_caught(self, conditions: Conditions) -> Array:
        """[fleet, age]: the share of January's fish that each fleet catches."""
        return self.rate[..., None] * conditions.selectivity * _by_fleet(self.exposure, conditions.rules)

    def catch_at_age(self, conditions: Conditions) -> Array:
        """[fleet, age], in numbers."""
        return self.share_caught(conditions) * self.numbers[..., None, :]

    def catch(self, conditions: Conditions) -> Array:
        """[fleet]: the weight that was taken, which can fall short of the catch that was asked for."""
        return jnp.sum(self.catch_at_age(conditions) * conditions.catch_weight, axis=-1)

    def rate_at_age(self, conditions: Conditions) -> Array:
        """[fleet, age]: the share of the fish that a fleet takes in its pulse, or else its F."""
        if conditions.rules.fishing != "pulses":
            return self.rate[..., None] * conditions.selectivity
        to_july = self.escape[..., 0, :] * conditions.half_year
        alive = jnp.stack([jnp.ones_like(to_july), to_july], axis=-2)
        return self.share_caught(conditions) / _by_fleet(alive, conditions.rules)

    def f_weights(self, conditions: Conditions, counted: Array, weighting: Array) -> Array:
        """[age]: of the `counted` ages in a mean F. `weighting` is 0 for equal ones, BY_BIOMASS or BY_NUMBERS."""
        per_fish = jnp.where(weighting == BY_BIOMASS, conditions.weight, 1.0)
        return counted * jnp.where(weighting > 0, self.numbers * per_fish + 1e-200, 1.0)

    def mean_f(self, conditions: Conditions, counted: Array, weighting: Array) -> Array:
        weights = self.f_weights(conditions, counted, weighting)
        return jnp.sum(weights * self.fishing_mortality(), axis=-1) / jnp.sum(weights, axis=-1)


def _by_fleet(by_season: Array, rules: Rules) -> Array:
    in_first = np.array(rules.seasons)[:, None] == 0
    return jnp.where(in_first, by_season[..., 0, None, :], by_season[..., 1, None, :])


def _pick(array: Array, rows: list[int]) -> Array:
    """By slices, since the gradient of an index would stop XLA from compiling the yearly loop whole."""
    runs = [[row for _, row in run] for _, run in groupby(enumerate(rows), lambda pair: pair[1] - pair[0])]
    return jnp.concatenate([array[run[0] : run[-1] + 1] for run in runs])


def _two_pulses(numbers: Array, conditions: Conditions, fishing: Fishing) -> Outcome:
    """On 1 January and 1 July, each followed by half a year of natural mortality."""
    assert not isinstance(fishing, NearCatch)
    seasons = np.array(conditions.rules.seasons)
    alive, excess = jnp.ones_like(numbers), jnp.zeros(())
    rates, escapes, exposures = [], [], []
    for season in range(2):
        allowed, demand = jnp.ones_like(numbers), jnp.zeros_like(numbers)
        if fleets := np.flatnonzero(seasons == season).tolist():
            selectivity, active = jax.tree.map(lambda rows, f=fleets: _pick(rows, f), (conditions.selectivity, fishing))
            rates.append(active.rate(selectivity, numbers * alive))
            demand = jnp.sum(rates[-1][:, None] * selectivity, axis=0)
            allowed, penalty = held_back(demand)
            excess += penalty
        exposures.append(alive * allowed)
        escapes.append(1 - demand * allowed)
        alive = alive * escapes[-1] * conditions.half_year
    rate = _pick(jnp.concatenate(rates), np.argsort(np.argsort(seasons, kind="stable")).tolist())
    return Outcome(numbers, rate, jnp.stack(escapes), jnp.stack(exposures), excess)


def _instantaneous(numbers: Array, conditions: Conditions, fishing: Fishing) -> Outcome:
    exposure_at = partial(exposure, conditions.rules.fishing, mortality=conditions.mortality)
    if isinstance(fishing, Rate):
        rate = fishing.value
    else:
        rate = fishing.rate_under(conditions.selectivity, lambda f: numbers * exposure_at(f))
    f = jnp.sum(rate[:, None] * conditions.selectivity, axis=0)
    escape, exposed = jnp.exp(-f / 2), exposure_at(f)
    return Outcome(numbers, rate, jnp.stack([escape] * 2), jnp.stack([exposed] * 2), excess_penalty(f, HIGHEST_F))


def grow_older(survivors: Array, plus_group: bool) -> Array:
    """Move every age up by one. The youngest age is left empty for the recruits."""
    older = jnp.concatenate([jnp.zeros(1), survivors[:-1]])
    return older + jnp.where(jnp.arange(survivors.size) == survivors.size - 1, survivors, 0) if plus_group else older


def with_recruits(numbers: Array, recruits: Array) -> Array:
    return jnp.where(jnp.arange(numbers.size) == 0, recruits, numbers)


def step(numbers: Array, conditions: Conditions, fishing: Fishing) -> tuple[Array, Outcome]:
    """From one 1 January to the next."""
    fish = _two_pulses if conditions.rules.fishing == "pulses" else _instantaneous
    outcome = fish(numbers, conditions, fishing)
    return grow_older(numbers * outcome.survival(conditions), conditions.rules.plus_group), outcome
