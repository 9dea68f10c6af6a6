"""A VPA as one differentiable function of its last year's F."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
from jax import Array, lax

from ica.assessment.evaluation import Evaluation, observe
from ica.assessment.outlook import Outlook, Span, aged_outlook, spr_share
from ica.inference.parameters import Layout, Priors, Values
from ica.observations.base import Likelihood
from ica.population.cohorts import Cohorts
from ica.population.fishing import Rate
from ica.population.history import History, parents_of
from ica.population.recruitment import Shape, StockRecruit
from ica.population.step import Conditions, Rules, step


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class VpaProgram:
    rules: Rules
    priors: Priors
    catch: Array  # [year, age]
    oldest: Array | None  # [year]: the place of the plus group, where that moves
    biology: dict[str, Array]
    predation: Array | None
    oldest_weights: Array
    own_age: Array
    mapping: Array
    by_mean: Array
    forward: tuple[Array, Array, Array] | None  # the given recruits, their cohorts' cells, and the line
    ridge: Array  # λ
    f_ages: Array
    f_by_biomass: Array
    target_spr: Array
    likelihoods: dict[str, Likelihood]
    layout: Layout = field(metadata={"static": True})
    oldest_rule: str = field(metadata={"static": True})
    untuned: bool = field(metadata={"static": True})
    mean_years: int = field(metadata={"static": True})
    mean_rounds: int = field(metadata={"static": True})  # each settles one more age, from the oldest down
    ridge_years: int = field(metadata={"static": True})

    def __call__(self, position: Array) -> Array:
        return self.evaluate(position).total()

    def evaluate(self, position: Array) -> Evaluation:
        values = self.layout.split(self.priors.natural(position))
        history = self.history(values)
        f, outcome, conditions = history.conditions.selectivity[:, 0], history.outcome, history.conditions
        values, predicted, scores, log_densities = observe(self.likelihoods, history, values)
        # A cohort with too few fish for its catch must not pass for a result.
        flaw = jnp.where(jnp.all(jnp.isfinite(f)), 0, jnp.nan)
        if self.untuned:
            gaps = jnp.log(f[-1] / self.recent_mean(f))[self.own_age]
            scores, penalties = jax.tree.map(jnp.zeros_like, scores), {"terminal_F": jnp.sum(gaps**2) + flaw}
        else:
            scores = {name: (1 - self.ridge) * score for name, score in scores.items()}
            penalties = {"ridge": self.ridge * jnp.sum((f[-1] - f[-self.ridge_years :].mean(axis=0))[:-1] ** 2) + flaw}
        catch, biomass = outcome.catch(conditions), outcome.biomass(conditions)
        quantities = {
            "ssb": history.ssb,
            "biomass": biomass,
            "recruits": history.numbers[:, 0],
            "numbers": jnp.sum(history.numbers, axis=1),
            "F": outcome.mean_f(conditions, self.f_ages, self.f_by_biomass),
            "exploitation_rate": catch[:, 0] / biomass,
        }
        quantities |= self.per_recruit(f, conditions)
        quantities |= {name: values[name] for name in ("log_q", "b", "sigma") if name in values}
        details = {
            "numbers": history.numbers,
            "mortality": conditions.mortality,
            "fishing_mortality": f,
            "catch": catch,
        }
        return Evaluation(
            predicted,
            scores,
            log_densities,
            penalties,
            self.priors.score(self.layout.join(values)),
            values,
            quantities,
            details,
        )

    def recent_mean(self, f: Array) -> Array:
        return f[-self.mean_years - 1 : -1].mean(axis=0)

    def terminal_f(self, cohorts: Cohorts, catch: Array, mortality: Array, values: Values) -> Array:
        if "survivors" in values:
            own = cohorts.f_leaving(catch[-1, self.own_age], mortality[-1, self.own_age], values["survivors"])
            if self.rules.plus_group:
                pooled = cohorts.f_before_plus_group(
                    jnp.ones_like(self.oldest_weights), catch[-1], mortality[-1], values["survivors"][-1]
                )
                own = jnp.where(self.own_age == catch.shape[1] - 2, pooled[-1], own)
        else:
            own = values["terminal_F"]

        def settle(_: Array, f: Array) -> Array:
            recent = slice(-self.mean_years - 1, None)
            oldest = None if self.oldest is None else self.oldest[recent]
            return jnp.where(
                self.by_mean, self.recent_mean(cohorts.backward(catch[recent], mortality[recent], f, oldest)[1]), f
            )

        f = jnp.sum(self.mapping * own, axis=1)
        return lax.fori_loop(0, self.mean_rounds, settle, f) if self.mean_rounds else f

    def history(self, values: Values) -> History:
        biology, mortality = self.biology, self.biology["mortality"]
        if self.predation is not None:
            mortality += values["alpha"] * self.predation
        mortality *= values["M_scale"]
        fecundity = (
            biology["maturity"] * biology["spawning_weight"] * jnp.exp(-biology["m_before_spawning"] * mortality)
        )
        cohorts = Cohorts(self.rules, self.oldest_weights, values["oldest_ratio"], self.oldest_rule)
        # The cohorts that run forward only hold their place in the backward pass.
        catch = self.catch if self.forward is None else jnp.where(self.forward[1], 1, self.catch)
        numbers, f = cohorts.backward(catch, mortality, self.terminal_f(cohorts, catch, mortality, values), self.oldest)
        if self.forward is not None:
            given, cells, (intercept, slope) = self.forward
            ssb = jnp.sum(numbers * fecundity * jnp.exp(-biology["f_before_spawning"] * f), axis=1)
            recruits = jnp.where(given > 0, given, intercept + slope * parents_of(ssb, self.rules.first_age))
            numbers, f = cohorts.forward(numbers, f, self.catch, mortality, recruits, cells)
        sizes = biology["weight"], biology["catch_weight"][:, None], fecundity, biology["f_before_spawning"]
        conditions = Conditions(self.rules, mortality, jnp.exp(-mortality / 2), f[:, None], *sizes)
        outcome = jax.vmap(step)(numbers, conditions, Rate(jnp.ones((len(f), 1))))[1]
        return History(conditions, outcome, f, jnp.arange(len(f))[:, None])

    def per_recruit(self, f: Array, conditions: Conditions) -> dict[str, Array]:
        """Each year's %SPR on its own biology, and its F as a multiple of the F that gives the target %SPR."""

        def share(multiple: Array) -> Array:
            biology = conditions.mortality, conditions.fecundity, conditions.fished_before_spawning
            return jax.vmap(spr_share, (0, 0, 0, 0, None))(multiple[:, None] * f, *biology, self.rules.plus_group)

        def halve(round: Array, log_multiple: Array) -> Array:
            return log_multiple + jnp.where(share(jnp.exp(log_multiple)) > self.target_spr, 1, -1) * 16 * 0.5**round

        multiple = jnp.exp(lax.fori_loop(0, 50, halve, jnp.zeros(len(f))))
        # Where only old fish are caught, no F brings the spawners down to the target.
        reached = jnp.abs(share(multiple) - self.target_spr) < 1e-6
        ratio = jnp.where(reached, 1 / multiple, jnp.where(jnp.max(f, axis=1) > 0, jnp.nan, 0))
        return {"spr": 100 * share(jnp.ones(len(f))), "f_ratio": ratio}

    def outlook(self, position: Array, span: Span) -> Outlook:
        """With the recent years' mean F as selectivity. The curve only holds a place, since it is fitted afterwards."""
        values = self.layout.split(self.priors.natural(position))
        history, one = self.history(values), jnp.ones(())
        curve = StockRecruit(Shape("mean"), one, one, one, 0 * one, 0 * one)
        outlook = aged_outlook(
            history,
            span,
            curve,
            jnp.zeros(len(self.catch)),
            self.biology["maturity"],
            (self.f_ages, self.f_by_biomass),
            values,
        )
        return outlook.with_selectivity(history.conditions.selectivity[-span.recent_years :].mean(axis=0))
