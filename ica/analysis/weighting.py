"""Iterative reweighting of compositions, by Francis's TA1.8 or by McAllister and Ianelli's harmonic mean."""

import time
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ica.assessment import kinds
from ica.assessment.base import Assessment
from ica.assessment.fitting import Start, fit_mode
from ica.assessment.result import Result, as_group
from ica.assessment.vpa.model import Vpa
from ica.config.document import dotted
from ica.config.model import ReweightingSettings
from ica.errors import InputError, listing
from ica.observations.composition import Compositions
from ica.observations.tuning import TuningIndices

# A fleet that fits this much better than chance fits perfectly, and has no finite weight.
_PERFECT = 1e8


def _shares(table: ArrayLike) -> np.ndarray:
    values = np.atleast_2d(np.asarray(table, float))
    return values / values.sum(axis=1, keepdims=True)


def francis(observed: ArrayLike, expected: ArrayLike, n: ArrayLike, bins: ArrayLike) -> float:
    """The multiplier of `n` [year] that gives the means' residuals a variance of 1. NaN for a single year.

    `observed` and `expected` are [year, bin], and `bins` holds each bin's age or length.
    """
    seen, fitted, size = _shares(observed), _shares(expected), np.asarray(bins, float)
    mean = np.sum(size * fitted, axis=1, keepdims=True)
    variance = np.sum((size - mean) ** 2 * fitted, axis=1)
    # A sample with one bin has no spread to compare with.
    error = np.sum(size * (seen - fitted), axis=1) * np.sqrt(np.asarray(n))
    residuals = error[variance > 0] / np.sqrt(variance[variance > 0])
    with np.errstate(divide="ignore"):
        return float(1 / np.var(residuals, ddof=1)) if residuals.size > 1 else np.nan


def mcallister_ianelli(observed: ArrayLike, expected: ArrayLike, n: ArrayLike) -> float:
    """The harmonic mean of the years' effective sample sizes, over the mean of `n`."""
    seen, fitted = _shares(observed), _shares(expected)
    spread, misfit = np.sum(fitted * (1 - fitted), axis=1), np.sum((seen - fitted) ** 2, axis=1)
    informative = spread > 1e-12
    if not informative.any():
        return np.nan
    mean_n = np.mean(np.broadcast_to(n, spread.shape)[informative])
    with np.errstate(divide="ignore"):
        return float(1 / np.mean(misfit[informative] / spread[informative]) / mean_n)


def fit_as_set(assessment: Assessment, near: Result | Start | None = None) -> Result:
    """The mode, after any reweighting that the model file asks for."""
    result, settings = fit_mode(assessment, near), assessment.settings.reweighting
    if settings is None or not result.converged or not assessment.can_reweight(settings.method):
        return result
    return reweight(result, settings)


def reweight(result: Result, settings: ReweightingSettings) -> Result:
    """Refit until no weight would change by more than the tolerance. The tree gains the history."""
    if not result.summary["mode_converged"]:
        raise InputError(f"The weights cannot be tuned: the fit has {result.status}.")
    began, history = time.perf_counter() - result.summary["seconds"], []
    fit = fit_mode(result.assessment, result) if result.sampled else result
    advise = _advice if settings.method in ("francis", "mcallister_ianelli") else _index_advice
    for iteration in range(settings.max_iterations + 1):
        history.append(advice := advise(fit, settings).assign(iteration=iteration))
        moving = advice[np.abs(np.log(advice["next_weight"] / advice["weight"])) > settings.tolerance]
        if moving.empty or iteration == settings.max_iterations or not fit.converged:
            break
        changes = {_key(row.data, row.fleet): row.next_weight for row in advice.itertuples()}
        fit = fit_mode(kinds.revise(fit.assessment, changes), fit)

    notices = [
        f"Reweighting: {listing(rows['data'] + ' ' + rows['fleet'])}: {note}."
        for note, rows in advice[advice["note"] != ""].groupby("note")
    ]
    if not moving.empty:
        notices.append(
            f"The weights did not settle in {iteration} refits: {listing(moving['data'] + ' ' + moving['fleet'])}. "
            "Allow more iterations, or stop a rising weight with max_weight."
        )
    table = pd.concat(history, ignore_index=True)
    tree = fit.tree.copy()
    tree["reweighting"] = as_group(table[["iteration", *table.columns.drop("iteration")]])
    changed = {"reweighting": settings.method, "weights_settled": moving.empty, "seconds": time.perf_counter() - began}
    earlier = [notice for notice in fit.notices if not notice.startswith(("Reweighting:", "The weights did not"))]
    return replace(
        fit, tree=tree, summary=fit.summary | changed | {"notices": earlier + notices}, known_hessian=fit.hessian
    )


def _key(data: str, group: str) -> str:
    return dotted(data, group, "weight") if data == TuningIndices.name else dotted(data, "weights", group)


def _index_advice(fit: Result, settings: ReweightingSettings) -> pd.DataFrame:
    """ADAPT's weights: by the misfit of a run tuned to each index alone, or by its misfit in the joint fit."""
    model = fit.assessment
    if not isinstance(model, Vpa) or not model.can_reweight(settings.method):
        raise InputError(f'The method "{settings.method}" needs a VPA that is tuned by least squares.')

    def squares(result: Result) -> pd.Series:
        (data,) = result.assessment.data_sets
        assert isinstance(data, TuningIndices)
        weights = np.asarray(data.likelihood.rows.weight) * (1 - float(model.program.ridge))
        scores = result.assessment.evaluate(result.position).scores[data.name] / np.where(data.used, weights, 1)
        return pd.Series(scores)[data.used].groupby(data.rows["group"]).sum()

    (data,) = model.data_sets
    years = data.rows[data.used].groupby("group").size()
    if settings.method == "single_index":
        alone = {name: {_key(data.name, other): float(other == name) for other in years.index} for name in years.index}
        misfit = pd.Series(
            {name: squares(fit_mode(kinds.revise(model, changes)))[name] for name, changes in alone.items()}
        )
        wanted = years / misfit / (years / misfit).sum()
    else:
        misfit = squares(fit)
        wanted = (years - (fit.summary["parameters"] + len(years)) / len(years)) / misfit
    if (exact := (misfit < 1e-10) | ~(wanted > 0)).any():
        raise InputError(
            f"The indices {listing(years.index[exact])} have too few years for the parameters, so they have no weight."
        )
    weight = pd.Series({name: model.settings.indices[name].weight for name in years.index})
    capped = wanted.clip(upper=settings.max_weight)
    notes = np.where(capped < wanted, f"capped at {settings.max_weight}", "")
    table = {
        "data": data.name,
        "years": years,
        "weight": weight,
        "multiplier": wanted / weight,
        "next_weight": capped,
        "note": notes,
    }
    return pd.DataFrame(table).rename_axis("fleet").reset_index()


def _advice(fit: Result, settings: ReweightingSettings) -> pd.DataFrame:
    evaluation, rows = fit.assessment.evaluate(fit.position), []
    for data in fit.assessment.data_sets:
        if not isinstance(data, Compositions) or data.likelihood.theta_index:
            continue
        predicted = np.asarray(evaluation.predicted[data.name])
        weights = getattr(fit.assessment.settings, data.name).weights
        for fleet, labels in data.rows[data.used].groupby("group"):
            sample = data.observed[labels.index], predicted[labels.index], data.n[labels.index]
            bins = np.nan_to_num(data.bins[labels.index])
            multiplier = francis(*sample, bins) if settings.method == "francis" else mcallister_ianelli(*sample)
            weight = weights.get(fleet, 1.0)
            following, note = _next_weight(weight, multiplier, settings.max_weight)
            shown = multiplier if multiplier < _PERFECT else np.nan
            rows.append((data.name, fleet, len(labels), sample[2].mean(), weight, shown, following, note))
    if not rows:
        raise InputError("There is nothing to reweight: the model has no multinomial age or length compositions.")
    return pd.DataFrame(
        rows, columns=["data", "fleet", "years", "mean_n", "weight", "multiplier", "next_weight", "note"]
    )


def _next_weight(weight: float, multiplier: float, cap: float | None) -> tuple[float, str]:
    if np.isnan(multiplier):
        return weight, "skipped, with too few samples to judge"
    if cap is not None and weight * multiplier > cap:
        return cap, f"capped at {cap:g}"
    if multiplier >= _PERFECT or weight * multiplier >= _PERFECT:
        return weight, "skipped, since the fit is perfect"
    return weight * multiplier, ""
