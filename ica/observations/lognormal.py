"""What data with one positive value in a row and lognormal error share. The prediction is the median."""

from abc import abstractmethod

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike, NDArray

from ica.observations.base import DataSet, normal_log_density


def log_sd_of(cv: ArrayLike) -> NDArray:
    return np.sqrt(np.log1p(np.square(cv)))


def cv_of(log_sd: ArrayLike) -> NDArray:
    return np.sqrt(np.expm1(np.square(log_sd)))


def lognormal_log_density(log_observed: Array, predicted: Array, sd: Array, weight: Array) -> Array:
    return normal_log_density(log_observed - jnp.log(predicted[:, 0]), sd, weight) - log_observed


class LognormalData(DataSet):
    figure = "index"

    @abstractmethod
    def log_sd(self, values: dict[str, NDArray]) -> NDArray:
        """[..., row, 1]."""

    def simulate(self, predicted: NDArray, values: dict[str, NDArray], rng: np.random.Generator) -> NDArray:
        return predicted * np.exp(self.log_sd(values) * rng.normal(size=predicted.shape))

    def residuals(self, predicted: NDArray, values: dict[str, NDArray]) -> NDArray:
        return np.log(self.observed / predicted) / self.log_sd(values)

    def interval(self, predicted: NDArray, values: dict[str, NDArray], z: float) -> tuple[NDArray, NDArray]:
        factor = np.exp(z * self.log_sd(values))
        return (predicted / factor)[..., 0], (predicted * factor)[..., 0]
