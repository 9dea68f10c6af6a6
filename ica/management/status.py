"""A fit's reference points for each draw, and the stock's status against them."""

from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ica.analysis.ensemble import Member, default_source, positions_from
from ica.assessment.result import INTERVAL, Result
from ica.config.plan import PlanSettings
from ica.errors import InputError, choices
from ica.management.batching import rows
from ica.management.reference import CURVE_POINTS, GOALS, INTENSITIES, yield_curve
from ica.management.start import Start, on_unfished_levels
from ica.population.operating import Pool

REPORTED_DRAWS = 1000
_F_RATIOS = ("at_age", "ccsbt")


def spread_of(values: NDArray) -> dict[str, NDArray]:
    """Over the first axis. One undefined draw leaves the result undefined, since dropping it would bias the rest."""
    quantiles = np.quantile(values, [0.5, *INTERVAL], axis=0)
    return dict(zip(("median", "lower", "upper"), quantiles, strict=True))


class Status:
    """At the mode, and over at most `draws` draws from `source`, which is None where the fit has no uncertainty."""

    def __init__(self, result: Result, draws: int | None, seed: int = 0) -> None:
        self.result, self.source = result, default_source(result)
        if self.source is None:
            positions = np.empty((0, result.position.size))
        else:
            stored = len(result.stored_draws(self.source)) if self.source != "hessian" else 1000
            # Without ages every draw is cheap, and the fit itself gives the same quantities from all of them.
            draws = (
                None
                if self.source != "hessian" and draws == REPORTED_DRAWS and not result.assessment.ages.size
                else draws
            )
            count = stored if draws is None else draws if self.source == "hessian" else min(draws, stored)
            positions = positions_from(result, self.source, count, np.random.default_rng(seed))
        # A production model measures each year against its own regime.
        self.by_regime = "b_over_bmsy" in result.yearly
        # The mode is draw 0.
        self.positions = np.vstack([result.position, positions])
        self.start = Start(Member("", result, self.positions), PlanSettings())

    @cached_property
    def points(self) -> pd.DataFrame:
        points = self.start.reference_points(tuple(goal for goal in GOALS if self.start.has_curve or goal != "msy"))
        return pd.DataFrame(points).rename_axis("draw")

    @property
    def notices(self) -> list[str]:
        return self.start.notices + on_unfished_levels([self.start])

    def summary(self, f_ratio: str = "at_age") -> pd.DataFrame:
        points = self.points
        if self.start.has_curve or f_ratio != "at_age":
            biomass, fishing = self.ratios(f_ratio)
            last = self.result.assessment.years[-1]
            points = points.assign(**{f"B/Bmsy[{last}]": biomass[:, -1], f"F/Fmsy[{last}]": fishing[:, -1]})
        spread = spread_of(points.to_numpy()[1:]) if self.source else {}
        table = pd.DataFrame({"mode": points.iloc[0], **spread}).rename_axis("quantity")
        return self._as_in_fit(table) if self.source else table

    def _as_in_fit(self, table: pd.DataFrame) -> pd.DataFrame:
        """What the fit itself estimates, such as B0, has the fit's interval, and not that of a sample of draws."""
        estimates = self.result.headline()
        for name in table.index.intersection(["B0", "Bunfished", "MSY", "Bmsy"]):
            same = estimates[np.isclose(estimates["mode"], table.loc[name, "mode"], rtol=1e-9, atol=0)]
            if len(same):
                own = same.iloc[0]
                median = own["mode"] if self.source == "hessian" else own.get("median", table.loc[name, "median"])
                table.loc[name, ["median", "lower", "upper"]] = median, own["lower"], own["upper"]
        return table

    def ratios(self, f_ratio: str = "at_age") -> tuple[NDArray, NDArray]:
        """B/Bmsy and F/Fmsy, each [draw, year]."""
        if f_ratio not in _F_RATIOS:
            raise InputError(f'f_ratio: "{f_ratio}" is not a ratio. {choices(f_ratio, _F_RATIOS)}')
        if self.by_regime:
            return self._own_ratios
        at_msy, past = self.start.equilibrium("msy"), self.start.past
        f, fmsy = (
            (past["F_by_biomass"], at_msy.F_by_biomass) if f_ratio == "ccsbt" else (past["comparable_F"], at_msy.F)
        )
        return past["ssb"] / at_msy.ssb[:, None], f / np.where(fmsy > 0, fmsy, np.nan)[:, None]

    @cached_property
    def _own_ratios(self) -> tuple[NDArray, NDArray]:
        own = self.result.assessment.quantities(self.positions)
        return own["b_over_bmsy"].to_numpy(), own["f_over_fmsy"].to_numpy()

    def by_year(self, f_ratio: str = "at_age") -> pd.DataFrame:
        """Status ratios and the chance of each quadrant of the Kobe plot."""
        biomass, fishing = (ratio[1:] if self.source else ratio for ratio in self.ratios(f_ratio))
        table = {
            "year": self.result.assessment.years,
            "b_over_bmsy": np.median(biomass, axis=0),
            "f_over_fmsy": np.median(fishing, axis=0),
        }
        if self.source:
            low, heavy = biomass < 1, fishing > 1
            chances = {"overfished": low, "overfishing": heavy, "both": low & heavy, "neither": ~low & ~heavy}
            for name, holds in chances.items():
                undefined = np.isnan(biomass if name == "overfished" else biomass + fishing)
                table[f"p_{name}"] = np.where(undefined, np.nan, holds).mean(axis=0)
        return pd.DataFrame(table)

    def per_recruit(self) -> pd.DataFrame:
        """Equilibria at the mode, from no fishing to well past the reference points."""
        if isinstance(self.start.stock, Pool):
            raise InputError("Yield and spawners per recruit need a model with ages.")
        stock, shares = rows((self.start.stock, self.start.shares), 0)
        widely = np.linspace(0, 1, CURVE_POINTS) ** 3 * INTENSITIES[-1]
        top = np.append(widely[np.asarray(yield_curve(stock, shares, widely).spr) < 0.08], widely[-1])[0]
        curve = yield_curve(stock, shares, np.linspace(0, top, CURVE_POINTS))
        table = pd.DataFrame(
            {
                name: np.asarray(values)
                for name, values in curve._asdict().items()
                if name not in ("rate", "F_by_biomass")
            }
        )
        return table.assign(F=table["F"].abs()) if self.start.has_curve else table.drop(columns=["ssb", "catch"])
