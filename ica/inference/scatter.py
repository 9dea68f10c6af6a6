"""Unconstrained points from which to look for other modes."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ica.inference.unconstrained import Potential

# Starts lie this many standard deviations from the mode, or this far on the scale of the coordinates.
_SPREADS = ((3.0, True), (1.0, False), (10.0, True), (3.0, False), (30.0, True), (0.3, False))
_LEAST_STARTS, _MOST_STARTS = 24, 48
_STARTS_TIMES_SIZE = 600
_MOST_RANDOM_PROBES = 3000
_RANDOM_PROBES_TIMES_SIZE_SQUARED = 50_000
_PROBED_COORDINATES = 32  # the first ones, which are a model's scalars
_PROBED_DISTANCES = np.geomspace(1, 40, 15)  # in standard deviations
_PROBES_FOLLOWED = 8


class Scatter:
    """About the `centre`, at which `metric` whitens the potential."""

    def __init__(self, potential: Potential, centre: NDArray, metric: NDArray, seed: int) -> None:
        self.potential, self.centre, self.metric = potential, centre, metric
        self.position, self.free = potential.position(centre), potential.target.coordinates.free
        self.rng = np.random.default_rng([seed, 1])

    def widely(self) -> Iterator[NDArray]:
        """In opposite pairs. A small model's searches are cheap, so it gets more."""
        size = len(self.metric)
        for pair in range(np.clip(_STARTS_TIMES_SIZE // size, _LEAST_STARTS, _MOST_STARTS) // 2):
            spread, in_deviations = _SPREADS[pair % len(_SPREADS)]
            move, noise = np.zeros(self.free.size), spread * self.rng.normal(size=size)
            move[self.free] = self.metric @ noise if in_deviations else noise
            for signed in (move, -move):
                yield self._drawn_in(self.centre + signed) if in_deviations else self.near(self.position + signed)

    def rising_away_from(self, peak: NDArray) -> list[NDArray]:
        """Of many probes, those where the density rises most steeply away from the `peak`.

        That betrays a narrow mode, over which a search would step. Only in a few dimensions can chance hit one, so
        there are also probes along the lines on which a coordinate moves and the others follow it.
        """
        size, rows = len(self.metric), self.metric[:_PROBED_COORDINATES]
        count = min(_RANDOM_PROBES_TIMES_SIZE_SQUARED // size**2, _MOST_RANDOM_PROBES)
        at_random = self.rng.uniform(0.5, 2, (count, 1)) * self.rng.normal(size=(count, size))
        lines = np.vstack([rows, -rows]) / np.tile(np.linalg.norm(rows, axis=1), 2)[:, None]
        whitened = np.vstack([at_random, *(distance * lines for distance in _PROBED_DISTANCES)])
        moves = np.zeros((len(whitened), self.free.size))
        moves[:, self.free] = whitened @ self.metric.T
        with np.errstate(all="ignore"):
            slopes = np.sum(self.potential.gradients(peak + moves) * moves, axis=1)
        steepest = np.argsort(slopes)[:_PROBES_FOLLOWED]
        return [self._drawn_in(peak + moves[index]) for index in steepest if slopes[index] < 0]

    def near(self, position: NDArray) -> NDArray:
        """A coordinate at or past a limit goes most of the way there."""
        lower, upper = self.potential.target.coordinates.support.T
        limit = np.clip(position, lower, upper)
        inside = np.where((limit == lower) | (limit == upper), 0.95 * limit + 0.05 * self.position, position)
        return self._drawn_in(self.potential.bijection.unconstrain(inside))

    def _drawn_in(self, point: NDArray) -> NDArray:
        """Toward the centre, until the density can be evaluated."""
        for _ in range(40):
            value, gradient = self.potential.value_and_gradient(point)
            if np.isfinite(value) and np.isfinite(gradient).all():
                return point
            point = (point + self.centre) / 2
        return self.centre
