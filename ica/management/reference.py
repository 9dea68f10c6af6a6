"""Equilibrium reference points of one draw, from the same yearly step as the fit.

The fleets keep their shares of the catch. `intensity` is the sum of their rates on the ages they select most.
"""

from functools import partial
from typing import Literal, NamedTuple, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ica.population.equilibrium import per_recruit
from ica.population.operating import AgedStock, Operating, Pool

Goal = Literal["msy", "f0.1", "spr", "current"]
GOALS: tuple[Goal, ...] = get_args(Goal)
INTENSITIES = np.geomspace(1e-3, 6.0, 16)
_GOLDEN = (np.sqrt(5) - 1) / 2


class Equilibrium(NamedTuple):
    rate: Array  # [fleet]
    F: Array
    ssb: Array
    catch: Array
    yield_per_recruit: Array
    ssb_per_recruit: Array
    spr: Array  # as a share of the unfished spawners per recruit


def at_rate(stock: Operating, rate: Array) -> Equilibrium:
    if isinstance(stock, Pool):
        biomass, none = stock.k * jnp.maximum(1 - rate[0] / stock.r, 0), jnp.full((), jnp.nan)
        return Equilibrium(rate, rate[0], biomass, rate[0] * biomass, none, none, none)
    conditions = stock.conditions
    record = stock.yardsticks.record(conditions, per_recruit(conditions, rate))
    spawners, catch = record["ssb"], jnp.sum(record["catch"])
    ssb, unfished = stock.curve.equilibrium_ssb(spawners), per_recruit(conditions, 0 * rate).ssb(conditions)
    return Equilibrium(rate, record["F"], ssb, ssb * catch / spawners, catch, spawners, spawners / unfished)


def _rate(stock: AgedStock, intensity: Array, mix: Array) -> Array:
    return intensity * mix / jnp.max(stock.conditions.selectivity, axis=1)


def _settled_mix(stock: AgedStock, shares: Array, intensity: Array, mix: Array, rounds: int) -> Array:
    """Each fleet's part of the intensity, such that the equilibrium catch has the given shares."""

    def improve(_: Array, mix: Array) -> Array:
        outcome = per_recruit(stock.conditions, _rate(stock, intensity, mix))
        per_part = outcome._replace(rate=_rate(stock, jnp.ones(()), jnp.ones_like(mix))).catch(stock.conditions)
        # Damped, since a fleet that takes juveniles and one that takes adults can overshoot in turn.
        wanted = mix**0.2 * (shares / (per_part + 1e-300)) ** 0.8
        return wanted / jnp.sum(wanted)

    return lax.fori_loop(0, rounds, improve, mix) if shares.size > 1 else mix


def at_intensity(stock: AgedStock, shares: Array, intensity: Array) -> Equilibrium:
    return at_rate(stock, _rate(stock, intensity, _settled_mix(stock, shares, intensity, shares, 40)))


def _merit(stock: AgedStock, goal: Array, spr: Array, first_slope: Array, intensity: Array, mix: Array) -> Array:
    """What the goal with that place in GOALS maximises."""
    state = at_rate(stock, _rate(stock, intensity, mix))
    merits = {
        # The small term slopes the flat stretch past collapse back toward the peak.
        "msy": state.catch / stock.curve.b0 - 1e-12 * intensity,
        "f0.1": state.yield_per_recruit - 0.1 * first_slope * _plain_f(stock, state.rate),
        "spr": -jnp.abs(state.spr - spr),
        "current": -jnp.abs(state.spr - stock.recent_spr),
    }
    return jnp.stack([merits[name] for name in GOALS])[goal]


def _plain_f(stock: AgedStock, rate: Array) -> Array:
    """Unweighted, since weights that move with F would bend the axis along which the slope is taken."""
    return per_recruit(stock.conditions, rate).mean_f(stock.conditions, stock.yardsticks.f_ages, jnp.zeros((), bool))


def _slope_at_origin(stock: AgedStock, shares: Array) -> Array:
    state = at_intensity(stock, shares, jnp.asarray(1e-7))
    return state.yield_per_recruit / _plain_f(stock, state.rate)


def _search(stock: Operating, shares: Array, spr: Array, goal: Array) -> Equilibrium:
    """A coarse scan, then golden sections. All is NaN where the goal lies beyond any plausible F."""
    if isinstance(stock, Pool):
        share_of_r = jnp.array([{"msy": 0.5, "f0.1": 0.45}.get(name, jnp.nan) for name in GOALS])[goal]
        return at_rate(stock, jnp.ones(1) * stock.r * share_of_r)
    merit_at = partial(_merit, stock, goal, spr, _slope_at_origin(stock, shares))

    def tried(mix: Array, intensity: Array) -> tuple[Array, tuple[Array, Array]]:
        mix = _settled_mix(stock, shares, intensity, mix, 8)
        return mix, (merit_at(intensity, mix), mix)

    merits, mixes = lax.scan(tried, shares, jnp.asarray(INTENSITIES))[1]
    best, edges = jnp.argmax(merits), jnp.asarray([0.0, *INTENSITIES, INTENSITIES[-1]])

    def narrow(_: Array, bracket: tuple[Array, ...]) -> tuple[Array, ...]:
        lower, upper, inner, merit, mix = bracket
        other = jnp.where(
            inner - lower > upper - inner,
            inner - (1 - _GOLDEN) * (inner - lower),
            inner + (1 - _GOLDEN) * (upper - inner),
        )
        mix, (new, _) = tried(mix, other)
        winner, loser = jnp.where(new > merit, other, inner), jnp.where(new > merit, inner, other)
        return (
            jnp.where(loser < winner, loser, lower),
            jnp.where(loser > winner, loser, upper),
            winner,
            jnp.maximum(new, merit),
            mix,
        )

    mix = _settled_mix(stock, shares, edges[best + 1], mixes[best], 20)
    start = (edges[best], edges[best + 2], edges[best + 1], merit_at(edges[best + 1], mix), mix)
    *_, intensity, _, mix = lax.fori_loop(0, 30, narrow, start)
    found = at_rate(stock, _rate(stock, intensity, _settled_mix(stock, shares, intensity, mix, 20)))
    return jax.tree.map(lambda value: jnp.where(intensity > 0.999 * INTENSITIES[-1], jnp.nan, value), found)


_searches = jax.jit(jax.vmap(_search, (0, 0, None, None)))


def search_each(draws: tuple[Operating, Array], spr: float, goal: Goal) -> Equilibrium:
    """The goals share one program, since compiling it costs more than running it on a thousand draws."""
    return _searches(*draws, spr, GOALS.index(goal))


@jax.jit
def yield_curve(stock: AgedStock, shares: Array, intensities: Array) -> Equilibrium:
    return lax.map(partial(at_intensity, stock, shares), intensities)
