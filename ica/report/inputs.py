"""Figures of what a model is given: the catch, and which data exist in which years."""

import numpy as np

from ica.assessment.result import Result
from ica.assessment.tabulation import reported_catch
from ica.errors import InputError
from ica.report.labels import drawing_of, title_of
from ica.report.style import Figure, as_label, colours, legend, panels


def catch_history(result: Result) -> Figure:
    catch = reported_catch(result)
    with drawing_of(result, 3.2 + 0.05 * catch.shape[1]) as canvas:
        (axes,) = panels(canvas, [title_of("catch", result)], 1, x="Year")
        below, edges = np.zeros(len(catch)), np.append(catch.index, catch.index[-1] + 1) - 0.5
        for (fleet, own), colour in zip(catch.items(), colours(catch.shape[1], ordered=False), strict=True):
            label = as_label(fleet) if catch.shape[1] > 1 else None
            axes.stairs(
                below + own.to_numpy(), edges, baseline=below, fill=True, color=colour, linewidth=0, label=label
            )
            below = below + own.to_numpy()
        axes.set(xlim=edges[[0, -1]], ylim=(0, 1.05 * below.max() or 1))
        legend(canvas, columns=max(1, min(6, 90 // (6 + max(map(len, catch.columns))))))
    return canvas


def coverage(result: Result) -> Figure:
    """A row for each fleet or series of each data set."""
    catch = reported_catch(result)
    years = {("Catch", str(fleet)): own.index[own > 0].to_numpy() for fleet, own in catch.items()}
    for data in (data for data in result.assessment.data_sets if data.name != "catch"):
        rows = data.rows[data.used]
        sections = rows["group"].map({group: data.section_of(group) for group in rows["group"].unique()})
        years |= {(data.title, str(name)): own.unique() for name, own in rows["year"].groupby(sections, sort=False)}
    if not any(own.size for own in years.values()):
        raise InputError("This model has no catch and no observations to chart.")
    kinds = list(dict.fromkeys(kind for kind, _ in years))
    with drawing_of(result, 0.9 + 0.19 * len(years)) as canvas:
        (axes,) = panels(canvas, [""], 1, x="Year")
        for row, ((kind, _), own) in enumerate(years.items()):
            axes.plot(
                own, np.full(own.size, row), "s", markersize=3.5, color=colours(len(kinds), False)[kinds.index(kind)]
            )
        names = [kind if name.lower() in (kind.lower(), "all fleets") else f"{kind}: {name}" for kind, name in years]
        axes.set_yticks(range(len(years)), names, size=8)
        axes.set_ylim(len(years) - 0.4, -0.6)
    return canvas
