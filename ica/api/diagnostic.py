"""`Diagnostic`: the answer to one question about a fit, and the methods of `Fit` that ask them."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ica.analysis import comparison, residuals, retrospective, robustness
from ica.analysis.finding import Finding
from ica.analysis.profile import profile
from ica.analysis.ridge import scan_ridge
from ica.api.idle import notice_idle
from ica.api.paths import PathText
from ica.api.progress import progress_bar
from ica.api.provenance import advice_from, mode_basis
from ica.assessment.result import Result, marked, status_of
from ica.data.files import csv_text
from ica.data.folders import Content, Output, publish
from ica.data.manifest import Role
from ica.errors import ConvergenceWarning, DataWarning, checked_seed
from ica.report.findings import FIGURES
from ica.report.page import Block, Verdict, as_text, fragment
from ica.report.style import PRINT_DPI, Figure, drawn_on


def diagnostic_files(kind: str, name: str = "") -> list[str]:
    stem = re.sub(r"\W+", "_", f"{kind} {name}").strip("_")[:100]
    return [f"{stem}.csv", f"{stem}_summary.csv", f"{stem}.png"]


class Diagnostic:
    """A short `summary`, the `table` behind it, and a figure. Pass it to `Fit.report` to give it a section."""

    _compares = False  # several fits, and so belongs to none

    def __init__(self, finding: Finding) -> None:
        self._finding = finding
        if not self.converged:
            warnings.warn(f"{finding.title}: {self.status}.", ConvergenceWarning, stacklevel=3)

    @property
    def status(self) -> str:
        """Of the fit, and of every refit."""
        return status_of(self._finding.problems)

    @property
    def converged(self) -> bool:
        """Whether the fit and every refit did."""
        return not self._finding.problems

    @property
    def notices(self) -> list[str]:
        """What to know before reading the summary."""
        return list(self._finding.notices)

    @property
    def summary(self) -> pd.DataFrame:
        """The few figures that answer the question."""
        return marked(self._finding.summary.copy(), self._finding.problems)

    @property
    def table(self) -> pd.DataFrame:
        """All the numbers behind the summary and the figure."""
        return marked(self._finding.table.copy(), self._finding.source.problems)

    def plot(self, *, ax: Any = None) -> Figure:
        """Its figure. `ax` draws it on your own axes, one for each panel."""
        with drawn_on(ax):
            return FIGURES[self._finding.kind](self._finding)

    def write(self, folder: PathText) -> None:
        """Write the table and the summary as CSV files, and the figure as a PNG file."""
        output = Output(Role.COMPARISON) if self._compares else advice_from(self._finding.source, Role.DIAGNOSTIC)
        publish(Path(folder), output, self._files())

    def _files(self) -> dict[str, Content]:
        summary = self.summary
        tables = (self.table, summary.reset_index() if summary.index.name else summary)
        contents: list[Content] = [*map(csv_text, tables), self.plot().png(dpi=PRINT_DPI)]
        return dict(zip(diagnostic_files(self._finding.kind, self._finding.name), contents, strict=True))

    def _shown_with(self, result: Result) -> Finding:
        """As a section of the report of `result`."""
        finding = self._finding
        if self._compares or mode_basis(finding.source) == mode_basis(result):
            return finding
        notice = f"{finding.title}: this was run on another fit than the one in the report."
        warnings.warn(notice, DataWarning, stacklevel=5)
        return replace(finding, notices=[notice, *finding.notices])

    def _repr_html_(self) -> str:
        finding, settings = self._finding, self._finding.source.assessment.settings
        headline = finding.caption if self.converged else self.status.replace("not converged", "NOT CONVERGED", 1)
        verdict = Verdict(self.converged, headline, [], self.notices, settings.data.simulated, settings.units.biomass)
        return fragment(finding.title, verdict, [Block(finding.caption * (not self.converged), finding.summary)])

    def __repr__(self) -> str:
        finding = self._finding
        verdict = [] if self.converged else [self.status.replace("not converged", "NOT CONVERGED", 1)]
        return "\n".join(
            [
                finding.title,
                *verdict,
                finding.caption,
                "",
                as_text(finding.summary),
                *(f"Notice: {n}" for n in finding.notices),
            ]
        )


class Diagnosable:
    """Refits reuse the compiled model, start from the last solution, and keep the fit's data weights."""

    _result: Result

    def profile(self, parameter: str, values: Sequence[float] | None = None, *, progress: bool = True) -> Diagnostic:
        """Hold a scalar, such as "B0", "R0", "steepness" or "mortality.scale", at each of `values` and refit."""
        with progress_bar(progress) as update:
            return Diagnostic(profile(self._result, parameter, values, update))

    def retrospective(
        self, peels: int = 5, *, posterior: bool = False, seed: int = 0, progress: bool = True
    ) -> Diagnostic:
        """Refit without the last 1 to `peels` years, as modes or posteriors, and give Mohn's rho."""
        if checked_seed(seed) and not posterior:
            notice_idle("seed", "the peels are modes")
        with progress_bar(progress) as update:
            return Diagnostic(
                retrospective.retrospective(self._result, peels, checked_seed(seed) if posterior else None, update)
            )

    def hindcast(self, peels: int = 5, *, progress: bool = True) -> Diagnostic:
        """Predict each of the last years' indices and mean sizes from the years before, and give the MASE."""
        with progress_bar(progress) as update:
            return Diagnostic(retrospective.hindcast(self._result, peels, update))

    def jitter(self, runs: int = 10, *, spread: float = 0.3, seed: int = 0, progress: bool = True) -> Diagnostic:
        """Search again from scattered starts. `spread` is an SD, on the log scale for positive parameters."""
        with progress_bar(progress) as update:
            return Diagnostic(robustness.jitter(self._result, runs, spread, checked_seed(seed), update))

    def leave_out(self, *, progress: bool = True) -> Diagnostic:
        """Refit without each index, each fleet's compositions and each other data set in turn."""
        with progress_bar(progress) as update:
            return Diagnostic(robustness.leave_out(self._result, update))

    def self_test(self, runs: int = 20, *, seed: int = 0, progress: bool = True) -> Diagnostic:
        """Simulate data from the mode and refit, to see bias and the coverage of intervals."""
        with progress_bar(progress) as update:
            return Diagnostic(robustness.self_test(self._result, runs, checked_seed(seed), update))

    def ridge_scan(
        self, lambdas: Sequence[float] | None = None, *, peels: int = 5, progress: bool = True
    ) -> Diagnostic:
        """Mohn's rho of a tuned VPA at each λ, and the λ that it favours."""
        with progress_bar(progress) as update:
            return Diagnostic(scan_ridge(self._result, None if lambdas is None else list(lambdas), peels, update))

    def residuals(self, seed: int = 0) -> Diagnostic:
        """Standardised, Pearson and one-step-ahead residuals at the mode, with runs tests."""
        return Diagnostic(residuals.residuals(self._result, checked_seed(seed)))

    def predictive_check(self) -> Diagnostic:
        """The observations against data replicated from the posterior."""
        return Diagnostic(residuals.predictive_check(self._result))

    def loo(self) -> Diagnostic:
        """PSIS-LOO by observation and data set. `ica.compare` ranks fits by it."""
        return Diagnostic(comparison.loo(self._result))
