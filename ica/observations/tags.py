"""Conventional tags: the square root of the returns is normal about that of the expected returns."""

from dataclasses import dataclass
from typing import Annotated, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax
from numpy.typing import NDArray

from ica.config.priors import POSITIVE, PROBABILITY, Scalar
from ica.config.section import NonNegative, Section, Year
from ica.data.tables import AGE, YEAR, Column, Schema, Table
from ica.errors import InputError, listing
from ica.inference.parameters import Parameter, Values
from ica.observations.base import DataSet, Stock, error_sd, normal_log_density, normal_score
from ica.population.history import History
from ica.population.step import grow_older


class TagSettings(Section):
    sigma: Annotated[Scalar, POSITIVE] = 0.5
    survival: Annotated[Scalar, PROBABILITY] = 1.0
    last_year: Year | None = None
    weight: NonNegative = 1.0


def tags_at_large(survival: Array, joining: Array, plus_group: bool) -> Array:
    """[year, age] on 1 January. `joining` are the year's releases that are still alive at its end."""

    def one_year(tagged: Array, year: tuple[Array, Array]) -> tuple[Array, Array]:
        return grow_older(tagged * year[0] + year[1], plus_group), tagged

    return lax.scan(one_year, jnp.zeros(survival.shape[1]), (survival, joining))[1]


class SquareRoot(NamedTuple):
    released: Array  # [year, age]
    caught_at_once: Array  # [year, age]: in the year of release, reported or not
    year: Array  # [row], as are the rest
    age: Array
    reporting_rate: Array
    root_observed: Array
    weight: Array
    sigma_is_estimated: Array

    def calibrate(self, history: History, values: Values) -> Values:
        return {}

    def predict(self, history: History, values: Values) -> Array:
        conditions = history.conditions
        joining = jnp.maximum(values["tag_survival"] * self.released - self.caught_at_once, 0) * conditions.half_year
        at_large = tags_at_large(history.survival, joining, conditions.rules.plus_group)
        caught = at_large * jnp.sum(history.outcome.share_caught(conditions), axis=1)
        return (self.reporting_rate * caught[self.year, self.age])[:, None]

    def _error(self, predicted: Array) -> Array:
        # The gradient of a square root is infinite at 0, so zeros never reach it.
        any_expected = predicted[:, 0] > 0
        return self.root_observed - any_expected * jnp.sqrt(jnp.where(any_expected, predicted[:, 0], 1))

    def score(self, predicted: Array, values: Values) -> Array:
        return normal_score(self._error(predicted), values["tag_sigma"], self.weight, self.sigma_is_estimated)

    def log_density(self, predicted: Array, values: Values) -> Array:
        """Of the square root of the returns."""
        return normal_log_density(self._error(predicted), values["tag_sigma"], self.weight)


@dataclass(frozen=True)
class Tags(DataSet):
    name = "tags"
    component = "tags"
    schema = Schema(
        name,
        (
            YEAR,
            AGE,
            Column("released"),
            Column("same_year_returns"),
            Column("returns", blank=True),
            Column("reporting_rate", positive=True, most=1),
        ),
        key=("year", "age"),
    )
    figure = "counts"
    title = "Tag returns"
    axis_label = "Tags returned"

    likelihood: SquareRoot

    @classmethod
    def build(cls, table: Table, settings: TagSettings, stock: Stock) -> Self:
        notices = stock.check_years(table)
        rows = table.rows
        stock.check_ages(table)
        net = rows["released"] - rows["same_year_returns"] / rows["reporting_rate"]
        table.refuse(
            net < -1e-9,
            "{same_year_returns} returns at a reporting rate of {reporting_rate} are more than the {released} "
            "fish released.",
        )
        year, age = stock.year_index(rows["year"]), stock.age_index(rows["age"])
        counts = (rows["year"] <= min(settings.last_year or stock.last_year, stock.last_observation)).to_numpy()
        released, left = np.zeros((2, stock.years.size, stock.ages.size))
        released[year[counts], age[counts]] = rows["released"][counts]
        left[year[counts], age[counts]] = net.clip(lower=0)[counts]

        at_large = np.asarray(tags_at_large(jnp.ones(released.shape), jnp.asarray(left), stock.plus_group))
        tagged, fished = (at_large[year, age] > 0, (stock.catch @ stock.selected[: len(stock.fleets)])[year, age] > 0)
        table.refuse(
            counts & ~tagged & (rows["returns"] > 0),
            "there are {returns} returns at age {age} in {year}, but that cohort has no tags from an earlier "
            "year. Returns in the year of release belong in same_year_returns.",
        )
        if (stray := rows[counts & ~fished & (rows["returns"] > 0)]).size:
            cells = listing(f"age {age} in {year}" for year, age in zip(stray["year"], stray["age"], strict=True))
            notices.append(f"{table.source}: returns where the model has no catch are left out: {cells}.")
        # A cell that can only be zero says nothing, and would pull an estimated sigma down.
        weight = settings.weight * (counts & tagged & fished)

        seen = rows["returns"].notna().to_numpy()
        if not seen.any():
            raise InputError(f"{table.source}: returns is blank in every row. Fill it in, or remove the table.")
        rows, weight = rows[seen], weight[seen]
        sigma = Parameter.of(settings, "tags.sigma", guess=1.0, variable="tag_sigma")
        survival = Parameter.of(settings, "tags.survival", guess=0.5, variable="tag_survival")
        sigma, survival = sigma.unless(not weight.any()), survival.unless(not weight.any())
        arrays = (
            *(released, released - left, year[seen], age[seen], rows["reporting_rate"].to_numpy()),
            *(np.sqrt(rows["returns"].to_numpy()), weight, np.float64(sigma.estimated)),
        )
        label = rows["year"].astype(str) + " age " + rows["age"].astype(str)
        labels = pd.DataFrame({"group": "tags", "year": rows["year"], "label": label, "used": weight > 0})
        return cls(
            SquareRoot(*map(jnp.asarray, arrays)),
            labels.reset_index(drop=True),
            rows[["returns"]].to_numpy(),
            rows[["age"]].to_numpy(float),
            [sigma, survival],
            notices,
        )

    def _sd(self, values: dict[str, NDArray]) -> NDArray:
        return error_sd(values["tag_sigma"][..., None], self.likelihood.weight)

    def simulate(self, predicted: NDArray, values: dict[str, NDArray], rng: np.random.Generator) -> NDArray:
        """A negative root becomes no returns, as does a cell where none are expected."""
        root = np.sqrt(predicted) + self._sd(values) * rng.normal(size=predicted.shape)
        return (predicted > 0) * np.maximum(root, 0) ** 2

    def residuals(self, predicted: NDArray, values: dict[str, NDArray]) -> NDArray:
        return (np.sqrt(self.observed) - np.sqrt(predicted)) / self._sd(values)

    def interval(self, predicted: NDArray, values: dict[str, NDArray], z: float) -> tuple[NDArray, NDArray]:
        root, error = np.sqrt(predicted), z * self._sd(values)
        return np.maximum(root - error, 0)[..., 0] ** 2, (root + error)[..., 0] ** 2

    def to_frame(self, table: Table, observed: NDArray) -> pd.DataFrame:
        frame = table.frame()
        frame.loc[frame["returns"].notna(), "returns"] = observed[:, 0]
        return frame
