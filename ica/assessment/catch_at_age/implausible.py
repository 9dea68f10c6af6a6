"""Notices of the implausible values of a catch-at-age model."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ica.assessment import implausible
from ica.config.document import dotted
from ica.observations.composition import Compositions

if TYPE_CHECKING:
    from ica.assessment.catch_at_age.model import CatchAtAge

_MOST_INDEPENDENT_FISH = 10_000


def notices(model: "CatchAtAge") -> Iterator[str]:
    settings, tables, oldest = model.settings, model.tables, float(model.ages[-1])
    catch = float(model.catch_in_weight().max())
    sizes = implausible.stock_sizes(catch * model.output_per_weight(), "B0", "regime_B0")
    in_years = dict.fromkeys(("a50", "fall_a50"), (-oldest, 2 * oldest + 2))
    in_years |= dict.fromkeys(("width", "fall_width"), (0, 2 * oldest + 2))
    yield from implausible.parameters(model, sizes, in_years)
    yield from implausible.of_aged_stock(model, {"mortality.at_age": settings.mortality.at_age})
    yield from implausible.catch_size(catch, settings.units)
    for name, fleet in settings.fleets.items():
        remedy = "A CV is a share and no percentage: write 0.05 for 5%."
        yield from implausible.outside(dotted("fleets", name, "catch_cv"), fleet.catch_cv or 0, (0, 0.99), remedy)
    for name, column, *series in (
        ("catch", "catch", "fleet"),
        ("discards", "value", "fleet"),
        ("cpue", "value", "series"),
        ("surveys", "value", "survey", "age"),
    ):
        yield from implausible.cvs(tables.get(name))
        yield from implausible.unit_changes(tables.get(name), column, *series)
    remedy = "It multiplies the catch: write 1.2 for 20% more."
    yield from implausible.column_outside(tables.get("unreported"), "multiplier", (0, 10), remedy)
    if not (model.stock.selected[: len(model.fleets)] * np.asarray(model.program.f_ages)).any():
        yield "reference.f_ages: no fleet takes these ages, so F would be reported as 0. Choose ages that are fished."
    for check in (_weights, _lengths, _samples):
        yield from check(model)


def _weights(model: "CatchAtAge") -> Iterator[str]:
    settings, tables, weight = model.settings, model.tables, model.biology.weight
    place = "growth.length_weight" if settings.growth.length_weight else tables["growth"].source
    yield from implausible.fish_weights(place, weight, settings.units)
    if "weights" in tables:
        for gear in tables["weights"].rows["fleet"].unique():
            own = model.biology.gear_weight[:, model.stock.gears.index(gear)]
            yield from implausible.unlike_weights(f'{tables["weights"].source}, fleet "{gear}"', own, weight)
    if "biology" in tables and tables["biology"].rows["spawning_weight"].notna().any():
        rows = tables["biology"].rows
        heaviest = np.array([rows["spawning_weight"].max() * settings.units.biomass_per_weight])
        place = f"{tables['biology'].source}, spawning_weight"
        yield from implausible.unlike_weights(place, heaviest, np.array([weight.max()]))


def _lengths(model: "CatchAtAge") -> Iterator[str]:
    if not model.reads_length_spread:
        return
    mean, sd = model.biology.mean_length, model.biology.sd_length
    sizes, remedy = (mean.max() / 8, 2 * mean.max()), "Check that all lengths are in one unit."
    yield from implausible.outside("maturity.lengths", model.settings.maturity.lengths or (), sizes, remedy)
    place = "growth, the SD of length as a share of the mean"
    yield from implausible.outside(place, np.median(sd / mean), (0.01, 0.6), "The SD is a length, and no CV.")
    for data in (data for data in model.data_sets if data.name == "lengths"):
        place = f"{model.tables['lengths'].source}, the mean length of the samples"
        yield from implausible.outside(place, np.median(data.statistic(data.observed)), sizes, remedy)


def _samples(model: "CatchAtAge") -> Iterator[str]:
    for data in (data for data in model.data_sets if isinstance(data, Compositions)):
        table = model.tables[data.name]
        yield from implausible.sample_totals(table)
        if data.n.max() > _MOST_INDEPENDENT_FISH and not data.likelihood.theta_index:
            yield (
                f"{table.source}: a sample size of {data.n.max():,.0f} is implausible, and would outweigh all other "
                f"data. n counts independent fish. Lower it, or set {data.name}.max_n."
            )
