"""Length compositions, through a normal age-length key. A sample's first and last bins take the tails."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ica.data.tables import FLEET, YEAR, Column, Schema, Table
from ica.errors import InputError
from ica.observations.base import Stock
from ica.observations.composition import SAMPLE_SIZE, VALUE, KeyedCompositions, follows_in_sample
from ica.population.growth import age_length_key


class LengthCompositions(KeyedCompositions):
    name = "lengths"
    component = "length"
    schema = Schema(
        name,
        (YEAR, FLEET, Column("lower"), Column("upper"), VALUE, SAMPLE_SIZE),
        key=("fleet", "year", "lower"),
        value="value",
    )
    title = "Length compositions"
    axis_label = "Length"
    bin_label = "Length"
    bin_columns = {"lower": "first", "upper": "last"}

    @classmethod
    def checked_cells(cls, table: Table, stock: Stock) -> pd.DataFrame:
        if np.isnan(stock.mean_length).any():
            raise InputError(f"{table.source}: length data need mean_length in every row of the growth table.")
        rows = table.rows
        table.refuse(rows["upper"] <= rows["lower"], "upper, {upper}, must be above lower, {lower}.")
        table.refuse(
            follows_in_sample(rows) & ~np.isclose(rows["lower"], rows["upper"].shift(), rtol=1e-9),
            'the bin from {lower} does not start where the one before it ends, for fleet "{fleet}" in {year}. '
            "List every bin, with 0 if no fish were seen.",
        )
        return rows.assign(bin=(rows["lower"] + rows["upper"]) / 2)

    @classmethod
    def keys(cls, cells: pd.DataFrame, samples: pd.DataFrame, stock: Stock) -> NDArray:
        keys = np.zeros((len(samples), stock.ages.size, cells["column"].max() + 1))
        year, season = stock.year_index(samples["year"]), stock.season[stock.gear_index(samples["fleet"])]
        lower, upper = cells["lower"].to_numpy(), cells["upper"].to_numpy()
        for row, members in cells.groupby("row").indices.items():
            when = year[row], season[row]
            edges = np.append(lower[members], upper[members[-1]])
            keys[row, :, : members.size] = age_length_key(stock.mean_length[when], stock.sd_length[when], edges)
        return keys
