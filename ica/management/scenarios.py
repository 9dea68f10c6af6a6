"""A plan's scenarios, run on the same starting states and the same random numbers."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ica.analysis.ensemble import Mixture
from ica.assessment.result import Result
from ica.config.document import dotted
from ica.config.plan import PlanSettings, TuningSettings
from ica.errors import InputError, choices
from ica.execution import Where
from ica.inference.warmup import Progress
from ica.management import plan_checks
from ica.management.batching import joined
from ica.management.executable import Executable
from ica.management.experiment import Experiment
from ica.management.performance import Outcome, described, reporting_years, summarise
from ica.management.procedures import Catches, ConstantCatch, ConstantF, CpueSlope, HarvestRule, Procedure, ZeroCatch
from ica.management.start import UndefinedError, on_unfished_levels
from ica.management.tuning import tune

_PROCEDURES: dict[str, Any] = {
    "zero_catch": ZeroCatch,
    "constant_catch": ConstantCatch,
    "catches": Catches,
    "constant_f": ConstantF,
    "harvest_rule": HarvestRule,
    "cpue_slope": CpueSlope,
    "executable": Executable,
}


class Scenario(NamedTuple):
    procedure: Procedure
    tuning: TuningSettings | None = None


def scenarios_of(plan: PlanSettings, folder: Path) -> dict[str, Scenario]:
    """`folder` is where executables start."""
    scenarios = {}
    for name, given in plan.scenarios.items():
        key, keys = dotted("scenarios", name), {key: value for key, value in given.items() if value is not None}
        kind, goal = keys.pop("procedure", name), keys.pop("tune", None)
        if not isinstance(kind, str) or kind not in _PROCEDURES:
            raise InputError(f'{key}.procedure: "{kind}" is not a procedure. {choices(kind, _PROCEDURES)}')
        known = (
            ["command", "data", "timeout", "constants"]
            if kind == "executable"
            else list(inspect.signature(_PROCEDURES[kind]).parameters)
        )
        for unknown in sorted(set(keys) - set(known)):
            raise InputError(f'{key}: unknown key "{unknown}". {choices(unknown, ["procedure", "tune", *known])}')
        try:
            if kind == "executable":
                keys = {"command": None} | keys.pop("constants", {}) | keys | {"folder": folder}
            procedure = _PROCEDURES[kind](**keys)
        except (InputError, TypeError) as error:
            raise InputError(f"{key}: {error}") from None
        scenarios[name] = Scenario(procedure, None if goal is None else TuningSettings.parse(goal, f"{key}.tune"))
    options = {f"catch_{catch:.10g}": Scenario(ConstantCatch(catch)) for catch in plan.catch_options}
    for name in sorted(set(options) & set(scenarios)):
        raise InputError(f'catch_options: there is a scenario called "{name}" already. Rename it.')
    return scenarios | options


@dataclass(frozen=True, eq=False)
class Projected:
    plan: PlanSettings
    source: Result  # for labels
    level: int
    replicates: int
    seed: int
    procedures: dict[str, Procedure]
    outcomes: dict[str, Outcome]
    past: pd.DataFrame
    reference_points: pd.DataFrame
    target_year: int
    problems: list[str]
    notices: list[str]

    def table(self, part: str) -> pd.DataFrame:
        parts = {name: getattr(outcome, part) for name, outcome in self.outcomes.items()}
        return pd.concat(parts, names=["scenario"]).reset_index("scenario").reset_index(drop=True)

    def decision_table(self, year: int | None = None) -> pd.DataFrame:
        risks = self.table("risks").set_index("scenario")
        measures = self.table("performance").query("start == 'all'").set_index("scenario")
        first, last = risks["year"].min(), risks["year"].max()
        year = int(np.clip(self.target_year, first, last)) if year is None else year
        if year not in range(first, last + 1):
            raise InputError(f"year: the projection runs from {first} to {last}, not {year}.")
        # The first year that the scenarios themselves decide.
        advised = min(first + self.plan.interim_span, last)
        then = risks[risks["year"] == year]
        columns = {
            f"catch_{advised}": risks["mean_catch"][risks["year"] == advised],
            "mean_catch": risks.groupby("scenario", sort=False)["mean_catch"].mean(),
            f"median_ssb_{year}": then["median_ssb"],
            f"p_above_target_{year}": then["p_above_target"],
            f"p_above_limit_{year}": then["p_above_limit"],
            "p_ever_below_limit": measures["mean"][measures["measure"] == "ever below the limit"],
            "p_shortfall": pd.Series({name: outcome.replicates_short for name, outcome in self.outcomes.items()}),
            "median_aav": measures["median"][measures["measure"] == "AAV"],
        }
        return pd.DataFrame(columns).rename_axis("scenario")


def notices_of(experiment: Experiment, procedures: Mapping[str, Procedure]) -> list[str]:
    notices = [
        *(notice for one in experiment.mixture.members for notice in one.result.assessment.settings.source_notices),
        *experiment.mixture.notices,
        *(notice for start in experiment.starts for notice in start.notices),
        *on_unfished_levels(experiment.starts),
        *plan_checks.idle_keys(experiment, procedures),
        *plan_checks.implausible_values(experiment.starts[0]),
    ]
    return list(dict.fromkeys(notices))


def project(
    source: Result | Mixture,
    plan: PlanSettings,
    scenarios: Mapping[str, Scenario],
    seed: int,
    where: Where,
    progress: Progress,
) -> Projected:
    if not scenarios:
        raise InputError("There is nothing to project. Give a procedure, or a plan with scenarios or catch_options.")
    progress("Preparing the starting states", 0, 1)
    experiment = Experiment(source, plan, [scenario.procedure for scenario in scenarios.values()], seed)
    levels = [
        {key: start.level(getattr(plan, key)) for key in ("target", "limit", "ban")} for start in experiment.starts
    ]
    target_year, procedures, outcomes = reporting_years(experiment)[1], {}, {}
    notices, undefined = list[str](), list[str]()
    for key in levels[0]:
        if blank := sum(np.isnan(level[key]).sum() for level in levels):
            notices.append(
                f"The {key}, {getattr(plan, key)}, is undefined in {blank} draws, so its risks are blank. "
                'Set it another way, like "0.4 Bunfished".'
            )
    for name, (procedure, goal) in scenarios.items():
        try:
            if goal is not None:
                procedure, value, reached = tune(experiment, procedure, goal, where, progress)
                notices.append(
                    f"{name}: {goal.constant} is tuned to {value:.6g}, which gives a probability of {reached:.3f}."
                )
            outcomes[name] = summarise(experiment, experiment.run(procedure, where, progress, name))
            procedures[name] = procedure
        except UndefinedError as error:
            undefined.append(f'Scenario "{name}": {error}')
            continue
        except InputError as error:
            raise InputError(f'Scenario "{name}": {error}') from error
        if outcomes[name].replicates_short:
            notices.append(
                f"{name}: the stock cannot give all the catch in {outcomes[name].replicates_short:.1%} of replicates. "
                "They are kept, with what was taken."
            )
    if not outcomes:
        raise InputError(undefined[0])
    notices = [
        *(f"{reason} The scenario is left out." for reason in undefined),
        *notices_of(experiment, procedures),
        *notices,
    ]

    points = joined(
        [
            start.reference_points(start.goals_found) | level
            for start, level in zip(experiment.starts, levels, strict=True)
        ]
    )
    order = [*experiment.starts[0].reference_points(experiment.starts[0].goals_found), *levels[0]]
    reference = (
        pd.DataFrame({name: described(points[name]) for name in order})
        .T[["median", "lower", "upper"]]
        .rename_axis("quantity")
    )
    past = [
        pd.DataFrame({"year": experiment.past_years, "quantity": name, **described(values)})
        for name, values in experiment.past.items()
    ]
    problems = experiment.mixture.problems
    return Projected(
        plan,
        experiment.source,
        experiment.level,
        experiment.count,
        seed,
        procedures,
        outcomes,
        pd.concat(past),
        reference,
        target_year,
        problems,
        notices,
    )
