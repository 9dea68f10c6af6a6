import jax.numpy as jnp

from ica.population.step import Conditions, Rules


def conditions(fishing="pulses", *, plus_group=True, first_age=0, mortality=0.1):
    """Five ages and two fleets, one flat-topped and one domed."""
    weight, m = jnp.arange(1.0, 6), jnp.full(5, mortality)
    selectivity = jnp.array([[0, 0.3, 0.7, 1, 1], [0.4, 1, 0.6, 0.2, 0]])
    rules = Rules(fishing, (0, 1), plus_group, first_age)
    return Conditions(
        rules,
        m,
        jnp.exp(-m / 2),
        selectivity,
        weight,
        jnp.stack([weight, 1.1 * weight]),
        weight * jnp.array([0, 0.5, 1, 1, 1]),
        jnp.zeros(5),
    )
