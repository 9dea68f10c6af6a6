"""Size at age. Growth is an input, so these run once, before fitting."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr


def default_length_sd(mean_length: NDArray) -> NDArray:
    """In centimetres."""
    return 2 + mean_length / 30


def weight_at_length(length: NDArray, coefficient: float, exponent: float) -> NDArray:
    return coefficient * length**exponent


def age_length_key(mean_length: NDArray, sd_length: NDArray, edges: NDArray) -> NDArray:
    """[age, bin]: the share of each age in each length bin. The first and last bins take the tails."""
    below = ndtr((edges[1:-1] - mean_length[:, None]) / sd_length[:, None])
    return np.diff(below, axis=1, prepend=0.0, append=1.0)
