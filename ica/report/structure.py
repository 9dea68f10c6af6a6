"""Figures of growth, sexes, retention and ages at length, at the mode."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from scipy.special import ndtri

from ica.assessment.result import INTERVAL, Result
from ica.errors import InputError
from ica.observations.base import DataSet
from ica.observations.structured.compositions import SexedCompositions
from ica.report.labels import drawing_of
from ica.report.style import BLUE, INK, ORANGE, Figure, height_for, legend, panels, reference_line

_COLOURS = {"female": ORANGE, "male": BLUE, "": INK, "both": INK}


def _details(result: Result, name: str, needs: str) -> xr.Dataset:
    details = result.group("mode_details")
    if name not in details:
        raise InputError(f"This figure needs a structured model with {needs}.")
    return details if details.sizes["sex"] > 1 else details.assign_coords(sex=[""])


def growth(result: Result) -> Figure:
    last = _details(result, "mean_length", "growth").isel(year=-1)
    with drawing_of(result, 3.2) as canvas:
        (axes,) = panels(canvas, ["Mean length, and the range of 90% of the fish"], 1, "Age", "Length")
        for sex in last["sex"].values:
            mean, reach = last["mean_length"].sel(sex=sex), ndtri(INTERVAL[1]) * last["sd_length"].sel(sex=sex)
            axes.fill_between(last["age"], mean - reach, mean + reach, color=_COLOURS[sex], alpha=0.15, linewidth=0)
            axes.plot(last["age"], mean, color=_COLOURS[sex], label=sex.capitalize() or "Mean")
        axes.set_ylim(bottom=0)
        legend(canvas)
    return canvas


def sexes(result: Result) -> Figure:
    numbers = _details(result, "numbers_by_sex", "two sexes")["numbers_by_sex"]
    if numbers.sizes["sex"] == 1:
        raise InputError("This figure needs a structured model with two sexes.")
    counts = {"Year": numbers.isel(age=slice(1, None)).sum("age"), "Age": numbers.isel(year=-1)}
    with drawing_of(result, 2.7) as canvas:
        grid = panels(canvas, ["From age 1", "In the last year"], 2, "Year", "Share of females")
        for axes, (label, fish) in zip(grid, counts.items(), strict=True):
            axes.plot(
                fish[label.lower()], fish.sel(sex="female") / fish.sum("sex").where(lambda total: total > 0), color=INK
            )
            reference_line(axes, 0.5)
            axes.set(xlabel=label, ylim=(0, 1))
    return canvas


def by_length(result: Result) -> Figure:
    last = _details(result, "length_selectivity", "growth").isel(year=-1)
    with drawing_of(result, height_for(last.sizes["gear"], 3, 1.9)) as canvas:
        gears = [str(gear) for gear in last["gear"].values]
        for axes, gear in zip(panels(canvas, gears, 3, "Length", "Share", sharex=True), gears, strict=True):
            for sex in last["sex"].values:
                own = last.sel(gear=gear, sex=sex)
                axes.plot(own["length"], own["length_selectivity"], color=_COLOURS[sex], label=f"Selected {sex}")
                if (own["retention"] < 1 - 1e-9).any():
                    axes.plot(own["length"], own["retention"], "--", color=_COLOURS[sex], label=f"Retained {sex}")
            axes.set_ylim(bottom=0)
        legend(canvas)
    return canvas


def _by_fleet_and_sex(result: Result, rows: pd.DataFrame, x: str, y: str) -> Figure:
    """`rows` has `observed` and `predicted`, indexed by group, sex and x."""
    groups = dict(list(rows.groupby(level=0, sort=False)))
    with drawing_of(result, height_for(len(groups), 3, 2.1)) as canvas:
        for axes, own in zip(panels(canvas, list(groups), 3, x, y), groups.values(), strict=True):
            _points_and_lines(axes, own.droplevel(0))
        legend(canvas)
    return canvas


def _points_and_lines(axes: Axes, rows: pd.DataFrame) -> None:
    for sex, own in rows.groupby(level=0):
        x, colour = own.index.get_level_values(1), _COLOURS[sex]
        axes.plot(x, own["observed"], "o", color=colour, markersize=2.8, label=f"Observed {sex}")
        axes.plot(x, own["predicted"], color=colour, linewidth=1.1, label=f"Fitted {sex}")


def _means(result: Result, data: DataSet, by: pd.Series, weights: np.ndarray) -> pd.DataFrame:
    """Of each observation's statistic."""
    values = result.table("observations").query("data == @data.name")[["observed", "predicted"]].assign(total=1.0)
    keys = [column[data.used].to_numpy() for column in (data.rows["group"], data.rows["sex"], by)]
    sums = values.mul(weights[data.used], axis=0).groupby(keys).sum()
    return sums.div(sums["total"], axis=0)


def sizes_at_age(result: Result, data: DataSet) -> Figure:
    means = _means(result, data, data.rows["age"], data.rows["n"].to_numpy())
    return _by_fleet_and_sex(result, means, "Age", "Mean length")


def ages_at_length(result: Result, data: DataSet) -> Figure:
    means = _means(result, data, (data.rows["lower"] + data.rows["upper"]) / 2, data.rows["n"].to_numpy())
    return _by_fleet_and_sex(result, means, "Length", "Mean age")


def shares_by_sex(result: Result, data: DataSet) -> Figure:
    assert isinstance(data, SexedCompositions)
    cells = result.table("fitted").query("data == @data.name").assign(sex=data.sides[data.used_cells])
    sums = cells[cells["sex"] != ""].groupby(["group", "sex", "bin"])[["observed", "predicted"]].sum()
    return _by_fleet_and_sex(result, sums / sums.groupby("group").transform("sum"), data.axis_label, "Mean proportion")
