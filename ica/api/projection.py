"""`Projection`: the futures of a stock under one or more procedures, and the methods that make one."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from ica.analysis.ensemble import Mixture
from ica.api.model import PathText
from ica.api.progress import progress_bar
from ica.assessment.result import Result, marked, status_of
from ica.assessment.store import summary_json
from ica.config.document import read_document, with_changes
from ica.config.plan import PlanSettings, TuningSettings
from ica.data.files import replacing, write_csv, write_text
from ica.errors import ConvergenceWarning, InputError, checked_seed
from ica.execution import Where
from ica.management.experiment import Experiment
from ica.management.procedures import Procedure
from ica.management.scenarios import Projected, Scenario, project, scenarios_of
from ica.management.tuning import Tuned, tune
from ica.report import projection_report
from ica.report.page import as_text
from ica.report.style import Figure

FORMAT_VERSION = 1


def plan_of(path: PathText | None, *changes: Mapping[str, Any]) -> tuple[PlanSettings, Path]:
    """A plan file or the defaults, with changes by dotted key; and the folder in which its executables start."""
    document = {} if path is None else read_document(Path(path))
    for change in changes:
        document = with_changes(document, change)
    return PlanSettings.parse(document, "plan" if path is None else str(path)), Path(path or "plan").parent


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
    ) -> "Projection":
        """Project one procedure, several by name, or else the plan's scenarios, all on the same random numbers."""
        parsed, folder = plan_of(plan, settings)
        named = {type(procedures).__name__: procedures} if isinstance(procedures, Procedure) else procedures
        if named is not None and not (
            isinstance(named, Mapping) and all(isinstance(one, Procedure) for one in named.values())
        ):
            raise InputError(
                "Give a procedure from ica.procedures, or a dictionary of them by name. A plan file goes in plan=."
            )
        scenarios = (
            scenarios_of(parsed, folder) if named is None else {str(name): Scenario(one) for name, one in named.items()}
        )
        with progress_bar(progress) as update:
            return Projection(
                project(
                    self._states(parsed, checked_seed(seed)), parsed, scenarios, seed, Where(workers, scheduler), update
                )
            )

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
        _warn(experiment.mixture.problems)
        with progress_bar(progress) as update:
            return tune(experiment, procedure, TuningSettings.parse(goal, "tune"), Where(workers, scheduler), update)


def _warn(problems: list[str]) -> None:
    if problems:
        warnings.warn(
            f"The projection rests on a fit that has {status_of(problems)}.", ConvergenceWarning, stacklevel=4
        )


class ProjectionPlots:
    def __init__(self, projected: Projected) -> None:
        self._projected = projected

    def fan(self, quantity: str = "ssb") -> Figure:
        return projection_report.trajectories(self._projected, quantity, worms=False)

    def worms(self, quantity: str = "ssb") -> Figure:
        return projection_report.trajectories(self._projected, quantity, worms=True)

    def risks(self) -> Figure:
        return projection_report.risks(self._projected)

    def trade_off(self) -> Figure:
        return projection_report.trade_off(self._projected)


class Projection:
    """In its tables, `lower` and `upper` hold 90% of the replicates."""

    def __init__(self, projected: Projected) -> None:
        self._projected, self.plot = projected, ProjectionPlots(projected)
        _warn(projected.problems)

    def _marked(self, table: pd.DataFrame) -> pd.DataFrame:
        return marked(table, self._projected.problems)

    @property
    def converged(self) -> bool:
        """Whether the fits behind it did."""
        return not self._projected.problems

    @property
    def notices(self) -> list[str]:
        return list(self._projected.notices)

    def table(self) -> pd.DataFrame:
        """By scenario and year: spawning biomass, catch, and the chance of being above each level."""
        return self._marked(self._projected.table("risks"))

    def decision_table(self, year: int | None = None) -> pd.DataFrame:
        """One row for each scenario: its catch, and its risks in `year`, by default the target year."""
        return self._marked(self._projected.decision_table(year))

    def performance(self) -> pd.DataFrame:
        """Every performance measure's distribution over the replicates."""
        table = self._projected.table("performance")
        return self._marked(table if self._projected.plan.refit else table.drop(columns="start"))

    def timeseries(self) -> pd.DataFrame:
        """Every yearly quantity's distribution, in total and by fleet."""
        return self._marked(self._projected.table("timeseries"))

    def reference_points(self) -> pd.DataFrame:
        """Those that the projection used."""
        return self._marked(self._projected.reference_points.copy())

    def replicates(self) -> xr.Dataset:
        """The yearly quantities by scenario and replicate. With `keep="summaries"`, only a few replicates."""
        outcomes = self._projected.outcomes
        series = xr.concat(
            [outcome.series for outcome in outcomes.values()], "scenario", coords="minimal", compat="override"
        )
        return series.assign_coords(scenario=list(outcomes)).assign_attrs(
            status=status_of(self._projected.problems), ica_format_version=FORMAT_VERSION
        )

    def report(self, path: PathText) -> None:
        write_text(Path(path), projection_report.projection_report(self._projected))

    def write(self, folder: PathText) -> None:
        """Write the tables as CSV files and the report, as `ica project` does."""
        folder, projected = Path(folder), self._projected
        tables = {"projection": self.table(), "performance": self.performance(), "projection_series": self.timeseries()}
        tables |= {
            "decision_table": self.decision_table().reset_index(),
            "reference_points": self.reference_points().reset_index(),
        }
        for name, table in tables.items():
            write_csv(folder / f"{name}.csv", table)
        with replacing(folder / "replicates.nc") as scratch:
            self.replicates().to_netcdf(scratch, engine="h5netcdf")
        record = {
            "format": FORMAT_VERSION,
            "status": status_of(projected.problems),
            "level": projected.level,
            "replicates": projected.replicates,
            "seed": projected.seed,
        }
        record |= {
            "simulated_data": projected.source.assessment.settings.data.simulated,
            "notices": projected.notices,
            "plan": projected.plan.to_document(),
        }
        write_text(folder / "projection.json", summary_json(record))
        # A fit's own report keeps its name where both share a folder.
        self.report(
            folder
            / ("projection.html" if (folder / "fit.nc").exists() or (folder / "grid.json").exists() else "report.html")
        )

    def __repr__(self) -> str:
        projected = self._projected
        verdict = (
            [f"The fit has {status_of(projected.problems).replace('not converged', 'NOT CONVERGED', 1)}."]
            if projected.problems
            else []
        )
        heading = (
            f"{projected.plan.name}: level {projected.level}, "
            f"{projected.replicates:,} replicates of {projected.plan.years} years"
        )
        heading += " (simulated data)" * projected.source.assessment.settings.data.simulated
        return "\n".join(
            [heading, *verdict, "", as_text(projected.decision_table()), *(f"Notice: {n}" for n in projected.notices)]
        )
