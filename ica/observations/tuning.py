"""The indices that tune a VPA. Their catchability, power and variance follow in closed form from the stock."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import NDArray

from ica.config.document import dotted
from ica.config.priors import POSITIVE, Scalar
from ica.config.section import AgeRange, Count, Flag, Name, NonNegative, Positive, Section, Share, Year
from ica.data.tables import YEAR, Column, Schema, Table
from ica.errors import InputError, choices
from ica.inference.parameters import Parameter, Values
from ica.observations.base import Stock, error_sd, normal_log_density
from ica.observations.index import ages_of
from ica.observations.lognormal import IndexData
from ica.population.history import History


class TuningSettings(Section):
    error: Literal["lognormal", "log", "arithmetic"] = "lognormal"
    power: Annotated[Scalar, POSITIVE] = 1.0
    scale: Literal["fitted", "mean"] = "fitted"
    taper: Count | None = None


class TuningIndexSettings(Section):
    unit: Literal["numbers", "biomass", "ssb"] = "numbers"
    ages: AgeRange | None = None
    timing: Share = 0.0
    fleet: Name | None = None
    fit_power: Flag = False
    q: Positive | None = None
    weight: NonNegative = 1.0
    first_year: Year | None = None


class TuningRows(NamedTuple):
    series: Array
    year: Array
    time: Array
    counted: Array  # [row, age]
    is_ssb: Array
    has_fleet: Array
    fleet_share: Array  # [row, age]: the fleet's part of the catch, over the index's ages
    observed: Array
    precision: Array  # relative, within its series. 0 leaves a row out
    weight: Array  # of its series
    mean: Array  # of its series


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class TuningLikelihood:
    rows: TuningRows
    fits_power: Array  # [series]
    given_q: Array  # [series], or 0
    error: str = field(metadata={"static": True})
    scale: str = field(metadata={"static": True})

    def _log_stock(self, history: History) -> Array:
        rows = self.rows
        partial = rows.fleet_share * history.conditions.selectivity[rows.year, 0]
        partial = jnp.where(rows.has_fleet[:, None], partial, 1)
        partial /= jnp.max(partial, axis=1, keepdims=True)
        # An optimum can lie where two ages tie for the maximum. This rounds that corner, by 0.07% at most.
        partial = jnp.where(
            rows.has_fleet[:, None], partial / jnp.sum(partial**1000, axis=1, keepdims=True) ** 0.001, 1
        )
        seen = jnp.sum(rows.counted * partial * history.alive(rows.year, rows.time), axis=1)
        return jnp.log(jnp.where(rows.is_ssb, history.ssb[rows.year], seen))

    def calibrate(self, history: History, values: Values) -> Values:
        rows, x, y = self.rows, self._log_stock(history), jnp.log(self.rows.observed)
        weights = (rows.series == jnp.arange(self.given_q.size)[:, None]) * rows.precision
        in_use = jnp.any(weights > 0, axis=1)

        def mean(by_row: Array, weights: Array = weights) -> Array:
            """[series], and 1 for a series with no rows in use."""
            return (jnp.sum(weights * by_row, axis=1) + ~in_use) / (jnp.sum(weights, axis=1) + ~in_use)

        centred = x - mean(x)[rows.series]
        power = jnp.where(self.fits_power, mean(centred * y) / mean(centred**2), values["power"])
        x = power[rows.series] * x
        if self.error == "arithmetic":
            relative = jnp.exp(x - mean(x)[rows.series])
            slope = (
                mean(relative * rows.observed) / mean(relative**2)
                if self.scale == "fitted"
                else mean(rows.observed) / mean(relative)
            )
            log_q = jnp.log(slope) - mean(x)
        else:
            log_q = mean(y - x)
        log_q = jnp.where(self.given_q > 0, jnp.log(jnp.where(self.given_q > 0, self.given_q, 1)), log_q)
        variance = mean(rows.precision * self._errors(jnp.exp(log_q[rows.series] + x)) ** 2, 1.0 * (weights > 0))
        # With q given, the index is unbiased: its log errors have a mean of −σ²/2.
        unbiased = (self.given_q > 0) & (self.error == "lognormal")
        variance = jnp.where(unbiased, 2 * (jnp.sqrt(1 + variance) - 1), variance)
        return {
            "log_q": log_q,
            "b": power,
            "sigma": jnp.sqrt(variance + 1e-100),
            "log_bias": -(unbiased * variance) / 2,
        }

    def _errors(self, predicted: Array) -> Array:
        rows = self.rows
        return (
            (rows.observed - predicted) / rows.mean
            if self.error == "arithmetic"
            else jnp.log(rows.observed / predicted)
        )

    def predict(self, history: History, values: Values) -> Array:
        series = self.rows.series
        log_scale = (values["log_q"] + values["log_bias"])[series]
        return jnp.exp(log_scale + values["b"][series] * self._log_stock(history))[:, None]

    def score(self, predicted: Array, values: Values) -> Array:
        rows = self.rows
        if self.error == "lognormal":
            return -rows.weight * (rows.precision > 0) * self.log_density(predicted, values)
        return rows.weight * rows.precision * self._errors(predicted[:, 0]) ** 2

    def log_density(self, predicted: Array, values: Values) -> Array:
        """Of the errors: in logs, or as a share of the series' mean."""
        return normal_log_density(self._errors(predicted[:, 0]), values["sigma"][self.rows.series], self.rows.precision)


class TuningInputs(NamedTuple):
    shared: TuningSettings
    indices: Mapping[str, TuningIndexSettings]
    fleet_shares: Mapping[str, NDArray]  # [year, age]


@dataclass(frozen=True)
class TuningIndices(IndexData):
    name = "indices"
    component = "indices"
    schema = Schema(
        name,
        (
            YEAR,
            Column("index", "label"),
            Column("value", positive=True, blank=True),
            Column("variance", positive=True, optional=True),
        ),
        key=("index", "year"),
        value="value",
    )
    title = "Tuning indices"
    axis_label = "Index"

    likelihood: TuningLikelihood

    @classmethod
    def build(cls, table: Table, settings: TuningInputs, stock: Stock) -> Self:
        given, shared = table.rows.dropna(subset="value"), settings.shared
        known, notices, parts, arrays = list(given["index"].unique()), [], [], []
        for position, (name, index) in enumerate(settings.indices.items()):
            rows = given[(given["index"] == name) & (given["year"] >= (index.first_year or 0))]
            if rows.empty:
                raise InputError(
                    f"{dotted('indices', name)}: {table.source} has no values for it in its years. "
                    f"{choices(name, known)}"
                )
            notices += stock.check_years(Table(table.source, rows))
            arrays.append(_series(position, name, Table(table.source, rows), settings, stock))
            if index.weight and not arrays[-1].precision.any():
                notices.append(f'{table.source}: index "{name}" has too few years to fit, and is left out.')
            parts.append(
                rows.assign(
                    group=name,
                    label=f"{name} " + rows["year"].astype(str),
                    used=(arrays[-1].precision > 0) & (index.weight > 0),
                )
            )
        if unused := [name for name in known if name not in settings.indices]:
            notices.append(f"{table.source}: the model file does not fit the indices {', '.join(unused)}.")
        rows, indices = pd.concat(parts, ignore_index=True), settings.indices.values()
        likelihood = TuningLikelihood(
            jax.tree.map(lambda *pieces: jnp.asarray(np.concatenate(pieces)), *arrays),
            jnp.asarray(np.array([index.fit_power for index in indices])),
            jnp.asarray(np.array([index.q or 0.0 for index in indices])),
            shared.error,
            shared.scale,
        )
        power = Parameter.of(shared, "tuning.power", guess=1.0)
        return cls(
            likelihood, rows, rows[["value"]].to_numpy(), np.zeros((len(rows), 1)), [power], sorted(set(notices))
        )

    @property
    def logged(self) -> bool:
        return self.likelihood.error != "arithmetic"

    def sd(self, values: dict[str, NDArray]) -> NDArray:
        rows = jax.device_get(self.likelihood.rows)
        return error_sd(values["sigma"][..., rows.series] * (1 if self.logged else rows.mean), rows.precision)

    def observing(self, observed: NDArray) -> TuningLikelihood:
        return replace(self.likelihood, rows=self.likelihood.rows._replace(observed=jnp.asarray(observed[:, 0])))

    def leaving_out(self, group: str) -> dict[str, Any]:
        return {dotted(self.name, group, "weight"): 0}

    def to_frame(self, table: Table, observed: NDArray) -> pd.DataFrame:
        return self.rows.assign(value=observed[:, 0])[list(table.rows)]


def _series(position: int, name: str, table: Table, settings: TuningInputs, stock: Stock) -> TuningRows:
    rows, index, shared, key = table.rows, settings.indices[name], settings.shared, dotted("indices", name)
    if index.fit_power and (shared.error == "arithmetic" or index.q is not None):
        raise InputError(f"{key}.fit_power needs a free q and errors in logs. Give tuning.power a prior instead.")
    if index.unit == "ssb" and (index.ages not in (None, tuple(stock.ages[[0, -1]])) or index.fleet or index.timing):
        raise InputError(f"{key}: an index of spawning biomass takes no ages, fleet or timing.")
    if index.fleet is not None and index.fleet not in settings.fleet_shares:
        raise InputError(
            f'{key}.fleet: the catch at age has no fleet "{index.fleet}". {choices(index.fleet, settings.fleet_shares)}'
        )
    if rows["variance"].notna().any():
        table.refuse(rows["variance"].isna(), 'variance is blank here but not in other rows of "{index}". Fill it in.')
    year, ages = stock.year_index(rows["year"]), ages_of(index.ages, f"{key}.ages", 0, stock)
    share = ages * (settings.fleet_shares[index.fleet][year] if index.fleet else np.ones((year.size, 1)))
    counts = (rows["year"] <= stock.last_observation).to_numpy()
    table.refuse(
        pd.Series(counts & ~share.any(axis=1)),
        'the fleet of "{index}" caught none of its ages in {year}. Leave the value blank.',
    )
    precision = counts / rows["variance"].fillna(1).to_numpy()
    if shared.taper is not None:
        precision *= np.clip(1 - ((stock.last_year - rows["year"].to_numpy()) / shared.taper) ** 3, 0, 1) ** 3
    # With fewer rows than this, the closed forms fit exactly and the variance is zero.
    precision *= np.count_nonzero(precision) >= 2 + (index.q is None) + index.fit_power
    mean = rows["value"][precision > 0].mean() if precision.any() else 1.0
    counted = ages * (stock.weight[year, 0] if index.unit == "biomass" else np.ones((year.size, 1)))

    def each(value: Any) -> NDArray:
        return np.full(year.size, value)

    when = each(position), year, each(index.timing)
    seen = counted, each(index.unit == "ssb"), (index.fleet is not None) & counts, share
    columns: tuple[Any, ...] = (*when, *seen, rows["value"].to_numpy(), precision, each(index.weight), each(mean))
    return TuningRows(*columns)
