"""The peaks of the density that NUTS samples: climbing to one, and the normal approximation there."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize

from ica.inference.metric import from_hessian
from ica.inference.unconstrained import Potential

LEVEL = 1e-3  # a change in the potential too small to count
_MOST_GRADIENTS = 600
_ARRIVED = 0.5  # in standard deviations
_LEAST_CURVATURE = 1e-4
_POINTS_ON_A_PATH = 24


class Peak:
    """Its Hessian is dear, and is computed only if there is another peak to weigh it against."""

    def __init__(self, potential: Potential, point: NDArray, value: float) -> None:
        self.potential, self.point, self.value = potential, point, value
        self.free = potential.target.coordinates.free

    @cached_property
    def metric(self) -> NDArray:
        return from_hessian(self.potential.hessian(self.point), _LEAST_CURVATURE)

    @cached_property
    def log_mass(self) -> float:
        """Laplace's approximation, up to a constant."""
        return float(np.linalg.slogdet(self.metric)[1] - self.value)

    @property
    def most_log_mass(self) -> float:
        """Were it as flat as a peak can be. This needs no Hessian."""
        return float(-self.free.sum() * np.log(_LEAST_CURVATURE) / 2 - self.value)

    def log_density(self, points: NDArray) -> NDArray:
        """Of the normal approximation, with the peak's own height, at [point, coordinate]."""
        moves = linalg.solve(self.metric, (points - self.point)[:, self.free].T, check_finite=False)
        return -self.value - np.sum(moves**2, axis=0) / 2

    def pass_to(self, other: "Peak") -> float:
        """The highest potential on the straight way to `other`."""
        path = np.linspace(self.point, other.point, _POINTS_ON_A_PATH)
        values = np.array([self.potential.value_and_gradient(point)[0] for point in path])
        return float(np.where(np.isnan(values), np.inf, values).max())


def climb(potential: Potential, start: NDArray, metric: NDArray, known: list[Peak]) -> tuple[Peak, bool]:
    """Where L-BFGS in the units of `metric` ends, and whether it got there within its budget.

    Most searches lead to a `known` peak, and they stop as soon as that is plain.
    """
    free = potential.target.coordinates.free
    best = Peak(potential, start, potential.value_and_gradient(start)[0])
    factors = linalg.lu_factor(metric)
    places = [linalg.lu_solve(factors, (peak.point - start)[free]) for peak in known]

    def guarded(move: NDArray) -> tuple[float, NDArray]:
        nonlocal best
        point = start.copy()
        point[free] += metric @ move
        value, gradient = potential.value_and_gradient(point)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return best.value + abs(best.value) + 1, np.zeros_like(move)
        if value < best.value:
            best = Peak(potential, point, value)
            for peak, place in zip(known, places, strict=True):
                if np.linalg.norm(move - place) < _ARRIVED and abs(value - peak.value) < _ARRIVED**2 / 2:
                    best = peak
                    raise StopIteration
        return value, gradient[free] @ metric

    move, budget = np.zeros(len(metric)), _MOST_GRADIENTS
    # A long step over a cliff ends L-BFGS early, so it begins again for as long as that helps.
    while budget > 0:
        before, options = best.value, {"maxfun": budget, "maxcor": 20, "ftol": 1e-12, "gtol": 1e-3}
        try:
            budget -= optimize.minimize(guarded, move, method="L-BFGS-B", jac=True, options=options).nfev
        except StopIteration:
            return best, True
        if best.value > before - LEVEL:
            return best, True
        move = linalg.lu_solve(factors, (best.point - start)[free])
    return best, False
