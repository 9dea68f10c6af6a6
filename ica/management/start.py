"""The starting states that one fit gives a projection, with their catch shares and reference points."""

import re
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from ica.analysis.ensemble import Member
from ica.assessment.base import Assessment
from ica.assessment.outlook import Outlook, Span
from ica.config.plan import CurveSettings, PlanSettings, StockSettings, split_level
from ica.errors import InputError, choices
from ica.management import future
from ica.management.batching import over_draws, rows
from ica.management.reference import CURVE_POINTS, Equilibrium, Goal, at_rate, blank_unless, search_each, yield_curve
from ica.management.simulated_msy import SimulatedMsy, simulate_msy
from ica.population.operating import Operating, Pool, mean_f, rates_at

_DIFFERS = 0.1


class UndefinedError(InputError):
    """A reference point that something needs does not exist. Whatever does not need it can go on."""


@partial(jax.jit, static_argnames="span")
def _outlooks(program: Any, positions: Array, span: Span) -> Outlook:
    return lax.map(lambda position: program.outlook(position, span), positions)


@jax.jit
def _at_rates(draws: tuple[Operating, Array]) -> Equilibrium:
    return jax.vmap(at_rate)(*draws)


@jax.jit
@jax.vmap
def _rates_at(draw: tuple[Operating, Array, Array]) -> tuple[Array, Array]:
    """The rates for a mean F, and whether they reach it."""
    stock, f, shares = draw
    rate = rates_at(stock, f, shares)
    return rate, jnp.isclose(mean_f(stock, rate), f, rtol=1e-6)


def compile_reference_points(model: Assessment) -> None:
    """Only shapes matter, so this needs no fit. With no curve of its own, a model's shapes are not yet known."""
    if model.has_curve and model.ages.size:
        start, fleets = model.target.coordinates.start[None], len(model.fleets)
        stock = over_draws(lambda positions: _outlooks(model.program, positions, model.span(0)), start).stock
        draws = stock, np.full((1, fleets), 1 / fleets)
        over_draws(_at_rates, draws)
        over_draws(lambda some: search_each(some, model.reference.spr / 100, "spr"), draws)
        yield_curve(*rows(draws, 0), np.zeros(CURVE_POINTS))


class Start:
    """Arrays have a leading axis of draws. `observed_years` is how much history new observations need."""

    def __init__(self, member: Member, plan: PlanSettings, observed_years: int = 0, seed: int = 0) -> None:
        self.label, self.model, self.plan, self.seed = member.label, member.model, plan, seed
        self.count, self.notices = len(member.positions), list[str]()
        self.catches = self.model.catches(member.result.position)
        self._found: dict[Goal, Equilibrium] = {}
        self._no_curve = (
            'This model has no stock-recruit curve. Add [recruitment] with a curve, such as "hockey_stick".'
        )
        self.has_curve, self._has_scale = self.model.has_curve, np.ones(self.count, bool)
        span = future.span_of(self.model, plan.stock, observed_years)
        outlook = over_draws(lambda positions: _outlooks(self.model.program, positions, span), member.positions)
        self.fitted_stock = outlook.stock
        if not isinstance(outlook.stock, Pool):
            outlook = outlook._replace(stock=future.with_biology(outlook.stock, plan.stock, self.model))
            if curve := plan.recruitment or self.model.fitted_curve:
                outlook = self._with_curve(outlook, curve)
            if plan.recruitment_spread == "fitted":
                outlook = outlook._replace(stock=future.with_fitted_spread(outlook.stock, outlook.past))
            if plan.future_recruits and not self.has_curve:
                outlook, self.has_curve = future.on_past_recruits(outlook, plan.future_recruits, self.model), True
        elif plan.recruitment or plan.future_recruits or plan.stock != StockSettings() or plan.msy != "equilibrium":
            raise InputError("recruitment, future_recruits, stock and msy in a plan need a model with ages.")
        self.stock, self.past, unfished, self.values, self.recent = outlook
        self.unfished = {name: np.where(self._has_scale, size, np.nan) for name, size in unfished.items()}

    def _with_curve(self, outlook: Outlook, settings: CurveSettings) -> Outlook:
        try:
            outlook, curves = future.with_curve(outlook, settings, self.model)
        except InputError as error:
            self.has_curve, self._no_curve = False, str(error)
            self.notices.append(str(error))
            return outlook
        self.has_curve, self._has_scale = True, np.array([curve.has_scale for curve in curves])
        if any(curve.on_limit for curve in curves):
            self.notices.append(
                f"The data do not determine the {settings.curve} curve's b, which lies at an end of its range. "
                + ("MSY and B0 rest on that." if self._has_scale.all() else "So MSY and B0 are blank.")
            )
        return outlook

    @cached_property
    def projected_stock(self) -> Operating:
        """Reference points stay on the curve, whatever recruits a plan assumes for the years ahead."""
        if (given := self.plan.future_recruits) is None or isinstance(self.stock, Pool):
            return self.stock
        if self.model.has_curve or self.plan.recruitment or self.model.fitted_curve:
            self.notices.append(
                "future_recruits take the place of the curve, but the reference points stay on the curve."
            )
        return future.with_past_recruits(self.stock, future.chosen_recruits(self.past, given, self.model), given.method)

    @cached_property
    def no_catch_ssb(self) -> NDArray:
        """[draw]: Bunfished."""
        ssb = over_draws(_at_rates, (self.stock, np.zeros((self.count, len(self.model.fleets))))).ssb
        return np.where(self._has_scale, ssb, np.nan)

    def by_fleet(self, given: Any, key: str, default: float) -> NDArray:
        for fleet in sorted(set(given) - set(self.model.fleets)):
            raise InputError(f'catch.{key}: there is no fleet "{fleet}". {choices(fleet, self.model.fleets)}')
        return np.array([given.get(fleet, default) for fleet in self.model.fleets], float)

    @cached_property
    def shares(self) -> NDArray:
        """[draw, fleet]. Years in which nothing was caught have no shares, and are passed over."""
        split, years, reported = self.plan.catch, self.model.years, self.catches.reported
        if split.shares is not None:
            shares = self.by_fleet(split.shares, "shares", 0.0)
        elif len(self.model.fleets) == 1:
            shares = np.ones(1)
        else:
            fished = np.flatnonzero(reported.any(axis=1))
            chosen = fished[-self.model.recent_years :]
            if split.share_years is not None:
                first, last = split.share_years
                chosen = fished[(years[fished] >= first) & (years[fished] <= last)]
                if first < years[0] or last > years[-1]:
                    self.notices.append(f"catch.share_years: only those from {years[0]} to {years[-1]} are used.")
            shares = np.sum(reported[chosen] / reported[chosen].sum(axis=1, keepdims=True), axis=0)
        shares = shares * self.open
        if not shares.any():
            raise InputError("catch: no open fleet has any share of the catch. Check shares, share_years and closed.")
        return np.tile(shares / shares.sum(), (self.count, 1))

    @cached_property
    def open(self) -> NDArray:
        return self.by_fleet(dict.fromkeys(self.plan.catch.closed, 0.0), "closed", 1.0)

    def need_curve(self) -> None:
        if not self.has_curve:
            raise InputError(self._no_curve)

    def equilibrium(self, goal: Goal) -> Equilibrium:
        """NaN in the draws where it is undefined."""
        if goal not in self._found:
            self._found[goal] = self._msy() if goal == "msy" else self._search(goal)
        return self._found[goal]

    def _search(self, goal: Goal) -> Equilibrium:
        if goal == "current" and isinstance(self.stock, Pool):
            recent = self.past["F"][:, -self.model.recent_years :].mean(axis=1)
            return over_draws(_at_rates, (self.stock, self.rates_at(recent)[0]))
        spr = self.model.reference.spr / 100
        return over_draws(lambda draws: search_each(draws, spr, goal), (self.stock, self.shares))

    def _msy(self) -> Equilibrium:
        self.need_curve()
        if self.plan.msy == "given":
            found = over_draws(_at_rates, (self.stock, np.ones((self.count, 1))))
            return found._replace(**{k: np.where(self._has_scale, getattr(found, k), np.nan) for k in ("ssb", "catch")})
        steady = jax.device_get(blank_unless(self._has_scale, self._search("msy")))
        if self.plan.msy == "equilibrium":
            return steady
        if self.count > 1:
            raise InputError('msy = "simulated" needs a single starting state, as at level 3.')
        self.simulated = SimulatedMsy(*[np.nan] * 5)
        if np.isfinite(steady.F[0]):
            self.simulated = simulate_msy(rows(self.stock, 0), self.shares[0], float(steady.F[0]), self.seed)
        found = over_draws(_at_rates, (self.stock, self.rates_at(np.array([self.simulated.f]))[0]))
        found = found._replace(catch=np.array([self.simulated.msy]), ssb=np.array([self.simulated.target]))
        return jax.device_get(blank_unless(np.isfinite([self.simulated.f]), found))

    def rates_at(self, f: NDArray) -> tuple[NDArray, NDArray]:
        """[draw, fleet]: the rates that give a mean F, however it was stated; and [draw]: whether they reach it."""
        return over_draws(_rates_at, (self.stock, f, self.shares))

    def f_of(self, goal: Goal) -> NDArray:
        """[draw], for something that cannot do without it."""
        f = self.defined(np.asarray(self.equilibrium(goal).F), f'The F of "{goal}"')
        if (np.asarray(self.equilibrium(goal).rate).any(axis=1) & (f == 0)).any():
            raise UndefinedError("No open fleet takes the ages over which F is averaged. Change reference.f_ages.")
        return f

    def defined(self, by_draw: NDArray, name: str) -> NDArray:
        if np.isnan(by_draw).any():
            raise UndefinedError(
                f"{name} is undefined in {np.isnan(by_draw).sum()} of {self.count} draws. Choose another."
            )
        return by_draw

    def level(self, level: object) -> NDArray:
        """[draw]: a level of spawning biomass, such as "0.2 Bunfished". NaN in the draws where it is undefined."""
        multiple, point = split_level(level)
        if point is None:
            return np.full(self.count, multiple)
        if point in ("B0", "Bunfished"):
            return multiple * (self.unfished["ssb"] if point == "B0" else self.no_catch_ssb)
        if point != "Bmsy" and self.plan.msy != "simulated":
            raise InputError(f'{point} needs msy = "simulated".')
        at_msy = np.asarray(self.equilibrium("msy").ssb)
        return multiple * (
            at_msy if point == "Bmsy" else np.array([self.simulated.limit if point == "Blimit" else self.simulated.ban])
        )

    @property
    def goals_found(self) -> tuple[Goal, ...]:
        return tuple(self._found)

    def reference_points(self, goals: tuple[Goal, ...]) -> dict[str, NDArray]:
        points: dict[str, Any] = {"B0": self.unfished["ssb"], "Bunfished": self.no_catch_ssb} if self.has_curve else {}
        for goal in goals:
            found, spr = self.equilibrium(goal), f"F{self.model.reference.spr:g}%"
            if goal == "msy":
                points |= {"MSY": found.catch, "Bmsy": found.ssb, "Fmsy": found.F, "Bmsy/B0": found.ssb / points["B0"]}
                points["Bmsy/Bunfished"] = found.ssb / np.where(self.no_catch_ssb > 0, self.no_catch_ssb, np.nan)
                points |= {
                    "YPR at Fmsy": found.yield_per_recruit,
                    "SPR at Fmsy": found.ssb_per_recruit,
                    "%SPR at Fmsy": 100 * found.spr,
                }
            elif goal == "current":
                points |= {"current F": found.F, "%SPR at current F": 100 * found.spr}
            else:
                points[spr if goal == "spr" else "F0.1"] = found.F
        has_ages = not isinstance(self.stock, Pool)
        return {name: values for name, values in points.items() if has_ages or not re.search("PR|%", name)}


def on_unfished_levels(starts: list[Start]) -> list[str]:
    """A notice where Bunfished and B0 differ enough to be mistaken for each other."""
    ratio = np.median(np.concatenate([start.no_catch_ssb / start.unfished["ssb"] for start in starts]))
    basis = "the first year's biology" if starts[0].model.b0_is_historic else "the curve as it was fitted"
    notice = (
        f"Bunfished, where the projected stock ends with no catch, is {ratio:.0%} of B0, which rests on {basis}. "
        "Levels for the future should be shares of Bunfished."
    )
    return [notice] if starts[0].has_curve and abs(ratio - 1) > _DIFFERS else []
