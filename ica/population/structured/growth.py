"""Length at age, its spread, and the key from ages to lengths. Parameters are [morph, 1]."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtr


@jax.tree_util.register_static
@dataclass(frozen=True)
class GrowthRules:
    form: Literal["von_bertalanffy", "richards", "cessation"]
    young_age: float
    old_age: float | None
    smallest: float  # the length of a fish that has just settled
    spread: str
    added_sd: float
    plus_group: Literal["curve", "line", "none"]
    plus_group_mortality: float


def joiner(z: Array, steepness: float) -> Array:
    """A smooth step from 0 to 1 at z = 0."""
    return jax.nn.sigmoid(steepness * z / (1 + jnp.abs(z)))


class Growth(NamedTuple):
    """One year's curve. Richards' is von Bertalanffy's on length to the power `shape`."""

    rules: GrowthRules
    l1: Array
    l2: Array
    k: Array
    shape: Array

    def _raised(self, length: Array) -> Array:
        return length**self.shape if self.rules.form == "richards" else length

    def _lowered(self, raised: Array) -> Array:
        return raised ** (1 / self.shape) if self.rules.form == "richards" else raised

    @property
    def asymptote(self) -> Array:
        if self.rules.old_age is None or self.rules.form == "cessation":
            return self.l2
        young, old = self._raised(self.l1), self._raised(self.l2)
        return self._lowered(young + (old - young) / -jnp.expm1(-self.k * (self.rules.old_age - self.rules.young_age)))

    def _slowing(self, age: Array) -> Array:
        """For growth that ceases: the years of growth at the top rate `k` that are lost by `age`."""
        stop = jnp.log(jnp.expm1(self.shape * (self.l2 - self.l1) / self.k)) / self.shape
        return jax.nn.softplus(self.shape * (age - stop)) / self.shape

    def at(self, age: Array) -> Array:
        """`age` counts from settling. Below the young age, growth is a line."""
        rules, past = self.rules, jnp.maximum(age - self.rules.young_age, 0)
        if rules.form == "cessation":
            curve = self.l1 + self.k * (past + self._slowing(0 * past) - self._slowing(past))
        else:
            curve = self.grown(self.l1, past, age)
        line = rules.smallest + (self.l1 - rules.smallest) * age / max(rules.young_age, 1e-9)
        return jnp.where(age < rules.young_age, line, curve)

    def grown(self, length: Array, years: Array, age: Array) -> Array:
        """From `length`, `years` later, when the fish have reached `age`."""
        if self.rules.form == "cessation":
            return length + self.k * years * (1 - self._slowing(age + 1) + self._slowing(age))
        top = self._raised(self.asymptote)
        return self._lowered(top + (self._raised(length) - top) * jnp.exp(-self.k * years))

    def january(self, age: Array) -> Array:
        """[morph, age], where the plus group's length is the mean over its older fish."""
        lengths, oldest, rules = self.at(age), age.shape[1] - 1, self.rules
        if rules.plus_group == "none":
            return lengths
        older = jnp.arange((1 if rules.plus_group == "line" else 2) * oldest + 1.0)
        if rules.plus_group == "line":
            sizes = lengths[:, -1:] + older / oldest * (self.asymptote - lengths[:, -1:])
        else:
            sizes = self.at(age[:, -1:] + older)
        return jnp.column_stack([lengths[:, :-1], sizes @ jax.nn.softmax(-rules.plus_group_mortality * older)])

    def through_year(self, january: Array, times: Array, ages: Array, *, can_shrink: bool = True) -> Array:
        """[time, morph, age]. `ages` is likewise, and its first time is 1 January."""
        grown = self.grown(january, times[:, None, None], ages)
        if not can_shrink:
            grown = january + (grown - january) * joiner(grown - january, 200)
        return jnp.where((ages[0] >= self.rules.young_age) & (ages[0] > 0), grown, self.at(ages))


def cohort_lengths(by_year: Growth, january: Array, times: Array, ages: Array, joining: Array) -> Array:
    """[year, time, morph, age], where growth varies and so each cohort carries its length on.

    The last of `times` is the year's end. `joining` [year, morph] is the share of the next plus group that is new.
    """

    def one_year(january: Array, year: tuple[Growth, Array]) -> tuple[Array, Array]:
        growth, new = year
        lengths = growth.through_year(january, times, ages, can_shrink=False)
        end = lengths[-1]
        oldest = january[:, -1] if growth.rules.plus_group == "none" else new * end[:, -2] + (1 - new) * end[:, -1]
        return jnp.column_stack([january[:, 0], end[:, :-2], oldest]), lengths[:-1]

    return lax.scan(one_year, january, (by_year, joining))[1]


def spread_at(growth: Growth, young: Array, old: Array, lengths: Array, ages: Array) -> Array:
    """The CV or SD of length, which runs in a line from `young` to `old`."""
    rules = growth.rules
    old_age = min(rules.old_age or jnp.inf, ages.shape[-1] - 1)
    if rules.spread.endswith("length"):
        share = (lengths - growth.l1) / (growth.l2 - growth.l1)
    else:
        share = (ages - rules.young_age) / (old_age - rules.young_age)
    return jnp.where(ages < rules.young_age, young, jnp.where(ages >= old_age, old, young + share * (old - young)))


def age_length_key(mean: Array, sd: Array, edges: Array) -> Array:
    """[..., bin], from the bins' lower `edges`. The first and last bins take the tails."""
    return jnp.diff(ndtr((edges[1:] - mean[..., None]) / sd[..., None]), axis=-1, prepend=0.0, append=1.0)


def lorenzen(length: Array, asymptote: Array, k: Array) -> Array:
    """In proportion to M at that length."""
    return jnp.log(length / (length + asymptote * jnp.expm1(k)))


def eggs(form: str, a: Array, b: Array, length: Array, weight: Array) -> Array:
    """The output of a mature female."""
    if form == "per_weight":
        return weight * (a + b * weight)
    size = length if form.startswith("length") else weight
    return a * size**b if form.endswith("power") else jnp.maximum(a + b * size, 0)


def overlap(edges: Array, bins: Array, keeps_smaller: bool) -> Array:
    """[..., narrow bin, bin]: the shares of the bins between `edges` that lie in the `bins`, whose last is open."""
    lower, upper = edges[..., :-1, None], edges[..., 1:, None]
    below = jnp.clip((bins - lower) / (upper - lower), 0, 1)
    return jnp.diff(below.at[..., 0].set(0) if keeps_smaller else below, axis=-1, append=1.0)
