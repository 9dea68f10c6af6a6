"""The Kobe plot, equilibrium curves, and the report's section on stock status."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from matplotlib.patches import Rectangle

from ica.assessment.result import Result
from ica.assessment.tabulation import unit_of
from ica.errors import InputError
from ica.management.status import Status
from ica.report.labels import drawing_of, title_of, with_units
from ica.report.page import Block, Section, as_percent, shown
from ica.report.style import BLUE, GREEN, INK, ORANGE, Figure, legend, panels

_SOURCES = {
    "posterior": "posterior draws",
    "hessian": "draws from the normal approximation",
    "bootstrap": "bootstrap replicates",
}


def kobe(status: Status) -> Figure:
    path, (biomass, fishing) = status.by_year(), status.ratios()
    if path[["b_over_bmsy", "f_over_fmsy"]].isna().any(axis=None):
        raise InputError("There is no Kobe plot, since yield has no peak in some draws and so MSY is undefined.")
    x, y = path["b_over_bmsy"].to_numpy(), path["f_over_fmsy"].to_numpy()
    right, top = (
        1.08 * max(2, line.max(), np.quantile(cloud[:, -1], 0.99)) for line, cloud in ((x, biomass), (y, fishing))
    )
    with drawing_of(status.result, 4.6) as canvas:
        (axes,) = panels(canvas, [""], 1, "B / Bmsy", "F / Fmsy")
        for corner, size, colour in (
            ((0, 0), (1, 1), ORANGE),
            ((1, 1), (right, top), ORANGE),
            ((0, 1), (1, top), "red"),
            ((1, 0), (right, 1), GREEN),
        ):
            axes.add_patch(Rectangle(corner, *size, color=colour, alpha=0.16, linewidth=0))
        if status.source:
            axes.plot(
                biomass[1:, -1],
                fishing[1:, -1],
                ".",
                color=BLUE,
                markersize=3,
                alpha=0.3,
                label=f"{path['year'].iloc[-1]}: {_SOURCES[status.source]}",
            )
        axes.plot(
            x, y, ".-", color=INK, linewidth=0.8, markersize=4, label="Median by year" if status.source else "By year"
        )
        for index in (np.argmax(y > 0), -1):
            axes.plot(x[index], y[index], "o", color="white", markeredgecolor=INK)
            axes.annotate(
                str(path["year"].iloc[index]), (x[index], y[index]), (5, 6), textcoords="offset points", weight="bold"
            )
        axes.set(xlim=(0, right), ylim=(0, top))
        legend(canvas)
    return canvas


def equilibrium(status: Status) -> Figure:
    table = status.per_recruit()
    curves = {
        "Relative yield per recruit": table["yield_per_recruit"] / table["yield_per_recruit"].max(),
        "%SPR": 100 * table["spr"],
    }
    if "catch" in table:
        curves[title_of("catch", status.result)] = table["catch"]
    marks = {
        name: value for name, value in status.points.iloc[0].items() if name.startswith("F") or name == "current F"
    }
    with drawing_of(status.result, 2.9) as canvas:
        for axes, values in zip(panels(canvas, list(curves), 3, "Mean F"), curves.values(), strict=True):
            axes.plot(table["F"], values, color=INK)
            for name, f in marks.items():
                axes.plot(f, np.interp(f, table["F"], values, right=np.nan), "o", label=name)
            axes.set(xlim=(0, None), ylim=(0, None))
        legend(canvas)
    return canvas


def in_words(result: Result, status: Callable[[], Status]) -> list[str]:
    """The last year's state. Its figures are those of the report's tables."""
    last, main, statistic = (
        int(result.assessment.years[-1]),
        result.main_quantity,
        "median" if result.sampled else "mode",
    )
    at = result.estimates.sel(year=last)
    size = at[main].to_series()
    interval = f" (90% interval {shown(size['lower'])} to {shown(size['upper'])})" if np.isfinite(size["lower"]) else ""
    what, unit = (
        title_of(main, result).partition(" (")[0].lower(),
        unit_of(main, result) * (main not in result.assessment.titles),
    )
    share = (
        f", or {float(at['depletion'].sel(statistic=statistic)):.0%} of the unfished level" if "depletion" in at else ""
    )
    sentences = [f"In {last} the {what} was {f'{shown(size[statistic])} {unit}'.strip()}{interval}{share}."]
    with suppress(InputError):
        ratios, chances = status().summary(), status().by_year().iloc[-1]
        for name, subject, point, danger, chance in (
            (
                "B/Bmsy",
                "That is",
                "the biomass that gives the maximum sustainable yield (MSY)",
                "below",
                "p_overfished",
            ),
            ("F/Fmsy", "Fishing mortality was", "that of MSY", "above", "p_overfishing"),
        ):
            if np.isfinite(ratio := ratios[statistic].get(f"{name}[{last}]", np.nan)):
                # Draws cannot show that a chance is none, or a certainty.
                percent = as_percent(np.clip(chances.get(chance, np.nan), 1e-9, 1 - 1e-9))
                risk = f", and the chance that it was {danger} that level is {percent}" if percent else ""
                sentences.append(f"{subject} {ratio:.2f} times {point}{risk}.")
    return [*sentences, "These are posterior medians." if result.sampled else "These are estimates at the mode."]


def status_section(status: Status) -> Section:
    spread = f", with 90% intervals from {status.start.count - 1} {_SOURCES[status.source]}" if status.source else ""
    table, model = status.summary(), status.result.assessment
    whose_b0 = "B0 alone is on the first year's biology. " * bool(
        model.has_curve and model.ages.size and model.b0_is_historic
    )
    if any(p.variable == "regime_B0" and p.estimated for p in model.parameters):
        table = table.rename(index=lambda name: name.replace("B0", "regime_B0"))
    caption = (
        f"Equilibrium reference points on the last year's biology and selectivity{spread}. "
        f"{whose_b0}A blank is undefined in some draws."
    )
    blocks = [
        *(Block(notice, alarming=True) for notice in status.notices),
        Block(caption, with_units(table, status.result)),
    ]
    if status.start.has_curve:
        try:
            whose = "its own regime's" if status.by_regime else "today's"
            blocks.append(Block(f"Kobe plot. Every year is measured against {whose} reference points.", kobe(status)))
            blocks.append(
                Block("Overfished means B below Bmsy, and overfishing means F above Fmsy.", status.by_year().tail(5))
            )
        except InputError as error:
            blocks.append(Block(str(error), alarming=True))
    if status.result.assessment.ages.size:
        blocks.append(Block("Equilibrium curves at the mode.", equilibrium(status)))
    return Section("Stock status", blocks)
