"""How far each observation and each fixed input moves the advice, from derivatives at the mode.

A change that tilts the objective by g moves the mode by −H⁻¹g. An observation acts only so, and moves a result y by
−v·g, with v = H⁻¹∇y: one v for each result serves them all. A fixed input also acts on y directly. That and the move of
the mode nearly cancel, so one step takes both together.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ica.analysis.ensemble import Member
from ica.analysis.finding import Finding
from ica.assessment.base import Assessment, FixedInput
from ica.assessment.evaluation import Evaluation
from ica.assessment.result import Result
from ica.config.plan import PlanSettings
from ica.errors import InputError, listing
from ica.inference.mode import spread
from ica.management.outcomes import advised_catch
from ica.management.reference import Goal
from ica.management.start import Start
from ica.observations.base import DataSet
from ica.observations.lognormal import IndexData

# The search for a reference point is good to about five digits, so steps that pass through it cannot be tiny.
_STEP_IN_SDS = 0.1
_STEP_OF_INPUTS = 0.01
_LEAST_STEP_OF_INPUTS = 0.002
_FINE_STEP = 1e-4
_SHOWN = 10


def _log_results(result: Result, model: Assessment, positions: NDArray, goal: Goal) -> pd.DataFrame:
    start = Start(Member("", replace(result, assessment=model), positions), PlanSettings())
    results = {f"{result.main_quantity}[{model.years[-1]}]": start.past["ssb"][:, -1]}
    return np.log(pd.DataFrame(results | dict([advised_catch(start, goal)])))


def _by_value(data: DataSet, evaluation: Evaluation) -> NDArray:
    """[row]: the slope of each score in the logarithm of its observation, where that is one number."""
    if not isinstance(data, IndexData):
        return np.full(len(data.rows), np.nan)
    values = {name: np.asarray(value) for name, value in evaluation.values.items()}
    return data.slopes(np.asarray(evaluation.predicted[data.name]), values)[:, 0]


def _of_observations(result: Result, response: NDArray) -> Iterator[pd.DataFrame]:
    """`response` is v."""
    model, step = result.assessment, _FINE_STEP / max(np.abs(response).max(), 1e-300)
    above, below = (model.evaluate(result.position + sign * step * response) for sign in (1, -1))
    for data in model.data_sets:
        effects = {
            "weight": (below.scores[data.name] - above.scores[data.name]) / (2 * step),
            "value": (_by_value(data, below) - _by_value(data, above)) / (2 * step),
        }
        rows = pd.DataFrame(
            {"input": data.name + " " + data.rows["label"], "data": data.name, "year": data.rows["year"]}
        )
        yield from (
            rows.assign(of=of, change=effect)[data.used & np.isfinite(effect)] for of, effect in effects.items()
        )


def _of_input(result: Result, fixed: FixedInput, root: NDArray, goal: Goal) -> pd.Series:
    """By result. `root` times its transpose is H⁻¹."""
    step = min(_STEP_OF_INPUTS, fixed.room / 2)
    if step < _LEAST_STEP_OF_INPUTS:
        return pd.Series()

    def gradient(log_factor: float) -> NDArray:
        model, position = fixed.times(np.exp(log_factor))
        return model.target.value_and_gradient(position)[1]

    response = -root @ (root.T @ (gradient(_FINE_STEP) - gradient(-_FINE_STEP))) / (2 * _FINE_STEP)

    def log_results(log_factor: float) -> pd.Series:
        model, position = fixed.times(np.exp(log_factor))
        return _log_results(result, model, (position + log_factor * response)[None], goal).iloc[0]

    return (log_results(step) - log_results(-step)) / (2 * step)


def influence(result: Result, goal: Goal) -> Finding:
    model = result.assessment
    if not model.bayesian or model.integrates:
        raise InputError("Influences need a catch-at-age, structured or Bayesian production model.")
    if not result.summary["mode_converged"]:
        raise InputError(f"There is no mode to take derivatives at: the fit has {result.status}.")
    root = spread(model.target, result.hessian, result.on_bound)
    # A step must not carry a coordinate past its limit.
    room = np.abs(result.position[:, None] - model.target.coordinates.support).min(axis=1)
    steps = np.minimum(
        _STEP_IN_SDS, np.min(room[:, None] / (2 * np.abs(root) + 1e-300), axis=0, where=root != 0, initial=1)
    )
    moves = (root * steps).T
    moved = _log_results(result, model, result.position + np.vstack([moves, -moves]), goal)
    slopes = (moved.to_numpy()[: len(moves)] - moved.to_numpy()[len(moves) :]) / (2 * steps[:, None])
    responses = pd.DataFrame(root @ slopes, columns=moved.columns)
    notices = [f"{name} is undefined, and is left out." for name in responses.columns[responses.isna().any()]]
    responses = responses.dropna(axis="columns")
    parts = [
        rows.assign(result=name) for name, v in responses.items() for rows in _of_observations(result, v.to_numpy())
    ]
    fixed = pd.DataFrame(
        {one.name: _of_input(result, one, root, goal) for one in model.fixed_inputs(result.position)},
        responses.columns.rename("result"),
        dtype=float,
    )
    if len(lacking := fixed.columns[~np.isfinite(fixed).all()]):
        notices.append(
            f"No influence is given for {listing(lacking)}, where it lies at its limit or a result is undefined nearby."
        )
    parts.append(
        fixed.reset_index().melt("result", var_name="input", value_name="change").assign(data="fixed", of="value")
    )
    table = pd.concat(parts, ignore_index=True)
    table = table[np.isfinite(table["change"])].reset_index(drop=True)
    table = table[["input", "data", "year", "of", "result", "change"]].astype({"year": "Int64"})

    wide = table.pivot_table("change", ["data", "of", "input"], "result", "sum")[list(responses)]
    size, is_fixed = wide.abs().max(axis=1), wide.index.get_level_values("data") == "fixed"
    largest = size.groupby([is_fixed, wide.index.get_level_values("of")], group_keys=False).nlargest(_SHOWN)
    summary = wide.loc[largest.index].reset_index().drop(columns="data").rename_axis(columns=None)
    caption = (
        "The per cent by which each result moves for 1% more of an input's value, or of an observation's weight. "
        "Leaving an observation out takes 100% off its weight. These are the largest of each kind."
    )
    return Finding(
        "influence",
        "Influence at the mode",
        caption,
        summary[["input", "of", *responses]],
        table,
        result,
        notices=notices,
    )
