"""A state-space model's years, ages and biology, and a rough stock to start from."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ica.assessment.biology import BIOLOGY, on_grid
from ica.assessment.state_space.settings import StateSpaceSettings
from ica.data.tables import Tables
from ica.errors import InputError
from ica.observations.at_age import CatchAtAge, SurveysAtAge
from ica.population.step import Conditions, Rules

MAX_YEARS, MAX_AGES = 1000, 60
ROUGH_F = 0.3


class Inputs(NamedTuple):
    """Arrays keep the years after `last_year`, so that a peel has the shapes of the whole."""

    years: NDArray
    last_year: int
    ages: NDArray
    biology: Conditions  # by year, in NumPy
    maturity: NDArray
    rough_numbers: NDArray  # [year, age]


def read_inputs(tables: Tables, settings: StateSpaceSettings) -> Inputs:
    for name in sorted({CatchAtAge.name, BIOLOGY.name} - set(tables)):
        raise InputError(f"The data have no {name} table ({name}.csv), which a state-space model needs.")
    table, catch = tables[BIOLOGY.name], tables[CatchAtAge.name].rows
    seen = pd.concat([tables[name].rows["year"] for name in (CatchAtAge.name, SurveysAtAge.name) if name in tables])
    years, ages = (np.arange(column.min(), column.max() + 1) for column in (seen, table.rows["age"]))
    last = settings.population.last_year or int(years[-1])
    if not (2 <= ages.size <= MAX_AGES and years[0] + 2 <= last <= years[-1] and years.size <= MAX_YEARS):
        raise InputError(
            f"A state-space model needs 2 to {MAX_AGES} ages and 3 to {MAX_YEARS} years of data, and this one would "
            f"have ages {ages[0]} to {ages[-1]} and run from {years[0]} to {last}. Check population.last_year."
        )
    columns = on_grid(table, {"year": years, "age": ages}, -1)
    for name in sorted({"weight", "maturity", "mortality"} - set(columns)):
        raise InputError(f"{table.source}: a state-space model needs the column {name}. Add it.")
    mortality, none = settings.mortality.scale * columns["mortality"], 0 * columns["mortality"]
    weight, spawning, landed = (
        settings.units.biomass_per_weight * columns.get(name, columns["weight"])
        for name in ("weight", "spawning_weight", "catch_weight")
    )
    fecundity = columns["maturity"] * spawning * np.exp(-columns.get("m_before_spawning", none) * mortality)
    fished_first, fleets = columns.get("f_before_spawning", none), len(settings.fleets)
    spawns_late, recruits_spawn = bool(fished_first.any()), bool(fecundity[:, ages == 0].any())
    rules = Rules("baranov", (0,) * fleets, settings.population.plus_group, int(ages[0]), spawns_late, recruits_spawn)
    by_fleet = np.repeat(landed[:, None], fleets, axis=1)
    by_year: dict[str, Any] = {
        "mortality": mortality,
        "half_year": np.exp(-mortality / 2),
        "selectivity": by_fleet,  # Only its shape matters: the states take its place.
        "weight": weight,
        "catch_weight": by_fleet,
        "fecundity": fecundity,
        "fished_before_spawning": fished_first,
    }
    biology = Conditions(rules, **by_year)

    total = (
        catch[catch["catch"] > 0].groupby(["year", "age"])["catch"].sum().unstack().reindex(index=years, columns=ages)
    )
    if total.isna().all(axis=None):
        raise InputError(f"{tables[CatchAtAge.name].source}: there is no catch above 0 at the ages of {table.source}.")
    # The young are only partly caught, so an age starts with no fewer fish than its cohort has a year later.
    numbers = total.ffill().bfill().ffill(axis=1).bfill(axis=1).to_numpy() / -np.expm1(-ROUGH_F)
    for age in range(ages.size - 3, -1, -1):
        numbers[:, age] = np.maximum(
            numbers[:, age], np.append(numbers[1:, age + 1], numbers[-1, age + 1]) * np.exp(mortality[:, age])
        )
    return Inputs(years, last, ages, biology, columns["maturity"], numbers)
