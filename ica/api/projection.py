"""`Projection`: the futures of a stock under one or more procedures."""

import warnings
from pathlib import Path

import pandas as pd
import xarray as xr

from ica.api.model import PathText
from ica.assessment.result import marked, status_of
from ica.assessment.store import summary_json
from ica.data.files import replacing, write_csv, write_text
from ica.errors import ConvergenceWarning
from ica.management.scenarios import Projected
from ica.report import projection_report
from ica.report.page import as_text
from ica.report.style import Figure

FORMAT_VERSION = 1


def warn_of(problems: list[str]) -> None:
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
        warn_of(projected.problems)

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
