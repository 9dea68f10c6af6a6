"""The tables of catch, and the settings of fishing, as arrays by year, season and fleet."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ica.assessment.structured.make_up import MakeUp
from ica.assessment.structured.program import Catches
from ica.config.document import dotted
from ica.config.priors import POSITIVE
from ica.data.tables import Table
from ica.errors import InputError, choices
from ica.inference.target import Coordinates
from ica.observations.structured.catch import DEFAULT_SD
from ica.observations.structured.frame import Frame
from ica.population.structured.fishing import Rules
from ica.runtime import of_arrays

_STARTING_F = 0.05


def rules_of(make_up: MakeUp, frame: Frame) -> Rules:
    population, maturity = make_up.settings.population, make_up.settings.maturity
    season, _, delay = make_up.calendar.place(maturity.spawning_month)
    return Rules(
        "pope" if population.fishing == "pope" else "baranov",
        len(make_up.areas),
        tuple(frame.area_of[: len(frame.fleets)].tolist()),
        tuple(make_up.lags.tolist()),
        int(season),
        float(delay if maturity.years_of_mortality is None else maturity.years_of_mortality),
        population.max_F,
        population.iterations,
    )


def free_fleets(make_up: MakeUp) -> dict[str, float]:
    """Those whose F is a parameter, with the emphasis of their catch."""
    settings = make_up.settings
    is_free = settings.population.fishing == "baranov"
    return {name: fleet.catch_emphasis for name, fleet in settings.fleets.items() if is_free and not fleet.solved}


def build_catches(
    table: Table, make_up: MakeUp, frame: Frame, starts: Mapping[str, float]
) -> tuple[Catches, Coordinates, NDArray]:
    """With the coordinates of any free F, and the whole catch table as an array."""
    settings, rows, seasons = make_up.settings, table.rows, make_up.calendar.durations.size
    table.refuse_unknown("fleet", frame.fleets)
    cells = frame.year_index(rows["year"]), frame.timing(rows)[0], frame.gear_index(rows["fleet"])
    amount = np.zeros((frame.years.size, seasons, len(frame.fleets)))
    sd = np.ones((frame.years.size, seasons, len(frame.fleets)))
    amount[cells], sd[cells] = rows["catch"], rows["sd"].fillna(DEFAULT_SD)
    counted = amount * (frame.years <= frame.last_year)[:, None, None]
    is_free, fleets = np.isin(frame.fleets, list(free_fleets(make_up))), settings.fleets.values()
    precision = (counted > 0) * ~is_free * np.array([fleet.catch_emphasis for fleet in fleets]) / sd**2

    free = np.argwhere((amount > 0) & is_free)
    names = [f"F[{frame.fleets[f]} {frame.years[y]}{f' season {s + 1}' * (seasons > 1)}]" for y, s, f in free]
    top = np.log(settings.population.max_F)
    start = np.minimum(np.log(np.maximum([starts.get(name, _STARTING_F) for name in names], 1e-12)), top)
    coordinates = Coordinates.unbounded(names, start, counted[tuple(free.T)] > 0, "F")
    place = np.zeros(amount.shape, int)
    coordinates.support[:, 1] = top
    place[tuple(free.T)] = 1 + np.arange(len(free))
    fields: list[Any] = [
        frame.registry.add(
            dotted("fleets", name, "catch_multiplier"), fleet.catch_multiplier, POSITIVE, "catch_multiplier", name
        )
        if fleet.catch_multiplier
        else 1.0
        for name, fleet in settings.fleets.items()
    ]
    fields += _initial_f(make_up, frame)
    in_numbers = np.array([fleet.catch_in == "numbers" for fleet in fleets])
    arrays = counted, precision, in_numbers, place * (counted > 0) if len(free) else None
    return of_arrays(Catches, *arrays, *frame.registry.schedule(fields)), coordinates, amount


def _initial_f(make_up: MakeUp, frame: Frame) -> list[str | float]:
    """By season, and then by fleet."""
    seasons, fields = [str(season) for season in range(1, make_up.calendar.durations.size + 1)], list[str | float]()
    for season in seasons:
        for name, fleet in make_up.settings.fleets.items():
            for unknown in set(fleet.initial_F) - set(seasons):
                raise InputError(
                    f'{dotted("fleets", name)}.initial_F: there is no season "{unknown}". {choices(unknown, seasons)}'
                )
            key, label = dotted("fleets", name, "initial_F", season), name + f" season {season}" * (len(seasons) > 1)
            fields.append(
                frame.registry.add(key, fleet.initial_F[season], POSITIVE, "initial_F", label)
                if season in fleet.initial_F
                else 0.0
            )
    return fields
