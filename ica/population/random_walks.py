"""A stock whose F walks at random, and whose recruitment and survival have errors. A state is ln N and then ln F."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from ica.population.fishing import Rate
from ica.population.step import Conditions, Outcome, step, with_recruits


class Spread(NamedTuple):
    """Of a year's errors in the state."""

    whitening: Array  # [state, state]: it makes them independent and standard
    curve: Array  # the stock-recruit curve's parameters


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Walks:
    """Arrays of places point into a vector of 0, 1 and then the parameters."""

    f_of: Array  # [fleet, age, F state]: 1 where an age has that state
    sd: Array  # [state]: places
    correlation: Array  # [F state, F state]: places, for states of one fleet
    apart: Array  # [F state, F state]: the power to which that is raised
    curve_places: Array
    curve: str = field(metadata={"static": True})

    def spread(self, scalars: Array) -> Spread:
        # An integer power, since a correlation may be negative.
        correlation, ages = scalars[self.correlation] ** self.apart, self.f_of.shape[1]
        root = jax.scipy.linalg.block_diag(jnp.eye(ages), jnp.linalg.cholesky(correlation)) * scalars[self.sd][:, None]
        return Spread(solve_triangular(root, jnp.eye(len(root)), lower=True), scalars[self.curve_places])

    def year(self, state: Array, biology: Conditions) -> tuple[Array, Conditions, Outcome]:
        """With next year's numbers before their errors. Each fleet's F at age stands as its selectivity."""
        ages = self.f_of.shape[1]
        conditions = biology._replace(selectivity=self.f_of @ jnp.exp(state[ages:]))
        following, outcome = step(jnp.exp(state[:ages]), conditions, Rate(jnp.ones(len(self.f_of))))
        return following, conditions, outcome

    def log_recruits(self, curve: Array, ssb: Array, last: Array, period: Array) -> Array:
        """The median. `last` is the logarithm of last year's recruits."""
        match self.curve:
            case "ricker":
                return jnp.log(curve[0] * ssb) - curve[1] * ssb
            case "beverton_holt":
                return jnp.log(curve[0] * ssb) - jnp.log1p(curve[1] * ssb)
            case "hockey_stick":
                return jnp.log(curve[0] * jnp.minimum(ssb / curve[1], 1))
            case "mean":
                return jnp.log(curve[period])
            case "ar1":
                return jnp.log(curve[0]) + curve[1] * (last - jnp.log(curve[0]))
        return last

    def expected(self, before: Array, biology: Conditions, log_recruits: Array) -> Array:
        """The state that follows `before`, if there is no error."""
        following = jnp.log(with_recruits(self.year(before, biology)[0], jnp.ones(())))
        return jnp.concatenate([with_recruits(following, log_recruits), before[following.size :]])
