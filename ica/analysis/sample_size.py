"""Pennington's effective sample size of lengths sampled by landing, and initial weights made from it."""

from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ica.analysis.finding import checked_count
from ica.data.tables import YEAR, Column, Schema, Table, from_frame, read_table
from ica.errors import InputError, checked_seed, listing

_SAMPLES = Schema(
    "samples",
    (
        YEAR,
        Column("landing", "label"),
        Column("landed", most=1e15),
        Column("length"),
        Column("count", "whole", most=1e12),
    ),
    key=(),
)
_CELLS_AT_ONCE = 4_000_000


def effective_sample_size(
    samples: pd.DataFrame | str | PathLike[str], *, replicates: int = 10_000, seed: int = 0
) -> pd.DataFrame:
    """By year, from a table or file with the columns year, landing, landed, length and count.

    `ess` is the point estimate. `median`, `lower` and `upper` (95%) come from resampling landings, and then
    fish within landings. With fewer than two landings they are blank. Landings with no fish are dropped.
    """
    table = from_frame(samples, _SAMPLES) if isinstance(samples, pd.DataFrame) else read_table(Path(samples), _SAMPLES)
    replicates, rows = checked_count("replicates", replicates, 1_000_000), []
    for year, fish in _checked(table.warned()).groupby("year"):
        landings = [part.groupby("length")["count"].sum() for _, part in fish[fish["count"] > 0].groupby("landing")]
        landed = fish[fish["count"] > 0].groupby("landing")["landed"].first().to_numpy()
        row = {"year": year, "landings": len(landings), "landed": landed.sum(), "measured": fish["count"].sum()}
        if len(landings) > 1:
            moments = np.array([_moments(counts.index.to_numpy(), counts.to_numpy()) for counts in landings])
            resampled = _bootstrap(landed, landings, replicates, np.random.default_rng([checked_seed(seed), year]))
            # No interpolation, since a replicate whose landings agree exactly has an infinite size.
            lower, median, upper = np.quantile(resampled, [0.025, 0.5, 0.975], method="inverted_cdf")
            row |= {"ess": float(_pennington(landed, *moments.T)), "median": median, "lower": lower, "upper": upper}
        if landings:
            quartiles = [
                np.quantile(c.index, [0.25, 0.75], weights=c.to_numpy(), method="inverted_cdf") for c in landings
            ]
            row["quartile_deviation"] = np.median(np.diff(quartiles)) / 2
        rows.append(row)
    columns = ["year", "ess", "lower", "upper", "median", "landings", "landed", "measured", "quartile_deviation"]
    return pd.DataFrame(rows).reindex(columns=columns)


def _checked(table: Table) -> pd.DataFrame:
    rows = table.rows
    by_landing = rows.groupby(["year", "landing"])
    where = 'landing "{landing}" in {year}'
    table.refuse(
        rows["landed"] != by_landing["landed"].transform("first"), f"landed differs between the rows of {where}."
    )
    measured = by_landing["count"].transform("sum")
    table.refuse(
        measured > rows["landed"], f"{where} has more fish measured than the {{landed}} landed. Give landed in fish."
    )
    table.refuse((measured == 0) & (rows["landed"] > 0), f"{where} has fish, but none were measured. Remove it.")
    return rows


def _moments(lengths: NDArray, counts: NDArray) -> tuple[NDArray, NDArray]:
    """The mean and the variance of the lengths, over the last axis of `counts`."""
    shares = counts / counts.sum(axis=-1, keepdims=True)
    mean = shares @ lengths
    return mean, np.sum(shares * (lengths - mean[..., None]) ** 2, axis=-1)


def _pennington(landed: NDArray, mean: NDArray, variance: NDArray) -> NDArray:
    """Over the last axis, of landings."""
    n, total = landed.shape[-1], landed.sum(axis=-1, keepdims=True)
    away = mean - np.sum(landed * mean, axis=-1, keepdims=True) / total
    of_the_mean = np.sum((n * landed / total * away) ** 2, axis=-1) / (n * (n - 1))
    of_one_fish = np.sum(landed * (variance + away**2), axis=-1) / (total[..., 0] - 1)
    agree = of_the_mean <= 1e-24 * np.mean(mean**2, axis=-1)
    return np.where(agree, np.inf, of_one_fish / np.where(agree, 1, of_the_mean))


def _bootstrap(landed: NDArray, landings: list[pd.Series], replicates: int, rng: np.random.Generator) -> NDArray:
    at_once, sizes = max(_CELLS_AT_ONCE // max(len(landings), *map(len, landings)), 1), []
    for first in range(0, replicates, at_once):
        drawn = rng.integers(len(landings), size=(min(at_once, replicates - first), len(landings)))
        mean, variance = np.empty((2, drawn.size))
        places = np.split(
            np.argsort(drawn, axis=None, kind="stable"),
            np.cumsum(np.bincount(drawn.ravel(), minlength=len(landings)))[:-1],
        )
        for counts, here in zip(landings, places, strict=True):
            fish = rng.multinomial(counts.sum(), counts / counts.sum(), size=here.size)
            mean[here], variance[here] = _moments(counts.index.to_numpy(), fish)
        sizes.append(_pennington(landed[drawn], mean.reshape(drawn.shape), variance.reshape(drawn.shape)))
    return np.concatenate(sizes)


def _by_year(sizes: pd.DataFrame, *needed: str) -> pd.DataFrame:
    if missing := [name for name in ("year", *needed) if name not in sizes]:
        raise InputError(f"The table has no column {listing(missing)}. Give what effective_sample_size returns.")
    return sizes.set_index("year")


def initial_weights(sizes: pd.DataFrame, *, cap: float = 51.2) -> pd.DataFrame:
    """The five scenarios of Shibano et al. (2015), by year, from the table that `effective_sample_size` gives.

    1: half the ESS, then capped. 2: the ESS. 3: the ESS, or 0 where its interval is wider than the range of
    the yearly medians. 4: the number of landings. 5: one. A year with no finite ESS gets 0 in the first three.
    """
    sizes = _by_year(sizes, "ess", "median", "lower", "upper", "landings")
    ess, medians = sizes["ess"].where(np.isfinite(sizes["ess"]), 0.0), sizes["median"][np.isfinite(sizes["median"])]
    precise = sizes["upper"] - sizes["lower"] <= medians.max() - medians.min()
    scenarios = {1: (ess / 2).clip(upper=cap), 2: ess, 3: ess * precise, 4: sizes["landings"], 5: 1}
    return pd.DataFrame(scenarios).astype(float).rename_axis(columns="scenario")


def sampling_ratios(sizes: pd.DataFrame) -> pd.DataFrame:
    """By year: how much was measured, and how much of that counts."""
    sizes = _by_year(sizes, "median", "lower", "upper", "landings", "landed", "measured")
    ratios = {
        "measured_over_landed": sizes["measured"] / sizes["landed"],
        "measured_per_landing": sizes["measured"] / sizes["landings"],
        "median_over_measured": sizes["median"] / sizes["measured"],
        "median_per_landing": sizes["median"] / sizes["landings"],
        "width_over_median": (sizes["upper"] - sizes["lower"]) / sizes["median"],
    }
    return pd.DataFrame(ratios)


def scaled_sample_sizes(measured: pd.Series, reference_mean: float, *, cap: float = 200) -> pd.Series:
    """For a fleet with no samples by landing: the fish measured, capped, and scaled to other fleets' mean ESS."""
    capped = measured.clip(upper=cap)
    if not (capped > 0).any() or (capped < 0).any() or not 0 < reference_mean < np.inf:
        raise InputError("Sample sizes cannot be negative or all zero, and reference_mean must be above 0.")
    return capped * reference_mean / capped[capped > 0].mean()
