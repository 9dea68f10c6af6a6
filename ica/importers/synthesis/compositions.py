"""Compositions of length, age and size, with the sizes at age and the ageing errors that go with them."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ica.errors import InputError
from ica.importers.synthesis.observations import Translated
from ica.importers.synthesis.run import Run
from ica.importers.synthesis.samples import WHEN, Samples
from ica.importers.synthesis.stock import Document, unless
from ica.observations.structured.reading import ReadingSettings

_TO_METRIC = {1: 1.0, 2: 0.4536, 3: 1.0, 4: 2.54}
_LEAST_N = 0.001
_NEXT_TO_NOTHING = 1e-12


def _cells(run: Run, rows: pd.DataFrame, bins: NDArray, keys: list[str], column: str) -> pd.DataFrame:
    """A row for each sample, sex and bin. Sex codes 0 and 1 read the first vector, 2 the second, and 3 both."""
    keys, codes = [*WHEN, "part", *keys], rows["sex"].to_numpy() * (run.data.sexes - 1)
    rows = rows.assign(sample=rows.groupby(keys, dropna=False).cumcount().to_numpy() + 1)
    values = np.reshape(list(rows["values"]), (len(rows), -1, run.data.sexes, bins.size)) if len(rows) else None
    parts = []
    for sex, side, own in (("", 0, codes == 0), ("female", 0, codes % 2 == 1), ("male", -1, codes >= 2)):
        if values is not None and own.any():
            cells = rows.iloc[np.repeat(np.flatnonzero(own), bins.size)].reindex(columns=[*keys, "sample", "n"])
            numbers = dict(
                zip(("value", "n"), np.moveaxis(values[own, :, side], 1, 0).reshape(values.shape[1], -1), strict=False)
            )
            parts.append(cells.assign(sex=sex, **{column: np.tile(bins, own.sum())}, **numbers))
    return pd.concat(parts) if parts else pd.DataFrame()


def _with_fish(run: Run, rows: pd.DataFrame, samples: Samples, what: str) -> pd.DataFrame:
    by_sex = (values.reshape(run.data.sexes, -1).sum(axis=1) for values in rows["values"])
    fish = np.array(
        [
            sums[0] * (sex != 2 or sums.size == 1) + sums[-1] * (sex >= 2)
            for sums, sex in zip(by_sex, rows["sex"], strict=True)
        ]
    )
    usable = (fish > 0) & (rows["n"] > 0)
    samples.left_out(int((~usable).sum()), f"{what} with no fish")
    return rows[usable]


def _dispersion(run: Run, error: int, parameter: float, place: str) -> Document:
    if error not in (1, 2):
        if error:
            run.remarks.lacks(place, f"composition error {error}", "A multinomial is used")
        return {}
    if parameter < 1:
        raise InputError(f"{place}: a Dirichlet-multinomial needs the number of its parameter.")
    return {"log_theta": run.control.thetas[int(parameter) - 1], "theta_per_fish": unless(True, error == 1)}


def _settings(run: Run, rows: pd.DataFrame, treatments: pd.DataFrame, code: int) -> Document:
    """`code` is that of both the variance adjustment and the lambda. The first fleet's keys serve those like it."""
    weights, fleets = {}, {}
    for fleet in sorted(rows["number"].unique()):
        line, given = next(treatments.iloc[[fleet - 1]].iterrows())
        dispersion = _dispersion(run, given["error"], given["parameter"], run.data.place(line))
        least = 0 if dispersion and code == 4 else max(given["min_n"], _LEAST_N)
        weight = max(run.control.adjustment(code, fleet), _NEXT_TO_NOTHING)
        weights[run.name(fleet)] = unless(1, weight)
        fleets[run.name(fleet)] = {
            "constant": given["constant"],
            "tails": given["tails"] if given["tails"] >= 0 else None,
            "fold_top": unless(0, max(int(given["fold_top"]), 0)),
            "pool_sexes": unless(0, max(int(given["pool_sexes"]), 0) * (run.data.sexes - 1)),
            "min_n": least if least > _LEAST_N or rows["n"].min() * weight < least else None,
            "emphasis": unless(1, run.control.emphasis(code, fleet)),
        } | dispersion
    usual = next((own for own in fleets.values() if "log_theta" not in own), {})
    return usual | {"weights": weights, "fleets": {name: own for name, own in fleets.items() if own != usual}}


def lengths(run: Run, samples: Samples) -> Translated:
    rows = _with_fish(run, samples.of(run.data.lengths, "lengths"), samples, "lengths")
    return {"lengths": _settings(run, rows, run.data.length_treatments, 4)}, {
        "lengths": _cells(run, rows, run.data.length_bins, [], "size")
    }


def _length_bins(run: Run, rows: pd.DataFrame, end: str) -> NDArray:
    """The place among the population's bins that a row's `low` or `high` names."""
    data, stated = run.data, rows[end].to_numpy()
    last = data.edges.size - 1
    if data.range_method == 1 or last < 0:
        return np.where(stated < 1, 0 if end == "low" else last, np.minimum(stated.astype(int) - 1, last))
    if data.range_method == 2 and data.length_bins.size:
        bins = np.where(
            stated < 1, 0 if end == "low" else -1, np.minimum(stated.astype(int), data.length_bins.size) - 1
        )
        return np.clip(np.searchsorted(data.edges, data.length_bins[bins] + 1e-9) - 1, 0, last)
    return np.where(
        stated <= 0, 0 if end == "low" else last, np.clip(np.searchsorted(data.edges, stated + 1e-9) - 1, 0, last)
    )


def ages(run: Run, samples: Samples) -> Translated:
    """With the sizes at age, which share their readings."""
    data, rows = run.data, _with_fish(run, samples.of(run.data.ages, "ages"), samples, "ages")
    low, high = _length_bins(run, rows, "low"), _length_bins(run, rows, "high")
    is_whole = (low <= 0) & (high == data.edges.size - 1)
    at_length = rows[~is_whole]
    if len(at_length):
        edges = np.append(data.edges, 2 * data.edges[-1] - data.edges[-2])
        at_length = at_length.assign(lower=edges[low[~is_whole]], upper=edges[high[~is_whole] + 1])
    sized = samples.of(data.sizes_at_age, "sizes at age")
    for line in sized.index[sized["reading"] < 0][:1]:
        run.remarks.lacks(data.place(line), "mean weight at age")
    sized = sized[sized["reading"] > 0]
    tables = {
        "ages": _cells(run, rows[is_whole], data.age_bins, ["reading"], "age"),
        "ages_at_length": _cells(
            run, at_length, data.age_bins, ["reading", "lower", "upper"] if len(at_length) else [], "age"
        ),
        "sizes_at_age": _sizes_at_age(run, sized),
    }
    tables = {
        name: table.assign(reading="reading " + table["reading"].astype(str))
        for name, table in tables.items()
        if len(table)
    }
    settings = {
        name: _settings(run, own, data.age_treatments, 5)
        for name, own in (("ages", rows[is_whole]), ("ages_at_length", at_length))
    }
    settings["sizes_at_age"] = {
        run.name(fleet): {"emphasis": unless(1, run.control.emphasis(7, fleet))} for fleet in sized["number"].unique()
    }
    settings["readings"], errors = {}, []
    for number in sorted({*rows["reading"], *sized["reading"]}):
        (mean, sd), name = data.readings[number - 1], f"reading {number}"
        if sd[0] < 0:
            lines = dict(zip(ReadingSettings.model_fields, run.control.reading, strict=True))
            settings["readings"][name] = lines | {key: lines[key].within(0) for key in ("sd_young", "sd_old")}
        else:
            cells = {"age": np.arange(mean.size), "mean": np.where(mean < 0, np.nan, mean), "sd": np.maximum(sd, 1e-9)}
            errors.append(pd.DataFrame(cells).assign(reading=name))
    return settings, tables | ({"ageing_error": pd.concat(errors)} if errors else {})


def _sizes_at_age(run: Run, rows: pd.DataFrame) -> pd.DataFrame:
    if (cells := _cells(run, rows, run.data.age_bins, ["reading"], "age")).empty:
        return cells
    cells["n"] *= [run.control.adjustment(6, run.data.names.index(name) + 1) for name in cells["fleet"]]
    seen = ((cells["value"] > 0) & (cells["n"] > 0)).to_numpy()
    # An age that was never measured keeps a blank row, which marks its bin's edge.
    edges = cells[~cells["age"].isin(cells["age"][seen])].drop_duplicates("age").assign(value=np.nan, n=np.nan)
    return pd.concat([cells[seen], edges]).drop(columns="sample") if seen.any() else pd.DataFrame()


def sizes(run: Run, samples: Samples) -> Translated:
    data, rows = run.data, _with_fish(run, samples.of(run.data.sizes, "sizes"), samples, "sizes")
    methods, fleets, weights, cells = {}, dict[str, Document](), {}, []
    for number, own in rows.groupby("method"):
        method, name, place = data.size_methods[number - 1], f"method {number}", data.place(own.index[0])
        if method.unit != 2 or method.scale not in _TO_METRIC:
            run.remarks.lacks(place, "a size composition in weight, not numbers,")
            continue
        if data.sexes == 2 and (own["sex"] < 3).any() and method.constant * method.edges.size > 1e-4:
            run.remarks.lacks(place, "adding a size composition's constant to the sex that it lacks")
        methods[name] = {"measure": "weight" if method.scale < 3 else "length", "keeps_smaller": method.edges[0] < 0}
        for fleet in own["number"].unique():
            treatment = {"constant": method.constant, "emphasis": unless(1, run.control.emphasis(6, fleet, number))}
            treatment |= _dispersion(run, method.error, method.parameter, place)
            if fleets.setdefault(run.name(fleet), treatment) != treatment:
                run.remarks.lacks(place, "a fleet with other settings for each size method", "Its first method's serve")
            weights[run.name(fleet)] = unless(1, run.control.adjustment(7, fleet))
        edges = np.abs(method.edges) * _TO_METRIC[method.scale]
        if method.scale > 2 and method.edges[0] in data.edges[1:]:
            # The source keeps the population's bin that ends exactly at the first edge.
            edges[0] = data.edges[data.edges < edges[0]][-1]
        cells.append(_cells(run, own, edges, [], "size").assign(method=name))
    return {"sizes": {"weights": weights, "methods": methods, "fleets": fleets}}, {
        "sizes": pd.concat(cells)
    } if cells else {}
