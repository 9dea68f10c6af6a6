"""The objective along one parameter with all the others refitted, split by component."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import NDArray

from ica.analysis.finding import Finding
from ica.assessment import kinds
from ica.assessment.base import Assessment, select
from ica.assessment.evaluation import Program
from ica.assessment.fitting import Start
from ica.assessment.result import CONVERGED, Result, status_of
from ica.config.priors import Uniform
from ica.errors import InputError, choices
from ica.inference.mode import find_mode
from ica.inference.parameters import Parameter
from ica.inference.target import Target
from ica.inference.warmup import Progress

_POINTS = 9
_STIFFNESS = 1e6
_SHORT_NAMES = {"h": "steepness", "M": "M_scale"}


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class _Held:
    """The objective, with a stiff spring on a quantity that is no coordinate.

    The optimum lies exactly on the profile, at a value a hair from the goal.
    """

    program: Program
    log_goal: Array
    variable: str = field(metadata={"static": True})
    index: int = field(metadata={"static": True})

    def __call__(self, position: Array) -> Array:
        evaluation = self.program.evaluate(position)
        held = jnp.ravel((evaluation.quantities | evaluation.values)[self.variable])[self.index]
        return evaluation.total() + _STIFFNESS * (jnp.log(held) - self.log_goal) ** 2 / 2


def profile(result: Result, name: str, values: Sequence[float] | None, progress: Progress) -> Finding:
    parameter, name = _named(result, name)
    centre, error = _estimate(result, parameter, name)
    points = _default_points(parameter, centre, error) if values is None else _checked_points(parameter, name, values)
    assessment = _with_prior(result.assessment, parameter, points)
    nearest, parts = int(np.argmin(np.abs(points - centre))), list[pd.DataFrame]()
    # Outward from the mode in each direction, so that every search starts from its neighbour.
    for side in (points[nearest:], points[:nearest][::-1]):
        warm = Start.of(result).carried_to(assessment.target.coordinates)
        for value in side:
            progress(f"Profiling {name}", len(parts), points.size)
            mode = find_mode(_target(assessment, parameter, name, value), assessment.settings.mode, *warm)
            warm = warm if mode.problems else (mode.position, mode.hessian)
            terms = assessment.components(assessment.evaluate(mode.position))
            total = pd.DataFrame({"component": ["total"], "group": "", "value": terms["value"].sum(skipna=False)})
            part = pd.concat([total, terms]).rename(columns={"value": "objective"})
            parts.append(part.assign(value=value, status=status_of(mode.problems)))

    table = pd.concat(parts).sort_values("value", kind="stable", ignore_index=True)
    terms = [table["component"], table["group"]]
    table["change"] = table["objective"] - table["objective"].groupby(terms).transform("min")
    table["scaled"] = (table["change"] / table["change"].groupby(terms).transform("max")).fillna(0.0)
    summary = (
        table.sort_values("change", kind="stable")
        .groupby(["component", "group"])
        .agg(best=("value", "first"), range=("change", "max"))
    )
    totals = table[table["component"] == "total"]
    notices = []
    if assessment is result.assessment and totals["objective"].min() < result.summary["objective"] - 1e-3:
        notices.append("The profile finds a lower objective than the fit's, so the fit is only a local optimum.")
    return Finding(
        "profile",
        f"Profile of {name}",
        "The value that each term prefers, and how far the term ranges. "
        "Terms with large ranges and different values conflict.",
        summary.sort_values("range", ascending=False).reset_index(),
        table[["value", "component", "group", "objective", "change", "scaled", "status"]],
        result,
        [f"{name} = {value:.4g}" for value in totals["value"][totals["status"] != CONVERGED]],
        notices,
        name,
    )


def _named(result: Result, name: str) -> tuple[Parameter | None, str]:
    """A parameter, by name or by key; or else a scalar quantity such as R0."""
    parameters = [parameter for parameter in result.assessment.parameters if not parameter.hidden]
    known: dict[str, Parameter | None] = {
        str(q): None for q, v in result.estimates.data_vars.items() if v.dims == ("statistic",)
    }
    known |= {parameter.name: parameter for parameter in parameters}
    by_key = {parameter.key: parameter.name for parameter in reversed(parameters)}
    full = name if name in known else by_key.get(name) or _SHORT_NAMES.get(name, name)
    if full not in known:
        raise InputError(f'There is no parameter "{name}" to profile. {choices(name, known)}')
    return known[full], full


def _estimate(result: Result, parameter: Parameter | None, name: str) -> tuple[float, float]:
    if parameter is not None and not parameter.estimated:
        return parameter.start, np.nan
    estimates = result.estimates[name] if parameter is None else select(result.estimates, parameter)
    return float(estimates.sel(statistic="mode")), float(estimates.sel(statistic="se"))


def _default_points(parameter: Parameter | None, centre: float, error: float) -> NDArray:
    logged = parameter is None or parameter.logged
    reach = 2.5 * error / (centre if logged else 1) if error > 0 else 0.35
    ends = (
        centre * np.exp([-min(reach, 1.5), min(reach, 1.5)]) if logged else np.array([centre - reach, centre + reach])
    )
    if parameter is not None:
        lower, upper = parameter.support if parameter.estimated else (parameter.domain.lower, parameter.domain.upper)
        # Short of a limit, where the objective may not be finite.
        ends = np.clip(
            ends,
            lower + 0.02 * min(centre - lower, abs(centre) + 1),
            upper - 0.02 * min(upper - centre, abs(centre) + 1),
        )
    return (np.geomspace if logged else np.linspace)(ends[0], ends[1], _POINTS)


def _checked_points(parameter: Parameter | None, name: str, values: Sequence[float]) -> NDArray:
    try:
        points = np.unique(np.asarray(values, float))
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.size < 2 or not np.isfinite(points).all():
        raise InputError(f"A profile of {name} needs at least two different finite numbers.")
    if parameter is None and points[0] <= 0:
        raise InputError(f"{name} must be above 0, not {points[0]:g}.")
    for value in points if parameter is not None else ():
        assert parameter is not None
        try:
            parameter.domain.parse(value)
        except InputError as error:
            raise InputError(f"{name}: {error}.") from None
        if parameter.estimated and not parameter.support[0] <= value <= parameter.support[1]:
            raise InputError(f"{name}: {value:g} lies outside its prior, {parameter.value}. Widen the prior.")
    return points


def _with_prior(assessment: Assessment, parameter: Parameter | None, points: NDArray) -> Assessment:
    """A fixed parameter gets a flat prior, since the objective leaves out terms that hold only fixed ones."""
    if parameter is None or parameter.estimated:
        return assessment
    return kinds.revise(assessment, {parameter.key: Uniform(float(points[0]), float(points[-1]))})


def _target(assessment: Assessment, parameter: Parameter | None, name: str, value: float) -> Target:
    coordinates = assessment.target.coordinates
    if parameter is None or parameter.is_offset:
        variable = name if parameter is None else parameter.variable
        index = (
            0 if parameter is None else [p.name for p in assessment.parameters if p.variable == variable].index(name)
        )
        return Target(_Held(assessment.program, jnp.asarray(np.log(value)), variable, index), coordinates)
    here = coordinates.names == name
    pinned = replace(
        coordinates,
        free=coordinates.free & ~here,
        start=np.where(here, parameter.to_coordinate(value), coordinates.start),
    )
    return Target(assessment.program, pinned)
