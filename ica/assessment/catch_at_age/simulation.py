"""Positions of a catch-at-age model from parameters and residuals: a chosen truth, or a draw of the priors."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray
from scipy import linalg

from ica.assessment.base import Assessment
from ica.assessment.catch_at_age.program import CatchAtAgeProgram
from ica.inference.parameters import Values
from ica.population.history import State, spawn_and_step
from ica.population.recruitment import ar1_series
from ica.population.step import Outcome, step, with_recruits


def position_at(
    model: Assessment,
    values: Mapping[str, float],
    residuals: NDArray,
    selectivity: NDArray,
    initial: NDArray | float = 0.0,
) -> NDArray:
    """From parameters by name, recruitment residuals, selectivity coordinates and standardised initial deviations.

    Other scalars stay at their starting values, and each F at its guess from the catch.
    """
    assert isinstance(model.program, CatchAtAgeProgram)
    position = model.position_of(values)
    _, recruits, curves, first_year, _ = np.split(position, np.cumsum(model.program.sizes)[:-1])
    curves[:] = selectivity
    log_recruits, log_initial = _run_on_curve(model.program, position, residuals, initial)
    recruits[:], first_year[:] = log_recruits, log_initial
    return model.with_offsets_met(position, values)


def draw(model: Assessment, rng: np.random.Generator) -> NDArray:
    program = model.program
    assert isinstance(program, CatchAtAgeProgram)
    drawn = model.draw_scalars(rng)
    values = program.unpack(jnp.asarray(model.position_of(drawn))).values
    residuals = ar1_series(jnp.asarray(rng.normal(size=program.counts.size)), values["sigma_R"], values["rho"])

    # The penalty is quadratic, so its Hessian is the precision of the coordinates' normal prior.
    free = np.split(model.target.coordinates.free, np.cumsum(program.sizes)[:-1])[2]
    selectivity = np.zeros(free.size)
    if free.any():
        precision = np.asarray(_selectivity_precision(program, values, selectivity))[np.ix_(free, free)]
        selectivity[free] = linalg.solve_triangular(linalg.cholesky(precision), rng.normal(size=free.sum()))
    return position_at(model, drawn, np.asarray(residuals), selectivity, rng.normal(size=program.sizes[3]))


@jax.jit
def _selectivity_precision(program: CatchAtAgeProgram, values: Values, at: Array) -> Array:
    return jax.hessian(program.selectivity_penalty)(at, values)


@jax.jit
def _run_on_curve(program: CatchAtAgeProgram, position: Array, residuals: Array, initial: Array) -> tuple[Array, Array]:
    """Log recruits and log initial numbers, with recruits from the curve in place of those in `position`."""
    parts = program.unpack(position)
    conditions = program.conditions(parts.values, program.curves(parts))
    if parts.log_initial.size:
        expected = jnp.log(program.equilibrium(parts.values, conditions)[1:])
        parts = parts._replace(log_initial=expected + parts.values["initial_sd"] * initial)
    numbers = program.initial_numbers(parts, conditions)
    years = (conditions, program.fishing(parts), program.stock_recruit(parts.values), residuals)
    first, fishing, curve, residual = jax.tree.map(lambda by_year: by_year[0], years)

    def first_ssb(_: Array, guess: Array) -> Array:
        # The first year's spawners stand for earlier ones, and may include its own recruits.
        return step(with_recruits(numbers, curve.recruits(guess, residual)), first, fishing)[1].ssb(first)

    def one_year(state: State, year: Any) -> tuple[State, Outcome]:
        return spawn_and_step(state, *year)

    lag = program.rules.first_age
    parents = jnp.full(lag, lax.fori_loop(0, 30, first_ssb, curve.b0)) if lag else jnp.zeros(0)
    return jnp.log(lax.scan(one_year, State(numbers, parents), years)[1].numbers[:, 0]), parts.log_initial
