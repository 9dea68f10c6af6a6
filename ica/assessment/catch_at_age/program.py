"""The catch-at-age model as one differentiable function of a position.

Log recruitment stands in for the residuals because the data pin it down more directly, and likewise the
first year's log numbers. The Jacobian is 1, unless fish spawn at age 0.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ica.assessment.catch_at_age.penalties import Deviations, Effort, FirstNumbers
from ica.assessment.evaluation import Evaluation, observe
from ica.assessment.outlook import Outlook, Span, aged_outlook, curve_points
from ica.assessment.own import Terms
from ica.inference.parameters import Layout, Priors, Values
from ica.observations.base import Likelihood
from ica.population.equilibrium import numbers_per_recruit, per_recruit
from ica.population.fishing import Catch, Fishing, NearCatch
from ica.population.history import History, parents_of, run_on_curve, run_years
from ica.population.mortality import ccsbt_curve
from ica.population.rates import AgedFishery, rates_at
from ica.population.recruitment import Shape, StockRecruit, ar1_innovations
from ica.population.selectivity import Form
from ica.population.step import Conditions, Rules

_LEAST_DEPLETION = 1e-4


class Parts(NamedTuple):
    """A position, in order. The last two are empty unless the model has them."""

    values: Values
    log_recruits: Array  # [year], or the coordinates of `Deviations`
    selectivity: Array
    log_initial: Array  # the first year's numbers, after the first age
    log_f_offset: Array  # by year, then fleet


class FishedStart(NamedTuple):
    numbers: Array
    has_collapsed: Array
    penalty: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class CatchAtAgeProgram:
    rules: Rules
    shape: Shape
    priors: Priors
    counts: Array  # [year]: 0 after the last year
    catch: Catch  # by year
    initial_shares: Array  # [fleet]: of the first catch
    weight: Array  # [year, age]
    catch_weight: Array  # [year, fleet, age]: what a fish that is killed adds to the landings
    killed: Array | None  # [year, fleet, age]: the share of the fish met that die, if some do not
    landed: Array | None  # the share of those that are landed
    output: Array  # [year, age], of a fish that lives to spawn
    maturity: Array
    mortality_at_age: Array  # [year or 1, age]: ones, unless M is given by age
    m_before_spawning: Array | None  # [year, age]
    f_before_spawning: Array
    in_second_regime: Array  # [year]
    bias: Array  # [year]: the share of recruitment's −σ²/2 that applies
    f_ages: Array
    f_weighting: Array
    is_estimated: dict[str, Array]  # for the parameters of normalising constants
    forms: list[Form]
    curve_of: Array  # [year, gear]
    likelihoods: dict[str, Likelihood]
    deviations: Deviations | None
    first_numbers: FirstNumbers
    effort: Effort
    unfished_year: int = field(metadata={"static": True})  # 0 or −1: that of the biology behind B0
    layout: Layout = field(metadata={"static": True})
    sizes: tuple[int, ...] = field(metadata={"static": True})  # of the parts of a position
    starts_at_r0: bool = field(metadata={"static": True})  # whatever the initial F
    own_terms: Terms | None = None
    with_jacobian: bool = field(default=False, metadata={"static": True})  # for recruits that spawn

    def __call__(self, position: Array) -> Array:
        return self.evaluate(position).total()

    def evaluate(self, position: Array) -> Evaluation:
        parts = self.unpack(position)
        evaluation = self._evaluation(parts, self.history(parts))
        return evaluation if self.own_terms is None else self.own_terms.added_to(evaluation)

    def _evaluation(self, parts: Parts, history: History) -> Evaluation:
        values = parts.values
        curve = self.stock_recruit(values)
        if self.deviations is None:
            residuals = curve.residual(parents_of(history.ssb, self.rules.first_age), parts.log_recruits, self.bias)
            on_recruits = self.recruitment_penalty(residuals, values)
        else:
            residuals = self.deviations.basis @ parts.log_recruits
            on_recruits = self.deviations.penalty(residuals, history.numbers[:, 0])

        values, predicted, scores, log_densities = observe(self.likelihoods, history, values)
        penalties = {
            "recruitment": on_recruits,
            "selectivity": self.selectivity_penalty(parts.selectivity, values),
            **self.effort.penalties(history, self.counts),
        }
        if self.with_jacobian:
            penalties["recruitment"] -= jnp.sum(self.counts * jnp.log(_residual_per_log_recruit(history, curve)))
        if parts.log_initial.size:
            penalties["initial_numbers"] = self.initial_penalty(parts, history, residuals)
        prior_scores = self.priors.score(self.layout.join(values))

        quantities = self.quantities(history, curve) | {"recruitment_residual": residuals}
        killed = history.outcome.catch_at_age(history.conditions)
        details = {
            "numbers": history.numbers,
            "mortality": history.conditions.mortality,
            "fishing_mortality": history.outcome.fishing_mortality(),
            "selectivity": history.curves,
            "weight": self.weight,
            "catch": history.outcome.catch(history.conditions),
            "numbers_caught": jnp.sum(killed if self.landed is None else self.landed * killed, axis=2),
            "rate": history.outcome.rate,
        }
        if "initial_F" in values and not self.starts_at_r0:
            start = self.fished_equilibrium(values, history.conditions)
            penalties["ceiling"] += start.penalty
            details["start_has_collapsed"] = start.has_collapsed
        details |= curve_points(curve, history.ssb, regimes=1 + ("regime_B0" in values))
        return Evaluation(predicted, scores, log_densities, penalties, prior_scores, values, quantities, details)

    def outlook(self, position: Array, span: Span) -> Outlook:
        parts = self.unpack(position)
        evaluation = self._evaluation(parts, history := self.history(parts))
        curve = jax.tree.map(lambda by_year: by_year[span.stop - 1], self.stock_recruit(parts.values))
        residuals, reported = evaluation.quantities["recruitment_residual"], (self.f_ages, self.f_weighting)
        if self.deviations is not None:
            curve, residuals = self.deviations.carried_forward(curve, residuals, span.stop)
        return aged_outlook(
            history, span, curve, residuals, self.maturity, reported, evaluation.values, self.unfished_year
        )

    def unpack(self, position: Array) -> Parts:
        scalars, *others = jnp.split(position, np.cumsum(self.sizes)[:-1])
        return Parts(self.layout.split(self.priors.natural(scalars)), *others)

    def mortality(self, values: Values) -> Array:
        """[year or 1, age]."""
        level = values.get("M", 1.0)
        if "m1" in values:
            m1, m10 = values["m1"], values["m10"]
            share = values["m4_share"] if "m4_share" in values else (values["m4"] - m10) / (m1 - m10)
            ages = self.rules.first_age + jnp.arange(self.weight.shape[1])
            level = ccsbt_curve(ages, m1, share, m10, values["m30"])
        return values["M_scale"] * level * self.mortality_at_age

    def fecundity(self, values: Values) -> Array:
        if self.m_before_spawning is None:
            return self.output
        return self.output * jnp.exp(-self.m_before_spawning * self.mortality(values))

    def stock_recruit(self, values: Values) -> StockRecruit:
        """Each year's curve: every field has an axis of years."""
        survival, fecundity = jnp.exp(-self.mortality(values)[self.unfished_year]), self.fecundity(values)
        spawners = jnp.sum(numbers_per_recruit(survival, self.rules.plus_group) * fecundity[self.unfished_year])
        b0, r0 = (values["B0"], values["B0"] / spawners) if "B0" in values else (values["R0"] * spawners, values["R0"])
        later = values.get("regime_B0", b0)
        b0, r0 = jnp.where(self.in_second_regime, later, b0), jnp.where(self.in_second_regime, later / spawners, r0)
        spread = values["sigma_R"], values["rho"], values.get("depensation")
        own = {name: values[f"recruitment_{name}"] for name in self.shape.arguments} or None
        curve = StockRecruit(self.shape, b0, r0, values.get("steepness", jnp.ones(())), *spread)._replace(own=own)
        return jax.tree.map(lambda value: jnp.broadcast_to(value, b0.shape), curve)

    def curves(self, parts: Parts) -> Array:
        return jnp.concatenate([form.curves(parts.selectivity, parts.values) for form in self.forms])

    def conditions(self, values: Values, curves: Array) -> Conditions:
        """By year."""
        mortality = self.mortality(values)
        selectivity = curves[self.curve_of[:, : len(self.rules.seasons)]]
        return Conditions(
            rules=self.rules,
            mortality=jnp.broadcast_to(mortality, self.weight.shape),
            half_year=jnp.broadcast_to(jnp.exp(-mortality / 2), self.weight.shape),
            selectivity=selectivity if self.killed is None else self.killed * selectivity,
            weight=self.weight,
            catch_weight=self.catch_weight,
            fecundity=self.fecundity(values),
            fished_before_spawning=self.f_before_spawning,
        )

    def fishing(self, parts: Parts) -> Fishing:
        if self.rules.fishing == "pulses":
            return self.catch
        return NearCatch(
            self.catch, parts.log_f_offset.reshape(self.catch.amount.shape), self.effort.given(parts.values)
        )

    def equilibrium(self, values: Values, conditions: Conditions) -> Array:
        """The first year's expected numbers, under any initial F."""
        if self.first_numbers.given is not None:
            return self.first_numbers.given
        if "initial_F" in values and not self.starts_at_r0:
            return self.fished_equilibrium(values, conditions).numbers
        total = conditions.mortality[0]
        if "initial_F" in values:
            curves = conditions.selectivity[0]
            pattern = self.initial_shares @ (curves / jnp.sum(curves, axis=1, keepdims=True))
            total += values["initial_F"] * pattern * jnp.sum(self.f_ages) / jnp.sum(self.f_ages * pattern)
        return self.stock_recruit(values).r0[0] * numbers_per_recruit(jnp.exp(-total), self.rules.plus_group)

    def fished_equilibrium(self, values: Values, conditions: Conditions) -> FishedStart:
        """The stock that the initial F leaves as it is. The fleets have their shares of the first catch."""
        first, curve = jax.tree.map(lambda by_year: by_year[0], (conditions, self.stock_recruit(values)))
        fishery = AgedFishery(first, self.catch.per_fish[0], self.f_ages / jnp.sum(self.f_ages))
        outcome = per_recruit(first, rates_at(values["initial_F"], fishery, self.initial_shares))
        spawners, least = outcome.ssb(first), _LEAST_DEPLETION * curve.b0
        ssb = curve.equilibrium_ssb(spawners)
        # Past the collapse the numbers stop falling, so the penalty is what leads a search back.
        replacement = spawners * curve._replace(depensation=None).mean(least) / least
        penalty = 100 * jnp.minimum(jnp.log(replacement), 0) ** 2
        return FishedStart(outcome.numbers * jnp.maximum(ssb, least) / spawners, ssb < least, penalty)

    def initial_numbers(self, parts: Parts, conditions: Conditions) -> Array:
        if parts.log_initial.size:
            return jnp.concatenate([jnp.zeros(1), jnp.exp(parts.log_initial)])
        return self.equilibrium(parts.values, conditions)

    def history(self, parts: Parts) -> History:
        curves = self.curves(parts)
        conditions = self.conditions(parts.values, curves)
        initial = self.initial_numbers(parts, conditions)
        fishing = self.fishing(parts)
        if self.deviations is None:
            outcome = run_years(initial, conditions, fishing, jnp.exp(parts.log_recruits))
        else:
            assert isinstance(fishing, NearCatch)
            deviations = self.deviations.basis @ parts.log_recruits
            outcome = run_on_curve(initial, conditions, fishing, self.stock_recruit(parts.values), deviations)
        return History(conditions, outcome, curves, self.curve_of)

    def recruitment_penalty(self, residuals: Array, values: Values) -> Array:
        sigma, rho, years = values["sigma_R"], values["rho"], jnp.sum(self.counts)
        return (
            jnp.sum(self.counts * ar1_innovations(residuals, sigma, rho) ** 2) / 2
            + self.is_estimated["sigma_R"] * jnp.sum(self.counts * self.bias) * jnp.log(sigma)
            + self.is_estimated["rho"] * (years - 1) / 2 * jnp.log(1 - rho**2)
        )

    def selectivity_penalty(self, coordinates: Array, values: Values) -> Array:
        return sum((form.penalty(coordinates, values) for form in self.forms), jnp.zeros(()))

    def initial_penalty(self, parts: Parts, history: History, residuals: Array) -> Array:
        """The first year's numbers are lognormal, with the expected ones as their median."""
        expected = self.equilibrium(parts.values, history.conditions)
        if self.first_numbers.follows_first_year:
            per_recruit = numbers_per_recruit(history.survival[0], self.rules.plus_group)
            expected = history.numbers[0, 0] * jnp.exp(-residuals[0]) * per_recruit
        sd = parts.values["initial_sd"]
        return self.first_numbers.penalty(history.numbers[0], expected, sd, self.is_estimated["initial_sd"])

    def quantities(self, history: History, curve: StockRecruit) -> dict[str, Array]:
        outcome, conditions = history.outcome, history.conditions
        quantities = {
            "R0": curve.r0[0],
            **({} if "B0" in self.layout.variables else {"B0": curve.b0[0]}),
            "ssb": history.ssb,
            "recruits": history.numbers[:, 0],
            "biomass": outcome.biomass(conditions),
            "depletion": history.ssb / curve.b0,
            "F": outcome.mean_f(conditions, self.f_ages, self.f_weighting),
            "exploitation_rate": jnp.sum(outcome.catch(conditions), axis=1) / outcome.biomass(conditions),
            "harvest_rate": jnp.max(outcome.rate_at_age(conditions), axis=2),
            "log_selectivity": jnp.log(history.curves),
        }
        if self.rules.fishing == "pulses":
            taken = jnp.sum(outcome.catch_at_age(conditions) * self.catch.per_fish, axis=2)
            quantities["catch_not_taken"] = (outcome.excess > 0) * jnp.maximum(
                jnp.sum(self.catch.amount - taken, axis=1), 0
            )
        return quantities


def _residual_per_log_recruit(history: History, curve: StockRecruit) -> Array:
    """[year]. Recruits that spawn raise their own expected number, so their residual moves by less than they do."""
    mean, slope = jax.jvp(curve.mean, (history.ssb,), (jnp.ones_like(history.ssb),))
    return 1 - slope / mean * history.numbers[:, 0] * history.outcome.output(history.conditions)[:, 0]
