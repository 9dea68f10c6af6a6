"""The fleets' ages and blocks, laid out as selectivity curves and their coordinates."""

from collections.abc import Mapping
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import linalg

from ica.config.document import dotted
from ica.config.stock import FleetSettings, SelectivitySettings
from ica.errors import InputError, listing
from ica.inference.parameters import Parameter
from ica.inference.target import Coordinates
from ica.observations.base import Stock
from ica.population.selectivity import Curves

_SHARED = "all fleets"


@dataclass(frozen=True)
class Selectivities:
    curves: Curves
    blocks: pd.DataFrame  # for each curve: `fleet`, and `block`, its first year
    coordinates: Coordinates
    parameters: list[Parameter]
    sd_index: dict[str, NDArray]  # for each curve, its place in smoothness_sd and in change_sd
    notices: list[str]


def selected_ages(fleets: Mapping[str, FleetSettings], ages: NDArray) -> NDArray:
    """[fleet, age]: whether the fleet can catch that age."""
    for name, fleet in fleets.items():
        if fleet.ages[1] > ages[-1]:
            raise InputError(f"{dotted('fleets', name)}.ages: {fleet.ages[1]} is past the oldest age, {ages[-1]}.")
    return np.array([(ages >= f.ages[0]) & ((ages <= f.ages[1]) | (f.above == "flat")) for f in fleets.values()])


def lay_out(
    fleets: Mapping[str, FleetSettings], shared: SelectivitySettings, stock: Stock, first_catch: int
) -> Selectivities:
    rows: list[tuple] = []
    blocks, of_year, names, free, notices = [], [], [], [], []
    for caught, (name, fleet) in zip(stock.selected, fleets.items(), strict=True):
        key, (youngest, oldest) = f"{dotted('fleets', name)}.blocks", fleet.ages
        if fleet.blocks and fleet.blocks[0] <= first_catch:
            raise InputError(f"{key}: list only changes after the catch starts in {first_catch}, not {fleet.blocks[0]}.")
        if late := [year for year in fleet.blocks if year > stock.last_year]:
            notices.append(f"{key}: blocks that start after the last year are left out: {listing(late)}.")
        starts = [first_catch, *(year for year in fleet.blocks if year <= stock.years[-1])]
        of_year.append(len(rows) + np.searchsorted(starts[1:], stock.years, side="right"))
        estimated = (stock.ages >= youngest) & (stock.ages <= oldest)
        roughness = _roughness(oldest - youngest + 1, stock.ages.size)
        for start, end in zip(starts, [*starts[1:], stock.last_year + 1], strict=True):
            # The youngest age reads 0, since a curve's level is no parameter. Ages above read the oldest.
            source = np.where(stock.ages > youngest, len(names) + np.minimum(stock.ages, oldest) - youngest, 0)
            in_use, years = start <= stock.last_year, max(min(end, stock.last_year + 1) - start, 0)
            count = years if shared.smooth_every == "year" else 1
            rows.append((source * (oldest > youngest), estimated, caught, start == first_catch, in_use, count, roughness))
            blocks.append((name, start))
            names += [f"log_selectivity[{name} {start} age {age}]" for age in range(youngest + 1, oldest + 1)]
            free += [in_use] * (oldest - youngest)

    sources, *others = map(np.array, zip(*rows, strict=True))
    curves = Curves(*map(jnp.asarray, (sources, *(1.0 * array for array in others), np.stack(of_year, axis=1))))
    labels = pd.DataFrame(blocks, columns=["fleet", "block"])
    parameters, sd_index = [Parameter.of(shared, "selectivity.first_block_sd", guess=5.0)], {}
    for field in ("smoothness_sd", "change_sd"):
        own = [name for name, fleet in fleets.items() if getattr(fleet, field) is not None]
        parameters.append(Parameter.of(shared, f"selectivity.{field}", guess=0.5, label=_SHARED))
        parameters += [Parameter.of(fleets[name], dotted("fleets", name, field), guess=0.5, label=name) for name in own]
        sd_index[field] = pd.Index(own).get_indexer(labels["fleet"]) + 1
    return Selectivities(curves, labels, Coordinates.unbounded(names, 0.0, free), parameters, sd_index, notices)


def _roughness(estimated: int, size: int) -> NDArray:
    """The third-difference penalty's eigenvalues, less the zero that belongs to a curve's level."""
    differences = np.diff(np.eye(estimated), min(3, estimated), axis=0)
    eigenvalues = linalg.eigvalsh(differences.T @ differences)[1:].clip(min=0)
    return np.pad(eigenvalues, (0, size - eigenvalues.size), constant_values=-1)
