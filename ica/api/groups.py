"""A posterior's groups as ArviZ takes them, with those that are worked out only when asked for."""

import warnings
from collections import Counter
from typing import Any

import numpy as np
import xarray as xr

from ica.analysis.importance import log_densities
from ica.assessment import kinds
from ica.assessment.base import Assessment, select
from ica.assessment.predictions import predictions
from ica.assessment.result import Result
from ica.assessment.sampling import by_chain
from ica.config.priors import LogFlat
from ica.errors import DataWarning, InputError

_STORED = ("posterior", "sample_stats", "log_likelihood", "observed_data", "posterior_predictive")


def _proper(result: Result) -> Assessment:
    """The model with each parameter that has an improper prior held at its posterior median, where a key can do so."""
    model = result.assessment
    keys = Counter(parameter.key for parameter in model.parameters)
    flat = [p for p in model.parameters if isinstance(p.value, LogFlat) and keys[p.key] == 1]
    if not flat:
        return model
    held = kinds.revise(model, {p.key: float(select(result.estimates, p).sel(statistic="median")) for p in flat})
    return held if np.array_equal(held.target.coordinates.names, model.target.coordinates.names) else model


def _prior_groups(result: Result, draws: int) -> dict[str, xr.Dataset]:
    if result.assessment.integrates:
        raise InputError("A state-space model's first year has a flat prior.")
    model, rng = _proper(result).for_sampling(), np.random.default_rng([result.summary["seed"], 2])
    positions = np.array([model.draw_from_prior(rng) for _ in range(draws)])
    quantities, simulated = predictions(model, positions, rng)
    groups = {"prior": quantities}
    if simulated:
        groups["prior_predictive"] = simulated["posterior_predictive"]
    return {name: by_chain(group, 1, draws) for name, group in groups.items()}


def _log_prior(result: Result) -> xr.Dataset:
    """A variable for each parameter's prior, and for each penalty and term of the user's own."""
    densities, posterior = (
        log_densities(result).drop(columns="data", level=0, errors="ignore"),
        result.group("posterior"),
    )
    variables = {name: ("sample", density.to_numpy()) for (_, name), density in densities.items()}
    return by_chain(xr.Dataset(variables), posterior.sizes["chain"], posterior.sizes["draw"])


def arviz_groups(result: Result, prior_draws: int) -> dict[str, xr.Dataset]:
    groups = {name: result.group(name) for name in _STORED if name in result.tree}
    derived = result.group("derived")
    groups["posterior"] = groups["posterior"].assign(
        {name: derived[name] for name in ("F", "exploitation_rate") if name in derived}
    )
    try:
        groups["log_prior"] = _log_prior(result)
        groups |= _prior_groups(result, prior_draws) if prior_draws else {}
    except InputError as error:
        warnings.warn(f"There are no draws of the prior for ArviZ. {error}", DataWarning, stacklevel=3)
    return groups


def for_arviz(groups: dict[str, xr.Dataset], status: str) -> Any:
    import arviz

    copies = {name: group.copy(deep=True).assign_attrs(status=status) for name, group in groups.items()}
    return arviz.InferenceData(**copies) if arviz.__version__.startswith("0.") else xr.DataTree.from_dict(copies)
