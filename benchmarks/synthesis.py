"""Imported Stock Synthesis models, from the folder `synthesis` beside the CCSBT data."""

import json
import shutil
import sys
import tempfile
from pathlib import Path

from sizes import cold_posterior
from timing import called_gradient_seconds, command, gradient_seconds

import ica

# CPU seconds of Stock Synthesis 3.30.25 on the machine of docs/performance.md: a gradient, and a mode with its errors.
THEIRS = {"vendace": (None, 4.4), "Simple": (None, 24), "Hake_2018": (0.009, 17), "petrale": (0.2, 626)}
SAMPLED = ("Simple", "vendace", "Hake_2018", "swordfish_north_pacific")


def _imported(source: Path, folder: Path, *, with_par: bool) -> Path:
    copy = shutil.copytree(source, folder / source.name, ignore=shutil.ignore_patterns(*["*.par"] * (not with_par)))
    version = (source / "answers" / "version.txt").read_text().strip()
    return ica.import_assessment(copy, folder / "model", source_version=version)


def synthesis_modes(data: Path, seeds: list[int]) -> list[list[str]]:
    """From the control file alone."""
    table = []
    for name, (their_gradient, their_mode) in THEIRS.items():
        with tempfile.TemporaryDirectory() as scratch:
            path = _imported(data.parent / "synthesis" / name, Path(scratch), with_par=False)
            script = "import ica, json, sys; print('\\n' + json.dumps(ica.load(sys.argv[1]).fit().status))"
            run = command(sys.executable, "-W", "ignore", "-c", script, path)
            model, status = ica.load(path)._assessment, json.loads(run.output.split("\n")[-2])
        ours = f"{run.seconds:.1f} s, {run.peak_gigabytes:.1f} GB, {status}"
        ratio = f"{their_mode / run.seconds:.2g}" if status == "converged" else ""
        table.append([f"{name}: mode with standard errors, cold", ours, f"{their_mode} s", ratio])
        if their_gradient is not None:
            start = model.target.coordinates.start
            looped = gradient_seconds(model.program, start, 50)
            called = called_gradient_seconds(model.target, start, 50)
            ours = f"{1e3 * looped:.2f} ms in a loop, {1e3 * called:.2f} ms from Python"
            ratios = f"{their_gradient / looped:.0f}, {their_gradient / called:.0f}"
            table.append([f"{name}: one gradient", ours, f"{1e3 * their_gradient:g} ms", ratios])
    return table


def synthesis_posteriors(data: Path, seeds: list[int]) -> list[list[str]]:
    table = []
    for name in SAMPLED:
        with tempfile.TemporaryDirectory() as scratch:
            table.append(
                cold_posterior(name, _imported(data.parent / "synthesis" / name, Path(scratch), with_par=True))
            )
    return table
