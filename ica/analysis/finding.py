"""The result of a diagnostic, and the refits that most of them are made of."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ica.assessment import kinds
from ica.assessment.fitting import fit_mode
from ica.assessment.result import Result
from ica.errors import InputError, listing


@dataclass(frozen=True, eq=False)
class Finding:
    kind: str  # names its files and its figure
    title: str
    caption: str  # how to read the summary
    summary: pd.DataFrame
    table: pd.DataFrame  # the numbers behind the figure
    source: Result
    failed: list[str] = field(default_factory=list)  # the runs that did not converge
    notices: list[str] = field(default_factory=list)
    name: str = ""  # tells apart several of one kind

    @property
    def problems(self) -> list[str]:
        problems = self.source.problems
        return [*problems, f"these runs failed: {listing(self.failed)}"] if self.failed else problems


def refit(result: Result, changes: Mapping[str, Any], near: Result | None = None) -> Result | InputError:
    """The mode under other settings, or the reason why there is no such model."""
    result.assessment.need_functions()
    try:
        return fit_mode(kinds.revise(result.assessment, changes), near or result)
    except InputError as error:
        return error


def status_text(outcome: Result | Exception) -> str:
    return outcome.status if isinstance(outcome, Result) else f"failed: {outcome}"


def failures(runs: Mapping[Any, Result | InputError], prefix: str = "") -> list[str]:
    return [f"{prefix}{name}" for name, run in runs.items() if not (isinstance(run, Result) and run.converged)]


def stacked(runs: Mapping[Any, Result | InputError], column: str) -> pd.DataFrame:
    """The time series of several fits. `value` is the posterior median where there is one, and else the mode."""
    parts = [
        run.timeseries().assign(**{column: name}, status=run.status)
        for name, run in runs.items()
        if isinstance(run, Result)
    ]
    table = pd.concat(parts, ignore_index=True)
    table["value"] = table["median"].fillna(table["mode"])
    return table[[column, "year", "quantity", "value", "lower", "upper", "status"]]


def checked_count(name: str, count: object, most: int = 100_000) -> int:
    if isinstance(count, bool) or not hasattr(count, "__index__") or not 1 <= count.__index__() <= most:
        raise InputError(f"{name}: give a whole number from 1 to {most:,}, not {count!r}.")
    return count.__index__()
