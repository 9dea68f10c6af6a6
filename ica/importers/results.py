"""A table of the source's own yearly results, kept beside its input files, and the gap from them."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from ica.assessment.base import SOURCE_RESULTS, Assessment
from ica.assessment.evaluation import Evaluation
from ica.data.tables import YEAR, Column, Schema, read_table
from ica.errors import InputError

SAME_OBJECTIVE = 0.5
_SAME_BIOMASS = 1e-3
_OTHERS = {"recruits": "recruits", "fbar": "F"}
_TABLE = Schema(
    "results", (YEAR, Column("ssb", blank=True), *(Column(name, optional=True) for name in _OTHERS)), key=("year",)
)


def results_beside(folder: Path) -> pd.DataFrame:
    """Rows of `quantity`, `year` and `value`, from the one ssb.csv or timeseries.csv in the folder or just below it."""
    found = []
    for path in (
        path for depth in ("", "*/") for name in ("ssb", "timeseries") for path in folder.glob(f"{depth}{name}.csv")
    ):
        # A file of that name with other columns is something else, such as ica's own output.
        with suppress(InputError):
            found.append(
                read_table(path, _TABLE).rows.rename(columns=_OTHERS).melt("year", var_name="quantity").dropna()
            )
    return found[0] if len(found) == 1 else pd.DataFrame(columns=["quantity", "year", "value"])


def gap_in_biomass(model: Assessment, evaluation: Evaluation, parameter_file: str) -> dict[str, bool]:
    """A finding at the source's own parameters, and whether it shows agreement. Empty with no results to compare."""
    if SOURCE_RESULTS.name not in model.tables:
        return {}
    rows = model.tables[SOURCE_RESULTS.name].rows.query("quantity == 'ssb' and value > 0")
    theirs = rows[rows["year"].isin(model.years)].set_index("year")["value"]
    gaps = (evaluation.quantities["ssb"][theirs.index.astype(int) - model.years[0]] / theirs - 1).abs().fillna(np.inf)
    if gaps.empty:
        return {}
    gap = f"{100 * gaps.max():.2g}% (in {gaps.idxmax():.0f})"
    finding = f"At the values in {parameter_file}, the largest gap from the source's spawning biomass is {gap}."
    return {finding: gaps.max() <= _SAME_BIOMASS}


def by_agreement(found: dict[str, bool]) -> tuple[list[str], list[str]]:
    return [text for text, agrees in found.items() if agrees], [text for text, agrees in found.items() if not agrees]
