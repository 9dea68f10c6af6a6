"""Whole commands, against the same ones at the released commit. The two take turns, on the same libraries."""

import io
import json
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats import mcse
from fairness import checked, ratio
from reference_case import MODEL, ROOT
from timing import Run, command

RELEASED = "a2f27a7"
_GRID = """model = "{model}"
posterior = true

[[axis]]
name = "M"
[axis.levels]
low = {{ "mortality.m1" = 0.35, "mortality.m10" = 0.08 }}
middle = {{ "mortality.m1" = 0.4, "mortality.m10" = 0.1 }}
high = {{ "mortality.m1" = 0.45, "mortality.m10" = 0.12 }}

[[axis]]
key = "recruitment.steepness"
values = [{{ normal = [0.55, 0.12] }}, {{ normal = [0.65, 0.12] }}, {{ normal = [0.75, 0.12] }}]
"""
_GRADIENT = """import sys, ica; sys.path.append(sys.argv[3]); from timing import gradient_seconds
model = ica.load(sys.argv[1], data=sys.argv[2])._assessment
print(gradient_seconds(model.program, model.target.coordinates.start))"""


class Fitted(NamedTuple):
    seconds: float
    gigabytes: float
    megabytes: float  # of fit.nc
    converged: bool


@contextmanager
def _trees() -> Iterator[tuple[Path, Path]]:
    """This one, and a copy of the release."""
    archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASED], capture_output=True, check=True).stdout
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        # As after an installation, so that neither side is timed compiling Python.
        for tree in (ROOT, Path(folder)):
            subprocess.run([sys.executable, "-m", "compileall", "-q", tree / "ica"], check=True)
        yield ROOT, Path(folder)


def _ica(tree: Path, *arguments: object, cache: str | None = None) -> Run:
    return command(sys.executable, "-P", "-m", "ica", *arguments, cache=cache, tree=tree)


def _fit(tree: Path, *arguments: object, cache: str | None = None) -> Fitted:
    with tempfile.TemporaryDirectory() as out:
        run = _ica(tree, "fit", *arguments, "--out", out, cache=cache)
        status = json.loads((Path(out) / "summary.json").read_text(encoding="utf-8"))["status"]
        fitted = Fitted(
            run.seconds, run.peak_gigabytes, (Path(out) / "fit.nc").stat().st_size / 1e6, status == "converged"
        )
    print(tree, *arguments, fitted, file=sys.stderr)
    return fitted


def _row(title: str, pairs: list[list[Fitted]]) -> list[str]:
    """From each seed's pair of runs."""
    ours, theirs = (Fitted(*np.median(runs, axis=0)) for runs in zip(*pairs, strict=True))
    check = checked(title, all(run.converged for pair in pairs for run in pair), f"{2 * len(pairs)} runs")
    sides = [f"{one.seconds:.1f} s, {one.gigabytes:.2f} GB, a file of {one.megabytes:.0f} MB" for one in (ours, theirs)]
    return [title, *sides, ratio(theirs.seconds / ours.seconds, check)]


def release_posteriors(data: Path, seeds: list[int]) -> list[list[str]]:
    with _trees() as trees:
        _ica(trees[1], "import", data.parent / "north_sea_cod", "--out", cod := trees[1] / "cod")
        cases = {"Reference case": (MODEL, "--data", data), "North Sea cod": (cod / "model.toml",)}
        return [
            _row(f"{name}: cold posterior", [[_fit(tree, *case, "--seed", seed) for tree in trees] for seed in seeds])
            for name, case in cases.items()
        ]


def release_modes(data: Path, seeds: list[int]) -> list[list[str]]:
    """The first run fills an empty cache, which the second finds."""
    cold, again, arguments = [], [], (MODEL, "--data", data, "--map-only")
    with _trees() as trees:
        for _ in seeds:
            with tempfile.TemporaryDirectory() as ours, tempfile.TemporaryDirectory() as theirs:
                for runs in (cold, again):
                    runs.append(
                        [_fit(tree, *arguments, cache=own) for tree, own in zip(trees, (ours, theirs), strict=True)]
                    )
        gradient = (sys.executable, "-P", "-W", "ignore", "-c", _GRADIENT, MODEL, data, ROOT / "benchmarks")
        new, old = (float(command(*gradient, tree=tree).output.split()[-1]) for tree in trees)
    return [
        _row("Reference case: cold mode and report", cold),
        _row("Again, in a new process", again),
        ["Reference case: one gradient", f"{1e3 * new:.2f} ms", f"{1e3 * old:.2f} ms", f"{old / new:.1f}"],
    ]


def release_grid(data: Path, seeds: list[int]) -> list[list[str]]:
    """Once, since each cell has a seed of its own. In the release every cell is a separate run of the sampler."""
    times, cells, found = [], [], []
    with _trees() as trees:
        (file := trees[1] / "grid.toml").write_text(_GRID.format(model=MODEL.as_posix()), encoding="utf-8")
        for tree in trees:
            with tempfile.TemporaryDirectory() as out:
                times.append(_ica(tree, "grid", file, "--data", data, "--out", out).seconds)
                cells.append(pd.read_csv(Path(out) / "cells.csv"))
                found.append(_medians([Path(out, file) for file in cells[-1]["file"]]))
    medians, errors = zip(*found, strict=True)
    counts = [int((table["status"] == "converged").sum()) for table in cells]
    check = checked("Grid", counts == [9, 9], f"{counts[0]} and {counts[1]} of 9 cells")
    resampled = cells[0]["resampled_from"].count() if "resampled_from" in cells[0] else 0
    ours = f"{times[0]:.0f} s, {counts[0]} converged, {resampled} resampled"
    gaps = (medians[0] - medians[1]).abs() / np.hypot(*errors)
    return [
        ["Nine posteriors", ours, f"{times[1]:.0f} s, {counts[1]} converged", ratio(times[1] / times[0], check)],
        [f"Largest gap between {gaps.size} medians", f"{gaps.max(axis=None):.1f} Monte Carlo errors", "", ""],
    ]


def _medians(files: list[Path]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """[cell, quantity]: posterior medians and their Monte Carlo errors."""
    medians, errors = [], []
    for file in files:
        with xr.open_dataset(file, group="posterior", engine="h5netcdf") as posterior:
            draws = posterior[["B0", "steepness", "ssb", "depletion"]].isel(year=-1, drop=True).load()
        medians.append(draws.median().to_pandas())
        errors.append(mcse(draws, method="median").to_pandas())
    return pd.DataFrame(medians), pd.DataFrame(errors)
