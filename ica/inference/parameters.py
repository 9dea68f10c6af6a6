"""Scalars that are fixed or have a prior, and the priors of all of them as one vectorised density."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike, NDArray
from scipy import stats

from ica.config.distributions import draws_of
from ica.config.functions import Code
from ica.config.priors import (
    FRACTION,
    PROBABILITY,
    Beta,
    Domain,
    FromNumPyro,
    LogFlat,
    LogNormal,
    Normal,
    Prior,
    Scalar,
)
from ica.config.section import Section
from ica.errors import InputError
from ica.inference.target import Coordinates

Values = dict[str, Array]


class _Drawn:
    """A NumPyro distribution between two limits, with the methods of one of SciPy's."""

    def __init__(self, key: str, code: Code, lower: float, upper: float) -> None:
        self.code = code
        # One that is known only by name serves no search, so any values inside will do.
        draws = draws_of(code) if code.call else np.clip(np.ones(100), lower + 1e-6, upper - 1e-6)
        self.inside = draws[(draws > lower) & (draws < upper)]
        self.share = self.inside.size / draws.size
        if self.share < 0.01:
            raise InputError(f"{key}: under 1% of the prior {code.name} lies between {lower:g} and {upper:g}.")

    def ppf(self, probability: ArrayLike) -> NDArray:
        return np.interp(np.asarray(probability, float), np.linspace(0, 1, self.inside.size), self.inside)

    def pdf(self, value: NDArray) -> NDArray:
        return np.exp(self.code.call.log_prob(value)) / self.share if self.code.call else np.nan * value


@dataclass(frozen=True)
class Parameter:
    """One scalar. Those that share a `variable` form a vector, and `label` tells them apart."""

    key: str
    variable: str
    value: Scalar
    domain: Domain
    guess: float
    label: str | None = None
    is_offset: bool = False  # its coordinate is the distance from a value that the model computes
    hidden: bool = False  # it only keeps a place in its vector

    @classmethod
    def of(
        cls, section: Section, key: str, *, guess: float, variable: str | None = None, label: str | None = None
    ) -> Self:
        """The field of `section` in which the dotted `key` ends."""
        field = key.rsplit(".", 1)[-1]
        return cls(key, variable or field, getattr(section, field), section.domain(field), guess, label)

    @property
    def name(self) -> str:
        return self.variable if self.label is None else f"{self.variable}[{self.label}]"

    @property
    def estimated(self) -> bool:
        return isinstance(self.value, Prior)

    @property
    def logged(self) -> bool:
        """Positive quantities are searched and sampled as logarithms, whatever their prior. Shares need not be."""
        can_be_plain = self.domain in (FRACTION, PROBABILITY) or self.domain.includes_lower
        return self.domain.lower == 0 and (self.on_log_scale or not can_be_plain)

    @property
    def on_log_scale(self) -> bool:
        return isinstance(self.value, Prior) and self.value.on_log_scale

    @property
    def support(self) -> tuple[float, float]:
        return self.domain.support(self.value)

    @property
    def start(self) -> float:
        """The guess, moved into the body of the prior."""
        if not isinstance(self.value, Prior):
            return self.value
        if self.is_offset or isinstance(self.value, LogFlat):
            return self.guess
        return float(np.clip(self.guess, *self.quantile([0.1, 0.9])))

    def unless(self, idle: bool) -> Self:
        """A parameter that no data inform, as in a peel, is fixed: it would be improper or wander."""
        return replace(self, value=self.start) if idle else self

    def to_coordinate(self, value: ArrayLike) -> NDArray:
        with np.errstate(divide="ignore"):
            return np.log(value) if self.logged else np.asarray(value, dtype=float)

    def quantile(self, probability: ArrayLike) -> NDArray:
        """Of a proper prior."""
        point = self._distribution().ppf(probability)
        return np.exp(point) if self.on_log_scale else point

    def density(self, value: NDArray) -> NDArray:
        """Of a proper prior, on the natural scale."""
        if self.on_log_scale:
            return self._distribution().pdf(np.log(value)) / value
        return self._distribution().pdf(value)

    def score(self, value: ArrayLike) -> Array:
        """Its term of the objective, at one value."""
        return Priors.of([self]).score(jnp.reshape(jnp.asarray(value, float), 1))[0]

    def log_prior(self, value: ArrayLike, emphasis: float = 1.0) -> Array:
        """On the natural scale, up to a constant."""
        return -emphasis * self.score(value) - (jnp.log(jnp.asarray(value)) if self.on_log_scale else 0)

    def _distribution(self) -> Any:
        prior = self.value
        if isinstance(prior, FromNumPyro):
            return _Drawn(self.key, prior.function.code, *self.support)
        lower, upper = self.to_coordinate(self.support) if self.on_log_scale else self.support
        if isinstance(prior, Normal | LogNormal):
            mean, sd = prior.arguments
            return stats.truncnorm((lower - mean) / sd, (upper - mean) / sd, mean, sd)
        shape = prior.arguments if isinstance(prior, Beta) else (1, 1)
        return stats.beta(*shape, lower, upper - lower)

    def search_limits(self) -> tuple[float, float]:
        """The support, less any end at which the objective or the coordinate is not finite."""
        lower, upper = self.support
        margin = 1e-6 * (upper - lower) if math.isfinite(upper - lower) else 0.0
        open_ends = isinstance(self.value, Beta | FromNumPyro)
        margin = margin or 1e-9 * isinstance(self.value, FromNumPyro)
        if self.logged and lower == 0 and self.estimated and not self.on_log_scale:
            lower = 1e-4 * float(self.quantile(0.5))
        elif open_ends or lower == self.domain.lower:
            lower += margin
        if open_ends or (upper == self.domain.upper and not self.domain.includes_upper):
            upper -= margin
        return lower, upper


@dataclass(frozen=True)
class Started(Parameter):
    """Its guess was given, so it is not moved into the body of the prior."""

    @property
    def start(self) -> float:
        return float(np.clip(self.guess, *self.search_limits())) if isinstance(self.value, Prior) else self.value


def grouped(parameters: Sequence[Parameter]) -> list[Parameter]:
    """With the members of each variable side by side, as `Layout` needs them."""
    order = list(dict.fromkeys(parameter.variable for parameter in parameters))
    return sorted(parameters, key=lambda parameter: order.index(parameter.variable))


@jax.tree_util.register_static
@dataclass(frozen=True)
class _Others:
    """The priors that are NumPyro's, each with its place."""

    places: tuple[tuple[int, Code], ...]


class Priors(NamedTuple):
    """Every family is a case of one formula, so a prior can change with no new compilation."""

    logged: Array
    on_log_scale: Array
    mean: Array
    precision: Array
    lower: Array
    width: Array
    alpha: Array
    beta: Array
    others: _Others

    @classmethod
    def of(cls, parameters: Sequence[Parameter]) -> Self:
        def row(parameter: Parameter) -> tuple[float, ...]:
            prior, (lower, upper) = parameter.value, parameter.support
            mean, sd = prior.arguments if isinstance(prior, Normal | LogNormal) else (0.0, math.inf)
            beta = (lower, upper - lower, *prior.arguments) if isinstance(prior, Beta) else (0.0, 0.0, 1.0, 1.0)
            return parameter.logged, parameter.on_log_scale, mean, sd**-2, *beta

        others = [(at, p.value.function.code) for at, p in enumerate(parameters) if isinstance(p.value, FromNumPyro)]
        columns: Any = map(jnp.asarray, np.array([row(parameter) for parameter in parameters], float).T)
        return cls._make([*columns, _Others(tuple(others))])

    def natural(self, coordinates: Array) -> Array:
        return jnp.where(self.logged > 0, jnp.exp(coordinates * self.logged), coordinates)

    def score(self, values: Array) -> Array:
        """Each parameter's negative log prior without constants: 0 for a fixed or uniform one."""
        in_logs = self.on_log_scale > 0
        scaled = jnp.where(in_logs, jnp.log(jnp.where(in_logs, values, 1)), values)
        is_beta = self.width > 0
        share = jnp.where(is_beta, (values - self.lower) / jnp.where(is_beta, self.width, 1), 0.5)
        beta = (self.alpha - 1) * jnp.log(share) + (self.beta - 1) * jnp.log1p(-share)
        scores = self.precision * (scaled - self.mean) ** 2 / 2 - beta
        for place, code in self.others.places:
            scores = scores.at[place].set(-code.call.log_prob(values[place]) if code.call else jnp.nan)
        return scores


@dataclass(frozen=True)
class Layout:
    """Where each variable lies in the vector of scalars: its name, start, and length if it is a vector."""

    spans: tuple[tuple[str, int, int | None], ...]
    size: int

    @classmethod
    def of(cls, parameters: Sequence[Parameter]) -> Self:
        spans, start = [], 0
        for variable, group in groupby(parameters, lambda parameter: parameter.variable):
            members = list(group)
            spans.append((variable, start, None if members[0].label is None else len(members)))
            start += len(members)
        return cls(tuple(spans), start)

    @property
    def variables(self) -> list[str]:
        return [variable for variable, _, _ in self.spans]

    def split(self, vector: Any) -> dict[str, Any]:
        return {
            variable: vector[..., start] if length is None else vector[..., start : start + length]
            for variable, start, length in self.spans
        }

    def join(self, values: Values) -> Array:
        return jnp.concatenate([jnp.atleast_1d(values[variable]) for variable, _, _ in self.spans])


def coordinates_of(parameters: Sequence[Parameter]) -> Coordinates:
    def limits(parameter: Parameter, ends: tuple[float, float]) -> NDArray:
        return parameter.to_coordinate(ends) if parameter.estimated else np.array([-np.inf, np.inf])

    return Coordinates(
        names=np.array([parameter.name for parameter in parameters], dtype=object),
        start=np.array([parameter.to_coordinate(parameter.start) for parameter in parameters]),
        free=np.array([parameter.estimated for parameter in parameters]),
        support=np.array([limits(parameter, parameter.support) for parameter in parameters]),
        search=np.array([limits(parameter, parameter.search_limits()) for parameter in parameters]),
        group=np.full(len(parameters), "", object),
        tangle=np.full(len(parameters), "", object),
        stretched=np.array([p.estimated and p.logged and not p.on_log_scale for p in parameters]),
    )
