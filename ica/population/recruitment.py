"""The stock-recruit curve, and the AR(1) residuals about it."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax


def beverton_holt(ssb: Array, b0: Array, r0: Array, steepness: Array) -> Array:
    """Mean recruits; `steepness` is the share of r0 produced at 0.2 * b0."""
    return 4 * steepness * r0 * ssb / (b0 * (1 - steepness) + ssb * (5 * steepness - 1))


def depensation_factor(ssb: Array, b0: Array, threshold: Array) -> Array:
    """Halves recruitment at `threshold` * b0, and tends to 1 above it."""
    return -jnp.expm1(jnp.log(0.5) * ssb / (threshold * b0))


class StockRecruit(NamedTuple):
    """The curve of one regime, and the spread about it."""

    b0: Array
    r0: Array
    steepness: Array
    sigma: Array
    rho: Array
    depensation: Array | None = None

    def mean(self, ssb: Array) -> Array:
        recruits = beverton_holt(ssb, self.b0, self.r0, self.steepness)
        if self.depensation is None:
            return recruits
        return recruits * depensation_factor(ssb, self.b0, self.depensation)

    def recruits(self, ssb: Array, residual: Array) -> Array:
        return self.mean(ssb) * jnp.exp(residual - self.sigma**2 / 2)

    def residual(self, ssb: Array, log_recruits: Array) -> Array:
        return log_recruits - jnp.log(self.mean(ssb)) + self.sigma**2 / 2


def ar1_innovations(residuals: Array, sigma: Array, rho: Array) -> Array:
    """The independent standard normals behind a stationary AR(1) series whose marginal SD is `sigma`."""
    later = (residuals[1:] - rho * residuals[:-1]) / jnp.sqrt(1 - rho**2)
    return jnp.concatenate([residuals[:1], later]) / sigma


def ar1_next(previous: Array, innovation: Array, sigma: Array, rho: Array) -> Array:
    return rho * previous + sigma * jnp.sqrt(1 - rho**2) * innovation


def ar1_series(innovations: Array, sigma: Array, rho: Array) -> Array:
    """The inverse of `ar1_innovations`."""

    def advance(previous: Array, innovation: Array) -> tuple[Array, Array]:
        residual = ar1_next(previous, innovation, sigma, rho)
        return residual, residual

    first = sigma * innovations[0]
    return jnp.concatenate([first[None], lax.scan(advance, first, innovations[1:])[1]])
