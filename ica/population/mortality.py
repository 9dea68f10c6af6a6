"""Natural mortality at age."""

import jax.numpy as jnp
from jax import Array


def ccsbt_curve(ages: Array, m1: Array, m4_share: Array, m10: Array, m30: Array) -> Array:
    """m1 to age 1, a power curve through m4 to m10, flat to age 25, then linear to m30 at age 30.

    m4 lies `m4_share` of the way from m10 to m1.
    """
    power = jnp.log1p(-m4_share) / jnp.log(1 / 3)
    # Ages 0 and 1 are kept out of the power, whose gradient at a base of 0 is not finite.
    fall = jnp.where(ages > 1, ((jnp.clip(ages, 2, 10) - 1) / 9) ** power, 0)
    return m1 - (m1 - m10) * fall + (m30 - m10) * jnp.clip((ages - 25) / 5, 0, 1)
