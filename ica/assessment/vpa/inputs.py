"""A VPA's tables as arrays by year and age.

A peel keeps the arrays' shape, and so the compiled program: the first year is repeated in front, and does not count.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ica.assessment.biology import BIOLOGY, by_age, on_grid, with_plus_rows_repeated
from ica.assessment.vpa.settings import VpaSettings
from ica.data.tables import AGE, YEAR, Column, Schema, Table, Tables
from ica.errors import InputError, listing

CATCH_AT_AGE = Schema(
    "catch_at_age",
    (
        YEAR,
        Column("fleet", "label", optional=True),
        AGE,
        Column("catch"),
        Column("plus", "whole", most=1, optional=True),
    ),
    key=("fleet", "year", "age"),
    value="catch",
)
PREDATOR = Schema("predator", (YEAR, Column("biomass")), key=("year",))
MAX_YEARS, MAX_AGES = 1000, 200


class Inputs(NamedTuple):
    """Arrays are [year, age], over `padded_years`."""

    years: NDArray  # those that count
    padded_years: NDArray
    ages: NDArray
    catch: NDArray  # 0 past a year's plus group
    oldest: NDArray  # [year]: the place of its last age
    fleet_shares: dict[str, NDArray]
    biology: dict[str, NDArray]  # every column of the biology table, with weights in the unit of biomass
    predation: NDArray | None  # per unit of α, less its mean


def with_plus_ages_read(tables: Tables) -> Tables:
    for name in sorted({CATCH_AT_AGE.name, BIOLOGY.name} - set(tables)):
        raise InputError(f"The data have no {name} table ({name}.csv), which a VPA needs.")
    oldest = int(tables[CATCH_AT_AGE.name].rows["age"].max())
    return {**tables, BIOLOGY.name: with_plus_rows_repeated(tables[BIOLOGY.name], BIOLOGY, oldest)}


def read_inputs(tables: Tables, settings: VpaSettings) -> Inputs:
    table = tables[CATCH_AT_AGE.name]
    all_years, ages = (np.arange(table.rows[name].min(), table.rows[name].max() + 1) for name in ("year", "age"))
    last = settings.population.last_year or all_years[-1]
    least = max(settings.terminal.mean_years + 1, settings.ridge.years)
    if (
        not 2 <= ages.size <= MAX_AGES
        or not all_years[0] + least - 1 <= last <= all_years[-1]
        or all_years.size > MAX_YEARS
    ):
        raise InputError(
            f"{table.source}: a VPA needs 2 to {MAX_AGES} ages and {least} to {MAX_YEARS} years of catch, "
            "and this one would have "
            f"ages {ages[0]} to {ages[-1]} and run from {all_years[0]} to {last}. "
            "Check the table and population.last_year."
        )
    padded_years = all_years - (all_years[-1] - last)
    axes = {"year": np.maximum(padded_years, all_years[0]), "age": ages}
    catch, oldest = _catch(table, axes)
    shares = {
        fleet: rows.pivot(index="year", columns="age", values="catch")
        .reindex(index=axes["year"], columns=ages)
        .fillna(0)
        .to_numpy()
        / np.where(catch > 0, catch, 1)
        for fleet, rows in table.rows.groupby("fleet")
        if fleet
    }
    biology = _biology(tables[BIOLOGY.name], settings, axes)
    return Inputs(
        all_years[all_years <= last],
        padded_years,
        ages,
        catch,
        oldest,
        shares,
        biology,
        _predation(tables, settings, axes, padded_years),
    )


def _catch(table: Table, axes: dict[str, NDArray]) -> tuple[NDArray, NDArray]:
    if (table.rows["fleet"] != "").any():
        table.refuse(table.rows["fleet"] == "", "fleet is blank here but not in other rows. Fill it in.")
    totals = (
        table.rows.groupby(["year", "age"])["catch"].sum().unstack().reindex(index=axes["year"], columns=axes["age"])
    )
    rows, ages = table.rows, axes["age"]
    plus_age = rows["age"].where(rows["plus"] == 1).groupby(rows["year"]).min()
    table.refuse(
        rows["age"] > rows["year"].map(plus_age),
        "age {age} is past the plus group of {year}. Give every fleet the same one.",
    )
    table.refuse((rows["plus"] == 1) & (rows["age"] == ages[0]), "a plus group cannot be the first age.")
    oldest = plus_age.reindex(axes["year"]).fillna(ages[-1]).to_numpy(int)
    totals = totals.mask(ages > oldest[:, None], 0.0)
    if (missing := np.argwhere(totals.isna().to_numpy())).size:
        cells = listing(dict.fromkeys(f"age {axes['age'][a]} in {axes['year'][y]}" for y, a in missing), most=4)
        raise InputError(
            f"{table.source}: there is no catch for {cells}. Write 0 if none were caught. If the plus group moved, "
            "write that year's last age like 5+."
        )
    return totals.to_numpy(), oldest - ages[0]


def _biology(table: Table, settings: VpaSettings, axes: dict[str, NDArray]) -> dict[str, NDArray]:
    columns, given = on_grid(table, axes, axes["year"][0]), settings.mortality
    for name in sorted({"weight", "maturity"} - set(columns)):
        raise InputError(f"{table.source}: a VPA needs the column {name}. Add it.")
    if (given.at_age is not None) + (given.constant is not None) + ("mortality" in columns) != 1:
        raise InputError("mortality: give M in exactly one place: here as at_age or constant, or in the biology table.")
    zeros, unit = np.zeros_like(columns["weight"]), settings.units.biomass_per_weight
    defaults = {
        "mortality": zeros + (given.constant or 1) * by_age(given.at_age, "mortality.at_age", axes["age"]),
        "m_before_spawning": zeros,
        "f_before_spawning": zeros,
    }
    weights = {
        name: unit * columns.get(name, columns["weight"]) for name in ("weight", "spawning_weight", "catch_weight")
    }
    return defaults | columns | weights


def _predation(
    tables: Tables, settings: VpaSettings, axes: dict[str, NDArray], padded_years: NDArray
) -> NDArray | None:
    if settings.predation is None:
        return None
    if PREDATOR.name not in tables:
        raise InputError("predation: the data have no predator table (predator.csv). Add it, or remove the section.")
    biomass = on_grid(tables[PREDATOR.name], {"year": axes["year"]}, axes["year"][0])["biomass"]
    pressure = np.outer(biomass, by_age(settings.predation.preference, "predation.preference", axes["age"]))
    return pressure - pressure[padded_years >= axes["year"][0]].mean()


def without_critical_zeros(inputs: Inputs, critical: NDArray, source: str) -> tuple[NDArray, list[str]]:
    """A cohort that starts from a catch of zero has no size, so such `critical` cells get a small catch.

    In a year with no catch at all they get a trace, in the stock's usual proportions.
    """
    catch, counts = inputs.catch, inputs.padded_years >= inputs.years[0]
    closed = ~catch.any(axis=1, keepdims=True)
    if not catch[-1].any():
        raise InputError(
            f"{source}: nothing was caught in the last year, {inputs.years[-1]}, so no F can size the stock. "
            "Lower population.last_year."
        )
    smallest = pd.DataFrame(catch).where(catch > 0).min().to_numpy()
    for age in inputs.ages[np.isnan(smallest) & critical.any(axis=0)]:
        raise InputError(f"{source}: no fish of age {age} were ever caught, so a VPA cannot size it. Remove that age.")
    replaced = critical & (catch == 0)
    cells = [f"age {inputs.ages[a]} in {inputs.padded_years[y]}" for y, a in np.argwhere(replaced & counts[:, None])]
    notice = (
        f"{source}: a cohort cannot be sized from a catch of 0, so half the age's smallest catch, or a trace in a "
        f"closed year, stands in for {listing(cells, most=6)}. Those cohorts are poorly known."
    )
    stand_in = np.where(closed, 1e-9 * catch[counts].mean(axis=0), smallest / 2)
    return np.where(replaced, stand_in, catch), [notice] if cells else []
