"""The stock-recruit curve, and the AR(1) residuals about it."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ica.config.functions import Code

_SCAN_RATIO = 1.2


def beverton_holt(ssb: Array, b0: Array, r0: Array, steepness: Array) -> Array:
    """Mean recruits; `steepness` is the share of r0 produced at 0.2 * b0."""
    return 4 * steepness * r0 * ssb / (b0 * (1 - steepness) + ssb * (5 * steepness - 1))


def ricker(ssb: Array, b0: Array, r0: Array, steepness: Array, power: Array | None = None) -> Array:
    """With a `power`, spawning past b0 adds nothing."""
    if power is None:
        return r0 * ssb / b0 * (5 * steepness) ** (1.25 * (1 - ssb / b0))
    depletion = jnp.minimum(ssb / b0, 1 - 1e-7)
    return r0 * depletion * (5 * steepness) ** ((1.25 * (1 - depletion)) ** power)


def offspring_survival(ssb: Array, b0: Array, r0: Array, steepness: Array, power: Array) -> Array:
    """For stocks with few young, whose spawning counts them. A `steepness` of 1 lets all survive in a sparse stock."""
    return (r0 / b0) ** (1 - steepness * (1 - (ssb / b0) ** power))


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
    name: Literal["beverton_holt", "ricker", "hockey_stick", "mean", "capped", "survival", "own"] = "beverton_holt"
    rounding: float = 0.0  # of the hockey stick's corner, as a share of the biomass there
    added: float = 0.0  # to the spawners
    bias_twice: bool = False  # whether −σ²/2 applies to the survival of offspring, and again to the recruits
    code: Code | None = None  # of a user's own curve
    arguments: tuple[str, ...] = ()


class StockRecruit(NamedTuple):
    """The curve of one regime, and the spread about it."""

    shape: Shape
    b0: Array
    r0: Array
    steepness: Array
    sigma: Array
    rho: Array
    depensation: Array | None = None
    power: Array | None = None
    regime: Array | None = None  # the logarithm of a factor on all recruits
    own: dict[str, Array] | None = None  # the arguments of a user's own curve

    def mean(self, ssb: Array) -> Array:
        name, ssb, level = self.shape.name, ssb + self.shape.added, (self.b0, self.r0, self.steepness)
        curves = {
            "mean": lambda: self.r0 * jnp.ones_like(ssb),
            "beverton_holt": lambda: beverton_holt(ssb, *level),
            "capped": lambda: beverton_holt(jnp.minimum(ssb, self.b0), *level),
            "hockey_stick": lambda: hockey_stick(ssb, *level, self.shape.rounding),
            "ricker": lambda: ricker(ssb, *level, self.power),
            "survival": lambda: ssb * offspring_survival(ssb, *level, self._power),
            "own": lambda: self._own_mean(ssb),
        }
        recruits = curves[name]() if self.regime is None else curves[name]() * jnp.exp(self.regime)
        if self.depensation is None:
            return recruits
        return recruits * depensation_factor(ssb, self.b0, self.depensation)

    def _own_mean(self, ssb: Array) -> Array:
        code, own = self.shape.code, self.own or {}
        assert code is not None

        def at_one_point(ssb: Array, b0: Array, r0: Array, *values: Array) -> Array:
            return code.need()(ssb, b0, r0, **dict(zip(own, values, strict=True)))

        with code.running():
            return jnp.vectorize(at_one_point)(ssb, self.b0, self.r0, *own.values())

    def _largest_equilibrium(self, per_recruit: Array) -> Array:
        """For any curve: a scan for the last biomass that more than replaces itself, and then halving."""

        def surplus(depletion: Array) -> Array:
            return per_recruit * self.mean(depletion * self.b0) / self.b0 - depletion

        def scan(step: Array, found: Array) -> Array:
            depletion = 1e-6 * _SCAN_RATIO**step + jnp.zeros_like(found)
            return jnp.where(surplus(depletion) > 0, depletion, found)

        def halve(step: Array, low: Array) -> Array:
            middle = low * _SCAN_RATIO ** (0.5 ** (step + 1))
            return jnp.where(surplus(middle) > 0, middle, low)

        found = lax.stop_gradient(lax.fori_loop(0, 100, scan, jnp.zeros_like(per_recruit * self.b0)))
        root = lax.stop_gradient(lax.fori_loop(0, 30, halve, jnp.maximum(found, 1e-6)))
        # One Newton step gives the root its gradient.
        gap, slope = jax.jvp(surplus, (root,), (jnp.ones_like(root),))
        return (found > 0) * self.b0 * (root - gap / jnp.minimum(slope, -1e-3))

    @property
    def _power(self) -> Array:
        return jnp.ones(()) if self.power is None else self.power

    def equilibrium_ssb(self, per_recruit: Array) -> Array:
        """The stable biomass that replaces itself with `per_recruit` spawning biomass, or 0 if none does."""
        if self.shape.name == "own":
            return self._largest_equilibrium(per_recruit)
        h, share = (
            self.steepness,
            per_recruit * self.r0 / self.b0 * (1 if self.regime is None else jnp.exp(self.regime)),
        )

        def root(base: Array) -> Array:
            return base if self.power is None else (base > 0) * jnp.maximum(base, 1e-100) ** (1 / self.power)

        def by_beverton_holt() -> Array:
            return (4 * h * share - (1 - h)) / (5 * h - 1)

        depletions = {
            "mean": lambda: share,
            "beverton_holt": by_beverton_holt,
            "capped": lambda: jnp.minimum(by_beverton_holt(), share),
            "hockey_stick": lambda: jnp.where(5 * h * share > 1, share, 0),
            "ricker": lambda: jnp.maximum(
                1 - 0.8 * root(-jnp.log(share) / jnp.log(5 * h)), share * (share > 1) * (self.power is not None)
            ),
            "survival": lambda: root(1 - jnp.log(share) / (h * jnp.log(self.r0 / self.b0))),
        }
        ssb = self.b0 * jnp.maximum(depletions[self.shape.name](), 0)
        if self.shape.added and self.shape.name != "mean":
            return self._nudged(ssb, per_recruit)
        if self.depensation is None and not self.shape.rounding:
            return ssb
        # No closed form: let generations pass, damped so that a Ricker curve cannot cycle.
        # The trace of biomass keeps the root's gradient finite where the stock collapses.
        trace = 1e-60 * self.b0
        ssb = lax.fori_loop(0, 200, lambda _, s: jnp.sqrt(s * per_recruit * self.mean(s) + trace**2), ssb + trace)
        return jnp.where(ssb > 1e-12 * self.b0, ssb, 0)

    def _nudged(self, ssb: Array, per_recruit: Array) -> Array:
        """Newton's method, from the equilibrium that there would be with nothing added to the spawners."""
        for _ in range(2):
            made, slope = jax.jvp(lambda s: per_recruit * self.mean(s), (ssb,), (jnp.ones_like(ssb),))
            ssb = (ssb > 0) * (ssb + (made - ssb) / jnp.maximum(1 - slope, 0.01))
        return ssb

    def recruits(self, ssb: Array, residual: Array, bias: Array | float = 1.0) -> Array:
        """`bias` is the share of −σ²/2 that applies."""
        correction = bias * self.sigma**2 / 2
        recruits = self.mean(ssb) * jnp.exp(residual - correction)
        if self.shape.name != "survival":
            return recruits
        # No more than all the offspring can survive.
        offspring = ssb + self.shape.added
        fewer = jax.nn.sigmoid(100 * (1 - recruits / offspring))
        return (fewer * recruits + (1 - fewer) * offspring) * jnp.exp(-self.shape.bias_twice * correction)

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
