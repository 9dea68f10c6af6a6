"""NUTS until the draws meet the convergence thresholds, or the budget is spent."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from ica.config.model import SamplerSettings
from ica.inference.borrowing import borrow
from ica.inference.chains import compile_chains
from ica.inference.checkpoint import Arrays, Checkpoint
from ica.inference.convergence import Convergence
from ica.inference.landscape import Funnel, Landscape
from ica.inference.metric import from_hessian
from ica.inference.monitoring import Monitor
from ica.inference.other_modes import ModeSearch
from ica.inference.run import Run
from ica.inference.target import Target
from ica.inference.unconstrained import Potential
from ica.inference.warmup import Progress, Warmup
from ica.runtime import meanwhile, release_memory

# Part of a checkpoint's identity. Raise it when the pieces of a run change in content or in meaning.
REVISION = 5


@dataclass(frozen=True)
class Draws:
    positions: NDArray  # [chain, draw, coordinate]
    statistics: Arrays  # [chain, draw], under ArviZ's names
    convergence: Convergence
    problems: list[str]
    notices: list[str]
    mode_search: ModeSearch
    chains_moved: int
    run: Run | None  # if another posterior may borrow from it
    borrowed: bool = False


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
    lender: Draws | None = None,
) -> Draws:
    """A divergence or a narrow tail restarts the draws with a shorter step, `settings.retries` times at most.

    `mode` need only be near the target's, and `hessian` is the one there. `other_starts` are positions from which to
    look for other modes, besides the scattered ones. A funnel's own peak and curvature say nothing of its mass, so
    its `hessian` is any precision that does. That sets the metric, and no other mode is sought.

    Where both have a single mode, the chains of a nearby posterior, the `lender`, are tried before any new ones.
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
            if lender and lender.run and (borrowed := _borrowed(lender, lender.run, landscape, monitor, seed)):
                return borrowed
        warmup = Warmup(landscape, settings, seed, checkpoint, progress)
        state = warmup.run()
        release_memory()
        for retries_left in range(settings.retries, -1, -1):
            run = Run(landscape, state, settings, monitor, seed, checkpoint, progress)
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

    statistics = run.statistics()
    problems = run.neglected + convergence.problems(settings)
    if run.divergences:
        problems.append(f"{run.divergences} of {statistics['lp'].size} transitions diverged")
    if saturated := int((statistics["tree_depth"] >= settings.max_tree_depth).sum()):
        notices.append(f"{saturated} transitions reached sampler.max_tree_depth, which slows mixing.")
    notices += warmup.notices() + mode_search.notices()
    lent = None if problems or is_funnel or mode_search.others else run
    return Draws(positions, statistics, convergence, problems, notices, mode_search, len(warmup.moves), lent)


def _borrowed(lender: Draws, run: Run, landscape: Landscape, monitor: Monitor, seed: int) -> Draws | None:
    if len(landscape.peaks) > 1 or not (found := borrow(run, landscape.potential.target.coordinates, monitor, seed)):
        return None
    if (search := landscape.findings(found.positions)).others:
        return None
    return replace(lender, **found._asdict(), mode_search=search, run=None, borrowed=True)
