"""What data with one value in a row share: errors that are normal or Student's t, in the value or its logarithm."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, NamedTuple, Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pydantic
from jax import Array
from jax.scipy import stats
from numpy.typing import NDArray
from scipy.stats import norm, t

from ica.config.document import dotted
from ica.config.section import NonNegative, Section
from ica.data.tables import Column, Table
from ica.inference.parameters import Values
from ica.observations.lognormal import IndexData
from ica.observations.structured.frame import Frame, row_labels
from ica.population.structured.history import History
from ica.runtime import of_arrays

# Rows of one fleet with the same `period` are averaged, by their `share`, and only one of them has a value.
POOLING = (Column("period", "label", optional=True), Column("share", optional=True))


class ErrorSettings(Section):
    df: Annotated[float, pydantic.Field(strict=True, ge=1)] | None = (
        None  # of Student's t. With none, errors are normal
    )
    emphasis: NonNegative = 1.0  # multiplies the log-likelihood


class Predictor(Protocol):
    def __call__(self, history: History, values: Values) -> tuple[Array, Array]:
        """[row]: the expected values, and the SDs of their errors."""
        ...


class Errors(NamedTuple):
    observed: Array
    logged: Array
    df: Array  # 0 for a normal
    emphasis: Array  # 0 leaves a row out
    counts_log_sd: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class SingleLikelihood:
    predictor: Predictor
    errors: Errors
    sd_name: str = field(metadata={"static": True})
    any_t: bool = field(metadata={"static": True})

    def calibrate(self, history: History, values: Values) -> Values:
        return {self.sd_name: self.predictor(history, values)[1]}

    def predict(self, history: History, values: Values) -> Array:
        # Nothing is caught after the last year, and a logarithm must not see that.
        expected = self.predictor(history, values)[0]
        return jnp.where((self.errors.emphasis > 0) | (expected > 0), expected, self.errors.observed)[:, None]

    def _standardised(self, predicted: Array, values: Values) -> Array:
        observed, logged = self.errors.observed, self.errors.logged
        ratio = jnp.where(logged, observed, 1) / jnp.where(logged, predicted[:, 0] + 1e-300, 1)
        return jnp.where(logged, jnp.log(ratio), observed - predicted[:, 0]) / values[self.sd_name]

    def score(self, predicted: Array, values: Values) -> Array:
        squares, df = self._standardised(predicted, values) ** 2, self.errors.df
        if self.any_t:
            squares = jnp.where(df > 0, (df + 1) * jnp.log1p(squares / jnp.maximum(df, 1)), squares)
        return self.errors.emphasis * (squares / 2 + self.errors.counts_log_sd * jnp.log(values[self.sd_name]))

    def log_density(self, predicted: Array, values: Values) -> Array:
        z, errors = self._standardised(predicted, values), self.errors
        density = jnp.where(errors.df > 0, stats.t.logpdf(z, jnp.maximum(errors.df, 1)), stats.norm.logpdf(z))
        return errors.emphasis * (
            density - jnp.log(values[self.sd_name] * jnp.where(errors.logged, errors.observed, 1))
        )


def pooling_of(table: Table) -> tuple[pd.DataFrame, NDArray | None]:
    """The rows that have a value; and [row, given row], the means that predict them, if any are pooled."""
    rows = table.rows
    pooled, has_value = rows["period"] != "", rows["value"].notna()
    table.refuse(~pooled & rows["share"].notna(), "share belongs to a row with a period.")
    values = has_value.groupby([rows["fleet"], rows["period"]]).transform("sum")
    table.refuse(pooled & (values != 1), 'period "{period}" of fleet "{fleet}" needs exactly one row with a value.')
    if not pooled.any():
        return rows[has_value], np.eye(len(rows))[has_value] if not has_value.all() else None
    group = np.where(pooled, rows.groupby(["fleet", "period"]).ngroup(), -1 - np.arange(len(rows)))
    weights = (group[has_value, None] == group) * rows["share"].fillna(1).to_numpy()
    return rows[has_value], weights / weights.sum(axis=1, keepdims=True)


def pooled(pooling: Array | None, by_row: Array) -> Array:
    return by_row if pooling is None else pooling @ by_row


@dataclass(frozen=True)
class SingleValues(IndexData):
    """A type's section of the model file holds a table for each fleet."""

    likelihood: SingleLikelihood

    @classmethod
    def of(
        cls,
        rows: pd.DataFrame,
        predictor: Any,
        logged: Any,
        settings: Sequence[ErrorSettings],
        frame: Frame,
        notices: list[str],
    ) -> Self:
        """`settings` holds those of each row's fleet."""
        rows, df = rows.reset_index(drop=True), np.array([one.df or 0.0 for one in settings])
        emphasis = np.array([one.emphasis for one in settings]) * (rows["year"] <= frame.last_observation).to_numpy()
        arrays = rows["value"].to_numpy(), np.full(len(rows), logged), df, emphasis, np.float64(frame.log_sd_terms)
        likelihood = SingleLikelihood(predictor, of_arrays(Errors, *arrays), f"{cls.name}_sd", bool(df.any()))
        labels = row_labels(rows, "season", "month", "part", "measure", "sex", "age")
        rows = rows.assign(group=rows.get("group", rows["fleet"]), label=labels, used=emphasis > 0)
        bins = rows.reindex(columns=["age"]).fillna(0).to_numpy(float)
        return cls(likelihood, rows, rows[["value"]].to_numpy(), bins, [], notices)

    def sd(self, values: dict[str, NDArray]) -> NDArray:
        return values[self.likelihood.sd_name][..., self.rows.get("fitted_row", self.rows.index), None]

    def _errors(self) -> Errors:
        return jax.tree.map(lambda by_row: np.asarray(by_row).reshape(-1, 1), self.likelihood.errors)

    def perturbed(self, predicted: NDArray, values: dict[str, NDArray], residuals: NDArray | float) -> NDArray:
        """`residuals` are standard normal, whatever the errors are."""
        errors = self._errors()
        if self.likelihood.any_t:
            heavy = np.sign(residuals) * t.isf(norm.sf(np.abs(residuals)), np.maximum(errors.df, 1))
            residuals = np.where(errors.df > 0, heavy, residuals)
        moves = self.sd(values) * residuals
        in_logs = predicted * np.exp(np.clip(errors.logged * moves, -200, 200))
        return np.where(errors.logged, in_logs, np.maximum(predicted + moves, 1e-3 * predicted))

    def residuals(self, predicted: NDArray, values: dict[str, NDArray]) -> NDArray:
        errors = self._errors()
        with np.errstate(all="ignore"):
            z = np.where(errors.logged, np.log(self.observed / predicted), self.observed - predicted) / self.sd(values)
        return np.where(errors.df > 0, np.sign(z) * norm.isf(t.sf(np.abs(z), np.maximum(errors.df, 1)) + 1e-300), z)

    def slopes(self, predicted: NDArray, values: dict[str, NDArray]) -> NDArray:
        """Blank on the natural scale, where the SD can follow the observation."""
        errors, sd = self._errors(), self.sd(values)
        with np.errstate(all="ignore"):
            z = np.where(errors.logged, np.log(self.observed / predicted), np.nan) / sd
        return errors.emphasis * z / sd * np.where(errors.df > 0, (errors.df + 1) / (errors.df + z**2 + 1e-300), 1)

    def section_of(self, group: str) -> str:
        return self.rows["fleet"][self.rows["group"] == group].iloc[0]

    def leaving_out(self, group: str) -> dict[str, Any]:
        return {dotted(self.name, self.section_of(group), "emphasis"): 0}

    def to_frame(self, table: Table, observed: NDArray) -> pd.DataFrame:
        frame = table.frame()
        frame.loc[frame["value"].notna(), "value"] = observed[:, 0]
        return frame
