"""The part of `Fit` that shows and saves its results."""

import warnings
from collections.abc import Iterable
from copy import deepcopy
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from ica.analysis.finding import checked_count
from ica.api.advice import Advisable
from ica.api.diagnostic import Diagnostic
from ica.api.groups import arviz_groups, for_arviz
from ica.api.paths import PathText
from ica.api.plots import Plots
from ica.api.provenance import basis_of, report_output
from ica.assessment import store, tabulation
from ica.data.files import csv_text
from ica.data.folders import Content, Output, check, publish, publish_file
from ica.data.manifest import Role
from ica.errors import ConvergenceWarning, InputError
from ica.report.fit_report import fit_report, fit_sections, fit_view, verdict_of
from ica.report.page import as_text, figure_files
from ica.runtime import release_memory

_TABLES = ("summary_table.csv", "parameters.csv", "at_age.csv", "selectivity_at_age.csv")


def fit_files(reweighted: bool) -> list[str]:
    return [store.FILE_NAME, "summary.json", "timeseries.csv", "report.html", *_TABLES, *["weights.csv"] * reweighted]


class Reportable(Advisable):
    """Its status, tables and figures, and the files that hold them."""

    _groups: dict[int, dict[str, xr.Dataset]]  # for ArviZ, by the number of draws of the prior

    def _warned(self) -> Self:
        if not self.converged:
            warnings.warn(f"The fit has {self.status}.", ConvergenceWarning, stacklevel=3)
        elif self._result.summary.get("weights_settled") is False:
            warnings.warn("The weights did not settle. See fit.weights().", ConvergenceWarning, stacklevel=3)
        return self

    @property
    def status(self) -> str:
        """ "converged", or "not converged: " and the reasons."""
        return self._result.status

    @property
    def converged(self) -> bool:
        """Whether the mode did, and any posterior too. `status` says why not."""
        return self._result.converged

    @property
    def info(self) -> dict[str, Any]:
        """What summary.json holds: the objective and its components, convergence figures and notices."""
        return deepcopy(self._result.summary)

    @property
    def plot(self) -> Plots:
        """The figures, as in `fit.plot.biomass()`."""
        return Plots(self._result, lambda: self._status)

    def summary(self) -> pd.DataFrame:
        """The estimated scalars and the last year's state, with 90% intervals."""
        return self._result.headline()

    def timeseries(self) -> pd.DataFrame:
        """Columns year, quantity, mode, median, lower and upper."""
        return self._result.timeseries()

    def fitted(self) -> pd.DataFrame:
        """Each observed value with its prediction and standardised residual, at the mode."""
        return self._result.marked(self._result.table("fitted"))

    def weights(self) -> pd.DataFrame:
        """The history of reweighting: each fleet's weight and multiplier at each refit."""
        if "reweighting" not in self._result.tree:
            raise InputError("This fit has not been reweighted. Call .reweight() first.")
        return self._result.marked(self._result.table("reweighting"))

    def optima(self) -> pd.DataFrame:
        """Where the searches of a VPA or a production model ended, best first."""
        if "optima" not in self._result.tree:
            raise InputError("This fit comes from a single search. Call .jitter() to try other starts.")
        return self._result.marked(self._result.table("optima"))

    def summary_table(self) -> pd.DataFrame:
        """The standard table by year: recruits, biomass and F with 90% intervals, and the reported catch."""
        return self._result.marked(tabulation.summary_table(self._result))

    def parameters(self) -> pd.DataFrame:
        """Every scalar, fixed or estimated, with its key, unit, prior and estimate."""
        return self._result.marked(tabulation.parameter_table(self._result))

    def at_age(self, *, intervals: bool = False) -> pd.DataFrame:
        """Numbers, F and M by year and age, at the mode.

        With `intervals` it is a long table of numbers and F, with the columns mode, median, lower and upper.
        """
        if intervals:
            return self._result.marked(tabulation.tidy(self._at_age, self._result, "numbers", "fishing_mortality"))
        details = self._result.group("mode_details")
        if "numbers" not in details:
            raise InputError("This model has no ages.")
        return self._result.marked(
            details[["numbers", "fishing_mortality", "mortality"]].to_dataframe(["year", "age"]).reset_index()
        )

    def selectivity(self) -> pd.DataFrame:
        """By year, gear and age, scaled to a maximum of 1, with 90% intervals."""
        return self._result.marked(tabulation.tidy(self._at_age, self._result, "selectivity"))

    @cached_property
    def _at_age(self) -> xr.Dataset:
        return tabulation.at_age(self._result)

    def to_xarray(self) -> xr.DataTree:
        """Everything that fit.nc holds."""
        return store.to_tree(self._result).copy(deep=True)

    def to_arviz(self, *, prior_draws: int = 200) -> Any:
        """The draws as the installed ArviZ takes them: an InferenceData before 1.0, and a DataTree since.

        The groups `prior` and `prior_predictive` have `prior_draws`, in which a parameter with an improper prior is
        held at its posterior median. With 0 they are left out.
        """
        self._result.need_draws()
        self._warned()
        if prior_draws not in self._groups:
            self._groups[prior_draws] = arviz_groups(
                self._result, prior_draws and checked_count("prior_draws", prior_draws)
            )
        return for_arviz(self._groups[prior_draws], self.status)

    def save(self, path: PathText) -> None:
        """Write one netCDF file that `load_fit` opens whole. A file that is there survives a failed write."""
        role = Role.FIT if Path(path).name == store.FILE_NAME else Role.NAMED
        publish_file(Path(path), self._output(role), partial(store.save, self._result))

    def report(self, path: PathText, diagnostics: Iterable[Diagnostic] = ()) -> None:
        """Write the report, as one self-contained HTML file, with a section for each of `diagnostics`."""
        output = report_output(self._result, Path(path))
        check(Path(path).parent, output, [Path(path).name])
        publish_file(Path(path), output, self._page(diagnostics))

    def write(self, folder: PathText, *, figures: bool = False) -> None:
        """Write fit.nc, summary.json, report.html and the tables as CSV, as `ica fit` does: all of them, or none.

        With `figures`, each figure of the report is a PNG file too.
        """
        result, output, reweighted = self._result, self._output(Role.FIT), "reweighting" in self._result.tree
        check(Path(folder), output, fit_files(reweighted))
        tables = {name: csv_text(table) for name, table in self._tables().items()}
        release_memory()
        sections = fit_sections(result, lambda: self._status)
        files: dict[str, Content] = {
            store.FILE_NAME: partial(store.save, result),
            "summary.json": store.summary_json(result.summary),
            "timeseries.csv": csv_text(self.timeseries()),
            "report.html": fit_report(result, lambda: self._status, sections),
            **tables,
            **(figure_files(sections) if figures else {}),
        }
        publish(Path(folder), output, files | ({"weights.csv": csv_text(self.weights())} if reweighted else {}))

    def _tables(self) -> dict[str, pd.DataFrame]:
        """A search that found no finite point has none."""
        if not np.isfinite(self._result.summary["objective"]):
            return {}
        by_year, details = self.summary_table(), self._result.group("mode_details")
        units = {
            name: tabulation.unit_of(name.removesuffix("_lower").removesuffix("_upper"), self._result)
            for name in by_year
        }
        tables = [
            by_year.rename(columns={name: f"{name} ({unit})" for name, unit in units.items() if unit}),
            self.parameters(),
        ]
        tables += [self.at_age(intervals=True)] if "numbers" in details else []
        return dict(zip(_TABLES, tables + ([self.selectivity()] if "selectivity" in details else []), strict=False))

    def _output(self, role: Role) -> Output:
        return Output(role, basis_of(self._result), sound_posterior=self._result.sampled and self.converged)

    def _page(self, diagnostics: Iterable[Diagnostic] = ()) -> str:
        given = list(diagnostics) if isinstance(diagnostics, Iterable) else [diagnostics]
        if not all(isinstance(diagnostic, Diagnostic) for diagnostic in given):
            raise InputError("diagnostics: give a list of diagnostics, as in [fit.retrospective(), fit.jitter()].")
        sections = fit_sections(self._result, lambda: self._status, [one._shown_with(self._result) for one in given])
        return fit_report(self._result, lambda: self._status, sections)

    def _repr_html_(self) -> str:
        return fit_view(self._result)

    def __repr__(self) -> str:
        verdict = verdict_of(self._result)
        name = self._result.assessment.settings.name + (" (simulated data)" if verdict.simulated else "")
        table = as_text(self.summary().drop(columns="status", errors="ignore"))
        notices = [f"Notice: {notice}" for notice in verdict.notices]
        return "\n".join([name, verdict.headline, *verdict.details, "", table, *([""] if notices else []), *notices])
