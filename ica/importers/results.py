"""A table of the source's own yearly results, kept beside its input files."""

from contextlib import suppress
from pathlib import Path

import pandas as pd

from ica.data.tables import YEAR, Column, Schema, read_table
from ica.errors import InputError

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
