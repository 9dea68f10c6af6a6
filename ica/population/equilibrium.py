"""The age structure that constant recruitment and fishing settle on."""

import jax.numpy as jnp
from jax import Array

from ica.population.fishing import Rate
from ica.population.step import Conditions, Outcome, step


def numbers_per_recruit(survival: Array, plus_group: bool) -> Array:
    """Numbers at age on 1 January for one recruit a year. The plus group sums its geometric series."""
    alive = jnp.exp(jnp.concatenate([jnp.zeros(1), jnp.cumsum(jnp.log(survival[:-1]))]))
    is_plus_group = plus_group & (jnp.arange(survival.size) == survival.size - 1)
    return alive / (1 - jnp.where(is_plus_group, survival, 0))


def per_recruit(conditions: Conditions, rate: Array) -> Outcome:
    """A year at equilibrium under each fleet's `rate`, for one recruit. Its catch is the yield per recruit."""
    _, outcome = step(jnp.ones_like(conditions.mortality), conditions, Rate(rate))
    return outcome._replace(numbers=numbers_per_recruit(outcome.survival(conditions), conditions.rules.plus_group))
