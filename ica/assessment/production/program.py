"""The production model as one differentiable function, and its CPUE."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax
from numpy.typing import NDArray

from ica.assessment.base import Evaluation, observe
from ica.assessment.outlook import Outlook, Span
from ica.data.tables import YEAR, Column, Schema, Table
from ica.inference.parameters import Layout, Priors, Values
from ica.observations.base import error_sd, normal_log_density, normal_score
from ica.observations.lognormal import IndexData, lognormal_log_density
from ica.population.operating import Pool
from ica.population.production import schaefer_step


class Path(NamedTuple):
    """By year."""

    biomass: Array
    catch: Array
    excess: Array
    q_index: Array  # which q applies
    trend: Array  # of catchability
    following: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class PoolCpueLikelihood:
    year: Array
    observed: Array
    weight: Array
    mean: Array  # of the observations in use
    sigma_is_estimated: Array
    q_is_offset: Array  # [q]
    logged: bool = field(metadata={"static": True})

    def calibrate(self, path: Path, values: Values) -> Values:
        """As in the catch-at-age model, q's coordinate is its offset from the value that fits best."""
        member = (path.q_index[self.year] == jnp.arange(self.q_is_offset.size)[:, None]) * self.weight
        implied = jnp.log(self.observed / (path.trend * path.biomass)[self.year])
        values = values | {
            "q": values["q"] * jnp.exp(self.q_is_offset * (member @ implied) / (jnp.sum(member, axis=1) + 1e-300))
        }
        if self.logged:
            return values
        squares = self.weight * (self.observed - self.predict(path, values)[:, 0]) ** 2
        return values | {"cpue_sigma": jnp.sqrt(jnp.sum(squares) / jnp.maximum(jnp.sum(self.weight > 0), 1) + 1e-300)}

    def predict(self, path: Path, values: Values) -> Array:
        return (values["q"][path.q_index] * path.trend * path.biomass)[self.year, None]

    def score(self, predicted: Array, values: Values) -> Array:
        """Least squares are of CPUE over its mean, so that the objective has no unit."""
        if self.logged:
            return normal_score(
                jnp.log(self.observed / predicted[:, 0]), values["cpue_sigma"], self.weight, self.sigma_is_estimated
            )
        return self.weight * ((self.observed - predicted[:, 0]) / self.mean) ** 2

    def log_density(self, predicted: Array, values: Values) -> Array:
        if self.logged:
            return lognormal_log_density(jnp.log(self.observed), predicted, values["cpue_sigma"], self.weight)
        return normal_log_density(self.observed - predicted[:, 0], values["cpue_sigma"], self.weight)


@dataclass(frozen=True)
class PoolCpue(IndexData):
    name = "cpue"
    component = "cpue"
    schema = Schema(name, (YEAR, Column("value", positive=True, blank=True)), key=("year",))
    title = "CPUE"
    axis_label = "CPUE"

    likelihood: PoolCpueLikelihood  # type: ignore[assignment]

    @classmethod
    def build(cls, table: Table, settings: Any, stock: Any) -> Self:
        """`settings` is the likelihood, which the model has made from the rows of `table`."""
        rows = table.rows.assign(
            group="cpue", label=table.rows["year"].astype(str), used=np.asarray(settings.weight) > 0
        )
        return cls(settings, rows.reset_index(drop=True), rows[["value"]].to_numpy(), np.zeros((len(rows), 1)), [], [])

    @property
    def logged(self) -> bool:
        return self.likelihood.logged

    def sd(self, values: dict[str, NDArray]) -> NDArray:
        return error_sd(values["cpue_sigma"][..., None], self.likelihood.weight)

    def observing(self, observed: NDArray) -> Any:
        return replace(self.likelihood, observed=jnp.asarray(observed[:, 0]))

    def leaving_out(self, group: str) -> dict[str, Any]:
        """It is the only data set."""
        return {}

    def to_frame(self, table: Table, observed: NDArray) -> pd.DataFrame:
        return self.rows.assign(value=observed[:, 0])[["year", "value"]]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class ProductionProgram:
    priors: Priors
    fishing: Array  # [year]: catch or effort, and 0 after the last year
    elapsed: Array  # [year]: of creep
    index: dict[str, Array]  # for r, K and q: [regime], its place in the vector
    regime: Array  # [year]
    last_of_regime: Array  # [regime]: its last year
    likelihoods: dict[str, Any]
    layout: Layout = field(metadata={"static": True})
    by_effort: bool = field(metadata={"static": True})

    def __call__(self, position: Array) -> Array:
        return self.evaluate(position).total()

    def by_regime(self, values: Values) -> tuple[Array, ...]:
        return tuple(values[name][self.index[name]] for name in ("r", "K", "q"))

    def path(self, values: Values) -> Path:
        r, k, q = (by_regime[self.regime] for by_regime in self.by_regime(values))
        trend = jnp.exp(self.elapsed * jnp.log1p(values["creep"]))

        def one_year(biomass: Array, year: tuple[Array, ...]) -> tuple[Array, tuple[Array, ...]]:
            r, k, q, fishing = year
            following, catch, excess = schaefer_step(
                biomass, r, k, q * fishing if self.by_effort else fishing / biomass
            )
            return following, (biomass, catch, excess, following)

        initial = values["initial_biomass"] if "initial_biomass" in values else values["initial_depletion"] * k[0]
        biomass, catch, excess, following = lax.scan(one_year, initial, (r, k, q * trend, self.fishing))[1]
        return Path(biomass, catch, excess, self.index["q"][self.regime], trend, following)

    def evaluate(self, position: Array) -> Evaluation:
        values = self.layout.split(self.priors.natural(position))
        path = self.path(values)
        values, predicted, scores, log_densities = observe(self.likelihoods, path, values)
        r, k, q = self.by_regime(values)
        rate = path.catch / path.biomass
        quantities = {
            "biomass": path.biomass,
            "depletion": path.biomass / k[self.regime],
            "catch": path.catch,
            "exploitation_rate": rate,
            "b_over_bmsy": 2 * path.biomass / k[self.regime],
            "f_over_fmsy": 2 * rate / r[self.regime],
            "catch_not_taken": (path.excess > 0) * (not self.by_effort) * (self.fishing - path.catch),
            "MSY": r * k / 4,
            "Bmsy": k / 2,
            "Xmsy": r / (2 * q * path.trend[self.last_of_regime]),
        }
        priors = self.priors.score(self.layout.join(values))
        return Evaluation(
            predicted, scores, log_densities, {"ceiling": jnp.sum(path.excess)}, priors, values, quantities, {}
        )

    def outlook(self, position: Array, span: Span) -> Outlook:
        """The last year's regime goes on."""
        values = self.layout.split(self.priors.natural(position))
        path = jax.tree.map(lambda by_year: by_year[: span.stop], self.path(values))
        r, k, _ = (by_regime[self.regime[span.stop - 1]] for by_regime in self.by_regime(values))
        past = {
            "ssb": path.biomass,
            "biomass": path.biomass,
            "F": path.catch / path.biomass,
            "catch": path.catch[:, None],
        }
        return Outlook(Pool(path.following[-1], r, k), past, {"ssb": k}, values, None)
