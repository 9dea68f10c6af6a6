"""Size at age. Growth is an input, so these run once, before fitting."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, ndtr


def default_length_sd(mean_length: NDArray) -> NDArray:
    """In centimetres."""
    return 2 + mean_length / 30


def weight_at_length(length: NDArray, coefficient: float, exponent: float) -> NDArray:
    return coefficient * length**exponent


def age_length_key(mean_length: NDArray, sd_length: NDArray, edges: NDArray) -> NDArray:
    """[age, bin]: the share of each age in each length bin. The first and last bins take the tails."""
    below = ndtr((edges[1:-1] - mean_length[:, None]) / sd_length[:, None])
    return np.diff(below, axis=1, prepend=0.0, append=1.0)


def logistic(size: NDArray, half: float, most: float) -> NDArray:
    """0.5 at `half` and 0.95 at `most`."""
    return expit(np.log(19) * (size - half) / (most - half))


def output_from_length(mean_length: NDArray, sd_length: NDArray, half: float, most: float, power: float) -> NDArray:
    """[..., age]: the mean of maturity(L)·L^(3·power) over each age's lengths, relative to the oldest age's."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    length = np.maximum(mean_length[..., None] + sd_length[..., None] * nodes, 0)
    output = (logistic(length, half, most) * length ** (3 * power)) @ weights
    return output / output[..., -1:]


def slicing_matrix(lengths: NDArray, mean_length: NDArray) -> NDArray:
    """[bin, age]: each length goes wholly to the age whose mean is nearest."""
    return np.eye(mean_length.size)[np.abs(lengths[:, None] - mean_length).argmin(axis=1)]
