"""The growth table and the settings for maturity and mortality, as arrays over the model's years and ages."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ica.assessment.catch_at_age.settings import CatchAtAgeSettings
from ica.data.tables import AGE, Column, Schema, Table
from ica.errors import InputError
from ica.population.growth import default_length_sd, weight_at_length

_DEFAULT_AGE_AT_MATURITY = 10
_SIZES = ("mean_length", "sd_length", "weight")
GROWTH = Schema(
    "growth",
    (
        Column("year", "whole", most=9999, optional=True),
        Column("season", "whole", least=1, most=2, optional=True),
        AGE,
        *(Column(name, positive=True, optional=True) for name in _SIZES),
    ),
    key=("year", "season", "age"),
)


class Growth(NamedTuple):
    """Each is [year, season, age]. Weight is in the unit of biomass."""

    mean_length: NDArray
    sd_length: NDArray
    weight: NDArray


def read_growth(table: Table, settings: CatchAtAgeSettings, years: NDArray, first_catch: int) -> Growth:
    """With no year or no season column, each row serves them all. Years before the catch take the earliest."""
    rows = table.rows
    axes = {"year": years, "season": np.array([1, 2]), "age": np.arange(settings.population.oldest_age + 1)}
    for name in ("year", "season", *_SIZES):
        if rows[name].notna().any():
            table.refuse(rows[name].isna(), f"{name} is blank here but not in other rows. Fill it in.")
    keys = [name for name in axes if rows[name].notna().any()]
    wanted = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)
    if "year" in keys:
        wanted["year"] = wanted["year"].clip(lower=min(int(rows["year"].min()), first_catch))
    found = wanted[keys].merge(rows.astype(dict.fromkeys(keys, int)), on=keys, how="left", indicator=True)
    for _, row in found.loc[found["_merge"] == "left_only", keys].head(1).iterrows():
        raise InputError(f"{table.source}: there is no row for {', '.join(f'{k} {row[k]}' for k in keys)}. Add it.")
    mean, sd, weight = (found[name].to_numpy().reshape(len(years), 2, -1) for name in _SIZES)

    curve = settings.growth.length_weight
    if curve is not None and not np.isnan(weight).any():
        raise InputError(f"{table.source}: it has weights, and so does growth.length_weight. Keep one of the two.")
    if curve is not None:
        weight = weight_at_length(mean, *curve)
    if not np.isfinite(weight).all():
        raise InputError(f"{table.source}: give a weight column, or mean_length and growth.length_weight.")
    return Growth(mean, np.where(np.isnan(sd), default_length_sd(mean), sd), weight * settings.units.biomass_per_weight)


def by_age(values: tuple[float, ...] | None, key: str, ages: NDArray) -> NDArray:
    """A setting with one value for each age, or ones where it is not given."""
    if values is not None and len(values) != ages.size:
        raise InputError(f"{key}: there are {len(values)} values, but ages 0 to {ages[-1]} need {ages.size}.")
    return np.ones(ages.size) if values is None else np.array(values, float)


def output_per_weight(settings: CatchAtAgeSettings, ages: NDArray) -> NDArray:
    """[age]: spawning biomass for each unit of weight."""
    maturity = settings.maturity
    mature = by_age(maturity.at_age, "maturity.at_age", ages)
    if maturity.at_age is None:
        mature = mature * (ages >= (maturity.age or _DEFAULT_AGE_AT_MATURITY))
    output = mature * by_age(maturity.output_per_weight, "maturity.output_per_weight", ages)
    if output[0] > 0:
        raise InputError("maturity.at_age: age 0 must be 0, since a year's recruits come from that year's spawners.")
    if not output.any():
        raise InputError(f"maturity: no fish spawn by the oldest age, {ages[-1]}. Set maturity.age or at_age.")
    return output
