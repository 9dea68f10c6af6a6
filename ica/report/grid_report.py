"""Overlay plots of a grid's cells, and its report."""

import textwrap
from dataclasses import replace

from ica.analysis.grid import GridRun
from ica.assessment.result import CONVERGED, Result, status_of
from ica.errors import InputError, choices, listing
from ica.report.labels import drawing_of, title_of
from ica.report.page import Block, Section, Verdict, fragment, render
from ica.report.style import Figure, as_label, colours, height_for, own_axes, panels


def _any_fit(run: GridRun) -> Result | None:
    """For its labels."""
    return next((run.result(number) for number, cell in enumerate(run.cells, 1) if cell.record), None)


def overlay(run: GridRun, quantity: str | None, source: Result | None = None) -> Figure:
    """Every cell's trajectory, in one panel for each axis, coloured by that axis's levels."""
    source = source or _any_fit(run)
    if source is None:
        raise InputError("No cell of the grid has a fit to draw.")
    table, quantity, names = run.timeseries(), quantity or source.main_quantity, list(run.cells[0].levels)
    if quantity not in set(table["quantity"]):
        raise InputError(f'The grid has no quantity "{quantity}". {choices(quantity, table["quantity"].unique())}')
    table = table[table["quantity"] == quantity]
    status = status_of([f"cells {listing(run.failed)}, which are dotted or missing"] if run.failed else [])
    with drawing_of(source, height_for(len(names), 2, 2.8), status=status) as canvas:
        for axes, name in zip(
            panels(canvas, names, 2, "Year", title_of(quantity, source), sharey=True), names, strict=True
        ):
            levels = list(table[name].unique())
            lines = {}
            for _, rows in table.groupby("cell"):
                level, style = rows[name].iloc[0], "-" if rows["status"].iloc[0] == CONVERGED else ":"
                colour = colours(len(levels))[levels.index(level)]
                (lines[textwrap.fill(as_label(level), 40)],) = axes.plot(
                    rows["year"], rows["median"].fillna(rows["mode"]), style, color=colour, linewidth=1, alpha=0.8
                )
            axes.legend(lines.values(), lines.keys(), fontsize=8)
        own_axes(canvas)[0].set_ylim(bottom=0)
    return canvas


def _opening(run: GridRun, source: Result | None) -> tuple[str, Verdict, Block]:
    total, settings = len(run.cells), source and source.assessment.settings
    headline = (
        f"NOT CONVERGED: cells {listing(run.failed)}, of {total}." if run.failed else f"All {total} cells converged."
    )
    verdict = Verdict(not run.failed, headline)
    if settings:
        verdict = replace(
            verdict, notices=settings.source_notices, simulated=settings.data.simulated, unit=settings.units.biomass
        )
    table = run.overview().drop(columns="file", errors="ignore")
    cells = Block("The last year's state in each cell.", table, verbatim=run.cells[0].levels)
    return f"{settings.name}: sensitivity grid" if settings else "Sensitivity grid", verdict, cells


def grid_view(run: GridRun) -> str:
    title, verdict, cells = _opening(run, _any_fit(run))
    return fragment(title, verdict, [cells])


def grid_report(run: GridRun) -> str:
    title, verdict, cells = _opening(run, source := _any_fit(run))
    shown = [name for name in ("ssb", "depletion", "biomass", "recruits") if source and name in source.yearly]
    figures = [Block("Each cell's posterior median, or else its mode.", overlay(run, name, source)) for name in shown]
    return render(title, verdict, [Section("Trajectories", figures), Section("Cells", [cells])])
