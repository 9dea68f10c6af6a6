"""The terms of a penalised likelihood: on recruitment deviations, on the first year's numbers, and on F."""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from ica.assessment.biology import by_age
from ica.assessment.catch_at_age.settings import CatchAtAgeSettings
from ica.config.stock import PopulationSettings, RecruitmentSettings
from ica.errors import InputError
from ica.inference.parameters import Values
from ica.population.history import History
from ica.population.recruitment import StockRecruit
from ica.runtime import of_arrays

_PAST_MAX_F = 1000.0


class Deviations(NamedTuple):
    """Log recruitment less that of the curve, which is then the median. They sum to zero, or are all zero."""

    basis: Array  # [year, coordinate]
    precision: Array  # [year]
    log_expected: Array  # [year]: the weight of ln(expected recruits) in the penalty

    @classmethod
    def of(cls, settings: RecruitmentSettings, years: NDArray, last_year: int) -> Self:
        assert isinstance(settings.sigma, float)
        sigma, vary = np.full(years.size, settings.sigma), settings.deviations == "sum_to_zero"
        for first, value in sorted((int(year), sd) for year, sd in (settings.sigma_from or {}).items()):
            if not years[0] < first <= years[-1]:
                raise InputError(f"recruitment.sigma_from: {first} must lie in {years[1]} to {years[-1]}.")
            sigma[years >= first] = value
        # The last year's deviation balances the others.
        basis = vary * (years < last_year) * (np.eye(years.size) - (years == last_year)[:, None])
        weight = settings.or_implied("emphasis") * (years <= last_year)
        return of_arrays(cls, basis, weight / sigma**2, weight * settings.or_implied("adds_log_expected"))

    def penalty(self, deviations: Array, recruits: Array) -> Array:
        return self.precision @ deviations**2 / 2 + self.log_expected @ (jnp.log(recruits) - deviations)

    def rescaled(self, residuals: Array, sigma: Array) -> Array:
        """From an SD of `sigma` to each year's own, where it has a penalty."""
        return residuals / jnp.sqrt(jnp.where(self.precision > 0, self.precision * sigma**2, 1))

    def carried_forward(self, curve: StockRecruit, deviations: Array, years: int) -> tuple[StockRecruit, Array]:
        """The future's curve, with the mean and the spread of the first `years`; and the residuals about it."""
        level = jnp.log(jnp.mean(jnp.exp(deviations[:years])))
        sigma = jnp.where(self.basis.any(), jnp.std(deviations[:years], ddof=1), curve.sigma)
        return curve._replace(regime=level, sigma=sigma), deviations - level + sigma**2 / 2


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class FirstNumbers:
    given: Array | None  # [age]
    emphasis: Array
    adds_log_expected: Array
    follows_first_year: bool = field(metadata={"static": True})  # its recruits and its Z, as an equilibrium

    @classmethod
    def of(cls, settings: PopulationSettings, ages: NDArray) -> Self:
        given = settings.initial_numbers and by_age(settings.initial_numbers, "population.initial_numbers", ages)
        weights = (np.float64(settings.or_implied(key)) for key in ("initial_emphasis", "initial_adds_log_expected"))
        return of_arrays(cls, given, *weights, follows_first_year=settings.initial_recruits == "first_year")

    def penalty(self, numbers: Array, expected: Array, sd: Array, sd_is_estimated: Array) -> Array:
        """About an equilibrium of the curve, the recruits are left to their own prior."""
        first = 0 if self.follows_first_year or self.given is not None else 1
        log_numbers, log_expected = jnp.log(numbers[first:]), jnp.log(expected[first:])
        normal = ((log_numbers - log_expected) / sd) ** 2 / 2 + sd_is_estimated * jnp.log(sd)
        return self.emphasis * jnp.sum(normal + self.adds_log_expected * log_expected)


class Effort(NamedTuple):
    """What holds a fleet's F besides its catch. Arrays are [year, fleet], and None where no fleet has the option."""

    is_first_f: Array | None
    change_precision: Array | None  # of the step in ln F from the year before
    max_f: Array | None

    @classmethod
    def of(cls, settings: CatchAtAgeSettings, fishes: NDArray) -> Self:
        """`fishes` says in which years each fleet does."""
        fleets, is_first = settings.fleets.values(), fishes & (np.cumsum(fishes, axis=0) == 1)
        is_first_f = is_first * np.array([fleet.first_F is not None for fleet in fleets])
        is_first_f |= fishes * np.array([fleet.F_change_sd == 0 for fleet in fleets])
        precision = np.array([(fleet.F_change_sd or np.inf) ** -2 for fleet in fleets])
        precision = precision * (fishes & np.roll(fishes, 1, axis=0) & ~is_first)
        most = None if settings.population.max_F is None else np.float64(settings.population.max_F)
        return of_arrays(cls, *(array if array.any() else None for array in (is_first_f, precision)), most)

    def given(self, values: Values) -> Array | None:
        return None if self.is_first_f is None else jnp.where(self.is_first_f, values["first_F"], -1.0)

    def penalties(self, history: History, counts: Array) -> dict[str, Array]:
        rate, penalties = history.outcome.rate, {"ceiling": jnp.sum(history.outcome.excess)}
        if self.max_f is not None:
            selectivity = history.curves[history.curve_of[:, : rate.shape[1]]]
            past = jnp.maximum(rate * jnp.max(selectivity, axis=2) - self.max_f, 0)
            penalties["ceiling"] = _PAST_MAX_F * counts @ jnp.sum(past**2, axis=1)
        if self.change_precision is not None:
            steps = jnp.diff(jnp.log(jnp.where(rate > 0, rate, 1)), axis=0)
            penalties["F_changes"] = jnp.sum(self.change_precision[1:] * steps**2) / 2
        return penalties
