"""The reference case against TMB, and against NUTS on plain JAX code."""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import jax
import numpy as np
from reference_case import MODEL, ROOT, as_r, export
from timing import command, gradient_seconds, seconds

import ica

_MODE = (
    "import sys, ica; assert ica.load(sys.argv[1], data=sys.argv[2], changes={'mortality.m10': "
    "float(sys.argv[3])}).fit().converged"
)


def tmb(data: Path, seeds: list[int]) -> list[list[str]]:
    model = ica.load(MODEL, data=data)
    fit, theirs, ours = model.fit(), [], []
    for _ in seeds:
        with tempfile.TemporaryDirectory() as folder:
            shutil.copy(ROOT / "benchmarks" / "tmb" / "reference_case.cpp", folder)
            (Path(folder) / "inputs.R").write_text(as_r(export(fit)))
            lines = command("Rscript", ROOT / "benchmarks" / "tmb" / "run.R", folder).output.splitlines()
            theirs.append(
                {name: float(value) for _, name, value in (line.split() for line in lines if line.startswith("result"))}
            )
            cold, again = (
                command(sys.executable, "-c", _MODE, MODEL, data, m, cache=folder).seconds for m in (0.1, 0.09)
            )
        in_session = seconds(model.with_settings({"mortality.m10": 0.09}).fit)
        ours.append((gradient_seconds(fit._result.assessment.program, fit._result.position), cold, again, in_session))
    t = {name: float(np.median([run[name] for run in theirs])) for name in theirs[0]}
    gradient, cold, again, in_session = np.median(ours, axis=0)
    assert abs(t["objective_at_our_mode"] - fit.info["objective"]) < 1e-6, "The template is not the same model."
    whole = t["compile_seconds"] + t["fit_seconds"]
    return [
        ["Objective at ica's mode", f"{fit.info['objective']:.6f}", f"TMB: {t['objective_at_our_mode']:.6f}", ""],
        [
            "Largest gradient at the end",
            f"{fit.info['max_gradient']:.0e}",
            f"TMB's nlminb: {t['max_gradient']:.0e}",
            "",
        ],
        [
            "One gradient",
            f"{1e3 * gradient:.2f} ms",
            f"TMB: {1e3 * t['gradient_seconds']:.2f} ms",
            f"{t['gradient_seconds'] / gradient:.1f}",
        ],
        [
            "Mode with standard errors, cold",
            f"{cold:.1f} s",
            f"TMB with its compiler: {whole:.1f} s",
            f"{whole / cold:.1f}",
        ],
        [
            "Again with other settings, same session",
            f"{in_session:.1f} s",
            f"TMB, compiled: {t['fit_seconds']:.1f} s",
            f"{t['fit_seconds'] / in_session:.1f}",
        ],
        [
            "Again, in a new process",
            f"{again:.1f} s",
            f"TMB, compiled: {t['fit_seconds']:.1f} s",
            f"{t['fit_seconds'] / again:.1f}",
        ],
        _arithmetic(fit, gradient),
    ]


def _arithmetic(fit: ica.Fit, gradient: float) -> list[str]:
    """Multiply-adds of the keys and of the yearly step, forward and backward, against a matrix product's rate."""
    program = fit._result.assessment.program
    operations = (
        4 * sum(program.likelihoods[name].key.size for name in ("ages", "lengths")) + 30 * program.catch_weight.size
    )
    square, product = jax.numpy.ones((96, 96)) / 96, jax.jit(lambda a: jax.lax.fori_loop(0, 500, lambda _, b: a @ b, a))
    peak = 500 * 2 * 96**3 / seconds(lambda: product(square).block_until_ready(), 5)
    return [
        "Gradient against its arithmetic",
        f"{1e3 * gradient:.2f} ms",
        f"{operations / 1e6:.1f} Mflop at {peak / 1e9:.0f} Gflop/s: {1e3 * operations / peak:.2f} ms",
        f"{operations / peak / gradient:.2f}",
    ]


def _baseline(data: Path, recipe: str, seeds: list[int]) -> tuple[float, str]:
    with tempfile.TemporaryDirectory() as folder:
        np.savez(arrays := Path(folder) / "arrays.npz", **export(ica.load(MODEL, data=data).fit()))
        runs = [command(sys.executable, ROOT / "benchmarks" / "plain_nuts.py", arrays, recipe, seed) for seed in seeds]
    found = [json.loads(run.output.splitlines()[-1]) | {"seconds": run.seconds} for run in runs]
    rate = float(np.median([run["ess"] / run["seconds"] for run in found]))
    return rate, "; ".join(
        f"{run['ess']:.0f} in {run['seconds']:.0f} s, {run['divergences']} divergences" for run in found
    )


def sampler(data: Path, seeds: list[int]) -> list[list[str]]:
    """ica's time is the whole command's, with its saved fit and its report."""
    found = []
    for seed in seeds:
        with tempfile.TemporaryDirectory() as out:
            run = command(sys.executable, "-m", "ica", "fit", MODEL, "--data", data, "--out", out, "--seed", seed)
            found.append(json.loads((Path(out) / "summary.json").read_text()) | run._asdict())
            table = ica.load_fit(out).timeseries().set_index(["quantity", "year"])["median"]
            print(
                f"Seed {seed}: {found[-1]['status']}; median ssb in 1980 {table['ssb', 1980]:.0f}",
                found[-1]["output"],
                file=sys.stderr,
            )
    ours = float(np.median([run["min_ess_bulk"] / run["seconds"] for run in found]))
    detail = "; ".join(f"{run['min_ess_bulk']:.0f} in {run['seconds']:.0f} s" for run in found)
    theirs, their_detail = _baseline(data, "sparse", seeds)
    return [
        [
            "Worst ESS a second, whole run",
            f"{ours:.1f} ({detail})",
            f"SparseNUTS recipe: {theirs:.2f} ({their_detail})",
            f"{ours / theirs:.0f}",
        ],
        [
            "Peak memory of a full fit",
            f"{np.median([run['peak_gigabytes'] for run in found]):.2f} GB (most "
            f"{max(run['peak_gigabytes'] for run in found):.2f})",
            "",
            "",
        ],
    ]


def default_nuts(data: Path, seeds: list[int]) -> list[list[str]]:
    """One seed is enough to show that it does not converge."""
    rate, detail = _baseline(data, "default", seeds[:1])
    return [["Worst ESS a second, whole run", "", f"NumPyro's defaults: {rate:.2f} ({detail})", ""]]
