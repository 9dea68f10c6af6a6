"""The cells of a sensitivity grid: what each one is, how a worker fits it, and how it is kept."""

import hashlib
import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from ica.analysis.comparison import loo, observations_digest
from ica.analysis.weighting import fit_as_set
from ica.assessment import kinds, store
from ica.assessment.base import Assessment
from ica.assessment.fitting import Start
from ica.assessment.result import Result
from ica.assessment.sampling import SharedChains
from ica.data.files import replacing, write_text
from ica.runtime import release_memory

FORMAT_VERSION = 1
# Fixed values of these shift the objective by constants that it leaves out.
_SPREADS = ("sigma", "sigma_R", "rho", "rho_year", "rho_age", "_sd")


@dataclass(frozen=True)
class Task:
    """All that a worker needs, since it may share no disk with the caller."""

    document: dict[str, Any]
    frames: dict[str, pd.DataFrame]
    start: Start | None
    seed: int | None  # None for a mode
    borrowers: tuple["Task", ...] = ()  # cells that try to take their draws from the chains of this one


Outcome = tuple[bytes, dict[str, Any]]  # the saved fit, and the record from which a grid's tables are made


def fit_cell(task: Task) -> list[Outcome | Exception]:
    """For the task and each of its borrowers. One that fails does not stop the others."""
    chains, outcomes = SharedChains(), list[Outcome | Exception]()
    for one in (task, *task.borrowers):
        try:
            outcomes.append(_fitted(one, partial(chains.sample, lends=one is task)))
        except Exception as error:
            outcomes.append(error)
        release_memory()
    return outcomes


def _fitted(task: Task, sample: Callable[[Result, int], Result]) -> Outcome:
    result = fit_as_set(kinds.from_frames(task.document, task.frames), task.start)
    if task.seed is not None and result.converged and result.assessment.bayesian:
        result = sample(result, task.seed)
    record = {
        "format": FORMAT_VERSION,
        "summary": result.summary,
        "timeseries": result.timeseries().drop(columns="status", errors="ignore").to_dict("list"),
        "observations": observations_digest(result.assessment),
        "constants": _constants_digest(result.assessment),
    }
    if "log_likelihood" in result.tree:
        pointwise = loo(result).table
        record |= {"elpd": float(pointwise["elpd"].sum()), "unreliable": int(pointwise["unreliable"].sum())}
    return store.as_bytes(result), record


def _constants_digest(assessment: Assessment) -> str:
    """Equal for models whose objectives leave out the same constants, and so can be compared."""
    coordinates, document = assessment.target.coordinates, assessment.settings.to_document()
    priors = [(p.name, str(p.value)) for p in assessment.parameters if p.estimated or p.variable.endswith(_SPREADS)]
    sections = [document.get(name) for name in ("selectivity", "ridge", *(data.name for data in assessment.data_sets))]
    errors = [table.rows["cv"].tolist() for table in assessment.tables.values() if "cv" in table.rows]
    errors += [fleet.get("catch_cv") for fleet in document.get("fleets", {}).values()]
    parts: tuple[Any, ...] = (
        observations_digest(assessment),
        list(coordinates.names[coordinates.free]),
        priors,
        sections,
        errors,
    )
    if assessment.functions:
        parts += ([function.code.fingerprint for function in assessment.functions.values()],)
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def keep(path: Path, content: bytes, record: dict[str, Any]) -> None:
    """The record is written last, so a cell that has one is whole."""
    with replacing(path) as scratch:
        scratch.write_bytes(content)
    write_text(path.with_suffix(".json"), json.dumps(record | {"bytes": len(content)}))


def kept(path: Path) -> dict[str, Any] | None:
    """The record of a finished cell, or None if it is missing or damaged."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        record = json.loads(path.with_suffix(".json").read_text(encoding="utf-8"))
        if (
            record["format"] == FORMAT_VERSION
            and record["bytes"] == path.stat().st_size
            and record["summary"]["status"]
        ):
            return record
    return None
