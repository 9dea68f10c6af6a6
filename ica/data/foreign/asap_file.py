"""A faithful record of an ASAP 3 input file. Ages run from 1, and pointers here from 0."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ica.data.foreign.source import MAX_AGES, MAX_FLEETS, MAX_YEARS, Words, unique_names
from ica.errors import InputError

BY_AGE = 1
IGNORING_CV = 100
_END = -23456
_PHASES = ("first_f", "f_changes", "recruits", "first_numbers", "first_q", "q_changes", "scaler", "steepness")


def stated_cv(cv: NDArray | float) -> NDArray:
    return np.where(np.greater(cv, 0), cv, IGNORING_CV)


class Curve(NamedTuple):
    form: int  # by age, logistic or double logistic
    rows: NDArray  # [parameter, 4]: guess, phase, lambda and CV, of those that its form has


@dataclass
class Part:
    """A fleet's landings or its discards, by year."""

    at_age: NDArray
    totals: NDArray
    weights: int
    emphasis: float
    cv: NDArray
    n: NDArray


@dataclass
class Fleet:
    name: str
    block_of: NDArray  # [year]
    youngest: int
    oldest: int
    release_mortality: float
    released: NDArray  # [year, age]
    landings: Part
    discards: Part

    @property
    def discards_die(self) -> NDArray:
        """[year]: whether any of its ages are released and die."""
        return (self.release_mortality * self.released[:, self.youngest - 1 : self.oldest]).any(axis=1)

    def changes(self, years: NDArray) -> tuple[list[int], list[int]]:
        """The years in which its block changes, and its blocks in turn."""
        starts = np.flatnonzero(np.diff(self.block_of, prepend=-1))
        return years[starts[1:]].tolist(), self.block_of[starts].tolist()


@dataclass
class Index:
    """Arrays are by the model's years, with zeros where there is no value."""

    name: str
    is_used: bool
    in_biomass: bool
    ages_in_biomass: bool
    has_ages: bool
    weights: int
    month: float
    fleet: int | None  # whose selectivity it has
    curve: Curve
    youngest: int
    oldest: int
    values: NDArray
    cv: NDArray
    at_age: NDArray
    n: NDArray
    emphasis: float = 1.0


class Penalty(NamedTuple):
    emphasis: NDArray
    cv: NDArray


class Controls(NamedTuple):
    """The penalties and the guesses. Arrays are by fleet or by index, where there is one for each."""

    first_f: Penalty
    f_changes: Penalty
    first_numbers: Penalty
    recruits_emphasis: float
    first_q: Penalty
    q_changes: Penalty
    steepness: Penalty
    scaler: Penalty
    numbers_follow_guesses: bool
    numbers_guess: NDArray
    f_guess: NDArray
    q_guess: NDArray
    scaler_is_r0: bool
    scaler_guess: float
    steepness_guess: float
    max_f: float
    ignores_guesses: bool
    projects: bool


@dataclass
class AsapFile:
    path: Path
    years: NDArray
    ages: NDArray
    mortality: NDArray
    counts_spawners: bool
    spawning_time: float
    maturity: NDArray
    weights: NDArray  # [matrix, year, age]
    spawning_weights: int
    stock_weights: int
    blocks: list[Curve]
    f_ages: list[int]
    f_weighting: int  # plain, by numbers or by biomass
    has_constants: bool
    fleets: list[Fleet]
    indices: list[Index]
    is_estimated: dict[str, bool]
    recruit_cv: NDArray
    controls: Controls | InputError  # the data can be used though the end of the file is damaged


def _curves(words: Words, what: str, forms: list[int], ages: int) -> list[Curve]:
    own = {1: slice(ages), 2: slice(ages, ages + 2), 3: slice(ages + 2, None)}
    tables = words.numbers(what, len(forms), ages + 6, 4)
    return [Curve(form, rows[own[form]]) for form, rows in zip(forms, tables, strict=True)]


def _age_ranges(words: Words, whose: str, count: int, ages: int) -> list[tuple[int, int]]:
    ranges = list(zip(*(words.wholes(f"{whose} range of ages", count, 1, ages) for _ in range(2)), strict=True))
    for youngest, oldest in (pair for pair in ranges if pair[0] > pair[1]):
        raise words.fail(f"{whose} range of ages runs from {youngest} down to {oldest}.")
    return ranges


def _emphases(words: Words, what: str, names: list[str]) -> list[float]:
    emphases = []
    for name in names:
        emphases.append(words.number(f"the lambdas of {what}"))
        if emphases[-1] < 0:
            raise words.fail(f'the lambda of "{name}" is {emphases[-1]:g}, but must be 0 or more.')
    return emphases


def _indices(words: Words, names: list[str], years: NDArray, ages: int, matrices: int) -> list[Index]:
    count, indices = len(names), []
    units, age_units = (words.wholes("an index's units", count, 1, 2) for _ in range(2))
    pointers = words.wholes("an index's weight matrix", count, 1, matrices)
    months, links = words.numbers("the index months", count), words.numbers("the links to fleets", count)
    forms = words.wholes("a selectivity option", count, 1, 3)
    ranges = _age_ranges(words, "an index's", count, ages)
    has_ages, is_used = (words.wholes("an index's switch", count, 0, 1) for _ in range(2))
    curves = _curves(words, "the indices' selectivity parameters", forms, ages)
    for at, name in enumerate(names):
        rows = words.numbers("the indices", years.size, ages + 4)
        rows, placed = rows[(rows[:, 1] > 0) & bool(is_used[at])], np.zeros_like(rows)
        if not np.isin(rows[:, 0], years).all() or np.unique(rows[:, 0]).size < len(rows):
            raise words.fail(f'"{name}" has a value twice in one year, or outside {years[0]} to {years[-1]}.')
        placed[rows[:, 0].astype(int) - years[0]] = rows
        index = Index(
            name,
            is_used=bool(is_used[at]),
            in_biomass=units[at] == 1,
            ages_in_biomass=age_units[at] == 1,
            has_ages=bool(has_ages[at]),
            weights=pointers[at] - 1,
            month=float(months[at]),
            fleet=int(links[at]) - 1 if links[at] > 0 else None,
            curve=curves[at],
            youngest=ranges[at][0],
            oldest=ranges[at][1],
            values=placed[:, 1],
            cv=placed[:, 2],
            at_age=placed[:, 3:-1],
            n=placed[:, -1],
        )
        indices.append(index)
    return indices


def _controls(words: Words, fleets: int, indices: int, ages: int, last_year: int) -> Controls:
    def penalty(what: str, *shape: int) -> Penalty:
        if ((emphasis := words.numbers(f"the lambda of {what}", *shape)) < 0).any():
            raise words.fail(f"the lambda of {what} must be 0 or more.")
        return Penalty(emphasis, words.numbers(f"the CV of {what}", *shape))

    controls = Controls(
        penalty("the first F", fleets),
        penalty("the changes in F", fleets),
        penalty("the first numbers"),
        words.number("the lambda of recruitment"),
        penalty("the first q", indices),
        penalty("the changes in q", indices),
        penalty("steepness"),
        penalty("the stock-recruit scaler"),
        words.whole("the option for the first numbers", 1, 2) == 2,
        words.numbers("the guesses of the first numbers", ages),
        words.numbers("the guesses of F", fleets),
        words.numbers("the guesses of q", indices),
        words.whole("the option for the scaler", 0, 1) == 1,
        words.number("the guess of the scaler"),
        words.number("the guess of steepness"),
        words.number("the highest F"),
        words.number("the flag to ignore guesses") != 0,
        words.number("the flag for projections") != 0,
    )
    words.numbers("the directed fleets", fleets)
    years_ahead = max(words.whole("the last year of the projections", 0, last_year + MAX_YEARS) - last_year, 0)
    words.numbers("the projections and the settings of MCMC", 5 * years_ahead + 9)
    if words.number("the closing -23456") != _END:
        raise words.fail("the closing -23456 is not in its place, so some number is missing or extra.")
    return controls


def read_file(path: Path) -> AsapFile:
    words = Words(path)
    count = words.whole("the number of years", 2, MAX_YEARS)
    years = words.whole("the first year", 0, 9000) + np.arange(count)
    ages = words.whole("the number of ages", 2, MAX_AGES)
    size, blocks = words.whole("the number of fleets", 1, MAX_FLEETS), words.whole("the number of blocks", 1, 1000)
    numbered = [f"fleet {n + 1}" for n in range(size)]
    numbered += [f"index {n + 1}" for n in range(words.whole("the number of indices", 0, MAX_FLEETS))]
    given = [line.strip()[2:] for line in words.text.split("\n") if line.startswith("#$")]
    names = unique_names(given if len(given) == len(numbered) else numbered)

    mortality = words.numbers("natural mortality", count, ages)
    counts_spawners, spawning_time = words.whole("the fecundity option", 0, 1), words.number("the time of spawning")
    maturity = words.numbers("maturity", count, ages)
    weights = words.numbers("the weights at age", words.whole("the number of weight matrices", 1, 1000), count, ages)
    pointers = [at - 1 for at in words.wholes("a pointer to a weight matrix", 2 * size + 4, 1, len(weights))]
    block_of = np.reshape(words.wholes("a selectivity block", size * count, 1, blocks), (size, count)) - 1
    curves = _curves(words, "the selectivity parameters", words.wholes("a selectivity option", blocks, 1, 3), ages)
    ranges = _age_ranges(words, "a fleet's", size, ages)
    f_ages, f_weighting = words.wholes("the ages of mean F", 2, 1, ages), words.whole("the option for mean F", 1, 3)
    has_constants, dying = words.number("the flag for constants") == 1, words.numbers("the release mortalities", size)
    caught = [words.numbers("the catch", size, count, ages + 1)]
    for at, year in np.argwhere(caught[0][..., -1] < 0):
        raise words.fail(
            f'the total catch of "{names[at]}" is missing in {years[year]}. Give an estimate, with a large CV.'
        )
    caught.append(words.numbers("the discards", size, count, ages + 1))
    released = words.numbers("the release proportions", size, count, ages)
    indices = _indices(words, names[size:], years, ages, len(weights))

    is_estimated = dict(zip(_PHASES, (words.numbers("the phases", len(_PHASES)) > 0).tolist(), strict=True))
    recruit_cv = words.numbers("the recruitment CVs", count)
    for index, emphasis in zip(indices, _emphases(words, "the indices", names[size:]), strict=True):
        index.emphasis = emphasis
    emphases = [_emphases(words, what, names[:size]) for what in ("the catches", "the discards")]
    cvs = [words.numbers(f"the {what} CVs", count, size) for what in ("catch", "discard")]
    sizes = [words.numbers("the catch sample sizes", count, size), np.zeros((count, size))]
    controls: Controls | InputError
    try:
        sizes[1] = words.numbers("the discard sample sizes", count, size)
        controls = _controls(words, size, len(indices), ages, years[-1])
    except InputError as error:
        controls = error

    def part(at: int, which: int) -> Part:
        rows, by_year = caught[which][at], (cvs[which][:, at], sizes[which][:, at])
        return Part(rows[:, :-1], rows[:, -1], pointers[2 * at + which], emphases[which][at], *by_year)

    fleets = [
        Fleet(names[at], block_of[at], *ranges[at], float(dying[at]), released[at], part(at, 0), part(at, 1))
        for at in range(size)
    ]
    return AsapFile(
        path,
        years,
        np.arange(1, ages + 1),
        mortality,
        bool(counts_spawners),
        spawning_time,
        maturity,
        weights,
        spawning_weights=pointers[-2],
        stock_weights=pointers[-1],
        blocks=curves,
        f_ages=f_ages,
        f_weighting=f_weighting,
        has_constants=has_constants,
        fleets=fleets,
        indices=indices,
        is_estimated=is_estimated,
        recruit_cv=recruit_cv,
        controls=controls,
    )
