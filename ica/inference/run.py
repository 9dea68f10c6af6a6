"""Draws at one step size, which go on until they meet the convergence thresholds or the budget is spent."""

import math
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ica.config.model import SamplerSettings
from ica.inference.chains import LONGEST_RUN, STATISTICS, Chains, join
from ica.inference.checkpoint import Arrays, Checkpoint
from ica.inference.convergence import Convergence
from ica.inference.landscape import Landscape
from ica.inference.monitoring import Monitor, Watch
from ica.inference.warmup import Progress
from ica.runtime import release_memory

_OFTEN_SPLIT, _CLOSE_R_HAT, _LONG_RUN = 0.01, 1.05, 2000


class Run:
    def __init__(
        self,
        landscape: Landscape,
        state: Arrays,
        settings: SamplerSettings,
        monitor: Monitor,
        seed: int,
        checkpoint: Checkpoint,
        progress: Progress,
    ) -> None:
        """`state` is the last of a warm-up."""
        self.landscape, self.potential, self.settings = landscape, landscape.potential, settings
        self.seed, self.checkpoint, self.progress = seed, checkpoint, progress
        self.chains = Chains(self.potential, state["metric"], settings, landscape.centre)
        self.points, self.step_size = state["points"], float(state["step_size"])
        self.blocks: list[Arrays] = []
        self.length, self.divergences = 0, 0
        self.watch = Watch(monitor, self.potential.target.coordinates)
        self.neglected: list[str] = []

    def until_converged(self, stop_at_divergence: bool) -> Convergence | None:
        settings = self.settings
        goal = min(settings.min_draws, settings.max_draws)
        while self.reaches(goal, stop_at_divergence):
            self.progress("Checking convergence", self.length, goal)
            last = goal >= settings.max_draws
            convergence = self._diagnose(in_full=last)
            release_memory()
            if last or not (self.neglected or convergence.problems(settings)):
                return convergence
            goal = self.next_goal(convergence)
        return None

    def reaches(self, goal: int, stop_at_divergence: bool) -> bool:
        """Draw until each chain is that long."""
        while self.length < goal:
            self.progress("Sampling", self.length, goal)
            self._extend(min(LONGEST_RUN, goal - self.length))
            if self.divergences and stop_at_divergence:
                return False
        return True

    def next_goal(self, convergence: Convergence) -> int:
        growth = np.clip(1.1 * self.settings.min_ess / max(convergence.min_ess, 1), 1.25, 1.5)
        return min(LONGEST_RUN * math.ceil(growth * self.length / LONGEST_RUN), self.settings.max_draws)

    def setback(self, convergence: Convergence | None) -> str | None:
        """What went wrong, if a shorter step could mend it."""
        if convergence is None:
            return f"{self.divergences} of {self.length * self.settings.chains} transitions diverged"
        # Where many steps are split, chains linger in a narrow tail. Chains that lie apart have another trouble.
        problems, split = convergence.problems(self.settings), join(self.blocks, "split_rate")["split_rate"].mean()
        is_close = not self.neglected and convergence.table["r_hat"].max() < _CLOSE_R_HAT
        if problems and is_close and split > _OFTEN_SPLIT and self.length >= _LONG_RUN:
            return f"{100 * split:.0f}% of the steps were split, and {self.length} draws a chain did not converge"
        return None

    def positions(self) -> NDArray:
        return join(self.blocks, "position")["position"]

    def statistics(self) -> Arrays:
        statistics = join(self.blocks, *STATISTICS)
        return statistics | {"step_size": np.full_like(statistics["lp"], self.step_size)}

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
        positions = self.positions()
        visits = self.landscape.visits(positions)
        self.neglected = self.landscape.neglected(visits)
        series = self.watch.series(positions)
        series |= {f"time in {name}": inside for name, inside in visits.items() if 0 < inside.mean() < 1}
        return Convergence.among(series) if in_full else Convergence.until_it_fails(series, self.settings)
