"""Stocks that can be run forward a year at a time: one with ages, and one that is a single pool of biomass."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ica.population import rates
from ica.population.equilibrium import numbers_per_recruit
from ica.population.fishing import Catch, Rate, ceiling, demand_for
from ica.population.history import State, spawn_and_step
from ica.population.production import schaefer_step
from ica.population.recruitment import StockRecruit, ar1_next
from ica.population.step import Conditions, Outcome

Record = dict[str, Array]


class Yardsticks(NamedTuple):
    """By age, with any leading axis of years."""

    immature_weight: Array
    potential: Array  # a fish's spawning in this and all later years, if none are caught
    f_ages: Array
    f_weights: Array  # of each age in the mean F. They are fixed, so that the same fishing always has the same F

    def sizes(self, numbers: Array) -> Record:
        return {
            "immature": jnp.sum(numbers * self.immature_weight, -1),
            "potential": jnp.sum(numbers * self.potential, -1),
        }

    def record(self, conditions: Conditions, outcome: Outcome) -> Record:
        return self.sizes(outcome.numbers) | {
            "ssb": outcome.ssb(conditions),
            "biomass": outcome.biomass(conditions),
            "recruits": outcome.numbers[..., 0],
            "F": outcome.fishing_mortality() @ self.f_weights,
            "catch": outcome.catch(conditions),
        }


def spawning_potential(conditions: Conditions) -> Array:
    """[age], with the plus group's whole tail."""
    survival = conditions.half_year**2
    output = numbers_per_recruit(survival, conditions.rules.plus_group) * conditions.fecundity
    return jnp.cumsum(output[::-1])[::-1] / numbers_per_recruit(survival, plus_group=False)


class AgedStock(NamedTuple):
    state: State
    conditions: Conditions
    curve: StockRecruit
    residual: Array  # of last year's recruits
    yardsticks: Yardsticks
    maturity: Array  # [age]
    recent_spr: Array  # spawners per recruit under recent fishing, as a share of those under none

    def year(self, order: Array, is_catch: bool, innovation: Array) -> tuple["AgedStock", Record, Outcome | None]:
        """`order` is each fleet's catch in weight, or else its rate."""
        residual = ar1_next(self.residual, innovation, self.curve.sigma, self.curve.rho)
        fishing = Catch(order, self.conditions.catch_weight) if is_catch else Rate(order)
        state, outcome = spawn_and_step(self.state, self.conditions, fishing, self.curve, residual)
        return self._replace(state=state, residual=residual), self.yardsticks.record(self.conditions, outcome), outcome

    def mean_f(self, rate: Array) -> Array:
        return rates.mean_f(self.conditions, rate, self.yardsticks.f_weights)

    def scaled_to(self, f: Array, rate: Array) -> Array:
        return rates.scaled_to(f, self.conditions, rate, self.yardsticks.f_weights)

    def rates_at(self, f: Array, shares: Array) -> Array:
        catch = Catch(shares, self.conditions.catch_weight)
        return rates.rates_at(f, self.conditions, catch, self.yardsticks.f_weights)


class Pool(NamedTuple):
    """A production model's stock. All of it counts as spawning biomass, and F is catch over biomass."""

    biomass: Array
    r: Array
    k: Array

    def year(self, order: Array, is_catch: bool, innovation: Array) -> tuple["Pool", Record, Outcome | None]:
        following, catch, _ = schaefer_step(
            self.biomass, self.r, self.k, order[0] / self.biomass if is_catch else order[0]
        )
        record = {"ssb": self.biomass, "biomass": self.biomass, "F": catch / self.biomass, "catch": catch[None]}
        return self._replace(biomass=following), record, None

    def mean_f(self, rate: Array) -> Array:
        return ceiling(rate[0])

    def scaled_to(self, f: Array, rate: Array) -> Array:
        return demand_for(f) * jnp.ones_like(rate)

    def rates_at(self, f: Array, shares: Array) -> Array:
        return self.scaled_to(f, shares)


Operating = AgedStock | Pool
