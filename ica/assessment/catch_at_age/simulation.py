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
from ica.errors import InputError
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
    if model.program.deviations is None:
        recruits[:], first_year[:] = _run_on_curve(model.program, position, residuals, initial)
    else:
        counts, varies = np.asarray(model.program.counts), np.asarray(model.program.deviations.basis).any(axis=0)
        recruits[:] = varies * (residuals - np.average(residuals, weights=counts))
        first_year[:] = _first_numbers(model.program, position, initial)
    return model.with_offsets_met(position, values)


def draw(model: Assessment, rng: np.random.Generator) -> NDArray:
    program = model.program
    assert isinstance(program, CatchAtAgeProgram)
    if program.first_numbers.follows_first_year or program.effort.change_precision is not None:
        raise InputError(
            'A draw of the priors cannot follow F_change_sd or initial_recruits = "first_year", as the catch sets F. '
            "Simulate from the fit."
        )
    drawn = model.draw_scalars(rng)
    values = program.unpack(jnp.asarray(model.position_of(drawn))).values
    residuals = ar1_series(jnp.asarray(rng.normal(size=program.counts.size)), values["sigma_R"], values["rho"])
    if program.deviations is not None:
        residuals = program.deviations.rescaled(residuals, values["sigma_R"])

    # The penalty is quadratic, so its Hessian is the precision of the coordinates' normal prior.
    free = np.split(model.target.coordinates.free, np.cumsum(program.sizes)[:-1])[2]
    selectivity = np.zeros(free.size)
    if free.any():
        precision = np.asarray(_selectivity_precision(program, values, selectivity))[np.ix_(free, free)]
        selectivity[free] = linalg.solve_triangular(linalg.cholesky(precision), rng.normal(size=free.sum()))
    return position_at(model, drawn, np.asarray(residuals), selectivity, rng.normal(size=program.sizes[3]))


def drawn_selectivity(program: CatchAtAgeProgram, position: Array, key: Array, places: NDArray) -> Array:
    """This and the next two draw one part of a position from its prior, in JAX."""
    parts, own = program.unpack(position), places - sum(program.sizes[:2])
    root = jnp.linalg.cholesky(_selectivity_precision(program, parts.values, parts.selectivity)[np.ix_(own, own)])
    return position.at[places].set(jnp.linalg.solve(root.T, jax.random.normal(key, own.shape)))


def drawn_first_numbers(program: CatchAtAgeProgram, position: Array, key: Array) -> Array:
    first, size = sum(program.sizes[:3]), program.sizes[3]
    return position.at[first : first + size].set(_first_numbers(program, position, jax.random.normal(key, (size,))))


def drawn_recruitment(program: CatchAtAgeProgram, position: Array, key: Array) -> Array:
    (first, size), values = program.sizes[:2], program.unpack(position).values
    residuals = ar1_series(jax.random.normal(key, (size,)), values["sigma_R"], values["rho"])
    if program.deviations is None:
        return position.at[first : first + size].set(_run_on_curve(program, position, residuals, None)[0])
    residuals = program.deviations.rescaled(residuals, values["sigma_R"])
    return position.at[first : first + size].set(residuals - jnp.average(residuals, weights=program.counts))


@jax.jit
def _selectivity_precision(program: CatchAtAgeProgram, values: Values, at: Array) -> Array:
    return jax.hessian(program.selectivity_penalty)(at, values)


@jax.jit
def _first_numbers(program: CatchAtAgeProgram, position: Array, deviations: Array) -> Array:
    """Their logarithms, where they are free."""
    parts = program.unpack(position)
    if not parts.log_initial.size:
        return parts.log_initial
    expected = program.equilibrium(parts.values, program.conditions(parts.values, program.curves(parts)))
    return jnp.log(expected[1:]) + parts.values["initial_sd"] * deviations


@jax.jit
def _run_on_curve(
    program: CatchAtAgeProgram, position: Array, residuals: Array, initial: Array | None
) -> tuple[Array, Array]:
    """Log recruits and log initial numbers, with recruits from the curve in place of those in `position`."""
    parts = program.unpack(position)
    conditions = program.conditions(parts.values, program.curves(parts))
    if initial is not None:
        parts = parts._replace(log_initial=_first_numbers(program, position, initial))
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
