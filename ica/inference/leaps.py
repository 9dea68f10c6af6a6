"""Metropolis moves between NUTS's transitions, for parameters that can switch each other off.

Where a dome's plateau reaches the last length, the width of its fall has no effect. The posterior is then an L, with
one arm far longer than the metric expects. NUTS seldom enters that arm, and is slow to leave it.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from ica.inference.unconstrained import Potential, Spot

_TRIES = 3
_WIDENING = 1.5  # of the normal approximation, whose tails are too light


class _Proposal(NamedTuple):
    """Half the normal approximation given all other coordinates, and half logistic, which spans the bounds."""

    mean: NDArray
    factor: NDArray  # upper triangular, with Fᵀ·F the precision

    def draw(self, rng: np.random.Generator) -> NDArray:
        if rng.random() < 0.5:
            return self.mean + linalg.solve_triangular(self.factor, rng.normal(size=self.mean.size))
        return rng.logistic(size=self.mean.size)

    def log_density(self, values: NDArray) -> float:
        whitened = self.factor @ (values - self.mean)
        normal = np.log(np.diag(self.factor) / np.sqrt(2 * np.pi)) - whitened**2 / 2
        logistic = -np.logaddexp(0, values) - np.logaddexp(0, -values)
        return float(np.logaddexp(normal.sum(), logistic.sum()) - np.log(2))


class Leaps(NamedTuple):
    potential: Potential
    centre: NDArray  # of the normal approximation
    tangles: list[NDArray]  # the coordinates that leap together
    precision_rows: list[NDArray]  # for each tangle, [member, coordinate]

    @classmethod
    def of(cls, potential: Potential, centre: NDArray, metric: NDArray) -> Self | None:
        """None, unless two coordinates of a tangle are estimated between bounds."""
        coordinates = potential.target.coordinates
        bounded = coordinates.free & np.isfinite(coordinates.support).all(axis=1) & (coordinates.tangle != "")
        labels, counts = np.unique(coordinates.tangle[bounded], return_counts=True)
        tangles = [np.flatnonzero(bounded & (coordinates.tangle == label)) for label in labels[counts > 1]]
        if not tangles:
            return None
        whitening = np.zeros((len(metric), centre.size))
        whitening[:, coordinates.free] = linalg.inv(metric)
        return cls(potential, centre, tangles, [whitening[:, members].T @ whitening for members in tangles])

    def __call__(self, start: NDArray, rng: np.random.Generator) -> Spot:
        """No proposal depends on the values that it would replace, so the posterior stays exact."""
        spot = Spot.at(self.potential, start)
        for members, rows in zip(self.tangles, self.precision_rows, strict=True):
            pull = linalg.solve(rows[:, members], rows @ (spot.point - self.centre))
            proposal = _Proposal(spot.point[members] - pull, linalg.cholesky(rows[:, members]) / _WIDENING)
            for _ in range(_TRIES):
                point = spot.point.copy()
                point[members] = proposal.draw(rng)
                other = Spot.at(self.potential, point)
                before, after = (one.potential + proposal.log_density(one.point[members]) for one in (spot, other))
                if after - before < rng.exponential() and np.isfinite(other.gradient).all():
                    spot = other
        return spot
