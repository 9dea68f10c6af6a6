"""MSY as Japanese assessments define it: the most that the mean catch can be, with recruitment noise."""

from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray
from scipy.optimize import brentq, minimize_scalar

from ica.population.operating import Aged, rates_at

REPLICATES = 10_000
_LEAST_YEARS, _YEARS_PER_AGE = 60, 10
_MULTIPLES = (0.2, 1.5)
_SHARE_AT_LIMIT, _SHARE_AT_BAN = 0.6, 0.1


class SimulatedMsy(NamedTuple):
    """NaN where undefined."""

    f: float
    msy: float
    target: float
    limit: float
    ban: float


@jax.jit
def _last_year(stock: Aged, rate: Array, noise: Array) -> tuple[Array, Array]:
    """Mean catch and spawning biomass, after the years of `noise` [replicate, year]."""

    def replicate(innovations: Array) -> tuple[Array, Array]:
        def year(moving: tuple, innovation: Array) -> tuple[tuple, tuple[Array, Array]]:
            after, record, _ = stock._replace(state=moving[0], residual=moving[1]).year(rate, False, innovation)
            return (after.state, after.residual), (jnp.sum(record["catch"]), record["ssb"])

        catch, ssb = lax.scan(year, (stock.state, stock.residual), innovations)[1]
        return catch[-1], ssb[-1]

    catch, ssb = lax.map(replicate, noise, batch_size=500)
    return catch.mean(), ssb.mean()


def simulate_msy(stock: Aged, shares: NDArray, f: float, seed: int) -> SimulatedMsy:
    """`f` should be near Fmsy. Every multiple of it meets the same random numbers, starting from its equilibrium."""
    years = max(_LEAST_YEARS, _YEARS_PER_AGE * stock.state.numbers.shape[-1])
    noise = jnp.asarray(np.random.default_rng([seed, 0]).normal(size=(REPLICATES if stock.curve.sigma else 1, years)))

    @cache
    def means(multiple: float) -> tuple[float, float]:
        return jax.device_get(_last_year(*_at_equilibrium(stock, shares, multiple * f), noise))

    def beyond_the_peak(share: float) -> float:
        def gap(multiple: float) -> float:
            return means(multiple)[0] - share * msy

        upper = next((peak * 1.3**step for step in range(1, 12) if gap(peak * 1.3**step) < 0), None)
        return np.nan if upper is None else means(brentq(gap, peak, upper, rtol=1e-4))[1]

    peak = minimize_scalar(lambda multiple: -means(multiple)[0], bounds=_MULTIPLES, options={"xatol": 1e-3}).x
    if np.isclose(peak, _MULTIPLES, atol=3e-3).any():
        return SimulatedMsy(*[np.nan] * 5)
    msy, target = means(peak)
    return SimulatedMsy(peak * f, msy, target, beyond_the_peak(_SHARE_AT_LIMIT), beyond_the_peak(_SHARE_AT_BAN))


@jax.jit
def _at_equilibrium(stock: Aged, shares: Array, f: Array) -> tuple[Aged, Array]:
    rate = rates_at(stock, f, shares)
    state, record = stock.per_recruit(rate)
    recruits = jnp.maximum(stock.curve.equilibrium_ssb(record["ssb"]), 1e-6 * stock.curve.b0) / record["ssb"]
    return stock._replace(state=jax.tree.map(lambda size: recruits * size, state), residual=jnp.zeros(())), rate
