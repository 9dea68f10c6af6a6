"""Rank-normalised R-hat and effective sample sizes, judged against the sampler's thresholds."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ica.config.model import SamplerSettings
from ica.inference.mixing import mixing
from ica.runtime import in_threads

Series = Mapping[str, NDArray]  # [chain, draw], by name

_AT_ONCE = 32


@dataclass(frozen=True)
class Convergence:
    """`table` has r_hat, ess_bulk and ess_tail for each named quantity."""

    table: pd.DataFrame

    @classmethod
    def of(cls, draws: NDArray, names: NDArray) -> "Convergence":
        """`draws` are [chain, draw, quantity]."""
        with np.errstate(all="ignore"):
            table = pd.DataFrame(mixing(np.ascontiguousarray(np.moveaxis(draws, -1, 0))), names)
        # A statistic that cannot be computed must never pass.
        return cls(table.fillna({"r_hat": np.inf, "ess_bulk": 0.0, "ess_tail": 0.0}))

    @classmethod
    def among(cls, series: Series) -> "Convergence":
        def table_of(names: NDArray) -> pd.DataFrame:
            return cls.of(np.moveaxis(_stacked(series, names), 0, -1), names).table

        return cls(pd.concat(in_threads(table_of, _few_at_a_time(series))))

    @classmethod
    def until_it_fails(cls, series: Series, settings: SamplerSettings) -> "Convergence":
        """Ranking every quantity is slow, so the likeliest failures are tried first. One that passes is whole."""
        likeliest = cls.among(likely_worst(series))
        return likeliest if likeliest.problems(settings) else cls.among(series)

    @property
    def min_ess(self) -> float:
        return float(self.table[["ess_bulk", "ess_tail"]].min(axis=None))

    def problems(self, settings: SamplerSettings) -> list[str]:
        problems = []
        r_hat = self.table["r_hat"]
        if r_hat.max() > settings.max_rhat:
            problems.append(f"R-hat is {r_hat.max():.3f} for {r_hat.idxmax()}, above {settings.max_rhat:g}")
        for kind in ("bulk", "tail"):
            ess = self.table[f"ess_{kind}"]
            if ess.min() < settings.min_ess:
                problems.append(f"{kind} ESS is {int(ess.min())} for {ess.idxmin()}, below {settings.min_ess:g}")
        return problems


def _few_at_a_time(series: Series) -> list[NDArray]:
    """Their names. Ranking makes several copies of the draws."""
    return np.array_split(list(series), -(-len(series) // _AT_ONCE))


def _stacked(series: Series, names: NDArray) -> NDArray:
    return np.array([series[name] for name in names], float)


def varies(draws: NDArray) -> NDArray:
    """Which quantities of [chain, draw, quantity] move by more than rounding, as a first year's depletion does not."""
    return ~(np.ptp(draws, axis=(0, 1)) <= 1e-11 * np.abs(draws).max(axis=(0, 1)))


def likely_worst(series: Series, count: int = 24) -> Series:
    """The quantities whose half-chains disagree most in location or in spread: a cheap first test."""

    def disagreement(draws: NDArray) -> NDArray:
        size, chains, length = draws.shape
        halves = draws[..., : length // 2 * 2].reshape(size, 2 * chains, -1)
        both = np.stack([halves, np.abs(halves - halves.mean(axis=(1, 2), keepdims=True))])
        with np.errstate(all="ignore"):
            return both.mean(axis=-1).var(axis=-1) / both.var(axis=-1).mean(axis=-1)

    scores = in_threads(lambda names: disagreement(_stacked(series, names)), _few_at_a_time(series))
    names, order = list(series), np.argsort(np.hstack(scores))
    return {names[index]: series[names[index]] for index in np.unique(order[:, -count:])}
