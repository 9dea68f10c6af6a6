"""The reference case against TMB, and against NUTS on plain JAX code."""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import jax
import numpy as np
from fairness import Check, checked, ratio
from reference_case import MODEL, ROOT, as_r, export
from timing import called_gradient_seconds, command, gradient_seconds, seconds

import ica
from ica.config.model import SamplerSettings

_MODE = (
    "import sys, ica; assert ica.load(sys.argv[1], data=sys.argv[2], changes={'mortality.m10': "
    "float(sys.argv[3])}).fit().converged"
)


def run_tmb(fit: ica.Fit) -> tuple[dict[str, float], Check]:
    """nlminb stops on the change in the objective, so its gradient is held to a looser limit than ica's."""
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(ROOT / "benchmarks" / "tmb" / "reference_case.cpp", folder)
        (Path(folder) / "inputs.R").write_text(as_r(export(fit)))
        lines = command("Rscript", ROOT / "benchmarks" / "tmb" / "run.R", folder).output.splitlines()
    run = {name: float(value) for _, name, value in (line.split() for line in lines if line.startswith("result"))}
    assert abs(run["objective_at_our_mode"] - fit.info["objective"]) < 1e-6, "The template is not the same model."
    gap = run["objective"] - fit.info["objective"]
    return run, checked(
        "TMB",
        run["code"] == 0 and run["positive_definite"] == 1 and run["max_gradient"] < 0.01 and abs(gap) < 1e-3,
        f"nlminb's code {run['code']:.0f} after {run['iterations']:.0f} iterations, largest gradient "
        f"{run['max_gradient']:.0e}, Hessian {'' if run['positive_definite'] == 1 else 'not '}positive definite, "
        f"objective {gap:+.0e} from ica's",
    )


def tmb(data: Path, seeds: list[int]) -> list[list[str]]:
    model = ica.load(MODEL, data=data)
    fit, theirs, ours = model.fit(), [], []
    target, position, refits = fit._result.assessment.target, fit._result.position, [fit]
    for _ in seeds:
        theirs.append(run_tmb(fit))
        with tempfile.TemporaryDirectory() as cache:
            cold, again = (
                command(sys.executable, "-c", _MODE, MODEL, data, m, cache=cache).seconds for m in (0.1, 0.09)
            )
        other = model.with_settings({"mortality.m10": 0.09})
        in_session = seconds(lambda other=other: refits.append(other.fit()))
        gradients = gradient_seconds(target.objective, position), called_gradient_seconds(target, position)
        ours.append((*gradients, cold, again, in_session))
    t = {name: float(np.median([run[name] for run, _ in theirs])) for name in theirs[0][0]}
    looped, called, cold, again, in_session = np.median(ours, axis=0)
    steepest = max(one.info["max_gradient"] for one in refits)
    our_check = checked("ica", all(one.converged for one in refits), f"largest gradient {steepest:.0e}")
    their_check = min(check for _, check in theirs)  # A failed run comes first.

    def gradient_row(how: str, time: float) -> list[str]:
        against = f"TMB, called from R: {1e3 * t['gradient_seconds']:.2f} ms"
        return [f"One gradient, {how}", f"{1e3 * time:.2f} ms", against, ratio(t["gradient_seconds"] / time)]

    def mode_row(measure: str, time: float, against: str, their_time: float) -> list[str]:
        times = ratio(their_time / time, our_check, their_check)
        return [measure, f"{time:.1f} s", f"{against}: {their_time:.1f} s", times]

    whole = t["compile_seconds"] + t["fit_seconds"]
    return [
        ["Objective at ica's mode", f"{fit.info['objective']:.6f}", f"TMB: {t['objective_at_our_mode']:.6f}", ""],
        ["The search for the mode", str(our_check), f"TMB: {their_check}", ""],
        gradient_row("in a compiled loop", looped),
        gradient_row("called from Python", called),
        mode_row("Mode with standard errors, cold", cold, "TMB with its compiler", whole),
        mode_row("Again with other settings, same session", in_session, "TMB, compiled", t["fit_seconds"]),
        mode_row("Again, in a new process", again, "TMB, compiled", t["fit_seconds"]),
        _arithmetic(fit, looped),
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


def _judged(name: str, run: dict) -> Check:
    """Every sampler is held to ica's default thresholds."""
    limits = SamplerSettings()
    mixed = run["max_rhat"] <= limits.max_rhat and min(run["min_ess_bulk"], run["min_ess_tail"]) >= limits.min_ess
    return checked(
        name,
        mixed and not run["divergences"] and run.get("status", "converged") == "converged",
        f"R-hat {run['max_rhat']:.3f}, ESS {run['min_ess_bulk']:.0f} in the bulk and {run['min_ess_tail']:.0f} in "
        f"the tails, {run['divergences']} divergences, {run['seconds']:.0f} s",
    )


def _rate(name: str, runs: list[dict]) -> tuple[float, str, list[Check]]:
    """The ESS of chains that have not converged means nothing, so they are shown with no rate."""
    checks = [_judged(name, run) for run in runs]
    rate = float(np.median([run["min_ess_bulk"] / run["seconds"] for run in runs]))
    shown = f"{rate:.2f}" if all(check.converged for check in checks) else "no rate"
    return rate, f"{shown}: {'; '.join(map(str, checks))}", checks


def _baseline(data: Path, recipe: str, seeds: list[int]) -> list[dict]:
    with tempfile.TemporaryDirectory() as folder:
        np.savez(arrays := Path(folder) / "arrays.npz", **export(ica.load(MODEL, data=data).fit()))
        runs = [command(sys.executable, ROOT / "benchmarks" / "plain_nuts.py", arrays, recipe, seed) for seed in seeds]
    found = [json.loads(run.output.splitlines()[-1]) | {"seconds": run.seconds} for run in runs]
    for run in found:
        checked("Its search for the mode", run["mode_converged"], f"largest gradient {run['max_gradient']:.0e}")
    return found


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
    ours, detail, checks = _rate("ica", found)
    theirs, their_detail, their_checks = _rate("SparseNUTS recipe", _baseline(data, "sparse", seeds))
    return [
        [
            "Worst ESS a second, whole run",
            detail,
            f"SparseNUTS recipe, {their_detail}",
            ratio(ours / theirs, *checks, *their_checks),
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
    _, detail, _ = _rate("NumPyro's defaults", _baseline(data, "default", seeds[:1]))
    return [["Worst ESS a second, whole run", "", f"NumPyro's defaults, {detail}", ""]]
