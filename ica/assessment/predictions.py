"""All that follows from each draw: the model's quantities, the pointwise likelihood, and data simulated anew."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ica.assessment.base import Assessment
from ica.assessment.evaluation import BATCH, Evaluation
from ica.runtime import in_threads

_IN_SINGLE_PRECISION = ("log_selectivity", "harvest_rate")  # the largest quantities, from which nothing is worked out


def predictions(
    assessment: Assessment, positions: NDArray, rng: np.random.Generator
) -> tuple[xr.Dataset, dict[str, xr.Dataset]]:
    """The quantities, and the groups for model comparison and predictive checks. The draws lie along "sample"."""
    pointwise, starts = _Pointwise(assessment, len(positions)), range(0, len(positions), BATCH)

    def follow(part: tuple[int, np.random.Generator]) -> tuple[Any, Any]:
        rows = slice(part[0], part[0] + BATCH)
        batch = next(assessment.batches(positions[rows]))
        pointwise.fill(rows, batch, part[1])
        return batch.values, {**batch.quantities, **_in_single_precision(batch.quantities)}

    # Each batch has its own random numbers, so the number of cores does not matter. The first may have to compile.
    first, *others = zip(starts, rng.spawn(len(starts)), strict=True)
    quantities = assessment.labelled([follow(first), *in_threads(follow, others)])
    return quantities.assign(_in_single_precision(quantities)), pointwise.groups()


def _in_single_precision(quantities: Any) -> dict[str, Any]:
    return {
        name: quantities[name].astype(np.float32, copy=False) for name in _IN_SINGLE_PRECISION if name in quantities
    }


class _Pointwise:
    """`obs` spans all data sets, so that LOO needs no choice of variable. Each set also has a variable of its own."""

    def __init__(self, assessment: Assessment, count: int) -> None:
        self.sets = [data for data in assessment.data_sets if data.used.any()]
        self.used = {data.name: data.used for data in self.sets}
        self.used_cells = {data.name: data.used_cells for data in self.sets}
        self.log_likelihood = np.empty((count, sum(used.sum() for used in self.used.values())))
        # Single precision halves the largest group, and is ample for simulated data.
        self.replicated = {"obs": np.empty_like(self.log_likelihood, np.float32)}
        self.replicated |= {name: np.empty((count, used.sum()), np.float32) for name, used in self.used_cells.items()}

    def _stacked(self, by_row: list[Any]) -> NDArray:
        return np.concatenate([rows[..., used] for used, rows in zip(self.used.values(), by_row, strict=True)], axis=-1)

    def fill(self, rows: slice, batch: Evaluation, rng: np.random.Generator) -> None:
        if not self.sets:
            return
        values = {name: np.asarray(value) for name, value in batch.values.items()}
        simulated = {
            data.name: data.simulate(np.asarray(batch.predicted[data.name]), values, rng) for data in self.sets
        }
        self.log_likelihood[rows] = self._stacked([batch.log_densities[data.name] for data in self.sets])
        self.replicated["obs"][rows] = self._stacked([data.statistic(simulated[data.name]) for data in self.sets])
        for name, cells in simulated.items():
            self.replicated[name][rows] = cells[:, self.used_cells[name]]

    def groups(self) -> dict[str, xr.Dataset]:
        if not (sets := self.sets):
            return {}
        axes = {"observation": [f"{data.name} {label}" for data in sets for label in data.rows["label"][data.used]]}
        axes |= {f"{data.name}_cell": data.cell_labels() for data in sets}
        observed = {"obs": self._stacked([data.statistic(data.observed) for data in sets])}
        observed |= {data.name: data.observed[data.used_cells] for data in sets}

        def labelled(arrays: dict[str, NDArray], *leading: Hashable) -> xr.Dataset:
            dims = {name: "observation" if name == "obs" else f"{name}_cell" for name in arrays}
            variables = {name: ((*leading, dims[name]), array) for name, array in arrays.items()}
            return xr.Dataset(variables, {axis: axes[axis] for axis in dims.values()})

        return {
            "log_likelihood": labelled({"obs": self.log_likelihood}, "sample"),
            "posterior_predictive": labelled(self.replicated, "sample"),
            "observed_data": labelled(observed),
        }
