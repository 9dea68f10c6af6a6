"""What becomes of the fish that a fleet meets: they are landed, or released to live or die."""

import numpy as np
from numpy.typing import NDArray

from ica.assessment.biology import ANY_YEAR, on_grid
from ica.assessment.catch_at_age.settings import CatchAtAgeSettings
from ica.config.document import dotted
from ica.data.tables import AGE, FLEET, Column, Schema, Table, Tables
from ica.errors import InputError
from ica.observations.base import Fates, Stock
from ica.observations.landings import Discards, per_fish
from ica.population.fishing import Catch
from ica.runtime import of_arrays

RELEASES = Schema(
    "releases",
    (ANY_YEAR, FLEET, AGE, Column("share", most=1), Column("weight", optional=True)),
    key=("fleet", "year", "age"),
    value="share",
)


def read_fates(
    tables: Tables, settings: CatchAtAgeSettings, years: NDArray, ages: NDArray, gear_weight: NDArray
) -> Fates:
    """A discard has the weight of its fleet's catch, unless the table gives one."""
    fleets, released, weight = list(settings.fleets), np.zeros_like(gear_weight), gear_weight.copy()
    recorded, dying = np.ones(gear_weight.shape[1:]), np.ones((gear_weight.shape[1], 1))
    if (table := tables.get(RELEASES.name)) is not None:
        if settings.population.fishing == "pulses" or "tags" in tables:
            raise InputError(f'{table.source}: releases need population.fishing = "baranov", and no tags table.')
        table.refuse_unknown("fleet", fleets)
        for fleet, rows in table.rows.groupby("fleet"):
            own = Table(f'{table.source}, fleet "{fleet}"', rows)
            given = on_grid(own, {"year": years, "age": ages}, int(tables["catch"].rows["year"].min()))
            released[:, fleets.index(fleet)] = given["share"]
            if "weight" in given:
                weight[:, fleets.index(fleet)] = given["weight"] * settings.units.biomass_per_weight
    for at, (name, fleet) in enumerate(settings.fleets.items()):
        youngest, oldest = fleet.recorded_ages or (ages[0], ages[-1])
        if youngest < ages[0] or oldest > ages[-1]:
            raise InputError(f"{dotted('fleets', name)}.recorded_ages: they must lie in {ages[0]} to {ages[-1]}.")
        recorded[at], dying[at] = (ages >= youngest) & (ages <= oldest), fleet.or_implied("release_mortality")
    return Fates((1 - released) * recorded, released * dying * recorded, 1 - released * (1 - dying), weight)


def per_kill(share: NDArray, stock: Stock) -> NDArray:
    """[year, fleet, age]: a share of the fish that are met, as a share of those that die."""
    killed = stock.fates.killed
    return (share / np.where(killed > 0, killed, 1))[:, : len(stock.fleets)]


def removals(tables: Tables, settings: CatchAtAgeSettings, stock: Stock) -> Catch:
    """The landings. In a year with none, the dead discards show that a fleet has fished, and how hard."""
    amount, adds = stock.catch.copy(), per_fish(settings.fleets, stock) * per_kill(stock.fates.landed, stock)
    if Discards.name in tables:
        rows = tables[Discards.name].rows.query(f"value > 0 and year <= {stock.last_year}")
        year, fleet = stock.year_index(rows["year"]), stock.gear_index(rows["fleet"])
        alone = amount[year, fleet] == 0
        of_discards = per_fish(settings.fleets, stock, stock.fates.discard_weight) * per_kill(
            stock.fates.discarded, stock
        )
        cells = year[alone], fleet[alone]
        amount[cells], adds[cells] = rows["value"].to_numpy()[alone], of_discards[cells]
    for year, fleet in np.argwhere((amount > 0) & ~adds.any(axis=2)):
        raise InputError(
            f'{tables["catch"].source}: fleet "{stock.fleets[fleet]}" has a catch in {stock.years[year]}, but every '
            "fish that it keeps then has no weight, or it keeps none. Check the weights and the releases."
        )
    return of_arrays(Catch, amount, adds)
