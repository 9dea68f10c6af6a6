"""The search for a ridge VPA's λ, by Mohn's rho."""

from collections.abc import Sequence
from typing import cast

import numpy as np
import pandas as pd

from ica.analysis.finding import Finding, checked_count
from ica.assessment import kinds
from ica.assessment.result import CONVERGED, Result
from ica.assessment.vpa.model import Vpa
from ica.errors import InputError
from ica.inference.warmup import Progress

QUANTITIES = ("biomass", "numbers", "recruits", "ssb", "F")
SCREEN = 0.2
_HIGHEST = 0.98  # From here on the indices have almost no effect.


def scan_ridge(result: Result, lambdas: Sequence[float] | None, peels: int, progress: Progress) -> Finding:
    """By default in steps of 0.1, and then of 0.01 about the best. Every fit is the best of the model's starts."""
    full = result.assessment
    if not isinstance(full, Vpa) or full.program.untuned:
        raise InputError("The search for λ needs a tuned VPA.")
    if lambdas is not None and not (len(lambdas) and all(isinstance(x, int | float) and 0 <= x <= 1 for x in lambdas)):
        raise InputError("lambdas: give numbers from 0 to 1.")
    ends = full.years[-1] - np.arange(1, checked_count("peels", peels, full.years.size) + 1)
    peeled = (kinds.revise(full, {"population.last_year": int(end)} | full.held_in_peels()) for end in ends)
    models = [full, *(cast(Vpa, model) for model in peeled)]
    starts, rows = [model.starts() for model in models], dict[float, dict[str, object]]()

    def scan(weights: Sequence[float]) -> pd.DataFrame:
        for done, weight in enumerate(weights):
            progress("Scanning λ", done, len(weights))
            rows[weight] = rows.get(weight) or _row(models, starts, weight)
        table = pd.DataFrame(rows.values()).sort_values("lambda", ignore_index=True)
        size = table[[f"rho_{name}" for name in QUANTITIES]].abs()
        table.insert(len(QUANTITIES) + 1, "sum", size.sum(axis=1, skipna=False))
        return table.assign(
            passes=(size < SCREEN).all(axis=1) & (table["lambda"] < _HIGHEST) & (table["status"] == CONVERGED)
        )

    def ranked(table: pd.DataFrame) -> pd.DataFrame:
        return table.sort_values(["passes", "sum"], ascending=[False, True], ignore_index=True)

    table = scan([step / 10 for step in range(10)] if lambdas is None else [float(weight) for weight in lambdas])
    if lambdas is None:
        centre = round(100 * ranked(table)["lambda"][0])
        table = scan([step / 100 for step in range(max(centre - 9, 0), min(centre + 10, round(100 * _HIGHEST)))])
    best = ranked(table).head(5)
    notices = [
        f"The choice is λ = {best['lambda'][0]:g}."
        if best["passes"][0]
        else f"No λ keeps all five |ρ| below {SCREEN}, so none is chosen."
    ]
    caption = (
        f"The best values of λ: those with every |ρ| below {SCREEN}, by the sum of the five. "
        "`optima` is the most that any peel has."
    )
    failed = [f"λ = {weight:g}" for weight in table["lambda"][table["status"] != CONVERGED]]
    return Finding("ridge", "The ridge penalty's λ", caption, best, table, result, failed, notices)


def _row(models: list[Vpa], starts: list[np.ndarray], weight: float) -> dict[str, object]:
    found = [model.search(start, model.with_ridge(weight)) for model, start in zip(models, starts, strict=True)]
    full, *peels = (model.evaluate(optima.positions[0]).quantities for model, optima in zip(models, found, strict=True))
    rho = {
        f"rho_{name}": np.mean([peel[name][-1] / full[name][-1 - back] - 1 for back, peel in enumerate(peels, 1)])
        for name in QUANTITIES
    }
    sound = all(
        optima.settled and not model.flaws(optima.positions[0], optima.objectives[0])
        for model, optima in zip(models, found, strict=True)
    )
    status = CONVERGED if sound else "not converged: a peel has no sound optimum"
    return {
        "lambda": weight,
        **rho,
        "last_ssb": float(full["ssb"][-1]),
        "optima": max(len(optima.counts) for optima in found),
        "status": status,
    }
