"""The catch-at-age model as one differentiable function of a position.

A position holds the scalars, then each year's log recruitment, then the selectivity coordinates. Log
recruitment stands in for the residuals because the data pin it down more directly. The Jacobian is 1.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ica.assessment.base import Evaluation
from ica.inference.parameters import Layout, Priors, Values
from ica.observations.base import Likelihood
from ica.population.equilibrium import numbers_per_recruit
from ica.population.history import History, run_years
from ica.population.mortality import ccsbt_curve
from ica.population.recruitment import StockRecruit, ar1_innovations
from ica.population.selectivity import Curves
from ica.population.step import Catch, Conditions, ceiling_penalty


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class CatchAtAgeProgram:
    priors: Priors
    counts: Array  # [year]: 0 after the last year
    catch: Array  # [year, fleet]
    in_season: Array  # [season, fleet]
    weight: Array  # [year, season, age]
    fecundity: Array  # [year, age]
    mortality_at_age: Array  # ones, unless M is given as a vector
    in_second_regime: Array  # [year]
    is_estimated: dict[str, Array]  # for sigma_R and rho
    curves: Curves
    sd_index: dict[str, Array]
    likelihoods: dict[str, Likelihood]
    layout: Layout = field(metadata={"static": True})
    plus_group: bool = field(metadata={"static": True})
    estimates_selectivity_sd: bool = field(metadata={"static": True})

    def __call__(self, position: Array) -> Array:
        return self.evaluate(position).total()

    def evaluate(self, position: Array) -> Evaluation:
        values, log_recruits, log_curves = self.unpack(position)
        history = self.run(values, log_curves, lambda ssb, recruits: recruits, jnp.exp(log_recruits))
        curve = self.stock_recruit(values)
        residuals = curve.residual(history.ssb, log_recruits)

        predicted, scores, log_densities = {}, {}, {}
        for name, likelihood in self.likelihoods.items():
            values = values | likelihood.calibrate(history, values)
            predicted[name] = likelihood.predict(history, values)
            scores[name] = likelihood.score(predicted[name], values)
            log_densities[name] = likelihood.log_density(predicted[name], values)
        penalties = {
            "recruitment": self.recruitment_penalty(residuals, values),
            "selectivity": self.selectivity_penalty(log_curves, values),
            "ceiling": ceiling_penalty(history.outcome.demand),
        }
        prior_scores = self.priors.score(self.layout.join(values))

        quantities = self.quantities(history, curve) | {"recruitment_residual": residuals, "log_selectivity": log_curves}
        details = {"numbers": history.numbers, "mortality": self.mortality(values), "selectivity": history.curves}
        details |= _curve_points(curve, history.ssb, regimes=1 + ("regime_B0" in values))
        return Evaluation(predicted, scores, log_densities, penalties, prior_scores, values, quantities, details)

    def unpack(self, position: Array) -> tuple[Values, Array, Array]:
        scalars, log_recruits, selectivity = jnp.split(position, [self.layout.size, self.layout.size + self.counts.size])
        return self.layout.split(self.priors.natural(scalars)), log_recruits, self.curves.log_curves(selectivity)

    def mortality(self, values: Values) -> Array:
        if "m1" in values:
            ages = jnp.arange(self.mortality_at_age.size)
            return values["M_scale"] * ccsbt_curve(ages, values["m1"], values["m4"], values["m10"], values["m30"])
        return values["M_scale"] * values.get("M", 1.0) * self.mortality_at_age

    def unfished_per_recruit(self, values: Values) -> Array:
        return numbers_per_recruit(jnp.exp(-self.mortality(values)), self.plus_group)

    def stock_recruit(self, values: Values) -> StockRecruit:
        """Each year's curve: every field has an axis of years."""
        b0 = jnp.where(self.in_second_regime, values.get("regime_B0", values["B0"]), values["B0"])
        r0 = b0 / jnp.sum(self.unfished_per_recruit(values) * self.fecundity[0])
        curve = StockRecruit(b0, r0, values["steepness"], values["sigma_R"], values["rho"], values.get("depensation"))
        return jax.tree.map(lambda value: jnp.broadcast_to(value, b0.shape), curve)

    def run(self, values: Values, log_curves: Array, recruit: Callable[[Array, Any], Array], drivers: Any) -> History:
        """From unfished equilibrium through every year's catch."""
        years, mortality, curves = self.counts.size, self.mortality(values), self.curves.selectivity(log_curves)
        conditions = Conditions(
            self.weight,
            jnp.broadcast_to(mortality, (years, *mortality.shape)),
            curves[self.curves.of_year],
            jnp.broadcast_to(self.in_season, (years, *self.in_season.shape)),
        )
        unfished = self.stock_recruit(values).r0[0] * self.unfished_per_recruit(values)
        outcome = run_years(unfished, conditions, Catch(self.catch), self.fecundity, recruit, drivers, self.plus_group)
        return History(conditions, outcome, self.fecundity, curves, self.curves.of_year)

    def recruitment_penalty(self, residuals: Array, values: Values) -> Array:
        sigma, rho, years = values["sigma_R"], values["rho"], jnp.sum(self.counts)
        return (
            jnp.sum(self.counts * ar1_innovations(residuals, sigma, rho) ** 2) / 2
            + self.is_estimated["sigma_R"] * years * jnp.log(sigma)
            + self.is_estimated["rho"] * (years - 1) / 2 * jnp.log(1 - rho**2)
        )

    def selectivity_penalty(self, log_curves: Array, values: Values) -> Array:
        smoothness, change = (values[name][self.sd_index[name]] for name in ("smoothness_sd", "change_sd"))
        penalty = self.curves.penalty(log_curves, smoothness, change, values["first_block_sd"])
        if self.estimates_selectivity_sd:
            return penalty + self.curves.log_normaliser(smoothness, change, values["first_block_sd"])
        return penalty

    def quantities(self, history: History, curve: StockRecruit) -> dict[str, Array]:
        taken = history.outcome.catch_weight(history.conditions)
        held_back = jnp.any(history.outcome.harvest() < history.outcome.demand, axis=(1, 2))
        return {
            "R0": curve.r0[0],
            "ssb": history.ssb,
            "recruits": history.numbers[:, 0],
            "biomass": history.biomass,
            "depletion": history.ssb / curve.b0,
            "exploitation_rate": jnp.sum(taken, axis=1) / history.biomass,
            "harvest_rate": jnp.max(history.outcome.harvest_by_fleet(history.conditions), axis=2),
            "catch_not_taken": held_back * jnp.maximum(jnp.sum(self.catch - taken, axis=1), 0),
        }


def _curve_points(curve: StockRecruit, ssb: Array, regimes: int) -> dict[str, Array]:
    """The first and last years' stock-recruit curves, to draw."""
    grid = jnp.linspace(0, 1, 60) ** 2 * 1.1 * jnp.maximum(jnp.max(ssb), jnp.max(curve.b0))
    ends = jax.tree.map(lambda by_year: by_year[jnp.array([0, -1])[:regimes], None], curve)
    return {"curve_ssb": grid, "curve_recruits": ends.mean(grid)}


@jax.jit
def recruits_from_residuals(program: CatchAtAgeProgram, position: Array, residuals: Array) -> Array:
    """Run the stock forward with recruits from the curve and `residuals`, in place of those in `position`."""
    values, _, log_curves = program.unpack(position)
    drivers = (program.stock_recruit(values), residuals)
    return program.run(values, log_curves, lambda ssb, year: year[0].recruits(ssb, year[1]), drivers).numbers[:, 0]
