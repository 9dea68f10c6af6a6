"""The biology table, and inputs by year and age, for every age-structured kind of model."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ica.config.stock import ReferenceSettings
from ica.data.tables import AGE, Column, Schema, Table
from ica.errors import InputError

ANY_YEAR = Column("year", "whole", most=9999, optional=True)
BIOLOGY = Schema(
    "biology",
    (
        ANY_YEAR,
        AGE,
        Column("mortality", positive=True, optional=True),
        Column("maturity", most=1, optional=True),
        Column("weight", optional=True),
        Column("spawning_weight", optional=True),
        Column("catch_weight", optional=True),
        Column("m_before_spawning", most=1, optional=True),
        Column("f_before_spawning", most=1, optional=True),
    ),
    key=("year", "age"),
)


def on_grid(table: Table, axes: dict[str, NDArray], first_catch: int) -> dict[str, NDArray]:
    """Each column of numbers that has values, as an array over `axes`.

    Where the table has no column for an axis, each row serves all of it. Years before the catch take the earliest.
    """
    rows = table.rows.select_dtypes("number").dropna(axis="columns", how="all")
    for name in rows:
        table.refuse(rows[name].isna(), f"{name} is blank here but not in other rows. Fill it in.")
    keys = [name for name in axes if name in rows]
    wanted = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)
    if "year" in keys:
        wanted["year"] = wanted["year"].clip(lower=min(int(rows["year"].min()), first_catch))
    found = wanted[keys].merge(rows.astype(dict.fromkeys(keys, int)), on=keys, how="left", indicator=True)
    for _, row in found.loc[found["_merge"] == "left_only", keys].head(1).iterrows():
        raise InputError(f"{table.source}: there is no row for {', '.join(f'{k} {row[k]}' for k in keys)}. Add it.")
    shape = [axis.size for axis in axes.values()]
    return {name: found[name].to_numpy(float).reshape(shape) for name in rows if name not in axes}


def with_plus_rows_repeated(table: Table, schema: Schema, oldest: int) -> Table:
    """In a table of biology, a row for an age like 10+ serves every older age of the model too."""
    rows = table.rows
    if not any(age < oldest for age in table.plus_ages):
        return table
    others = [rows[name].fillna(-1).to_numpy() for name in schema.key if name != "age"]
    last = rows[((rows["age"] == rows["age"].groupby(others).transform("max")) & rows["age"].isin(table.plus_ages))]
    older = [last[last["age"] < age].assign(age=age) for age in range(last["age"].min() + 1, oldest + 1)]
    return replace(table, rows=pd.concat([rows, *older]).sort_values(list(schema.key)), plus_ages=frozenset({oldest}))


def refuse_early_plus(table: Table, oldest: int) -> None:
    """For the tables in which each row is of one age, unless it is the model's own plus group."""
    for age in sorted(age for age in table.plus_ages if age < oldest):
        raise InputError(
            f"{table.source}: age {age:g}+ is a plus group, but the model goes on to age {oldest} and would read it "
            f"as age {age:g} alone. Give each age its own row, or end the model at that age."
        )


def by_age(values: tuple[float, ...] | None, key: str, ages: NDArray) -> NDArray:
    """A setting with one value for each age, or ones where it is not given."""
    if values is not None and len(values) != ages.size:
        raise InputError(f"{key}: there are {len(values)} values, but ages {ages[0]} to {ages[-1]} need {ages.size}.")
    return np.ones(ages.size) if values is None else np.array(values, float)


def f_ages(settings: ReferenceSettings, ages: NDArray) -> NDArray:
    """[age]: 1 for the ages over which fishing mortality is averaged."""
    youngest, oldest = settings.f_ages or (ages[0], ages[-1])
    if youngest < ages[0] or oldest > ages[-1]:
        raise InputError(f"reference.f_ages: {youngest} to {oldest} reach outside the ages {ages[0]} to {ages[-1]}.")
    return 1.0 * ((ages >= youngest) & (ages <= oldest))
