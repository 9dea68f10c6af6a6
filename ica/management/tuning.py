"""Tuning one constant of a procedure until a stated probability is met."""

from typing import NamedTuple

import numpy as np

from ica.config.plan import TuningSettings
from ica.errors import InputError
from ica.execution import Where
from ica.inference.warmup import Progress
from ica.management.experiment import Experiment
from ica.management.performance import reporting_years
from ica.management.procedures import Procedure

_SCAN = 9
_HALVINGS = 30


class Tuned(NamedTuple):
    procedure: Procedure
    value: float
    probability: float  # as reached


def tune(experiment: Experiment, procedure: Procedure, goal: TuningSettings, where: Where, progress: Progress) -> Tuned:
    """Bisection, which works because every trial meets the same random numbers. The result errs on the safe side."""
    year = goal.year or reporting_years(experiment)[1]
    if year not in experiment.years[1:]:
        raise InputError(
            f"tune.year: catches affect only the years {experiment.years[1]} to {experiment.years[-1]}, not {year}."
        )
    above = experiment.plan.limit if goal.above is None else goal.above
    level = experiment.by_replicate(
        start.defined(start.level(above), f"The level {above}") for start in experiment.starts
    )
    tolerance = max(1 / experiment.count, 1e-3)

    def trial(value: float) -> Tuned:
        tried = procedure.with_constant(goal.constant, value)
        run = experiment.run(tried, where, progress, f"Tuning: {goal.constant} = {value:.5g}")
        ssb = run["ssb"][:, year - experiment.years[0]]
        return Tuned(tried, float(value), float(np.mean(ssb > level)))

    def is_safe(tried: Tuned) -> bool:
        return tried.probability >= goal.probability

    trials = [trial(value) for value in goal.between]
    if is_safe(trials[0]) == is_safe(trials[1]):
        # The probability may rise and then fall between the ends.
        trials = [trials[0], *map(trial, np.linspace(*goal.between, _SCAN)[1:-1]), trials[1]]
    wanted = f"a probability of {goal.probability:g} of being above {above} in {year}"
    crossing = next((index for index, tried in enumerate(trials) if is_safe(tried) != is_safe(trials[0])), None)
    if crossing is None:
        reached = [tried.probability for tried in trials]
        raise InputError(
            f"No {goal.constant} from {goal.between[0]:g} to {goal.between[1]:g} gives {wanted}: they give "
            f"{min(reached):.3f} to {max(reached):.3f}. Widen the range, or change the goal."
        )
    unsafe, safe = sorted(trials[crossing - 1 : crossing + 1], key=is_safe)
    for _ in range(_HALVINGS):
        if experiment.count > 1 and safe.probability - goal.probability < tolerance:
            return safe
        middle = trial((safe.value + unsafe.value) / 2)
        safe, unsafe = (middle, unsafe) if is_safe(middle) else (safe, middle)
    raise InputError(
        f"No {goal.constant} gives {wanted}: at {safe.value:.6g} it jumps from {unsafe.probability:.3f} to "
        f"{safe.probability:.3f}. Use more replicates, or a higher level of uncertainty."
    )
