"""NumPyro's NUTS kernel, compiled once and run for a few iterations at a time on several threads."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray
from numpyro.infer.hmc import hmc
from numpyro.infer.util import ParamInfo

from ica.inference.checkpoint import Arrays
from ica.inference.metric import Metric
from ica.inference.target import Objective
from ica.inference.unconstrained import Bijection, Potential
from ica.runtime import in_threads

LONGEST_RUN = 50
_columns = jax.jit(jax.vmap(Metric.__call__, (None, 1), 1))


@partial(jax.jit, static_argnames="max_tree_depth")
def _run(
    objective: Objective,
    bijection: Bijection,
    metric: Metric,
    free: Array,
    start: tuple[Array, Array, Array],
    step_size: Array,
    key: Array,
    iterations: Array,
    max_tree_depth: int,
) -> dict[str, Array]:
    # The kernel moves in whitened units with an identity mass matrix. That costs two products with the
    # metric for each gradient, where a dense mass matrix inside NumPyro costs about five.
    origin, potential, gradient = start

    def spread(move: Array) -> Array:
        return jnp.zeros_like(origin).at[free].set(metric(move), indices_are_sorted=True, unique_indices=True)

    initialise, transition = hmc(lambda move: bijection.potential(objective, origin + spread(move)))
    at_origin = jnp.zeros(free.size)
    state = initialise(
        ParamInfo(at_origin, potential, jax.linear_transpose(spread, at_origin)(gradient)[0]),
        num_warmup=0,
        step_size=step_size,
        adapt_step_size=False,
        adapt_mass_matrix=False,
        trajectory_length=None,
        max_tree_depth=max_tree_depth,
        rng_key=key,
    )

    def record(state: Any) -> dict[str, Array]:
        return {
            "point": origin + spread(state.z),
            "gradient": state.z_grad,
            "lp": -state.potential_energy,
            "energy": state.energy,
            "n_steps": state.num_steps,
            "acceptance_rate": state.accept_prob,
            "diverging": state.diverging,
        }

    def iterate(index: Array, carried: tuple[Any, Any]) -> tuple[Any, Any]:
        state = transition(carried[0])
        return state, jax.tree.map(lambda kept, new: kept.at[index].set(new), carried[1], record(state))

    empty = jax.tree.map(lambda value: jnp.zeros((LONGEST_RUN, *value.shape), value.dtype), record(state))
    return lax.fori_loop(0, iterations, iterate, (state, empty))[1]


class Chains:
    """All chains under one metric over the free coordinates."""

    def __init__(self, potential: Potential, metric: NDArray, max_tree_depth: int) -> None:
        coordinates = potential.target.coordinates
        self.metric = Metric.of(metric, coordinates.group[coordinates.free])
        self.free = np.flatnonzero(coordinates.free)
        self.potential, self.max_tree_depth = potential, max_tree_depth

    def as_matrix(self) -> NDArray:
        """The metric that is in use, in whose units the gradients are recorded."""
        return np.asarray(
            self.metric.blocks[0] if self.metric.axes is None else _columns(self.metric, np.eye(self.free.size))
        )

    def advance(self, points: NDArray, step_size: float, iterations: int, seed: tuple[int, ...]) -> Arrays:
        """[chain, iteration] records. They depend on `seed` and not on the number of cores."""

        def run(chain: int, iterations: int = iterations) -> Arrays:
            start = (points[chain], *self.potential.value_and_gradient(points[chain]))
            key = np.random.SeedSequence([*seed, chain]).generate_state(2)
            program = (self.potential.target.objective, self.potential.bijection, self.metric, self.free)
            records = _run(*program, start, float(step_size), key, iterations, self.max_tree_depth)
            return {name: np.asarray(values)[:iterations] for name, values in records.items()}

        run(0, 0)  # Compile in this thread, once.
        runs = in_threads(run, range(len(points)))
        return {name: np.stack([records[name] for records in runs]) for name in runs[0]}


def join(runs: list[Arrays], *names: str) -> Arrays:
    return {name: np.concatenate([run[name] for run in runs], axis=1) for name in names or runs[0]}
