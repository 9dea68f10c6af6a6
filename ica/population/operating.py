"""Stocks that can be run forward a year at a time: those with ages, and one that is a single pool of biomass."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ica.population import rates
from ica.population.equilibrium import numbers_per_recruit, per_recruit
from ica.population.fishing import Catch, Rate, ceiling, demand_for
from ica.population.history import State, spawn_and_step
from ica.population.production import schaefer_step
from ica.population.recruitment import StockRecruit, ar1_next
from ica.population.step import Conditions, Outcome
from ica.population.structured.operating import StructuredStock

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
    survival_sd: Array | None = None  # [age]: of any process error in the logarithm of the numbers

    def year(self, order: Array, is_catch: bool, innovation: Array) -> tuple["AgedStock", Record, Outcome | None]:
        """`order` is each fleet's catch in weight, or else its rate. An `innovation` by age moves survival too."""
        state = self.state
        if self.survival_sd is not None and innovation.ndim:
            state, innovation = (
                state._replace(numbers=state.numbers * jnp.exp(self.survival_sd * innovation)),
                innovation[0],
            )
        residual = ar1_next(self.residual, innovation, self.curve.sigma, self.curve.rho)
        fishing = Catch(order, self.conditions.catch_weight) if is_catch else Rate(order)
        state, outcome = spawn_and_step(state, self.conditions, fishing, self.curve, residual)
        return self._replace(state=state, residual=residual), self.yardsticks.record(self.conditions, outcome), outcome

    @property
    def fishery(self) -> rates.AgedFishery:
        return rates.AgedFishery(self.conditions, self.conditions.catch_weight, self.yardsticks.f_weights)

    def per_recruit(self, rate: Array) -> tuple[State, Record]:
        """The equilibrium for one recruit a year."""
        conditions, outcome = self.conditions, per_recruit(self.conditions, rate)
        record = self.yardsticks.record(conditions, outcome)
        by_biomass = outcome.mean_f(conditions, self.yardsticks.f_ages, jnp.ones((), bool))
        return State(outcome.numbers, jnp.full_like(self.state.parents, record["ssb"])), record | {
            "F_by_biomass": by_biomass
        }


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


Aged = AgedStock | StructuredStock
Operating = Aged | Pool


def mean_f(stock: Operating, rate: Array) -> Array:
    return ceiling(rate[0]) if isinstance(stock, Pool) else stock.fishery.mean_f(rate)


def scaled_to(stock: Operating, f: Array, rate: Array) -> Array:
    """The multiple of `rate` that has a mean F of `f`."""
    return demand_for(f)[None] if isinstance(stock, Pool) else rates.scaled_to(f, stock.fishery, rate)


def rates_at(stock: Operating, f: Array, shares: Array) -> Array:
    """The rates that have a mean F of `f`, and give the fleets those shares of the catch at equilibrium."""
    return demand_for(f)[None] if isinstance(stock, Pool) else rates.rates_at(f, stock.fishery, shares)
