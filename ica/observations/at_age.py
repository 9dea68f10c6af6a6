"""Catches and surveys at age, whose logarithms are multivariate normal within a gear and a year.

A cell is one gear's age, or a survey's one value. Each year has every cell, and some are not observed.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.scipy.linalg import solve_triangular
from numpy.typing import NDArray

from ica.config.document import dotted
from ica.data.tables import AGE, FLEET, YEAR, Column, Schema, Table
from ica.inference.parameters import Values
from ica.observations.base import Plan
from ica.observations.lognormal import IndexData
from ica.population.history import History
from ica.population.step import Conditions, Outcome

_WEIGHT = Column("weight", positive=True, optional=True)
_LOG_ROOT_2PI = np.log(2 * np.pi) / 2


def penalty(whitened: Array, heavy: Array | None) -> Array:
    """The negative log density of standard errors, of which the share `heavy` are Student's t with 3 df."""
    normal = whitened**2 / 2 + _LOG_ROOT_2PI
    if heavy is None:
        return normal
    student = 2 * jnp.log1p(whitened**2 / 3) + np.log(np.pi * np.sqrt(3) / 2)
    return -jnp.logaddexp(jnp.log1p(-heavy) - normal, jnp.log(jnp.maximum(heavy, 1e-300)) - student)


class Seen(NamedTuple):
    """One year's data, by cell."""

    log_value: Array
    counts: Array  # 1 where there is a value to fit
    is_gap: Array  # 1 where one is missing from the gear's own years
    weight: Array  # it divides the variance
    scale: Array  # the place of true over reported catch
    pattern: Array  # which set of cells has values


class Errors(NamedTuple):
    """What follows from the parameters alone."""

    scalars: Array
    correlation: Array | None  # [cell, cell]
    whitening: Array | None  # [pattern, cell, cell]


class Correlations(NamedTuple):
    gaps: Array  # [cell]: the place of its distance from the age before
    direction: Array  # [cell, cell]: ±1 for two cells whose correlation falls with distance, and otherwise 0
    factors: Array  # [cell, cell]: places of a free correlation's lower triangle
    patterns: Array  # [pattern, cell]

    def __call__(self, scalars: Array) -> tuple[Array, Array]:
        position, factors = jnp.cumsum(scalars[self.gaps]), scalars[self.factors]
        factors /= jnp.linalg.norm(factors, axis=1, keepdims=True)
        falling = jnp.abs(self.direction) * 0.5 ** (self.direction * (position[:, None] - position))
        whole, identity = factors @ factors.T + falling, jnp.eye(position.size)

        def whitening(seen: Array) -> Array:
            root = jnp.linalg.cholesky(jnp.where(jnp.outer(seen, seen) > 0, whole, identity))
            return solve_triangular(root, identity, lower=True)

        # One at a time: batched LAPACK calls can deadlock JAX's pool when two threads make them.
        return whole, jax.lax.map(whitening, self.patterns)


class Fitted(NamedTuple):
    """By cell."""

    log_expected: Array
    sd: Array
    whitened: Array
    score: Array  # given the gear's younger ages


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Cells:
    """Arrays are by cell. Places point into a vector of 0, 1 and then the parameters."""

    q: Array
    power: Array
    sd: Array
    variance_power: Array | None  # places, with 0 where the variance does not follow the prediction
    heavy: Array | None
    correlations: Correlations | None
    catch_cells: Array  # places in [fleet, age], for the first cells
    counted: list[Array]  # by survey: [cell, age]
    timing: Array  # [survey]
    units: tuple[str, ...] = field(metadata={"static": True})  # [survey]

    def errors(self, scalars: Array) -> Errors:
        correlation, whitening = (None, None) if self.correlations is None else self.correlations(scalars)
        return Errors(scalars, correlation, whitening)

    def log_expected(self, scalars: Array, conditions: Conditions, outcome: Outcome) -> Array:
        """Of one year, with the true catch."""
        f, numbers, caught = conditions.selectivity.sum(axis=0), outcome.numbers, outcome.catch_at_age(conditions)
        z = f + conditions.mortality

        def seen_at_age(unit: str, timing: Array) -> Array:
            match unit:
                case "numbers":
                    return numbers * jnp.exp(-z * timing)
                case "biomass":
                    return numbers * jnp.exp(-z * timing) * conditions.weight
                case "ssb":
                    return numbers * outcome.output(conditions)
                case "catch":
                    return jnp.sum(caught * conditions.catch_weight, axis=0)
                case "fishable":
                    weighted = jnp.sum(conditions.selectivity * conditions.catch_weight, axis=0) / f.sum()
                    return weighted * numbers * jnp.exp(-z / 2)
            return f

        surveys = zip(self.counted, self.units, self.timing, strict=True)
        sizes = [counted @ seen_at_age(unit, timing) for counted, unit, timing in surveys]
        log_sizes = jnp.log(jnp.concatenate([caught.ravel()[self.catch_cells], *sizes]))
        return jnp.log(scalars[self.q]) + scalars[self.power] * log_sizes

    def fitted(self, errors: Errors, conditions: Conditions, outcome: Outcome, seen: Seen) -> Fitted:
        scalars = errors.scalars
        log_expected = self.log_expected(scalars, conditions, outcome) - jnp.log(scalars[seen.scale])
        sd = scalars[self.sd]
        if self.variance_power is not None:
            is_linked = (self.variance_power > 0) & (seen.weight == 1)
            linked = jnp.sqrt(jnp.log1p(sd * jnp.exp(is_linked * (scalars[self.variance_power] - 1) * log_expected)))
            sd = jnp.where(is_linked, linked, sd)
        sd /= jnp.sqrt(seen.weight)
        whitened, log_sd = seen.counts * (seen.log_value - log_expected) / sd, jnp.log(sd)
        if errors.whitening is not None:
            whitening = errors.whitening[seen.pattern]
            whitened, log_sd = whitening @ whitened, log_sd - jnp.log(jnp.diagonal(whitening))
        return Fitted(log_expected, sd, whitened, seen.counts * (penalty(whitened, self.heavy) + log_sd))


class NextYear(NamedTuple):
    """Some cells in the last year of a history."""

    cells: Cells
    chosen: Array

    def predict(self, history: History, values: Values) -> Array:
        last = jax.tree.map(lambda by_year: by_year[-1], (history.conditions, history.outcome))
        fished = last[0]._replace(selectivity=last[0].selectivity * last[1].rate[:, None])
        log_expected = self.cells.log_expected(
            values["scalars"], fished, last[1]._replace(rate=jnp.ones_like(last[1].rate))
        )
        return jnp.exp(log_expected[self.chosen, None])


@dataclass(frozen=True)
class AtAge(IndexData):
    """`rows` has each value's `gear`, its `cell`, and the `place` of its year. The model's program scores them."""

    likelihood: Any

    @classmethod
    def build(cls, table: Table, settings: Any, stock: Any) -> Self:
        """`settings` holds the rows that have a value."""
        rows = settings.reset_index(drop=True)
        group = rows["gear"] + rows["age"].map(lambda age: "" if pd.isna(age) else f" age {age:g}")
        rows = rows.assign(group=group, label=group + " " + rows["year"].astype(str))
        return cls(None, rows, rows[["value"]].to_numpy(), rows[["age"]].fillna(0).to_numpy(float), [], [])

    def sd(self, values: dict[str, NDArray]) -> NDArray:
        return values["cell_sd"][..., self.rows["place"], self.rows["cell"], None]

    def perturbed(self, predicted: NDArray, values: dict[str, NDArray], residuals: NDArray | float) -> NDArray:
        """An array of independent `residuals` is given the correlation of each year's cells."""
        if "cell_correlation" in values and isinstance(residuals, np.ndarray):
            residuals, cell = residuals.copy(), self.rows["cell"].to_numpy()
            for rows in self.rows.groupby(["gear", "place"]).indices.values():
                root = np.linalg.cholesky(values["cell_correlation"][..., cell[rows, None], cell[rows]])
                residuals[..., rows, :] = root @ residuals[..., rows, :]
        return super().perturbed(predicted, values, residuals)

    def simulate(self, predicted: NDArray, values: dict[str, NDArray], rng: np.random.Generator) -> NDArray:
        is_heavy = rng.uniform(size=predicted.shape) < self.rows[["heavy"]].to_numpy()
        errors = np.where(is_heavy, rng.standard_t(3, predicted.shape).clip(-50, 50), rng.normal(size=predicted.shape))
        return self.perturbed(predicted, values, errors)

    def to_frame(self, table: Table, observed: NDArray) -> pd.DataFrame:
        frame = table.frame()
        frame.loc[self.rows["given_row"], self.schema.value] = observed[:, 0]
        return frame

    def section_of(self, group: str) -> str:
        return self.rows["gear"][self.rows["group"] == group].iloc[0]

    def leaving_out(self, group: str) -> dict[str, Any]:
        return {}


class CatchAtAge(AtAge):
    name, component = "catch_at_age", "catch"
    schema = Schema(
        name, (YEAR, FLEET, AGE, Column("catch", blank=True), _WEIGHT), key=("fleet", "year", "age"), value="catch"
    )
    title, axis_label = "Catch at age", "Catch"


class SurveysAtAge(AtAge):
    name, component = "surveys", "survey"
    schema = Schema(
        name,
        (YEAR, Column("survey", "label"), replace(AGE, optional=True), Column("value", blank=True), _WEIGHT),
        key=("survey", "year", "age"),
        value="value",
    )
    title, axis_label = "Surveys", "Index"

    def leaving_out(self, group: str) -> dict[str, Any]:
        return {dotted(self.name, self.section_of(group), "fitted"): False}

    def planned(self, cells: Cells) -> Plan:
        latest = self._latest()
        chosen = jnp.asarray(self.rows["cell"].to_numpy()[latest])
        only_predicts: Any = NextYear(cells, chosen)
        return Plan(self._with_rows(latest, only_predicts))
