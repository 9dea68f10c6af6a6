"""Gene tags: a fish that is sampled later is a tagged one in proportion to the share of its cohort released."""

from typing import Any, NamedTuple

import pandas as pd
from jax import Array

from ica.data.tables import YEAR, Column, Schema, Table
from ica.inference.parameters import Values
from ica.observations.base import Stock
from ica.observations.matches import Matches
from ica.population.history import History
from ica.runtime import of_arrays


class TagChance(NamedTuple):
    year: Array
    age: Array
    released: Array  # in the model's unit of numbers

    def __call__(self, history: History, values: Values) -> Array:
        return self.released / history.numbers[self.year, self.age]


class GeneTags(Matches):
    name = component = "gene_tags"
    schema = Schema(
        name,
        (
            Column("release_year", "whole", most=9999),
            Column("release_age", "whole", most=1000),
            YEAR,
            Column("released", positive=True),
            Column("sampled", most=1e15),
            Column("matches", "whole", most=1e15),
        ),
        key=("release_year", "release_age", "year"),
    )
    title = "Gene tags"
    axis_label = "Matches"
    bin_label = "Age at release"
    counts = ("matches", "sampled")
    years = ("release_year", "year")
    binned_by = "release_age"

    @classmethod
    def check(cls, table: Table, stock: Stock) -> list[str]:
        stock.check_ages(table, "release_age")
        table.refuse(
            table.rows["year"] < table.rows["release_year"],
            "fish sampled in {year} cannot have been released in {release_year}.",
        )
        return []

    @classmethod
    def chance(cls, rows: pd.DataFrame, stock: Stock, index: Any) -> TagChance:
        released = rows["released"].to_numpy() / stock.fish_per_number
        return of_arrays(TagChance, index(rows["release_year"]), stock.age_index(rows["release_age"]), released)
