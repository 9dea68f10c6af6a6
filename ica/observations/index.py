"""What CPUE and surveys share: an index that is lognormal about q times the fish that a gear can take."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import NDArray

from ica.config.document import dotted
from ica.config.priors import CORRELATION, POSITIVE, REAL, Domain, LogFlat, LogNormal, Normal, Scalar
from ica.config.section import AgeRange, NonNegative, Positive, Section
from ica.errors import InputError
from ica.inference.parameters import Parameter, Values
from ica.observations.base import Plan, Stock, error_sd, normal_score
from ica.observations.lognormal import IndexData, lognormal_log_density
from ica.population.history import WHOLE_YEAR, History
from ica.runtime import of_arrays


class IndexSettings(Section):
    q: Annotated[Scalar, POSITIVE] = LogFlat()
    creep: Annotated[Scalar, CORRELATION] = 0.0
    scale_ages: AgeRange | None = None
    weight: NonNegative = 1.0
    q_change_sd: Positive | None = None


class IndexRows(NamedTuple):
    series: Array
    year: Array
    gear: Array
    time: Array
    elapsed: Array  # years since the first of its series
    counted: Array  # [row, age]: what a fish of each age adds: 1, its weight, or 0
    scaling: Array  # [row, age]: selectivity is divided by its sum with these weights, if there are any
    is_ssb: Array
    log_observed: Array
    known_sd: Array
    adds_sigma: Array
    sigma_is_estimated: Array
    weight: Array
    q_changes: Array | None = None  # [row, change]: 1 for those that have come by then


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class IndexLikelihood:
    rows: IndexRows
    q_is_offset: Array  # [series]
    q_precision: Array  # [series]: of the prior on ln q
    variables: tuple[str, str, str] = field(metadata={"static": True})  # the names of sigma, q and creep
    any_ssb: bool = field(metadata={"static": True})
    any_whole_year: bool = field(metadata={"static": True})

    def calibrate(self, history: History, values: Values) -> Values:
        """q's coordinate is its offset from the value that best fits the current stock.

        Sampled directly, ln q lies on a curved ridge with stock size and selectivity. The shift has a
        Jacobian of 1, and shrinks where the prior on q knows more than the data.
        """
        rows, q = self.rows, self.variables[1]
        member = rows.series == jnp.arange(self.q_is_offset.size)[:, None]
        precision = member * rows.weight / self.sd(values) ** 2
        implied = rows.log_observed - jnp.log(self._per_unit_q(history, values))
        total = jnp.sum(precision, axis=1) + self.q_precision
        shift = jnp.sum(precision * implied, axis=1) / jnp.where(total > 0, total, 1)
        return {q: values[q] * jnp.exp(self.q_is_offset * shift)}

    def _per_unit_q(self, history: History, values: Values) -> Array:
        rows = self.rows
        selectivity = history.selectivity(rows.year, rows.gear)
        alive = history.alive(rows.year, rows.time)
        if self.any_whole_year:
            alive = jnp.where(rows.time[:, None] == WHOLE_YEAR, history.exposed(rows.year, 0 * rows.year), alive)
        seen = jnp.sum(rows.counted * selectivity * alive, axis=1)
        seen /= jnp.sum(rows.scaling * selectivity, axis=1) + ~rows.scaling.any(axis=1)
        if self.any_ssb:
            seen = jnp.where(rows.is_ssb, history.ssb[rows.year], seen)
        if rows.q_changes is not None:
            seen *= jnp.exp(rows.q_changes @ values[f"{self.variables[1]}_change"])
        return (1 + values[self.variables[2]][rows.series] * rows.elapsed) * seen

    def sd(self, values: Mapping[str, Any]) -> Any:
        """[..., row]."""
        return self.rows.known_sd + self.rows.adds_sigma * values[self.variables[0]][..., self.rows.series]

    def predict(self, history: History, values: Values) -> Array:
        return (values[self.variables[1]][self.rows.series] * self._per_unit_q(history, values))[:, None]

    def score(self, predicted: Array, values: Values) -> Array:
        error = self.rows.log_observed - jnp.log(predicted[:, 0])
        return normal_score(error, self.sd(values), self.rows.weight, self.rows.sigma_is_estimated)

    def log_density(self, predicted: Array, values: Values) -> Array:
        return lognormal_log_density(self.rows.log_observed, predicted, self.sd(values), self.rows.weight)


class Series(NamedTuple):
    """One index, ready to join the others. `rows` has `year`, `value`, `known_sd` and `age` (NaN for a total)."""

    name: str
    settings: IndexSettings
    gear: int
    sigma: Scalar | None
    rows: pd.DataFrame
    counted: NDArray  # [row, age]
    is_ssb: bool = False


@dataclass(frozen=True)
class Indices(IndexData):
    variables: ClassVar[tuple[str, str, str]]

    likelihood: IndexLikelihood

    @classmethod
    def joined(cls, series: list[Series], stock: Stock, notices: list[str]) -> Self:
        parts, arrays, parameters = [], [], []
        for position, one in enumerate(series):
            years, size = one.rows["year"].to_numpy(), len(one.rows)
            weight = one.settings.weight * (years <= stock.last_observation)
            elapsed = 1.0 * (years - years.min()) * (years <= stock.last_year)
            parameters.append(cls._parameters(one, weight, elapsed))
            scaled = ages_of(one.settings.scale_ages, dotted(cls.name, one.name, "scale_ages"), one.gear, stock)
            scaling = (
                scaled / scaled.sum()
                if one.settings.scale_ages
                else scaled * (stock.gears[one.gear] not in stock.keep_level)
            )
            by_series = (
                position,
                one.gear,
                stock.timing[one.gear],
                one.is_ssb,
                1.0 * (one.sigma is not None),
                1.0 * parameters[-1][0].estimated,
            )
            index, gear, time, is_ssb, adds_sigma, estimated = (np.full(size, value) for value in by_series)
            observed = (np.log(one.rows["value"].to_numpy()), one.rows["known_sd"].to_numpy(float))
            when = (index, stock.year_index(years), gear, time, elapsed)
            seen = (one.counted, np.tile(scaling, (size, 1)), is_ssb)
            arrays.append((*when, *seen, *observed, adds_sigma, estimated, weight))
            group = [one.name if np.isnan(age) else f"{one.name} age {age:g}" for age in one.rows["age"]]
            parts.append(one.rows.assign(group=group, section=one.name, used=weight > 0))
        rows = pd.concat(parts, ignore_index=True)
        sigmas, catchabilities, creeps = zip(*parameters, strict=True)
        changes, has_come = cls._q_changes(series, rows)
        likelihood = IndexLikelihood(
            of_arrays(IndexRows, *map(np.concatenate, zip(*arrays, strict=True)), has_come if changes else None),
            jnp.asarray(np.array([q.is_offset and q.estimated for q in catchabilities], float)),
            jnp.asarray(
                np.array([q.value.log_sd**-2 if isinstance(q.value, LogNormal) else 0.0 for q in catchabilities])
            ),
            cls.variables,
            any(one.is_ssb for one in series),
            any(stock.timing[one.gear] == WHOLE_YEAR for one in series),
        )
        rows["label"] = rows["group"] + " " + rows["year"].astype(str)
        return cls(
            likelihood,
            rows,
            rows[["value"]].to_numpy(),
            np.zeros((len(rows), 1)),
            [*sigmas, *catchabilities, *creeps, *changes],
            notices,
        )

    @classmethod
    def _q_changes(cls, series: list[Series], rows: pd.DataFrame) -> tuple[list[Parameter], NDArray]:
        """A step in ln q at each year of a series after its first; and [row, step], whether it has come."""
        changes, has_come = [], []
        for one in series:
            if (sd := one.settings.q_change_sd) is None:
                continue
            key = dotted(cls.name, one.name, "q_change_sd")
            for year in np.unique(one.rows["year"])[1:]:
                has_come.append((rows["section"] == one.name) & (rows["year"] >= year))
                change = Parameter(key, f"{cls.variables[1]}_change", Normal(0, sd), REAL, 0.0, f"{one.name} {year}")
                changes.append(change.unless(not rows["used"][has_come[-1]].any()))
        return changes, np.array(has_come, float).T

    @classmethod
    def _parameters(cls, series: Series, weight: NDArray, elapsed: NDArray) -> list[Parameter]:
        name, key = series.name, dotted(cls.name, series.name)
        sigma = Parameter(
            f"{key}.sigma", cls.variables[0], series.sigma or 1.0, POSITIVE, 0.3, name, hidden=series.sigma is None
        )
        q = Parameter.of(series.settings, f"{key}.q", guess=1.0, variable=cls.variables[1], label=name)
        # Catchability must stay positive to the end of the series.
        creeps = Domain(-1 / max(elapsed.max(), 1), 1.0)
        try:
            creep = Parameter(f"{key}.creep", cls.variables[2], creeps.parse(series.settings.creep), creeps, 0.0, name)
        except InputError as error:
            raise InputError(f"{key}.creep: {error}.") from None
        # Limits on q would become a moving wall for an offset, so such a q is sampled directly.
        if isinstance(q.value, LogFlat | LogNormal) and q.value.limits is None:
            precision = np.sum(weight / (series.rows["known_sd"] + (not sigma.hidden) * sigma.start) ** 2)
            offset = q.value.log_mean / (1 + precision * q.value.log_sd**2) if isinstance(q.value, LogNormal) else 0.0
            q = replace(q, guess=math.exp(offset), is_offset=True)
        return [parameter.unless(not weight.any()) for parameter in (sigma, q, creep)]

    def sd(self, values: dict[str, NDArray]) -> NDArray:
        return error_sd(jax.device_get(self.likelihood).sd(values), self.likelihood.rows.weight)

    def section_of(self, group: str) -> str:
        return self.rows["section"][self.rows["group"] == group].iloc[0]

    def leaving_out(self, group: str) -> dict[str, Any]:
        return {dotted(self.name, self.section_of(group), "weight"): 0}

    def planned(self, stock: Stock) -> Plan:
        """Catchability stays as it was in each series' last year."""
        rows = self._latest()
        latest = jax.tree.map(lambda by_row: np.asarray(by_row)[rows], self.likelihood.rows)
        return Plan(self._with_rows(rows, replace(self.likelihood, rows=latest._replace(year=np.full(rows.size, -1)))))


def ages_of(span: tuple[int, int] | None, key: str, gear: int, stock: Stock) -> NDArray:
    """[age]: 1 within `span`, which by default is every age."""
    youngest, oldest = span or (stock.ages[0], stock.ages[-1])
    inside = (stock.ages >= youngest) & (stock.ages <= oldest)
    if youngest < stock.ages[0] or oldest > stock.ages[-1] or not (inside & stock.selected[gear]).any():
        raise InputError(
            f"{key}: ages {youngest} to {oldest} must lie within the model's, and include one that "
            f'"{stock.gears[gear]}" selects.'
        )
    return 1.0 * inside
