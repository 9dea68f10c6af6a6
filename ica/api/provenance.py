"""What ties a written file to the fit or the grid that it comes from."""

import hashlib
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from ica.analysis.grid import MANIFEST, open_grid
from ica.assessment import store
from ica.assessment.result import Result
from ica.data.folders import Output, holdings, main_files
from ica.data.manifest import Role

_OF_THE_DRAWS = ("status", "seed", "chains", "draws", "max_rhat", "min_ess_bulk")


def _digest(facts: object, values: xr.Dataset) -> str:
    digest = hashlib.sha256(json.dumps(facts, sort_keys=True, default=str).encode())
    for name in sorted(values.data_vars, key=str):
        digest.update(np.nan_to_num(values[name].to_numpy().astype(float)).tobytes())
    return digest.hexdigest()[:20]


def mode_basis(result: Result) -> str:
    """The same for a mode and for any posterior or bootstrap that starts from it."""
    settings = {key: value for key, value in result.assessment.settings.to_document().items() if key != "sampler"}
    return _digest(settings, result.group("mode").sel(statistic="mode"))


def basis_of(result: Result) -> str:
    """The same for a fit, for its saved copy, and for an exact repeat of its run."""
    return _digest([mode_basis(result), *map(result.summary.get, _OF_THE_DRAWS)], result.group("mode"))


def advice_from(result: Result, role: Role) -> Output:
    """A diagnostic of a mode also holds for its posterior. Anything may join a grid of which its fit is a cell."""
    basis = mode_basis if role is Role.DIAGNOSTIC and not result.sampled else basis_of
    return Output(role, basis_of(result), comes_from=lambda file: basis(result) in map(basis, _fits_behind(file)))


def _fits_behind(main_file: Path) -> Iterator[Result]:
    if main_file.name == MANIFEST:
        run = open_grid(main_file.parent)
        yield from (run.result(number) for number, cell in enumerate(run.cells, 1) if cell.record)
    else:
        yield store.load(main_file)


def page_name(folder: Path, role: Role) -> str:
    """report.html, unless another result in the folder has a better right to that name."""
    held = holdings(folder)
    owner = held["report.html"].role if "report.html" in held else role
    if role is Role.PROJECTION:
        return "projection.html" if main_files(held) or owner is not role else "report.html"
    return "diagnostics.html" if MANIFEST in held or owner is Role.PROJECTION else "report.html"


def report_output(result: Result, path: Path) -> Output:
    """Under one of ica's own names, a report passes for part of the folder's result."""
    is_standard = path.name.lower() in ("report.html", "projection.html", "diagnostics.html")
    return advice_from(result, Role.REPORT if is_standard else Role.NAMED)
