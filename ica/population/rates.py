"""The fleets' rates that give a stated mean F, and stated shares of the equilibrium catch."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ica.population.equilibrium import per_recruit
from ica.population.fishing import Rate
from ica.population.step import Conditions, step

_TINY = 1e-100
_NEWTON_STEPS = 12
_ROUNDS = 30


class Fishery(Protocol):
    """Functions of each fleet's rate. Mean F has fixed weights, so it does not depend on the stock."""

    @property
    def takes_pulses(self) -> bool:
        """Whether rates are harvest rates, which F is not proportional to."""
        ...

    @property
    def peak_selectivity(self) -> Array:
        """[fleet]."""
        ...

    def mean_f(self, rate: Array) -> Array: ...

    def demand(self, rate: Array) -> tuple[Array, Array]:
        """The rates times selectivity: their mean over a year, weighted as F is, and the most in any one season."""
        ...

    def caught(self, rate: Array) -> Array:
        """[fleet], for one recruit a year."""
        ...


class AgedFishery(NamedTuple):
    conditions: Conditions
    per_fish: Array  # [fleet, age]: what a fish adds to the catch
    weights: Array  # [age], summing to 1

    @property
    def takes_pulses(self) -> bool:
        return self.conditions.rules.fishing == "pulses"

    @property
    def peak_selectivity(self) -> Array:
        return jnp.max(self.conditions.selectivity, axis=1)

    def mean_f(self, rate: Array) -> Array:
        return step(jnp.ones_like(self.weights), self.conditions, Rate(rate))[1].fishing_mortality() @ self.weights

    def demand(self, rate: Array) -> tuple[Array, Array]:
        in_season = np.array(self.conditions.rules.seasons) == np.arange(2)[:, None]
        by_season = (in_season * rate) @ self.conditions.selectivity
        return jnp.sum(by_season @ self.weights), jnp.max(by_season)

    def caught(self, rate: Array) -> Array:
        return jnp.sum(per_recruit(self.conditions, rate).catch_at_age(self.conditions) * self.per_fish, axis=1)


def scaled_to(f: Array, fishery: Fishery, rate: Array, steps: int = _NEWTON_STEPS) -> Array:
    """A multiple of `rate` whose mean F is `f`, or else as near as the harvest ceiling allows."""
    mean, highest = fishery.demand(rate)
    multiple = jnp.where(mean > 0, f / jnp.maximum(mean, _TINY), 0)
    if not fishery.takes_pulses:
        return multiple * rate

    # A harvest rate H gives F = −ln(1 − H), so the multiple takes Newton's method.
    def improve(_: Array, multiple: Array) -> Array:
        reached, slope = jax.jvp(lambda m: fishery.mean_f(m * rate), (multiple,), (jnp.ones(()),))
        return jnp.clip(multiple + (f - reached) / jnp.maximum(slope, _TINY), multiple / 1.25, multiple * 1.25)

    return lax.fori_loop(0, steps, improve, -jnp.expm1(-multiple * highest) / (highest + _TINY)) * rate


def with_shares(
    fishery: Fishery, shares: Array, rate: Array, rescaled: Callable[[Array], Array], rounds: int = _ROUNDS
) -> Array:
    """Rates whose equilibrium catches are in proportion to `shares`. `rescaled` sets their overall level."""
    if shares.size == 1:
        return rate

    def improve(_: Array, rate: Array) -> Array:
        rate = rescaled(rate)
        caught = fishery.caught(rate)
        wanted = shares * jnp.sum(caught) / jnp.sum(shares)
        # Damped, since a fleet that takes juveniles and one that takes adults can overshoot in turn.
        return rate * ((wanted + _TINY) / (caught + _TINY)) ** 0.8

    return lax.fori_loop(0, rounds, improve, rate)


def first_guess(fishery: Fishery, shares: Array) -> Array:
    """Rates with those shares of the catch in a stock that is barely fished. Their level means nothing."""
    if shares.size == 1:
        return jnp.ones(1)
    rate = shares / (fishery.caught(jnp.full(shares.size, 1e-9)) + _TINY)
    return rate / jnp.sum(rate)


def rates_at(f: Array, fishery: Fishery, shares: Array) -> Array:
    """The one set of rates that has a mean F of `f`, and those shares of the catch at equilibrium."""

    def rescaled(rate: Array) -> Array:
        return scaled_to(jnp.maximum(f, 1e-9), fishery, rate, steps=8)

    return scaled_to(f, fishery, with_shares(fishery, shares, first_guess(fishery, shares), rescaled))
