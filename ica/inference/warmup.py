"""Warm-up: the chains share one metric and one step size, and learn both from all their draws."""

from collections.abc import Callable
from functools import partial
from itertools import cycle

import numpy as np
from numpy.typing import NDArray

from ica.config.model import SamplerSettings
from ica.inference import metric as metrics
from ica.inference.chains import Chains, join
from ica.inference.checkpoint import Arrays, Checkpoint
from ica.inference.landscape import Landscape

Progress = Callable[[str, int, int], None]

# Each stage's share of the warm-up, and what its draws then do to the metric.
_STAGES = ((0.08, "hessian"), (0.13, "hessian"), (0.27, "stretch"), (0.33, "stretch"), (0.19, "keep"))
# A mean Hessian is taken over as many draws as these gradients pay for, within these limits.
_GRADIENTS_FOR_HESSIANS, _FEWEST_HESSIANS, _MOST_HESSIANS = 800, 3, 8
_ITERATIONS_PER_UPDATE = 5


class Warmup:
    """A state holds the chains' `points`, the `metric` and the `step_size`.

    A stage's state also holds its `moves` of stuck chains, as (iteration, chain, chain joined), and the points that
    they `left`. So a run that resumes knows of them too.
    """

    def __init__(
        self, landscape: Landscape, settings: SamplerSettings, seed: int, checkpoint: Checkpoint, progress: Progress
    ) -> None:
        self.landscape, self.potential, self.settings, self.seed = landscape, landscape.potential, settings, seed
        self.checkpoint, self.progress = checkpoint, progress
        self.moves: list[list[int]] = []
        self.iterations = 0

    def run(self) -> Arrays:
        self.progress("Warming up", 0, self.settings.warmup)
        state = self.checkpoint.next(self._begin)
        reference, done = state["metric"], 0
        for share, update in _STAGES:
            length = round(share * self.settings.warmup)
            state = self._next(state, reference, length, update, self.settings.target_acceptance, done)
            done += length
        self.landscape.follow(list(state["points"]))
        return state

    def retune(self, state: Arrays, acceptance: float) -> Arrays:
        """Find the shorter step that gives a higher `acceptance`."""
        self.landscape.follow(list(state["points"]))  # What made the chains diverge may be a narrow mode.
        length = self.settings.warmup // 3
        return self._next(state, state["metric"], length, "keep", acceptance, self.settings.warmup - length)

    def notices(self) -> list[str]:
        if not self.moves:
            return []
        moves = "; ".join(f"chain {chain} to chain {joined} at iteration {when}" for when, chain, joined in self.moves)
        return [
            f"In warm-up a stuck chain was moved to where another was: {moves}. Each place that was left was "
            "searched for another mode."
        ]

    def _next(
        self, state: Arrays, reference: NDArray, length: int, update: str, acceptance: float, done: int
    ) -> Arrays:
        state = self.checkpoint.next(partial(self._stage, state, reference, length, update, acceptance, done))
        self.moves += state["moves"].tolist()
        self.iterations += length
        # A chain also sticks in a mode that is narrower than the others'.
        self.landscape.follow(list(state["left"]))
        return state

    def _begin(self) -> Arrays:
        """Scatter the chains by the normal approximation, in turn at each mode that could hold real mass."""
        landscape, free = self.landscape, self.potential.target.coordinates.free
        homes = [
            (landscape.centre, landscape.metric) if peak is landscape.peaks[0] else (peak.point, peak.metric)
            for peak in landscape.apart
        ]
        size, points = len(landscape.metric), []
        moves = np.random.default_rng(self.seed).normal(size=(self.settings.chains, size))
        for (centre, metric), move in zip(cycle(homes), moves):
            point, highest = centre.copy(), self.potential.value_and_gradient(centre)[0] + 2 * size + 20
            for halvings in range(40):
                point[free] = centre[free] + metric @ move / 2**halvings
                if self.potential.value_and_gradient(point)[0] < highest:
                    break
            points.append(point)
        return {"points": np.array(points), "metric": homes[0][1], "step_size": np.array(0.5 * size**-0.25)}

    def _stage(
        self, state: Arrays, reference: NDArray, length: int, update: str, acceptance: float, done: int
    ) -> Arrays:
        points, metric, step_size = state["points"], state["metric"], float(state["step_size"])
        chains = Chains(self.potential, metric, self.settings, self.landscape.centre)
        runs, step_sizes, moves, left = [], [], [], []
        for count, first in enumerate(range(0, length, _ITERATIONS_PER_UPDATE)):
            iterations = min(_ITERATIONS_PER_UPDATE, length - first)
            runs.append(chains.advance(points, step_size, iterations, (self.seed, self.checkpoint.count, count)))
            reached = runs[-1]["point"][:, -1]
            # A step that had to be split would otherwise have been rejected.
            accepted = np.maximum(runs[-1]["acceptance_rate"] - runs[-1]["split_rate"], 0).mean(axis=1)
            leaders = _leaders(accepted, self.landscape.homes(reached))
            for chain in np.flatnonzero(leaders != np.arange(len(points))):
                moves.append((self.iterations + first + iterations, chain, leaders[chain]))
                left.append(reached[chain])
            points = reached[leaders]
            # Robbins-Monro on the rejection rate, which grows about as the square of the step.
            excess = (1 - accepted.mean()) / (1 - acceptance) - 1
            step_size *= np.exp(max(-0.5 * excess / np.sqrt(count + 1), -0.7))
            step_sizes.append(step_size)
            self.progress("Warming up", done + first + iterations, self.settings.warmup)

        draws = join(runs, "point", "gradient")
        if update == "hessian" and self.landscape.curvature_guides:
            settled = draws["point"][:, length // 3 :].reshape(-1, points.shape[1])
            count = int(np.clip(_GRADIENTS_FOR_HESSIANS // len(metric), _FEWEST_HESSIANS, _MOST_HESSIANS))
            chosen = settled[np.linspace(0, len(settled) - 1, count).astype(int)]
            total = sum(map(self.potential.hessian, chosen), np.zeros_like(reference))
            metric = metrics.from_mean_hessian(total / count, reference)
        elif update == "stretch":
            free = self.potential.target.coordinates.free
            metric = metrics.stretch_slow_directions(chains.as_matrix(), draws["point"][..., free], draws["gradient"])
        late_mean = np.exp(np.mean(np.log(step_sizes[len(step_sizes) // 2 :])))
        record = {"moves": np.array(moves, int), "left": np.array(left)}
        return {"points": points, "metric": metric, "step_size": np.array(late_mean)} | record


def _leaders(acceptance: NDArray, homes: NDArray) -> NDArray:
    """For each chain, the one from whose point it goes on: itself, unless it is stuck.

    A chain that starts against a wall cannot move at the others' step size, so it joins the freest in its own mode.
    """
    freest = np.where(homes[:, None] == homes, acceptance, -1).argmax(axis=1)
    return np.where(acceptance < 0.2 * acceptance[freest], freest, np.arange(homes.size))
