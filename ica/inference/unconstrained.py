"""The map from the whole real line onto each coordinate's support, in which NUTS moves."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from ica.inference.target import Coordinates, Objective, Target


class Bijection(NamedTuple):
    """Logistic between two limits, softplus away from one, and the identity with none."""

    anchor: Array  # the lower limit, or else the upper, or else 0
    width: Array  # between two limits, else 0
    side: Array  # +1 with only a lower limit, −1 with only an upper, else 0
    stretched: Array

    @classmethod
    def of(cls, coordinates: Coordinates) -> Self:
        has_lower, has_upper = (np.isfinite(coordinates.support) & coordinates.free[:, None]).T
        lower, upper = np.nan_to_num(coordinates.support, posinf=0.0, neginf=0.0).T
        anchor = np.where(has_lower, lower, upper * has_upper)
        width = (upper - lower) * (has_lower & has_upper)
        side = has_lower.astype(float) - has_upper
        return cls(*map(jnp.asarray, (anchor, width, side, 1.0 * (coordinates.stretched & coordinates.free))))

    def constrain(self, point: Array) -> Array:
        between = self.anchor + self.width * jax.nn.sigmoid(point)
        beyond = self.anchor + self.side * jax.nn.softplus(point)
        return jnp.where(self.width > 0, between, jnp.where(self.side != 0, beyond, point))

    def log_jacobian(self, point: Array) -> Array:
        """From `point` to the scales on which the priors are stated, up to a constant."""
        rising, falling = jax.nn.log_sigmoid(point), jax.nn.log_sigmoid(-point)
        bounded = jnp.where(self.width > 0, rising + falling, jnp.abs(self.side) * rising)
        return jnp.sum(bounded + self.stretched * self.constrain(point))

    def unconstrain(self, position: NDArray) -> NDArray:
        anchor, width, side, _ = map(np.asarray, self)
        with np.errstate(all="ignore"):
            between = np.log(position - anchor) - np.log(anchor + width - position)
            distance = side * (position - anchor)
            beyond = distance + np.log(-np.expm1(-distance))
        return np.where(width > 0, between, np.where(side != 0, beyond, position))

    def potential(self, objective: Objective, point: Array) -> Array:
        """What NUTS samples: the optimiser's objective, and the Jacobian."""
        return objective(self.constrain(point)) - self.log_jacobian(point)


constrain = jax.jit(Bijection.constrain)


@jax.jit
def _chain_rule(bijection: Bijection, point: Array, gradient: Array) -> tuple[Array, Array, Array, Array]:
    def linearised(point: Array) -> Array:
        return gradient @ bijection.constrain(point) - bijection.log_jacobian(point)

    # The map acts on each coordinate alone, so one product gives the whole diagonal of a derivative.
    ones = jnp.ones_like(point)
    slope = jax.jvp(bijection.constrain, (point,), (ones,))[1]
    pulled, bend = jax.jvp(jax.grad(linearised), (point,), (ones,))
    return bijection.log_jacobian(point), pulled, slope, bend


class Potential:
    """The potential's derivatives, from the gradient that the search for the mode has already compiled."""

    def __init__(self, target: Target) -> None:
        self.target, self.bijection = target, Bijection.of(target.coordinates)

    def position(self, point: NDArray) -> NDArray:
        return np.asarray(constrain(self.bijection, point))

    def value_and_gradient(self, point: NDArray) -> tuple[float, NDArray]:
        value, gradient = self.target.value_and_gradient(self.position(point))
        log_jacobian, pulled, _, _ = jax.device_get(_chain_rule(self.bijection, point, gradient))
        return value - float(log_jacobian), pulled

    def hessian(self, point: NDArray) -> NDArray:
        """Over the free coordinates."""
        position, free = self.position(point), self.target.coordinates.free
        gradient = self.target.value_and_gradient(position)[1]
        _, _, slope, bend = jax.device_get(_chain_rule(self.bijection, point, gradient))
        hessian = self.target.hessian(position, rough=True) * np.outer(slope, slope) + np.diag(bend)
        return np.nan_to_num(hessian[np.ix_(free, free)], nan=0.0, posinf=0.0, neginf=0.0)
