"""Fan, worm and trade-off plots of a projection, and its report."""

from contextlib import AbstractContextManager

import numpy as np
from matplotlib.axes import Axes

from ica.assessment.result import status_of
from ica.config.document import to_toml
from ica.errors import InputError, choices
from ica.management.performance import worms as worm_rows
from ica.management.scenarios import Projected
from ica.report.labels import drawing_of, title_of, with_units
from ica.report.page import Block, Section, Verdict, as_percent, fragment, render
from ica.report.style import BLUE, GREEN, GREY, INK, RED, Figure, as_label, band, colours, height_for, legend, panels

_PAST_YEARS = 30
_LEVELS = {
    1: "the best estimate, with no noise",
    2: "the best estimate, with errors in future data",
    3: "the best estimate, with errors in future data and varying recruitment",
    4: "uncertainty about today's stock, errors in future data and varying recruitment",
    5: "several models, with uncertainty about today's stock, errors in future data and varying recruitment",
}


def _drawing(projected: Projected, height: float) -> AbstractContextManager[Figure]:
    return drawing_of(projected.source, height, status=status_of(projected.problems))


def _with_past(axes: Axes, projected: Projected, quantity: str) -> None:
    past = projected.past[projected.past["quantity"] == quantity].tail(_PAST_YEARS)
    if len(past):
        band(axes, past["year"], past["lower"], past["upper"], GREY)
        axes.plot(past["year"], past["median"], color=INK, label="Past")
    for level, colour in (("target", GREEN), ("limit", RED)) if quantity == "ssb" else ():
        axes.axhline(
            projected.reference_points.loc[level, "median"],
            color=colour,
            linestyle="--",
            linewidth=0.9,
            label=level.title(),
        )


def trajectories(projected: Projected, quantity: str, worms: bool) -> Figure:
    """One panel for each scenario: fans of 80% and 90%, or a few single replicates over the 90% band."""
    table = projected.table("timeseries").query("fleet == ''")
    known = [name for name in table["quantity"].unique() if name != "catch_change"]
    if quantity not in known:
        raise InputError(f'The projection has no quantity "{quantity}" to draw. {choices(quantity, known)}')
    with _drawing(
        projected, height_for(len(projected.outcomes), 3, 2.3 if len(projected.outcomes) < 4 else 1.7)
    ) as canvas:
        grid = panels(
            canvas, list(projected.outcomes), 3, "Year", title_of(quantity, projected.source), sharex=True, sharey=True
        )
        for axes, (name, outcome) in zip(grid, projected.outcomes.items(), strict=True):
            rows = table[(table["scenario"] == name) & (table["quantity"] == quantity)]
            _with_past(axes, projected, quantity)
            band(
                axes,
                rows["year"],
                rows["lower"],
                rows["upper"],
                label="90% of replicates" if worms else "90% and 80% of replicates",
            )
            if worms:
                series = outcome.series[quantity].to_numpy()
                axes.plot(
                    rows["year"], series[worm_rows(len(series))].T, color=BLUE, linewidth=0.6, label="Single replicates"
                )
            else:
                band(axes, rows["year"], rows["p10"], rows["p90"])
                axes.plot(rows["year"], rows["median"], color=BLUE, label="Median")
        if quantity != "surplus_production":
            grid[0].set_ylim(bottom=0)
        legend(canvas)
    return canvas


def risks(projected: Projected) -> Figure:
    with _drawing(projected, 3.2 + 0.04 * len(projected.outcomes)) as canvas:
        grid = panels(
            canvas, ["Chance of being above the target", "Chance of being above the limit"], 2, "Year", sharey=True
        )
        for axes, column in zip(grid, ("p_above_target", "p_above_limit"), strict=True):
            for (name, outcome), colour in zip(
                projected.outcomes.items(), colours(len(projected.outcomes)), strict=True
            ):
                axes.plot(outcome.risks["year"], outcome.risks[column], color=colour, label=as_label(name))
            axes.set_ylim(-0.02, 1.02)
        legend(canvas)
    return canvas


def trade_off(projected: Projected) -> Figure:
    table = projected.table("performance").query("start == 'all'")
    catch = table[table["measure"] == f"mean catch over {projected.plan.years} years"]
    # Where the unfished level is undefined, the base year stands in.
    stocks = table[table["measure"].str.match(r"B/B(unfished|\[)") & (table["year"] == projected.target_year)]
    stock = stocks[stocks["measure"] == stocks["measure"].iloc[0]]
    titles = [f"{stock['measure'].iloc[0]} in {projected.target_year}", "Yearly change in catch (AAV), if never closed"]
    with _drawing(projected, 3.5 + 0.04 * len(catch)) as canvas:
        grid = panels(
            canvas, titles, 2, f"Mean {title_of('catch', projected.source).replace('Catch', 'catch')}", sharex=True
        )
        for axes, measure in zip(grid, (stock, table[table["measure"] == "AAV"]), strict=True):
            for x, y, colour in zip(catch.itertuples(), measure.itertuples(), colours(len(catch)), strict=True):
                if np.isfinite(y.median):
                    axes.plot(
                        [x.lower, x.upper, np.nan, x.median, x.median],
                        [y.median, y.median, np.nan, y.lower, y.upper],
                        color=colour,
                        linewidth=0.9,
                    )
                    axes.plot(x.median, y.median, "o", color=colour, label=as_label(x.scenario))
            axes.set_ylim(bottom=0)
        legend(canvas)
    return canvas


def _opening(projected: Projected) -> tuple[str, Verdict, Block]:
    """The title, the verdict and the decision table."""
    plan, unit = projected.plan, projected.source.assessment.settings.units.biomass
    headline = (
        f"NOT CONVERGED. Do not use these numbers: in the fit, {'; '.join(projected.problems)}."
        if projected.problems
        else "The fit behind this projection converged."
    )
    details = [
        f"Each option is tried on the same {projected.replicates:,} futures of {plan.years} years (seed "
        f"{projected.seed}). "
        f"They are at level {projected.level}: {_LEVELS[projected.level]}.",
        f"The target is a spawning biomass of {plan.target}, and the limit is {plan.limit}. Catch is in {unit}.",
    ]
    verdict = Verdict(
        not projected.problems,
        headline,
        details,
        projected.notices,
        projected.source.assessment.settings.data.simulated,
        unit,
    )
    decisions = projected.decision_table()
    for column in decisions.filter(regex="^p_"):
        decisions[column] = decisions[column].map(as_percent)
    caption = (
        "What each option catches, and what it risks. AAV is the mean yearly change in catch, and is infinite after "
        "a closure."
    )
    return f"{projected.source.assessment.settings.name}: {plan.name}", verdict, Block(caption, decisions)


def projection_view(projected: Projected) -> str:
    title, verdict, decisions = _opening(projected)
    return fragment(title, verdict, [decisions])


def projection_report(projected: Projected) -> str:
    (title, verdict, decisions), plan = _opening(projected), projected.plan
    medians = projected.table("performance").query("start == 'all'")
    medians = medians.assign(
        measure=(medians["measure"] + " " + medians["year"].astype("string").fillna("")).str.strip()
    )
    wide = (
        medians.pivot_table("median", "measure", "scenario", sort=False)
        .drop("ever below the limit", errors="ignore")
        .rename_axis(columns=None)
    )
    procedures = "\n".join(f"{name}: {procedure!r}" for name, procedure in projected.procedures.items())
    sections = [
        Section(
            "The options",
            [
                decisions,
                Block(
                    "More catch leaves fewer spawners. Points are medians, and lines hold 90% of the futures.",
                    trade_off(projected),
                ),
                Block("The chance that the spawning biomass is above each level.", risks(projected)),
            ],
        ),
        *(
            Section(
                title,
                [
                    Block(
                        "The range of futures. No single future follows the median.",
                        trajectories(projected, quantity, worms=False),
                    ),
                    Block(
                        "A few single futures, the same ones for every option.",
                        trajectories(projected, quantity, worms=True),
                    ),
                ],
            )
            for title, quantity in (("Spawning biomass", "ssb"), ("Catch", "catch"))
        ),
        Section(
            "Performance measures",
            [
                Block(
                    "Medians. B is spawning biomass, NB the rest of the biomass, and SP spawning potential.",
                    wide,
                    verbatim=list(wide),
                )
            ],
        ),
        Section(
            "Assumptions",
            [
                Block(
                    "Reference points and levels, with 90% intervals.",
                    with_units(projected.reference_points, projected.source),
                ),
                Block("The procedures", procedures),
                Block("The plan, with every default filled in", to_toml(plan.to_document())),
            ],
        ),
    ]
    return render(title, verdict, sections)
