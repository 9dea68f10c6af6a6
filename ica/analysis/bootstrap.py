"""Intervals by residual bootstrap, for the models that have no posterior."""

import time
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ica.analysis.finding import checked_count
from ica.assessment.result import INTERVAL, Result
from ica.errors import InputError
from ica.inference.warmup import Progress
from ica.observations.lognormal import IndexData

_NOTICE = "Bootstrap:"


def bootstrap(result: Result, replicates: int, seed: int, progress: Progress) -> Result:
    """Each index's residuals are resampled about the fit. Every replicate is searched from all the fit's optima."""
    model, began = result.assessment, time.perf_counter()
    if model.bayesian:
        raise InputError("This model has a posterior. Call .sample() for its uncertainty.")
    sets = [data for data in model.data_sets if isinstance(data, IndexData) and data.used.any()]
    if not model.can_bootstrap:
        raise InputError("There is nothing to bootstrap: this model is not fitted to any index.")
    if not result.summary["mode_converged"]:
        raise InputError(f"There is nothing to bootstrap about: the fit has {result.status}.")
    evaluation, (data,) = model.evaluate(result.position), sets
    predicted = np.asarray(evaluation.predicted[data.name])
    values = {k: np.asarray(v) for k, v in evaluation.values.items()}
    residuals, groups = data.residuals(predicted, values), data.rows[data.used].groupby("group").groups.values()
    starts = np.vstack([result.position, model.search(model.starts()).positions[1:5]])

    fitted: Any = model.program  # a dataclass in every kind
    positions, batches, failed = [], [], 0
    for replicate in range(checked_count("replicates", replicates)):
        progress("Bootstrapping", replicate, replicates)
        rng, drawn = np.random.default_rng([seed, replicate]), residuals.copy()
        for rows in groups:
            drawn[rows] = residuals[rng.choice(rows, len(rows))]
        program = replace(fitted, likelihoods={data.name: data.observing(data.perturbed(predicted, values, drawn))})
        optima = model.search(starts, program)
        failed += not optima.settled or bool(model.flaws(optima.positions[0], optima.objectives[0]))
        positions.append(optima.positions[0])
        batches += [(batch.values, batch.quantities) for batch in model.batches(optima.positions[:1], program)]

    spread = model.labelled(batches)
    ends = (
        spread.quantile(INTERVAL, "sample", skipna=False)
        .rename(quantile="statistic")
        .assign_coords(statistic=["lower", "upper"])
    )
    tree, mode = result.tree.copy(), result.group("mode").sel(statistic=["mode"])
    tree["mode"] = xr.concat(
        [mode, spread.std("sample", ddof=1, skipna=False).expand_dims(statistic=["se"]), ends], "statistic"
    )
    tree["coordinates"] = result.group("coordinates")[["mode"]].assign(
        bootstrap=(("replicate", "coordinate"), np.array(positions))
    )
    notices = [notice for notice in result.notices if not notice.startswith(_NOTICE)]
    if failed:
        notices.append(
            f"{_NOTICE} {failed} of {replicates} searches found no sound optimum. "
            "Their last points are kept in the intervals."
        )
    seconds = result.summary["seconds"] + time.perf_counter() - began
    return replace(
        result,
        tree=tree,
        summary=result.summary
        | {"bootstrap_replicates": replicates, "bootstrap_seed": seed, "notices": notices, "seconds": seconds},
    )
