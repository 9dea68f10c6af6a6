"""`CatchOptions`: the advice table, and its page for managers."""

import warnings
from pathlib import Path

import pandas as pd

from ica.api.paths import PathText
from ica.api.provenance import advice_from
from ica.assessment.result import marked, status_of
from ica.data.files import csv_text
from ica.data.folders import publish
from ica.data.manifest import Role
from ica.errors import ConvergenceWarning
from ica.management.catch_options import Options
from ica.report import advice_report
from ica.report.page import as_text

FILES = ("catch_options.csv", "catch_options_basis.csv", "advice.html")


class CatchOptions:
    """Get one from `catch_options`. Biomass and catch are in the model's unit."""

    def __init__(self, options: Options) -> None:
        self._options = options
        if options.problems:
            warnings.warn(
                f"The advice rests on a fit that has {status_of(options.problems)}.", ConvergenceWarning, stacklevel=3
            )

    @property
    def table(self) -> pd.DataFrame:
        """A row for each option. `statistic` says whether its figures are medians or means."""
        return self._labelled(self._options.table)

    @property
    def basis(self) -> pd.DataFrame:
        """The last fitted year, the interim, and the stock at the start of the advice year."""
        return self._labelled(self._options.basis)

    @property
    def converged(self) -> bool:
        """Whether the fits behind it did."""
        return not self._options.problems

    @property
    def notices(self) -> list[str]:
        """Blank rows with their causes, catches that cannot be taken, and keys with no effect."""
        return list(self._options.notices)

    def _labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        return marked(table.assign(unit=self._options.source.assessment.settings.units.biomass), self._options.problems)

    def write(self, folder: PathText) -> None:
        """Write catch_options.csv, catch_options_basis.csv and advice.html, as `ica advise` does: all, or none."""
        contents = csv_text(self.table), csv_text(self.basis), advice_report.page(self._options)
        publish(Path(folder), advice_from(self._options.source, Role.REPORT), dict(zip(FILES, contents, strict=True)))

    def __repr__(self) -> str:
        verdict, options = advice_report.verdict_of(self._options), self._options
        tables = advice_report.readable_basis(options), advice_report.readable_options(options)
        lines = [
            advice_report.title_of(options) + " (simulated data)" * verdict.simulated,
            verdict.headline,
            *verdict.details,
        ]
        return "\n".join([*lines, "", "\n\n".join(map(as_text, tables)), *(f"Notice: {n}" for n in verdict.notices)])

    def _repr_html_(self) -> str:
        return advice_report.view(self._options)
