"""What a model hands to a projection: its stock after the last year, and the past to measure it against."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ica.inference.parameters import Values
from ica.population.equilibrium import numbers_per_recruit
from ica.population.history import History, State
from ica.population.operating import AgedStock, Operating, Record, Yardsticks, spawning_potential
from ica.population.recruitment import StockRecruit
from ica.population.step import grow_older


class Outlook(NamedTuple):
    stock: Operating
    past: Record  # by year
    unfished: Record
    values: Values
    recent: Any  # the history of the last few years, from which new observations are predicted

    def with_selectivity(self, selectivity: Array) -> "Outlook":
        assert isinstance(self.stock, AgedStock)
        return self._replace(
            stock=self.stock._replace(conditions=self.stock.conditions._replace(selectivity=selectivity))
        )


class Span(NamedTuple):
    """Where a model's years lie in its arrays, and how many of the last ones each use needs."""

    first: int
    stop: int
    recent_years: int
    observed_years: int
    biology: tuple[int, int] | None = None  # the first and the stop of the years to average, in place of the last
    selectivity: tuple[int, int] | None = None


def mean_over(by_year: Any, years: tuple[int, int] | None) -> Any:
    """Of a tree of arrays. With no `years`, the last year's."""
    return jax.tree.map(lambda array: array[-1] if years is None else array[slice(*years)].mean(axis=0), by_year)


def aged_outlook(
    history: History,
    span: Span,
    curve: StockRecruit,
    residuals: Array,
    maturity: Array,
    reported: tuple[Array, Array],
    values: Values,
    unfished_year: int = 0,
) -> Outlook:
    """`curve` is the last year's. `reported` holds the ages over which F is averaged, and their weighting.

    B0 rests on the biology of the `unfished_year`.
    """

    def years(tree: Any, index: slice | int) -> Any:
        return jax.tree.map(lambda by_year: by_year[span.first : span.stop][index], tree)

    conditions, outcome, maturity = years((history.conditions, history.outcome, maturity), slice(None))
    plus_group, lag = conditions.rules.plus_group, conditions.rules.first_age
    by_age = (1 - maturity) * conditions.weight, jax.vmap(spawning_potential)(conditions)
    f_ages, weighting = reported
    # The last year's weights carry its F into the reference points and the future unchanged.
    f_weights = outcome.f_weights(conditions, f_ages, weighting)[-1]
    averaging = f_ages, f_weights / jnp.sum(f_weights)
    past = Yardsticks(*by_age, *averaging).record(conditions, outcome) | {"residual": years(residuals, slice(None))}
    past |= {
        "F": outcome.mean_f(conditions, f_ages, weighting),
        "comparable_F": past["F"],
        "F_by_biomass": outcome.mean_f(conditions, f_ages, jnp.ones((), bool)),
    }

    last, maturity = mean_over((conditions, maturity), span.biology)
    last = last._replace(selectivity=mean_over(conditions.selectivity, span.selectivity))
    if span.biology:
        last = last._replace(half_year=jnp.exp(-last.mortality / 2))
    numbers = grow_older(outcome.numbers[-1] * outcome.survival(conditions)[-1], plus_group)
    parents = jnp.concatenate([jnp.full(lag, past["ssb"][0]), past["ssb"]])[past["ssb"].size :]
    recent = (
        outcome.fishing_mortality(),
        conditions.mortality,
        conditions.fecundity,
        conditions.fished_before_spawning,
    )
    fishing, mortality, fecundity, fished_first = (by_year[-span.recent_years :].mean(axis=0) for by_year in recent)
    mean_spr = spr_share(fishing, mortality, fecundity, fished_first, plus_group)
    yardsticks = Yardsticks((1 - maturity) * last.weight, spawning_potential(last), *averaging)
    stock = AgedStock(State(numbers, parents), last, curve, past["residual"][-1], yardsticks, maturity, mean_spr)

    virgin = curve.r0 * numbers_per_recruit(conditions.half_year[unfished_year] ** 2, plus_group)
    unfished = Yardsticks(by_age[0][unfished_year], by_age[1][unfished_year], *averaging).sizes(virgin)
    unfished["ssb"] = curve.b0
    gears = history.curve_of.shape[1]
    curves = history.curves[history.curve_of[span.stop - 1]]
    curve_of = jnp.tile(jnp.arange(gears), (span.observed_years, 1))
    latest = slice(-span.observed_years, None)
    window = History(years(history.conditions, latest), years(history.outcome, latest), curves, curve_of)
    return Outlook(stock, past, unfished, values, window if span.observed_years else None)


def spr_share(fishing: Array, mortality: Array, fecundity: Array, fished_first: Array, plus_group: bool) -> Array:
    """Spawners per recruit under F at age, as a share of those with no fishing."""

    def spawners(f: Array) -> Array:
        return jnp.sum(
            numbers_per_recruit(jnp.exp(-f - mortality), plus_group) * fecundity * jnp.exp(-fished_first * f)
        )

    return spawners(fishing) / spawners(0 * fishing)


def curve_points(curve: StockRecruit, ssb: Array, regimes: int) -> dict[str, Array]:
    """The first and last years' stock-recruit curves, to draw."""
    grid = jnp.linspace(0, 1, 60) ** 2 * 1.1 * jnp.max(ssb)
    ends = jax.tree.map(lambda by_year: by_year[jnp.array([0, -1])[:regimes], None], curve)
    return {"curve_ssb": grid, "curve_recruits": ends.mean(grid)}
