"""Lowestoft files as SAM takes them: the years span all the data, and 0 or less is a missing observation."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ica.data.files import read_text
from ica.data.foreign.at_age import FLEET, filled
from ica.data.foreign.lowestoft_files import needed_files, read_matrix, read_series
from ica.data.foreign.source import MAX_BYTES, Source, long, unique_names
from ica.errors import listing


class Gear(NamedTuple):
    name: str
    ages: list[int]  # empty for one value a year
    timing: float = 0.0


def read_data(folder: Path, source: Source) -> tuple[list[Gear], NDArray]:
    """Fills the source's tables, and gives the fleet and then the surveys, with the model's ages."""
    files, notes = needed_files(folder), source.notes
    catch = read_matrix(files["catch"], notes)
    series = [(FLEET, 0.0, catch), *(read_series(files["surveys"], notes) if "surveys" in files else ())]
    gears, rows = [], []
    for name, (_, timing, wide) in zip(unique_names([name for name, *_ in series]), series, strict=True):
        wide = wide.iloc[:, :1] if wide.columns[0] < 0 else wide
        if wide.columns[-1] > (oldest := catch.columns[-1]) >= wide.columns[0]:
            source.differences.append(f'"{name}" has ages above the catch\'s oldest. They are added to age {oldest}.')
            wide = wide.loc[:, : oldest - 1].join(wide.loc[:, oldest:].sum(axis=1, skipna=False).rename(oldest))
        gears.append(Gear(name, [age for age in wide.columns if age >= 0], float(timing)))
        rows.append(
            long(wide, wide.index, wide.columns, "value").assign(
                survey=name, age=lambda own: own["age"].where(own["age"] >= 0)
            )
        )
    every = pd.concat(rows)
    years, ages = (np.arange(every[name].min(), every[name].max() + 1).astype(int) for name in ("year", "age"))
    source.tables["catch_at_age"] = rows[0].rename(columns={"survey": "fleet", "value": "catch"})
    source.tables |= {"surveys": pd.concat(rows[1:])} if rows[1:] else {}

    wide = {
        name: read_matrix(path, notes).reindex(index=years, columns=ages)
        for name, path in files.items()
        if name not in ("catch", "surveys")
    }
    if "catch_weight" in wide:
        # It need cover only the catch's own years and ages.
        known = wide["catch_weight"].ffill(limit_area="outside")
        wide["catch_weight"] = known.fillna(wide["weight"].loc[:, known.isna().all()])
    source.tables["biology"] = long(wide["weight"], years, ages, "weight").assign(
        **{name: filled(values, files[name].name, notes).to_numpy().ravel() for name, values in wide.items()}
    )
    if absent := [name for name in ("catch_weight", "f_before_spawning", "m_before_spawning") if name not in wide]:
        notes.append(
            f"There is no file for {listing(absent)}. "
            "By default catch weights are the stock's, and spawning is on 1 January."
        )
    for path in files.values():
        for number, line in enumerate(read_text(path, MAX_BYTES).split("\n"), 1):
            if line.lstrip().startswith("#'"):
                source.differences.append(f"{path.name}, line {number}: R code in a data file is never run.")
    others = sorted(path.name for path in folder.iterdir() if path.is_file() and path not in files.values())
    source.differences += [
        f"{name}: tags are not built. They are left out." for name in others if name.lower() == "tag.dat"
    ]
    if others := [name for name in others if name.lower() != "model.cfg" and not name.startswith(".")]:
        notes.append(f"Not read: {listing(others, most=40)}. Weights or settings that an R script adds are not known.")
    return gears, ages
