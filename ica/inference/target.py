"""What a model hands to the optimiser and the sampler."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Protocol, Self

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike, NDArray

from ica.runtime import in_a_stream


class Objective(Protocol):
    """A pytree whose leaves are the data and fixed settings. Equal shapes share one compiled program."""

    def __call__(self, position: Array) -> Array:
        """The negative log posterior, with no Jacobian."""
        ...


@dataclass(frozen=True)
class Coordinates:
    """The entries of a position. Those that are not `free` stay at `start`, so fixing one recompiles nothing."""

    names: NDArray
    start: NDArray
    free: NDArray
    support: NDArray  # [coordinate, 2]: where the prior is positive
    search: NDArray  # [coordinate, 2]: the closed box in which the mode is sought
    stretched: NDArray  # the logarithm of a quantity whose prior is on the natural scale
    group: NDArray  # neighbours with the same label are closely tied, as one gear's selectivities are
    tangle: NDArray  # those with the same label, unless it is empty, can leave each other with no effect

    @classmethod
    def unbounded(cls, names: Sequence[str], start: ArrayLike, free: ArrayLike = True, group: ArrayLike = "") -> Self:
        size = len(names)
        limits = np.tile([-np.inf, np.inf], (size, 1))
        start, free = np.full(size, start, float), np.full(size, free, bool)
        return cls(
            np.array(names, dtype=object),
            start,
            free,
            limits,
            limits,
            np.zeros(size, bool),
            np.full(size, group, object),
            np.full(size, "", object),
        )

    @classmethod
    def join(cls, *parts: "Coordinates") -> Self:
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def clip(self, position: NDArray) -> NDArray:
        return np.where(self.free, np.clip(position, *self.search.T), self.start)


@jax.jit
def value_and_gradient(objective: Objective, position: Array) -> tuple[Array, Array]:
    return jax.value_and_grad(objective)(position)


@dataclass(frozen=True)
class Target:
    objective: Objective
    coordinates: Coordinates

    def value_and_gradient(self, position: NDArray) -> tuple[float, NDArray]:
        """The gradient is zero for coordinates that are not free."""
        value, gradient = value_and_gradient(self.objective, position)
        return float(value), np.where(self.coordinates.free, np.asarray(gradient), 0.0)

    def gradients(self, positions: NDArray) -> NDArray:
        """At [position, coordinate]."""
        found = in_a_stream(lambda position: value_and_gradient(self.objective, position)[1], list(positions))
        return np.where(self.coordinates.free, np.reshape(found, positions.shape), 0.0)

    def hessian(self, position: NDArray, *, rough: bool = False) -> NDArray:
        """Central differences of the exact gradient, good to about nine digits; `rough` is one-sided.

        This is as quick to run as forward-over-reverse differentiation, and saves compiling a second
        program that takes twice as long as the first.
        """
        step = 1e-6 if rough else 1e-5
        lower, upper = self.coordinates.search.T
        above = np.maximum(np.minimum(position + step, upper), position)
        below = np.minimum(np.maximum(position - step, lower), position)
        if rough:
            below = np.where(above - position > step / 2, position, below)
        free, here = np.flatnonzero(self.coordinates.free), self.value_and_gradient(position)[1]

        def gradients_at(ends: NDArray) -> NDArray:
            """[free coordinate, coordinate], with each in turn moved to its end."""
            gradients = np.tile(here, (free.size, 1))
            moves = ends[free] != position[free]
            gradients[moves] = self.gradients(np.where(free[moves, None] == np.arange(position.size), ends, position))
            return gradients

        hessian = np.zeros((position.size, position.size))
        with np.errstate(invalid="ignore"):
            hessian[free] = (gradients_at(above) - gradients_at(below)) / (above - below)[free, None]
            return (hessian + hessian.T) / 2
