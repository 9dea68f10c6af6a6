"""Half-sibling pairs across cohorts: a parent of the older fish must live on, and spawn the younger."""

from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax

from ica.config.priors import PROBABILITY, Scalar
from ica.data.tables import Column, Schema, Table
from ica.inference.parameters import Parameter, Values
from ica.observations.base import Stock
from ica.observations.matches import Matches, MatchSettings
from ica.population.history import History
from ica.population.step import grow_older
from ica.runtime import of_arrays


class HalfSiblingSettings(MatchSettings):
    kept: Annotated[Scalar, PROBABILITY] = 1.0  # the share of true pairs that are recognised


class SiblingChance(NamedTuple):
    years: Array  # from the first cohort to the last
    is_born: Array  # [year, first cohort]
    first: Array  # [row]: the older fish's place among the first cohorts
    second: Array  # [row]: the younger's place in `years`
    fish_per_number: float

    def __call__(self, history: History, values: Values) -> Array:
        share = (history.outcome.output(history.conditions) / history.ssb[:, None])[self.years]
        older = jax.vmap(lambda parents: grow_older(parents, history.conditions.rules.plus_group))

        def one_year(parents: Array, year: tuple[Array, ...]) -> tuple[Array, Array]:
            """`parents` [first cohort, age] is the chance that a given parent is alive and of that age."""
            is_born, numbers, share, survival = year
            parents = jnp.where(is_born[:, None], numbers * share, parents)
            return older(parents * survival), jnp.sum(parents * share, axis=1)

        years = (self.is_born, history.numbers[self.years], share, history.survival[self.years])
        shared = lax.scan(one_year, jnp.zeros((self.is_born.shape[1], share.shape[1])), years)[1]
        # Two parents, each with half the spawning to be compared with.
        return 4 * values["siblings_kept"] * shared[self.second, self.first] / self.fish_per_number


class HalfSiblings(Matches):
    name = component = "half_siblings"
    schema = Schema(
        name,
        (
            Column("first_cohort", "whole", most=9999),
            Column("cohort", "whole", most=9999),
            Column("pairs", "whole", most=1e15),
            Column("comparisons", most=1e15),
        ),
        key=("first_cohort", "cohort"),
    )
    title = "Half-sibling pairs"
    axis_label = "Pairs"
    bin_label = "Years between the cohorts"
    years = ("first_cohort", "cohort")
    binned_by = "cohort - first_cohort"

    @classmethod
    def check(cls, table: Table, stock: Stock) -> list[str]:
        problem = "cohort {cohort} must be later than first_cohort. Pairs within a cohort cannot be fitted."
        table.refuse(table.rows["cohort"] <= table.rows["first_cohort"], problem)
        return []

    @classmethod
    def scalars(cls, settings: HalfSiblingSettings) -> list[Parameter]:
        return [Parameter.of(settings, "half_siblings.kept", guess=0.7, variable="siblings_kept")]

    @classmethod
    def chance(cls, rows: pd.DataFrame, stock: Stock, index: Any) -> SiblingChance:
        firsts, first = np.unique(rows["first_cohort"], return_inverse=True)
        years = np.arange(firsts[0], rows["cohort"].max() + 1)
        is_born, second = years[:, None] == firsts, rows["cohort"].to_numpy() - years[0]
        return of_arrays(SiblingChance, index(years), is_born, first, second, stock.fish_per_number)
