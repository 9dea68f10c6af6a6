"""Sensitivity grids: every combination of the axes' levels, fitted once and kept in a folder."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd

from ica.analysis.cells import FORMAT_VERSION, Outcome, Task, fit_cell, keep, kept
from ica.analysis.sharing import sharing_groups
from ica.assessment import kinds, store
from ica.assessment.base import Assessment
from ica.assessment.fitting import Start, fit_mode
from ica.assessment.result import CONVERGED, Result
from ica.assessment.sampling import identity
from ica.config.grid import Axis, label_of
from ica.config.section import plain
from ica.data.files import MEGABYTE, check_writable, read_text
from ica.data.transaction import recover
from ica.errors import InputError, choices, listing
from ica.execution import Where, run_tasks
from ica.inference.warmup import Progress

MAX_CELLS = 10_000
MANIFEST = "grid.json"
_FROM_THE_SUMMARY = ("objective", "max_gradient", "max_rhat", "min_ess_bulk", "divergences", "resampled_from")


@dataclass
class Cell:
    levels: dict[str, str]
    weight: float
    file: str = ""  # under the grid's folder
    failure: str = "it was not run"
    record: dict[str, Any] | None = None
    functions: Mapping[str, Any] | None = None

    @property
    def status(self) -> str:
        return f"failed: {self.failure}" if self.record is None else self.record["summary"]["status"]


@dataclass(frozen=True)
class GridRun:
    folder: Path
    cells: list[Cell]

    def result(self, number: int) -> Result:
        """Cells count from 1."""
        if number not in range(1, len(self.cells) + 1):
            raise InputError(f"There is no cell {number!r}. They run from 1 to {len(self.cells)}.")
        if self.cells[number - 1].record is None:
            raise InputError(f"Cell {number} has no fit, since it {self.cells[number - 1].status}")
        return store.load(self.folder / self.cells[number - 1].file, self.cells[number - 1].functions, spare=True)

    def number_of(self, levels: Mapping[str, Any]) -> int:
        """Of the one cell that has those levels, each given by its label or its value."""
        numbers = list(range(1, len(self.cells) + 1))
        for axis, level in levels.items():
            if axis not in self.cells[0].levels:
                raise InputError(f'The grid has no axis "{axis}". {choices(axis, self.cells[0].levels)}')
            known = list(dict.fromkeys(cell.levels[axis] for cell in self.cells))
            spellings = [
                label_of(plain(level)),
                *([label_of(float(level)), f"{level:g}"] if isinstance(level, Real) else []),
            ]
            if (label := next((one for one in spellings if one in known), None)) is None:
                raise InputError(f'The axis "{axis}" has no level "{spellings[0]}". {choices(spellings[0], known)}')
            numbers = [number for number in numbers if self.cells[number - 1].levels[axis] == label]
        if len(numbers) > 1:
            raise InputError(f"Cells {listing(numbers)} all have those levels. Give one for each axis.")
        return numbers[0]

    @property
    def failed(self) -> list[int]:
        return [number for number, cell in enumerate(self.cells, 1) if cell.status != CONVERGED]

    def overview(self) -> pd.DataFrame:
        rows = []
        for number, cell in enumerate(self.cells, 1):
            row: dict[str, Any] = {"cell": number, **cell.levels, "status": cell.status, "weight": cell.weight}
            if cell.record is not None:
                summary, series = cell.record["summary"], pd.DataFrame(cell.record["timeseries"])
                last = series[series["year"] == series["year"].max()].set_index("quantity")
                row |= {name: summary[name] for name in _FROM_THE_SUMMARY if name in summary}
                row |= {
                    f"last_{q}": value
                    for q, value in last["median"].fillna(last["mode"]).items()
                    if q in ("ssb", "biomass", "depletion")
                }
                row |= {name: cell.record[name] for name in ("elpd", "unreliable") if name in cell.record} | {
                    "file": cell.file
                }
            rows.append(row)
        table = pd.DataFrame(rows)
        return table.assign(weight=table["weight"] / table["weight"].sum())

    def timeseries(self) -> pd.DataFrame:
        parts = [
            pd.DataFrame({"cell": number, **cell.levels, **cell.record["timeseries"], "status": cell.status})
            for number, cell in enumerate(self.cells, 1)
            if cell.record is not None
        ]
        return (
            pd.concat(parts, ignore_index=True)
            if parts
            else pd.DataFrame(columns=["cell", "year", "quantity", "status"])
        )

    def index(self) -> str:
        """The text of grid.json."""
        listed = [{"levels": c.levels, "weight": c.weight, "file": c.file, "failure": c.failure} for c in self.cells]
        return json.dumps({"format": FORMAT_VERSION, "cells": listed}, indent=1)


def open_grid(folder: Path, functions: Mapping[str, Any] | None = None) -> GridRun:
    recover(folder)
    path = folder / MANIFEST
    try:
        manifest = json.loads(read_text(path, 50 * MEGABYTE))
        if manifest["format"] > FORMAT_VERSION:
            raise InputError(f"{path}: format {manifest['format']} is from a later release of ica. Upgrade ica.")
        cells = [Cell(cell["levels"], cell["weight"], cell["file"], cell["failure"]) for cell in manifest["cells"]]
        for cell in cells:
            cell.record = kept(folder / "cells" / Path(cell.file).name) if cell.file else None
            cell.file, cell.functions = cell.file and f"cells/{Path(cell.file).name}", functions
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: this is not a grid that ica saved, or it is damaged ({error!r}).") from error
    return GridRun(folder, cells)


def lay_out(base: Assessment, axes: Sequence[Axis], seed: int | None, folder: Path) -> tuple[GridRun, dict[str, Any]]:
    """The cells, and each file's settings. With a `seed` they are posteriors.

    A cell's file is named for all that decides it, so a rerun finds it, and an earlier grid's cells stay true.
    """
    if (size := math.prod(len(axis.levels) for axis in axes)) > MAX_CELLS:
        raise InputError(f"The grid has {size:,} cells, and the limit is {MAX_CELLS:,}.")
    cells, documents = [], {}
    for chosen in product(*(axis.levels for axis in axes)):
        cell = Cell(
            {axis.name: level.label for axis, level in zip(axes, chosen, strict=True)},
            math.prod(level.weight for level in chosen),
        )
        try:
            settings = kinds.revised_settings(base, *(level.changes for level in chosen))
            cell.file = f"cells/{identity(settings, base.tables, seed)[:20]}.nc"
            documents[cell.file], cell.functions = settings.as_stated(), settings.functions()
        except InputError as error:
            cell.failure = str(error)
        cells.append(cell)
    if not documents:
        raise InputError(f"No cell of the grid is a valid model. {cells[0].failure}")
    return GridRun(folder, cells), documents


def fit_missing(
    run: GridRun, base: Assessment, documents: dict[str, Any], seed: int | None, where: Where, progress: Progress
) -> None:
    """Give each cell its record, from the folder or else from a new fit."""
    for cell in run.cells:
        cell.record = kept(run.folder / cell.file) if cell.file else None
        # Earlier releases checked a posterior less, so theirs are sampled again.
        if cell.record and "max_rhat" in cell.record["summary"] and "monitored" not in cell.record["summary"]:
            cell.record = None
    files = list(dict.fromkeys(cell.file for cell in run.cells if cell.file and cell.record is None))
    if not files:
        return
    check_writable(run.folder / "cells")
    progress("Fitting the base model", 0, 1)
    # Every cell starts from the base model's mode, so its result does not depend on the order of work.
    fitted, frames = fit_mode(base), {name: table.frame() for name, table in base.tables.items()}
    start = Start.of(fitted) if fitted.converged else None
    missing = {file: documents[file] for file in files}
    groups = [[file] for file in files] if seed is None else sharing_groups(missing, frames)

    def task_of(file: str, *borrowers: str) -> Task:
        own_seed = None if seed is None else int(Path(file).stem[:7], 16)
        return Task(documents[file], frames, start, own_seed, tuple(map(task_of, borrowers)))

    progress("Fitting cells", done := 0, len(files))
    for index, outcomes in run_tasks(fit_cell, [task_of(*group) for group in groups], where):
        for place, file in enumerate(groups[index]):
            _record(run, file, outcomes if isinstance(outcomes, BaseException) else outcomes[place])
        progress("Fitting cells", done := done + len(groups[index]), len(files))


def _record(run: GridRun, file: str, outcome: Outcome | BaseException) -> None:
    if not isinstance(outcome, BaseException):
        keep(run.folder / file, *outcome)
    for cell in (cell for cell in run.cells if cell.file == file):
        if isinstance(outcome, BaseException):
            cell.failure = str(outcome) if isinstance(outcome, InputError) else f"{type(outcome).__name__}: {outcome}"
        else:
            cell.record = outcome[1]
