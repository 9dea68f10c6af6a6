"""Finding a model's mode, and describing the model there."""

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtri

from ica.assessment.base import SOURCE_RESULTS, Assessment, select
from ica.assessment.evaluation import Evaluation, component_totals
from ica.assessment.result import INTERVAL, Result, as_group, status_of
from ica.errors import listing
from ica.inference.mode import Mode, find_mode, spread
from ica.inference.target import Coordinates
from ica.runtime import meanwhile

_Z = float(ndtri(INTERVAL[1]))


class Start(NamedTuple):
    """A similar model's mode, from which a search can start."""

    names: NDArray
    free: NDArray
    position: NDArray
    hessian: NDArray

    @classmethod
    def of(cls, result: Result) -> "Start":
        coordinates = result.assessment.target.coordinates
        return cls(coordinates.names, coordinates.free, result.position, result.hessian)

    def carried_to(self, ours: Coordinates) -> tuple[NDArray, NDArray]:
        """The position and Hessian, for the coordinates that both models estimate."""
        source = pd.Index(self.names).get_indexer(ours.names)
        shared = ours.free & (source >= 0) & self.free[source]
        # A stiff guess for the others keeps their first steps short.
        hessian = np.where(np.outer(shared, shared), self.hessian[np.ix_(source, source)], 1e3 * np.eye(source.size))
        return np.where(shared, self.position[source], ours.start), hessian


def fit_mode(assessment: Assessment, near: Result | Start | None = None) -> Result:
    """`near` is a fit of a similar model, from whose mode the search starts."""
    began = time.perf_counter()
    assessment.need_functions()
    if isinstance(near, Result):
        near = Start.of(near) if near.summary["mode_converged"] else None
    with meanwhile(lambda: assessment.evaluate(assessment.target.coordinates.start)):
        mode, optima = _search(assessment, near)
    coordinates, evaluation = assessment.target.coordinates, assessment.evaluate(mode.position)
    estimates, components = _with_uncertainty(assessment, mode), assessment.components(evaluation)
    if assessment.integrates:
        components.loc[components.index.max() + 1] = "integration", "", mode.objective - float(evaluation.total())
    with np.errstate(all="ignore"):  # A failed search can end anywhere.
        cells, observations = _fitted(assessment, evaluation)
        details = assessment.label_details({name: np.asarray(array) for name, array in evaluation.details.items()})
    groups = {
        "mode": estimates,
        "mode_details": details,
        "coordinates": xr.Dataset(
            {"mode": ("coordinate", mode.position)}, {"coordinate": coordinates.names.astype(str)}
        ),
        "components": as_group(components),
        "fitted": as_group(cells),
        "observations": as_group(observations),
    }
    on_bound = list(coordinates.names[mode.on_bound])
    notices = [*assessment.notices, *_gap_from_source(assessment, estimates)]
    if optima is not None:
        groups["optima"] = as_group(optima)
        notices += _other_optima(optima)
    if on_bound:
        notices.append(f"At the mode these lie on a bound, and standard errors hold them there: {listing(on_bound)}.")
    if "catch_not_taken" in estimates:
        notices += _shortfall(estimates["catch_not_taken"].sel(statistic="mode"), assessment.settings.units.biomass)
    further, remarks = ({}, []) if mode.problems else assessment.remarks(mode, estimates)
    summary = {
        "status": status_of(mode.problems),
        "name": assessment.settings.name,
        "simulated_data": assessment.settings.data.simulated,
        "objective": mode.objective,
        "components": component_totals(components),
        "max_gradient": mode.max_gradient,
        "mode_converged": not mode.problems,
        "mode_problems": mode.problems,
        "iterations": mode.iterations,
        "parameters": int(coordinates.free.sum()),
        "on_bound": on_bound,
        "not_estimable": mode.not_estimable,
        **further,
        "notices": notices + remarks,
        "seconds": time.perf_counter() - began,
    }
    return Result(assessment, xr.DataTree.from_dict(groups), summary, mode.hessian)


def _search(assessment: Assessment, near: Start | None) -> tuple[Mode, pd.DataFrame | None]:
    """A model with starts of its own never starts from another fit, so its answer does not depend on the path."""
    target, settings, starts = assessment.target, assessment.settings.mode, assessment.starts()
    if not starts.size or not target.coordinates.free.any():
        mode = assessment.mode_from(*(() if near is None else near.carried_to(target.coordinates)))
        flaws = assessment.flaws(mode.position, mode.objective) if assessment.bayesian else []
        return replace(mode, problems=flaws + mode.problems), None
    optima = assessment.search(starts)
    mode = find_mode(target, settings, optima.positions[0], target.hessian(optima.positions[0]))
    quantities = assessment.quantities(optima.positions)
    main = "ssb" if "ssb" in quantities else "biomass"
    table = {"objective": optima.objectives, "starts": optima.counts, f"last_{main}": quantities[main][:, -1]}
    table |= {p.name: select(quantities, p) for p in assessment.parameters if p.estimated}
    table["flaw"] = ["; ".join(assessment.flaws(*found)) for found in zip(*optima[:2], strict=True)]
    mode = replace(mode, problems=mode.problems or assessment.flaws(mode.position, mode.objective))
    return mode, pd.DataFrame(table) if optima.settled else None


def _other_optima(optima: pd.DataFrame) -> list[str]:
    sound, notices = optima[optima["flaw"] == ""], []
    if len(sound) > 1:
        notices.append(
            f"The searches found {len(sound)} optima, and the best is reported. The next is worse by "
            f"{sound['objective'][1] - sound['objective'][0]:.3g}, and its last {sound.columns[2][5:]} is "
            f"{sound.iloc[1, 2] / sound.iloc[0, 2]:.3g} times as large."
        )
    if optima["objective"].idxmin() != 0:
        notices.append(f"A lower objective is passed over, where {optima['flaw'][optima['objective'].idxmin()]}.")
    return notices


def _with_uncertainty(assessment: Assessment, mode: Mode) -> xr.Dataset:
    """The delta method, by differences along the axes of the covariance.

    A failed mode gets no intervals, and nor does an objective that is no likelihood.
    """
    value = assessment.quantities(mode.position[None]).isel(sample=0)
    if mode.problems or not assessment.bayesian:
        error = value * np.nan
    else:
        step = 1e-6
        moves = step * spread(assessment.target, mode.hessian, mode.on_bound).T
        moved = assessment.quantities(np.vstack([mode.position, mode.position + moves]))
        error = ((moved - value) ** 2).sum("sample") ** 0.5 / step
    lower, upper = value - _Z * error, value + _Z * error
    scalars = {p.variable: p for p in assessment.parameters if p.estimated}
    for name in map(str, value.data_vars):
        if scalars[name].logged if name in scalars else name not in assessment.signed:
            # Positive quantities are closer to lognormal than to normal.
            factor = np.exp((_Z * error[name] / value[name].where(value[name] > 0, np.inf)).clip(max=50))
            lower[name], upper[name] = value[name] / factor, value[name] * factor
        if name in scalars:
            members = [p.support for p in assessment.parameters if p.estimated and p.variable == name]
            least, most = np.reshape(np.transpose(members), (2, *value[name].shape))
            lower[name], upper[name] = np.maximum(lower[name], least), np.minimum(upper[name], most)
    return xr.concat([value, error, lower, upper], "statistic").assign_coords(
        statistic=["mode", "se", "lower", "upper"]
    )


def _fitted(assessment: Assessment, evaluation: Evaluation) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Observed and predicted values for each cell, and for each observation's one-number statistic."""
    values = {name: np.asarray(value) for name, value in evaluation.values.items()}
    cells = [pd.DataFrame(columns=["data", "group", "year", "bin", "observed", "predicted", "residual"])]
    observations = [pd.DataFrame(columns=["data", "group", "year", "observed", "predicted", "lower", "upper"])]
    for data in assessment.data_sets:
        predicted, rows = np.asarray(evaluation.predicted[data.name]), data.rows.assign(data=data.name)
        used, labels = data.used_cells, rows[["data", "group", "year"]]
        arrays = {"bin": data.bins, "observed": data.observed, "predicted": predicted}
        arrays["residual"] = data.residuals(predicted, values)
        cells.append(labels.iloc[np.nonzero(used)[0]].assign(**{name: array[used] for name, array in arrays.items()}))
        lower, upper = data.interval(predicted, values, _Z)
        statistics = {"observed": data.statistic(data.observed), "predicted": data.statistic(predicted)}
        observations.append(labels.assign(**statistics, lower=lower, upper=upper)[data.used])
    # The empty first tables only give the columns of a model with no data.
    cells, observations = cells[1:] or cells, observations[1:] or observations
    return pd.concat(cells, ignore_index=True), pd.concat(observations, ignore_index=True)


def _gap_from_source(assessment: Assessment, estimates: xr.Dataset) -> list[str]:
    if SOURCE_RESULTS.name not in assessment.tables:
        return []
    theirs = assessment.tables[SOURCE_RESULTS.name].rows.query("quantity == 'ssb' and value > 0").set_index("year")
    gaps = (estimates["ssb"].sel(statistic="mode").to_series() / theirs["value"] - 1).abs().dropna()
    if gaps.empty:
        return []
    gap = f"{100 * gaps.max():.2g}% (in {gaps.idxmax():.0f})"
    return [f"At the mode, the largest gap from the source's spawning biomass is {gap}."]


def _shortfall(not_taken: xr.DataArray, unit: str) -> list[str]:
    years = not_taken["year"][not_taken > 0].to_numpy()
    if not years.size:
        return []
    return [
        f"At the mode the harvest ceiling holds back {float(not_taken.sum()):.4g} {unit} of catch, in {listing(years)}."
    ]
