"""How parameters vary over time. Every value is read from one vector of terms, once for each distinct state."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logit, ndtr


class Stage(NamedTuple):
    """One kind of effect. Arrays are [state, column]."""

    term: Array
    in_exponent: Array  # the term's factor, where it multiplies
    added: Array  # its factor, where it adds


class Schedule(NamedTuple):
    """Columns are the fields that were asked for, and then any others to which those are relative."""

    base: Array  # [state, column]
    stages: tuple[Stage, ...]
    root: Array | None  # [field]: the column that holds its level
    ratios: Array | None  # [column, field]: 1 for the columns that hold its log ratios to that level

    def __call__(self, terms: Array) -> Array:
        """[state, field]."""
        values = terms[self.base]
        for stage in self.stages:
            term = terms[stage.term]
            values = values * jnp.exp(stage.in_exponent * term) + stage.added * term
        if self.root is None or self.ratios is None:
            return values
        return values[:, self.root] * jnp.exp(values @ self.ratios)


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class TrendCurve:
    scalars: Array  # the places of the first value, the end, the middle and the width
    years: Array
    span: Array  # the first and last years of the model
    limits: Array | None
    as_logits: bool = field(metadata={"static": True})

    def __call__(self, scalars: Array) -> Array:
        (start, end, middle, width), (first, last) = scalars[self.scalars], self.span
        if self.limits is not None:
            lower, reach = self.limits[0], self.limits[1] - self.limits[0]
            if self.as_logits:
                end = jax.nn.sigmoid(logit((start - lower) / reach) + 2 * end)
                middle = jax.nn.sigmoid(jnp.log(2) + 2 * middle)
            end, middle = lower + reach * end, first + (last - first) * middle
        before, after = ndtr((self.span - middle) / width)
        return start + (end - start) * (ndtr((jnp.clip(self.years, first, last) - middle) / width) - before) / (
            after - before
        )


class Terms(NamedTuple):
    """Makes the vector that schedules read, from the scalars and the standardised deviations."""

    constants: Array
    deviation_sd: Array  # [deviation]: its SD's place among the scalars
    walks: Array | None  # [deviation, deviation]: the sums that make some of them random walks
    trends: tuple[TrendCurve, ...]
    order: Array

    def __call__(self, scalars: Array, deviations: Array) -> Array:
        effects = scalars[self.deviation_sd] * (deviations if self.walks is None else self.walks @ deviations)
        return jnp.concatenate([self.constants, scalars, effects, *(trend(scalars) for trend in self.trends)])[
            self.order
        ]
