"""NUTS until the draws meet the convergence thresholds, or the budget is spent."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from ica.config.model import SamplerSettings
from ica.inference.chains import LONGEST_RUN, STATISTICS, Chains, compile_chains, join
from ica.inference.checkpoint import Arrays, Checkpoint
from ica.inference.convergence import Convergence, likely_worst
from ica.inference.landscape import Funnel, Landscape
from ica.inference.metric import from_hessian
from ica.inference.monitoring import Monitor, Watch
from ica.inference.other_modes import ModeSearch
from ica.inference.target import Target
from ica.inference.unconstrained import Potential
from ica.inference.warmup import Progress, Warmup
from ica.runtime import meanwhile, release_memory

# Part of a checkpoint's identity. Raise it when the pieces of a run change in content or in meaning.
REVISION = 5
_OFTEN_SPLIT, _CLOSE_R_HAT, _LONG_RUN = 0.01, 1.05, 2000


@dataclass(frozen=True)
class Draws:
    positions: NDArray  # [chain, draw, coordinate]
    statistics: Arrays  # [chain, draw], under ArviZ's names
    convergence: Convergence
    problems: list[str]
    notices: list[str]
    mode_search: ModeSearch
    chains_moved: int


def sample(
    target: Target,
    mode: NDArray,
    hessian: NDArray,
    settings: SamplerSettings,
    monitor: Monitor,
    seed: int,
    checkpoint: Checkpoint,
    progress: Progress,
    other_starts: NDArray | None = None,
    *,
    is_funnel: bool = False,
) -> Draws:
    """A divergence or a narrow tail restarts the draws with a shorter step, `settings.retries` times at most.

    `mode` need only be near the target's, and `hessian` is the one there. `other_starts` are positions from which to
    look for other modes, besides the scattered ones. A funnel's own peak and curvature say nothing of its mass, so
    its `hessian` is any precision that does. That sets the metric, and no other mode is sought.
    """
    acceptance, notices = settings.target_acceptance, []
    with threadpool_limits(1, "blas"), meanwhile(partial(compile_chains, target, settings)):
        potential = Potential(target, mode, None if is_funnel else hessian)
        release_memory()
        progress("Looking for other modes", 0, 1)
        centre = potential.centre(mode, np.diag(hessian))
        if is_funnel:
            landscape: Landscape = Funnel(potential, mode, centre, from_hessian(potential.hessian(centre, hessian)))
        else:
            landscape = Landscape(potential, mode, centre, from_hessian(potential.hessian(centre)))
            landscape.search(seed, np.empty((0, mode.size)) if other_starts is None else other_starts)
        warmup = Warmup(landscape, settings, seed, checkpoint, progress)
        state = warmup.run()
        release_memory()
        for retries_left in range(settings.retries, -1, -1):
            run = _Run(landscape, state, settings, monitor, seed, checkpoint, progress)
            convergence = run.until_converged(stop_at_divergence=retries_left > 0)
            if not (retries_left and (setback := run.setback(convergence))):
                break
            stricter = 1 - (1 - acceptance) / 3
            notices.append(
                f"At a target acceptance of {acceptance:.3g}, {setback}. Those draws were set aside, and sampling "
                f"began again at {stricter:.3g}."
            )
            acceptance = stricter
            state = warmup.retune(state | {"points": run.points}, acceptance)
        positions = run.positions()
        mode_search = landscape.findings(positions)
    assert convergence is not None

    statistics = join(run.blocks, *STATISTICS)
    statistics["step_size"] = np.full_like(statistics["lp"], state["step_size"])
    problems = run.neglected + convergence.problems(settings)
    if run.divergences:
        problems.append(f"{run.divergences} of {statistics['lp'].size} transitions diverged")
    if saturated := int((statistics["tree_depth"] >= settings.max_tree_depth).sum()):
        notices.append(f"{saturated} transitions reached sampler.max_tree_depth, which slows mixing.")
    notices += warmup.notices() + mode_search.notices()
    return Draws(positions, statistics, convergence, problems, notices, mode_search, len(warmup.moves))


class _Run:
    """Draws at one step size."""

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
            if last or not (self.neglected or convergence.problems(settings)):
                return convergence
            growth = np.clip(1.1 * settings.min_ess / max(convergence.min_ess, 1), 1.25, 1.5)
            goal = min(LONGEST_RUN * math.ceil(growth * goal / LONGEST_RUN), settings.max_draws)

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
        positions = self.positions()
        visits = self.landscape.visits(positions)
        self.neglected = self.landscape.neglected(visits)
        series = self.watch.series(positions)
        series |= {f"time in {name}": inside for name, inside in visits.items() if 0 < inside.mean() < 1}
        if not in_full:
            partial_view = Convergence.among(likely_worst(series))
            if self.neglected or partial_view.problems(self.settings):
                return partial_view
        return Convergence.among(series)
