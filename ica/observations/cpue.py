"""Catch per unit of effort: lognormal about the numbers that a fleet can catch."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import NDArray

from ica.config.document import dotted
from ica.config.priors import CORRELATION, POSITIVE, Domain, LogFlat, LogNormal, Scalar, Uniform
from ica.config.section import AgeRange, Name, NonNegative, Section
from ica.data.tables import YEAR, Column, Schema, Table
from ica.errors import InputError, choices, listing
from ica.inference.parameters import Parameter, Values
from ica.observations.base import DataSet, Stock, error_sd, normal_log_density, normal_score
from ica.population.history import History


class CpueSettings(Section):
    fleet: Name
    series: Name | None = None
    sigma: Annotated[Scalar, POSITIVE] = Uniform(0.2, 2.0)
    q: Annotated[Scalar, POSITIVE] = LogFlat()
    creep: Annotated[Scalar, CORRELATION] = 0.0
    ages: AgeRange | None = None
    scale_ages: AgeRange | None = None
    weight: NonNegative = 1.0


def available(numbers: Array, selectivity: Array, counted: Array, scaling: Array) -> Array:
    """The numbers that an index follows, with selectivity divided by its weighted sum over `scaling`."""
    return jnp.sum(counted * selectivity * numbers, axis=-1) / jnp.sum(scaling * selectivity, axis=-1)


class Lognormal(NamedTuple):
    """Arrays are by row, unless marked."""

    index: Array
    year: Array
    fleet: Array
    season: Array
    elapsed: Array  # years since the first of its series
    counted: Array  # [row, age]
    scaling: Array  # [row, age]
    log_observed: Array
    weight: Array
    sigma_is_estimated: Array
    q_is_offset: Array  # [index]
    q_precision: Array  # [index]: of the prior on ln q

    def calibrate(self, history: History, values: Values) -> Values:
        """q's coordinate is its offset from the value that best fits the current stock.

        Sampled directly, ln q lies on a curved ridge with stock size and selectivity. The shift has a
        Jacobian of 1, and shrinks where the prior on q knows more than the data.
        """
        member = self.index == jnp.arange(self.q_is_offset.size)[:, None]
        precision = member * self.weight / values["cpue_sigma"][:, None] ** 2
        implied = self.log_observed - jnp.log(self._per_unit_q(history, values))
        total = jnp.sum(precision, axis=1) + self.q_precision
        shift = jnp.sum(precision * implied, axis=1) / jnp.where(total > 0, total, 1)
        return {"q": values["q"] * jnp.exp(self.q_is_offset * shift)}

    def _per_unit_q(self, history: History, values: Values) -> Array:
        numbers = history.outcome.numbers[self.year, self.season]
        selectivity = history.selectivity(self.year, self.fleet)
        trend = 1 + values["creep"][self.index] * self.elapsed
        return trend * available(numbers, selectivity, self.counted, self.scaling)

    def predict(self, history: History, values: Values) -> Array:
        return (values["q"][self.index] * self._per_unit_q(history, values))[:, None]

    def score(self, predicted: Array, values: Values) -> Array:
        error = self.log_observed - jnp.log(predicted[:, 0])
        return normal_score(error, values["cpue_sigma"][self.index], self.weight, self.sigma_is_estimated)

    def log_density(self, predicted: Array, values: Values) -> Array:
        error = self.log_observed - jnp.log(predicted[:, 0])
        return normal_log_density(error, values["cpue_sigma"][self.index], self.weight) - self.log_observed


@dataclass(frozen=True)
class Cpue(DataSet):
    name = "cpue"
    component = "cpue"
    schema = Schema(
        name, (YEAR, Column("series", "label"), Column("value", positive=True, blank=True)), key=("series", "year")
    )
    figure = "index"
    title = "CPUE"
    axis_label = "CPUE"

    likelihood: Lognormal

    @classmethod
    def build(cls, table: Table, settings: Mapping[str, CpueSettings], stock: Stock) -> Self:
        given = table.rows.dropna(subset="value")
        known = list(given["series"].unique())
        if not settings:
            raise InputError(
                f"{table.source}: the model file fits none of these series. Add a section like "
                f'[{dotted("cpue", known[0] if known else "name")}] with its fleet, or remove the table.'
            )
        parts, parameters = [], []
        for name, index in settings.items():
            series = index.series or name
            if series not in known:
                problem = f'{table.source} has no values for series "{series}". {choices(series, known)}'
                raise InputError(f"{dotted('cpue', name)}: {problem}")
            part = given[given["series"] == series].assign(group=name, index=len(parts), fleet=index.fleet)
            part["elapsed"] = (part["year"] - part["year"].min()) * (part["year"] <= stock.last_year)
            part["weight"] = index.weight * (part["year"] <= stock.last_year)
            parts.append(part)
            parameters.append(_parameters(name, index, part, stock))
        rows = pd.concat(parts)
        notices = stock.check_years(Table(table.source, rows))
        if unused := [series for series in known if series not in set(rows["series"])]:
            notices.append(f"{table.source}: the model file does not fit the series {listing(unused)}.")

        index, fleet = rows["index"].to_numpy(), stock.fleet_index(rows["fleet"])
        counted, scaling = np.stack([_age_weights(*item, stock) for item in settings.items()], axis=1)
        sigmas, catchabilities, creeps = zip(*parameters, strict=True)
        priors = [q.value for q in catchabilities]
        arrays = (
            *(index, stock.year_index(rows["year"]), fleet, stock.season[fleet], rows["elapsed"].to_numpy(float)),
            *(counted[index], scaling[index], np.log(rows["value"].to_numpy()), rows["weight"].to_numpy(float)),
            np.array([sigma.estimated for sigma in sigmas], float)[index],
            np.array([_is_offset(prior) for prior in priors], float),
            np.array([prior.log_sd**-2 if isinstance(prior, LogNormal) else 0.0 for prior in priors]),
        )
        rows = rows.assign(label=rows["group"] + " " + rows["year"].astype(str), used=rows["weight"] > 0)
        return cls(
            Lognormal(*map(jnp.asarray, arrays)),
            rows[["group", "year", "label", "used", "series"]].reset_index(drop=True),
            rows[["value"]].to_numpy(),
            np.zeros((len(rows), 1)),
            [*sigmas, *catchabilities, *creeps],
            notices,
        )

    def _sd(self, values: dict[str, NDArray]) -> NDArray:
        return error_sd(values["cpue_sigma"][..., np.asarray(self.likelihood.index)], self.likelihood.weight)

    def simulate(self, predicted: NDArray, values: dict[str, NDArray], rng: np.random.Generator) -> NDArray:
        return predicted * np.exp(self._sd(values) * rng.normal(size=predicted.shape))

    def residuals(self, predicted: NDArray, values: dict[str, NDArray]) -> NDArray:
        return np.log(self.observed / predicted) / self._sd(values)

    def interval(self, predicted: NDArray, values: dict[str, NDArray], z: float) -> tuple[NDArray, NDArray]:
        factor = np.exp(z * self._sd(values))
        return (predicted / factor)[..., 0], (predicted * factor)[..., 0]

    def to_frame(self, table: Table, observed: NDArray) -> pd.DataFrame:
        return self.rows.assign(value=observed[:, 0])[list(table.rows)].drop_duplicates(["series", "year"])


def _is_offset(prior: Scalar) -> bool:
    """Limits on q would become a moving wall for an offset, so such a q is sampled directly."""
    return isinstance(prior, LogFlat | LogNormal) and prior.limits is None


def _parameters(name: str, index: CpueSettings, rows: pd.DataFrame, stock: Stock) -> list[Parameter]:
    key = dotted("cpue", name)
    if index.fleet not in stock.fleets:
        raise InputError(f'{key}.fleet: there is no fleet "{index.fleet}". {choices(index.fleet, stock.fleets)}')
    sigma = Parameter.of(index, f"{key}.sigma", guess=0.3, variable="cpue_sigma", label=name)
    q = Parameter.of(index, f"{key}.q", guess=1.0, label=name)
    # Catchability must stay positive to the end of the series.
    creeps = Domain(-1 / max(rows["elapsed"].max(), 1), 1.0)
    try:
        creep = Parameter(f"{key}.creep", "creep", creeps.parse(index.creep), creeps, 0.0, name)
    except InputError as error:
        raise InputError(f"{key}.creep: {error}.") from None
    if _is_offset(q.value):
        precision = rows["weight"].sum() / sigma.start**2
        offset = 0.0
        if isinstance(q.value, LogNormal):
            offset = q.value.log_mean / (1 + precision * q.value.log_sd**2)
        q = replace(q, guess=math.exp(offset), is_offset=True)
    # With no observations left, these would be improper or idle.
    return [p if rows["weight"].any() else replace(p, value=p.start) for p in (sigma, q, creep)]


def _age_weights(name: str, index: CpueSettings, stock: Stock) -> NDArray:
    """[2, age]: the ages that count, and the weights that scale selectivity to a mean, or a sum, of 1."""
    masks = []
    for field in ("ages", "scale_ages"):
        youngest, oldest = getattr(index, field) or (0, stock.ages[-1])
        masks.append((stock.ages >= youngest) & (stock.ages <= oldest))
        if oldest > stock.ages[-1] or not (masks[-1] & stock.selected[stock.fleets.index(index.fleet)]).any():
            raise InputError(
                f"{dotted('cpue', name, field)}: ages {youngest} to {oldest} must lie within the model's, "
                f'and include one that fleet "{index.fleet}" catches.'
            )
    return np.array([masks[0], masks[1] / (masks[1].sum() if index.scale_ages else 1)])
