"""The catch table and any unreported catch, as the model's years and an array by year and fleet."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ica.assessment.catch_at_age.settings import CatchAtAgeSettings
from ica.data.tables import AGE, FLEET, YEAR, Column, Schema, Table, Tables
from ica.errors import InputError, choices, listing

MAX_YEARS = 1000
UNREPORTED = Schema(
    "unreported",
    (Column("scenario", "label"), YEAR, FLEET, Column("multiplier", optional=True), Column("addition", optional=True)),
    key=("scenario", "fleet", "year"),
)
AGE_SHIFT = Schema(
    "age_shift",
    (Column("scenario", "label"), YEAR, FLEET, AGE, Column("share", most=1)),
    key=("scenario", "fleet", "year", "age"),
)


def model_years(settings: CatchAtAgeSettings, catch: Table) -> tuple[NDArray, int]:
    """All years to the end of the catch table, and the last one that counts."""
    first_catch, last_catch = catch.rows["year"].min(), catch.rows["year"].max()
    first, last = settings.population.first_year, settings.population.last_year
    first, last = first_catch if first is None else first, last_catch if last is None else last
    if first > first_catch:
        raise InputError(
            f"population.first_year: the stock starts unfished in {first}, but {catch.source} starts in "
            f"{first_catch}. Start the model in that year or before."
        )
    if not first_catch <= last <= last_catch:
        raise InputError(
            f"population.last_year: {last} is outside the years of {catch.source}, {first_catch} to {last_catch}."
        )
    if not last - first >= 1 or last_catch - first >= MAX_YEARS:
        raise InputError(
            f"{catch.source}: the model would run from {first} to {last}, and must cover 2 to {MAX_YEARS} years. "
            "Check the years and population.first_year."
        )
    return np.arange(first, last_catch + 1), int(last)


def reported_catch(catch: Table, fleets: list[str], years: NDArray) -> tuple[NDArray, list[str]]:
    """A fleet catches nothing before its first row or after its last. Any other gap is an error."""
    catch.refuse_unknown("fleet", fleets)
    rows = catch.rows
    for fleet in set(fleets) - set(rows["fleet"]):
        raise InputError(f'{catch.source}: there are no rows for fleet "{fleet}". Add them, or remove the fleet.')
    catch.refuse(
        rows.groupby("fleet")["year"].diff() > 1,
        'fleet "{fleet}" has no row for the year before {year}. Add it, with 0 if nothing was caught.',
    )
    if missing := sorted(set(range(rows["year"].min(), years[-1])) - set(rows["year"])):
        raise InputError(f"{catch.source}: there is no row for {listing(missing)}. Write 0 if nothing was caught.")
    ends = rows.groupby("fleet")["year"].max()
    notices = [
        f'{catch.source}: fleet "{fleet}" has no rows after {end}, so it catches nothing from then on.'
        for fleet, end in ends[ends < years[-1]].items()
    ]
    wide = rows.pivot(index="year", columns="fleet", values="catch")
    return wide.reindex(index=years, columns=fleets).fillna(0.0).to_numpy(), notices


def with_unreported(
    catch: NDArray, tables: Tables, scenarios: tuple[str, ...], fleets: list[str], years: NDArray
) -> tuple[NDArray, list[str]]:
    """The chosen scenarios' multipliers all apply first, and then their additions."""
    table, sources = tables.get(UNREPORTED.name), (tables[s.name] for s in (UNREPORTED, AGE_SHIFT) if s.name in tables)
    known = list(dict.fromkeys(name for source in sources for name in source.rows["scenario"]))
    for scenario in set(scenarios) - set(known):
        raise InputError(f'catch.unreported: the unreported table has no "{scenario}". {choices(scenario, known)}')
    if table is None:
        return catch, []
    if not scenarios:
        return catch, [f"{table.source}: not applied. To apply a scenario, name it in catch.unreported."]
    table.refuse_unknown("fleet", fleets)
    rows = table.rows
    table.refuse(rows["multiplier"].isna() & rows["addition"].isna(), "give a multiplier, an addition or both.")
    table.refuse(~rows["year"].isin(years), "year {year} is outside the model's years.")
    rows = rows[rows["scenario"].isin(scenarios)]
    cells = (rows["year"].to_numpy() - years[0], np.array([fleets.index(fleet) for fleet in rows["fleet"]], int))
    total = catch.copy()
    np.multiply.at(total, cells, rows["multiplier"].fillna(1.0).to_numpy())
    np.add.at(total, cells, rows["addition"].fillna(0.0).to_numpy())
    return total, []


def with_shifted_ages(tables: Tables, scenarios: tuple[str, ...]) -> Tables:
    """A scenario can say that fish were older than recorded. Each `share` moves up one age, youngest first."""
    if AGE_SHIFT.name not in tables or "ages" not in tables:
        return tables
    ages, shifts = tables["ages"], tables[AGE_SHIFT.name].rows
    values = ages.rows.set_index(["fleet", "year", "age"])["value"].to_dict()
    for row in shifts[shifts["scenario"].isin(scenarios)].itertuples():
        here, older = (row.fleet, row.year, row.age), (row.fleet, row.year, row.age + 1)
        # A sample's oldest age takes the tail, so its fish have nowhere to move to.
        if here in values and older in values:
            values[here], values[older] = values[here] * (1 - row.share), values[older] + values[here] * row.share
    return {**tables, "ages": replace(ages, rows=ages.rows.assign(value=list(values.values())))}
