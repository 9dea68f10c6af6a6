"""Draws from one fit, or mixed over the cells of a grid: the starting states of a projection."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy.special import softmax

from ica.analysis.grid import GridRun
from ica.assessment.base import Assessment
from ica.assessment.result import CONVERGED, INTERVAL, Result
from ica.errors import InputError, choices, listing
from ica.inference.mode import spread

_WEIGHTINGS = ("given", "equal", "objective", "loo")
SOURCES = ("posterior", "hessian", "bootstrap", "mode")
SOURCE_NOTICES = {
    "hessian": ["The draws come from the normal approximation at the mode, which can be far from the posterior."],
    "bootstrap": ["The draws are bootstrap replicates."],
    "mode": ["The draws are modes, with no uncertainty about their parameters."],
}


class Member(NamedTuple):
    label: str
    result: Result
    positions: NDArray  # [draw, coordinate]
    source: str | None = None  # of the positions

    @property
    def model(self) -> Assessment:
        """The one whose positions these are."""
        return self.result.assessment.for_sampling() if self.source == "posterior" else self.result.assessment


@dataclass(frozen=True)
class Mixture:
    members: list[Member]
    notices: list[str] = field(default_factory=list)
    is_given: bool = False  # by the user, so that a plan has no say in how it is drawn

    @property
    def problems(self) -> list[str]:
        return list(dict.fromkeys(problem for member in self.members for problem in member.result.problems))

    def quantities(self) -> xr.Dataset:
        """The yearly quantities that all members have, along `draw`, with each draw's `member`."""
        shared = [name for name in self.members[0].result.yearly if all(name in m.result.yearly for m in self.members)]
        parts = [
            m.model.quantities(m.positions)[shared].assign_coords(member=("sample", [m.label] * len(m.positions)))
            for m in self.members
        ]
        return xr.concat(parts, "sample", join="inner").rename(sample="draw")

    def timeseries(self) -> pd.DataFrame:
        quantiles = (
            self.quantities()
            .quantile([0.5, *INTERVAL], "draw", skipna=False)
            .assign_coords(quantile=["median", "lower", "upper"])
        )
        table = quantiles.to_dataarray("quantity").to_series().unstack("quantile")
        return table.reset_index()[["year", "quantity", "median", "lower", "upper"]].rename_axis(columns=None)


def default_source(result: Result) -> str | None:
    """None where a fit has no measure of its uncertainty."""
    if result.sampled or result.bootstrapped:
        return "posterior" if result.sampled else "bootstrap"
    return "hessian" if result.assessment.bayesian and result.summary["mode_converged"] else None


def positions_from(result: Result, source: str | None, count: int, rng: np.random.Generator) -> NDArray:
    """Stored draws are used again if there are too few."""
    source = source or default_source(result) or "hessian"
    if source not in SOURCES:
        raise InputError(f'"{source}" is not a source of draws. {choices(source, SOURCES)}')
    if source == "mode":
        return np.tile(result.position, (count, 1))
    if source != "hessian":
        return np.resize(result.thinned(count, source), (count, result.position.size))
    if not result.assessment.bayesian:
        raise InputError('This model has no posterior to draw from. Bootstrap it, or start from the "mode".')
    if not result.summary["mode_converged"]:
        raise InputError(f"There is no Hessian approximation to draw from: the fit has {result.status}.")
    target = result.assessment.target
    root, (lower, upper) = spread(target, result.hessian, result.on_bound), target.coordinates.search.T
    kept = np.empty((0, result.position.size))
    # The normal is cut off at the priors' limits.
    for _ in range(200):
        drawn = result.position + rng.normal(size=(count, root.shape[1])) @ root.T
        kept = np.vstack([kept, drawn[((drawn >= lower) & (drawn <= upper)).all(axis=1)]])
        if len(kept) >= count:
            return kept[:count]
    raise InputError("The Hessian approximation lies almost wholly outside the priors' limits. Sample the posterior.")


def cell_weights(run: GridRun, weights: str | Sequence[float], drop_failed: bool) -> tuple[NDArray, list[str]]:
    """Each cell's share, summing to 1, and what users should know about them."""
    if isinstance(weights, str) and weights not in _WEIGHTINGS:
        raise InputError(f'weights: "{weights}" is not a weighting. {choices(weights, _WEIGHTINGS)}')
    given = np.array(
        [1.0 if weights == "equal" else cell.weight for cell in run.cells] if isinstance(weights, str) else weights,
        float,
    )
    if given.shape != (len(run.cells),) or not np.isfinite(given).all() or (given < 0).any():
        raise InputError(f"weights: give one number of 0 or more for each of the {len(run.cells)} cells.")
    failed, notices = [number for number in run.failed if given[number - 1] > 0], []
    if failed and not drop_failed:
        raise InputError(f"Cells {listing(failed)} have not converged. Mend them, or leave them out with drop_failed.")
    if failed:
        notices.append(f"Cells {listing(failed)} have not converged, and are left out.")
    given *= [cell.status == CONVERGED for cell in run.cells]
    if not given.any():
        raise InputError("No converged cell has any weight.")
    if isinstance(weights, str) and weights in ("objective", "loo"):
        records = [cell.record for cell, weight in zip(run.cells, given, strict=True) if weight > 0 and cell.record]
        given[given > 0] = softmax(np.log(given[given > 0]) + _log_scores(records, weights, notices))
    return given / given.sum(), notices


def _log_scores(records: list[dict], weighting: str, notices: list[str]) -> NDArray:
    if len({record["observations"] for record in records}) > 1:
        raise InputError(
            "The cells fit different observations or sample sizes, so their fits cannot weight them. Give weights."
        )
    if weighting == "objective":
        if len({record["constants"] for record in records}) > 1:
            raise InputError(
                "The cells differ in their priors, variances or parameters, so their objectives do not compare. "
                'Use "loo".'
            )
        return -np.array([record["summary"]["objective"] for record in records])
    if not all("elpd" in record for record in records):
        raise InputError('The weighting "loo" needs cells that are posteriors.')
    if unreliable := max(record["unreliable"] for record in records):
        notices.append(
            f"The weights rest on PSIS-LOO, which is unreliable for up to {unreliable} observations of a cell."
        )
    return np.array([record["elpd"] for record in records])


def mix(run: GridRun, shares: NDArray, notices: list[str], count: int, source: str | None, seed: int) -> Mixture:
    """Cells get draws in proportion to their shares, to the nearest draw."""
    counts = np.diff(np.floor(np.cumsum(shares) * count + 0.5), prepend=0).astype(int)
    members = []
    for number in (np.flatnonzero(counts) + 1).tolist():
        result = run.result(number)
        drawn = source or default_source(result) or "mode"
        notices = list(dict.fromkeys([*notices, *SOURCE_NOTICES.get(drawn, [])]))
        positions = positions_from(result, drawn, counts[number - 1], np.random.default_rng([seed, number]))
        # Only the mode is kept, so that a hundred posteriors fit in memory.
        members.append(Member(f"cell {number}", result.mode_only(), positions, drawn))
    return Mixture(members, notices)
