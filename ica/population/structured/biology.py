"""From parameters to keys, weights, spawning output and M, once for each distinct state."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ica.population.structured.growth import (
    Growth,
    GrowthRules,
    age_length_key,
    cohort_lengths,
    eggs,
    lorenzen,
    spread_at,
)


class Sizes(NamedTuple):
    growth: Growth  # by state
    mean: Array  # [state, time, morph, age]
    sd: Array
    keys: Array  # [state, time, morph, age, length]


class Growing(NamedTuple):
    """State 0 is the first year's. Once growth has changed, every year is a state of its own."""

    rules: GrowthRules
    times: Array  # with the year's end
    ages: Array  # [time, morph, age], since settling
    edges: Array
    platoon_step: Array  # [morph, 1], in SDs of length
    platoon_spread: Array

    def sizes(self, curves: Array, spreads: Array, joining: Array) -> Sizes:
        """`curves` is [state, morph, (L1, L2, K, shape)], and `spreads` [morph, (young, old)]."""
        growth = Growth(self.rules, *jnp.moveaxis(curves, 2, 0)[..., None])
        first, later = (jax.tree.map(lambda by_state, at=at: by_state[at], growth) for at in (0, slice(1, None)))
        january = first.january(self.ages[0])
        mean = first.through_year(january, self.times, self.ages)[None, :-1]
        spread = spread_at(first, spreads[:, :1], spreads[:, 1:], mean[0], self.ages[:-1])
        if len(curves) > 1:
            mean = jnp.concatenate([mean, cohort_lengths(later, january, self.times, self.ages, joining)])
        sd = self.rules.added_sd + spread * (mean if self.rules.spread.startswith("cv") else jnp.ones_like(mean))
        keys = age_length_key(mean + self.platoon_step * sd, self.platoon_spread * sd, self.edges[:-1])
        return Sizes(growth, mean, sd, keys)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Fertility:
    """Of one morph. Its parameters are (half, slope, a, b)."""

    at_age: Array
    at_length: Array
    logistic_in: str | None = field(metadata={"static": True})
    eggs: str | None = field(metadata={"static": True})  # None where `at_age` is the whole output

    def output(self, p: Array, key: Array, lengths: Array, weights: Array) -> Array:
        """[age], from the key [age, length] and a fish's weight at each length."""
        by = {"age": self.at_age, "length": self.at_length}
        if self.logistic_in is not None:
            by[self.logistic_in] *= jax.nn.sigmoid(
                p[1] * ((lengths if self.logistic_in == "length" else np.arange(len(key))) - p[0])
            )
        return (
            by["age"]
            if self.eggs is None
            else by["age"] * (key @ (by["length"] * eggs(self.eggs, p[2], p[3], lengths, weights)))
        )


def lorenzen_shape(sizes: Sizes, middles: Array, reference_age: Array) -> Array:
    """[state, season, morph, age]: M over that of the reference age in the first year's first season."""
    lengths = sizes.mean[:, middles]
    asymptote, k = (value[:, None] for value in (sizes.growth.asymptote, sizes.growth.k))
    return lorenzen(lengths, asymptote, k) / lorenzen(lengths[:1, :1, :, reference_age, None], asymptote, k)
