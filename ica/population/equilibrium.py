"""The age structure that constant recruitment and survival settle on."""

import jax.numpy as jnp
from jax import Array


def numbers_per_recruit(survival: Array, plus_group: bool) -> Array:
    """Numbers at age on 1 January for one recruit a year. The plus group sums its geometric series."""
    alive = jnp.exp(jnp.concatenate([jnp.zeros(1), jnp.cumsum(jnp.log(survival[:-1]))]))
    is_plus_group = plus_group & (jnp.arange(survival.size) == survival.size - 1)
    return alive / (1 - jnp.where(is_plus_group, survival, 0))
