"""Catch per unit of effort: an index of the fish that a fleet can catch."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ica.config.document import dotted
from ica.config.priors import POSITIVE, Scalar, Uniform
from ica.config.section import AgeRange, Name
from ica.data.tables import YEAR, Column, Schema, Table
from ica.errors import InputError, choices, listing
from ica.observations.base import Plan, Stock
from ica.observations.index import IndexSettings, Indices, Series, ages_of
from ica.observations.lognormal import log_sd_of


class CpueSettings(IndexSettings):
    fleet: Name
    series: Name | None = None
    sigma: Annotated[Scalar, POSITIVE] = Uniform(0.2, 2.0)
    unit: Literal["numbers", "biomass"] = "numbers"
    ages: AgeRange | None = None


class Cpue(Indices):
    name = "cpue"
    component = "cpue"
    schema = Schema(
        name,
        (
            YEAR,
            Column("series", "label"),
            Column("value", positive=True, blank=True),
            Column("cv", positive=True, optional=True),
        ),
        key=("series", "year"),
        value="value",
    )
    variables = ("cpue_sigma", "q", "creep")
    title = "CPUE"
    axis_label = "CPUE"

    @classmethod
    def build(cls, table: Table, settings: Mapping[str, CpueSettings], stock: Stock) -> Self:
        given = table.rows.dropna(subset="value").assign(
            known_sd=lambda rows: log_sd_of(rows["cv"].fillna(0)), age=np.nan
        )
        known = list(given["series"].unique())
        if not settings:
            raise InputError(
                f"{table.source}: the model file fits none of these series. Add a section like "
                f"[{dotted('cpue', known[0] if known else 'name')}] with its fleet, or remove the table."
            )
        series = []
        for name, index in settings.items():
            key, source = dotted("cpue", name), index.series or name
            if source not in known:
                raise InputError(f'{key}: {table.source} has no values for series "{source}". {choices(source, known)}')
            if index.fleet not in stock.fleets:
                raise InputError(
                    f'{key}.fleet: there is no fleet "{index.fleet}". {choices(index.fleet, stock.fleets)}'
                )
            rows, gear = given[given["series"] == source], stock.gears.index(index.fleet)
            counted = np.tile(ages_of(index.ages, f"{key}.ages", gear, stock), (len(rows), 1))
            counted *= stock.weight[stock.year_index(rows["year"]), gear] if index.unit == "biomass" else 1
            counted *= stock.fates.landed[stock.year_index(rows["year"]), gear]
            series.append(Series(name, index, gear, index.sigma, rows, counted))
        fitted = pd.concat([one.rows for one in series])
        notices = stock.check_years(Table(table.source, fitted))
        if unused := [name for name in known if name not in set(fitted["series"])]:
            notices.append(f"{table.source}: the model file does not fit the series {listing(unused)}.")
        return cls.joined(series, stock, notices)

    def to_frame(self, table: Table, observed: NDArray) -> pd.DataFrame:
        return self.rows.assign(value=observed[:, 0])[list(table.rows)].drop_duplicates(["series", "year"])

    def planned_in_weight(self, stock: Stock) -> Plan:
        """The same catchability, with each fish counted by its weight in the last year."""
        data = self.planned(stock).data
        assert isinstance(data, Cpue)
        rows = data.likelihood.rows
        in_weight = rows._replace(
            counted=(rows.counted > 0)
            * (stock.weight * stock.fates.landed)[stock.year_index(stock.last_year), rows.gear]
        )
        return Plan(replace(data, likelihood=replace(data.likelihood, rows=in_weight)))
