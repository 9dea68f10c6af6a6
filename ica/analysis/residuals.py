"""Residuals at the mode, tests of their randomness, and posterior predictive checks."""

from math import comb

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ica.analysis.finding import Finding
from ica.assessment.result import INTERVAL, Result
from ica.errors import InputError
from ica.observations import quantiles
from ica.observations.composition import Compositions
from ica.observations.multinomial import EPSILON


def runs_test(residuals: ArrayLike) -> float:
    """The exact chance of as few runs of one sign, or fewer, in a random order. NaN unless both signs occur."""
    signs = np.sign(residuals)[np.sign(residuals) != 0]
    above, below, runs = int((signs > 0).sum()), int((signs < 0).sum()), 1 + int((np.diff(signs) != 0).sum())
    if not above or not below:
        return np.nan

    def orders(count: int) -> int:
        fewer, more = count // 2 - 1, (count + 1) // 2 - 1
        return comb(above - 1, fewer) * comb(below - 1, more) + comb(above - 1, more) * comb(below - 1, fewer)

    return sum(map(orders, range(2, runs + 1))) / comb(above + below, above)


def one_step_ahead(
    observed: NDArray, predicted: NDArray, n: NDArray, rng: np.random.Generator, concentration: ArrayLike | None = None
) -> NDArray:
    """[row, bin]: randomised quantile residuals of each bin given those before it. They are independent normals.

    Given those before, a bin is binomial; or beta-binomial, with each row's Dirichlet `concentration`. A bin has
    none (NaN) once no fish or no later bins are left.
    """

    def from_here(by_bin: NDArray) -> NDArray:
        return np.cumsum(by_bin[:, ::-1], axis=1)[:, ::-1]

    counts = np.round(observed * n[:, None], 9)
    left, rest = from_here(counts), from_here(predicted)
    with np.errstate(all="ignore"):
        chance = predicted / rest
    if concentration is None:
        between = quantiles.binomial(counts, left, chance)
    else:
        scale = np.asarray(concentration)[:, None] / rest[:, :1]
        between = quantiles.beta_binomial(counts, left, scale * predicted, scale * (rest - predicted))
    return np.where((left > 0) & (chance < 1), quantiles.normal_between(*between, rng), np.nan)


def residuals(result: Result, seed: int) -> Finding:
    evaluation, rng = result.assessment.evaluate(result.position), np.random.default_rng(seed)
    values, table = {name: np.asarray(value) for name, value in evaluation.values.items()}, result.table("fitted")
    if table.empty:
        raise InputError("This model fits no observations, so it has no residuals.")
    table["one_step_ahead"], rows = np.nan, []
    ahead = result.assessment.one_step_ahead(result.position)
    for data in result.assessment.data_sets:
        predicted = np.asarray(evaluation.predicted[data.name])
        by_row = data.residuals(predicted, values)[:, 0]
        if data.name in ahead:
            by_row = ahead[data.name]
            table.loc[table["data"] == data.name, "one_step_ahead"] = by_row[data.used]
        if isinstance(data, Compositions):
            shares = (predicted + EPSILON) * np.isfinite(data.bins)
            table.loc[table["data"] == data.name, "one_step_ahead"] = one_step_ahead(
                data.observed, shares, data.n, rng, data.likelihood.concentration(evaluation.values)
            )[data.used_cells]
            lower, upper = data.interval(predicted, values, 1.0)
            by_row = (data.statistic(data.observed) - data.statistic(predicted)) / np.maximum(
                (upper - lower) / 2, 1e-12
            )
        for group, part in data.rows.assign(residual=by_row)[data.used].groupby("group", sort=False):
            by_year = part.groupby("year")["residual"].mean().dropna()
            cells = table[(table["data"] == data.name) & (table["group"] == group)]
            spread = part["residual"].mean(), part["residual"].std()
            rows.append(
                (data.name, group, len(part), *spread, runs_test(by_year.to_numpy()), cells["one_step_ahead"].std())
            )
    summary = pd.DataFrame(rows, columns=["data", "group", "observations", "mean", "sd", "runs_p", "one_step_ahead_sd"])
    caption = (
        "Standardised residuals at the mode; for compositions, those of the mean age or length. An SD far above 1 "
        "means too much weight, and a runs test below 0.05 means a pattern in time."
    )
    caption += " In a state-space model they are one step ahead." * bool(ahead)
    return Finding("residuals", "Residuals", caption, summary, table, result)


def predictive_check(result: Result) -> Finding:
    result.need_draws()
    table = result.table("observations")[["data", "group", "year", "observed"]]
    if table.empty:
        raise InputError("This model fits no observations, so there is nothing to check.")
    replicated = result.group("posterior_predictive")["obs"].to_numpy().reshape(-1, len(table))
    table["lower"], table["median"], table["upper"] = np.quantile(replicated, [INTERVAL[0], 0.5, INTERVAL[1]], axis=0)
    observed = table["observed"].to_numpy()
    centre = replicated.mean(axis=0)
    scale = np.maximum(replicated.std(axis=0), 1e-300)
    table["quantile"] = np.mean(replicated < observed, axis=0) + np.mean(replicated == observed, axis=0) / 2
    rows = []
    for (data, group), part in table.groupby(["data", "group"], sort=False):
        here = part.index[scale[part.index] > 1e-300]
        misfit = [
            np.sum(((cells[..., here] - centre[here]) / scale[here]) ** 2, axis=-1) for cells in (replicated, observed)
        ]
        rows.append(
            (
                data,
                group,
                len(part),
                part["observed"].between(part["lower"], part["upper"]).mean(),
                np.mean(misfit[0] >= misfit[1]),
            )
        )
    caption = (
        "The share of observations inside their 90% predictive intervals, and the chance that replicated data "
        "scatter as widely as the real ones. A chance near 0 means misfit, and near 1 too little weight."
    )
    summary = pd.DataFrame(rows, columns=["data", "group", "observations", "coverage", "p_value"])
    return Finding("predictive_check", "Posterior predictive checks", caption, summary, table, result)
