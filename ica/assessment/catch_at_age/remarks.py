"""What users should be told about a catch-at-age model's mode: its start, and its bias ramp."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ica.assessment.bias_ramp import bias_by_year, suggested_ramp
from ica.inference.mode import Mode, spread
from ica.inference.target import Target

if TYPE_CHECKING:
    from ica.assessment.catch_at_age.model import CatchAtAge

_MATTERS = 0.1  # as a relative change in depletion


def collapsed_start(model: "CatchAtAge", position: NDArray) -> list[str]:
    population = model.settings.population
    if population.initial_F is None or population.starts_at_r0:
        return []
    if not model.evaluate(position).details["start_has_collapsed"]:
        return []
    return [
        "the stock cannot replace itself under population.initial_F, so there is no equilibrium to start from "
        '(lower that F, raise the steepness, or set population.initial_recruits = "R0")'
    ]


def on_own_curve(model: "CatchAtAge") -> list[str]:
    if model.settings.recruitment.own is None or not model.can_run:
        return []
    curve = model.program.stock_recruit(model.program.unpack(jnp.asarray(model.target.coordinates.start)).values)
    ratio = float((curve._replace(depensation=None).mean(curve.b0) / curve.r0)[0])
    notice = (
        f"recruitment.own: at B0 the curve gives {ratio:.3g} times R0, so B0 is not the unfished level, and an "
        "unfished start is no equilibrium."
    )
    return [notice] * (not abs(ratio - 1) < 1e-3)


def on_bias_ramp(model: "CatchAtAge", mode: Mode, estimates: xr.Dataset) -> tuple[dict[str, Any], list[str]]:
    """The ramp that the standard errors suggest, and a notice if the model has none and would change with it."""
    errors = estimates["recruitment_residual"].sel(statistic="se").to_numpy()
    if model.program.deviations is not None or not np.isfinite(errors).all():
        return {}, []
    ramp = suggested_ramp(model.years, errors, float(model.evaluate(mode.position).values["sigma_R"]))
    found = {"suggested_bias_ramp": ramp.to_document()}
    if model.settings.recruitment.bias_ramp is not None:
        return found, []
    # One Newton step shows where the mode would go.
    program = replace(model.program, bias=jnp.asarray(bias_by_year(ramp, model.stock.years)))
    gradient = Target(program, model.target.coordinates).value_and_gradient(mode.position)[1]
    root = spread(model.target, mode.hessian, mode.on_bound)
    moved = model.target.coordinates.clip(mode.position - root @ (gradient @ root))
    now, then = (model.evaluate(at).quantities["depletion"][: model.years.size] for at in (mode.position, moved))
    year = np.argmax(np.abs(np.log(then / now)))
    if not abs(then[year] / now[year] - 1) > _MATTERS:
        return found, []
    return found, [
        "The mode takes the whole −σ²/2 off year classes that the data hardly inform. With a bias ramp, its depletion "
        f"in {model.years[year]} would be about {then[year]:.2f}, and not {now[year]:.2f}. For advice from the mode, "
        f"set recruitment.bias_ramp = {{ years = {list(ramp.years)}, peak = {ramp.peak} }}. A posterior needs no ramp."
    ]
