"""Stock-recruit curves fitted to a model's estimates afterwards, as Japanese assessments do.

    Beverton-Holt  R = a·S/(1 + b·S)        Ricker  R = a·S·exp(−b·S)        hockey stick  R = a·min(S, b)

The fit is by maximum likelihood with lognormal errors. Projections take the fitted curve as the mean.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar

from ica.analysis.finding import Finding
from ica.assessment.result import Result
from ica.config.plan import CurveSettings
from ica.errors import InputError

_RHOS = np.linspace(-0.98, 0.98, 393)


class Curve(NamedTuple):
    a: float
    b: float
    sigma: float  # marginal
    rho: float = 0.0
    log_likelihood: float = np.nan
    on_limit: bool = False  # b lies at an end of the range that the data can speak to
    has_scale: bool = True  # whether the data show how large the stock can grow


def recruits_per_a(name: str, ssb: NDArray, b: NDArray | float) -> NDArray:
    if name == "hockey_stick":
        return np.minimum(ssb, b)
    return ssb * np.exp(-b * ssb) if name == "ricker" else ssb / (1 + b * ssb)


def fit_curve(name: str, ssb: NDArray, recruits: NDArray, ar1: bool) -> Curve:
    """b is scanned, because the hockey stick has a kink at every point. The rest follow from it."""
    n, rho = ssb.size, _RHOS[:, None] if ar1 else np.zeros((1, 1))

    def whitened(series: NDArray) -> NDArray:
        return np.hstack([np.sqrt(1 - rho**2) * series[0], series[1:] - rho * series[:-1]])

    def given(log_b: float) -> Curve:
        errors, ones = whitened(np.log(recruits / recruits_per_a(name, ssb, np.exp(log_b)))), whitened(np.ones(n))
        log_a = np.sum(errors * ones, axis=1) / np.sum(ones**2, axis=1)
        variance = np.maximum(np.mean((errors - log_a[:, None] * ones) ** 2, axis=1), 1e-30)
        fits = (np.log(1 - rho[:, 0] ** 2) - n * (np.log(2 * np.pi * variance) + 1)) / 2
        best = fits.argmax()
        return Curve(
            np.exp(log_a[best]),
            np.exp(log_b),
            np.sqrt(variance[best] / (1 - rho[best, 0] ** 2)),
            rho[best, 0],
            fits[best],
        )

    ends = {"hockey_stick": (ssb.min(), ssb.max()), "ricker": (1e-3 / ssb.max(), 20 / ssb.max())}.get(
        name, (1e-3 / ssb.max(), 1e3 / ssb.min())
    )
    grid = np.log(np.geomspace(ends[0], ends[1], 120))
    best = int(np.argmax([given(log_b).log_likelihood for log_b in grid]))
    bracket = grid[max(best - 1, 0)], grid[min(best + 1, grid.size - 1)]
    log_b = minimize_scalar(lambda x: -given(x).log_likelihood, bounds=bracket, options={"xatol": 1e-10}).x
    at_lowest, at_highest = np.abs(grid[[0, -1]] - log_b) < 1e-4
    # By custom a hockey stick breaks within the data. At its highest b, Beverton-Holt is a constant.
    has_scale = name == "hockey_stick" or not (at_lowest or (at_highest and name == "ricker"))
    return given(log_b)._replace(on_limit=bool(at_lowest or at_highest), has_scale=has_scale)


def pairs_of(years: NDArray, ssb: NDArray, recruits: NDArray, lag: int, settings: CurveSettings) -> list[pd.DataFrame]:
    """For each regime, its year classes with their parents."""
    table = pd.DataFrame({"year": years[lag:], "ssb": ssb[: ssb.size - lag], "recruits": recruits[lag:]})
    first, last = settings.years or (years[0], years[-1])
    breaks = [first, *sorted(settings.regime_years), last + 1]
    regimes = [table[table["year"].between(start, end - 1)] for start, end in pairwise(breaks)]
    for start, pairs in zip(breaks, regimes, strict=False):
        if len(pairs) < 5 + settings.ar1 or not (pairs["ssb"] > 0).all():
            raise InputError(
                f"recruitment: the years from {start} have {len(pairs)} year classes with parents, "
                "too few to fit a curve."
            )
    return regimes


def curve_for(settings: CurveSettings, years: NDArray, ssb: NDArray, recruits: NDArray, lag: int) -> Curve:
    """As given, or fitted to the last regime."""
    if settings.a is not None and settings.b is not None and settings.sigma is not None:
        return Curve(settings.a, settings.b, settings.sigma, settings.rho or 0.0)
    return _fitted(settings, pairs_of(years, ssb, recruits, lag, settings)[-1])


def _fitted(settings: CurveSettings, pairs: pd.DataFrame) -> Curve:
    return fit_curve(settings.curve, pairs["ssb"].to_numpy(), pairs["recruits"].to_numpy(), settings.ar1)


def as_steepness(name: str, a: NDArray, b: NDArray, unfished_per_recruit: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """B0, R0 and steepness."""
    compensation = a * unfished_per_recruit
    if (compensation <= 1).any():
        raise InputError(
            "recruitment: on this curve the stock cannot replace itself even unfished. Check a and its units."
        )
    if name == "hockey_stick":
        b0, steepness = compensation * b, compensation / 5
    elif name == "ricker":
        b0, steepness = np.log(compensation) / b, compensation**0.8 / 5
    else:
        b0, steepness = (compensation - 1) / b, compensation / (4 + compensation)
    return b0, b0 / unfished_per_recruit, steepness


def curve_finding(result: Result, curves: list[CurveSettings]) -> Finding:
    if "recruits" not in result.yearly or not curves:
        raise InputError("A stock-recruit fit needs a model with recruits, and at least one curve.")
    mode, model = result.estimates.sel(statistic="mode"), result.assessment
    rows, tables = [], []
    for settings in curves:
        for pairs in pairs_of(
            model.years, mode["ssb"].to_numpy(), mode["recruits"].to_numpy(), model.recruitment_lag, settings
        ):
            curve, labels = _fitted(settings, pairs), {"curve": settings.curve, "regime": pairs["year"].iloc[0]}
            rows.append(
                labels
                | {
                    "years": len(pairs),
                    **{name: value for name, value in curve._asdict().items() if name != "has_scale"},
                    "aicc": aicc(-curve.log_likelihood, 3 + settings.ar1, len(pairs)),
                }
            )
            fitted = curve.a * recruits_per_a(settings.curve, pairs["ssb"].to_numpy(), curve.b)
            tables.append(pairs.assign(**labels, fitted=fitted, residual=np.log(pairs["recruits"] / fitted)))
    caption = "Maximum likelihood with lognormal errors. On its limit, b is not determined by the data."
    return Finding(
        "stock_recruit",
        "Stock-recruit curves",
        caption,
        pd.DataFrame(rows),
        pd.concat(tables, ignore_index=True),
        result,
    )


def aicc(negative_log_likelihood: float, parameters: int, observations: int) -> float:
    return 2 * negative_log_likelihood + 2 * parameters * observations / (observations - parameters - 1)
