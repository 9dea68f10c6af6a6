"""wtatage.ss, as the table of weights."""

from itertools import product

import numpy as np
import pandas as pd

from ica.assessment.structured.biology import OUTPUT, STOCK
from ica.data.foreign.synthesis_words import file_named
from ica.errors import InputError
from ica.importers.synthesis.run import Run
from ica.importers.synthesis.stock import pattern_name
from ica.importers.synthesis.stream import Stream
from ica.observations.structured.frame import SEXES

_OUTPUT, _STOCK = -2, 0


def weights_table(run: Run) -> pd.DataFrame:
    """An axis on which nothing differs is left blank."""
    data, control = run.data, run.control
    if (path := file_named(run.folder, "wtatage.ss")) is None:
        raise InputError(f"{run.folder}: the control file uses wtatage.ss, which is not in the folder.")
    stream = Stream(path, run.remarks)
    oldest = stream.code("the oldest age", 0, 1000)
    rows = stream.table("the weights", "year season sex pattern group fleet", further=oldest + 1)
    axes: dict[str, list] = {
        "year": list(range(data.first_year, data.last_year + 1)),
        "season": list(range(1, data.months.size + 1)),
        "sex": list(SEXES[: data.sexes]),
        "pattern": [pattern_name(at + 1) for at in range(control.patterns)],
        "settled": [(month - 1) % 12 + 1 for month, _ in control.settling_times] or [1],
    }
    fleets, ages = range(_OUTPUT, len(data.names) + 1), np.minimum(np.arange(data.oldest_age + 1), oldest)
    weights = {fleet: np.full((*map(len, axes.values()), ages.size), np.nan) for fleet in fleets}
    by_fleet = rows.groupby("fleet")["year"]
    fills = (rows["year"] < 0) | ((by_fleet.transform("min") > 0) & (rows["year"] == by_fleet.transform("max")))
    for row, goes_on in zip(rows.to_dict("records"), fills, strict=True):
        year = abs(row["year"]) - data.first_year
        cell = [abs(row[name]) - 1 for name in ("season", "sex", "pattern", "group")]
        if all(0 <= at < size for at, size in zip(cell, weights[0].shape[1:], strict=False)):
            years = slice(max(year, 0), None if goes_on else max(year + 1, 0))
            for fleet in fleets:
                if fleet == row["fleet"] or (row["season"] < 0 and fleet > row["fleet"]):
                    weights[fleet][years, *cell] = row["values"][ages]
    names = {_OUTPUT: OUTPUT, _STOCK: STOCK} | dict(enumerate(data.names, 1))
    return pd.concat([_rows(weights[fleet], axes).assign(of=name) for fleet, name in names.items()])


def _rows(weights: np.ndarray, axes: dict[str, list]) -> pd.DataFrame:
    kept: dict[str, list] = {}
    for name, labels in axes.items():
        by_label = np.moveaxis(weights, len(kept), 0)
        given = by_label[~np.isnan(by_label).reshape(len(by_label), -1).all(axis=1)]
        # A missing year is a fault to be named, but a kind of fish that has no rows may not exist.
        if (
            len(given)
            and (name != "year" or len(given) == len(by_label))
            and all(np.array_equal(one, given[0], equal_nan=True) for one in given)
        ):
            weights = given[0]
        else:
            kept[name] = labels
    cells = pd.DataFrame(product(*kept.values(), range(weights.shape[-1])), columns=[*kept, "age"])
    return cells.assign(weight=weights.ravel()).dropna(subset="weight")
