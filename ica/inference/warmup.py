"""Warm-up: the chains share one metric and one step size, and learn both from all their draws."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ica.config.model import SamplerSettings
from ica.inference import metric as metrics
from ica.inference.chains import Chains, join
from ica.inference.checkpoint import Arrays, Checkpoint
from ica.inference.unconstrained import Potential

Progress = Callable[[str, int, int], None]

# Each stage's share of the warm-up, and what its draws then do to the metric.
_STAGES = ((0.08, "hessian"), (0.13, "hessian"), (0.27, "stretch"), (0.33, "stretch"), (0.19, None))
_HESSIANS = 8
_ITERATIONS_PER_UPDATE = 5


class Warmup:
    """A state holds the chains' `points`, the `metric` and the `step_size`."""

    def __init__(
        self, potential: Potential, settings: SamplerSettings, seed: int, checkpoint: Checkpoint, progress: Progress
    ) -> None:
        self.potential, self.settings, self.seed = potential, settings, seed
        self.checkpoint, self.progress = checkpoint, progress

    def run(self, mode: NDArray, curvature: NDArray) -> Arrays:
        """`curvature` is the diagonal of the Hessian at the `mode`."""
        self.progress("Warming up", 0, self.settings.warmup)
        state = self.checkpoint.next(partial(self._begin, mode, curvature))
        reference, done = state["metric"], 0
        for share, update in _STAGES:
            length = round(share * self.settings.warmup)
            stage = partial(self._stage, state, reference, length, update, self.settings.target_acceptance, done)
            state = self.checkpoint.next(stage)
            done += length
        return state

    def retune(self, state: Arrays, acceptance: float) -> Arrays:
        """Find the shorter step that gives a higher `acceptance`."""
        length = self.settings.warmup // 3
        done = self.settings.warmup - length
        return self.checkpoint.next(partial(self._stage, state, state["metric"], length, None, acceptance, done))

    def _begin(self, mode: NDArray, curvature: NDArray) -> Arrays:
        """Scatter the chains by the normal approximation at the mode, moved off any bound."""
        coordinates = self.potential.target.coordinates
        lower, upper = coordinates.support.T
        slope = np.abs(self.potential.target.value_and_gradient(mode)[1])
        reach = 1 / (slope + np.sqrt(np.abs(np.nan_to_num(curvature))) + 1)
        margin = np.minimum(reach, (upper - lower) / 4)
        inside = np.where(coordinates.free, np.clip(mode, lower + margin, upper - margin), mode)
        centre = self.potential.bijection.unconstrain(inside)
        metric = metrics.from_hessian(self.potential.hessian(centre))

        size = len(metric)
        highest = self.potential.value_and_gradient(centre)[0] + 2 * size + 20
        points = np.tile(centre, (self.settings.chains, 1))
        for point, move in zip(points, np.random.default_rng(self.seed).normal(size=(len(points), size)), strict=True):
            for halvings in range(40):
                point[coordinates.free] = centre[coordinates.free] + metric @ move / 2**halvings
                if self.potential.value_and_gradient(point)[0] < highest:
                    break
        return {"points": points, "metric": metric, "step_size": np.array(0.5 * size**-0.25)}

    def _stage(
        self, state: Arrays, reference: NDArray, length: int, update: str | None, acceptance: float, done: int
    ) -> Arrays:
        points, metric, step_size = state["points"], state["metric"], float(state["step_size"])
        chains = Chains(self.potential, metric, self.settings.max_tree_depth)
        runs, step_sizes = [], []
        for count, first in enumerate(range(0, length, _ITERATIONS_PER_UPDATE)):
            iterations = min(_ITERATIONS_PER_UPDATE, length - first)
            runs.append(chains.advance(points, step_size, iterations, (self.seed, self.checkpoint.count, count)))
            points = _with_stuck_chains_moved(runs[-1])
            # Robbins-Monro on the rejection rate, which grows about as the square of the step.
            excess = (1 - runs[-1]["acceptance_rate"].mean()) / (1 - acceptance) - 1
            step_size *= np.exp(max(-0.5 * excess / np.sqrt(count + 1), -0.7))
            step_sizes.append(step_size)
            self.progress("Warming up", done + first + iterations, self.settings.warmup)

        draws = join(runs, "point", "gradient")
        if update == "hessian":
            settled = draws["point"][:, length // 3 :].reshape(-1, points.shape[1])
            chosen = settled[np.linspace(0, len(settled) - 1, _HESSIANS).astype(int)]
            total = sum(map(self.potential.hessian, chosen), np.zeros_like(reference))
            metric = metrics.from_mean_hessian(total / _HESSIANS, reference)
        elif update == "stretch":
            free = self.potential.target.coordinates.free
            metric = metrics.stretch_slow_directions(chains.as_matrix(), draws["point"][..., free], draws["gradient"])
        late_mean = np.exp(np.mean(np.log(step_sizes[len(step_sizes) // 2 :])))
        return {"points": points, "metric": metric, "step_size": np.array(late_mean)}


def _with_stuck_chains_moved(run: Arrays) -> NDArray:
    """A chain that starts against a wall cannot move at the others' step size, so it goes on from the freest."""
    acceptance, points = run["acceptance_rate"].mean(axis=1), run["point"][:, -1]
    return np.where((acceptance < 0.2 * acceptance.max())[:, None], points[acceptance.argmax()], points)
