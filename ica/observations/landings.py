"""Catch and discards as observations, under continuous fishing: lognormal about what each fleet's F takes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import NDArray

from ica.config.document import dotted
from ica.config.gears import DEFAULT_CATCH_CV, FleetSettings
from ica.data.tables import FLEET, YEAR, Column, Schema, Table
from ica.inference.parameters import Values
from ica.observations.base import Stock, error_sd
from ica.observations.lognormal import IndexData, log_sd_of, lognormal_log_density
from ica.population.history import History

TRACE = 1e-5


class CatchLikelihood(NamedTuple):
    year: Array
    fleet: Array
    per_fish: Array  # [row, age]
    log_observed: Array
    sd: Array
    weight: Array
    added: Array | None = None  # to what is predicted, so that nothing has a logarithm

    def calibrate(self, history: History, values: Values) -> Values:
        return {}

    def predict(self, history: History, values: Values) -> Array:
        at_risk = history.selectivity(self.year, self.fleet) * history.exposed(self.year, 0 * self.year)
        caught = history.outcome.rate[self.year, self.fleet] * jnp.sum(self.per_fish * at_risk, axis=1)
        caught = caught if self.added is None else caught + self.added
        # Nothing is caught after the last year, and a logarithm must not see that.
        return jnp.where(self.weight > 0, caught, jnp.exp(self.log_observed))[:, None]

    def score(self, predicted: Array, values: Values) -> Array:
        return self.weight * ((self.log_observed - jnp.log(predicted[:, 0])) / self.sd) ** 2 / 2

    def log_density(self, predicted: Array, values: Values) -> Array:
        return lognormal_log_density(self.log_observed, predicted, self.sd, self.weight)


def per_fish(fleets: Mapping[str, FleetSettings], stock: Stock, weight: NDArray | None = None) -> NDArray:
    """[year, fleet, age]: what one fish adds to a fleet's catch, in the unit of the catch table."""
    in_numbers = np.array([fleet.catch_in == "numbers" for fleet in fleets.values()])
    return np.where(in_numbers[:, None], 1.0, (stock.weight if weight is None else weight)[:, : len(fleets)])


@dataclass(frozen=True)
class Landings(IndexData):
    name = "catch"
    component = "catch"
    schema = Schema(
        name,
        (YEAR, FLEET, Column("catch"), Column("cv", positive=True, optional=True)),
        key=("fleet", "year"),
        value="catch",
    )
    title = "Catch"
    axis_label = "Catch"

    likelihood: CatchLikelihood

    @classmethod
    def build(cls, table: Table, settings: Mapping[str, FleetSettings], stock: Stock) -> Self:
        """`settings` are the fleets'. A catch of zero is exact, and is no observation."""
        cells = pd.MultiIndex.from_product([stock.fleets, stock.years], names=["fleet", "year"])
        rows = table.rows.set_index(["fleet", "year"]).reindex(cells).reset_index()
        total = stock.catch.T.ravel()
        rows["total"] = np.where(rows["year"] <= stock.last_year, total, rows["catch"])
        rows = rows[rows["total"] > 0].reset_index(drop=True)
        cv = [
            settings[fleet].catch_cv or (DEFAULT_CATCH_CV if np.isnan(cv) else cv)
            for fleet, cv in zip(rows["fleet"], rows["cv"], strict=True)
        ]
        year = stock.year_index(rows["year"])
        fleet = stock.gear_index(rows["fleet"])
        emphasis = rows["fleet"].map(lambda name: settings[name].or_implied("catch_emphasis")).astype(float)
        used = (rows["year"] <= stock.last_year) & (emphasis > 0)
        arrays = (
            year,
            fleet,
            per_fish(settings, stock)[year, fleet] * stock.fates.landed[year, fleet],
            np.log(rows["total"].to_numpy()),
            log_sd_of(cv),
            (used * emphasis).to_numpy(),
        )
        rows = rows.assign(group=rows["fleet"], label=rows["fleet"] + " " + rows["year"].astype(str), used=used)
        return cls(
            CatchLikelihood(*map(jnp.asarray, arrays)),
            rows,
            rows[["total"]].to_numpy(),
            np.zeros((len(rows), 1)),
            [],
            [],
        )

    def sd(self, values: dict[str, NDArray]) -> NDArray:
        return error_sd(np.asarray(self.likelihood.sd), self.likelihood.weight)

    def leaving_out(self, group: str) -> dict[str, Any]:
        """Nothing else pins a fleet's F."""
        return {}

    def to_frame(self, table: Table, observed: NDArray) -> pd.DataFrame:
        error = pd.Series((observed / self.observed)[:, 0], pd.MultiIndex.from_frame(self.rows[["fleet", "year"]]))
        frame = table.frame()
        return frame.assign(catch=frame["catch"] * error.reindex(frame[["fleet", "year"]], fill_value=1.0).to_numpy())


@dataclass(frozen=True)
class Discards(Landings):
    """The dead ones, in the unit of their fleet's catch. A trace is added to each, since they may be zero."""

    name = "discards"
    component = "discards"
    schema = Schema(name, (YEAR, FLEET, Column("value"), Column("cv", positive=True)), key=("fleet", "year"))
    title = "Dead discards"
    axis_label = "Discards"

    @classmethod
    def build(cls, table: Table, settings: Mapping[str, FleetSettings], stock: Stock) -> Self:
        table.refuse_unknown("fleet", stock.fleets)
        notices, rows = stock.check_years(table), table.rows.reset_index(drop=True)
        year, fleet = stock.year_index(rows["year"]), stock.gear_index(rows["fleet"])
        adds = per_fish(settings, stock, stock.fates.discard_weight)[year, fleet] * stock.fates.discarded[year, fleet]
        table.refuse(
            (table.rows["value"] > 0) & ~adds.any(axis=1),
            'fleet "{fleet}" has discards in {year}, but releases no fish that die. Add it to the releases table.',
        )
        emphasis = rows["fleet"].map(lambda name: settings[name].or_implied("discard_emphasis")).astype(float)
        weight, observed = (emphasis * (rows["year"] <= stock.last_observation)).to_numpy(), rows[["value"]] + TRACE
        arrays = year, fleet, adds, np.log(observed["value"].to_numpy()), log_sd_of(rows["cv"].to_numpy()), weight
        rows = rows.assign(group=rows["fleet"], label=rows["fleet"] + " " + rows["year"].astype(str), used=weight > 0)
        likelihood = CatchLikelihood(*map(jnp.asarray, (*arrays, np.float64(TRACE))))
        return cls(likelihood, rows, observed.to_numpy(), np.zeros((len(rows), 1)), [], notices)

    def leaving_out(self, group: str) -> dict[str, Any]:
        return {dotted("fleets", group, "discard_emphasis"): 0}

    def to_frame(self, table: Table, observed: NDArray) -> pd.DataFrame:
        simulated = np.maximum(observed[:, 0] - TRACE, 0) * np.asarray(self.likelihood.per_fish).any(axis=1)
        return table.frame().assign(value=simulated)
