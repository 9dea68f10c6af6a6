"""The folder of wide tables in which CCSBT keeps its southern bluefin inputs, read as long tables."""

from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from ica.data.delimited import read_cells, to_numbers
from ica.data.tables import Schema, Table, validate
from ica.data.tidy import files_in
from ica.errors import InputError

FLEETS = ("LL1", "LL2", "LL3", "LL4", "Indonesia", "Australia")
CPUE = "CPUE"  # fleet 7: the length sample behind the CPUE index
_FLEET_COLUMNS = {fleet.lower(): fleet for fleet in FLEETS}
# 25 bins. The first and last take the tails; their outer edges only place them in figures and means.
_LENGTH_EDGES = np.arange(82, 183, 4)


class Folder:
    def __init__(self, path: Path, schemas: Mapping[str, Schema]) -> None:
        self.path, self.schemas, self.files = path, schemas, files_in(path)

    def wide(self, name: str, *required: str) -> Table:
        if name.lower() not in self.files:
            raise InputError(f"{self.path}: a CCSBT data folder needs {name}.csv, and this one has none.")
        return read_numbers(self.files[name.lower()], *required)

    def table(self, name: str, origin: Table, rows: pd.DataFrame) -> Table:
        if name not in self.schemas:
            raise InputError(f"{self.path}: a CCSBT data folder suits only a catch-at-age model.")
        return validate(rows, self.schemas[name], origin.source)

    def by_fleet(self, name: str, column: str) -> tuple[Table, pd.DataFrame]:
        wide = self.wide(name, "year", *_FLEET_COLUMNS)
        return wide, _by_fleet(wide, column)

    def shared_tables(self, lengths_file: str, lower_edges: bool = False) -> dict[str, Table]:
        """Those of the 2002 model and today's. `lower_edges` reads the CPUE fleet's headings as they were built."""
        lengths = self.wide(lengths_file, "fishery", "year", "n")
        ages = self.wide("age_freq", "fishery", "year", "n", "minage", "maxage")
        means = self.wide("mean_length", "year", "season")
        return {
            "catch": self.table("catch", *self.by_fleet("catch", "catch")),
            "growth": self.table("growth", means, _growth(means, self.wide("sd_length", "age", "sd"))),
            "lengths": self.table("lengths", lengths, _lengths(lengths, lower_edges)),
            "ages": self.table("ages", ages, _ages(ages)),
        }


def read_numbers(path: Path, *required: str, distinct_case: Collection[str] = ()) -> Table:
    cells = read_cells(path, [*required, *distinct_case], distinct_case=distinct_case)
    if cells.empty:
        raise InputError(f"{path}: the table has no rows.")
    return Table(str(path), to_numbers(cells, str(path)))


def read_folder(path: Path, schemas: Mapping[str, Schema]) -> dict[str, Table]:
    folder = Folder(path, schemas)
    tables, cpue = folder.shared_tables("length_freq"), folder.wide("cpue", "year", "cpue")
    return tables | {
        "cpue": folder.table(
            "cpue", cpue, pd.DataFrame({"year": cpue.rows["year"], "series": "LL1", "value": cpue.rows["cpue"]})
        )
    }


def _by_fleet(wide: Table, name: str) -> pd.DataFrame:
    for column in wide.rows.columns.difference(["year", *_FLEET_COLUMNS]):
        raise InputError(f'{wide.source}: the column "{column}" is not a CCSBT fleet. Add it to one.')
    rows = wide.rows.rename(columns=_FLEET_COLUMNS)
    return rows.melt("year", var_name="fleet", value_name=name, ignore_index=False)


def _bins(wide: Table, *others: str) -> pd.DataFrame:
    """The columns whose headings are ages or lengths, with those as numbers."""
    bins = wide.rows.drop(columns=list(others))
    labels = pd.to_numeric(bins.columns.str.removeprefix("x"), errors="coerce")
    if bins.empty or not np.isfinite(labels).all() or not (np.diff(labels) > 0).all():
        raise InputError(f"{wide.source}: the headings after {others[-1]} must be rising numbers.")
    return bins.set_axis(labels, axis=1)


def _shares(wide: Table, *others: str) -> pd.DataFrame:
    """Compositions, in which CCSBT leaves the empty bins at the end of a row blank."""
    bins = _bins(wide, *others)
    wide.refuse((bins < 0).any(axis=1), "a proportion is negative.")
    inside = bins.isna() & bins.bfill(axis=1).notna()
    wide.refuse(inside.any(axis=1), "a proportion is blank in the middle of the row. Write 0 for no fish.")
    return bins.fillna(0.0)


def _samples(wide: Table) -> pd.DataFrame:
    fleet = wide.rows["fishery"].map(dict(enumerate((*FLEETS, CPUE), start=1)))
    wide.refuse(fleet.isna(), "Fishery is {fishery}, but must be 1 to 7.")
    return pd.DataFrame({"year": wide.rows["year"], "fleet": fleet, "n": wide.rows["n"]})


def _lengths(wide: Table, lower_edges: bool) -> pd.DataFrame:
    shares, samples = _shares(wide, "fishery", "year", "n"), _samples(wide)
    # A heading is its column's upper edge, so 88 and 90 both fall in (86, 90].
    as_upper, as_lower = (np.searchsorted(_LENGTH_EDGES[1:-1], shares.columns, side) for side in ("left", "right"))
    target = np.where(lower_edges & (samples[["fleet"]] == CPUE).to_numpy(), as_lower, as_upper)
    bins = [
        samples.assign(lower=lower, upper=lower + 4, value=(shares * (target == position)).sum(axis=1))
        for position, lower in enumerate(_LENGTH_EDGES[:-1])
    ]
    rows = pd.concat(bins)
    return rows[rows["n"] != 0]


def _ages(wide: Table) -> pd.DataFrame:
    shares = _shares(wide, "fishery", "year", "n", "minage", "maxage")
    youngest, oldest = wide.rows["minage"], wide.rows["maxage"]
    valid = youngest.isin(shares.columns) & oldest.isin(shares.columns) & (youngest <= oldest)
    wide.refuse(~valid, "MinAge {minage} to MaxAge {maxage} is not a range of the ages in the header.")
    long = shares.melt(var_name="age", ignore_index=False)
    long["age"] = np.clip(long["age"].to_numpy(float), youngest[long.index], oldest[long.index])
    folded = long.groupby([long.index, "age"]).sum().reset_index("age")
    rows = folded.join(_samples(wide))
    return rows[rows["n"] != 0]


def _growth(means: Table, spread: Table) -> pd.DataFrame:
    spread.refuse(spread.rows["age"].duplicated(), "age {age} appears twice. Keep one row.")
    spread.refuse(~(spread.rows["sd"] > 0), "SD is {sd}, but must be above 0.")
    by_age = _bins(means, "year", "season")
    means.refuse(by_age.isna().any(axis=1), "a mean length is blank. Fill it in.")
    rows = by_age.melt(var_name="age", value_name="mean_length", ignore_index=False)
    rows["age"] = rows["age"].astype(float)
    rows["sd_length"] = rows["age"].map(spread.rows.set_index("age")["sd"])
    for age in rows["age"][rows["sd_length"].isna()]:
        raise InputError(f"{spread.source}: there is no row for age {age:g}. Add it.")
    return rows.join(means.rows[["year", "season"]])
