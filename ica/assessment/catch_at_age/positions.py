"""The coordinates of a catch-at-age model, and where its search starts."""

from dataclasses import replace
from typing import TYPE_CHECKING

import jax
import numpy as np
from numpy.typing import NDArray

from ica.assessment.catch_at_age.program import CatchAtAgeProgram
from ica.errors import InputError
from ica.inference.parameters import coordinates_of
from ica.inference.target import Coordinates

if TYPE_CHECKING:
    from ica.assessment.catch_at_age.model import CatchAtAge

_UNPENALISED_RANGE = 15.0  # of ln N about its start, which keeps the posterior proper
_LEAST_FIRST_WIDTH = 0.6


@jax.jit
def _starting_numbers(program: CatchAtAgeProgram, position: jax.Array) -> tuple[jax.Array, jax.Array]:
    parts = program.unpack(position)
    conditions = program.conditions(parts.values, program.curves(parts))
    return program.stock_recruit(parts.values).r0, program.equilibrium(parts.values, conditions)


def coordinates(model: "CatchAtAge", starts: dict[str, float]) -> Coordinates:
    program, stock, scalars = model.program, model.stock, coordinates_of(model.parameters)
    r0, initial = np.ones(stock.years.size), np.ones(stock.ages.size)
    if model.can_run:
        r0, initial = map(np.asarray, _starting_numbers(program, np.pad(scalars.start, (0, sum(program.sizes[1:])))))
    else:
        starts = {}  # A model that lacks a function holds results, and starts no search.

    def logged(names: list[str], usual: NDArray, free: NDArray | bool = True) -> Coordinates:
        for name in (name for name in names if starts.get(name, 1) <= 0):
            raise InputError(f"starts: {name} must be above 0.")
        given = [starts.get(name, value) for name, value in zip(names, usual, strict=True)]
        return Coordinates.unbounded(names, np.log(given), free)

    if program.deviations is None:
        recruits = logged([f"recruits[{year}]" for year in stock.years], r0, stock.years <= stock.last_year)
    else:
        names = [f"recruitment_deviation[{year}]" for year in stock.years]
        free = np.asarray(np.any(program.deviations.basis, axis=0))
        recruits = Coordinates.unbounded(names, np.where(free, [starts.get(name, 0.0) for name in names], 0), free)
    parts = [scalars, recruits, model.selectivities.coordinates]
    if model.settings.population.initial_sd is not None:
        first = logged([f"initial_numbers[age {age}]" for age in stock.ages[1:]], initial[1:])
        if model.settings.population.initial_emphasis == 0:
            limits = first.start[:, None] + [-_UNPENALISED_RANGE, _UNPENALISED_RANGE]
            first = replace(first, support=limits, search=limits)
        parts.append(first)
    if model.continuous:
        free = np.asarray(program.catch.amount) > 0
        free &= program.effort.is_first_f is None or ~np.asarray(program.effort.is_first_f)
        names = [f"F[{fleet} {year}]" for year in stock.years for fleet in stock.fleets]
        parts.append(Coordinates.unbounded(names, 0.0, free.ravel()))
    joined = _at_given_rates(model, Coordinates.join(*parts), starts)
    offsets = {p.name: starts[p.name] for p in model.parameters if p.is_offset and p.estimated and p.name in starts}
    return replace(joined, start=model.with_offsets_met(joined.start, offsets)) if offsets else joined


def _at_given_rates(model: "CatchAtAge", coordinates: Coordinates, starts: dict[str, float]) -> Coordinates:
    """F is an offset from a guess that rests on earlier years, so each round settles one more year at least."""
    own = slice(coordinates.start.size - model.program.sizes[-1], None)
    wanted = np.array([starts.get(name, np.nan) for name in coordinates.names[own]])
    is_given, start = coordinates.free[own] & (wanted > 0), coordinates.start.copy()
    for _ in range(model.stock.years.size * is_given.any()):
        gap = np.log(wanted[is_given] / model.evaluate(start).details["rate"].ravel()[is_given])
        if not np.abs(gap).max() > 1e-12:
            break
        start[own][is_given] += gap.clip(-1, 1)
    return replace(coordinates, start=start)


def with_gentle_curves(model: "CatchAtAge") -> Coordinates | None:
    """Limits for a first search, if any: a logistic that turns into a step has no gradient to bring it back."""
    coordinates = model.target.coordinates
    widths = [
        at for at, p in enumerate(model.parameters) if p.estimated and p.variable in ("curve_width", "curve_fall_width")
    ]
    if not widths:
        return None
    search = coordinates.search.copy()
    search[widths, 0] = np.clip(np.minimum(np.log(_LEAST_FIRST_WIDTH), coordinates.start[widths]), *search[widths].T)
    return replace(coordinates, search=search)
