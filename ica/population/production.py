"""Schaefer's surplus production."""

import jax.numpy as jnp
from jax import Array

from ica.population.fishing import CEILING_KNEE, ceiling, excess_penalty


def schaefer_step(biomass: Array, r: Array, k: Array, rate: Array) -> tuple[Array, Array, Array]:
    """Next year's biomass, the catch, and the penalty for a harvest `rate` past the ceiling."""
    catch = ceiling(rate) * biomass
    following = biomass + r * biomass * (1 - biomass / k) - catch
    # Far above K the parabola would overshoot zero.
    return jnp.maximum(following, 1e-6 * biomass), catch, excess_penalty(rate, CEILING_KNEE)
