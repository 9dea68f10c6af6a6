"""Equilibrium reference points of one draw, from the same yearly step as the fit.

The fleets keep their shares of the catch. `intensity` is the sum of their rates on the ages they select most.
"""

from functools import partial
from typing import Literal, NamedTuple, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ica.population.operating import Aged, Operating, Pool, mean_f, rates_at
from ica.population.rates import first_guess, with_shares

Goal = Literal["msy", "f0.1", "spr", "current"]
GOALS: tuple[Goal, ...] = get_args(Goal)
INTENSITIES = np.geomspace(1e-3, 6.0, 16)
CURVE_POINTS = 81
_GOLDEN = (np.sqrt(5) - 1) / 2


class Equilibrium(NamedTuple):
    rate: Array  # [fleet]
    F: Array
    ssb: Array
    catch: Array
    yield_per_recruit: Array
    ssb_per_recruit: Array
    spr: Array  # as a share of the unfished spawners per recruit
    F_by_biomass: Array  # weighted by this equilibrium's own biomass at age, as CCSBT does


def at_rate(stock: Operating, rate: Array) -> Equilibrium:
    if isinstance(stock, Pool):
        f, none = mean_f(stock, rate), jnp.full((), jnp.nan)
        biomass = stock.k * jnp.maximum(1 - f / stock.r, 0)
        return Equilibrium(rate, f, biomass, f * biomass, none, none, none, f)
    record, unfished = (stock.per_recruit(rates)[1] for rates in (rate, 0 * rate))
    spawners, catch = record["ssb"], jnp.sum(record["catch"])
    ssb, spr = stock.curve.equilibrium_ssb(spawners), spawners / unfished["ssb"]
    return Equilibrium(rate, record["F"], ssb, ssb * catch / spawners, catch, spawners, spr, record["F_by_biomass"])


def blank_unless(defined: Array | np.ndarray, found: Equilibrium) -> Equilibrium:
    """`defined` has the leading axes of `found`."""
    return jax.tree.map(lambda value: jnp.where(defined, value.T, jnp.nan).T, found)


def _rates(stock: Aged, shares: Array, intensity: Array, near: Array | None = None, rounds: int = 40) -> Array:
    """The rates of that intensity whose equilibrium catch has the given shares. `near` is a guess at their ratios."""
    fishery = stock.fishery

    def rescaled(rate: Array) -> Array:
        return rate * jnp.maximum(intensity, 1e-12) / (rate @ fishery.peak_selectivity)

    return rescaled(
        with_shares(fishery, shares, first_guess(fishery, shares) if near is None else near, rescaled, rounds)
    )


def _merit(stock: Aged, goal: Array, spr: Array, first_slope: Array, rate: Array) -> Array:
    """What the goal with that place in GOALS maximises."""
    state = at_rate(stock, rate)
    merits = {
        # The small term slopes the flat stretch past collapse back toward the peak.
        "msy": state.catch / stock.curve.b0 + 1e-12 * state.spr,
        "f0.1": state.yield_per_recruit - 0.1 * first_slope * state.F,
        "spr": -jnp.abs(state.spr - spr),
        "current": -jnp.abs(state.spr - stock.recent_spr),
    }
    return jnp.stack([merits[name] for name in GOALS])[goal]


def _is_reached(stock: Aged, goal: Array, spr: Array, found: Equilibrium) -> Array:
    """Whether the search ended at the goal, and not against the harvest ceiling or on a stock that has collapsed."""
    is_possible = (stock.fishery.demand(found.rate)[1] < 1) | (not stock.fishery.takes_pulses)
    reached = {
        "msy": is_possible & (found.ssb > 0),
        "f0.1": is_possible & (found.F > 0),
        "spr": jnp.abs(found.spr - spr) < 1e-4,
        "current": jnp.abs(found.spr - stock.recent_spr) < 1e-4,
    }
    return jnp.stack([reached[name] for name in GOALS])[goal]


def _search(stock: Operating, shares: Array, spr: Array, goal: Array) -> Equilibrium:
    """A coarse scan, then golden sections. All is NaN where the goal lies beyond any plausible F."""
    if isinstance(stock, Pool):
        f = stock.r * jnp.array([{"msy": 0.5, "f0.1": 0.45}.get(name, jnp.nan) for name in GOALS])[goal]
        found = at_rate(stock, rates_at(stock, f, shares))
        return blank_unless(jnp.abs(found.F - f) < 1e-9, found)
    barely = at_rate(stock, _rates(stock, shares, jnp.asarray(1e-7), rounds=0))
    merit_of = partial(_merit, stock, goal, spr, barely.yield_per_recruit / barely.F)

    def tried(near: Array, intensity: Array) -> tuple[Array, tuple[Array, Array]]:
        rate = _rates(stock, shares, intensity, near, 8)
        return rate, (merit_of(rate), rate)

    merits, rates = lax.scan(tried, barely.rate, jnp.asarray(INTENSITIES))[1]
    best, edges = jnp.argmax(merits), jnp.asarray([0.0, *INTENSITIES, INTENSITIES[-1]])

    def narrow(_: Array, bracket: tuple[Array, ...]) -> tuple[Array, ...]:
        lower, upper, inner, merit, rate = bracket
        other = inner + (1 - _GOLDEN) * jnp.where(inner - lower > upper - inner, lower - inner, upper - inner)
        new, new_rate = tried(rate, other)[1]
        winner, loser = jnp.where(new > merit, other, inner), jnp.where(new > merit, inner, other)
        lower, upper = jnp.where(loser < winner, loser, lower), jnp.where(loser > winner, loser, upper)
        return lower, upper, winner, jnp.maximum(new, merit), jnp.where(new > merit, new_rate, rate)

    rate = _rates(stock, shares, edges[best + 1], rates[best], 20)
    start = (edges[best], edges[best + 2], edges[best + 1], merit_of(rate), rate)
    *_, intensity, _, rate = lax.fori_loop(0, 30, narrow, start)
    is_closed = (goal == GOALS.index("current")) & (stock.recent_spr >= 1)
    found = at_rate(stock, jnp.where(is_closed, 0, rate))
    return blank_unless((intensity < 0.999 * INTENSITIES[-1]) & _is_reached(stock, goal, spr, found), found)


_searches = jax.jit(jax.vmap(_search, (0, 0, None, None)))


def search_each(draws: tuple[Operating, Array], spr: float, goal: Goal) -> Equilibrium:
    """The goals share one program, since compiling it costs more than running it on a thousand draws."""
    return _searches(*draws, spr, GOALS.index(goal))


@jax.jit
def yield_curve(stock: Aged, shares: Array, intensities: Array) -> Equilibrium:
    return lax.map(lambda intensity: at_rate(stock, (intensity > 0) * _rates(stock, shares, intensity)), intensities)
