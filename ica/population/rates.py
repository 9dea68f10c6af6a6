"""The fleets' rates that give a stated mean F, and stated shares of the equilibrium catch.

Mean F has fixed `weights` over age, which sum to 1. So it depends on the rates alone, and not on the stock.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from ica.population.equilibrium import per_recruit
from ica.population.fishing import Catch, Rate
from ica.population.step import Conditions, step

_TINY = 1e-100
_NEWTON_STEPS = 12
_ROUNDS = 30


def mean_f(conditions: Conditions, rate: Array, weights: Array) -> Array:
    return step(jnp.ones_like(conditions.mortality), conditions, Rate(rate))[1].fishing_mortality() @ weights


def scaled_to(f: Array, conditions: Conditions, rate: Array, weights: Array, steps: int = _NEWTON_STEPS) -> Array:
    """A multiple of `rate` whose mean F is `f`, or else as near as the harvest ceiling allows."""
    at_age = rate @ conditions.selectivity
    multiple = jnp.where(at_age @ weights > 0, f / jnp.maximum(at_age @ weights, _TINY), 0)
    if conditions.rules.fishing != "pulses":
        return multiple * rate

    # A harvest rate H gives F = −ln(1 − H), so the multiple takes Newton's method.
    def improve(_: Array, multiple: Array) -> Array:
        reached, slope = jax.jvp(lambda m: mean_f(conditions, m * rate, weights), (multiple,), (jnp.ones(()),))
        return jnp.clip(multiple + (f - reached) / jnp.maximum(slope, _TINY), multiple / 1.25, multiple * 1.25)

    highest = jnp.max(at_age) + _TINY
    return lax.fori_loop(0, steps, improve, -jnp.expm1(-multiple * highest) / highest) * rate


def with_shares(
    conditions: Conditions, catch: Catch, rate: Array, rescaled: Callable[[Array], Array], rounds: int = _ROUNDS
) -> Array:
    """Rates whose equilibrium catches are in proportion to `catch`. `rescaled` sets their overall level."""
    if catch.amount.size == 1:
        return rate

    def improve(_: Array, rate: Array) -> Array:
        rate = rescaled(rate)
        caught = jnp.sum(per_recruit(conditions, rate).catch_at_age(conditions) * catch.per_fish, axis=1)
        wanted = catch.amount * jnp.sum(caught) / jnp.sum(catch.amount)
        # Damped, since a fleet that takes juveniles and one that takes adults can overshoot in turn.
        return rate * ((wanted + _TINY) / (caught + _TINY)) ** 0.8

    return lax.fori_loop(0, rounds, improve, rate)


def first_guess(conditions: Conditions, catch: Catch) -> Array:
    """Rates with the shares of `catch` in a stock that is barely fished. Their level means nothing."""
    rate = catch.rate(conditions.selectivity, per_recruit(conditions, 0 * catch.amount).numbers)
    return rate / jnp.sum(rate)


def rates_at(f: Array, conditions: Conditions, catch: Catch, weights: Array) -> Array:
    """The one set of rates that has a mean F of `f`, and the shares of `catch` at equilibrium."""

    def rescaled(rate: Array) -> Array:
        return scaled_to(jnp.maximum(f, 1e-9), conditions, rate, weights, steps=8)

    return scaled_to(f, conditions, with_shares(conditions, catch, first_guess(conditions, catch), rescaled), weights)
