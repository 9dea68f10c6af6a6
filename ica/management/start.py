"""The starting states that one fit gives a projection, with their catch shares and reference points."""

from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from ica.analysis.ensemble import Member
from ica.assessment.biology import by_age
from ica.assessment.outlook import Outlook, Span
from ica.config.plan import CurveSettings, PlanSettings, split_level
from ica.errors import InputError, choices
from ica.management import stock_recruit
from ica.management.batching import over_draws, rows
from ica.management.reference import Equilibrium, Goal, at_rate, search_each
from ica.management.simulated_msy import SimulatedMsy, simulate_msy
from ica.population.equilibrium import per_recruit
from ica.population.operating import AgedStock, Operating, Record, spawning_potential
from ica.population.recruitment import Shape, StockRecruit


@partial(jax.jit, static_argnames="span")
def _outlooks(program: Any, positions: Array, span: Span) -> Outlook:
    return lax.map(lambda position: program.outlook(position, span), positions)


@jax.jit
def _at_rates(draws: tuple[Operating, Array]) -> Equilibrium:
    return jax.vmap(at_rate)(*draws)


@jax.jit
@jax.vmap
def _unfished_per_recruit(stock: AgedStock) -> tuple[Array, Record]:
    """The spawning potential at age, and the sizes of the unfished stock for one recruit."""
    potential = spawning_potential(stock.conditions)
    outcome = per_recruit(stock.conditions, jnp.zeros(len(stock.conditions.rules.seasons)))
    return potential, stock.yardsticks._replace(potential=potential).sizes(outcome.numbers) | {
        "ssb": outcome.ssb(stock.conditions)
    }


class Start:
    """Arrays have a leading axis of draws. `observed_years` is how much history new observations need."""

    def __init__(self, member: Member, plan: PlanSettings, observed_years: int = 0, seed: int = 0) -> None:
        self.label, self.model, self.plan, self.seed = member.label, member.result.assessment, plan, seed
        self.count, self.notices = len(member.positions), list[str]()
        self.catches = self.model.catches(member.result.position)
        self._found: dict[Goal, Equilibrium] = {}
        span = self.model.span(observed_years)
        outlook = over_draws(lambda positions: _outlooks(self.model.program, positions, span), member.positions)
        self.stock, self.past, self.unfished, self.values, self.recent = outlook
        curve = plan.recruitment or self.model.fitted_curve
        if isinstance(self.stock, AgedStock):
            self._change_biology()
            if curve is not None:
                self._change_curve(curve)
            if plan.recruitment_spread == "fitted":
                self._take_spread_from_year_classes()
        elif plan.recruitment or plan.stock.weight or plan.stock.fishing_at_age or plan.msy != "equilibrium":
            raise InputError("recruitment, stock and msy in a plan need a model with ages.")
        self.has_curve = curve is not None or self.model.has_curve

    def _change_biology(self) -> None:
        stock, given, ages = self.stock, self.plan.stock, self.model.ages
        conditions, yardsticks = stock.conditions, stock.yardsticks
        if given.weight is not None:
            weight = np.broadcast_to(
                by_age(given.weight, "stock.weight", ages) * self.model.settings.units.biomass_per_weight,
                stock.maturity.shape,
            )
            if not (conditions.weight[conditions.fecundity > 0] > 0).all():
                raise InputError("stock.weight: the model's last year has mature fish with no weight.")
            fecundity = conditions.fecundity * weight / np.where(conditions.weight > 0, conditions.weight, 1)
            conditions = conditions._replace(
                weight=weight,
                fecundity=fecundity,
                catch_weight=np.broadcast_to(weight[:, None], conditions.catch_weight.shape),
            )
            yardsticks = yardsticks._replace(immature_weight=(1 - stock.maturity) * weight)
            yardsticks = yardsticks._replace(
                potential=over_draws(_unfished_per_recruit, stock._replace(conditions=conditions))[0]
            )
        if given.fishing_at_age is not None:
            if len(self.model.fleets) > 1 or not any(given.fishing_at_age):
                raise InputError("stock.fishing_at_age needs a model with one fleet, and a value above 0.")
            pattern = by_age(given.fishing_at_age, "stock.fishing_at_age", ages)
            conditions = conditions._replace(selectivity=np.broadcast_to(pattern, conditions.selectivity.shape))
        self.stock = stock._replace(conditions=conditions, yardsticks=yardsticks)

    def _change_curve(self, settings: CurveSettings) -> None:
        lag, curves, last = self.model.recruitment_lag, [], []
        for ssb, recruits in zip(self.past["ssb"], self.past["recruits"], strict=True):
            curves.append(
                curve := stock_recruit.curve_for(
                    settings, stock_recruit.pairs_of(self.model.years, ssb, recruits, lag, settings)[-1]
                )
            )
            parents = np.concatenate([np.full(lag, ssb[0]), ssb])[: ssb.size]
            last.append(np.log(recruits / curve.a / stock_recruit.recruits_per_a(settings.curve, parents, curve.b)))
        a, b, sigma, rho, _, on_limit = np.array(curves, float).T
        if on_limit.any():
            self.notices.append(
                f"The data do not determine the {settings.curve} curve's b, which lies at an end of its range. "
                "MSY and B0 rest on that."
            )
        for_one = over_draws(_unfished_per_recruit, self.stock)[1]
        b0, r0, steepness = stock_recruit.as_steepness(settings.curve, a, b, for_one["ssb"])
        self.past = self.past | {"residual": np.array(last)}
        self.unfished = {name: r0 * size for name, size in for_one.items()}
        by_draw: tuple[Any, ...] = b0, r0, steepness, sigma, rho
        self.stock = self.stock._replace(
            curve=StockRecruit(Shape(settings.curve), *by_draw), residual=self.past["residual"][:, -1]
        )

    def _take_spread_from_year_classes(self) -> None:
        """Those from the first catch on: earlier ones show the prior more than the data."""
        residuals = self.past["residual"][:, np.argmax(self.past["catch"].any(axis=(0, 2))) :]
        centred = residuals - residuals.mean(axis=1, keepdims=True)
        rho = np.sum(centred[:, 1:] * centred[:, :-1], axis=1) / np.sum(centred**2, axis=1)
        self.stock = self.stock._replace(curve=self.stock.curve._replace(sigma=residuals.std(axis=1, ddof=1), rho=rho))

    def by_fleet(self, given: Any, key: str, default: float) -> NDArray:
        for fleet in sorted(set(given) - set(self.model.fleets)):
            raise InputError(f'catch.{key}: there is no fleet "{fleet}". {choices(fleet, self.model.fleets)}')
        return np.array([given.get(fleet, default) for fleet in self.model.fleets], float)

    @cached_property
    def reported(self) -> NDArray:
        """[draw, year, fleet]: the past catch in weight, without what was unreported."""
        return np.tile(self.catches.reported, (self.count, 1, 1))

    @cached_property
    def shares(self) -> NDArray:
        """[draw, fleet]. Years in which nothing was caught have no shares, and are passed over."""
        split, years = self.plan.catch, self.model.years
        if split.shares is not None:
            shares = np.tile(self.by_fleet(split.shares, "shares", 0.0), (self.count, 1))
        elif len(self.model.fleets) == 1:
            shares = np.ones((self.count, 1))
        else:
            fished = np.flatnonzero(self.reported.any(axis=(0, 2)))
            chosen = (
                fished[-self.model.recent_years :]
                if split.share_years is None
                else fished[(years[fished] >= split.share_years[0]) & (years[fished] <= split.share_years[1])]
            )
            shares = np.sum(self.reported[:, chosen] / self.reported[:, chosen].sum(axis=2, keepdims=True), axis=1)
        shares = shares * self.open
        if not (shares.sum(axis=1) > 0).all():
            raise InputError("catch: no open fleet has any share of the catch. Check shares, share_years and closed.")
        return shares / shares.sum(axis=1, keepdims=True)

    @cached_property
    def open(self) -> NDArray:
        return self.by_fleet(dict.fromkeys(self.plan.catch.closed, 0.0), "closed", 1.0)

    def need_curve(self) -> None:
        if not self.has_curve:
            raise InputError(
                'This model has no stock-recruit curve. Add [recruitment] with a curve, such as "hockey_stick".'
            )

    def equilibrium(self, goal: Goal) -> Equilibrium:
        if goal not in self._found:
            if goal == "msy":
                self.need_curve()
            if goal == "msy" and self.plan.msy == "given":
                found = over_draws(_at_rates, (self.stock, np.ones((self.count, 1))))
            elif goal == "current" and not isinstance(self.stock, AgedStock):
                found = over_draws(
                    _at_rates, (self.stock, self.past["F"][:, -self.model.recent_years :].mean(axis=1, keepdims=True))
                )
            else:
                found = over_draws(
                    lambda draws: search_each(draws, self.model.reference.spr / 100, goal), (self.stock, self.shares)
                )
            self._found[goal] = self._with_noise(found) if goal == "msy" and self.plan.msy == "simulated" else found
        return self._found[goal]

    def _with_noise(self, steady: Equilibrium) -> Equilibrium:
        if self.count > 1 or np.isnan(steady.F).any():
            raise InputError(
                'msy = "simulated" needs a single starting state, as at level 3, whose yield curve has a peak.'
            )
        self.simulated: SimulatedMsy = simulate_msy(rows(self.stock, 0), np.asarray(steady.rate[0]), self.seed)
        found = over_draws(_at_rates, (self.stock, self.simulated.multiple * steady.rate))
        return found._replace(catch=np.array([self.simulated.msy]), ssb=np.array([self.simulated.target]))

    def level(self, level: object) -> NDArray:
        """[draw]: a level of spawning biomass, such as "0.2 B0"."""
        multiple, point = split_level(level)
        if point in (None, "B0"):
            return multiple * (np.ones(self.count) if point is None else self.unfished["ssb"])
        at_msy = np.asarray(self.equilibrium("msy").ssb)
        if np.isnan(at_msy).any():
            raise InputError(
                f"{point} is undefined in {np.isnan(at_msy).sum()} of {self.count} draws, whose yield has no peak. "
                'Set the level another way, like "0.4 B0".'
            )
        if point != "Bmsy" and self.plan.msy != "simulated":
            raise InputError(f'{point} needs msy = "simulated".')
        return multiple * (
            at_msy if point == "Bmsy" else np.array([self.simulated.limit if point == "Blimit" else self.simulated.ban])
        )

    @property
    def goals_found(self) -> tuple[Goal, ...]:
        return tuple(self._found)

    def reference_points(self, goals: tuple[Goal, ...]) -> dict[str, NDArray]:
        points = {"B0": self.unfished["ssb"]} if self.has_curve else {}
        for goal in goals:
            found, spr = self.equilibrium(goal), f"F{self.model.reference.spr:g}%"
            if goal == "msy":
                points |= {"MSY": found.catch, "Bmsy": found.ssb, "Fmsy": found.F, "Bmsy/B0": found.ssb / points["B0"]}
                points |= {
                    "YPR at Fmsy": found.yield_per_recruit,
                    "SPR at Fmsy": found.ssb_per_recruit,
                    "%SPR at Fmsy": 100 * found.spr,
                }
            elif goal == "current":
                points |= {"current F": found.F, "%SPR at current F": 100 * found.spr}
            else:
                points[spr if goal == "spr" else "F0.1"] = found.F
        has_ages = isinstance(self.stock, AgedStock)
        return {name: values for name, values in points.items() if has_ages or not np.isnan(values).all()}
