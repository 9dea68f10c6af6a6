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

    `names` labels the vector's entries, and `start` is a point at which the density is finite. One from a fit
    also has the fit's `mode`, and any `draws` [chain, draw, entry], as such vectors.
    """

    def __init__(
        self, assessment: Assessment, position: NDArray, draws: NDArray | None = None, *, is_mode: bool = False
    ) -> None:
        assessment.need_functions()
        coordinates = assessment.target.coordinates
        self._assessment, self._bijection = assessment, Bijection.of(coordinates)
        self._free = np.flatnonzero(coordinates.free)
        self._origin = self._point(position)
        self.names: list[str] = list(coordinates.names[self._free])
        self.start: NDArray = self._origin[self._free]
        self.mode: NDArray | None = self.start.copy() if is_mode else None
        self.draws: NDArray | None = None if draws is None else self._point(draws)[..., self._free]

    def _point(self, position: NDArray) -> NDArray:
        # A point on a bound lies at infinity, so it is moved just inside.
        lower, upper = self._assessment.target.coordinates.support.T
        return self._bijection.unconstrain(np.clip(position, lower + 1e-9, upper - 1e-9))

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
