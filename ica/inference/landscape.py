"""The search for other modes from scattered starts, and whether the draws do justice to those that it finds."""

from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from ica.config.model import ModeSettings
from ica.inference.mode import find_mode
from ica.inference.other_modes import BETTER, REAL_MASS, ModeSearch, OtherMode
from ica.inference.peaks import LEVEL, Peak, climb
from ica.inference.scatter import Scatter
from ica.inference.unconstrained import Potential
from ica.runtime import in_threads

_ROUNDS = 3
_SAME_OPTIMUM = 0.01  # the most that the objective differs at two optima and half-way between them
_HOPELESS = 1000.0  # a search that ends this far short in log mass is not taken up again
_EASY_PASS = 2.0  # a rise in the potential that a chain crosses all the time
_LAPLACE_ERROR = 10.0  # the factor by which the normal approximation may overstate a mode's mass


class Landscape:
    """The known peaks of a posterior. The first is the one to which the given mode leads."""

    curvature_guides = True  # whether Hessians at the draws improve the metric

    def __init__(self, potential: Potential, mode: NDArray, centre: NDArray, metric: NDArray) -> None:
        """`centre` is the unconstrained point of the `mode`, and `metric` whitens the potential there."""
        self.potential, self.mode, self.centre, self.metric = potential, mode, centre, metric
        self.peaks = [self._first_peak()]
        self.starts, self.unfinished = 0, 0
        self.apart = list(self.peaks)  # those with real mass and no easy way between them, heaviest first
        self.outweighed: list[Peak] = []  # those that once were, so that chains may have started there

    def _first_peak(self) -> Peak:
        return climb(self.potential, self.centre, self.metric, [])[0]

    def search(self, seed: int, positions: NDArray) -> None:
        """From scattered starts, and from any `positions` that the model suggests."""
        scatter = Scatter(self.potential, self.centre, self.metric, seed)
        starts = [*scatter.widely(), *scatter.rising_away_from(self.peaks[0].point), *map(scatter.near, positions)]
        self.starts, self.unfinished = len(starts), self.follow(starts)

    def follow(self, points: list[NDArray]) -> int:
        """Add the peaks to which `points` lead. Returns the number of searches that reached none."""
        known, unfinished = list(self.peaks), 0
        for peak, finished in in_threads(partial(climb, self.potential, metric=self.metric, known=known), points):
            # Far from the mode, the curvature at hand is the better guide. It also tells a stall from a peak.
            for _ in range(_ROUNDS):
                if self._is_known(peak) or peak.most_log_mass < self.peaks[0].log_mass - _HOPELESS:
                    break
                before = peak.value
                peak, finished = climb(self.potential, peak.point, peak.metric, self.peaks)
                if finished and peak.value > before - LEVEL:
                    break
            if self._is_known(peak):
                continue
            # A search that is still climbing, above every peak, has found something all the same.
            if finished or peak.value < min(other.value for other in self.peaks):
                self.peaks.append(peak)
            else:
                unfinished += 1
        if len(self.peaks) > len(known):
            self._find_those_apart()
        return unfinished

    def _is_known(self, peak: Peak) -> bool:
        """It is one of the peaks, or lies on the slope of one."""
        return peak in self.peaks or any(
            peak.value > other.value - LEVEL and peak.pass_to(other) < peak.value + LEVEL for other in self.peaks
        )

    def masses(self) -> NDArray:
        return softmax([peak.log_mass for peak in self.peaks]) if len(self.peaks) > 1 else np.ones(1)

    def _find_those_apart(self) -> None:
        masses, before = self.masses(), self.apart + self.outweighed
        self.apart, self.outweighed = [], [peak for peak in before if masses[self.peaks.index(peak)] < REAL_MASS]
        for index in np.argsort(-masses)[: np.sum(masses >= REAL_MASS)]:
            peak = self.peaks[index]
            if all(peak.pass_to(other) > min(peak.value, other.value) + _EASY_PASS for other in self.apart):
                self.apart.append(peak)

    def homes(self, points: NDArray, peaks: list[Peak] | None = None) -> NDArray:
        """For [..., coordinate], which of the `peaks` each belongs to: by default, of those where chains may be."""
        peaks, flat = peaks or self.apart + self.outweighed, points.reshape(-1, points.shape[-1])
        if len(peaks) == 1:
            return np.zeros(points.shape[:-1], int)
        densities = np.nan_to_num([peak.log_density(flat) for peak in peaks], nan=-np.inf)
        return densities.argmax(axis=0).reshape(points.shape[:-1])

    def visits(self, positions: NDArray) -> dict[str, NDArray]:
        """For each mode that needs watching, by name, whether each [chain, draw] lies in it."""
        if len(self.apart + self.outweighed) == 1:
            return {}
        homes = self.homes(self.potential.bijection.unconstrain(positions))
        return {self._name(peak): homes == index for index, peak in enumerate(self.apart)}

    def _name(self, peak: Peak) -> str:
        number = self.peaks.index(peak)
        return f"other mode {number}" if number else "the fit's mode"

    def neglected(self, visits: dict[str, NDArray]) -> list[str]:
        """Chains that all shun a mode agree with each other, so R-hat cannot see it."""
        masses = dict(zip(map(self._name, self.peaks), self.masses(), strict=True))
        return [
            f"the posterior has several modes, and {name} could hold {100 * masses[name]:.3g}% of the mass but has "
            f"{100 * inside.mean():.3g}% of the draws"
            for name, inside in visits.items()
            if inside.mean() < masses[name] / _LAPLACE_ERROR
        ]

    def findings(self, positions: NDArray) -> ModeSearch:
        """`positions` are the draws."""
        target, places = self.potential.target, [self.potential.position(peak.point) for peak in self.peaks]
        lowest = target.value_and_gradient(places[0])[0]
        if len(self.peaks) == 1 and lowest > target.value_and_gradient(self.mode)[0] - BETTER:
            return ModeSearch(self.starts, self.unfinished, [])
        # A peak includes the Jacobian, so objectives are compared at the optimum that lies near each.
        own, *optima = (
            find_mode(target, ModeSettings(max_iterations=200), place, target.hessian(place, rough=True))
            for place in (self.mode, *places)
        )
        homes, masses = self.homes(self.potential.bijection.unconstrain(positions), self.peaks), self.masses()
        others = []
        for index, (place, optimum) in enumerate(zip(places, optima, strict=True)):
            # One that leads back to the fit's mode has no optimum of its own, and must not pass for as good a fit.
            between = target.value_and_gradient((optimum.position + own.position) / 2)[0]
            leads_back = np.ptp([own.objective, between, optimum.objective]) < _SAME_OPTIMUM
            objective = target.value_and_gradient(place)[0] if index and leads_back else optimum.objective
            shares = float(masses[index]), float(np.mean(homes == index))
            others.append(OtherMode(place, objective - own.objective, *shares))
        # Without the Jacobian the given mode can be a local optimum, and yet be no peak of its own.
        return ModeSearch(self.starts, self.unfinished, others[1:] + others[: others[0].is_better])


class Funnel(Landscape):
    """A posterior whose density rises as a variance falls, so that its peaks hold no mass. None is sought."""

    curvature_guides = False

    def _first_peak(self) -> Peak:
        return Peak(self.potential, self.centre, self.potential.value_and_gradient(self.centre)[0])

    def follow(self, points: list[NDArray]) -> int:
        return 0

    def findings(self, positions: NDArray) -> ModeSearch:
        return ModeSearch(0, 0, [])
