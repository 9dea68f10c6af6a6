"""A posterior from the chains of a nearby one, by importance resampling.

Each draw is dropped, kept or repeated by its weight, and stays in its place in its chain. A repeat is then like a
rejected move, so R-hat and the effective sample sizes see what the weights have cost.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from ica.inference.checkpoint import Arrays
from ica.inference.convergence import Convergence
from ica.inference.monitoring import Monitor, Watch
from ica.inference.run import Run
from ica.inference.target import Coordinates
from ica.runtime import release_memory

_LEAST_EVENNESS = 0.5  # the weights' effective sample size, as a share of the draws
_MOST_GROWTH = 2  # of the chains. Past that, a run of its own costs less


class Borrowed(NamedTuple):
    positions: NDArray
    statistics: Arrays
    convergence: Convergence


def borrow(run: Run, coordinates: Coordinates, monitor: Monitor, seed: int) -> Borrowed | None:
    """Converged draws, or None. It lengthens the `run` as needed. Both monitors must report the objective."""
    if not _same_space(run.potential.target.coordinates, coordinates):
        return None
    settings, watch, rng = run.settings, Watch(monitor, coordinates), np.random.default_rng([seed, 3])
    goal, longest = run.length, min(_MOST_GROWTH * run.length, settings.max_draws)
    while not run.divergences and run.reaches(goal, stop_at_divergence=True):
        positions = run.positions()
        log_ratios = run.watch.objective(positions) - watch.objective(positions)
        weights = softmax(log_ratios, axis=1)
        if not np.all(1 / np.sum(weights**2, axis=1) >= _LEAST_EVENNESS * goal):
            break
        # Long chains mix slowly, so half as many draws hold nearly as much, and halve all the work that follows.
        count = min(goal, max(goal // 2, settings.min_draws, round(2 * settings.min_ess)))
        picks = np.arange(len(positions))[:, None], resampled(weights, count, rng)
        series = {name: values[picks] for name, values in watch.series(positions).items()}
        convergence = Convergence.until_it_fails(series, settings)
        release_memory()
        if not convergence.problems(settings):
            own = run.statistics()
            own |= {"lp": own["lp"] + log_ratios, "energy": own["energy"] - log_ratios}
            return Borrowed(positions[picks], {name: values[picks] for name, values in own.items()}, convergence)
        if goal >= longest:
            break
        goal = run.next_goal(convergence)
    return None


def resampled(weights: NDArray, count: int, rng: np.random.Generator) -> NDArray:
    """[chain, count]: systematic resampling. Each draw comes up within one of its expected number of times."""
    marks = (np.arange(count) + rng.random((len(weights), 1))) / count
    return np.array([np.searchsorted(np.cumsum(row)[:-1], at, "right") for row, at in zip(weights, marks, strict=True)])


def _same_space(one: Coordinates, other: Coordinates) -> bool:
    """Then the ratio of two densities is that of their objectives, and neither has mass where the other has none."""
    return all(np.array_equal(getattr(one, n), getattr(other, n)) for n in ("names", "free", "support", "stretched"))
