"""What the model would have said with fewer years: retrospective bias, and skill at predicting the next year."""

import numpy as np
import pandas as pd

from ica.analysis.finding import Finding, checked_count, failures, refit, stacked, status_text
from ica.assessment.result import Result
from ica.assessment.sampling import sample_posterior
from ica.errors import InputError
from ica.inference.warmup import Progress

_QUANTITIES = ("ssb", "biomass", "numbers", "recruits", "F")


def peeled(result: Result, peels: int, key: str, progress: Progress) -> dict[int, Result | InputError]:
    """Modes with the setting `key` moved back one year at a time. Each search starts from the last that converged."""
    years = result.assessment.years
    runs: dict[int, Result | InputError] = {}
    near = result
    for peel in range(1, checked_count("peels", peels, years.size - 2) + 1):
        progress("Peeling", peel - 1, peels)
        runs[peel] = run = refit(result, {key: int(years[-1] - peel)} | result.assessment.held_in_peels(), near)
        near = run if isinstance(run, Result) and run.converged else near
    return runs


def mohn_rho(table: pd.DataFrame) -> pd.DataFrame:
    """[peel, quantity]: each peel's last year relative to the same year of peel 0, less 1."""
    full = table[table["peel"] == 0].set_index(["quantity", "year"])["value"]
    ends = table[(table["peel"] > 0) & (table["year"] == table.groupby("peel")["year"].transform("max"))]
    relative = ends["value"] / full.loc[list(zip(ends["quantity"], ends["year"], strict=True))].to_numpy() - 1
    return ends.assign(relative=relative).pivot(index="peel", columns="quantity", values="relative")


def retrospective(result: Result, peels: int, seed: int | None, progress: Progress) -> Finding:
    """With a `seed` the peels are posteriors, compared by their medians."""
    if seed is not None:
        result.need_draws()
    runs = peeled(result, peels, "population.last_year", progress)
    for peel, run in runs.items():
        if seed is not None and isinstance(run, Result) and run.converged:
            runs[peel] = sample_posterior(
                run, seed + peel, lambda stage, *counts, peel=peel: progress(f"Peel {peel}: {stage}", *counts)
            )
    table = stacked({0: result if seed is not None else result.mode_only(), **runs}, "peel")
    table = table[table["quantity"].isin(_QUANTITIES)].reset_index(drop=True)
    by_peel = mohn_rho(table).reindex(index=list(runs), columns=[q for q in _QUANTITIES if q in result.yearly])
    # A peel with no answer makes rho blank: a mean of the others would hide it.
    summary = pd.concat(
        [by_peel.mean(skipna=False).to_frame("Mohn's rho").T, by_peel.rename(lambda peel: f"peel {peel}")]
    )
    summary["status"] = [
        f"{len(runs) - len(failures(runs))} of {len(runs)} peels converged",
        *map(status_text, runs.values()),
    ]
    caption = "Each peel's last year relative to the full fit, less 1. Mohn's rho is their mean."
    return Finding(
        "retrospective",
        "Retrospective analysis",
        caption,
        summary.rename_axis(index="peel", columns=None),
        table,
        result,
        failures(runs, "peel "),
    )


def hindcast(result: Result, peels: int, progress: Progress) -> Finding:
    """Withhold the last years' observations but not their catches, and predict the first year withheld."""
    runs = peeled(result, peels, "population.last_observation", progress)
    full, parts = {data.name: data for data in result.assessment.data_sets}, []
    for peel, run in runs.items():
        if not isinstance(run, Result):
            continue
        predicted, year = run.assessment.evaluate(run.position).predicted, result.assessment.years[-1] - peel + 1
        for data in run.assessment.data_sets:
            if data.figure not in ("index", "composition") or data.name == "catch":
                continue
            rows = data.rows[["group", "year"]].assign(
                observed=data.statistic(data.observed), predicted=data.statistic(np.asarray(predicted[data.name]))
            )
            rows = rows[full[data.name].used].sort_values("year", kind="stable")
            rows["naive"] = rows.groupby("group")["observed"].shift()
            rows = rows[rows["year"] == year].dropna(subset="naive")
            scale = np.log if data.figure == "index" else np.asarray
            errors = {
                f"{name}_error": np.abs(scale(rows["observed"]) - scale(rows[name])) for name in ("predicted", "naive")
            }
            parts.append(rows.assign(data=data.name, **errors, status=run.status))
    if not any(len(part) for part in parts):
        raise InputError(f"There is nothing to hindcast: no index or composition has data in the last {peels} years.")
    table = pd.concat(parts, ignore_index=True).sort_values(["data", "group", "year"], ignore_index=True)
    summary = table.groupby(["data", "group"]).agg(
        years=("year", "size"), error=("predicted_error", "mean"), naive_error=("naive_error", "mean")
    )
    caption = (
        "Mean absolute errors one year ahead, in logs for indices. A MASE below 1 beats repeating the last observation."
    )
    summary = summary.assign(mase=summary["error"] / summary["naive_error"]).reset_index()
    return Finding(
        "hindcast",
        "Hindcast skill",
        caption,
        summary,
        table[["data", *table.columns.drop("data")]],
        result,
        failures(runs, "peel "),
    )
