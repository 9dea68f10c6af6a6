"""Figures of the stock that a fit describes."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator

from ica.assessment.base import SOURCE_RESULTS
from ica.assessment.result import Result
from ica.errors import InputError, choices
from ica.report.labels import drawing_of, interval_label, title_of, truth_of
from ica.report.style import BLUE, GREY, INK, ORANGE, RED, Figure, band, height_for, legend, panels, reference_line

_CURVES_DRAWN = 50


def _trajectory(axes: Axes, series: xr.DataArray, result: Result) -> None:
    years, at = series["year"], {str(name): series.sel(statistic=name) for name in series["statistic"].values}
    if np.isfinite(at["lower"]).any():
        band(axes, years, at["lower"], at["upper"], label=interval_label(result))
    if result.sampled:
        axes.plot(years, at["median"], color=BLUE, label="Posterior median")
        axes.plot(years, at["mode"], color=INK, linestyle=":", linewidth=1.1, label="Mode")
    else:
        axes.plot(years, at["mode"], color=BLUE, label="Mode" if result.assessment.bayesian else "Estimate")
    axes.margins(x=0.01)


def series(result: Result, *quantities: str) -> Figure:
    """Yearly quantities, side by side."""
    for name in set(quantities) - set(result.yearly):
        raise InputError(f'This fit has no yearly quantity "{name}". {choices(name, result.yearly)}')
    with drawing_of(result, height_for(len(quantities), 2, 2.7)) as canvas:
        titles = [title_of(name, result) for name in quantities]
        for axes, name in zip(panels(canvas, titles, 2, x="Year"), quantities, strict=True):
            _trajectory(axes, result.estimates[name], result)
            if (truth := truth_of(name, result)).size:
                axes.plot(truth.index, truth, color=RED, linestyle="--", linewidth=1.1, label="Truth")
            if (theirs := truth_of(name, result, SOURCE_RESULTS.name)).size:
                source = result.assessment.settings.source
                axes.plot(
                    theirs.index, theirs, ".", color=ORANGE, markersize=3.5, label=source.tool if source else "Source"
                )
            if name in result.assessment.signed:
                reference_line(axes, 0)
            else:
                axes.set_ylim(bottom=0)
        legend(canvas)
    return canvas


def harvest(result: Result) -> Figure:
    rates = result.estimates["harvest_rate"]
    fleets = [str(fleet) for fleet in rates["fleet"].values]
    with drawing_of(result, height_for(len(fleets), 3)) as canvas:
        grid = panels(canvas, fleets, 3, x="Year", y=title_of("harvest_rate", result), sharex=True)
        for axes, fleet in zip(grid, fleets, strict=True):
            _trajectory(axes, rates.sel(fleet=fleet), result)
            axes.set_ylim(bottom=0)
        legend(canvas)
    return canvas


def stock_recruit(result: Result) -> Figure:
    details, statistic = result.group("mode_details"), "median" if result.sampled else "mode"
    centre = result.estimates.sel(statistic=statistic)
    parents = centre["ssb"].shift(year=result.assessment.recruitment_lag)
    with drawing_of(result, 3.8) as canvas:
        (axes,) = panels(canvas, [title_of("recruits", result)], 1, x=title_of("ssb", result))
        if "curve_ssb" in details:
            if result.sampled:
                for batch in result.assessment.batches(result.thinned(_CURVES_DRAWN)):
                    for ssb, recruits in zip(batch.details["curve_ssb"], batch.details["curve_recruits"], strict=True):
                        axes.plot(
                            ssb, recruits.T, color=GREY, alpha=0.25, linewidth=0.6, label="Curves of posterior draws"
                        )
            axes.plot(details["curve_ssb"], details["curve_recruits"].T, color=INK, label="Mean curve at the mode")
        points = axes.scatter(
            parents, centre["recruits"], c=centre["year"], s=22, zorder=3, label=f"Year classes ({statistic})"
        )
        canvas.colorbar(points, ax=axes, label="Year", ticks=MaxNLocator(integer=True))
        axes.set_xlim(0, 1.08 * np.nan_to_num(float(centre["ssb"].max()), nan=1.0, posinf=1.0))
        axes.set_ylim(bottom=0)
        legend(canvas)
    return canvas


def selectivity(result: Result) -> Figure:
    """At the mode. Each curve is coloured by the year in which it starts."""
    details = result.group("mode_details")
    curves, fished = details["selectivity"], details["year"][(details["catch"].sum("fleet") > 0).cumsum() > 0]
    years = fished if fished.size else details["year"]
    fleets = [
        str(gear) for gear in curves["gear"].values if (curves.sel(gear=gear) < 1).any() or gear in details["fleet"]
    ]
    scale, changes = ScalarMappable(Normalize(int(years[0]), int(years[-1])), "viridis"), False
    with drawing_of(result, height_for(len(fleets), 3, 1.9)) as canvas:
        grid = panels(canvas, fleets, 3, x="Age", y="Selectivity", sharex=True, sharey=True)
        for axes, fleet in zip(grid, fleets, strict=True):
            blocks = curves.sel(gear=fleet, year=years).to_series().unstack("age").drop_duplicates()
            changes |= len(blocks) > 1
            for year, curve in blocks.iterrows():
                axes.plot(curve.index, curve, color=scale.to_rgba(year) if len(blocks) > 1 else INK, linewidth=1.1)
            axes.set_ylim(0, 1.05)
        if changes:
            canvas.colorbar(scale, ax=grid, label="First year of block", aspect=30, ticks=MaxNLocator(integer=True))
    return canvas
