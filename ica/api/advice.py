"""The methods of `Fit` that lead to advice: reference points, stock status and the stock-recruit curve."""

import warnings
from collections.abc import Sequence
from functools import cached_property

import pandas as pd

from ica.analysis.finding import checked_count
from ica.api.diagnostic import Diagnostic
from ica.api.projecting import Projectable
from ica.assessment.result import Result
from ica.config.plan import CurveSettings, PlanSettings
from ica.errors import DataWarning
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
