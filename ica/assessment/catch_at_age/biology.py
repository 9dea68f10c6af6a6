"""The tables of growth, weights and biology, with their settings, as arrays over the model's years and ages."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ica.assessment.biology import ANY_YEAR, BIOLOGY, by_age, on_grid
from ica.assessment.catch_at_age.settings import CatchAtAgeSettings
from ica.data.tables import AGE, FLEET, Column, Schema, Table, Tables
from ica.errors import InputError
from ica.population.growth import default_length_sd, output_from_length, weight_at_length

DEFAULT_AGE_AT_MATURITY = 10
_SIZES = ("mean_length", "sd_length", "weight")
GROWTH = Schema(
    "growth",
    (
        ANY_YEAR,
        Column("season", "whole", least=1, most=2, optional=True),
        AGE,
        *(Column(name, positive=name != "weight", optional=True) for name in _SIZES),
    ),
    key=("year", "season", "age"),
)
WEIGHTS = Schema("weights", (ANY_YEAR, FLEET, AGE, Column("weight")), key=("fleet", "year", "age"), value="weight")


class Biology(NamedTuple):
    """Arrays are [year, age] unless marked, and weights are in the unit of biomass."""

    mean_length: NDArray  # [year, season, age]
    sd_length: NDArray
    weight: NDArray  # on 1 January
    gear_weight: NDArray  # [year, gear, age]
    mortality: NDArray  # a single row if it is the same in all years; ones if parameters give it
    maturity: NDArray
    output: NDArray  # of a fish that lives to spawn
    m_before_spawning: NDArray
    f_before_spawning: NDArray


def read_biology(
    tables: Tables, settings: CatchAtAgeSettings, axes: dict[str, NDArray], seasons: dict[str, int], first_catch: int
) -> Biology:
    """`axes` are the years and ages, and `seasons` the season of each gear."""
    years, ages, unit = axes["year"], axes["age"], settings.units.biomass_per_weight
    mean, sd, weight = _growth(tables["growth"], settings, axes, first_catch)
    gear_weight = weight[:, list(seasons.values())]
    if "weights" in tables:
        table = tables["weights"]
        table.refuse_unknown("fleet", seasons)
        for gear, rows in table.rows.groupby("fleet"):
            given = on_grid(Table(f'{table.source}, fleet "{gear}"', rows), axes, first_catch)
            gear_weight[:, list(seasons).index(gear)] = given["weight"]

    columns = on_grid(tables[BIOLOGY.name], axes, first_catch) if BIOLOGY.name in tables else {}
    for name, home in (("weight", "growth"), ("catch_weight", "weights")):
        if name in columns:
            raise InputError(f"{tables[BIOLOGY.name].source}: here {name} belongs in the {home} table. Move it there.")
    if settings.mortality.is_given == ("mortality" in columns):
        raise InputError(
            "mortality: give M in exactly one place: here as at_age, constant or m1 to m30, or as the "
            "mortality column of the biology table."
        )
    mortality = columns.get("mortality", by_age(settings.mortality.at_age, "mortality.at_age", ages)[None])
    maturity, output = _spawning(settings, columns, ages, mean, sd, columns.get("spawning_weight", weight[:, 0]) * unit)
    timing = [
        columns.get(name, np.full((years.size, ages.size), settings.maturity.spawning_time))
        for name in ("m_before_spawning", "f_before_spawning")
    ]
    if settings.population.fishing == "pulses" and timing[1].any():
        raise InputError(
            'maturity.spawning_time: with pulses, fish spawn on 1 January. Set population.fishing = "baranov".'
        )
    return Biology(mean, sd, weight[:, 0] * unit, gear_weight * unit, mortality, maturity, output, *timing)


def _growth(
    table: Table, settings: CatchAtAgeSettings, axes: dict[str, NDArray], first_catch: int
) -> tuple[NDArray, ...]:
    columns = on_grid(table, {"year": axes["year"], "season": np.array([1, 2]), "age": axes["age"]}, first_catch)
    curve = settings.growth.length_weight
    if curve is not None and "weight" in columns:
        raise InputError(f"{table.source}: it has weights, and so does growth.length_weight. Keep one of the two.")
    if curve is not None and "mean_length" in columns:
        columns["weight"] = weight_at_length(columns["mean_length"], *curve)
    if "weight" not in columns or not np.isfinite(columns["weight"]).all():
        raise InputError(f"{table.source}: give a weight column, or mean_length and growth.length_weight.")
    mean = columns.get("mean_length", np.full_like(columns["weight"], np.nan))
    sd = default_length_sd(mean)
    if (line := settings.growth.length_sd) is not None and not settings.growth.is_default("length_sd"):
        if "sd_length" in columns:
            raise InputError(f"{table.source}: it has sd_length, and growth.length_sd is set too. Keep one of the two.")
        sd = line[0] + line[1] * mean
    return mean, columns.get("sd_length", sd), columns["weight"]


def _spawning(
    settings: CatchAtAgeSettings,
    columns: dict[str, NDArray],
    ages: NDArray,
    mean: NDArray,
    sd: NDArray,
    weight: NDArray,
) -> tuple[NDArray, NDArray]:
    """The share that is mature, and the output of one fish."""
    given = settings.maturity
    if "maturity" in columns and (given.age, given.at_age, given.lengths) != (None, None, None):
        raise InputError("maturity: the biology table has a maturity column too. Keep one of the two.")
    if given.lengths is not None and given.output_power is not None:
        if np.isnan(mean).any():
            raise InputError("maturity.lengths: this needs mean_length in the growth table.")
        # Fish of age 0 are the year's own offspring.
        output = output_from_length(mean[:, 1], sd[:, 1], *given.lengths, given.output_power) * (ages > 0)
        mature = np.broadcast_to(ages >= (given.age or DEFAULT_AGE_AT_MATURITY), output.shape) * 1.0
    else:
        mature = by_age(given.at_age, "maturity.at_age", ages)
        if given.at_age is None:
            mature = mature * (ages >= (given.age or DEFAULT_AGE_AT_MATURITY))
        mature = columns.get("maturity", np.broadcast_to(mature, weight.shape))
        output = mature * weight
    output = output * by_age(given.output_per_weight, "maturity.output_per_weight", ages)
    if not output[:, ages > 0].any(axis=1).all():
        raise InputError(f"maturity: no fish spawn by the oldest age, {ages[-1]}. Set maturity.age or at_age.")
    return mature, output
