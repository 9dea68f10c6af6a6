"""A structured stock that can be run forward a year at a time. A fleet's rate or catch is for the whole year."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ica.population.fishing import HIGHEST_F
from ica.population.recruitment import StockRecruit, ar1_next
from ica.population.structured import year
from ica.population.structured.fishing import Effort, Landings
from ica.population.structured.year import Conditions, Outcome, State

Record = dict[str, Array]
_ROUNDS_FOR_AN_EXACT_CATCH = 40


def f_weights(conditions: Conditions, outcome: Outcome, f_ages: Array, by_biomass: Array) -> Array:
    """[area, morph, age]. Ages count equally or by their biomass, and within an age, fish count equally."""
    # Over all seasons, since some fish have not settled by January.
    numbers = jnp.sum(outcome.numbers, axis=0) + 1e-200
    weights = f_ages * numbers * jnp.where(by_biomass, conditions.weight + 1e-100, 1 / jnp.sum(numbers, axis=(0, 1)))
    return weights / jnp.sum(weights)


class SeasonalFishery(NamedTuple):
    conditions: Conditions
    effort_pattern: Array  # [season, fleet]: the rate in each season, at a yearly rate of 1
    weights: Array  # [area, morph, age], summing to 1

    @property
    def takes_pulses(self) -> bool:
        return self.conditions.rules.equation == "pope"

    @property
    def peak_selectivity(self) -> Array:
        return jnp.max(self.conditions.seasons.killed, axis=(0, 2, 3))

    def effort(self, rate: Array) -> Effort:
        return Effort(rate * self.effort_pattern)

    def mean_f(self, rate: Array) -> Array:
        z = year.mortality_under(self.conditions, self.effort(rate))
        return jnp.sum(self.weights * year.yearly_f(self.conditions.seasons, z))

    def demand(self, rate: Array) -> tuple[Array, Array]:
        seasons = self.conditions.seasons
        by_season = jax.vmap(self.conditions.rules.summed)(self.effort(rate).rate[..., None, None] * seasons.killed)
        lasting = 1.0 if self.takes_pulses else seasons.duration
        return jnp.sum(lasting * jnp.sum(self.weights * by_season, axis=(1, 2, 3))), jnp.max(by_season)

    def caught(self, rate: Array) -> Array:
        outcome = year.per_recruit(self.conditions, self.effort(rate))[1]
        return jnp.sum(outcome.landings(self.conditions, self.conditions.landed_weight), axis=0)


def record(conditions: Conditions, outcome: Outcome, weights: Array) -> Record:
    """Catch is what is landed."""
    return {
        "ssb": outcome.ssb,
        "biomass": outcome.biomass(conditions),
        "recruits": outcome.recruits,
        "F": jnp.sum(weights * outcome.fishing_mortality(conditions)),
        "catch": jnp.sum(outcome.landings(conditions, conditions.landed_weight), axis=0),
    }


class StructuredStock(NamedTuple):
    state: State
    conditions: Conditions
    curve: StockRecruit
    residual: Array  # of last year's recruits
    effort_pattern: Array
    catch_pattern: Array  # [season, fleet]: the shares of a year's catch
    f_ages: Array
    f_weights: Array
    recent_spr: Array  # spawners per recruit under recent fishing, as a share of those under none

    @property
    def fishery(self) -> SeasonalFishery:
        return SeasonalFishery(self.conditions, self.effort_pattern, self.f_weights)

    def year(self, order: Array, is_catch: bool, innovation: Array) -> tuple["StructuredStock", Record, Outcome]:
        """`order` is each fleet's catch in weight, or else its rate."""
        residual, conditions = ar1_next(self.residual, innovation, self.curve.sigma, self.curve.rho), self.conditions
        exact = replace(
            conditions.rules, iterations=_ROUNDS_FOR_AN_EXACT_CATCH, max_f=max(conditions.rules.max_f, HIGHEST_F)
        )
        landings = Landings(order * self.catch_pattern, conditions.landed_weight, None)
        state, outcome = year.step(
            self.state,
            conditions._replace(rules=exact),
            landings if is_catch else self.fishery.effort(order),
            lambda ssb: self.curve.recruits(ssb, residual),
        )
        return self._replace(state=state, residual=residual), record(conditions, outcome, self.f_weights), outcome

    def per_recruit(self, rate: Array) -> tuple[State, Record]:
        """The equilibrium for one recruit a year."""
        state, outcome = year.per_recruit(self.conditions, self.fishery.effort(rate))
        own_weights = f_weights(self.conditions, outcome, self.f_ages, jnp.ones((), bool))
        by_biomass = jnp.sum(own_weights * outcome.fishing_mortality(self.conditions))
        return state, record(self.conditions, outcome, self.f_weights) | {"F_by_biomass": by_biomass}
