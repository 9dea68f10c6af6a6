"""Many local searches in one compiled program, for small objectives with several optima."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from ica.inference.target import Objective, Target

_TOLERANCE = 1e-8
_SETTLED = 1e-5
_LONGEST_STEP = 0.5  # Short, so that a search stays in the valley where it starts.
_SAME_PLACE = 2e-3


class Optima(NamedTuple):
    """The distinct ends of the searches that settled, best first; or the best end of all, if none did."""

    positions: NDArray
    objectives: NDArray
    counts: NDArray  # of the starts that led there
    settled: bool


class _State(NamedTuple):
    position: Array
    value: Array
    gradient: Array
    inverse: Array  # of the Hessian, as BFGS estimates it
    length: Array  # of the next step, as a share of the whole
    evaluations: Array


@jax.jit
def _descend(
    objective: Objective, starts: Array, free: Array, lower: Array, upper: Array, budget: Array
) -> tuple[Array, Array, Array]:
    """Projected BFGS. Each pass of the loop tries one point, so the gradient is compiled only once."""
    identity = jnp.eye(free.size)

    def slope(state: _State) -> Array:
        pressed = ((state.position <= lower) & (state.gradient > 0)) | (
            (state.position >= upper) & (state.gradient < 0)
        )
        return jnp.where(free & ~pressed, state.gradient, 0)

    def unfinished(state: _State) -> Array:
        steep = jnp.max(jnp.abs(slope(state))) > _TOLERANCE
        return (state.evaluations == 0) | (steep & (state.length > 1e-10) & (state.evaluations < budget))

    def attempt(state: _State) -> _State:
        moving = slope(state) != 0
        direction = -jnp.sum(state.inverse * slope(state), axis=1) * moving
        direction *= state.length * jnp.minimum(1, _LONGEST_STEP / (jnp.max(jnp.abs(direction)) + 1e-300))
        position = jnp.clip(state.position + direction, lower, upper)
        value, gradient = jax.value_and_grad(objective)(position)
        moved, turned = position - state.position, (gradient - state.gradient) * moving
        # Near an optimum the objective changes by less than its rounding error, so the gradient decides.
        level = jnp.abs(value - state.value) <= 1e-13 * jnp.abs(value)
        better = jnp.where(level, jnp.sum((gradient * moving) ** 2) < jnp.sum(slope(state) ** 2), value < state.value)
        curvature = jnp.sum(moved * turned)
        pulled = jnp.sum(state.inverse * turned, axis=1)
        cross = jnp.outer(moved, pulled)
        updated = (
            state.inverse
            + ((1 + jnp.sum(turned * pulled) / curvature) * jnp.outer(moved, moved) - cross - cross.T) / curvature
        )
        inverse = jnp.where(curvature > 0, updated, (1 + (state.evaluations > 0)) * state.inverse)
        accepted = _State(position, value, gradient, inverse, jnp.ones(()), state.evaluations + 1)
        # After many refusals the estimate of the Hessian is to blame, and plain descent takes over.
        refused = state._replace(
            inverse=jnp.where(state.length < 1e-5, identity, state.inverse),
            length=state.length / 3,
            evaluations=state.evaluations + 1,
        )
        return jax.tree.map(
            lambda new, old: jnp.where(better & jnp.all(jnp.isfinite(gradient)), new, old), accepted, refused
        )

    def search(start: Array) -> tuple[Array, Array, Array]:
        first = _State(start, jnp.full((), jnp.inf), jnp.zeros_like(start), identity, jnp.ones(()), jnp.zeros((), int))
        end = lax.while_loop(unfinished, attempt, first)
        return end.position, end.value, jnp.max(jnp.abs(slope(end)))

    return lax.map(search, starts)


def search_from(target: Target, starts: NDArray, budget: int) -> Optima:
    coordinates = target.coordinates
    found = _descend(target.objective, coordinates.clip(starts), coordinates.free, *coordinates.search.T, budget)
    positions, values, gradients = jax.device_get(found)
    order = np.argsort(values, kind="stable")
    settled = order[(gradients[order] <= _SETTLED) & np.isfinite(values[order])]
    # A search that is still going down, below every optimum, shows that the best has not been found.
    sound = bool(settled.size and values[order[0]] >= values[settled[0]] - 1e-6)
    counts: dict[int, int] = {}
    for index in settled if sound else order[:1]:
        same = next(
            (known for known in counts if np.abs(positions[index] - positions[known]).max() < _SAME_PLACE), index
        )
        counts[same] = counts.get(same, 0) + 1
    return Optima(positions[list(counts)], values[list(counts)], np.array(list(counts.values())), sound)
