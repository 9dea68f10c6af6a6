"""The methods of `Fit` that lead to advice: reference points, stock status, and what they rest on."""

import warnings
from collections.abc import Mapping, Sequence
from functools import cache, cached_property
from typing import Any

import pandas as pd

from ica.analysis import importance
from ica.analysis.finding import checked_count
from ica.api.diagnostic import Diagnostic
from ica.api.idle import notice_idle
from ica.api.progress import progress_bar
from ica.api.projecting import Projectable
from ica.assessment.base import Assessment
from ica.assessment.fitting import fit_mode
from ica.assessment.result import Result
from ica.assessment.sampling import sample_posterior
from ica.config.distributions import is_distribution
from ica.config.grid import axis_of
from ica.config.plan import CurveSettings, PlanSettings
from ica.config.priors import Prior
from ica.errors import DataWarning, InputError, checked_seed, choices
from ica.management.influence import influence
from ica.management.outcomes import outcomes_of
from ica.management.reference import GOALS
from ica.management.status import REPORTED_DRAWS, Status
from ica.management.stock_recruit import curve_finding


class Advisable(Projectable):
    """Uncertainty comes from the posterior, or else a bootstrap, or else the normal approximation at the mode."""

    _result: Result

    def _states(self, plan: PlanSettings, seed: int) -> Result:
        return self._result

    @cached_property
    def _status(self) -> Status:
        return Status(self._result, REPORTED_DRAWS)

    def reference_points(self, *, f_ratio: str = "at_age") -> pd.DataFrame:
        """MSY, Bmsy, Fmsy, F0.1, F%SPR and the last year's status: at the mode, and with 90% intervals.

        F/Fmsy averages both over ages in the same way. With `f_ratio="ccsbt"` each is weighted by its own biomass.
        """
        table = self._status.summary(f_ratio)
        for notice in self._status.notices:
            warnings.warn(notice, DataWarning, stacklevel=2)
        return self._result.marked(table)

    def reference_draws(self, draws: int | None = None) -> pd.DataFrame:
        """The reference points of every draw, chain after chain; or of `draws` of them, spread evenly."""
        status = Status(self._result, None if draws is None else checked_count("draws", draws))
        return self._result.marked(status.points.iloc[1:].reset_index(drop=True).rename_axis("draw"))

    def stock_status(self, *, f_ratio: str = "at_age") -> pd.DataFrame:
        """By year: the medians of B/Bmsy and F/Fmsy, and the chances of being overfished and of overfishing.

        `f_ratio` is as in `reference_points`.
        """
        return self._result.marked(self._status.by_year(f_ratio))

    def per_recruit(self) -> pd.DataFrame:
        """At the mode, by F: yield and spawners per recruit, SPR, and the equilibrium biomass and catch."""
        return self._result.marked(self._status.per_recruit())

    def other_priors(
        self, priors: Mapping[str, Any], *, refit: bool = False, seed: int = 0, progress: bool = True
    ) -> Diagnostic:
        """The posterior under other priors, in seconds, by Pareto-smoothed importance sampling of its draws.

        `priors` is like a grid's axes, as in `{"recruitment.steepness": [ica.Normal(0.6, 0.1), ica.Beta(4, 2)]}`, but
        each is tried alone. One that the draws cannot give is flagged and left blank, or with `refit` is sampled anew.
        """
        if not isinstance(priors, Mapping) or not priors:
            raise InputError('Give the priors by key, as in {"recruitment.steepness": [ica.Normal(0.6, 0.1)]}.')
        levels = [
            level._replace(label=f"{name}: {level.label}" if len(priors) > 1 else level.label)
            for name, given in priors.items()
            for level in axis_of(name, [given] if isinstance(given, Prior) or is_distribution(given) else given).levels
        ]
        if checked_seed(seed) and not refit:
            notice_idle("seed", "nothing is refitted")
        own = cache(
            lambda result: outcomes_of(self._status if result is self._result else Status(result, REPORTED_DRAWS))
        )
        with progress_bar(progress) as update:

            def sampled(model: Assessment) -> Result:
                mode = fit_mode(model, self._result)
                return sample_posterior(mode, seed, update) if mode.converged else mode

            found = importance.other_priors(self._result, levels, own, sampled if refit else None)
        for notice in found.notices:
            warnings.warn(notice, DataWarning, stacklevel=2)
        return Diagnostic(found)

    def power_scaling(self) -> Diagnostic:
        """How far the biomass, the status and next year's catch at Fmsy lean on each prior and each data set."""
        self._result.need_draws()
        return Diagnostic(importance.power_scaling(self._result, outcomes_of(self._status)))

    def influence(self, of: str = "msy") -> Diagnostic:
        """How far each observation and each fixed input moves the last biomass and next year's catch, with no refit.

        The catch is that at the F `of` "msy", "f0.1", "spr" or "current". The derivatives are at the mode.
        """
        if of not in GOALS:
            raise InputError(f'of: "{of}" is not a reference point. {choices(of, GOALS)}')
        return Diagnostic(influence(self._result, of))

    def stock_recruit(
        self,
        curve: str | Sequence[str] = ("beverton_holt", "ricker", "hockey_stick"),
        *,
        years: tuple[int, int] | None = None,
        regime_years: Sequence[int] = (),
        ar1: bool = False,
    ) -> Diagnostic:
        """Fit curves to the mode's recruits and spawners. A new regime starts in each of `regime_years`."""
        given = {"years": years, "regime_years": regime_years, "ar1": ar1}
        curves = [
            CurveSettings.parse(given | {"curve": name}, "stock_recruit")
            for name in ([curve] if isinstance(curve, str) else curve)
        ]
        return Diagnostic(curve_finding(self._result, curves))
