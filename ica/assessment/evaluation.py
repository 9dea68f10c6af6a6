"""A model's program, and the working that it shows at one position or at many."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax
from numpy.typing import NDArray

from ica.assessment.outlook import Outlook, Span
from ica.inference.parameters import Values
from ica.runtime import core_count, in_threads

BATCH = 25


class Evaluation(NamedTuple):
    """A model at one position. The first three fields are keyed by data set."""

    predicted: dict[str, Array]
    scores: dict[str, Array]
    log_densities: dict[str, Array]
    penalties: dict[str, Array]
    prior_scores: Array  # [parameter]
    values: Values
    quantities: dict[str, Array]
    details: dict[str, Array]  # too large to keep for every draw

    def total(self) -> Array:
        return sum((term.sum() for term in (*self.scores.values(), *self.penalties.values())), self.prior_scores.sum())

    def first(self) -> "Evaluation":
        """Of a batch."""
        return jax.tree.map(lambda array: array[0], self)

    def totals(self) -> NDArray:
        """[position], of a batch."""
        terms = (*self.scores.values(), *self.penalties.values(), self.prior_scores)
        return np.sum([np.sum(term, axis=tuple(range(1, term.ndim))) for term in terms], axis=0)


def observe(likelihoods: Mapping[str, Any], history: Any, values: Values) -> tuple[Values, ...]:
    """The values with those that the data calibrate; and each data set's predictions, scores and log densities."""
    predicted, scores, log_densities = {}, {}, {}
    for name, likelihood in likelihoods.items():
        values = values | likelihood.calibrate(history, values)
        predicted[name] = likelihood.predict(history, values)
        scores[name] = likelihood.score(predicted[name], values)
        log_densities[name] = likelihood.log_density(predicted[name], values)
    return values, predicted, scores, log_densities


class Program(Protocol):
    """An objective that can also show its working, and hand its stock to a projection."""

    def __call__(self, position: Array) -> Array: ...

    def evaluate(self, position: Array) -> Evaluation: ...

    def outlook(self, position: Array, span: Span) -> Outlook: ...


@jax.jit
def _evaluate_batch(program: Program, positions: Array, count: Array) -> Evaluation:
    """The first `count` of the positions. One shape serves any count, at the cost of only those."""
    evaluate = jax.jit(type(program).evaluate)
    empty = jax.tree.map(
        lambda one: jnp.zeros((len(positions), *one.shape), one.dtype), evaluate.eval_shape(program, positions[0])
    )

    def fill(index: Array, batch: Evaluation) -> Evaluation:
        return jax.tree.map(lambda rows, row: rows.at[index].set(row), batch, evaluate(program, positions[index]))

    return lax.fori_loop(0, count, fill, empty)


def component_totals(components: pd.DataFrame) -> dict[str, float]:
    """From `Assessment.components`. A term that is undefined makes its total so."""
    return components.groupby("component", sort=False)["value"].agg(lambda terms: terms.sum(skipna=False)).to_dict()


def in_batches(program: Program, positions: NDArray) -> Iterator[Evaluation]:
    """As NumPy arrays, a few positions at a time: one shape compiles once, in bounded memory."""

    def batch(first: int) -> Evaluation:
        part = positions[first : first + BATCH]
        padded = np.pad(part, ((0, BATCH - len(part)), (0, 0)), mode="edge")
        return jax.tree.map(lambda array: np.asarray(array)[: len(part)], _evaluate_batch(program, padded, len(part)))

    yield batch(0)
    starts, at_once = range(BATCH, len(positions), BATCH), 4 * core_count()
    for first in range(0, len(starts), at_once):
        yield from in_threads(batch, starts[first : first + at_once])
