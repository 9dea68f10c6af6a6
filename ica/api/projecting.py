"""The methods that project a fit, a grid or an ensemble, and tune a procedure on it."""

import warnings
from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

from ica.analysis.ensemble import Mixture
from ica.api.catch_options import CatchOptions
from ica.api.idle import notice_idle
from ica.api.paths import PathText
from ica.api.progress import progress_bar
from ica.api.projection import Projection, warn_of
from ica.assessment.result import Result
from ica.config.document import read_document, split_key, with_changes
from ica.config.plan import OptionSettings, PlanSettings, TuningSettings
from ica.errors import DataWarning, InputError, checked_seed
from ica.execution import Where
from ica.management.catch_options import catch_options
from ica.management.experiment import Experiment
from ica.management.procedures import Procedure
from ica.management.scenarios import Scenario, notices_of, project, scenarios_of
from ica.management.tuning import Tuned, tune


def plan_of(path: PathText | None, keywords: Mapping[str, Any]) -> tuple[PlanSettings, Path]:
    """A plan file or the defaults, with changes by dotted key; and the folder in which its executables start."""
    changes: dict[str, Any] = {}
    for key, value in keywords.items():
        # These tables hold unrelated keys, so giving one leaves the file's others alone.
        is_group = key in ("catch", "decisions", "stock") and isinstance(value, Mapping)
        changes |= {f"{key}.{inner}": item for inner, item in value.items()} if is_group else {key: value}
    document = with_changes({} if path is None else read_document(Path(path)), changes)
    return PlanSettings.parse(document, "plan" if path is None else str(path)), Path(path or "plan").parent


def _scenarios(
    procedures: object, plan: PlanSettings, folder: Path, keywords: Mapping[str, Any]
) -> dict[str, Scenario]:
    """Procedures take the place of a plan file's scenarios, but not of those that are given as keywords."""
    if procedures is None:
        return scenarios_of(plan, folder)
    named = {type(procedures).__name__: procedures} if isinstance(procedures, Procedure) else procedures
    if not (isinstance(named, Mapping) and all(isinstance(one, Procedure) for one in named.values())):
        raise InputError(
            "Give a procedure from ica.procedures, or a dictionary of them by name. A plan file goes in plan=."
        )
    given = {split_key(key)[0] for key in keywords}
    dropped: dict[str, Any] = {"scenarios": {}, "catch_options": ()}
    further = scenarios_of(plan.model_copy(update={k: v for k, v in dropped.items() if k not in given}), folder)
    for name in sorted(set(further) & set(named)):
        raise InputError(f'There are two scenarios called "{name}". Rename one.')
    return {str(name): Scenario(one) for name, one in named.items()} | further


class Projectable:
    """Keywords such as `years=20` or `decisions={"interval": 3}` are keys of a plan file, and override `plan`."""

    def _states(self, plan: PlanSettings, seed: int) -> Result | Mixture:
        raise NotImplementedError

    def project(
        self,
        procedures: Procedure | Mapping[str, Procedure] | None = None,
        *,
        plan: PathText | None = None,
        seed: int = 0,
        workers: int | None = None,
        scheduler: str | None = None,
        progress: bool = True,
        **settings: Any,
    ) -> Projection:
        """Project one procedure, several by name, or else the plan's scenarios, all on the same random numbers."""
        parsed, folder = plan_of(plan, settings)
        scenarios = _scenarios(procedures, parsed, folder, settings)
        with progress_bar(progress) as update:
            return Projection(
                project(
                    self._states(parsed, checked_seed(seed)), parsed, scenarios, seed, Where(workers, scheduler), update
                )
            )

    def catch_options(
        self,
        procedures: Procedure | Mapping[str, Procedure] | None = None,
        *,
        percent: float | Sequence[float] = 15,
        catches: float | Sequence[float] = (),
        f: float | Sequence[float] = (),
        ssb: float | str | Sequence[float | str] = (),
        risk: float | Sequence[float] = (),
        beta: float = 0.8,
        statistic: str = "median",
        plan: PathText | None = None,
        seed: int = 0,
        progress: bool = True,
        **settings: Any,
    ) -> CatchOptions:
        """The advice table: catch, F, the next year's biomass and its risk of being below the limit, for each option.

        The rows are no catch, current F, Fmsy, the harvest rule at `beta` × Fmsy, and the last catch ± each `percent`.
        Add rows by `catches`, `f` or `procedures`, or for the catch that leaves each `ssb` (a biomass, or like "Bmsy")
        or `risk`. The figures are each a "median" or a "mean", by `statistic`.

        Other keywords are keys of a plan. With `interim_catch=` or `interim_f=`, the first year takes that, and the
        options are for the year after.
        """
        rows = {"percent": percent, "catches": catches, "f": f, "ssb": ssb, "risk": risk}
        given = {key: [value] if isinstance(value, str | Real) else value for key, value in rows.items()}
        options = OptionSettings.parse(given | {"beta": beta, "statistic": statistic}, "catch_options")
        parsed, folder = plan_of(plan, settings)
        for key in sorted({"years", "keep", "base_year", "target_year", "target"} & set(settings)):
            notice_idle(key, "the table looks one year past the advice, and only at the limit")
        scenarios = _scenarios(procedures, parsed, folder, settings)
        for name in (name for name, scenario in scenarios.items() if scenario.tuning):
            raise InputError(f'Scenario "{name}": tuning needs a projection. Give the tuned constant.')
        source, own = self._states(parsed, checked_seed(seed)), {name: one.procedure for name, one in scenarios.items()}
        unread = {key: PlanSettings.model_fields[key].default for key in ("target_year", "base_year")}
        with progress_bar(progress) as update:
            return CatchOptions(catch_options(source, parsed.model_copy(update=unread), options, own, seed, update))

    def tune(
        self,
        procedure: Procedure,
        constant: str,
        *,
        probability: float,
        between: tuple[float, float],
        year: int | None = None,
        above: float | str | None = None,
        plan: PathText | None = None,
        seed: int = 0,
        workers: int | None = None,
        scheduler: str | None = None,
        progress: bool = True,
        **settings: Any,
    ) -> Tuned:
        """Find the `constant` at which spawning biomass is `above` a level in `year` with that `probability`.

        They default to the plan's limit and target year. The result has `procedure`, `value` and `probability`.
        """
        goal = {"constant": constant, "probability": probability, "between": between, "year": year, "above": above}
        parsed = plan_of(plan, settings)[0]
        experiment = Experiment(self._states(parsed, checked_seed(seed)), parsed, [procedure], seed)
        warn_of(experiment.mixture.problems)
        with progress_bar(progress) as update:
            tuned = tune(experiment, procedure, TuningSettings.parse(goal, "tune"), Where(workers, scheduler), update)
        unused = sorted({"scenarios", "catch_options", "keep", "base_year"} & set(settings))
        notices = [f"{key} can have no effect on tuning." for key in unused]
        for notice in [*notices, *notices_of(experiment, {repr(procedure): procedure})]:
            warnings.warn(notice, DataWarning, stacklevel=2)
        return tuned
