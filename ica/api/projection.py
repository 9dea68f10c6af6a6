"""`Projection`: the futures of a stock under one or more procedures."""

import warnings
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from ica.api.paths import PathText
from ica.api.provenance import advice_from, page_name, report_output
from ica.assessment.result import marked, status_of
from ica.assessment.store import summary_json
from ica.data.files import csv_text, replacing
from ica.data.folders import Content, publish, publish_file
from ica.data.manifest import Role
from ica.errors import ConvergenceWarning
from ica.management.scenarios import Projected
from ica.report import projection_report
from ica.report.page import as_text
from ica.report.style import Figure, drawn_on

FORMAT_VERSION = 1


def projection_files(folder: Path) -> list[str]:
    tables = ("projection", "performance", "projection_series", "decision_table", "reference_points")
    return [*(f"{name}.csv" for name in tables), "replicates.nc", "projection.json", page_name(folder, Role.PROJECTION)]


def warn_of(problems: list[str]) -> None:
    if problems:
        warnings.warn(
            f"The projection rests on a fit that has {status_of(problems)}.", ConvergenceWarning, stacklevel=4
        )


class ProjectionPlots:
    """Each method returns a Matplotlib figure. `ax` draws it on your own axes, one for each panel."""

    def __init__(self, projected: Projected) -> None:
        self._projected = projected

    def fan(self, quantity: str = "ssb", *, ax: Any = None) -> Figure:
        """The past and the spread of the futures, with a panel for each scenario."""
        with drawn_on(ax):
            return projection_report.trajectories(self._projected, quantity, worms=False)

    def worms(self, quantity: str = "ssb", *, ax: Any = None) -> Figure:
        """A few single futures of each scenario."""
        with drawn_on(ax):
            return projection_report.trajectories(self._projected, quantity, worms=True)

    def risks(self, *, ax: Any = None) -> Figure:
        """The chance of being above the target and the limit, by year."""
        with drawn_on(ax):
            return projection_report.risks(self._projected)

    def trade_off(self, *, ax: Any = None) -> Figure:
        """Each scenario's catch against its risk and its stability."""
        with drawn_on(ax):
            return projection_report.trade_off(self._projected)


class Projection:
    """In its tables, `lower` and `upper` hold 90% of the replicates."""

    def __init__(self, projected: Projected) -> None:
        self._projected, self.plot = projected, ProjectionPlots(projected)
        warn_of(projected.problems)

    def _marked(self, table: pd.DataFrame) -> pd.DataFrame:
        return marked(table, self._projected.problems)

    @property
    def converged(self) -> bool:
        """Whether the fits behind it did."""
        return not self._projected.problems

    @property
    def notices(self) -> list[str]:
        """What was assumed or left out, and any keys of the plan that have no effect."""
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
        """Write the report, as one self-contained HTML file."""
        page = projection_report.projection_report(self._projected)
        publish_file(Path(path), report_output(self._projected.source, Path(path)), page)

    def write(self, folder: PathText) -> None:
        """Write the tables as CSV files and the report, as `ica project` does: all of them, or none."""
        folder, projected = Path(folder), self._projected
        tables = [self.table(), self.performance(), self.timeseries()]
        tables += [self.decision_table().reset_index(), self.reference_points().reset_index()]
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
        contents: list[Content] = [*map(csv_text, tables), self._save_replicates, summary_json(record)]
        contents.append(projection_report.projection_report(projected))
        files = dict(zip(projection_files(folder), contents, strict=True))
        publish(folder, advice_from(projected.source, Role.PROJECTION), files)

    def _save_replicates(self, path: Path) -> None:
        with replacing(path) as scratch:
            self.replicates().to_netcdf(scratch, engine="h5netcdf")

    def _repr_html_(self) -> str:
        return projection_report.projection_view(self._projected)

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
