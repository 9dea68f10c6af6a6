"""The ways to say how hard each fleet fishes, and the limits on what can be taken.

A rate is a harvest rate in a pulse, or else an instantaneous F, at a selectivity of 1.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

CEILING_KNEE = 0.8
CEILING_ROOM = 0.19
HIGHEST_F = 4.0
_NEWTON_STEPS = 12
_CALM_F = 0.8
# The floor keeps 0/0 out of a closed fishery on an empty stock.
_TINY = 1e-100


class Catch(NamedTuple):
    """Each fleet's catch, to be taken exactly if the stock allows."""

    amount: Array  # [fleet]
    per_fish: Array  # [fleet, age]: weight, or ones for a catch in numbers

    def rate(self, selectivity: Array, exposed: Array) -> Array:
        return self.amount / jnp.maximum(jnp.sum(selectivity * (self.per_fish * exposed), axis=-1), _TINY)

    def rate_under(self, selectivity: Array, exposed_at: Callable[[Array], Array]) -> Array:
        """`exposed_at` gives the fish exposed under an F at age."""
        return _solved(self, selectivity, exposed_at)


class Rate(NamedTuple):
    value: Array  # [fleet]

    def rate(self, selectivity: Array, exposed: Array) -> Array:
        return self.value


class NearCatch(NamedTuple):
    """A free F, measured from the F that would about take the catch.

    Against a precise catch, ln F lies on a curved ridge with stock size; its offset does not. The guess
    depends only on earlier years' F, so the Jacobian is 1.
    """

    catch: Catch
    log_offset: Array  # [fleet]
    given: Array | None = None  # [fleet]: where this is not negative, it is the rate instead

    def rate_under(self, selectivity: Array, exposed_at: Callable[[Array], Array]) -> Array:
        """A few rounds of the catch equation. The guess levels off, to stay calm where the stock is too small."""
        typical = jnp.sum(selectivity**2, axis=-1) / jnp.sum(selectivity, axis=-1)
        rate = jnp.zeros_like(self.log_offset)
        for _ in range(3):
            rate = self.catch.rate(selectivity, exposed_at(jnp.sum(rate[:, None] * selectivity, axis=0) + _TINY))
            rate /= jnp.sqrt(jnp.hypot(1, (rate * typical / _CALM_F) ** 2))
        rate *= jnp.exp(self.log_offset)
        return rate if self.given is None else jnp.where(self.given < 0, rate, self.given)


Fishing = Catch | Rate | NearCatch


def ceiling(demand: Array) -> Array:
    """The harvest rate itself up to 0.8, then bending smoothly toward 0.99."""
    # tanh, through an exponential, which XLA vectorises.
    bend = 2 / (1 + jnp.exp(-2 * jnp.maximum(demand - CEILING_KNEE, 0) / CEILING_ROOM)) - 1
    return jnp.where(demand > CEILING_KNEE, CEILING_KNEE + CEILING_ROOM * bend, demand)


def demand_for(taken: Array) -> Array:
    """The inverse of `ceiling`, or a demand far past it where `taken` is more than it allows."""
    bend = jnp.clip((taken - CEILING_KNEE) / CEILING_ROOM, 0, 1 - 1e-12)
    return jnp.where(taken > CEILING_KNEE, CEILING_KNEE + CEILING_ROOM * jnp.arctanh(bend), taken)


def excess_penalty(rate: Array, knee: float) -> Array:
    return 100 * jnp.sum(jnp.maximum(rate - knee, 0) ** 3)


def held_back(demand: Array) -> tuple[Array, Array]:
    """The share of each age's demand that the ceiling lets through, and the penalty for leaning on it."""

    def bent(demand: Array) -> tuple[Array, Array]:
        high = jnp.maximum(demand, CEILING_KNEE)
        return jnp.where(demand > CEILING_KNEE, ceiling(high) / high, 1.0), excess_penalty(demand, CEILING_KNEE)

    # Most years are far from the ceiling, and skip its cost.
    return lax.cond(jnp.max(demand) > CEILING_KNEE, bent, lambda low: (jnp.ones_like(low), jnp.zeros(())), demand)


def exposure(equation: str, fishing: Array, mortality: Array) -> Array:
    """Catch per January fish and per unit of F: with fishing all year ("baranov"), or all at mid-year ("pope")."""
    if equation == "baranov":
        return -jnp.expm1(-fishing - mortality) / (fishing + mortality)
    fishing = jnp.maximum(fishing, _TINY)
    return -jnp.expm1(-fishing) / fishing * jnp.exp(-mortality / 2)


def _solved(catch: Catch, selectivity: Array, exposed_at: Callable[[Array], Array]) -> Array:
    """Solve the catch equation for every fleet's F. A catch that needs more than HIGHEST_F falls short."""
    highest = HIGHEST_F / jnp.maximum(jnp.max(selectivity, axis=-1), _TINY)

    def needed(rate: Array) -> Array:
        return jnp.minimum(catch.rate(selectivity, exposed_at(jnp.sum(rate[:, None] * selectivity, axis=0))), highest)

    def improve(_: Array, rate: Array) -> Array:
        target, slope = needed(rate), jax.jacfwd(needed)(rate)
        newton = rate + jnp.linalg.solve(jnp.eye(rate.size) - slope, target - rate)
        # Where Newton's step goes astray there is no solution nearby, and the plain step leads to the cap.
        return jnp.where(
            jnp.all(jnp.isfinite(newton) & (newton >= 0)),
            jnp.minimum(newton, highest),
            jnp.minimum(2 * target, highest),
        )

    start = needed(jnp.full_like(catch.amount, 1e-6))
    return needed(lax.fori_loop(0, _NEWTON_STEPS, improve, start))
