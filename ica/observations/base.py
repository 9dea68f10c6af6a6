"""What a type of data needs from the model, and what it must provide."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import NDArray

from ica.data.tables import Schema, Table
from ica.inference.parameters import Parameter, Values
from ica.population.history import History


@dataclass(frozen=True)
class Stock:
    """The model's axes and growth. Years after `last_year` keep their place in arrays but do not count."""

    years: NDArray
    last_year: int
    ages: NDArray
    plus_group: bool
    fleets: list[str]
    season: NDArray  # [fleet]: 0 or 1
    selected: NDArray  # [fleet, age]: whether the fleet can catch that age
    catch: NDArray  # [year, fleet], with unreported catch
    mean_length: NDArray  # [year, season, age], NaN where only weights are given
    sd_length: NDArray

    def year_index(self, years: Any) -> NDArray:
        """Years after the last are clipped into range. Their rows must be given no weight."""
        return np.minimum(np.asarray(years) - self.years[0], self.years.size - 1)

    def fleet_index(self, fleets: Any) -> NDArray:
        return pd.Index(self.fleets).get_indexer(fleets)

    def check_years(self, table: Table) -> list[str]:
        """Refuse rows from before the first year, and give notice of those after the last."""
        years = table.rows["year"]
        problem = "year {year} is before the model's first year, {first}. Lower population.first_year."
        table.refuse(years < self.years[0], problem, first=self.years[0])
        if (years > self.last_year).any():
            return [f"{table.source}: rows after the model's last year, {self.last_year}, are left out."]
        return []


class Likelihood(Protocol):
    """The JAX half of a data set: a pytree of arrays. A row is one independent observation."""

    def calibrate(self, history: History, values: Values) -> Values:
        """Any parameters whose coordinates are offsets from what the data imply."""
        ...

    def predict(self, history: History, values: Values) -> Array:
        """[row, bin]."""
        ...

    def score(self, predicted: Array, values: Values) -> Array:
        """[row]: negative log-likelihood without the terms that no estimated parameter enters."""
        ...

    def log_density(self, predicted: Array, values: Values) -> Array:
        """[row]: the normalised log density."""
        ...


@dataclass(frozen=True)
class DataSet(ABC):
    """The labelled half. Methods take and give [..., row, bin] arrays, with any leading axes of draws.

    `rows` has `group` (a fleet or series), `year`, `label`, and `used`, which is False where a row has
    no weight. `bins` holds each cell's age or length: NaN in padding, and 0 where a row has one value.
    """

    name: ClassVar[str]  # of its table and its section of the model file
    component: ClassVar[str]  # of its term in the objective
    schema: ClassVar[Schema]
    figure: ClassVar[str]  # "composition", "index" or "counts"
    title: ClassVar[str]
    axis_label: ClassVar[str]

    likelihood: Likelihood
    rows: pd.DataFrame
    observed: NDArray
    bins: NDArray
    parameters: list[Parameter]
    notices: list[str]

    @classmethod
    @abstractmethod
    def build(cls, table: Table, settings: Any, stock: Stock) -> Self:
        """`settings` is the model file's section of the same name."""

    @abstractmethod
    def simulate(self, predicted: NDArray, values: dict[str, NDArray], rng: np.random.Generator) -> NDArray: ...

    @abstractmethod
    def residuals(self, predicted: NDArray, values: dict[str, NDArray]) -> NDArray:
        """With mean 0 and SD 1 where the model is right."""

    @abstractmethod
    def interval(self, predicted: NDArray, values: dict[str, NDArray], z: float) -> tuple[NDArray, NDArray]:
        """[row]: where `statistic` falls within `z` standard deviations of sampling error."""

    @abstractmethod
    def to_frame(self, table: Table, observed: NDArray) -> pd.DataFrame:
        """The rows of `table` with other observations in place of the fitted ones."""

    def statistic(self, cells: NDArray) -> NDArray:
        """[..., row]: one number for each observation."""
        return cells[..., 0]

    def cell_labels(self) -> list[str]:
        """One for each of `used_cells`."""
        row, column = np.nonzero(self.used_cells)
        labels = self.rows["label"].to_numpy()[row]
        if self.bins.shape[1] == 1:
            return list(labels)
        return [f"{label} {size:.10g}" for label, size in zip(labels, self.bins[row, column], strict=True)]

    @property
    def used(self) -> NDArray:
        return self.rows["used"].to_numpy()

    @property
    def used_cells(self) -> NDArray:
        return self.used[:, None] & ~np.isnan(self.bins)


def normal_score(error: Array, sigma: Array, weight: Array, sigma_is_estimated: Array) -> Array:
    """`weight` divides the variance, and 0 leaves a row out."""
    return weight * error**2 / (2 * sigma**2) + (weight > 0) * sigma_is_estimated * jnp.log(sigma)


def normal_log_density(error: Array, sigma: Array, weight: Array) -> Array:
    variance = sigma**2 / jnp.where(weight > 0, weight, 1)
    return -(error**2 / variance + jnp.log(2 * jnp.pi * variance)) / 2


def error_sd(sigma: NDArray, weight: Array) -> NDArray:
    """[..., row, 1], from `sigma` [..., row]. A row with no weight keeps `sigma`."""
    return (sigma / np.sqrt(np.where(np.asarray(weight) > 0, weight, 1)))[..., None]
