"""NUTS until the draws meet the convergence thresholds, or the budget is spent."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from ica.config.model import SamplerSettings
from ica.inference.chains import LONGEST_RUN, Chains, join
from ica.inference.checkpoint import Arrays, Checkpoint
from ica.inference.convergence import Convergence, likely_worst, varies
from ica.inference.target import Target
from ica.inference.unconstrained import Potential
from ica.inference.warmup import Progress, Warmup
from ica.runtime import release_memory

# From positions [sample, coordinate] to the quantities that must converge [sample, quantity], and their names.
Monitor = Callable[[NDArray], tuple[NDArray, NDArray]]


@dataclass(frozen=True)
class Draws:
    positions: NDArray  # [chain, draw, coordinate]
    statistics: Arrays  # [chain, draw], under ArviZ's names
    convergence: Convergence
    problems: list[str]
    notices: list[str]


def sample(
    target: Target,
    mode: NDArray,
    curvature: NDArray,
    settings: SamplerSettings,
    monitor: Monitor,
    seed: int,
    checkpoint: Checkpoint,
    progress: Progress,
) -> Draws:
    """A divergence restarts the draws with a shorter step, `settings.retries` times at most."""
    potential = Potential(target, mode)
    warmup = Warmup(potential, settings, seed, checkpoint, progress)
    acceptance, notices = settings.target_acceptance, []
    with threadpool_limits(1, "blas"):
        release_memory()
        state = warmup.run(mode, curvature)
        release_memory()
        for retries_left in range(settings.retries, -1, -1):
            run = _Run(potential, state, settings, monitor, seed, checkpoint, progress)
            convergence = run.until_converged(stop_at_divergence=retries_left > 0)
            if convergence is not None:
                break
            stricter = 1 - (1 - acceptance) / 3
            notices.append(
                f"At a target acceptance of {acceptance:.3g}, {run.divergences} of {run.length * settings.chains} "
                f"transitions diverged. Those draws were set aside, and sampling began again at {stricter:.3g}."
            )
            acceptance = stricter
            state = warmup.retune(state | {"points": run.points}, acceptance)
    assert convergence is not None

    statistics = join(run.blocks, "lp", "energy", "n_steps", "acceptance_rate", "diverging")
    statistics["step_size"] = np.full_like(statistics["lp"], state["step_size"])
    statistics["tree_depth"] = np.ceil(np.log2(statistics["n_steps"] + 1)).astype(int)
    problems = convergence.problems(settings)
    if run.divergences:
        problems.append(f"{run.divergences} of {statistics['lp'].size} transitions diverged")
    if saturated := int((statistics["n_steps"] >= 2**settings.max_tree_depth - 1).sum()):
        notices.append(f"{saturated} transitions reached sampler.max_tree_depth, which slows mixing.")
    return Draws(run.positions(), statistics, convergence, problems, notices)


class _Run:
    """Draws at one step size."""

    def __init__(
        self,
        potential: Potential,
        state: Arrays,
        settings: SamplerSettings,
        monitor: Monitor,
        seed: int,
        checkpoint: Checkpoint,
        progress: Progress,
    ) -> None:
        self.potential, self.settings, self.monitor = potential, settings, monitor
        self.seed, self.checkpoint, self.progress = seed, checkpoint, progress
        self.chains = Chains(potential, state["metric"], settings.max_tree_depth)
        self.points, self.step_size = state["points"], float(state["step_size"])
        self.blocks: list[Arrays] = []
        self.length, self.divergences = 0, 0
        self.watched: NDArray | None = None

    def until_converged(self, stop_at_divergence: bool) -> Convergence | None:
        settings = self.settings
        goal = min(settings.min_draws, settings.max_draws)
        while True:
            while self.length < goal:
                self.progress("Sampling", self.length, goal)
                self._extend(min(LONGEST_RUN, goal - self.length))
                if self.divergences and stop_at_divergence:
                    return None
            self.progress("Checking convergence", self.length, goal)
            last = goal >= settings.max_draws
            convergence = self._diagnose(in_full=last)
            release_memory()
            if last or not convergence.problems(settings):
                return convergence
            growth = np.clip(1.1 * settings.min_ess / max(convergence.min_ess, 1), 1.25, 2)
            goal = min(LONGEST_RUN * math.ceil(growth * goal / LONGEST_RUN), settings.max_draws)

    def positions(self) -> NDArray:
        return join(self.blocks, "position")["position"]

    def _extend(self, iterations: int) -> None:
        block = self.checkpoint.next(partial(self._block, iterations))
        self.blocks.append(block)
        self.points = block["last_point"]
        self.length += iterations
        self.divergences += int(block["diverging"].sum())

    def _block(self, iterations: int) -> Arrays:
        block = self.chains.advance(self.points, self.step_size, iterations, (self.seed, self.checkpoint.count, 0))
        del block["gradient"]
        points = block.pop("point")
        return block | {"position": self.potential.position(points), "last_point": points[:, -1].copy()}

    def _diagnose(self, in_full: bool) -> Convergence:
        """Ranking every quantity is slow, so the likeliest failures are tried first."""
        known = 0 if self.watched is None else self.watched.shape[1]
        fresh = self.positions()[:, known:]
        values, names = self.monitor(fresh.reshape(-1, fresh.shape[-1]))
        values = values.reshape(*fresh.shape[:2], -1)
        self.watched = values if self.watched is None else np.concatenate([self.watched, values], axis=1)
        del fresh, values
        moving = varies(self.watched)
        if not moving.any():  # The chains are stuck, which the statistics will show.
            moving[:] = True
        draws, names = self.watched[..., moving], names[moving]
        if not in_full:
            suspects = likely_worst(draws)
            partial_view = Convergence.of(draws[..., suspects], names[suspects])
            if partial_view.problems(self.settings):
                return partial_view
        return Convergence.of(draws, names)
