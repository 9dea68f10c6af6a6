"""The folder of wide tables in which CCSBT keeps its southern bluefin inputs, read as long tables."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from ica.data.delimited import read_cells, to_numbers
from ica.data.tables import Schema, Table, validate
from ica.data.tidy import files_in
from ica.errors import InputError

FLEETS = ("LL1", "LL2", "LL3", "LL4", "Indonesia", "Australia")
_FLEET_COLUMNS = {fleet.lower(): fleet for fleet in FLEETS}
# 25 bins. The first and last take the tails; their outer edges only place them in figures and means.
_LENGTH_EDGES = np.arange(82, 183, 4)


def read_folder(folder: Path, schemas: Mapping[str, Schema]) -> dict[str, Table]:
    files = files_in(folder)

    def wide(name: str, *required: str) -> Table:
        if name not in files:
            raise InputError(f"{folder}: a CCSBT data folder needs {name}.csv, and this one has none.")
        cells = read_cells(files[name], required)
        if cells.empty:
            raise InputError(f"{files[name]}: the table has no rows.")
        return Table(str(files[name]), to_numbers(cells, str(files[name])))

    def table(name: str, origin: Table, rows: pd.DataFrame) -> Table:
        return validate(rows, schemas[name], origin.source)

    catch = wide("catch", "year", *_FLEET_COLUMNS)
    lengths = wide("length_freq", "fishery", "year", "n")
    ages = wide("age_freq", "fishery", "year", "n", "minage", "maxage")
    means = wide("mean_length", "year", "season")
    cpue = wide("cpue", "year", "cpue")
    index = pd.DataFrame({"year": cpue.rows["year"], "series": "LL1", "value": cpue.rows["cpue"]})
    return {
        "catch": table("catch", catch, _by_fleet(catch, "catch")),
        "growth": table("growth", means, _growth(means, wide("sd_length", "age", "sd"))),
        "lengths": table("lengths", lengths, _lengths(lengths)),
        "ages": table("ages", ages, _ages(ages)),
        "cpue": table("cpue", cpue, index),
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
    fleet = wide.rows["fishery"].map(dict(enumerate(FLEETS, start=1)))
    wide.refuse(fleet.isna(), "Fishery is {fishery}, but must be 1 to 6.")
    return pd.DataFrame({"year": wide.rows["year"], "fleet": fleet, "n": wide.rows["n"]})


def _lengths(wide: Table) -> pd.DataFrame:
    shares = _shares(wide, "fishery", "year", "n")
    # A heading is its column's upper edge, so 88 and 90 both fall in (86, 90].
    target = np.searchsorted(_LENGTH_EDGES[1:-1], shares.columns)
    samples = _samples(wide)
    bins = [
        samples.assign(lower=lower, upper=lower + 4, value=shares.loc[:, target == position].sum(axis=1))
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
