"""Knowing ica's files by their look, where no manifest lists them: copies, and the folders of release 0.1.0."""

import os
import re
from contextlib import suppress
from pathlib import Path

import h5py

from ica.data.manifest import Role

_BEGINNINGS = (
    ("summary.json", Role.FIT, rb'(?s)\{\s*"status": .*"objective": .*"components": '),
    ("timeseries.csv", Role.FIT, rb"year,quantity,mode,median,lower,upper"),
    ("weights.csv", Role.FIT, rb"iteration,.*next_weight"),
    ("summary_table.csv", Role.FIT, rb"year,.*,statistic\b"),
    ("parameters.csv", Role.FIT, rb"parameter,key,unit,prior,mode,se,"),
    ("at_age.csv", Role.FIT, rb"year,.*age,quantity,unit,mode"),
    ("selectivity_at_age.csv", Role.FIT, rb".*age,quantity,unit,mode"),
    ("catch_options.csv", Role.REPORT, rb"option,.*catch,F,ssb_next,"),
    ("catch_options_basis.csv", Role.REPORT, rb"year,role,catch,F,ssb,"),
    ("grid.json", Role.GRID, rb'\{\s*"format": \d+,\s*"cells": '),
    ("cells.csv", Role.GRID, rb"cell,.*status,weight"),
    ("timeseries.csv", Role.GRID, rb"cell,.*year,quantity,"),
    ("projection.json", Role.PROJECTION, rb'(?s)\{\s*"format": \d+,\s*"status": .*"replicates": '),
    ("projection.csv", Role.PROJECTION, rb"scenario,year,mean_ssb,"),
    ("projection_series.csv", Role.PROJECTION, rb"scenario,year,quantity,fleet,"),
    ("performance.csv", Role.PROJECTION, rb"scenario,(start,)?measure,"),
    ("decision_table.csv", Role.PROJECTION, rb"scenario,catch_\d+,mean_catch,"),
    ("reference_points.csv", Role.PROJECTION, rb"quantity,median,lower,upper"),
)
_DIAGNOSTIC = re.compile(
    r"((?:comparison|hindcast|influence|jitter|leave_out|loo|power_scaling|predictive_check|priors|profile|residuals"
    r"|retrospective|ridge|self_test|stock_recruit)(?:_\w+?)??)(?:_summary\.csv|\.csv|\.png)"
)
_FIGURE = re.compile(r"figure_\w+_\d+\.png")
_CELL = re.compile(r"[0-9a-f]{20}\.(nc|json)")
_SAMPLE_BYTES = 8000


def result_role(path: Path) -> Role | None:
    """What a file is, if it has both the name and the look of a part of one of ica's results."""
    name = path.name
    for known, role, beginning in _BEGINNINGS:
        if name == known and re.match(beginning, _sample(path)):
            return role
    if name in ("fit.nc", "replicates.nc") and _is_netcdf_of_ica(path):
        return Role.FIT if name == "fit.nc" else Role.PROJECTION
    if _FIGURE.fullmatch(name) and _is_figure(path):
        return Role.FIT
    if name == "advice.html" and _is_page_of_ica(path):
        return Role.REPORT
    if name in ("report.html", "projection.html", "diagnostics.html") and _is_page_of_ica(path):
        beside = {other for other in ("projection.json", "fit.nc", "grid.json") if path.with_name(other).exists()}
        return Role.PROJECTION if name == "projection.html" or beside == {"projection.json"} else Role.REPORT
    if match := _DIAGNOSTIC.fullmatch(name):
        tables = (path.with_name(match[1] + ending) for ending in (".csv", "_summary.csv"))
        if all(table.is_file() for table in tables) and _is_figure(path.with_name(f"{match[1]}.png")):
            return Role.COMPARISON if match[1] == "comparison" else Role.DIAGNOSTIC
    return None


def looks_like_ours(path: Path) -> bool:
    """A saved fit, a report or a figure, under any name."""
    return _is_page_of_ica(path) or _is_figure(path) or _is_netcdf_of_ica(path)


def cell_files(folder: Path) -> list[str]:
    """The fits of a grid's cells, each of which is named by a digest."""
    cells = folder / "cells"
    if cells.is_symlink() or not cells.is_dir():
        return []
    return sorted(f"cells/{path.name}" for path in cells.iterdir() if _CELL.fullmatch(path.name))


def holds_posterior(path: Path) -> bool:
    with suppress(OSError), h5py.File(path, "r") as file:
        return "posterior" in file
    return False


def _is_netcdf_of_ica(path: Path) -> bool:
    with suppress(OSError), h5py.File(path, "r") as file:
        return "ica_format_version" in file.attrs
    return False


def _is_page_of_ica(path: Path) -> bool:
    return b"<footer>Made by ica " in _sample(path, from_end=True)


def _is_figure(path: Path) -> bool:
    return bool(re.match(rb"(?s)\x89PNG.*Matplotlib", _sample(path)))


def _sample(path: Path, from_end: bool = False) -> bytes:
    if path.is_file():
        with suppress(OSError), path.open("rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - _SAMPLE_BYTES, 0) if from_end else 0)
            return file.read(_SAMPLE_BYTES)
    return b""
