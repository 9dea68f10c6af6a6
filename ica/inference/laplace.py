"""The Laplace approximation for a chain of latent states, in which each depends only on the one before.

With g the negative log joint density and H its Hessian in the states u, the objective is g + ½ ln det H at the best u.
"""

from dataclasses import fields, replace
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from ica.config.model import ModeSettings
from ica.inference.mode import Mode, find_mode
from ica.inference.target import Coordinates, Target
from ica.inference.tridiagonal import Factor, Tridiagonal
from ica.runtime import in_threads

_MOST_STEPS = 150
_SETTLED = 1e-17  # the Newton decrement
_ROUNDING = 1e-11  # below this, a decrement that has stopped falling is settled too
_STEP = 1e-5  # of the differences


class Chain(Protocol):
    """A pytree. Its positions hold the parameters, and then the states link by link."""

    @property
    def links(self) -> Any:
        """Each link's own inputs, along a leading axis."""
        ...

    def prepared(self, parameters: Array) -> tuple[Any, Array]:
        """What all links share, and the negative log prior."""
        ...

    def link(self, pair: Array, shared: Any, own: Any) -> tuple[Array, Array]:
        """One link's term of g, from [before and own, state]; and a part of it that is taken off the result."""
        ...


def pairs_of(states: Array) -> Array:
    """The first link gets its own state as the one before, and must not depend on that."""
    return jnp.stack([jnp.concatenate([states[:1], states[:-1]]), states], axis=1)


def _terms(chain: Chain, states: Array, shared: Any) -> tuple[Array, Array]:
    terms, passing = jax.vmap(chain.link, (0, None, 0))(pairs_of(states), shared, chain.links)
    return terms.sum(), passing.sum()


def _derivatives(chain: Chain, states: Array, shared: Any) -> tuple[Array, Tridiagonal]:
    def of_link(pair: Array, own: Any) -> tuple[Array, Array]:
        return jax.jacfwd(lambda pair: (jax.grad(chain.link, has_aux=True)(pair, shared, own)[0],) * 2, has_aux=True)(
            pair
        )

    return assembled(*jax.vmap(of_link)(pairs_of(states), chain.links))


def assembled(bend: Array, slope: Array) -> tuple[Array, Tridiagonal]:
    """The whole gradient and Hessian in the states, from each link's in its pair."""

    def joined(mine: Array, next_links: Array) -> Array:
        return mine + jnp.concatenate([next_links[1:], 0 * next_links[:1]])

    return joined(slope[:, 1], slope[:, 0]), Tridiagonal(joined(bend[:, 1, :, 1], bend[:, 0, :, 0]), bend[:, 1, :, 0])


class _Newton(NamedTuple):
    states: Array
    value: Array
    hessian: Tridiagonal
    factor: Factor
    damping: Array
    decrement: Array
    settled: Array
    steps: Array


def _best_states(chain: Chain, start: Array, shared: Any) -> _Newton:
    """Newton's method, damped where the Hessian is not positive definite. The factor is that at the states given."""

    def step(now: _Newton) -> _Newton:
        slope, hessian = _derivatives(chain, now.states, shared)
        factor = hessian._replace(diagonal=hessian.diagonal + now.damping * jnp.eye(start.shape[1])).factor()
        move = factor.solve(slope)
        decrement = jnp.sum(move * slope)
        is_sound = jnp.isfinite(decrement)
        stalled = (decrement < _ROUNDING) & (decrement > now.decrement / 10)
        settled = (now.damping == 0) & ((decrement < _SETTLED) | stalled)
        move = jnp.where(is_sound & ~settled, move, 0)

        def shorter(trial: tuple[Array, Array]) -> tuple[Array, Array]:
            return trial[0] / 2, _terms(chain, now.states - trial[0] / 2 * move, shared)[0]

        def too_long(trial: tuple[Array, Array]) -> Array:
            return ~(trial[1] <= now.value + 1e-11 * (1 + jnp.abs(now.value))) & (trial[0] > 1e-8)

        length, value = lax.while_loop(
            too_long, shorter, (2 / jnp.maximum(1, jnp.abs(move).max() / 3), jnp.full((), np.nan, float))
        )
        damping = jnp.where(is_sound, now.damping / 10 * (now.damping > 0.05), jnp.maximum(10 * now.damping, 0.1))
        steps = jnp.where(jnp.isfinite(value) & (damping < 1e12), now.steps + 1, _MOST_STEPS)
        return _Newton(now.states - length * move, value, hessian, factor, damping, decrement, settled, steps)

    blocks, value = jnp.zeros((*start.shape, start.shape[1])), _terms(chain, start, shared)[0]
    scalars = jnp.zeros(()), jnp.full((), np.inf, float), jnp.zeros((), bool), jnp.zeros((), int)
    first = _Newton(start, value, Tridiagonal(blocks, blocks), Factor(blocks, blocks), *scalars)
    return lax.while_loop(lambda now: ~now.settled & (now.steps < _MOST_STEPS), step, first)


class Solution(NamedTuple):
    value: Any
    gradient: Any
    states: Any
    hessian: Tridiagonal


@jax.jit
def _solved(chain: Chain, parameters: Array, start: Array) -> Solution:
    (shared, prior), pull_back = jax.vjp(chain.prepared, parameters)
    best = _best_states(chain, start, shared)
    band = best.factor.band_of_inverse()

    def indirect(states: Array, shared: Any) -> tuple[Array, Array]:
        """It has the derivatives of ½ ln det H, less those of the passing terms."""
        hessian, passing = _derivatives(chain, states, shared)[1], _terms(chain, states, shared)[1]
        return jnp.sum(hessian.diagonal * band.diagonal / 2 + hessian.below * band.below) - passing, passing

    (by_states, through_hessian), passing = jax.grad(indirect, (0, 1), has_aux=True)(best.states, shared)
    response = best.factor.solve(by_states)

    def direct(shared: Any) -> Array:
        """g, and the change in the indirect terms as the best states move."""
        value, along = jax.jvp(lambda states: _terms(chain, states, shared)[0], (best.states,), (response,))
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
        self._lowest, self._start = np.inf, states
        self._curvature: tuple[NDArray, NDArray, NDArray] | None = None

    def solved(self, parameters: NDArray) -> Solution:
        found = jax.device_get(_solved(self.objective, parameters, self._start))
        return found._replace(gradient=np.where(self.coordinates.free, found.gradient, 0.0))

    def value_and_gradient(self, position: NDArray) -> tuple[float, NDArray]:
        found = self.solved(position)
        if found.value < self._lowest:
            self._lowest, self._start = found.value, found.states
        return float(found.value), found.gradient

    def _differences(self, parameters: NDArray) -> tuple[NDArray, NDArray]:
        """The Hessian; and [state, parameter], how the best states respond."""
        if self._curvature is None or (self._curvature[0] != parameters).any():
            here, free = self.solved(parameters), np.flatnonzero(self.coordinates.free)
            steps = np.where(parameters + _STEP > self.coordinates.search[:, 1], -_STEP, _STEP)
            hessian, response = np.zeros((parameters.size,) * 2), np.zeros((self._start.size, parameters.size))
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
        found = find_mode(self, settings, start, hessian)
        states = np.nan_to_num(self.solved(found.position).states).ravel()
        on_bound = np.append(found.on_bound, np.zeros(states.size, bool))
        position, precision = np.append(found.position, states), self.joint_precision(found.position)
        return replace(found, position=position, hessian=precision, on_bound=on_bound)
