"""The fit to each data set, at the mode. A data type names the kind of figure that suits it."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.stats import poisson

from ica.assessment.result import Result
from ica.errors import InputError, choices
from ica.observations.base import DataSet
from ica.report import structure
from ica.report.labels import drawing_of
from ica.report.style import BLUE, INK, RED, SKY, Figure, band, height_for, legend, panels, reference_line

_MOST_PANELS = 120


def data_set(result: Result, name: str) -> DataSet:
    fitted = {data.name: data for data in result.assessment.data_sets if data.used.any()}
    if name not in fitted:
        raise InputError(f'This model fits no data called "{name}". {choices(name, fitted)}')
    return fitted[name]


def by_group(table: pd.DataFrame, data: DataSet) -> dict[str, pd.DataFrame]:
    return dict(list(table[table["data"] == data.name].groupby("group", sort=False)))


def _times(rows: pd.DataFrame) -> pd.Series:
    by_year = rows.groupby("year")["year"]
    return rows["year"] + by_year.cumcount() / by_year.transform("size")


def _observed_and_fitted(axes: Axes, rows: pd.DataFrame) -> None:
    # Several values in a year are spread over it, and a gap in the years breaks the line.
    gaps = np.setdiff1d(range(rows["year"].min(), rows["year"].max()), rows["year"])
    rows = rows.set_index(_times(rows))
    rows = rows.reindex(np.union1d(rows.index, gaps))
    alone = rows["predicted"].shift(1).isna() & rows["predicted"].shift(-1).isna()
    band(axes, rows.index, rows["lower"], rows["upper"], label="90% of sampling error")
    axes.vlines(rows.index[alone], rows["lower"][alone], rows["upper"][alone], color=BLUE, alpha=0.2, linewidth=4)
    axes.plot(rows.index[alone], rows["predicted"][alone], "_", color=BLUE)
    axes.plot(rows.index, rows["predicted"], color=BLUE, label="Fitted")
    axes.plot(rows.index, rows["observed"], "o", color=INK, markersize=2.8, label="Observed")


def index(result: Result, data: DataSet) -> Figure:
    groups, cells = by_group(result.table("observations"), data), by_group(result.table("fitted"), data)
    with drawing_of(result, height_for(len(groups), 1, 2.3 if len(groups) < 4 else 1.6)) as canvas:
        grid = panels(
            canvas, [title for name in groups for title in (name, "Standardised residual")], 2, "Year", data.axis_label
        )
        for left, right, (name, rows) in zip(grid[::2], grid[1::2], groups.items(), strict=True):
            _observed_and_fitted(left, rows)
            left.set_ylim(bottom=0)
            right.bar(_times(cells[name]), cells[name]["residual"], 0.6 / rows["year"].value_counts().max(), color=BLUE)
            reference_line(right, 0)
        legend(canvas)
    return canvas


def _bars_and_line(axes: Axes, shares: pd.DataFrame) -> None:
    """`shares` has `observed` and `predicted`, indexed by bin."""
    width = 0.9 * np.diff(shares.index).min() if len(shares) > 1 else 0.9
    axes.bar(shares.index, shares["observed"], width, color=SKY, alpha=0.7, label="Observed")
    axes.plot(shares.index, shares["predicted"], ".-", color=INK, linewidth=1, markersize=2.5, label="Fitted")


def _mean_shares(cells: pd.DataFrame) -> pd.DataFrame:
    return cells.groupby("bin")[["observed", "predicted"]].sum() / cells["observed"].sum()


def pooled(result: Result, data: DataSet) -> Figure:
    groups = by_group(result.table("fitted"), data)
    with drawing_of(result, height_for(len(groups), 3, 1.9)) as canvas:
        grid = panels(canvas, list(groups), 3, data.axis_label, "Mean proportion")
        for axes, cells in zip(grid, groups.values(), strict=True):
            _bars_and_line(axes, _mean_shares(cells))
        legend(canvas)
    return canvas


def samples(result: Result, data: DataSet, group: str) -> Figure:
    """One panel for each of a fleet's samples."""
    groups = by_group(result.table("fitted"), data)
    if data.figure != "composition" or group not in groups:
        valid = groups if data.figure == "composition" else ()
        raise InputError(f'The {data.name} data have no compositions for "{group}". {choices(group, valid)}')
    years = dict(list(groups[group].groupby("year"))[-_MOST_PANELS:])
    with drawing_of(result, height_for(len(years), 6, 1.0)) as canvas:
        grid = panels(canvas, [str(year) for year in years], 6, data.axis_label, sharex=True, sharey=True)
        for axes, cells in zip(grid, years.values(), strict=True):
            _bars_and_line(axes, _mean_shares(cells))
        legend(canvas)
    return canvas


def means(result: Result, data: DataSet) -> Figure:
    """Discards and landings differ in size, so each part of a catch has its own panel."""
    rows = result.table("observations").query("data == @data.name")
    if "part" in data.rows and data.used.sum() == len(rows):
        parts = data.rows["part"][data.used].set_axis(rows.index)
        is_split = parts.groupby(rows["group"]).transform("nunique") > 1
        rows = rows.assign(group=rows["group"].mask(is_split, rows["group"] + ", " + parts.replace("", "all")))
    groups = by_group(rows, data)
    with drawing_of(result, height_for(len(groups), 2, 1.9)) as canvas:
        grid = panels(canvas, list(groups), 2, "Year", f"Mean {data.axis_label.lower()}")
        for axes, rows in zip(grid, groups.values(), strict=True):
            _observed_and_fitted(axes, rows)
        legend(canvas)
    return canvas


def bubbles(result: Result, data: DataSet, cells: pd.DataFrame | None = None) -> Figure:
    """Residuals by year and bin, with area in proportion to size. `cells` replaces the fit's own."""
    groups = by_group(result.table("fitted") if cells is None else cells, data)
    area = 7.0
    with drawing_of(result, height_for(len(groups), 2, 2.3)) as canvas:
        grid = panels(canvas, list(groups), 2, "Year", data.bin_label)
        for axes, rows in zip(grid, groups.values(), strict=True):
            size, colour = (area * rows["residual"].abs().clip(upper=10), np.where(rows["residual"] > 0, BLUE, RED))
            axes.scatter(rows["year"], rows["bin"], s=size, c=colour, alpha=0.6, linewidths=0)
        for value in (-4, -2, 2, 4):
            grid[0].scatter(
                [], [], s=area * abs(value), c=BLUE if value > 0 else RED, alpha=0.6, linewidths=0, label=f"{value:+d}"
            )
        legend(canvas)
    return canvas


def counts(result: Result, data: DataSet) -> Figure:
    rows = result.table("observations").query("data == @data.name")
    totals = rows.groupby("year")[["observed", "predicted"]].sum()
    with drawing_of(result, 3.2) as canvas:
        by_year, by_cell = panels(canvas, ["Summed by year", "Each observation"], 2, "Year", data.axis_label)
        _bars_and_line(by_year, totals)
        ordered = rows.sort_values("predicted")
        band(by_cell, ordered["predicted"], ordered["lower"], ordered["upper"], label="90% of sampling error")
        by_cell.plot(ordered["predicted"], ordered["predicted"], color=BLUE, linewidth=0.8)
        by_cell.plot(rows["predicted"], rows["observed"], "o", color=INK, markersize=2.8)
        by_cell.set(xlabel="Fitted", ylabel="Observed")
        legend(canvas)
    return canvas


def matches(result: Result, data: DataSet) -> Figure:
    """Single counts are mostly 0 or 1, so they are summed."""
    cells = result.table("fitted").query("data == @data.name")
    views = {"year": "Year", "bin": data.bin_label} if cells["bin"].nunique() > 1 else {"year": "Year"}
    with drawing_of(result, 3.1) as canvas:
        for axes, (column, label) in zip(
            panels(canvas, [""] * len(views), 2, "Year", data.axis_label), views.items(), strict=True
        ):
            totals = cells.groupby(column)[["observed", "predicted"]].sum().loc[lambda sums: sums.max(axis=1) > 1e-3]
            axes.vlines(
                totals.index,
                *poisson.interval(0.9, totals["predicted"]),
                color=BLUE,
                alpha=0.25,
                linewidth=5,
                label="90% of sampling error",
            )
            axes.plot(totals.index, totals["predicted"], "_", color=BLUE, markersize=7, label="Fitted")
            axes.plot(totals.index, totals["observed"], "o", color=INK, markersize=3.5, label="Observed")
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
            axes.set(xlabel=label, ylim=(-0.02 * axes.get_ylim()[1], None))
        legend(canvas)
    return canvas


Drawer = Callable[[Result, DataSet], Figure]
# For each kind of figure, its views and their captions.
VIEWS: dict[str, dict[str, tuple[Drawer, str]]] = {
    "index": {"fit": (index, "Observed and fitted values, and residuals in standard deviations.")},
    "composition": {
        "fit": (pooled, "Observed and fitted proportions, averaged over the sampled years."),
        "means": (means, "The mean of each sample. Nine in ten should fall in the band if the sample sizes are right."),
        "residuals": (bubbles, "Pearson residuals. Blue marks more fish than the model expects."),
    },
    "sizes": {"fit": (structure.sizes_at_age, "Observed and fitted mean lengths, averaged over the years.")},
    "ages_at_length": {
        "fit": (structure.ages_at_length, "The mean age of the fish in each length bin, over all years."),
        "residuals": (bubbles, "Pearson residuals. Blue marks more fish than the model expects."),
    },
    "matches": {"fit": (matches, "Observed and fitted matches, summed.")},
    "counts": {"fit": (counts, "Observed and fitted counts.")},
}


def views_of(data: DataSet) -> dict[str, tuple[Drawer, str]]:
    by_sex = data.figure == "composition" and "sex" in data.rows and (data.rows["sex"] != "").any()
    sexes = {
        "sexes": (structure.shares_by_sex, "Proportions by sex, summed over the samples that tell the sexes apart.")
    }
    return VIEWS[data.figure] | (sexes if by_sex else {})
