"""The Laplace approximation for a chain of latent states, in which each depends only on the one before.

With g the negative log joint density and H its Hessian in the states u, the objective is g + ½ ln det H at the best u.
"""

from dataclasses import fields, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from ica.config.model import ModeSettings
from ica.inference.latent_chain import Chain, derivatives, totals
from ica.inference.mode import Mode, find_mode
from ica.inference.target import Coordinates, Target
from ica.inference.tridiagonal import Factor, Tridiagonal
from ica.runtime import in_threads

_MOST_STEPS = 150  # of Newton's method, from rough states
_MOST_STEPS_AGAIN = 25  # from the best states at other parameters: a trial that needs more has gone too far
_SETTLED = 1e-17  # the Newton decrement
_ROUNDING = 1e-11  # below this, a decrement that has stopped falling is settled too
_STEP = 1e-5  # of the differences


class _Newton(NamedTuple):
    states: Array
    value: Array
    hessian: Tridiagonal
    factor: Factor
    damping: Array
    decrement: Array
    settled: Array
    steps: Array


def _best_states(chain: Chain, start: Array, shared: Any, most_steps: Array) -> _Newton:
    """Newton's method, damped where the Hessian is not positive definite. The factor is that at the states given."""

    def step(now: _Newton) -> _Newton:
        slope, hessian = derivatives(chain, now.states, shared)
        factor = hessian._replace(diagonal=hessian.diagonal + now.damping * jnp.eye(start.shape[1])).factor()
        move = factor.solve(slope)
        decrement = jnp.sum(move * slope)
        is_sound = jnp.isfinite(decrement)
        stalled = (decrement < _ROUNDING) & (decrement > now.decrement / 10)
        settled = (now.damping == 0) & ((decrement < _SETTLED) | stalled)
        move = jnp.where(is_sound & ~settled, move, 0)

        def shorter(trial: tuple[Array, Array]) -> tuple[Array, Array]:
            return trial[0] / 2, totals(chain, now.states - trial[0] / 2 * move, shared)[0]

        def too_long(trial: tuple[Array, Array]) -> Array:
            return ~(trial[1] <= now.value + 1e-11 * (1 + jnp.abs(now.value))) & (trial[0] > 1e-8)

        length, value = lax.while_loop(
            too_long, shorter, (2 / jnp.maximum(1, jnp.abs(move).max() / 3), jnp.full((), np.nan, float))
        )
        damping = jnp.where(is_sound, now.damping / 10 * (now.damping > 0.05), jnp.maximum(10 * now.damping, 0.1))
        steps = jnp.where(jnp.isfinite(value) & (damping < 1e12), now.steps + 1, most_steps)
        return _Newton(now.states - length * move, value, hessian, factor, damping, decrement, settled, steps)

    blocks, value = jnp.zeros((*start.shape, start.shape[1])), totals(chain, start, shared)[0]
    scalars = jnp.zeros(()), jnp.full((), np.inf, float), jnp.zeros((), bool), jnp.zeros((), int)
    first = _Newton(start, value, Tridiagonal(blocks, blocks), Factor(blocks, blocks), *scalars)
    return lax.while_loop(lambda now: ~now.settled & (now.steps < most_steps), step, first)


class Solution(NamedTuple):
    value: Any
    gradient: Any
    states: Any
    hessian: Tridiagonal


@jax.jit
def _solved(chain: Chain, parameters: Array, start: Array, most_steps: Array) -> Solution:
    (shared, prior), pull_back = jax.vjp(chain.prepared, parameters)
    best = _best_states(chain, start, shared, most_steps)
    band = best.factor.band_of_inverse()

    def indirect(states: Array, shared: Any) -> tuple[Array, Array]:
        """It has the derivatives of ½ ln det H, less those of the passing terms."""
        hessian, passing = derivatives(chain, states, shared)[1], totals(chain, states, shared)[1]
        return jnp.sum(hessian.diagonal * band.diagonal / 2 + hessian.below * band.below) - passing, passing

    (by_states, through_hessian), passing = jax.grad(indirect, (0, 1), has_aux=True)(best.states, shared)
    response = best.factor.solve(by_states)

    def direct(shared: Any) -> Array:
        """g, and the change in the indirect terms as the best states move."""
        value, along = jax.jvp(lambda states: totals(chain, states, shared)[0], (best.states,), (response,))
        return value - along

    by_shared = jax.tree.map(jnp.add, jax.grad(direct)(shared), through_hessian)
    value = best.value + prior - passing + best.factor.half_log_determinant - start.size * np.log(2 * np.pi) / 2
    gradient = pull_back((by_shared, jnp.ones(())))[0]
    return Solution(jnp.where(best.settled, value, jnp.nan), gradient, best.states, best.hessian)


class Marginal(Target):
    """A target over the parameters alone. Each search for the states starts from the best so far."""

    def __init__(self, chain: Any, coordinates: Coordinates, states: NDArray) -> None:
        """`coordinates` are those of a whole position, and `states` is [link, state]."""
        count = coordinates.start.size - states.size
        super().__init__(chain, Coordinates(*(getattr(coordinates, one.name)[:count] for one in fields(coordinates))))
        self._first_states = states
        self._best: tuple[NDArray, Solution] | None = None
        self._curvature: tuple[NDArray, NDArray, NDArray] | None = None

    def solved(self, parameters: NDArray) -> Solution:
        if self._best is not None and np.array_equal(parameters, self._best[0]):
            return self._best[1]
        start = (self._first_states, _MOST_STEPS) if self._best is None else (self._best[1].states, _MOST_STEPS_AGAIN)
        found = jax.device_get(_solved(self.objective, parameters, *start))
        return found._replace(gradient=np.where(self.coordinates.free, found.gradient, 0.0))

    def value_and_gradient(self, position: NDArray) -> tuple[float, NDArray]:
        found = self.solved(position)
        if found.value < (np.inf if self._best is None else self._best[1].value + _ROUNDING):
            self._best = position.copy(), found
        return float(found.value), found.gradient

    def gradients(self, positions: NDArray) -> NDArray:
        return np.array([found.gradient for found in in_threads(self.solved, list(positions))])

    def _differences(self, parameters: NDArray) -> tuple[NDArray, NDArray]:
        """The Hessian; and [state, parameter], how the best states respond."""
        if self._curvature is None or (self._curvature[0] != parameters).any():
            here, free = self.solved(parameters), np.flatnonzero(self.coordinates.free)
            steps = np.where(parameters + _STEP > self.coordinates.search[:, 1], -_STEP, _STEP)
            hessian, response = np.zeros((parameters.size,) * 2), np.zeros((here.states.size, parameters.size))
            moved = in_threads(self.solved, list((parameters + np.diag(steps))[free]))
            for index, there in zip(free, moved, strict=True):
                hessian[index] = (there.gradient - here.gradient) / steps[index]
                response[:, index] = (there.states - here.states).ravel() / steps[index]
            self._curvature = parameters, (hessian + hessian.T) / 2, response
        return self._curvature[1:]

    def hessian(self, position: NDArray, *, rough: bool = False) -> NDArray:
        return self._differences(position)[0]

    def joint_precision(self, parameters: NDArray) -> NDArray:
        """Of the parameters and the states. Its inverse carries the parameters' uncertainty into the states'."""
        (hessian, response), inner = self._differences(parameters), self.solved(parameters).hessian.as_sparse()
        count, pulled = parameters.size, inner @ response
        precision = np.zeros((count + len(response),) * 2)
        precision[:count, :count], precision[count:, :count] = hessian + response.T @ pulled, -pulled
        precision[:count, count:], cells = -pulled.T, inner.tocoo()
        precision[count + cells.row, count + cells.col] = cells.data
        return precision

    def mode(self, settings: ModeSettings, start: NDArray | None = None, hessian: NDArray | None = None) -> Mode:
        """Over a whole position. `start` and `hessian` are of the parameters."""
        if hessian is None:
            # With few parameters a Hessian is cheap, and its steps keep clear of where the states have no mode.
            start = self.coordinates.clip(self.coordinates.start if start is None else start)
            hessian = self.hessian(start) if np.isfinite(self.value_and_gradient(start)[0]) else None
        found = find_mode(self, settings, start, hessian)
        states = np.nan_to_num(self.solved(found.position).states).ravel()
        on_bound = np.append(found.on_bound, np.zeros(states.size, bool))
        position, precision = np.append(found.position, states), self.joint_precision(found.position)
        return replace(found, position=position, hessian=precision, on_bound=on_bound)
