"""What data with one positive value in a row share. Errors are lognormal about the prediction, or else normal."""

from abc import abstractmethod

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike, NDArray

from ica.observations.base import DataSet, Likelihood, normal_log_density


def log_sd_of(cv: ArrayLike) -> NDArray:
    return np.sqrt(np.log1p(np.square(cv)))


def cv_of(log_sd: ArrayLike) -> NDArray:
    return np.sqrt(np.expm1(np.square(log_sd)))


def lognormal_log_density(log_observed: Array, predicted: Array, sd: Array, weight: Array) -> Array:
    return normal_log_density(log_observed - jnp.log(predicted[:, 0]), sd, weight) - log_observed


class IndexData(DataSet):
    figure = "index"

    @property
    def logged(self) -> bool:
        return True

    @abstractmethod
    def sd(self, values: dict[str, NDArray]) -> NDArray:
        """[..., row, 1], in logs if `logged`."""

    def observing(self, observed: NDArray) -> Likelihood:
        """The likelihood of other observations, for a bootstrap."""
        raise NotImplementedError

    def perturbed(self, predicted: NDArray, values: dict[str, NDArray], residuals: NDArray | float) -> NDArray:
        """The inverse of `residuals`, but an index stays above zero."""
        errors = self.sd(values) * residuals
        return predicted * np.exp(errors) if self.logged else np.maximum(predicted + errors, 1e-3 * predicted)

    def simulate(self, predicted: NDArray, values: dict[str, NDArray], rng: np.random.Generator) -> NDArray:
        return self.perturbed(predicted, values, rng.normal(size=predicted.shape))

    def residuals(self, predicted: NDArray, values: dict[str, NDArray]) -> NDArray:
        return (np.log(self.observed / predicted) if self.logged else self.observed - predicted) / self.sd(values)

    def slopes(self, predicted: NDArray, values: dict[str, NDArray]) -> NDArray:
        """[row, 1]: of each score in the logarithm of its observation."""
        return self.residuals(predicted, values) / self.sd(values) * (1 if self.logged else self.observed)

    def interval(self, predicted: NDArray, values: dict[str, NDArray], z: float) -> tuple[NDArray, NDArray]:
        return self.perturbed(predicted, values, -z)[..., 0], self.perturbed(predicted, values, z)[..., 0]
