"""From one scenario's replicates to its tables: risks by year, yearly quantities, and performance measures."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ica.assessment.result import INTERVAL
from ica.errors import InputError
from ica.management.experiment import Experiment

_SYMBOLS = {"B": "ssb", "NB": "immature", "SP": "potential"}
_WORMS = 8


class Outcome(NamedTuple):
    risks: pd.DataFrame
    timeseries: pd.DataFrame
    performance: pd.DataFrame  # with a row for each starting state too, where there are a few
    series: xr.Dataset  # every replicate, or only a few
    replicates_short: float  # the share in which some catch could not be taken


def quantiles(values: NDArray, levels: list[float]) -> NDArray:
    """Over the first axis. Where values are infinite, quantiles do not interpolate."""
    return np.quantile(values, levels, axis=0, method="linear" if np.isfinite(values).all() else "inverted_cdf")


def described(values: NDArray) -> dict[str, NDArray]:
    median, lower, upper, p10, p90 = quantiles(values, [0.5, *INTERVAL, 0.1, 0.9])
    return {"mean": values.mean(axis=0), "median": median, "lower": lower, "upper": upper, "p10": p10, "p90": p90}


def catch_change(catch: NDArray) -> NDArray:
    """d[t] = (C[t] − C[t−1])/C[t]. A year with no catch takes the limit, −∞, so a closure never looks stable."""
    now = catch[:, 1:]
    return np.where(now > 0, np.round(np.diff(catch, axis=1) / np.where(now > 0, now, 1), 13), -np.inf)


def reporting_years(experiment: Experiment) -> tuple[int, int]:
    """The base year, by default the last that was fitted; and the target year, by default and at latest the end."""
    first, end, plan = experiment.past_years[0], experiment.years[-1], experiment.plan
    base, target = plan.base_year or experiment.past_years[-1], min(plan.target_year or end, end)
    for key, year in (("base_year", base), ("target_year", target)):
        if not first <= year <= end:
            raise InputError(f"{key}: {year} is outside the fitted and projected years, {first} to {end}.")
    return int(base), int(target)


def _above(ssb: NDArray, level: NDArray) -> NDArray:
    """[replicate, year]: 1 or 0, and NaN where the level is undefined."""
    return np.where(np.isnan(level)[:, None], np.nan, ssb > level[:, None])


def measures(experiment: Experiment, run: dict[str, NDArray], change: NDArray) -> dict[tuple[str, int | None], NDArray]:
    """By replicate. A measure that looks past the projection's end is left out."""
    (base, target), y, end = reporting_years(experiment), int(experiment.years[0]), int(experiment.years[-1])
    unfished = experiment.by_replicate(start.unfished for start in experiment.starts)

    def at(name: str, year: int) -> NDArray:
        return (
            run[name][:, year - y]
            if year >= y
            else np.repeat(experiment.past[name][:, year - y], experiment.replicates)
        )

    found: dict[tuple[str, int | None], NDArray] = {}
    years = sorted({year for year in (base, y, y + 5, y + 10, target, y + 20, end) if year <= end})
    for symbol, name in _SYMBOLS.items():
        if name in run and (unfished[name] > 0).all():
            found |= {(f"{symbol}/{symbol}0", year): at(name, year) / unfished[name] for year in years}
    no_catch = experiment.levels("Bunfished")
    if (no_catch > 0).all():
        found |= {("B/Bunfished", year): at("ssb", year) / no_catch for year in years}
    found[f"B/B[{base}]", target] = at("ssb", target) / at("ssb", base)
    found |= {(f"B/B[{y}]", year): at("ssb", year) / at("ssb", y) for year in years if year > y}
    if "potential" in run:
        found |= {(f"SP/SP[{y}]", year): at("potential", year) / at("potential", y) for year in years if year > y}
        found[f"share of years with SP below SP[{y}]", None] = np.mean(
            run["potential"][:, 1:] < run["potential"][:, :1], axis=1
        )
    catch = run["catch"][:, :-1].sum(axis=2)
    found |= {
        (f"mean catch over {span} years", None): catch[:, :span].mean(axis=1)
        for span in sorted({5, 20, end - y})
        if span <= end - y
    }
    lowest, highest = quantiles(change.T, [0.1, 0.9])
    found["AAV", None] = np.abs(change).mean(axis=1)
    found["d, 10th percentile", None], found["d, 90th percentile", None] = lowest, highest
    found["share of years with no catch", None] = (1.0 * (catch == 0)).mean(axis=1)
    found["ever below the limit", None] = 1 - _above(run["ssb"], experiment.levels(experiment.plan.limit)).min(axis=1)
    return found


def summarise(experiment: Experiment, run: dict[str, NDArray]) -> Outcome:
    plan, years, fleets = experiment.plan, experiment.years[:-1], experiment.source.assessment.fleets
    total, last = run["catch"].sum(axis=2), np.repeat(experiment.past["catch"][:, -1:], experiment.replicates, axis=0)
    change = catch_change(np.hstack([last, total[:, :-1]]))
    yearly = {
        name: values[:, :-1]
        for name, values in (run | {"catch": total, "exploitation_rate": total / run["biomass"]}).items()
    }
    yearly |= {"surplus_production": total[:, :-1] + np.diff(run["biomass"], axis=1), "catch_change": change}
    by_fleet = {"catch": run["catch"][:, :-1], "exploitation_rate": (run["catch"] / run["biomass"][..., None])[:, :-1]}

    parts = [
        pd.DataFrame({"year": years, "quantity": name, "fleet": "", **described(values)})
        for name, values in yearly.items()
    ]
    for index, fleet in enumerate(fleets if len(fleets) > 1 else ()):
        parts += [
            pd.DataFrame({"year": years, "quantity": name, "fleet": fleet, **described(values[..., index])})
            for name, values in by_fleet.items()
        ]

    risks: dict[str, NDArray] = {
        "year": years,
        "mean_ssb": yearly["ssb"].mean(axis=0),
        "mean_catch": yearly["catch"].mean(axis=0),
    }
    risks |= {
        f"p_above_{key}": _above(yearly["ssb"], experiment.levels(getattr(plan, key))).mean(axis=0)
        for key in ("target", "limit", "ban")
    }
    for name in ("ssb", "catch"):
        risks |= {
            f"{statistic}_{name}": values
            for statistic, values in described(yearly[name]).items()
            if statistic in ("median", "lower", "upper")
        }
    risks |= {
        "mean_shortfall": yearly["shortfall"].mean(axis=0),
        "p_shortfall": np.mean(yearly["shortfall"] > 0, axis=0),
    }

    labels = experiment.by_replicate(np.full(start.count, start.label) for start in experiment.starts)
    groups = {"all": slice(None)} | {start.label: labels == start.label for start in experiment.starts if plan.refit}
    rows = [
        {
            "start": start,
            "measure": name,
            "year": year,
            **{key: float(value) for key, value in described(values[chosen]).items()},
        }
        for (name, year), values in measures(experiment, run, change).items()
        for start, chosen in groups.items()
    ]

    kept = np.arange(experiment.count) if plan.keep == "series" else worms(experiment.count)
    variables: dict[str, Any] = {name: (("replicate", "year"), values[kept]) for name, values in yearly.items()}
    variables |= {
        f"{name}_by_fleet": (("replicate", "year", "fleet"), values[kept]) for name, values in by_fleet.items()
    }
    series = xr.Dataset(
        variables, {"replicate": kept + 1, "year": years, "fleet": fleets, "start": ("replicate", labels[kept])}
    )
    short = float((yearly["shortfall"] > 0).any(axis=1).mean())
    return Outcome(
        pd.DataFrame(risks),
        pd.concat(parts, ignore_index=True),
        pd.DataFrame(rows).astype({"year": "Int64"}),
        series,
        short,
    )


def worms(count: int) -> NDArray:
    """A few replicates, spread over the starting states."""
    return np.unique(np.linspace(0, count - 1, _WORMS).astype(int))
