"""The data file of Stock Synthesis 3.24 or 3.30, in one form that hides their differences."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ica.data.foreign.source import MAX_AGES, MAX_FLEETS, MAX_YEARS, Words, as_number, unique_names
from ica.data.foreign.synthesis_words import SynthesisWords

_MOST_BINS = 1000


@dataclass
class SynthesisFile:
    """Fleets count from 1. In observations, the second column is the time of year, from 0 to 1."""

    years: NDArray
    months: NDArray  # of each season
    spawning_time: float = 0.0
    sexes: int = 1
    areas: int = 1
    oldest_age: int = 0
    names: list[str] = field(default_factory=list)
    fishes: list[bool] = field(default_factory=list)
    in_numbers: list[bool] = field(default_factory=list)
    catch: NDArray = field(default_factory=lambda: np.empty((0, 4)))  # year, fleet, catch, log SD
    fished_start: bool = False
    index_codes: NDArray = field(default_factory=lambda: np.empty((0, 3)))  # fleet, units, error type
    indices: NDArray = field(default_factory=lambda: np.empty((0, 5)))  # year, time, fleet, value, log SD
    length_bins: NDArray = field(default_factory=lambda: np.empty(0))
    lengths: NDArray = field(default_factory=lambda: np.empty((0, 6)))  # year, time, fleet, sex, part, n, values
    age_bins: NDArray = field(default_factory=lambda: np.empty(0))
    ageing: NDArray = field(default_factory=lambda: np.empty((0, 2, 0)))  # [definition, mean or SD, age]
    ages: NDArray = field(default_factory=lambda: np.empty((0, 9)))  # as lengths, with error and two lengths before n
    sizes_at_age: NDArray = field(default_factory=lambda: np.empty((0, 7)))
    population_bins: NDArray = field(default_factory=lambda: np.empty(0))  # empty if they are the data's
    range_method: int = 1  # an age composition's two lengths are population bins (1), data bins (2) or lengths (3)
    is_old: bool = False
    left_out: list[str] = field(default_factory=list)

    def season_start(self, season: NDArray) -> NDArray:
        return (
            np.append(0, np.cumsum(self.months))[np.clip(season.astype(int), 1, self.months.size) - 1]
            / self.months.sum()
        )

    def note(self, count: int, what: str) -> None:
        self.left_out += [f"{count} {what}"] * bool(count)


def read_data_file(path: Path) -> SynthesisFile:
    words = SynthesisWords(path)
    first = words.whole("the first year", 0, 9000)
    years = np.arange(first, words.whole("the last year", first + 1, min(first + MAX_YEARS, 9999)) + 1)
    file = SynthesisFile(years, words.numbers("the months of each season", words.whole("the number of seasons", 1, 52)))
    if not (file.months > 0).all():
        raise words.fail("a season has no length.")
    if file.months.sum() < 11.9:
        file.left_out.append(f"that a year here is a step of {file.months.sum():g} months, so rates are for each step")
    # In 3.24 the fleets' names come four numbers later. In 3.30 that place holds the number of areas.
    file.is_old = words.at + 4 < len(words.words) and as_number(words.words[words.at + 4][1]) is None
    (_read_old if file.is_old else _read_new)(words, file)
    for what in ("size frequencies", "tags"):
        if words.at < len(words.words) and words.number(f"the switch for {what}"):
            file.left_out.append(f"{what}, and all that follows them in the file")
            break
    return file


def _population_bins(words: Words, file: SynthesisFile) -> None:
    method = words.whole("the method of length bins", 1, 3)
    if method == 2:
        width, first, last = words.numbers("the population's length bins", 3)
        if width > 0 and 0 <= last - first < _MOST_BINS * width:
            file.population_bins = np.arange(first, last + width / 2, width)
    elif method == 3:
        file.population_bins = words.numbers("the population's length bins", words.whole("their number", 0, _MOST_BINS))


def _is_pooled(rows: NDArray) -> NDArray:
    """Whether each row lies in a period, which runs between two of its fleet's rows that have a negative time."""
    is_end = pd.Series(rows[:, 1] < 0)
    return (is_end | (is_end.groupby(np.abs(rows[:, 2])).cumsum() % 2 == 1)).to_numpy()


def _ageing(words: Words, file: SynthesisFile) -> None:
    file.ageing = words.numbers(
        "the ageing errors", words.whole("the number of ageing errors", 0, 1000), 2, file.oldest_age + 1
    )


def _read_old(words: Words, file: SynthesisFile) -> None:
    file.spawning_time = float(file.season_start(np.array(words.whole("the spawning season", 1, file.months.size))))
    fleets = words.whole("the number of fleets", 1, MAX_FLEETS)
    surveys = words.whole("the number of surveys", 0, MAX_FLEETS)
    file.areas = words.whole("the number of areas", 1)
    file.names = unique_names(words.word("the names").split("%"))
    if len(file.names) != fleets + surveys:
        raise words.fail(f"there are {len(file.names)} names for {fleets + surveys} fleets and surveys.")
    timing, _ = words.numbers("the timings and areas", 2, fleets + surveys)
    units, errors = words.numbers("the units and errors of the catch", 2, fleets)
    file.fishes, file.in_numbers = [True] * fleets + [False] * surveys, list(units == 2)
    file.sexes, file.oldest_age = words.whole("the number of sexes", 1, 2), words.whole("the oldest age", 1, MAX_AGES)
    file.fished_start = bool(words.numbers("the equilibrium catch", fleets).any())

    def counted(what: str, width: int) -> NDArray:
        return words.numbers(what, words.whole(f"the number of {what}"), width)

    def timed(rows: NDArray) -> NDArray:
        within = timing[np.clip(np.abs(rows[:, 2]).astype(int), 1, timing.size) - 1]
        start = file.season_start(rows[:, 1])
        length = file.months[np.clip(rows[:, 1].astype(int), 1, file.months.size) - 1] / file.months.sum()
        rows[:, 1] = np.where(_is_pooled(rows), -1, start + np.where(within < 0, 0.5, within) * length)
        return rows

    catch = counted("lines of catch", fleets + 2)
    file.catch = np.array(
        [(row[-2], fleet + 1, row[fleet], errors[fleet]) for row in catch for fleet in range(fleets)]
    ).reshape(-1, 4)
    count = words.whole("the number of index values")
    file.index_codes = words.numbers("the indices' units", fleets + surveys, 3)
    file.indices = timed(words.numbers("the index values", count, 5))
    counted("fleets with discards", 3)
    file.note(len(counted("discards", 5)), "observations of discards")
    count = words.whole("the number of mean weights")
    words.numbers("the mean weights", 1 + 6 * count)
    file.note(count, "mean body weights")
    _population_bins(words, file)
    words.numbers("the settings of the lengths", 3)
    file.length_bins = counted("length bins", 1)[:, 0]
    file.lengths = timed(counted("length compositions", 6 + file.sexes * file.length_bins.size))
    file.age_bins = counted("age bins", 1)[:, 0]
    _ageing(words, file)
    count = words.whole("the number of age compositions")
    file.range_method = int(words.numbers("the settings of the ages", 2)[0])
    file.ages = timed(words.numbers("the age compositions", count, 9 + file.sexes * file.age_bins.size))
    file.sizes_at_age = timed(counted("mean sizes at age", 7 + 2 * file.sexes * file.age_bins.size))
    words.whole("the number of environmental variables")
    file.note(len(counted("environmental values", 3)), "environmental values")


def _read_new(words: Words, file: SynthesisFile) -> None:
    words.number("the number of subseasons")
    file.spawning_time = float(np.clip((words.number("the spawning month") - 1) / 12, 0, 1))
    sexes = words.whole("the number of sexes", -1, 2)
    file.sexes = max(sexes, 1)
    file.left_out += ["the source's count of females alone in spawning biomass, which here has both sexes"] * (
        sexes < 0
    )
    file.oldest_age = words.whole("the oldest age", 1, MAX_AGES)
    file.areas, fleets = words.whole("the number of areas", 1), words.whole("the number of fleets", 1, MAX_FLEETS)
    rows = [(words.numbers("a fleet's settings", 5), words.word("a fleet's name")) for _ in range(fleets)]
    file.names, kinds = unique_names([name for _, name in rows]), [codes[0] for codes, _ in rows]
    file.fishes, file.in_numbers = [kind == 1 for kind in kinds], [codes[3] == 2 for codes, _ in rows]
    for name, (codes, _) in zip(file.names, rows, strict=True):
        lost = {
            f'the bycatch fleet "{name}", whose F comes from discards or effort and not from its catch': codes[0] == 2,
            f'the predator "{name}", and the mortality that it adds': codes[0] == 4,
            f'the multiplier by which the source scales the catch of "{name}"': codes[4] >= 1,
        }
        file.left_out += [what for what, applies in lost.items() if applies]
    words.numbers("the settings of bycatch fleets", kinds.count(2), 6)

    def timed(what: str, width: int) -> NDArray:
        rows = words.rows(what, width)
        # Months from 1000 up override a fleet's timing, and negative ones mark periods that are pooled.
        rows[:, 1] = np.where(_is_pooled(rows), -1, np.clip((rows[:, 1] % 1000 - 1) / 12, 0, 1))
        return rows

    def controls(what: str, code: int = 1) -> None:
        _ = (
            words.rows(f"the settings of the {what}", 9)
            if code == 2
            else words.numbers(f"the settings of the {what}", fleets, 7)
        )

    catch = words.rows("the catch", 5)
    file.fished_start = bool(catch[catch[:, 0] == -999, 3].any())
    file.catch = catch[catch[:, 0] != -999][:, [0, 2, 3, 4]]
    file.index_codes, file.indices = words.numbers("the indices' units", fleets, 4)[:, :3], timed("the index values", 5)
    if count := words.whole("the number of fleets with discards", 0, fleets):
        words.numbers("the discards' units", count, 3)
        file.note(len(words.rows("the discards", 5)), "observations of discards")
    if words.whole("the switch for mean body size"):
        words.number("its degrees of freedom")
        file.note(len(words.rows("the mean body sizes", 7)), "mean body sizes")
    _population_bins(words, file)
    if code := words.whole("the switch for lengths", 0, 2):
        controls("lengths", code)
        file.length_bins = words.numbers("the length bins", words.whole("the number of length bins", 0, _MOST_BINS))
        file.lengths = timed("the length compositions", 6 + file.sexes * file.length_bins.size)
    if count := words.whole("the number of age bins", -MAX_AGES, MAX_AGES):
        file.age_bins = words.numbers("the age bins", abs(count))
        _ageing(words, file)
        controls("ages", 2 if count < 0 else 1)
        file.range_method = words.whole("the meaning of the ages' lengths", 1, 3)
        file.ages = timed("the age compositions", 9 + file.sexes * file.age_bins.size)
    if words.whole("the switch for mean size at age"):
        file.sizes_at_age = timed("the mean sizes at age", 7 + 2 * file.sexes * file.age_bins.size)
    if words.whole("the number of environmental variables"):
        file.note(len(words.rows("the environmental values", 3)), "environmental values")
