"""Functions of one draw, run over many in a few fixed sizes, so that each size compiles once."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from ica.runtime import in_threads

SIZES = (32, 256, 1024)


def rows(tree: Any, index: ArrayLike | slice | tuple[slice, ...]) -> Any:
    return jax.tree.map(lambda array: array[index], tree)


def joined(trees: list[Any]) -> Any:
    return jax.tree.map(lambda *arrays: np.concatenate(arrays), *trees)


def padded(index: np.ndarray) -> np.ndarray:
    """Row numbers, with the last repeated up to the next size."""
    return np.pad(index, (0, next(size for size in SIZES if size >= index.size) - index.size), mode="edge")


def over_draws(function: Callable[[Any], Any], tree: Any) -> Any:
    """`function` takes and gives trees with a leading axis of draws."""
    count, size = len(jax.tree.leaves(tree)[0]), SIZES[0]

    def chunk(first: int) -> Any:
        index = np.arange(first, min(first + size, count))
        return rows(jax.device_get(function(rows(tree, padded(index)))), slice(index.size))

    return joined([chunk(0), *in_threads(chunk, range(size, count, size))])
