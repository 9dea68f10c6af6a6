"""Free log selectivity at age, constant within blocks of years, and the penalties that smooth it.

A curve is one block of one fleet. Curves are stacked fleet by fleet, in order of time.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax


class Curves(NamedTuple):
    source: Array  # [curve, age]: 0, or 1 + the position of the coordinate that this age reads
    estimated: Array  # [curve, age]: 1 over the fleet's range of ages
    caught: Array  # [curve, age]: 1 where selectivity is above zero
    is_first: Array  # [curve]: 1 for a fleet's first block
    in_use: Array  # [curve]: 0 for a block that starts after the last year
    smoothing_count: Array  # [curve]: how many times its third differences are counted
    roughness: Array  # [curve, age]: eigenvalues of the third-difference penalty on centred curves, or -1
    of_year: Array  # [year, fleet]: the curve in force

    def log_curves(self, coordinates: Array) -> Array:
        """[curve, age], centred on the mean over the estimated ages, since a curve's level cancels."""
        raw = jnp.concatenate([jnp.zeros(1), coordinates])[self.source]
        level = jnp.sum(raw * self.estimated, axis=1) / jnp.sum(self.estimated, axis=1)
        return raw - level[:, None]

    def selectivity(self, log_curves: Array) -> Array:
        return jnp.exp(log_curves) * self.caught

    def penalty(self, log_curves: Array, smoothness_sd: Array, change_sd: Array, first_sd: Array) -> Array:
        """Third differences over age, steps between blocks, and a weak prior on each first block."""
        inside = self.estimated[:, 3:] * self.estimated[:, :-3]
        rough = jnp.sum(inside * jnp.diff(log_curves, 3, axis=1) ** 2, axis=1)
        # A first block is a step away from zero.
        previous = jnp.roll(log_curves, 1, axis=0) * (1 - self.is_first[:, None])
        moved = jnp.sum(self.estimated * (log_curves - previous) ** 2, axis=1)
        step_sd = jnp.where(self.is_first > 0, first_sd, change_sd)
        by_curve = self.smoothing_count * rough / smoothness_sd**2 + moved / step_sd**2
        return jnp.sum(self.in_use * by_curve) / 2

    def log_normaliser(self, smoothness_sd: Array, change_sd: Array, first_sd: Array) -> Array:
        """−½ ln det of the penalty's precision matrix, which makes it a density when an SD is estimated.

        Along each eigenvector of the third differences the blocks form a chain, so a Kalman pass gives it.
        """
        step_variance = jnp.where(self.is_first > 0, first_sd, change_sd) ** 2
        smoothing = (self.smoothing_count / smoothness_sd**2)[:, None] * jnp.maximum(self.roughness, 0)

        def next_block(carried: Array, block: tuple[Array, ...]) -> tuple[Array, Array]:
            is_first, step_variance, smoothing = block
            variance = carried * (1 - is_first) + step_variance
            shrinkage = 1 + variance * smoothing
            return variance / shrinkage, jnp.log(step_variance / shrinkage) / 2

        blocks = (self.is_first, step_variance, smoothing)
        _, terms = lax.scan(next_block, jnp.zeros(self.source.shape[1]), blocks)
        return jnp.sum(self.in_use[:, None] * (self.roughness >= 0) * terms)
