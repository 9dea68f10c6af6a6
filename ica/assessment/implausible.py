"""Notices of values that are possible but hardly meant, such as a percentage for a share or grams for kilograms.

The limits are wide, so that a real stock seldom meets them. This is the part that all kinds of model share.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ica.assessment.base import Assessment
from ica.config.model import UnitSettings
from ica.config.priors import LogNormal, Normal
from ica.data.tables import Table
from ica.inference.parameters import Parameter

Limits = tuple[float, float]

MORTALITY = (0.005, 4.0)
_USUAL: dict[str, Limits] = {
    **dict.fromkeys(("M", "m1", "m4", "m10", "m30"), MORTALITY),
    **dict.fromkeys(("sigma_R", "cpue_sigma", "survey_sigma"), (0, 3)),
    **dict.fromkeys(("creep", "survey_creep"), (-0.2, 0.2)),
    **dict.fromkeys(("M_scale", "oldest_ratio", "power"), (0.1, 10)),
    "initial_F": (0, 4),
    "initial_sd": (0, 10),
    "initial_depletion": (0.001, 2),
    "depensation": (0, 0.8),
    "r": (0.001, 3),
}
# A lognormal prior that puts one of these above 1 was probably given on the natural scale.
_USUALLY_BELOW_1 = _USUAL.keys() - {"M_scale", "oldest_ratio", "power", "initial_sd"}
_STOCK_PER_CATCH = (0.2, 1e4)
_FISH_KG = (1e-4, 2000.0)
_LARGEST_FISHERY_KG = 2e10  # Peruvian anchoveta peaked at 13 million tonnes
_OTHER_UNIT = 300  # a step this large is a change of unit
_MOST_CV = 2.0


def outside(place: str, values: ArrayLike, limits: Limits, remedy: str) -> Iterator[str]:
    flat = np.ravel(np.asarray(values, float))
    for value in flat[(flat < limits[0]) | (flat > limits[1])][:1]:
        yield f"{place}: {value:.4g} is implausible, being outside {limits[0]:.4g} to {limits[1]:.4g}. {remedy}"


def column_outside(table: Table | None, name: str, limits: Limits, remedy: str) -> Iterator[str]:
    if table is not None and name in table.rows:
        values = table.rows[name].sort_index()
        for row, value in values[(values < limits[0]) | (values > limits[1])].head(1).items():
            yield from outside(f"{table.source}, row {row}, {name}", value, limits, remedy)


def stock_sizes(largest_catch: float, *variables: str) -> dict[str, Limits]:
    """Limits for the parameters that are a biomass."""
    limits = largest_catch * _STOCK_PER_CATCH[0], largest_catch * _STOCK_PER_CATCH[1]
    return dict.fromkeys(variables, limits) if largest_catch > 0 else {}


def parameters(model: Assessment, sizes: Mapping[str, Limits], others: Mapping[str, Limits]) -> Iterator[str]:
    """`sizes` are from `stock_sizes`, and `others` are further limits by variable."""
    limits, notices = {**_USUAL, **sizes, **others}, list[str]()
    for parameter in (p for p in model.parameters if not p.hidden):
        remedy = "Check its unit against that of the catch." if parameter.variable in sizes else "Check its unit."
        notices += _parameter(parameter, limits.get(parameter.variable, (-math.inf, math.inf)), remedy)
    yield from dict.fromkeys(notices)


def _parameter(parameter: Parameter, limits: Limits, remedy: str) -> Iterator[str]:
    prior, (lower, upper) = parameter.value, parameter.support
    if isinstance(prior, LogNormal):
        median = math.exp(prior.log_mean)
        too_large = median > min(limits[1], upper, 1 if parameter.variable in _USUALLY_BELOW_1 else math.inf)
        if too_large and prior.log_mean > 0:
            yield (
                f"{parameter.key}: a lognormal prior takes the mean of the logarithm, so this one's median is "
                f"{median:.4g}. For a median of {prior.log_mean:g}, write {math.log(prior.log_mean):.3g}."
            )
        else:
            yield from outside(f"{parameter.key}, its prior's median", np.clip(median, lower, upper), limits, remedy)
    elif isinstance(prior, Normal) and not lower - prior.sd <= prior.mean <= upper + prior.sd:
        yield f"{parameter.key}: its prior's mean, {prior.mean:g}, is far outside {lower:g} to {upper:g}. {remedy}"
    elif isinstance(prior, Normal):
        if prior.mean - prior.sd > limits[1] or prior.mean + prior.sd < limits[0]:
            yield from outside(f"{parameter.key}, its prior's mean", prior.mean, limits, remedy)
    elif upper < limits[0] or lower > limits[1]:
        yield from outside(parameter.key, upper if upper < limits[0] else lower, limits, remedy)


def cvs(table: Table | None) -> Iterator[str]:
    yield from column_outside(table, "cv", (0, _MOST_CV), "A CV is a share and no percentage: write 0.2 for 20%.")


def catch_size(largest: float, units: UnitSettings) -> Iterator[str]:
    if largest * units.in_kg("biomass") > _LARGEST_FISHERY_KG:
        yield (
            f"units: the largest yearly catch, {largest:.4g} {units.biomass}, is more than any fishery has taken. "
            "Check [units] against the tables."
        )


def unit_changes(table: Table | None, column: str, *series: str) -> Iterator[str]:
    """A series, or a single year of it, that steps to what must be another unit."""
    if table is None:
        return
    rows = table.rows[(table.rows[column] > 0).to_numpy()]
    for _, one in rows.groupby([rows[name].fillna(-1).to_numpy() for name in series] or np.zeros(len(rows))):
        values = one[column].to_numpy()
        steps = np.abs(np.diff(np.log(values)))
        for at in np.flatnonzero(steps > np.log(_OTHER_UNIT)):
            # A fishery that starts, stops or pauses has a few small values, but no spike and no long run of them.
            low, high = sorted((values[: at + 1], values[at + 1 :]), key=np.median)
            spike = values.size > 4 and values[at : at + 2].max() > _OTHER_UNIT / 3 * np.sort(values)[-2]
            if spike or (low.size > 2 and high.min() > _OTHER_UNIT / 3 * low.max()):
                yield (
                    f"{table.source}, row {one.index[at + 1]}: {column} goes from {values[at]:.4g} to "
                    f"{values[at + 1]:.4g}, which is implausible. Check that the whole series is in one unit."
                )
                return


def fish_weights(place: str, weights: NDArray, units: UnitSettings) -> Iterator[str]:
    """`weights` are [year, age], in the unit of biomass."""
    heaviest = np.max(weights, axis=1) / units.biomass_per_weight
    limits = _FISH_KG[0] / units.in_kg("weight"), _FISH_KG[1] / units.in_kg("weight")
    remedy = f'Check units.weight, which is "{units.weight}".'
    yield from outside(f"{place}, the weight of the heaviest age", heaviest, limits, remedy)
    if heaviest.max() > 30 * heaviest.min():
        yield f"{place}: the weights differ over 30-fold between years, which is implausible. Check their unit."


def unlike_weights(place: str, weights: NDArray, stock: NDArray) -> Iterator[str]:
    both = (weights > 0) & (stock > 0)
    if both.any() and not 1 / 20 < (ratio := np.median(weights[both] / stock[both])) < 20:
        yield f"{place}: these are about {ratio:.3g} times the stock's weights, which is implausible. Check their unit."


def of_aged_stock(model: Assessment, mortality: Mapping[str, ArrayLike | None]) -> Iterator[str]:
    """`mortality` holds the keys that give M as plain numbers."""
    remedy = "M is an instantaneous yearly rate, such as 0.2."
    for key, values in mortality.items():
        yield from outside(key, np.nan if values is None else values, MORTALITY, remedy)
    yield from column_outside(model.tables.get("biology"), "mortality", MORTALITY, remedy)
    yield from outside("reference.spr", model.reference.spr, (1, 100), "It is a percentage: write 40 for F40%.")


def sample_totals(table: Table) -> Iterator[str]:
    """Where a gear's samples are shares or percentages, one that does not add up has lost a bin or has a slip."""
    totals = table.rows.groupby(["fleet", "year"])["value"].sum()
    fractional = (table.rows["value"] % 1 > 0).groupby(table.rows["fleet"].to_numpy()).any()
    for fleet, own in totals[totals > 0].groupby("fleet"):
        for whole in (1, 100) if fractional[fleet] else ():
            error: pd.Series = (own / whole - 1).abs()
            if (error < 0.02).mean() > 0.6 and error.max() > 0.05:
                yield (
                    f'{table.source}: the shares of "{fleet}" in {error.idxmax()[1]} sum to {own[error.idxmax()]:.4g}, '
                    f"and most of its others to {whole}. They are scaled to the whole. Check for a missing value."
                )
