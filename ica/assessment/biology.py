"""The biology table, and inputs by year and age, for every age-structured kind of model."""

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
