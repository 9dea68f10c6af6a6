"""The yearly step, shared by fitting, simulation, equilibrium and projection.

Arrays end in the axes named beside them. Methods also accept a leading axis of years.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

CEILING_KNEE = 0.8
CEILING_ROOM = 0.19


class Conditions(NamedTuple):
    """What a year brings, whatever is caught."""

    weight: Array  # [season, age], in the unit of biomass
    mortality: Array  # [age]
    selectivity: Array  # [fleet, age]
    in_season: Array  # [season, fleet]: 1 in the season when the fleet fishes, else 0


class Catch(NamedTuple):
    """Fishing given as each fleet's catch in weight."""

    weight: Array  # [fleet]

    def rate(self, vulnerable_biomass: Array) -> Array:
        # The floor keeps 0/0 out of a closed fishery on an empty stock.
        return self.weight / jnp.maximum(vulnerable_biomass, 1e-100)


class Rate(NamedTuple):
    """Fishing given as each fleet's harvest rate at a selectivity of 1."""

    value: Array  # [fleet]

    def rate(self, vulnerable_biomass: Array) -> Array:
        return self.value


class Outcome(NamedTuple):
    """What happened in a year."""

    numbers: Array  # [season, age], just before each pulse: 1 January and 1 July
    rate: Array  # [fleet], at a selectivity of 1, before the ceiling
    demand: Array  # [season, age], harvest rate summed over fleets, before the ceiling

    def harvest(self) -> Array:
        """[season, age]: the share of the fish that each pulse takes."""
        return ceiling(self.demand)

    def survival(self, conditions: Conditions) -> Array:
        """[age]: the share of January's fish that live to the end of the year."""
        escape = 1 - self.harvest()
        return escape[..., 0, :] * escape[..., 1, :] * jnp.exp(-conditions.mortality)

    def share_caught(self, conditions: Conditions) -> Array:
        """[age]: the share of January's fish that are caught during the year."""
        first, second = self.harvest()[..., 0, :], self.harvest()[..., 1, :]
        return first + (1 - first) * jnp.exp(-conditions.mortality / 2) * second

    def _allowed(self) -> Array:
        """[season, age]: the share of the demand that the ceiling lets through."""
        demand = jnp.maximum(self.demand, CEILING_KNEE)
        return ceiling(demand) / demand

    def harvest_by_fleet(self, conditions: Conditions) -> Array:
        """[fleet, age]: the share of the fish that each fleet takes in its pulse."""
        return self.rate[..., None] * conditions.selectivity * _by_fleet(self._allowed(), conditions)

    def exposed(self) -> Array:
        """[season, age]: the catch in numbers at a rate and a selectivity of 1."""
        return self.numbers * self._allowed()

    def catch_at_age(self, conditions: Conditions) -> Array:
        """[fleet, age], in numbers."""
        return self.harvest_by_fleet(conditions) * _by_fleet(self.numbers, conditions)

    def catch_weight(self, conditions: Conditions) -> Array:
        """[fleet]: the catch that was taken, which the ceiling can hold below the catch that was given."""
        return jnp.sum(self.catch_at_age(conditions) * _by_fleet(conditions.weight, conditions), axis=-1)


def _by_fleet(by_season: Array, conditions: Conditions) -> Array:
    in_first = conditions.in_season[..., 0, :, None] > 0
    return jnp.where(in_first, by_season[..., 0, None, :], by_season[..., 1, None, :])


def ceiling(demand: Array) -> Array:
    """The harvest rate itself up to 0.8, then bending smoothly toward 0.99."""
    bent = CEILING_KNEE + CEILING_ROOM * jnp.tanh((demand - CEILING_KNEE) / CEILING_ROOM)
    return jnp.where(demand > CEILING_KNEE, bent, demand)


def ceiling_penalty(demand: Array) -> Array:
    return 100 * jnp.sum(jnp.maximum(demand - CEILING_KNEE, 0) ** 3)


def grow_older(survivors: Array, plus_group: bool | Array) -> Array:
    """Move every age up by one. The youngest age is left empty for the recruits."""
    older = jnp.concatenate([jnp.zeros(1), survivors[:-1]])
    stays = plus_group & (jnp.arange(survivors.size) == survivors.size - 1)
    return older + jnp.where(stays, survivors, 0)


def with_recruits(numbers: Array, recruits: Array) -> Array:
    return jnp.where(jnp.arange(numbers.size) == 0, recruits, numbers)


def step(
    numbers: Array, conditions: Conditions, fishing: Catch | Rate, plus_group: bool
) -> tuple[Array, Outcome]:
    """From one 1 January to the next: a pulse of fishing and half a year of natural mortality, twice."""
    half_year = jnp.exp(-conditions.mortality / 2)
    before, rates, demands = [], [], []
    for season in range(2):
        vulnerable_biomass = jnp.sum(conditions.selectivity * (conditions.weight[season] * numbers), axis=-1)
        rate = conditions.in_season[season] * fishing.rate(vulnerable_biomass)
        demand = jnp.sum(rate[:, None] * conditions.selectivity, axis=0)
        before.append(numbers)
        rates.append(rate)
        demands.append(demand)
        numbers = numbers * (1 - ceiling(demand)) * half_year
    return grow_older(numbers, plus_group), Outcome(jnp.stack(before), rates[0] + rates[1], jnp.stack(demands))
