"""Notices of what a production model assumes, what has no effect in it, and its implausible values."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ica.assessment import idle, implausible
from ica.assessment.first_catch import if_already_fished
from ica.config.document import dotted
from ica.config.section import Section
from ica.errors import listing

if TYPE_CHECKING:
    from ica.assessment.production.model import Production


def notices(model: "Production") -> Iterator[str]:
    start = model.settings.population
    if start.initial_biomass is None and start.initial_depletion is None:
        remedy = "State a value or a prior."
        yield from if_already_fished("population.initial_depletion", model.fishing.to_numpy(), model.years[0], remedy)
    for check in (idle.of_every_kind, _idle_stock, _idle_cpue, _implausible):
        yield from check(model)


def _idle_stock(model: "Production") -> Iterator[str]:
    settings, tables = model.settings, model.tables
    yield from idle.keys(settings.units, "units", "weight numbers", "a production model counts no fish")
    if not model.by_effort:
        yield from idle.whole_table(tables.get("effort"), 'population.driver is "catch"')
    elif "effort" in tables:
        yield from idle.rows_outside(tables.get("catch"), year=tables["effort"].rows["year"].to_numpy())
    for name in ("r", "K", "q"):
        if settings.regimes and all(getattr(regime, name) is not None for regime in settings.regimes.values()):
            yield from idle.keys(settings.production, "production", name, "every regime has its own")
    for name, in_use in zip(settings.regimes, model.in_use, strict=False):
        if not in_use:
            yield f"{dotted('regimes', name)}: no effect, since none of its years is in the model."
    if len(settings.regimes) > 1 and all((r.r, r.K, r.q) == (None,) * 3 for r in settings.regimes.values()):
        yield "regimes: no effect, since none has an r, K or q of its own."


def _idle_cpue(model: "Production") -> Iterator[str]:
    settings, cpue = model.settings, model.settings.cpue
    section: Section
    own = {dotted("cpue", "series", name): series for name, series in cpue.series.items()}
    if model.series.table is None:
        yield from idle.whole_table(model.tables.get("cpue"), "every value is blank")
        yield from idle.keys(cpue, "cpue", "error sigma weight" if model.by_effort else None, "there is no CPUE")
        if not model.by_effort:
            sections = {"production": settings.production} | {
                dotted("regimes", n): r for n, r in settings.regimes.items()
            }
            for key, section in sections.items():
                yield from idle.keys(section, key, "q", "there is no CPUE and no effort")
            return
    elif cpue.error == "least_squares":
        for key, section in ({"cpue": cpue} | own).items():
            yield from idle.keys(section, key, "sigma", "least squares have no SD")
    elif len(own) == len(model.series.names) and all(series.sigma is not None for series in own.values()):
        yield from idle.keys(cpue, "cpue", "sigma", "every series has its own")
    if len(own) == len(model.series.names) and all(series.q is not None for series in own.values()):
        yield from idle.keys(settings.production, "production", "q", "every series has its own")
    if cpue.creep == 0:
        ends = {"creep_from": model.years[0], "creep_until": model.years[-1]}
        moved = " ".join(field for field, year in ends.items() if getattr(cpue, field) != year)
        yield from idle.keys(cpue, "cpue", moved, "cpue.creep is 0")
        for key, section in own.items():
            yield from idle.keys(section, key, "with_creep", "cpue.creep is 0")
    elif not np.ptp(np.asarray(model.program.elapsed)) and not any(not s.with_creep for s in own.values()):
        yield f"cpue.creep: no effect on the trend, since creep_until, {cpue.creep_until}, ends it before it starts."


def _implausible(model: "Production") -> Iterator[str]:
    settings, tables, series = model.settings, model.tables, model.series
    catch = float(tables["catch"].rows["catch"].max()) if "catch" in tables else 0.0
    yield from implausible.parameters(model, implausible.stock_sizes(catch, "K", "initial_biomass"), {})
    yield from implausible.catch_size(catch, settings.units)
    for name in ("catch", "effort"):
        yield from implausible.unit_changes(tables.get(name), name)
    yield from implausible.unit_changes(series.table, "value", "series")
    if series.table is None or not series.several:
        return
    sharing = [name for name in series.names if series.settings(name).q is None]
    if isinstance(settings.production.q, float) and len(sharing) > 1:
        yield f"production.q: the series {listing(sharing)} all get this q. Set cpue.series.NAME.q if they differ."
    counts = model.data_sets[0].rows.groupby("group")["used"].sum()
    if short := list(counts.index[counts.between(1, 2)]):
        yield f"{series.table.source}: {listing(short)} has under three values, too few to estimate a q and a sigma."
