"""The yearly step, run over a series of years."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ica.population.step import Catch, Conditions, Outcome, Rate, step, with_recruits


class History(NamedTuple):
    """All that observations are predicted from. `conditions` and `outcome` have a leading axis of years."""

    conditions: Conditions
    outcome: Outcome
    fecundity: Array  # [year, age]: spawning biomass per fish
    curves: Array  # [curve, age]: the distinct selectivities
    curve_of: Array  # [year, fleet]

    @property
    def numbers(self) -> Array:
        """[year, age], on 1 January."""
        return self.outcome.numbers[:, 0]

    @property
    def ssb(self) -> Array:
        return jnp.sum(self.numbers * self.fecundity, axis=-1)

    @property
    def biomass(self) -> Array:
        return jnp.sum(self.numbers * self.conditions.weight[:, 0], axis=-1)

    def selectivity(self, year: Array, fleet: Array) -> Array:
        """[row, age]. Read from the few curves, its gradient is far cheaper than from `conditions`."""
        return self.curves[self.curve_of[year, fleet]]

    def vulnerable(self, year: Array, season: Array, fleet: Array) -> Array:
        """[row, age]: catch in numbers per unit of rate, which has a shape even where the catch is zero."""
        return self.selectivity(year, fleet) * self.outcome.exposed()[year, season]

    @property
    def share_caught(self) -> Array:
        return self.outcome.share_caught(self.conditions)

    @property
    def survival(self) -> Array:
        return self.outcome.survival(self.conditions)


def run_years(
    initial: Array,
    conditions: Conditions,
    fishing: Catch | Rate,
    fecundity: Array,
    recruit: Callable[[Array, Any], Array],
    drivers: Any,
    plus_group: bool,
) -> Outcome:
    """Each year's recruits are `recruit(ssb, driver)`, with that year's slice of `drivers`."""

    def one_year(numbers: Array, year: Any) -> tuple[Array, Outcome]:
        conditions, fishing, fecundity, driver = year
        numbers = with_recruits(numbers, recruit(jnp.sum(numbers * fecundity), driver))
        return step(numbers, conditions, fishing, plus_group)

    return lax.scan(one_year, initial, (conditions, fishing, fecundity, drivers))[1]
