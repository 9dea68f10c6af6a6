"""The structured model as one differentiable function of a position."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ica.assessment.evaluation import Evaluation, observe
from ica.assessment.outlook import Outlook, Span, curve_points, mean_over
from ica.assessment.own import Terms as OwnTerms
from ica.assessment.structured.biology import Biology, Life
from ica.assessment.structured.gears import Curve, Keeping
from ica.assessment.structured.recruitment import Movement, Renewal, Settling
from ica.inference.parameters import Layout, Priors, Values
from ica.inference.schedule import Schedule, Terms
from ica.observations.structured.catch import softened
from ica.population.recruitment import StockRecruit
from ica.population.structured import year
from ica.population.structured.fishing import Effort, Fishing, Landings, Rules, Season
from ica.population.structured.history import History, Lookups, Sharing
from ica.population.structured.operating import StructuredStock, f_weights, record
from ica.population.structured.year import Conditions, Outcome, State
from ica.vectorised import scan

_RETAINED, _KILLED = 2, 3


class Parts(NamedTuple):
    scalars: Array
    deviations: Array
    year_classes: Array
    log_f: Array


class FleetStates(NamedTuple):
    """The distinct ways in which fleets meet fish."""

    growth: Sharing  # of each state's keys
    weight_state: Array  # [state]
    length_curve: Array
    age_curve: Array
    in_numbers: Array
    state_of: Array  # [year, fleet]


class Catches(NamedTuple):
    """Arrays are [year, season, fleet]."""

    amount: Array  # 0 after the last year
    precision: Array  # of a catch that is solved for
    in_numbers: Array  # [fleet]
    f_place: Array | None  # 0, or 1 + the place of its free F
    schedule: Schedule  # each fleet's multiplier, and then its initial F in each season
    state_of: Array


class ExpectedF(NamedTuple):
    year: Array
    ages: Array  # 1 for those that count
    log_value: Array
    pooled: Array
    emphasis: Array


class _Year(NamedTuple):
    """What the loop over years is given for each."""

    conditions: Conditions
    fishing: Fishing
    curve: StockRecruit
    deviation: Array
    bias: Array  # the share of the lognormal correction that applies
    repeated: Array  # a factor on the recruits, where a deviation counts a second time
    unborn: Array | None


class Run(NamedTuple):
    history: History
    life: Life
    curves: StockRecruit  # by year
    deviations: Array  # by year, from the oldest age's birth
    end: State  # by year
    landings: Array  # [year, season, fleet], in the fleets' units, from the year before the first
    penalties: dict[str, Array]
    values: Values


def _at(tree: Any, index: Any) -> Any:
    return jax.tree.map(lambda array: array[index], tree)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class StructuredProgram:
    rules: Rules
    priors: Priors
    terms: Terms
    biology: Biology
    by_length: list[Keeping]
    by_age: list[Curve]
    fleets: FleetStates
    renewal: Renewal
    settling: Settling
    movement: Movement | None
    catches: Catches
    durations: Array
    f_ages: Array
    f_by_biomass: Array
    expected_f: ExpectedF | None
    emphasis: dict[str, Array]  # of the priors and of the deviations
    likelihoods: dict[str, Any]
    layout: Layout = field(metadata={"static": True})
    sizes: tuple[int, ...] = field(metadata={"static": True})  # of the parts of a position
    sex_of: tuple[int, ...] = field(metadata={"static": True})
    start: str = field(metadata={"static": True})  # "unfished", "R0" or "equilibrium"
    first_recruits_spawn: bool = field(metadata={"static": True})
    start_moves_at_old_age: bool = field(metadata={"static": True})
    soft_ceiling: tuple[Array, Array] | None = None  # an F, and the log SD with which a solved one may pass it
    own_terms: OwnTerms | None = None

    def __call__(self, position: Array) -> Array:
        return self.evaluate(position).total()

    def unpack(self, position: Array) -> Parts:
        scalars, *others = jnp.split(position, np.cumsum(self.sizes)[:-1])
        return Parts(self.priors.natural(scalars), *others)

    def lookups(self, terms: Array, life: Life) -> Lookups:
        return Lookups(
            life.keys.reshape(-1, *life.keys.shape[2:]),
            jnp.concatenate([gear(terms, self.biology.midpoints) for gear in self.by_length]),
            jnp.concatenate([curve(terms) for curve in self.by_age]),
            life.weight_at_length,
            life.weight_at_edge,
            self.biology.gear_weight,
            self.biology.midpoints,
            self.sex_of,
        )

    def conditions(self, terms: Array, life: Life, lookups: Lookups) -> tuple[Conditions, Array]:
        """By year; and what a fish that is met adds to the landings, in each fleet's unit."""
        fleets, years = self.fleets, len(life.weight)
        keys, seasons = life.keys[:, np.array(self.biology.middles)], np.arange(self.durations.size)
        parts = lookups.by_morph(lookups.by_length[fleets.length_curve])
        by_age = lookups.by_morph(lookups.by_age[fleets.age_curve])[:, None]

        def by_year(at_length: Array) -> Array:
            """From [state, morph, length] to [year, season, fleet, morph, age]."""
            by_state = fleets.growth.product("ml", at_length, "smal", keys, "sma") * by_age
            return by_state.reshape(-1, *by_state.shape[2:])[fleets.state_of[:, None] * seasons.size + seasons[:, None]]

        retained = by_year(parts[:, _RETAINED])
        if lookups.weight_at_age is None:
            weight = life.weight_at_length[fleets.weight_state]
            landed = by_year(parts[:, _RETAINED] * weight)
            per_fish = by_year(parts[:, _RETAINED] * jnp.where(fleets.in_numbers[:, None, None], 1, weight))
        else:
            landed = retained * lookups.weight_at_age[:, :, : retained.shape[2]]
            per_fish = jnp.where(self.catches.in_numbers[:, None, None], retained, landed)
        settling, spawning = self.settling(terms, life.mortality)
        movement = None if self.movement is None else self.movement(terms)
        calendar = Season(
            duration=jnp.tile(self.durations, (years, 1)),
            is_spawning=jnp.tile(1.0 * (seasons == self.rules.spawning_season), (years, 1)),
            mortality=life.mortality,
            killed=by_year(parts[:, _KILLED]),
            settling=settling,
            movement=movement,
        )
        output = life.output * spawning[..., None]
        return Conditions(self.rules, calendar, output, life.weight, landed, retained), per_fish

    def first_state(
        self, first: Conditions, per_fish: Array, initial_f: Array, terms: Array, deviations: Array
    ) -> tuple[State, StockRecruit, Array, Array]:
        """With each year's curve from the year before the first, and that equilibrium's recruits and landings."""
        unborn = jnp.ones(()) if self.first_recruits_spawn else None
        state, outcome = year.per_recruit(first, Effort(jnp.zeros_like(initial_f)), unborn)
        curves = self.renewal.curves(terms, outcome.ssb)
        before = _at(curves, 0)
        recruits = before.r0
        if self.start != "unfished":
            state, outcome = year.per_recruit(first, Effort(initial_f), unborn)
        if self.start == "equilibrium":
            plain = before._replace(shape=replace(before.shape, added=0.0), regime=None)
            recruits = jnp.maximum(plain.equilibrium_ssb(outcome.ssb), 1e-4 * before.b0) / outcome.ssb
        if before.regime is not None:
            recruits *= jnp.exp(before.regime)
        oldest = state.numbers.shape[-1] - 1
        strength = recruits * jnp.exp(deviations - self.renewal.year_classes.bias * before.sigma**2 / 2)[oldest::-1]
        state = State(state.numbers * strength, state.unsettled * strength[1 : 1 + state.unsettled.size])
        return state, curves, recruits, recruits * outcome.landings(first, per_fish)

    def fishing(self, parts: Parts, amount: Array, per_fish: Array) -> Fishing:
        if self.catches.f_place is None:
            return Landings(amount, per_fish, None)
        return Landings(amount, per_fish, jnp.append(-1.0, jnp.exp(parts.log_f))[self.catches.f_place])

    def run(self, parts: Parts) -> Run:
        terms = self.terms(parts.scalars, parts.deviations)
        states = 1 if self.biology.growth is None else self.biology.growth.state_of_curves.size
        joining = jnp.full((states - 1, len(self.sex_of)), 0.5)
        # Where growth varies, the plus group's length depends on its numbers, which a second run has all but exactly.
        for _ in range(2 * (states > 1)):
            oldest = (
                jnp.sum(self._run(parts, terms, joining).history.numbers[1 - states :, -1, ..., -2:], axis=1) + 1e-9
            )
            joining = oldest[..., 0] / jnp.sum(oldest, axis=2)
        return self._run(parts, terms, joining)

    def _run(self, parts: Parts, terms: Array, joining: Array) -> Run:
        life = self.biology.life(terms, joining)
        lookups, classes = self.lookups(terms, life), self.renewal.year_classes
        conditions, per_fish = self.conditions(terms, life, lookups)
        first, conditions = _at(conditions, 0), _moving_at_the_new_age(conditions)
        by_fleet = self.catches.schedule(terms)[self.catches.state_of].reshape(len(per_fish), -1, per_fish.shape[2])
        multiplier, initial_f, deviations = by_fleet[:, :1], by_fleet[0, 1:], classes.basis @ parts.year_classes
        first = first if self.start_moves_at_old_age else _at(conditions, 0)
        state, curves, recruits, initial_landings = self.first_state(first, per_fish[0], initial_f, terms, deviations)

        def one_year(state: State, given: _Year) -> tuple[State, tuple[Outcome, State]]:
            def recruits_of(ssb: Array) -> Array:
                return given.repeated * given.curve.recruits(ssb, given.deviation, given.bias)

            state, outcome = year.step(state, given.conditions, given.fishing, recruits_of, given.unborn)
            return state, (outcome, state)

        before, curves, own = _at(curves, 0), _at(curves, slice(1, None)), slice(-len(per_fish), None)
        fishing = self.fishing(parts, self.catches.amount / multiplier, per_fish)
        spawn_at_once = self.first_recruits_spawn and self.rules.spawning_season == 0
        unborn = recruits * (np.arange(len(per_fish)) == 0) if spawn_at_once else None
        repeated = jnp.exp(classes.is_repeated * deviations)[own]
        by_year = _Year(conditions, fishing, curves, deviations[own], classes.bias[own], repeated, unborn)
        outcome, end = scan(one_year, state, by_year)[1]
        landings = multiplier * jax.vmap(Outcome.landings)(outcome, conditions, per_fish)
        wanted = jnp.where(self.catches.precision > 0, self.catches.amount, 1)
        penalties = {
            "recruitment": classes.penalty(deviations, before.sigma, before.rho),
            "deviations": self.emphasis["deviations"] * jnp.sum(parts.deviations**2) / 2,
            "ceiling": jnp.sum(self.catches.precision * jnp.log(softened(landings, wanted) / wanted) ** 2) / 2,
        }
        if self.soft_ceiling is not None:
            past = jnp.log(jnp.maximum(outcome.rate / self.soft_ceiling[0], 1)) / self.soft_ceiling[1]
            penalties["ceiling"] += jnp.sum((self.catches.precision > 0) * past**2) / 2
        if before.regime is not None:
            # A year class's share of the stock sets how far the first regime may stray.
            lifespan = 1 / life.mortality[0, 0, 0, (life.mortality.shape[-1] - 1) // 2] - 0.5
            penalties["regime"] = self.renewal.regime_emphasis * (before.regime * lifespan / before.sigma) ** 2 / 2
        landings = jnp.concatenate([multiplier[:1] * initial_landings, landings])
        values = {
            "terms": terms,
            "B0": before.b0,
            "R0": before.r0,
            "landings": landings,
            "recruitment_deviations": deviations[own],
        }
        return Run(History(conditions, outcome, lookups), life, curves, deviations, end, landings, penalties, values)

    def evaluate(self, position: Array) -> Evaluation:
        parts = self.unpack(position)
        evaluation = self._evaluation(parts, self.run(parts))
        return evaluation if self.own_terms is None else self.own_terms.added_to(evaluation)

    def _evaluation(self, parts: Parts, run: Run) -> Evaluation:
        history, (conditions, outcome, _) = run.history, run.history
        values, predicted, scores, log_densities = observe(self.likelihoods, history, run.values)
        if "indices" in self.likelihoods:
            values["free_log_q"] = self.likelihoods["indices"].predictor.parts(history, values)[1]
        weights = jax.vmap(f_weights, (0, 0, None, None))(conditions, outcome, self.f_ages, self.f_by_biomass)
        yearly = jax.vmap(record)(conditions, outcome, weights)
        f = jax.vmap(Outcome.fishing_mortality)(outcome, conditions)
        penalties = run.penalties | (
            {} if self.expected_f is None else {"expected_F": self._off_expected_f(outcome, f)}
        )
        short = jnp.maximum(self.catches.amount - run.landings[1:], 0) * (self.catches.precision > 0)
        lasting = 1.0 if self.rules.equation == "pope" else self.durations[:, None]
        quantities = {
            "B0": run.values["B0"],
            "R0": run.values["R0"],
            **{name: yearly[name] for name in ("ssb", "biomass", "recruits", "F")},
            "depletion": outcome.ssb / run.values["B0"],
            "exploitation_rate": jnp.sum(yearly["catch"], axis=1) / yearly["biomass"],
            "harvest_rate": jnp.sum(lasting * outcome.rate * jnp.max(conditions.seasons.killed, axis=(3, 4)), axis=1),
            "recruitment_residual": run.values["recruitment_deviations"],
            "catch_not_taken": jnp.sum(short * (short > 0.01 * self.catches.amount), axis=(1, 2)),
        }
        details = self._details(run, f) | {"catch": yearly["catch"]}
        prior_scores = self.emphasis["priors"] * self.priors.score(parts.scalars)
        values |= self.layout.split(parts.scalars)
        return Evaluation(predicted, scores, log_densities, penalties, prior_scores, values, quantities, details)

    def _off_expected_f(self, outcome: Outcome, f: Array) -> Array:
        given = self.expected_f
        assert given is not None
        numbers, f = outcome.numbers[given.year, 0] + 1e-200, f[given.year]
        spared = numbers * jnp.exp(f - jnp.sum(outcome.z[given.year] * self.durations[:, None, None, None], axis=0))
        spared, left = (jnp.sum(fish, axis=(0, 1)) for fish in (spared, spared * jnp.exp(-f)))
        by_age = given.ages @ jnp.log(spared / left) / jnp.sum(given.ages)
        mean = jnp.where(given.pooled, jnp.log((given.ages @ spared) / (given.ages @ left)), by_age)
        return given.emphasis * (given.log_value - jnp.log(mean + 1e-6)) ** 2 / 2

    def _details(self, run: Run, f: Array) -> dict[str, Array]:
        (conditions, outcome, lookups), sizes = run.history, run.life.sizes
        present = jnp.sum(outcome.numbers, axis=1) + 1e-200
        share = present / jnp.sum(present, axis=(1, 2), keepdims=True)
        mortality = jnp.sum(conditions.seasons.mortality * self.durations[:, None, None], axis=1)[:, None]
        details = {
            "numbers": jnp.sum(outcome.numbers[:, 0], axis=(1, 2)),
            "numbers_by_sex": lookups.by_sex(jnp.sum(outcome.numbers[:, 0], axis=1)),
            "mortality": jnp.sum(share * mortality, axis=(1, 2)),
            "fishing_mortality": jnp.sum(share * f, axis=(1, 2)),
            "rate": outcome.rate,
            "landings": run.landings[1:],
            "by_length": lookups.by_length,
            "by_age": lookups.by_age,
            "middle_keys": run.life.keys[:, self.biology.middles[0], np.array(self.biology.first_of_sex)],
        }
        if sizes is not None:
            details |= {
                name: size[:, 0, np.array(self.biology.first_of_sex)]
                for name, size in (("length", sizes.mean), ("length_sd", sizes.sd))
            }
        return details | curve_points(run.curves, outcome.ssb, regimes=1)

    def outlook(self, position: Array, span: Span) -> Outlook:
        """Each fleet spreads its fishing over the seasons as it did in recent years."""
        parts = self.unpack(position)
        run, last = self.run(parts), span.stop - 1
        evaluation = self._evaluation(parts, run)
        conditions, outcome = _at(run.history[:2], slice(span.stop))
        now, recent = mean_over(conditions, span.biology), slice(-span.recent_years, None)
        weights = f_weights(now, _at(outcome, last), self.f_ages, self.f_by_biomass)
        past = jax.vmap(record, (0, 0, None))(conditions, outcome, weights)
        by_biomass = jax.vmap(f_weights, (0, 0, None, None))(conditions, outcome, self.f_ages, jnp.ones((), bool))
        past |= {
            "F": evaluation.quantities["F"][: span.stop],
            "comparable_F": past["F"],
            "F_by_biomass": jax.vmap(record)(conditions, outcome, by_biomass)["F"],
            "residual": run.values["recruitment_deviations"][: span.stop],
        }
        rate = outcome.rate[recent].mean(axis=0)
        landed = jax.vmap(Outcome.landings)(outcome, conditions, conditions.landed_weight)
        spawners = [year.per_recruit(now, Effort(effort))[1].ssb for effort in (rate, 0 * rate)]
        lasting = jnp.ones_like(self.durations) if self.rules.equation == "pope" else self.durations
        effort, catch = rate + 1e-100, landed[recent].sum(axis=0) + 1e-100 * self.durations[:, None]
        patterns = effort / (lasting @ effort), catch / catch.sum(axis=0)
        curve, residual = _at(run.curves, last), past["residual"][-1]
        stock = StructuredStock(
            _at(run.end, last), now, curve, residual, *patterns, self.f_ages, weights, spawners[0] / spawners[1]
        )
        latest = slice(-1, None)
        window = (
            History(_at(conditions, latest), _at(outcome, latest), run.history.lookups) if span.observed_years else None
        )
        return Outlook(stock, past, {"ssb": run.values["B0"]}, evaluation.values, window)


def _moving_at_the_new_age(conditions: Conditions) -> Conditions:
    """Fish that move at the year's end have just had their birthday."""
    if (movement := conditions.seasons.movement) is None:
        return conditions
    older = np.minimum(np.arange(movement.shape[-1]) + 1, movement.shape[-1] - 1)
    return conditions._replace(
        seasons=conditions.seasons._replace(movement=movement.at[:, -1].set(movement[:, -1][..., older]))
    )
