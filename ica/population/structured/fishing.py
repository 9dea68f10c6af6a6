"""One season's fishing. A rate is a yearly F at a selectivity of 1, or with Pope's equation a harvest rate."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.nn import sigmoid

from ica.population.fishing import ceiling, exposure

_TINY = 1e-100
_MOST_UNROLLED = 8


@jax.tree_util.register_static
@dataclass(frozen=True)
class Rules:
    """What holds in every year."""

    equation: Literal["baranov", "pope"]
    areas: int
    area_of: tuple[int, ...]  # [fleet]
    lags: tuple[int, ...]  # [morph]: the years from spawning to settling
    spawning_season: int
    spawning_delay: float  # the years of mortality in that season before spawning
    max_f: float
    iterations: int

    @property
    def spawns_late(self) -> bool:
        """Whether any fishing comes before spawning."""
        return self.spawning_season > 0 or self.spawning_delay > 0

    def met(self, by_area: Array) -> Array:
        """From [area, ...] to [fleet, ...], or to a shape that broadcasts to it."""
        return by_area if self.areas == 1 else jnp.stack([by_area[area] for area in self.area_of])

    def summed(self, by_fleet: Array) -> Array:
        """From [fleet, ...] to [area, ...]."""
        if self.areas == 1:
            return jnp.sum(by_fleet, axis=0, keepdims=True)
        inside = np.array(self.area_of) == np.arange(self.areas)[:, None]
        return jnp.sum(inside.reshape(*inside.shape, *[1] * (by_fleet.ndim - 1)) * by_fleet, axis=1)

    def totals(self, per_fish: Array, numbers: Array) -> Array:
        """[fleet]: the sum of `per_fish` [fleet, morph, age] over the `numbers` [area, morph, age] that each meets."""
        if self.areas > 1:
            return jnp.sum(per_fish * self.met(numbers), axis=(1, 2))
        # XLA vectorises a matrix product, and not a sum along the last axis.
        return per_fish.reshape(len(per_fish), -1) @ numbers.ravel()

    def demand(self, rate: Array, selectivity: Array) -> Array:
        """[area, morph, age]: the sum over an area's fleets of `rate` times `selectivity`."""
        if self.areas > 1:
            return self.summed(rate[:, None, None] * selectivity)
        return (rate @ selectivity.reshape(len(rate), -1)).reshape(1, *selectivity.shape[1:])


class Season(NamedTuple):
    """What a season brings, whatever is caught."""

    duration: Array  # in years
    is_spawning: Array
    mortality: Array  # [morph, age]
    killed: Array  # [fleet, morph, age]: selectivity, less the discards that survive
    settling: Array  # [area, morph]: the numbers that one recruit adds at the season's start
    movement: Array | None  # [to, from, morph, age], at the season's end


def total_mortality(rules: Rules, season: Season, rate: Array) -> Array:
    """[area, morph, age]: Z, as a yearly rate."""
    fishing = rules.demand(rate, season.killed)
    if rules.equation == "pope":
        fishing = -jnp.log1p(-ceiling(fishing)) / season.duration
    return season.mortality + fishing


def exposed_share(rules: Rules, duration: Array, mortality: Array, z: Array) -> Array:
    """The catch of a fish that is alive at the season's start, at a rate and a selectivity of 1."""
    if rules.equation == "pope":
        return jnp.exp(-mortality * duration / 2) * jnp.ones_like(z)
    return duration * exposure("baranov", z * duration, jnp.zeros(()))


class Effort(NamedTuple):
    rate: Array  # [fleet]

    def rates(self, rules: Rules, season: Season, numbers: Array) -> Array:
        return self.rate


class Landings(NamedTuple):
    """The catch to be landed. Where `given` is not negative, it is that fleet's rate instead."""

    amount: Array  # [fleet]
    per_fish: Array  # [fleet, morph, age]: what a fish that is met adds to the landings
    given: Array | None

    def rates(self, rules: Rules, season: Season, numbers: Array) -> Array:
        """Pope's harvest rate, refined by the catch equation. Past `max_f`, F levels off and catch falls short."""
        duration, mortality = season.duration, season.mortality
        solved = 1.0 if self.given is None else 1.0 * (self.given < 0)

        def per_unit(share: Array) -> Array:
            return rules.totals(self.per_fish, numbers * share) + _TINY

        def with_given(rate: Array) -> Array:
            return rate if self.given is None else jnp.where(self.given < 0, rate, self.given)

        def improve(_: Array, rate: Array) -> Array:
            fishing = rules.demand(rate, season.killed)
            caught = rate * per_unit(exposed_share(rules, duration, mortality, mortality + fishing))
            # Scaling all of an area's F first makes the rounds converge far sooner.
            wanted = rules.summed(solved * self.amount + (1 - solved) * caught)
            z = mortality + (wanted / (rules.summed(caught) + 1e-30))[:, None, None] * fishing
            rate = self.amount / per_unit(exposed_share(rules, duration, mortality, z))
            return with_given(_levelled(jnp.minimum(rate, 100 * rules.max_f), 0.95 * rules.max_f, rules.max_f))

        at_middle = per_unit(jnp.exp(-mortality * duration / 2))
        if rules.equation == "pope":
            return self.amount / at_middle
        first = -jnp.log1p(-_levelled(self.amount / (at_middle + 0.1 * self.amount), 0.95, 0.95)) / duration
        rounds = rules.iterations - 1
        return lax.fori_loop(0, rounds, improve, with_given(first), unroll=0 < rounds <= _MOST_UNROLLED)


def _levelled(value: Array, knee: float, most: float) -> Array:
    below = sigmoid(30 * (knee - value))
    return below * value + (1 - below) * most * (value > 0)


Fishing = Effort | Landings
