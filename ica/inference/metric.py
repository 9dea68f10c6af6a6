"""The sampler's metric, held as a matrix that turns roughly standard normal moves into moves of the point."""

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

_LEAST_CURVATURE = 1e-2
_LEAST_RELATIVE_CURVATURE = 0.3
_SLOW_DIRECTIONS = 4
_BATCH = 10


def from_hessian(hessian: NDArray) -> NDArray:
    curvature, axes = linalg.eigh(hessian)
    return axes / np.sqrt(np.maximum(np.abs(curvature), _LEAST_CURVATURE))


def from_mean_hessian(mean_hessian: NDArray, reference: NDArray) -> NDArray:
    """From the Hessian averaged over draws, which describes the posterior far better than the mode's.

    An average of a few can be nearly singular, so it is floored relative to the `reference` metric.
    """
    curvature, axes = linalg.eigh(reference.T @ mean_hessian @ reference)
    return reference @ axes / np.sqrt(np.maximum(curvature, _LEAST_RELATIVE_CURVATURE))


def stretch_slow_directions(metric: NDArray, points: NDArray, gradients: NDArray) -> NDArray:
    """Lengthen the few directions in which chains wander further than the curvature suggests.

    The size of a stock is one: it has a wall on one side and a long tail on the other. Means of short
    batches of draws find such directions. Each is scaled by (variance of draws / variance of gradients)^¼,
    which is right for a normal, and is 1 for a direction that noise alone has picked.

    `points` [chain, draw, coordinate] are unconstrained; `gradients` are in the units of `metric`.
    """
    chains, draws, size = points.shape
    moves = linalg.solve(metric, (points - points.mean(axis=(0, 1))).reshape(-1, size).T).T
    batches = draws // _BATCH
    if batches == 0:
        return metric
    kept = moves.reshape(chains, draws, size)[:, : batches * _BATCH]
    means = kept.reshape(chains * batches, _BATCH, size).mean(axis=1)
    axes = linalg.svd(means, full_matrices=False)[2][:_SLOW_DIRECTIONS].T
    pull = (gradients.reshape(-1, size) @ axes).var(axis=0)
    factor = np.clip(((moves @ axes).var(axis=0) / np.maximum(pull, 1e-12)) ** 0.25, 1.0, 10.0)
    return metric + (metric @ axes * (factor - 1)) @ axes.T
