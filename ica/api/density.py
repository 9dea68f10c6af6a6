"""A model's posterior density, for use with other optimisers and samplers."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from numpy.typing import NDArray
from numpyro.distributions import ImproperUniform, constraints

from ica.assessment.base import Assessment
from ica.inference.unconstrained import Bijection


class LogDensity:
    """A pure JAX function of an unconstrained vector: the log posterior with its Jacobian, up to a constant.

    `names` labels the vector's entries, and `start` is a point at which the density is finite.
    """

    def __init__(self, assessment: Assessment, position: NDArray) -> None:
        coordinates = assessment.target.coordinates
        self._assessment, self._bijection = assessment, Bijection.of(coordinates)
        self._free = np.flatnonzero(coordinates.free)
        # A point on a bound lies at infinity, so it is moved just inside.
        lower, upper = coordinates.support.T
        self._origin = self._bijection.unconstrain(np.clip(position, lower + 1e-9, upper - 1e-9))
        self.names: list[str] = list(coordinates.names[self._free])
        self.start: NDArray = self._origin[self._free]

    def __call__(self, point: Array) -> Array:
        return -self._bijection.potential(self._assessment.program, self._whole(point))

    def quantities(self, point: Array) -> dict[str, Array]:
        """The estimated scalars and the yearly quantities at `point`, by name."""
        evaluation = self._assessment.program.evaluate(self._bijection.constrain(self._whole(point)))
        estimated = {p.variable: evaluation.values[p.variable] for p in self._assessment.parameters if p.estimated}
        return estimated | evaluation.quantities

    def _whole(self, point: Array) -> Array:
        return jnp.asarray(self._origin).at[self._free].set(point)


def as_numpyro_model(density: LogDensity) -> Callable[[], None]:
    def model() -> None:
        # Measured from the start, so that NumPyro's usual initial values near zero are sound ones.
        offset = numpyro.sample("offset", ImproperUniform(constraints.real_vector, (), density.start.shape))
        numpyro.factor("log_posterior", density(density.start + offset))
        for name, value in density.quantities(density.start + offset).items():
            numpyro.deterministic(name, value)

    return model
