"""Age compositions. A sample's youngest and oldest listed ages take the tails."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ica.data.tables import AGE, FLEET, YEAR, Schema, Table
from ica.observations.base import Stock
from ica.observations.composition import SAMPLE_SIZE, VALUE, Compositions, follows_in_sample


class AgeCompositions(Compositions):
    name = "ages"
    component = "age"
    schema = Schema(name, (YEAR, FLEET, AGE, VALUE, SAMPLE_SIZE), key=("fleet", "year", "age"))
    title = "Age compositions"
    axis_label = "Age"
    unit = "age"

    @classmethod
    def checked_cells(cls, table: Table, stock: Stock) -> pd.DataFrame:
        rows, oldest = table.rows, stock.ages[-1]
        table.refuse(
            follows_in_sample(rows) & (rows["age"].diff() != 1),
            'fleet "{fleet}" in {year} has no row for the age below {age}. List it, with 0 if no fish were seen.',
        )
        if not stock.plus_group:
            table.refuse(
                (rows["age"] > oldest) & (rows["value"] > 0),
                "there are fish at age {age}, but with no plus group the model ends at age {oldest}. "
                "Raise population.oldest_age.",
                oldest=oldest,
            )
        folded = rows.assign(age=rows["age"].clip(upper=oldest))
        cells = folded.groupby(["fleet", "year", "age"], as_index=False).agg({"value": "sum", "n": "first"})
        return cells.assign(bin=cells["age"])

    @classmethod
    def keys(cls, cells: pd.DataFrame, samples: pd.DataFrame, stock: Stock) -> NDArray:
        span = cells.groupby("row")["age"].agg(["min", "max"]).to_numpy()
        column = stock.ages.clip(span[:, :1], span[:, 1:]) - span[:, :1]
        return np.eye(cells["column"].max() + 1)[column]
