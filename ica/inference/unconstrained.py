"""The map from the whole real line onto each coordinate's support, in which NUTS moves."""

from functools import partial
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray
from scipy import linalg

from ica.inference.target import Coordinates, Objective, Target, value_and_gradient
from ica.runtime import in_a_stream, of_arrays

# As a share of the distance over which the density falls by a factor of e.
_BEND_AT_A_BOUND = 0.2
_REACH = 2.5  # in standard deviations: a limit further from the mode cuts off too little to matter
_ROUNDED_TO = 32
_RIDGE = 0.6  # the most that a coordinate's SD, given all others, can be as a share of its own


class Bijection(NamedTuple):
    """Logistic between two limits, softplus away from one, and the identity with none.

    A posterior that is piled against a limit, or whose ridge runs into one, gets a tight softplus, squeezed inside
    any other limit. That is straight over most of the mass, where a logistic would bend the ridge.
    """

    anchor: Array  # the limit that `side` starts from, or else the lower, or else 0
    width: Array  # between two limits, else 0
    side: Array  # +1 or −1 for a softplus up or down from the anchor, else 0
    bend: Array  # the scale of the softplus
    stretched: Array

    @classmethod
    def of(cls, coordinates: Coordinates, tight: NDArray | float = 0.0) -> Self:
        """`tight` is the scale of a softplus from the lower limit, or minus that of one from the upper, or else 0."""
        has_lower, has_upper = (np.isfinite(coordinates.support) & coordinates.free[:, None]).T
        lower, upper = np.nan_to_num(coordinates.support, posinf=0.0, neginf=0.0).T
        width = (upper - lower) * (has_lower & has_upper)
        is_tight = np.where(np.greater(tight, 0), has_lower, has_upper & np.less(tight, 0))
        side = np.where(is_tight, np.sign(tight), has_lower.astype(float) - has_upper)
        anchor, bend = np.where(side < 0, upper, lower * has_lower), np.where(is_tight, np.abs(tight), 1)
        return of_arrays(cls, anchor, width, side, bend, 1.0 * (coordinates.stretched & coordinates.free))

    def _squeeze(self, point: Array) -> Array:
        """The softplus as a share of the width."""
        return self.bend * jax.nn.softplus(point) * (self.width > 0) / jnp.where(self.width > 0, self.width, 1)

    def constrain(self, point: Array) -> Array:
        between = jnp.where(self.width > 0, self.anchor + self.width * jax.nn.sigmoid(point), point)
        squeezed = -self.width * jnp.expm1(-self._squeeze(point))
        distance = jnp.where(self.width > 0, squeezed, self.bend * jax.nn.softplus(point))
        return jnp.where(self.side != 0, self.anchor + self.side * distance, between)

    def log_jacobian(self, point: Array) -> Array:
        """From `point` to the scales on which the priors are stated, up to a constant."""
        rising = jax.nn.log_sigmoid(point)
        bounded = jnp.where(self.side != 0, rising - self._squeeze(point), (self.width > 0) * (2 * rising - point))
        return jnp.sum(bounded + self.stretched * self.constrain(point))

    def unconstrain(self, position: NDArray) -> NDArray:
        anchor, width, side, bend, _ = map(np.asarray, self)
        with np.errstate(all="ignore"):
            between = np.log(position - anchor) - np.log(anchor + width - position)
            distance = side * (position - anchor)
            softplus = np.where(width > 0, -width * np.log1p(-distance / width), distance) / bend
            beyond = softplus + np.log(-np.expm1(-softplus))
        return np.where(side != 0, beyond, np.where(width > 0, between, position))

    def potential(self, objective: Objective, point: Array) -> Array:
        """What NUTS samples: the optimiser's objective, and the Jacobian."""
        return objective(self.constrain(point)) - self.log_jacobian(point)

    def value_and_gradient(self, objective: Objective, point: Array) -> tuple[Array, Array]:
        """Of the potential, by the chain rule, so that the objective's own gradient is traced only once.

        The map may be that of the `leading` coordinates alone.
        """
        size = self.anchor.size
        (mapped, log_jacobian), pull_back = jax.vjp(
            lambda at: (self.constrain(at), self.log_jacobian(at)), point[:size]
        )
        value, gradient = value_and_gradient(objective, jnp.concatenate([mapped, point[size:]]))
        return value - log_jacobian, jnp.concatenate([*pull_back((gradient[:size], -jnp.ones(()))), gradient[size:]])

    def leading(self, coordinates: Coordinates) -> Self:
        """Without the last coordinates, which it leaves as they are. Mapping those too adds a sixth to a gradient."""
        mapped = np.flatnonzero(np.isfinite(coordinates.support).any(axis=1) | coordinates.stretched)
        # Rounded up, so that models which differ in a prior mostly share one compiled program.
        size = _ROUNDED_TO * (1 + mapped.max(initial=0) // _ROUNDED_TO)
        return of_arrays(type(self), *(np.asarray(field)[:size] for field in self))


constrain = jax.jit(Bijection.constrain)


def _piled(target: Target, mode: NDArray) -> NDArray:
    """`tight` of `Bijection.of`, for a mode that presses hard on a limit."""
    coordinates = target.coordinates
    pressure = target.value_and_gradient(mode)[1] * np.any(mode[:, None] == coordinates.search, axis=1)
    width = np.ptp(coordinates.support, axis=1)
    is_piled = np.abs(pressure) * np.where(np.isfinite(width), width / 5, 1) > 1
    return is_piled * _BEND_AT_A_BOUND / np.where(is_piled, pressure, 1)


def _cut_ridges(target: Target, mode: NDArray, hessian: NDArray) -> NDArray:
    """`tight` of `Bijection.of`, for a ridge that runs into one of two limits. The softplus is as wide as the ridge."""
    coordinates, tight = target.coordinates, np.zeros(mode.size)
    width = np.ptp(coordinates.support, axis=1)
    inside = coordinates.free & np.all(mode[:, None] != coordinates.search, axis=1)
    if not (bounded := np.flatnonzero(inside & np.isfinite(width))).size:
        return tight
    # The limits hold a coordinate about as firmly as a normal with the variance of a uniform.
    precision, covariance, pairs = hessian + np.diag(12 / width**2), np.zeros_like(hessian), np.ix_(inside, inside)
    try:
        covariance[pairs] = linalg.cho_solve(linalg.cho_factor(precision[pairs]), np.eye(inside.sum()))
    except ValueError:  # The mode has no normal approximation.
        return tight
    lowest = target.value_and_gradient(mode)[0]
    for index in bounded:
        along, across = covariance[index, index] ** 0.5, precision[index, index] ** -0.5
        near, far = sorted(coordinates.support[index] - mode[index], key=abs)
        if abs(near) < _REACH * along < abs(far) and across < _RIDGE * along:
            # A ridge that narrows toward the limit, as that of two scales does, is better off with the logistic.
            end = coordinates.clip(mode + 0.9 * near * covariance[index] / along**2)
            rise = target.value_and_gradient(end)[0] - lowest
            tight[index] = -np.sign(near) * across * (rise < _REACH**2 / 2)
    return tight


class _Mapped(NamedTuple):
    """The map at a point, with two derivatives. It acts on each coordinate alone, so they are diagonal."""

    position: NDArray
    slope: NDArray
    bend: NDArray
    log_jacobian: NDArray  # the same for every coordinate
    jacobian_slope: NDArray
    jacobian_bend: NDArray

    def pulled_back(self, gradient: NDArray) -> NDArray:
        """The potential's gradient, from the objective's."""
        with np.errstate(all="ignore"):
            return gradient * self.slope - self.jacobian_slope


@jax.jit
def _mapped(bijection: Bijection, point: Array) -> Array:
    """The fields of `_Mapped` as one array, since each array that leaves JAX has a cost."""
    ones = jnp.ones_like(point)
    (position, slope), (_, bend) = jax.jvp(lambda at: jax.jvp(bijection.constrain, (at,), (ones,)), (point,), (ones,))
    jacobian_slope, jacobian_bend = jax.jvp(jax.grad(bijection.log_jacobian), (point,), (ones,))
    return jnp.stack([position, slope, bend, bijection.log_jacobian(point) * ones, jacobian_slope, jacobian_bend])


class Potential:
    """The potential's derivatives, from the gradient that the search for the mode has already compiled."""

    def __init__(self, target: Target, mode: NDArray | None = None, hessian: NDArray | None = None) -> None:
        """The `mode` shows against which limits the posterior is piled, and the `hessian` there shows its ridges."""
        self.target, tight = target, np.zeros(target.coordinates.start.size)
        if mode is not None:
            tight += _piled(target, mode)
            tight += 0 if hessian is None else _cut_ridges(target, mode, hessian)
        self.bijection = Bijection.of(target.coordinates, tight)

    def position(self, point: NDArray) -> NDArray:
        return np.asarray(constrain(self.bijection, point))

    def centre(self, mode: NDArray, curvature: NDArray) -> NDArray:
        """The point of the `mode`, moved off any bound. `curvature` is the diagonal of the Hessian there."""
        coordinates = self.target.coordinates
        lower, upper = coordinates.support.T
        slope = np.abs(self.target.value_and_gradient(mode)[1])
        reach = 1 / (slope + np.sqrt(np.abs(np.nan_to_num(curvature))) + 1)
        margin = np.minimum(reach, (upper - lower) / 4)
        return self.bijection.unconstrain(
            np.where(coordinates.free, np.clip(mode, lower + margin, upper - margin), mode)
        )

    def value_and_gradient(self, point: NDArray) -> tuple[float, NDArray]:
        at = _Mapped(*np.asarray(_mapped(self.bijection, point)))
        value, gradient = self.target.value_and_gradient(at.position)
        return value - float(at.log_jacobian[0]), at.pulled_back(gradient)

    def gradients(self, points: NDArray) -> NDArray:
        """At [point, coordinate]."""
        at = _Mapped(*np.stack(in_a_stream(partial(_mapped, self.bijection), list(points)), axis=1))
        return at.pulled_back(self.target.gradients(at.position))

    def hessian(self, point: NDArray, precision: NDArray | None = None) -> NDArray:
        """Over the free coordinates. A `precision` stands in for the target's Hessian, and is taken to be at a peak."""
        at, free = _Mapped(*np.asarray(_mapped(self.bijection, point))), self.target.coordinates.free
        gradient = self.target.value_and_gradient(at.position)[1] * (precision is None)
        hessian = self.target.hessian(at.position, rough=True) if precision is None else precision
        with np.errstate(all="ignore"):
            hessian = hessian * np.outer(at.slope, at.slope) + np.diag(gradient * at.bend - at.jacobian_bend)
        return np.nan_to_num(hessian[np.ix_(free, free)], nan=0.0, posinf=0.0, neginf=0.0)


class Spot(NamedTuple):
    """A point, with the potential and its gradient there."""

    point: NDArray
    potential: float
    gradient: NDArray

    @classmethod
    def at(cls, potential: Potential, point: NDArray) -> Self:
        return cls(point, *potential.value_and_gradient(point))
