"""What is read beside a Stock Synthesis data file when the control file is not translated."""

from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd

from ica.data.foreign.source import MAX_AGES
from ica.data.foreign.synthesis_file import SynthesisFile
from ica.data.foreign.synthesis_words import SynthesisWords, file_named

_SPECIAL_SURVEYS = range(30, 35)


def _control_rows(folder: Path) -> list[list[float | None]]:
    """The numbers on each line of the folder's control file, if it has just one."""
    names = [path for path in sorted(folder.iterdir()) if path.is_file() and not path.name.lower().endswith("_new")]
    found = [
        path
        for path in names
        if path.suffix.lower() == ".ctl"
        or (path.suffix.lower() == ".ss" and ("control" in path.stem.lower() or "ctl" in path.stem.lower()))
    ]
    if len(found) != 1:
        return []
    words = SynthesisWords(found[0])
    return [[words.as_number(word) for _, word in line] for _, line in groupby(words.words, lambda word: word[0])]


def special_surveys(folder: Path, file: SynthesisFile) -> dict[int, int]:
    """By fleet. Version 3.24 gives an index's unit as a size selectivity, in a table of four codes for each fleet."""
    units = {}
    for width, rows in groupby(_control_rows(folder) if file.is_old else (), len):
        for at, row in enumerate(rows):
            if width == 4 and row[0] in _SPECIAL_SURVEYS:
                units[at % len(file.names) + 1] = int(row[0] or 0)
    return units


def weights_beside(folder: Path, file: SynthesisFile, notes: list[str]) -> dict[int, pd.DataFrame]:
    """From wtatage.ss if the model uses it, or else from the weights that Stock Synthesis wrote of its fit."""
    given, written = file_named(folder, "wtatage.ss"), file_named(folder, "wtatage.ss_new")
    if given and not file.is_old and (rows := _control_rows(folder)) and rows[0][0] == 0:
        notes.append(f"{given.name} is not read, since the control file turns it off.")
        given = None
    if (path := given or written) is None:
        return {}
    notes.append(f"The weights and the maturity are from {path.name}.")
    return _read_weights(path, file)


def _read_weights(path: Path, file: SynthesisFile) -> dict[int, pd.DataFrame]:
    """[year, age] by fleet: 0 is January, −1 mid-year, and −2 fecundity. Sexes and seasons are averaged."""
    words = SynthesisWords(path)
    if any(word == "-9999" for _, word in words.words):
        rows = words.rows("the weights", 7 + words.whole("the oldest age", 1, MAX_AGES))
    else:
        count = words.whole("the number of lines")
        rows = words.numbers("the weights", count, 7 + words.whole("the oldest age", 1, MAX_AGES))
    # A negative season fills all higher fleets too, and a later row replaces an earlier one.
    latest = {
        (row[0], abs(row[1]), *row[2:5], fleet): row[6:]
        for row in rows
        for fleet in (range(max(int(row[5]), -2), len(file.names) + 1) if row[1] < 0 else [row[5]])
    }
    rows = np.array([[*key, *values] for key, values in latest.items()]).reshape(-1, rows.shape[1])
    ages, weights = np.minimum(np.arange(file.oldest_age + 1), rows.shape[1] - 7), {}
    for fleet in np.unique(rows[:, 5]):
        own = rows[(rows[:, 5] == fleet) & ((rows[:, 2] == 1) | (fleet != -2))]
        if fleet == 0:
            own = own[own[:, 1] == 1]
        by_year = pd.DataFrame(own[:, 6:][:, ages]).groupby(own[:, 0]).mean()
        # A negative year fills every year from then on that has no row of its own.
        fills = by_year[by_year.index < 0].rename(abs).sort_index().reindex(file.years, method="ffill")
        weights[int(fleet)] = by_year.reindex(file.years).fillna(fills)
    return weights
