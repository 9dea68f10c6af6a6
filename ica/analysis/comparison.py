"""Fits side by side: their stocks, the terms of their objectives, and their leave-one-out predictive skill."""

import hashlib
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from ica.analysis.finding import Finding, failures, stacked
from ica.analysis.profile import profile
from ica.assessment.base import Assessment
from ica.assessment.result import Result
from ica.errors import InputError, listing
from ica.inference.warmup import Progress
from ica.observations.matches import Matches


def observations_digest(assessment: Assessment) -> str:
    """Equal for models whose pointwise likelihoods are densities of the very same numbers."""
    digest = hashlib.sha256()
    for data in assessment.data_sets:
        if data.used.any():
            digest.update(repr((data.name, list(data.rows["label"][data.used]))).encode())
            digest.update(np.round(data.counted()[data.used_cells], 9).tobytes())
            if isinstance(data, Matches):
                digest.update(np.asarray(data.likelihood.weight)[data.used].tobytes())
    return digest.hexdigest()


def loo(result: Result) -> Finding:
    from arviz_stats import loo as psis_loo  # It is slow to import, and most commands do without it.

    result.need_draws()
    if "log_likelihood" not in result.tree:
        raise InputError("This model fits no observations, so there are none to leave out.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The notice below says it in the model's terms.
        found = psis_loo(
            xr.DataTree.from_dict({"posterior": result.group("posterior"), "log_likelihood": _log_likelihood(result)}),
            pointwise=True,
            reff=_relative_efficiency(result),
        )
    table = result.table("observations")[["data", "group", "year"]].assign(
        elpd=found.elpd_i.to_numpy(), pareto_k=found.pareto_k.to_numpy()
    )
    table["unreliable"] = table["pareto_k"] > found.good_k
    how = {
        "observations": ("elpd", "size"),
        "elpd": ("elpd", "sum"),
        "max_pareto_k": ("pareto_k", "max"),
        "unreliable": ("unreliable", "sum"),
    }
    summary = pd.concat([table.assign(data="all", group=""), table]).groupby(["data", "group"], sort=False).agg(**how)
    notices = []
    if (bad := table[table["unreliable"]]).size:
        examples = listing(bad["data"] + " " + bad["group"] + " " + bad["year"].astype(str), most=4)
        notices.append(
            f"PSIS-LOO is unreliable for {len(bad)} of {len(table)} observations, "
            f"whose Pareto k is above {found.good_k:.2f}: {examples}."
        )
    caption = "Expected log predictive density, leaving out one index value, count or whole composition at a time."
    return Finding("loo", "Leave-one-out cross-validation", caption, summary.reset_index(), table, result, [], notices)


def _log_likelihood(result: Result) -> xr.Dataset:
    """A fit from a release whose summary had no `monitored` stored the densities of matches without their weights."""
    stored = result.group("log_likelihood")
    if "monitored" in result.summary:
        return stored
    weights = [
        np.asarray(data.likelihood.weight)[data.used] if isinstance(data, Matches) else np.ones(data.used.sum())
        for data in result.assessment.data_sets
    ]
    return stored.assign(obs=stored["obs"] * np.concatenate(weights))


def _relative_efficiency(result: Result) -> float:
    draws = result.summary["chains"] * result.summary["draws"]
    return min(float(result.table("convergence")["ess_bulk"].mean()) / draws, 1.0) or 1.0


def compare(results: Mapping[str, Result]) -> Finding:
    table, rows = stacked(results, "fit"), {}
    for name, result in results.items():
        in_last_year = (table["fit"] == name) & (table["year"] == result.assessment.years[-1])
        last = table[in_last_year].set_index("quantity")["value"]
        rows[name] = {f"last_{q}": last[q] for q in ("ssb", "biomass", "depletion") if q in last}
        rows[name] |= {
            "objective": result.summary["objective"],
            **{f"{k} term": v for k, v in result.summary["components"].items()},
        }
    summary, notices = pd.DataFrame(rows).T.rename_axis("fit"), []
    if len({result.assessment.settings.units.biomass for result in results.values()}) > 1:
        raise InputError("The fits use different units of biomass. Fit them in the same unit.")
    if len({observations_digest(result.assessment) for result in results.values()}) > 1:
        notices.append(
            "The fits differ in their observations or sample sizes, so neither objectives nor PSIS-LOO can rank them."
        )
    elif all(result.sampled for result in results.values()):
        found = {name: loo(result) for name, result in results.items()}
        pointwise = pd.DataFrame({name: finding.table["elpd"] for name, finding in found.items()})
        behind = pointwise.sub(pointwise[pointwise.sum().idxmax()], axis=0)
        summary = summary.assign(
            elpd=pointwise.sum(), elpd_difference=behind.sum(), difference_se=behind.std() * len(behind) ** 0.5
        )
        summary["unreliable"] = [finding.table["unreliable"].sum() for finding in found.values()]
        notices += [f"{name}: {notice}" for name, finding in found.items() for notice in finding.notices]
    summary["status"] = [result.status for result in results.values()]
    caption = "Objectives leave out constants, so they compare only fits with the same data, variances and priors."
    return Finding(
        "comparison", "Comparison of fits", caption, summary, table, _source(results), failures(results), notices
    )


def compare_profiles(
    results: Mapping[str, Result], name: str, values: Sequence[float] | None, progress: Progress
) -> Finding:
    found = {fit: profile(result, name, values, progress) for fit, result in results.items()}
    first = next(iter(found.values()))
    summary, table = (
        pd.concat({fit: getattr(f, part) for fit, f in found.items()}, names=["fit"])
        .reset_index("fit")
        .reset_index(drop=True)
        for part in ("summary", "table")
    )
    failed = failures(results) + [f"{fit}: {run}" for fit, finding in found.items() for run in finding.failed]
    notices = [f"{fit}: {notice}" for fit, finding in found.items() for notice in finding.notices]
    return replace(first, summary=summary, table=table, source=_source(results), failed=failed, notices=notices)


def _source(results: Mapping[str, Result]) -> Result:
    """The fit that labels the figure: one on simulated data, if any is."""
    return max(results.values(), key=lambda result: result.assessment.settings.data.simulated)
