"""Rank-normalised R-hat and effective sample sizes, judged against the sampler's thresholds."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from numpy.typing import NDArray

from ica.config.model import SamplerSettings

_AT_ONCE = 32


@dataclass(frozen=True)
class Convergence:
    """`table` has r_hat, ess_bulk and ess_tail for each named quantity."""

    table: pd.DataFrame

    @classmethod
    def of(cls, draws: NDArray, names: NDArray) -> "Convergence":
        """`draws` are [chain, draw, quantity]."""
        # A few quantities at a time, since ranking makes several copies of them.
        parts = [_statistics(draws[..., first : first + _AT_ONCE]) for first in range(0, names.size, _AT_ONCE)]
        table = pd.concat(parts).set_axis(names)
        # A statistic that cannot be computed must never pass.
        return cls(table.fillna({"r_hat": np.inf, "ess_bulk": 0.0, "ess_tail": 0.0}))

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


def _statistics(draws: NDArray) -> pd.DataFrame:
    series = np.ascontiguousarray(np.moveaxis(draws, -1, 0))
    with np.errstate(all="ignore"):
        return pd.DataFrame(
            {
                "r_hat": array_stats.rhat(series),
                "ess_bulk": array_stats.ess(series, method="bulk"),
                "ess_tail": array_stats.ess(series, method="tail", prob=(0.05, 0.95)),
            }
        )


def varies(draws: NDArray) -> NDArray:
    """Which quantities of [chain, draw, quantity] move by more than rounding, as a first year's depletion does not."""
    return ~(np.ptp(draws, axis=(0, 1)) <= 1e-11 * np.abs(draws).max(axis=(0, 1)))


def likely_worst(draws: NDArray, count: int = 24) -> NDArray:
    """The quantities whose half-chains disagree most in location or in spread: a cheap first test."""
    chains, length, size = draws.shape
    halves = draws[:, : length // 2 * 2].reshape(2 * chains, -1, size)
    suspects = []
    for series in (halves, np.abs(halves - halves.mean(axis=(0, 1)))):
        with np.errstate(all="ignore"):
            disagreement = series.mean(axis=1).var(axis=0) / series.var(axis=1).mean(axis=0)
        suspects.append(np.argsort(disagreement)[-count:])
    return np.unique(np.concatenate(suspects))
