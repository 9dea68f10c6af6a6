"""Sampling a model's posterior, and labelling the draws as ArviZ expects them."""

import hashlib
import time
from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ica import __version__
from ica.assessment.base import Assessment
from ica.assessment.predictions import predictions
from ica.assessment.result import INTERVAL, Result, as_group, status_of
from ica.config.document import to_toml
from ica.config.model import ModelSettings
from ica.data.tables import Tables
from ica.errors import InputError, listing
from ica.inference import sampler
from ica.inference.chains import compile_chains
from ica.inference.checkpoint import Arrays, Checkpoint
from ica.inference.monitoring import OBJECTIVE
from ica.inference.other_modes import ModeSearch
from ica.inference.warmup import Progress
from ica.runtime import release_memory

_DRAWS = ("chain", "draw")
_YEARLY_FISHING = {"F", "exploitation_rate"}


def _silently(stage: str, done: int, total: int) -> None:
    """No progress is shown."""


def sample_posterior(
    result: Result,
    seed: int,
    progress: Progress = _silently,
    folder: Path | None = None,
    memory: dict[str, Arrays] | None = None,
) -> Result:
    """`folder` and `memory` keep finished pieces, from which the same call resumes."""
    return _sampled(result, seed, progress, folder, memory)[0]


class SharedChains:
    """Posteriors that differ only in their priors. One lends its chains, and those after it borrow if they can."""

    def __init__(self) -> None:
        self.lender: _Lender | None = None

    def sample(self, result: Result, seed: int, *, lends: bool) -> Result:
        sampled, draws = _sampled(result, seed, lender=self.lender, lends=lends)
        if lends:
            self.lender = _Lender(result.assessment, draws)
        return sampled


class _Lender(NamedTuple):
    assessment: Assessment
    draws: sampler.Draws

    def priors_unlike(self, other: Assessment) -> str:
        pairs = zip(self.assessment.parameters, other.parameters, strict=True)
        return ", ".join(f"{own.name} {own.value}" for own, theirs in pairs if own.value != theirs.value)


def _sampled(
    result: Result,
    seed: int,
    progress: Progress = _silently,
    folder: Path | None = None,
    memory: dict[str, Arrays] | None = None,
    lender: _Lender | None = None,
    lends: bool = False,
) -> tuple[Result, sampler.Draws]:
    began, assessment = time.perf_counter(), result.assessment.for_sampling()
    assessment.need_functions()
    if not assessment.bayesian:
        raise InputError("This model has no likelihood, and so no posterior to sample.")
    if not np.isfinite(result.summary["objective"]):
        raise InputError(f"There is nowhere to start sampling from: the fit has {result.status}.")
    run = f"{identity(result.assessment.settings, assessment.tables, seed)} {sampler.REVISION}"
    checkpoint = Checkpoint(hashlib.sha256(run.encode()).hexdigest(), folder, {} if memory is None else memory)

    draws = _draws(result, assessment, seed, checkpoint, progress, lender.draws if lender else None)
    draws = draws if lends else replace(draws, run=None)  # It holds much memory.
    chains, length, _ = draws.positions.shape
    progress("Simulating from the draws", length, length)
    flat = draws.positions.reshape(chains * length, -1)
    quantities, pointwise = predictions(assessment, flat, np.random.default_rng([seed, 0, 0]))
    release_memory()
    by_sample = {
        "posterior": quantities.drop_vars([*assessment.derived, "fleet"], errors="ignore"),
        "derived": quantities[sorted(assessment.derived & set(quantities))],
        **pointwise,
    }
    groups = {name: result.group(name) for name in result.tree.children}
    groups |= {name: by_chain(group, chains, length) for name, group in by_sample.items()}
    axes = {"chain": np.arange(chains), "draw": np.arange(length)}
    groups["sample_stats"] = xr.Dataset({name: (_DRAWS, values) for name, values in draws.statistics.items()}, axes)
    at_mode = groups["coordinates"][["mode"]]
    groups["coordinates"] = at_mode.assign(draws=((*_DRAWS, "coordinate"), draws.positions))
    table = draws.convergence.table
    groups["convergence"] = as_group(table.rename_axis("quantity").reset_index())

    # A fit that is sampled again loses what its earlier draws had to say.
    notices = result.notices[: len(result.notices) - result.summary.get("sampler_notices", 0)]
    added = draws.notices + _atypical_mode(groups["mode"], groups["posterior"])
    added += assessment.remarks_on_draws(flat[:: max(len(flat) // 500, 1)])
    summary = result.summary | {
        "status": status_of(result.summary["mode_problems"] + draws.problems),
        "max_rhat": float(table["r_hat"].max()),
        "min_ess_bulk": float(table["ess_bulk"].min()),
        "min_ess_tail": float(table["ess_tail"].min()),
        "divergences": int(draws.statistics["diverging"].sum()),
        "monitored": len(table),
        "mode_search": _described(draws.mode_search, assessment, result.main_quantity),
        "chains_moved": draws.chains_moved,
        "chains": chains,
        "draws": length,
        "seed": seed,
        "resumed": checkpoint.replayed > 0,
        "notices": notices + added,
        "sampler_notices": len(added),
        "seconds": result.summary["seconds"] + time.perf_counter() - began,
    }
    summary.pop("resampled_from", None)
    if lender and draws.borrowed:
        summary["resampled_from"] = lender.priors_unlike(result.assessment) or "the same priors"
    return Result(result.assessment, xr.DataTree.from_dict(groups), summary, result.hessian), draws


def compile_sampler(assessment: Assessment) -> None:
    """It needs no mode, and takes about as long as the search for one."""
    if not assessment.integrates:
        compile_chains(assessment.for_sampling().target, assessment.settings.sampler)


def _draws(
    result: Result,
    assessment: Assessment,
    seed: int,
    checkpoint: Checkpoint,
    progress: Progress,
    lender: sampler.Draws | None,
) -> sampler.Draws:
    if assessment.integrates and not np.isfinite(result.hessian).all():
        raise InputError(f"There is no approximation to start sampling from: the fit has {result.status}.")
    transport = assessment.transport(result.position, result.hessian)

    def monitor(points: NDArray) -> tuple[NDArray, NDArray]:
        batches = assessment.batches(points if transport is None else transport.positions(points))
        kept, totals = zip(*(((batch.values, batch.quantities), batch.totals()) for batch in batches), strict=True)
        quantities = assessment.labelled(list(kept)).assign({OBJECTIVE: ("sample", np.concatenate(totals))})
        return _flattened(quantities.drop_vars(assessment.derived - _YEARLY_FISHING, errors="ignore"))

    run = partial(
        sampler.sample,
        settings=assessment.settings.sampler,
        monitor=monitor,
        seed=seed,
        checkpoint=checkpoint,
        progress=progress,
    )
    if transport is None:
        return run(
            assessment.target, result.position, result.hessian, other_starts=_other_starts(assessment), lender=lender
        )
    draws = run(transport.target, transport.start, transport.precision, is_funnel=True)
    return replace(draws, positions=transport.positions(draws.positions))


def identity(settings: ModelSettings, tables: Tables, seed: int | None) -> str:
    """A digest of everything that decides a run's results."""
    parts = [__version__, str(seed), to_toml(settings.to_document())]
    parts += [function.code.fingerprint for function in settings.functions().values()]
    parts += [name + table.frame().to_csv() for name, table in sorted(tables.items())]
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()


def _other_starts(assessment: Assessment) -> NDArray:
    """The optima of a model that has starts of its own."""
    starts = assessment.starts()
    return assessment.search(starts).positions if starts.size else starts


def _described(search: ModeSearch, assessment: Assessment, main: str) -> dict[str, Any]:
    others = [
        {
            "objective_change": mode.objective_change,
            "mass": mode.mass,
            "share_of_draws": mode.share_of_draws,
            f"last_{main}": float(assessment.quantities(mode.position[None])[main][0, -1]),
        }
        for mode in search.others
    ]
    return {"finding": str(search), "starts": search.starts, "unfinished": search.unfinished, "other_modes": others}


def _flattened(quantities: xr.Dataset) -> tuple[NDArray, NDArray]:
    """[sample, quantity] and the quantities' names, from variables with at most one other axis."""
    columns, names = [], list[Hashable]()
    for name, variable in quantities.data_vars.items():
        columns.append(variable.to_numpy().reshape(len(variable), -1))
        names += [f"{name}[{label}]" for label in variable[variable.dims[1]].values] if variable.ndim > 1 else [name]
    return np.hstack(columns), np.array(names)


def by_chain(group: xr.Dataset, chains: int, length: int) -> xr.Dataset:
    if "sample" not in group.dims:
        return group
    variables = {
        name: ((*_DRAWS, *variable.dims[1:]), variable.to_numpy().reshape(chains, length, *variable.shape[1:]))
        for name, variable in group.data_vars.items()
    }
    return xr.Dataset(variables, {"chain": np.arange(chains), "draw": np.arange(length), **group.coords})


def _atypical_mode(mode: xr.Dataset, posterior: xr.Dataset) -> list[str]:
    name = "ssb" if "ssb" in posterior else "biomass"
    lower, upper = posterior[name].quantile(INTERVAL, dim=_DRAWS).to_numpy()
    value = mode[name].sel(statistic="mode").to_numpy()
    years = posterior["year"].to_numpy()[(value < lower * (1 - 1e-9)) | (value > upper * (1 + 1e-9))]
    if not years.size:
        return []
    return [
        f"The mode is not a typical draw: its {name} lies outside the posterior's 90% interval in {years.size} "
        f"years ({listing(years, most=4)}). Base advice on the posterior."
    ]
