"""The stock-recruit curve, and the AR(1) residuals about it."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax


def beverton_holt(ssb: Array, b0: Array, r0: Array, steepness: Array) -> Array:
    """Mean recruits; `steepness` is the share of r0 produced at 0.2 * b0."""
    return 4 * steepness * r0 * ssb / (b0 * (1 - steepness) + ssb * (5 * steepness - 1))


def ricker(ssb: Array, b0: Array, r0: Array, steepness: Array) -> Array:
    return r0 * ssb / b0 * (5 * steepness) ** (1.25 * (1 - ssb / b0))


def hockey_stick(ssb: Array, b0: Array, r0: Array, steepness: Array, rounding: float = 0.0) -> Array:
    """A line through `steepness` * r0 at 0.2 * b0, up to r0. `rounding` smooths the corner, for gradients."""

    def bent(line: Array) -> Array:
        return line + jnp.hypot(1, rounding) - jnp.hypot(line - 1, rounding)

    return r0 * bent(5 * steepness * ssb / b0) / bent(5 * steepness)


def depensation_factor(ssb: Array, b0: Array, threshold: Array) -> Array:
    """Halves recruitment at `threshold` * b0, and tends to 1 above it."""
    return -jnp.expm1(jnp.log(0.5) * ssb / (threshold * b0))


@jax.tree_util.register_static
@dataclass(frozen=True)
class Shape:
    name: Literal["beverton_holt", "ricker", "hockey_stick", "mean"] = "beverton_holt"
    rounding: float = 0.0  # of the hockey stick's corner, as a share of the biomass there


class StockRecruit(NamedTuple):
    """The curve of one regime, and the spread about it."""

    shape: Shape
    b0: Array
    r0: Array
    steepness: Array
    sigma: Array
    rho: Array
    depensation: Array | None = None

    def mean(self, ssb: Array) -> Array:
        if self.shape.name == "mean":
            recruits = self.r0 * jnp.ones_like(ssb)
        elif self.shape.name == "hockey_stick":
            recruits = hockey_stick(ssb, self.b0, self.r0, self.steepness, self.shape.rounding)
        else:
            curve = ricker if self.shape.name == "ricker" else beverton_holt
            recruits = curve(ssb, self.b0, self.r0, self.steepness)
        if self.depensation is None:
            return recruits
        return recruits * depensation_factor(ssb, self.b0, self.depensation)

    def equilibrium_ssb(self, per_recruit: Array) -> Array:
        """The stable biomass that replaces itself with `per_recruit` spawning biomass, or 0 if none does."""
        h, share = self.steepness, per_recruit * self.r0 / self.b0
        if self.shape.name == "beverton_holt":
            depletion = (4 * h * share - (1 - h)) / (5 * h - 1)
        elif self.shape.name == "ricker":
            depletion = 1 + jnp.log(share) / (1.25 * jnp.log(5 * h))
        else:
            depletion = share if self.shape.name == "mean" else jnp.where(5 * h * share > 1, share, 0)
        ssb = self.b0 * jnp.maximum(depletion, 0)
        if self.depensation is None and not self.shape.rounding:
            return ssb
        # No closed form: let generations pass, damped so that a Ricker curve cannot cycle.
        # The trace of biomass keeps the root's gradient finite where the stock collapses.
        trace = 1e-60 * self.b0
        ssb = lax.fori_loop(0, 200, lambda _, s: jnp.sqrt(s * per_recruit * self.mean(s) + trace**2), ssb + trace)
        return jnp.where(ssb > 1e-12 * self.b0, ssb, 0)

    def recruits(self, ssb: Array, residual: Array) -> Array:
        return self.mean(ssb) * jnp.exp(residual - self.sigma**2 / 2)

    def residual(self, ssb: Array, log_recruits: Array, bias: Array) -> Array:
        """`bias` is the share of −σ²/2 that applies."""
        return log_recruits - jnp.log(self.mean(ssb)) + bias * self.sigma**2 / 2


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
