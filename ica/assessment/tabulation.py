"""The tables that an assessment's report holds: the summary by year, the stock at age, and the parameters."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtri

from ica.assessment.base import select
from ica.assessment.result import INTERVAL, Result
from ica.errors import InputError
from ica.inference.mode import spread

_DRAWS_AT_AGE = 400
_STEP = 1e-6
_RATES = (
    "F",
    "Fmsy",
    "F0.1",
    "current F",
    "initial_F",
    "first_F",
    "fishing_mortality",
    "M",
    "m1",
    "m4",
    "m10",
    "m30",
    "r",
)
_AT_AGE = ("numbers", "fishing_mortality", "selectivity")


def unit_of(quantity: str, result: Result) -> str:
    units = result.assessment.settings.units
    if quantity in ("recruits", "numbers", "R0"):
        return {1: "fish", 1e3: "thousands", 1e6: "millions"}.get(units.numbers, f"{units.numbers:g} fish")
    if quantity in ("ssb", "B0", "regime_B0", "Bunfished", "Bmsy"):
        return units.biomass if "ssb" not in result.assessment.titles else "spawning output"
    if quantity in ("biomass", "catch", "initial_biomass", "MSY") or (
        quantity == "K" and not result.assessment.ages.size
    ):
        return units.biomass
    return "per year" if quantity in _RATES else ""


def summary_table(result: Result) -> pd.DataFrame:
    """By year. Estimates are posterior medians where there are draws, and else those at the mode."""
    estimates, statistic = result.estimates, "median" if result.sampled else "mode"
    columns = {"year": result.assessment.years}
    for name in ("recruits", "ssb", "biomass", "F" if "F" in estimates else "exploitation_rate"):
        if name in result.yearly:
            parts = {name: statistic, f"{name}_lower": "lower", f"{name}_upper": "upper"}
            columns |= {column: estimates[name].sel(statistic=part).to_numpy() for column, part in parts.items()}
    table = pd.DataFrame(columns).dropna(axis="columns", how="all")
    return table.assign(catch=reported_catch(result).sum(axis=1).to_numpy(), statistic=statistic)


def reported_catch(result: Result) -> pd.DataFrame:
    """[year, fleet], in weight."""
    model = result.assessment
    reported = model.catches(result.position).reported
    return pd.DataFrame(reported, model.years, model.fleets if reported.shape[1] > 1 else ["all fleets"])


def parameter_table(result: Result) -> pd.DataFrame:
    """Every scalar, fixed or estimated."""
    rows = []
    for parameter in (parameter for parameter in result.assessment.parameters if not parameter.hidden):
        row: dict[str, Any] = {
            "parameter": parameter.name,
            "key": parameter.key,
            "unit": unit_of(parameter.variable, result),
        }
        if parameter.estimated:
            row |= {"prior": str(parameter.value)} | select(result.estimates, parameter).to_series().to_dict()
        else:
            row |= {"prior": "fixed", "mode": parameter.value}
        rows.append(row)
    return pd.DataFrame(rows, columns=["parameter", "key", "unit", "prior", "mode", "se", "median", "lower", "upper"])


def _details_at(result: Result, positions: NDArray, names: list[str]) -> Iterator[list[NDArray]]:
    model = result.assessment.for_sampling() if result.sampled else result.assessment
    for batch in model.batches(positions):
        for at in range(len(batch.prior_scores)):
            yield model.details_at_age({name: np.asarray(array[at]) for name, array in batch.details.items()}, names)


def at_age(result: Result) -> xr.Dataset:
    """Along `statistic`. Intervals are from a few hundred draws, or else by the delta method."""
    at_mode = result.group("mode_details")
    if "numbers" not in at_mode:
        raise InputError("This model has no ages.")
    names = [name for name in _AT_AGE if name in at_mode]
    modes = [at_mode[name].to_numpy() for name in names]
    spreads = [np.full((3, *mode.shape), np.nan) for mode in modes]
    if result.sampled or result.bootstrapped:
        positions = result.thinned(_DRAWS_AT_AGE, "posterior" if result.sampled else "bootstrap")
        draws = [[array.astype(np.float32) for array in one] for one in _details_at(result, positions, names)]
        spreads = [
            np.quantile(np.array(drawn), [0.5, *INTERVAL], axis=0, overwrite_input=True)
            for drawn in zip(*draws, strict=True)
        ]
    elif result.assessment.bayesian and result.summary["mode_converged"] and result.assessment.can_run:
        moves = _STEP * spread(result.assessment.target, result.hessian, result.on_bound).T
        squares = [np.zeros_like(mode) for mode in modes]
        for moved in _details_at(result, result.position + moves, names) if moves.size else ():
            squares = [total + (there - mode) ** 2 for total, there, mode in zip(squares, moved, modes, strict=True)]
        for own, mode, total in zip(spreads, modes, squares, strict=True):
            factor = np.exp(
                (ndtri(INTERVAL[1]) * np.sqrt(total) / _STEP / np.where(mode > 0, mode, np.inf)).clip(max=50)
            )
            own[1:] = mode / factor, mode * factor
    variables = {
        name: (("statistic", *at_mode[name].dims), np.concatenate([mode[None], own]))
        for name, mode, own in zip(names, modes, spreads, strict=True)
    }
    found = xr.Dataset(variables, {"statistic": ["mode", "median", "lower", "upper"], **at_mode.coords})
    if "selectivity" in found:
        found["selectivity"] = found["selectivity"].clip(max=1)
    # The first age's numbers are often the recruits, whose interval is from all the draws.
    recruits = result.estimates["recruits"].sel(statistic=found["statistic"]).transpose("statistic", "year")
    if np.allclose(recruits[0], modes[0][:, 0], rtol=1e-9, equal_nan=True):
        found["numbers"][..., 0] = recruits.to_numpy()
    return found


def tidy(found: xr.Dataset, result: Result, *names: str) -> pd.DataFrame:
    """One row for each quantity and cell of `at_age`."""
    parts = []
    for name in names:
        cells = found[name].isel(statistic=0, drop=True).to_series().index.to_frame(index=False)
        statistics = {
            str(statistic): found[name].sel(statistic=statistic).to_numpy().ravel()
            for statistic in found["statistic"].values
        }
        parts.append(cells.assign(quantity=name, unit=unit_of(name, result), **statistics))
    return pd.concat(parts, ignore_index=True)
