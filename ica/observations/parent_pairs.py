"""Parent-offspring pairs: an adult is a juvenile's parent in proportion to its share of that year's spawning."""

from typing import Any, NamedTuple

import pandas as pd
from jax import Array

from ica.data.tables import AGE, YEAR, Column, Schema, Table
from ica.errors import listing
from ica.inference.parameters import Values
from ica.observations.base import Stock
from ica.observations.matches import Matches
from ica.population.history import History
from ica.runtime import of_arrays


class ParentChance(NamedTuple):
    cohort: Array
    age_then: Array  # the adult's, when the juvenile was born
    was_born: Array  # whether it was then in the model's ages
    fish_per_number: float

    def __call__(self, history: History, values: Values) -> Array:
        share = history.outcome.output(history.conditions) / history.ssb[:, None]
        return 2 * self.was_born * share[self.cohort, self.age_then] / self.fish_per_number


class ParentPairs(Matches):
    name = component = "parent_pairs"
    schema = Schema(
        name,
        (
            Column("cohort", "whole", most=9999),
            YEAR,
            AGE,
            Column("pairs", "whole", most=1e15),
            Column("comparisons", most=1e15),
        ),
        key=("cohort", "year", "age"),
    )
    title = "Parent-offspring pairs"
    axis_label = "Pairs"
    bin_label = "Adult's age at the juvenile's birth"
    years = ("cohort", "year")
    binned_by = "age - (year - cohort)"

    @classmethod
    def check(cls, table: Table, stock: Stock) -> list[str]:
        rows = table.rows
        table.refuse(
            rows["cohort"] > rows["year"],
            "an adult caught in {year} cannot be a parent of the {cohort} cohort. Remove the row.",
        )
        odd = rows[((rows["pairs"] > 0) & (rows.eval(cls.binned_by) < 1)).to_numpy()]
        notice = (
            f"{table.source}, row {listing(odd.index)}: by its age, "
            "the adult of this pair was born no earlier than its offspring."
        )
        return [notice] * bool(len(odd))

    @classmethod
    def chance(cls, rows: pd.DataFrame, stock: Stock, index: Any) -> ParentChance:
        # Age 0 has no output here, so the floor is 1. A pair whose adult was aged too young still counts.
        age = rows.eval(cls.binned_by).to_numpy().clip(min=1)
        age_then, was_born = stock.age_index(age.clip(min=stock.ages[0])), age >= stock.ages[0]
        return of_arrays(ParentChance, index(rows["cohort"]), age_then, was_born, stock.fish_per_number)
