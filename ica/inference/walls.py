"""Slowing the sampler along the coordinates that have a wall.

A parameter that the data bound on one side only, as a selectivity's often is, has a wide plateau and then a steep rise.
The Hessian at the draws sees the plateau, and a step that suits it diverges at the wall.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from ica.inference.unconstrained import Potential
from ica.runtime import in_threads

_RISE = 8.0  # in the potential: about the most that a trajectory climbs along one coordinate
_DISTANCES = (0.5, 1, 1.5, 2, 3, 4)  # in standard deviations
_HALVINGS = 5
_SCALARS = 32  # the first coordinates, which are probed besides those between two limits
_MOST_SLOWING = 4.0


def _curvature_at_wall(potential: Potential, point: NDArray, index: int, sd: float) -> float:
    """Where the potential has risen by `_RISE` along one coordinate, in the direction of `sd`. 0 if it never does."""

    def at(distance: float) -> tuple[float, float, float]:
        value, gradient = potential.value_and_gradient(point + distance * (np.arange(point.size) == index))
        return distance, value, gradient[index]

    near = at(0.0)
    top = near[1] + _RISE
    for distance in _DISTANCES:
        if not (far := at(distance * sd))[1] < top:
            break
        near = far
    else:
        return 0.0
    for _ in range(_HALVINGS):
        middle = at((near[0] + far[0]) / 2)
        near, far = (middle, far) if middle[1] < top else (near, middle)
    return float(np.nan_to_num((far[2] - near[2]) / (far[0] - near[0]), posinf=0.0, neginf=0.0))


def slowed_at_walls(potential: Potential, metric: NDArray, points: NDArray, step_size: float) -> NDArray:
    """A metric under which that step is stable at the walls that lie beside the `points`."""
    coordinates = potential.target.coordinates
    free, sds = np.flatnonzero(coordinates.free), np.linalg.norm(metric, axis=1)
    probed = np.flatnonzero(np.isfinite(coordinates.support[free]).all(axis=1) | (np.arange(free.size) < _SCALARS))

    def sharpest(own: int) -> float:
        return max(
            _curvature_at_wall(potential, point, free[own], sign * sds[own]) for point in points for sign in (1, -1)
        )

    precision = np.sum(linalg.solve(metric, np.eye(free.size)[:, probed]) ** 2, axis=0)
    # Leapfrog is stable while step² × curvature / precision is under 4. A wall goes on getting steeper, hence 1/2.
    needed = 2 * step_size**2 * np.array(in_threads(sharpest, probed.tolist()))
    added = np.clip(needed - precision, 0, (_MOST_SLOWING**2 - 1) / sds[probed] ** 2)
    if not added.any():
        return metric
    _, strength, axes = linalg.svd(np.sqrt(added)[:, None] * metric[probed], full_matrices=False)
    return metric + (metric @ axes.T * ((1 + strength**2) ** -0.5 - 1)) @ axes
