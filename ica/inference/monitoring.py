"""What must converge: a model's quantities, every sampled coordinate, and the time spent in each mode."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ica.inference.convergence import varies
from ica.inference.target import Coordinates

# From positions [sample, coordinate] to the quantities that must converge [sample, quantity], and their names.
Monitor = Callable[[NDArray], tuple[NDArray, NDArray]]
OBJECTIVE = "the objective"  # the name of one that a monitor may add, and that need not converge


class Watch:
    """Draws only grow, so the quantities of each are computed once."""

    def __init__(self, monitor: Monitor, coordinates: Coordinates) -> None:
        self.monitor, self.coordinates = monitor, coordinates
        self.values: NDArray = np.empty((0, 0, 0))  # [chain, draw, quantity]
        self.names: NDArray = np.empty(0, str)

    def _catch_up(self, positions: NDArray) -> None:
        if (fresh := positions[:, self.values.shape[1] :]).size:
            values, self.names = self.monitor(fresh.reshape(-1, fresh.shape[-1]))
            values = values.reshape(*fresh.shape[:2], -1)
            self.values = np.concatenate([self.values, values], axis=1) if self.values.size else values

    def objective(self, positions: NDArray) -> NDArray:
        """[chain, draw]."""
        self._catch_up(positions)
        return self.values[..., list(self.names).index(OBJECTIVE)]

    def series(self, positions: NDArray) -> dict[str, NDArray]:
        """[chain, draw] by name, as views of the quantities and of `positions` [chain, draw, coordinate]."""
        self._catch_up(positions)
        series = {str(self.names[index]): self.values[..., index] for index in np.flatnonzero(varies(self.values))}
        series.pop(OBJECTIVE, None)
        for index in np.flatnonzero(self.coordinates.free):
            name, coordinate = self.coordinates.names[index], positions[..., index]
            if name not in series:
                series[name] = coordinate
            elif not _in_the_same_order(coordinate, series[name]):
                series[f"{name} as sampled"] = coordinate
        return series


def _in_the_same_order(coordinate: NDArray, quantity: NDArray) -> bool:
    """Then they have the same ranks, as a quantity and its logarithm do, and one row serves for both."""
    return bool((np.diff(quantity.ravel()[np.argsort(coordinate, axis=None)]) >= 0).all())
