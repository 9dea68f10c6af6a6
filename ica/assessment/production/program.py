"""The production model as one differentiable function, and its CPUE."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax
from numpy.typing import NDArray

from ica.assessment.evaluation import Evaluation, observe
from ica.assessment.outlook import Outlook, Span
from ica.assessment.own import Terms
from ica.config.document import dotted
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
    following: Array


def _trend(elapsed: Array, values: Values) -> Array:
    """Of catchability."""
    return jnp.exp(elapsed * jnp.log1p(values["creep"]))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class PoolCpueLikelihood:
    """Arrays are by row, unless marked."""

    year: Array
    series: Array
    q_index: Array  # which q applies
    elapsed: Array  # years of creep
    observed: Array
    weight: Array
    mean: Array  # of its series' observations in use
    sigma_is_estimated: Array
    q_is_offset: Array  # [q]
    series_count: int = field(metadata={"static": True})
    logged: bool = field(metadata={"static": True})

    def _per_unit_q(self, path: Path, values: Values) -> Array:
        return _trend(self.elapsed, values) * path.biomass[self.year]

    def sigma(self, values: Mapping[str, Any]) -> Any:
        """[..., row]. A single series has a scalar, and not a vector of one."""
        sigma = values["cpue_sigma"]
        return (sigma if self.series_count > 1 else sigma[..., None])[..., self.series]

    def calibrate(self, path: Path, values: Values) -> Values:
        """As in the catch-at-age model, q's coordinate is its offset from the value that fits best."""
        member = (self.q_index == jnp.arange(self.q_is_offset.size)[:, None]) * self.weight
        implied = jnp.log(self.observed / self._per_unit_q(path, values))
        values = values | {
            "q": values["q"] * jnp.exp(self.q_is_offset * (member @ implied) / (jnp.sum(member, axis=1) + 1e-300))
        }
        if self.logged:
            return values
        squares = self.weight * (self.observed - self.predict(path, values)[:, 0]) ** 2
        used = 1.0 * (self.series == jnp.arange(self.series_count)[:, None]) * (self.weight > 0)
        sigma = jnp.sqrt(used @ squares / jnp.maximum(jnp.sum(used, axis=1), 1) + 1e-300)
        return values | {"cpue_sigma": sigma if self.series_count > 1 else sigma[0]}

    def predict(self, path: Path, values: Values) -> Array:
        return (values["q"][self.q_index] * self._per_unit_q(path, values))[:, None]

    def score(self, predicted: Array, values: Values) -> Array:
        """Least squares are of CPUE over its mean, so that the objective has no unit."""
        if self.logged:
            return normal_score(
                jnp.log(self.observed / predicted[:, 0]), self.sigma(values), self.weight, self.sigma_is_estimated
            )
        return self.weight * ((self.observed - predicted[:, 0]) / self.mean) ** 2

    def log_density(self, predicted: Array, values: Values) -> Array:
        if self.logged:
            return lognormal_log_density(jnp.log(self.observed), predicted, self.sigma(values), self.weight)
        return normal_log_density(self.observed - predicted[:, 0], self.sigma(values), self.weight)


@dataclass(frozen=True)
class PoolCpue(IndexData):
    name = "cpue"
    component = "cpue"
    schema = Schema(
        name,
        (YEAR, Column("series", "label", optional=True), Column("value", positive=True, blank=True)),
        key=("series", "year"),
    )
    title = "CPUE"
    axis_label = "CPUE"

    likelihood: PoolCpueLikelihood  # type: ignore[assignment]

    @classmethod
    def build(cls, table: Table, settings: Any, stock: Any) -> Self:
        """`settings` is the likelihood, which the model has made from the rows of `table`."""
        rows = table.rows.assign(
            group="cpue", label=table.rows["year"].astype(str), used=np.asarray(settings.weight) > 0
        )
        if settings.series_count > 1:
            rows = rows.assign(group=rows["series"], label=rows["series"] + " " + rows["label"])
        return cls(settings, rows.reset_index(drop=True), rows[["value"]].to_numpy(), np.zeros((len(rows), 1)), [], [])

    @property
    def logged(self) -> bool:
        return self.likelihood.logged

    def sd(self, values: dict[str, NDArray]) -> NDArray:
        return error_sd(jax.device_get(self.likelihood).sigma(values), self.likelihood.weight)

    def observing(self, observed: NDArray) -> Any:
        return replace(self.likelihood, observed=jnp.asarray(observed[:, 0]))

    def leaving_out(self, group: str) -> dict[str, Any]:
        """A single series is the only data set."""
        return {dotted(self.name, "series", group, "weight"): 0} if self.likelihood.series_count > 1 else {}

    def to_frame(self, table: Table, observed: NDArray) -> pd.DataFrame:
        return self.rows.assign(value=observed[:, 0])[list(table.rows)]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class ProductionProgram:
    priors: Priors
    fishing: Array  # [year]: catch or effort, and 0 after the last year
    elapsed: Array  # [year]: of creep
    index: dict[str, Array]  # for r, K and the q of Xmsy: [regime], its place in the vector
    q_index: Array  # [year]: the q that turns effort into catch
    regime: Array  # [year]
    elapsed_at_end: Array  # [regime]: years of creep in its last year
    likelihoods: dict[str, Any]
    layout: Layout = field(metadata={"static": True})
    by_effort: bool = field(metadata={"static": True})
    own_terms: Terms | None = None

    def __call__(self, position: Array) -> Array:
        return self.evaluate(position).total()

    def by_regime(self, values: Values) -> tuple[Array, ...]:
        return tuple(values[name][self.index[name]] for name in ("r", "K", "q"))

    def path(self, values: Values) -> Path:
        r, k, _ = (by_regime[self.regime] for by_regime in self.by_regime(values))
        q = values["q"][self.q_index] * _trend(self.elapsed, values)

        def one_year(biomass: Array, year: tuple[Array, ...]) -> tuple[Array, tuple[Array, ...]]:
            r, k, q, fishing = year
            following, catch, excess = schaefer_step(
                biomass, r, k, q * fishing if self.by_effort else fishing / biomass
            )
            return following, (biomass, catch, excess, following)

        initial = values["initial_biomass"] if "initial_biomass" in values else values["initial_depletion"] * k[0]
        biomass, catch, excess, following = lax.scan(one_year, initial, (r, k, q, self.fishing))[1]
        return Path(biomass, catch, excess, following)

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
            "Xmsy": r / (2 * q * _trend(self.elapsed_at_end, values)),
        }
        priors = self.priors.score(self.layout.join(values))
        penalties = {"ceiling": jnp.sum(path.excess)}
        evaluation = Evaluation(predicted, scores, log_densities, penalties, priors, values, quantities, {})
        return evaluation if self.own_terms is None else self.own_terms.added_to(evaluation)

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
