"""One-step-ahead residuals: each observation against its prediction from those before it.

The model is linearised at the fitted states, which makes this a Kalman filter in square-root information form.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray
from scipy import linalg

from ica.assessment.state_space.program import StateSpaceProgram

_FIRST_SD = 1e3  # of the first year's states, for a flat prior
_UNINFORMED = 100.0  # an observation whose prediction is this much wider than its own error has no residual


@jax.jit
def _linearised(program: StateSpaceProgram, position: Array) -> tuple[Array, Array]:
    """[link, error]; and [parity, state, link, error], its slope in the states of the even or of the odd links."""
    count, links = program.layout.size, len(program.links.follows)
    states = position[count:].reshape(links, -1)

    def errors(states: Array) -> Array:
        parts = program.whitened(jnp.append(position[:count], states))
        return jnp.concatenate([part.reshape(links, -1) for part in parts], axis=1)

    value, slope = jax.linearize(errors, states)
    moves = (np.arange(links) % 2 == np.arange(2)[:, None])[:, None, :, None] * np.eye(states.shape[1])[:, None]
    return value, jax.vmap(jax.vmap(slope))(moves)


def _triangular(rows: list[NDArray]) -> NDArray:
    """Upper triangular rows that say the same."""
    return np.asarray(np.linalg.qr(np.vstack(rows), mode="r"))


def one_step_ahead(program: StateSpaceProgram, position: NDArray) -> NDArray:
    """[year, cell], and NaN where there is no value or nothing to predict it from."""
    errors, slopes = jax.device_get(_linearised(program, position))
    size, counts = slopes.shape[1], np.asarray(program.links.seen.counts)
    residuals = np.full((len(errors), counts[0].size), np.nan)
    # Rows of [earlier link, this link, −error]: each says that a sum of the states' moves is standard normal.
    known = np.hstack([np.eye(size) / _FIRST_SD, np.zeros((size, 1))])
    for link, error in enumerate(errors):
        rows = np.column_stack([slopes[1 - link % 2, :, link].T, slopes[link % 2, :, link].T, -error])
        priors = [np.insert(known, [size] * size, 0, axis=1), np.eye(2 * size + 1)[size:-1] / _FIRST_SD]
        root = _triangular([*priors, rows[:size]])[: 2 * size]
        seen = np.flatnonzero(counts[link])
        if seen.size:
            observed = rows[size + seen]
            loading = linalg.solve_triangular(root[:, :-1], observed[:, :-1].T, trans="T")
            spread = _triangular([np.eye(seen.size), loading]).T
            spread *= np.sign(np.diag(spread))
            ahead = linalg.solve_triangular(spread, loading.T @ root[:, -1] - observed[:, -1], lower=True)
            residuals[link, seen] = np.where(np.diag(spread) < _UNINFORMED, ahead, np.nan)
            root = _triangular([root, observed])
        known = root[size : 2 * size, size:]
    return residuals.reshape(-1, counts.shape[2])
