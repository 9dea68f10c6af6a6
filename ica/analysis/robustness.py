"""Whether a fit stands up to other starting values, to the loss of a data set, and to its own simulated data."""

import numpy as np
import pandas as pd

from ica.analysis.finding import Finding, checked_count, failures, refit, stacked, status_text
from ica.assessment import kinds
from ica.assessment.fitting import fit_mode
from ica.assessment.result import CONVERGED, Result, status_of
from ica.errors import InputError
from ica.inference.warmup import Progress

_SAME_OBJECTIVE = 1e-3


def jitter(result: Result, runs: int, spread: float, seed: int, progress: Progress) -> Finding:
    result.assessment.need_functions()
    """Each search starts from the mode plus normal noise on every coordinate, and knows nothing else of it."""
    if not 0 < spread < np.inf:
        raise InputError(f"spread: give a standard deviation above 0, not {spread!r}.")
    assessment, main, rows = result.assessment, result.main_quantity, []
    for run in range(checked_count("runs", runs)):
        progress("Jittering", run, runs)
        move = spread * np.random.default_rng([seed, run]).normal(size=result.position.size)
        # A start that cannot be evaluated is drawn in toward the mode.
        starts = (assessment.target.coordinates.clip(result.position + move / 2**halvings) for halvings in range(20))
        start = next((s for s in starts if np.isfinite(assessment.target.value_and_gradient(s)[0])), result.position)
        mode = assessment.mode_from(start)
        last = float(assessment.quantities(mode.position[None])[main][0, -1])
        rows.append(
            (
                run + 1,
                mode.objective,
                mode.objective - result.summary["objective"],
                last,
                mode.max_gradient,
                status_of(mode.problems),
            )
        )
    table = pd.DataFrame(rows, columns=["run", "objective", "change", f"last_{main}", "max_gradient", "status"])
    better, worse = table["change"] < -_SAME_OBJECTIVE, table["change"] > _SAME_OBJECTIVE
    outcomes = [better, table["status"] != CONVERGED, worse]
    table["outcome"] = np.select(outcomes, ["better optimum", "not converged", "worse optimum"], "same optimum")
    summary = table.groupby("outcome").agg(
        runs=("run", "size"),
        best_change=("change", "min"),
        lowest=(f"last_{main}", "min"),
        highest=(f"last_{main}", "max"),
    )
    notices = (
        [f"The fit is only a local optimum: a run is lower by {-table['change'].min():.3g}."] if better.any() else []
    )
    caption = f"Where the searches ended, with the range of the last year's {main}."
    failed = [f"run {run}" for run in table["run"][table["status"] != CONVERGED]]
    return Finding("jitter", "Jitter", caption, summary.reset_index(), table, result, failed, notices)


def leave_out(result: Result, progress: Progress) -> Finding:
    changes: dict[str, dict] = {}
    for data in result.assessment.data_sets:
        for group in data.rows["group"][data.used].unique():
            change = data.leaving_out(group)
            if change and change not in changes.values():
                changes[data.name if group == data.name else f"{data.name} {data.section_of(group)}"] = change
    if not changes:
        raise InputError("This model has no data set to leave out.")
    runs: dict[str, Result | InputError] = {"none": result.mode_only()}
    for name, change in changes.items():
        progress("Leaving out", len(runs) - 1, len(changes))
        runs[name] = refit(result, change)
    table, main = stacked(runs, "left_out"), result.main_quantity
    last = table[(table["quantity"] == main) & (table["year"] == table["year"].max())].set_index("left_out")
    summary = last.reindex(list(runs))[["value", "lower", "upper"]]
    summary = summary.assign(
        change=summary["value"] / summary["value"].iloc[0] - 1, status=list(map(status_text, runs.values()))
    )
    caption = f"The last year's {main} without each data set, and its relative change."
    del runs["none"]
    return Finding(
        "leave_out",
        "Leaving out each data set",
        caption,
        summary.reset_index(),
        table,
        result,
        failures(runs, "without "),
    )


def self_test(result: Result, runs: int, seed: int, progress: Progress) -> Finding:
    result.assessment.need_functions()
    """Simulate the data from the mode, and refit."""
    fits: dict[int, Result | InputError] = {}
    for run in range(1, checked_count("runs", runs) + 1):
        progress("Refitting simulated data", run - 1, runs)
        try:
            fits[run] = fit_mode(
                kinds.simulated(result.assessment, result.position, np.random.default_rng([seed, run])), result
            )
        except InputError as error:
            fits[run] = error
    if not any(isinstance(fit, Result) for fit in fits.values()):
        raise InputError(f"The simulated data cannot be fitted. {fits[1]}")
    truth = result.timeseries()[["year", "quantity", "mode"]].rename(columns={"mode": "truth"})
    table = stacked(fits, "run").merge(truth[truth["quantity"].isin(["ssb", "biomass", "recruits", "depletion"])])
    table["error"] = table["value"] / table["truth"] - 1
    table["covered"] = table["truth"].between(table["lower"] * (1 - 1e-9), table["upper"] * (1 + 1e-9))
    sound = table[table["status"] == CONVERGED]
    last = sound[sound["year"] == table["year"].max()].groupby("quantity")
    summary = sound.groupby("quantity").agg(
        runs=("run", "nunique"), median_error=("error", "median"), coverage=("covered", "mean")
    )
    summary = summary.assign(last_year_error=last["error"].median(), last_year_coverage=last["covered"].mean())
    caption = "Relative errors of the converged refits, and how often their approximate 90% intervals hold the truth."
    return Finding(
        "self_test", "Simulation self-test", caption, summary.reset_index(), table, result, failures(fits, "run ")
    )
