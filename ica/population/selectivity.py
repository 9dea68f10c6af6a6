"""The forms of selectivity at age. Each gives its curves, and the penalty that is their prior.

A curve is one block of years of one gear. A form stacks its curves gear by gear, in order of time.
Arrays of indices give each curve's place in the vector of a parameter.
"""

from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax

Values = dict[str, Array]


class Form(Protocol):
    def curves(self, coordinates: Array, values: Values) -> Array:
        """[curve, age]."""
        ...

    def penalty(self, coordinates: Array, values: Values) -> Array: ...


class FreeBlocks(NamedTuple):
    """Curves with a free log selectivity at each age."""

    source: Array  # [curve, age]: 0, or 1 + the position of the coordinate that this age reads
    estimated: Array  # [curve, age]: 1 over the gear's range of ages
    caught: Array  # [curve, age]: 1 where selectivity is above zero
    is_first: Array  # [curve]: 1 for a gear's first block
    in_use: Array  # [curve]: 0 for a block that starts after the last year

    def raw(self, coordinates: Array) -> Array:
        return jnp.concatenate([jnp.zeros(1), coordinates])[self.source]

    def centred(self, coordinates: Array) -> Array:
        """On the mean over the estimated ages, since a curve's level cancels."""
        raw = self.raw(coordinates)
        return raw - (jnp.sum(raw * self.estimated, axis=1) / jnp.sum(self.estimated, axis=1))[:, None]

    def previous(self, by_curve: Array) -> Array:
        """The block before, and zero before a gear's first."""
        return jnp.roll(by_curve, 1, axis=0) * (1 - self.is_first[:, None])


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Smooth:
    """Third differences over age, steps between blocks, and a weak prior on each first block."""

    blocks: FreeBlocks
    smoothing_count: Array  # [curve]: how many times its third differences are counted
    roughness: Array  # [curve, age]: eigenvalues of the third-difference penalty on centred curves, or -1
    smoothness_index: Array
    change_index: Array
    estimates_sd: bool = field(metadata={"static": True})

    def curves(self, coordinates: Array, values: Values) -> Array:
        return jnp.exp(self.blocks.centred(coordinates)) * self.blocks.caught

    def penalty(self, coordinates: Array, values: Values) -> Array:
        blocks, first_sd = self.blocks, values["first_block_sd"]
        smoothness_sd = values["smoothness_sd"][self.smoothness_index]
        change_sd = values["change_sd"][self.change_index]
        log_curves, inside = blocks.centred(coordinates), blocks.estimated[:, 3:] * blocks.estimated[:, :-3]
        rough = jnp.sum(inside * jnp.diff(log_curves, 3, axis=1) ** 2, axis=1)
        moved = jnp.sum(blocks.estimated * (log_curves - blocks.previous(log_curves)) ** 2, axis=1)
        step_sd = jnp.where(blocks.is_first > 0, first_sd, change_sd)
        penalty = jnp.sum(blocks.in_use * (self.smoothing_count * rough / smoothness_sd**2 + moved / step_sd**2)) / 2
        return penalty + self._log_normaliser(smoothness_sd, change_sd, first_sd) if self.estimates_sd else penalty

    def _log_normaliser(self, smoothness_sd: Array, change_sd: Array, first_sd: Array) -> Array:
        """−½ ln det of the penalty's precision matrix, which makes it a density when an SD is estimated.

        Along each eigenvector of the third differences the blocks form a chain, so a Kalman pass gives it.
        """
        step_variance = jnp.where(self.blocks.is_first > 0, first_sd, change_sd) ** 2
        smoothing = (self.smoothing_count / smoothness_sd**2)[:, None] * jnp.maximum(self.roughness, 0)

        def next_block(carried: Array, block: tuple[Array, ...]) -> tuple[Array, Array]:
            is_first, step_variance, smoothing = block
            variance = carried * (1 - is_first) + step_variance
            shrinkage = 1 + variance * smoothing
            return variance / shrinkage, jnp.log(step_variance / shrinkage) / 2

        blocks = (self.blocks.is_first, step_variance, smoothing)
        _, terms = lax.scan(next_block, jnp.zeros(self.blocks.source.shape[1]), blocks)
        return jnp.sum(self.blocks.in_use[:, None] * (self.roughness >= 0) * terms)


class Separable(NamedTuple):
    """Log selectivity is a stationary AR(1) over ages and over blocks, with innovations of SD `ar1_sd`."""

    blocks: FreeBlocks
    gear_index: Array
    is_estimated: Array  # [curve]: 1 if any of its gear's three parameters has a prior

    def curves(self, coordinates: Array, values: Values) -> Array:
        return jnp.exp(self.blocks.centred(coordinates)) * self.blocks.caught

    def penalty(self, coordinates: Array, values: Values) -> Array:
        blocks = self.blocks
        sd, rho_year, rho_age = (values[name][self.gear_index, None] for name in ("ar1_sd", "rho_year", "rho_age"))

        def below(by_age: Array) -> Array:
            return jnp.pad(by_age[:, :-1], ((0, 0), (1, 0)))

        raw = blocks.raw(coordinates) * blocks.estimated
        over_time = raw - rho_year * blocks.previous(raw)
        innovation = over_time - rho_age * below(over_time)
        # The first block and the youngest age have no neighbour, so they have the marginal variance.
        precision = (
            (1 - blocks.is_first[:, None] * rho_year**2) * (1 - (1 - below(blocks.estimated)) * rho_age**2) / sd**2
        )
        by_cell = precision * innovation**2 - self.is_estimated[:, None] * jnp.log(precision)
        return jnp.sum(blocks.in_use[:, None] * blocks.estimated * by_cell) / 2


class Logistic(NamedTuple):
    """A rise, and for a double logistic also a fall. A width runs from 50% to 95%."""

    age: Array  # [curve, age]: flat above the gear's oldest
    caught: Array
    fall_index: Array | None  # [curve], or -1 for no fall

    def curves(self, coordinates: Array, values: Values) -> Array:
        def rise(half: Array, width: Array) -> Array:
            return jax.nn.sigmoid(jnp.log(19) * (self.age - half[:, None]) / width[:, None])

        curves = self.caught * rise(values["a50"], values["width"])
        if self.fall_index is None:
            return curves
        fall = rise(values["fall_a50"][self.fall_index], -values["fall_width"][self.fall_index])
        return curves * jnp.where(self.fall_index[:, None] >= 0, fall, 1)

    def penalty(self, coordinates: Array, values: Values) -> Array:
        return jnp.zeros(())


class Named(NamedTuple):
    """Curves that blocks and gears share: first those with a value for each age, and then the logistic ones."""

    age: Array  # [curve, age]: the index of the age that each reads
    source: Array  # [curve]: which of the shared ones it is
    caught: Array
    ages: Array
    fall_index: Array | None  # [logistic curve], or -1 for no fall

    def curves(self, coordinates: Array, values: Values) -> Array:
        def log_rise(half: Array, width: Array) -> Array:
            return jax.nn.log_sigmoid(jnp.log(19) * (self.ages - half[:, None]) / width[:, None])

        shared = [values["curve_at_age"].reshape(-1, self.ages.size)] if "curve_at_age" in values else []
        if "curve_a50" in values:
            logs = log_rise(values["curve_a50"], values["curve_width"])
            if self.fall_index is not None:
                fall = log_rise(values["curve_fall_a50"], -values["curve_fall_width"])[self.fall_index]
                logs += (self.fall_index[:, None] >= 0) * fall
            shared.append(jnp.exp(logs - jnp.max(logs, axis=1, keepdims=True)))
        return self.caught * jnp.concatenate(shared)[self.source[:, None], self.age]

    def penalty(self, coordinates: Array, values: Values) -> Array:
        return jnp.zeros(())


class Given(NamedTuple):
    at_age: Array

    def curves(self, coordinates: Array, values: Values) -> Array:
        return self.at_age

    def penalty(self, coordinates: Array, values: Values) -> Array:
        return jnp.zeros(())
