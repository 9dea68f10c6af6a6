"""NUTS on NumPyro's tree builder, compiled once and run for a few iterations at a time on several threads."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray
from numpyro.infer.hmc_util import IntegratorState, build_tree, euclidean_kinetic_energy

from ica.config.model import SamplerSettings
from ica.inference.checkpoint import Arrays
from ica.inference.integrator import DIVERGENT, Dynamics, State
from ica.inference.leaps import Leaps
from ica.inference.metric import LEAST_SIZE_TO_COMPRESS, Metric
from ica.inference.target import Objective, Target
from ica.inference.unconstrained import Bijection, Potential, Spot
from ica.runtime import in_threads

LONGEST_RUN = 50
# Of each transition. All but `split_rate`, the share of its steps that were split, have ArviZ's names.
STATISTICS = dict.fromkeys(("lp", "energy", "acceptance_rate", "split_rate"), float) | {
    "n_steps": int,
    "tree_depth": int,
    "diverging": bool,
}
_columns = jax.jit(jax.vmap(Metric.__call__, (None, 1), 1))


class _End(NamedTuple):
    """What the tree holds for each of its ends, in the place that NumPyro has for the gradient."""

    potential: Array
    gradient: Array
    counts: Array  # since the start: gradients, steps that were split, and steps that were not reversible


def _transition(
    dynamics: Dynamics, start: State, step_size: Array, key: Array, most_halvings: Array, max_tree_depth: int
) -> dict[str, Array]:
    def integrate(size: Array, _: Array, given: tuple[Array, Array, Array, _End]) -> IntegratorState:
        point, momentum, _, before = given
        step = dynamics.step(State(point, momentum, before.potential, before.gradient), size, most_halvings)
        counts = before.counts + jnp.stack([step.gradients, step.halvings > 0, ~step.reversible])
        end = _End(step.end.potential, step.end.gradient, counts)
        # An infinite potential ends the trajectory, and drops its last doubling.
        return IntegratorState(
            step.end.point, step.end.momentum, jnp.where(step.reversible, end.potential, np.inf), end
        )

    first = IntegratorState(*start[:3], _End(start.potential, start.gradient, jnp.zeros(3, int)))
    identity = jnp.ones_like(start.momentum)
    tree = build_tree(integrate, euclidean_kinetic_energy, first, identity, step_size, key, DIVERGENT, max_tree_depth)
    gradients, split, irreversible = tree.z_left_grad.counts + tree.z_right_grad.counts
    return {
        "point": tree.z_proposal,
        "gradient": tree.z_proposal_grad.gradient,
        "lp": -tree.z_proposal_pe,
        "energy": tree.z_proposal_energy,
        "n_steps": gradients,
        "tree_depth": tree.depth,
        "acceptance_rate": tree.sum_accept_probs / tree.num_proposals,
        "split_rate": split / tree.num_proposals,
        "diverging": tree.diverging & (irreversible == 0),
    }


@partial(jax.jit, static_argnames="max_tree_depth")
def _run(
    objective: Objective,
    bijection: Bijection,
    metric: Metric,
    free: Array,
    start: tuple[Array, Array, Array],
    noise: tuple[Array, Array],
    step_size: Array,
    iterations: Array,
    most_halvings: Array,
    max_tree_depth: int,
) -> dict[str, Array]:
    """`start` is a `Spot`, and `noise` holds each iteration's momentum and random key."""
    # Momenta are in whitened units, with an identity mass matrix. That costs two products with the
    # metric for each gradient, where a dense mass matrix inside NumPyro costs about five.
    (origin, potential, gradient), (momenta, keys) = start, noise

    def displacement(move: Array) -> Array:
        return jnp.zeros_like(origin).at[free].set(metric(move), indices_are_sorted=True, unique_indices=True)

    def whitened(gradient: Array) -> Array:
        return jax.linear_transpose(displacement, momenta[0])(gradient)[0]

    def value_and_gradient(point: Array) -> tuple[Array, Array]:
        value, gradient = bijection.value_and_gradient(objective, point)
        return value, whitened(gradient)

    def iterate(index: Array, carried: tuple[State, dict[str, Array]]) -> tuple[State, dict[str, Array]]:
        state, records = carried[0]._replace(momentum=momenta[index]), carried[1]
        dynamics = Dynamics(value_and_gradient, displacement)
        new = _transition(dynamics, state, step_size, keys[index], most_halvings, max_tree_depth)
        state = State(new["point"], state.momentum, -new["lp"], new["gradient"])
        return state, {name: kept.at[index].set(new[name].astype(kept.dtype)) for name, kept in records.items()}

    empty = {"point": jnp.zeros((LONGEST_RUN, origin.size)), "gradient": jnp.zeros_like(momenta)}
    empty |= {name: jnp.zeros(LONGEST_RUN, kind) for name, kind in STATISTICS.items()}
    return lax.fori_loop(0, iterations, iterate, (State(origin, momenta[0], potential, whitened(gradient)), empty))[1]


class Chains:
    """All chains under one metric over the free coordinates."""

    def __init__(
        self, potential: Potential, metric: NDArray, settings: SamplerSettings, centre: NDArray | None = None
    ) -> None:
        """With the unconstrained `centre` of the posterior, tangled coordinates also leap."""
        coordinates = potential.target.coordinates
        self.metric = Metric.of(metric, coordinates.group[coordinates.free])
        self.free = np.flatnonzero(coordinates.free)
        self.potential, self.settings, self.bijection = potential, settings, potential.bijection.leading(coordinates)
        self.leaps = None if centre is None else Leaps.of(potential, centre, metric)

    def as_matrix(self) -> NDArray:
        """The metric that is in use, in whose units the gradients are recorded."""
        return np.asarray(
            self.metric.blocks[0] if self.metric.axes is None else _columns(self.metric, np.eye(self.free.size)), float
        )

    def compile(self) -> None:
        """In this thread, once. Only the shapes of the model and the metric matter."""
        point = self.potential.target.coordinates.start
        self._from(Spot(point, 0.0, point), 1.0, 0, np.random.default_rng(0))

    def _from(self, start: Spot, step_size: float, iterations: int, rng: np.random.Generator) -> Arrays:
        momenta, keys = np.zeros((LONGEST_RUN, self.free.size)), rng.integers(2**32, size=(LONGEST_RUN, 2), dtype="u4")
        rng.standard_normal(out=momenta[:iterations])
        program = (self.potential.target.objective, self.bijection, self.metric, self.free)
        limits = (iterations, self.settings.max_halvings, self.settings.max_tree_depth)
        records = _run(*program, start, (momenta, keys), float(step_size), *limits)
        return {name: np.asarray(values)[:iterations] for name, values in records.items()}

    def advance(self, points: NDArray, step_size: float, iterations: int, seed: tuple[int, ...]) -> Arrays:
        """[chain, iteration] records. They depend on `seed` and not on the number of cores."""

        def run(chain: int) -> Arrays:
            point, rng = points[chain], np.random.default_rng([*seed, chain])
            if self.leaps is None:
                return self._from(Spot.at(self.potential, point), step_size, iterations, rng)
            draws = []
            for _ in range(iterations):
                draws.append(self._from(self.leaps(point, rng), step_size, 1, rng))
                point = draws[-1]["point"][0]
            return {name: np.concatenate([draw[name] for draw in draws]) for name in draws[0]}

        self.compile()
        runs = in_threads(run, range(len(points)))
        return {name: np.stack([records[name] for records in runs]) for name in runs[0]}


def compile_chains(target: Target, settings: SamplerSettings) -> None:
    """Before the mode is known. A metric that may be compressed has no shape until then."""
    if (size := int(target.coordinates.free.sum())) < LEAST_SIZE_TO_COMPRESS:
        Chains(Potential(target), np.eye(size), settings).compile()


def join(runs: list[Arrays], *names: str) -> Arrays:
    return {name: np.concatenate([run[name] for run in runs], axis=1) for name in names or runs[0]}
