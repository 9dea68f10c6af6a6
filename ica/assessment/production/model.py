"""Settings and tables, checked against each other and assembled into a production model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ica.assessment.base import TRUTH, Assessment, Catches
from ica.assessment.production.program import PoolCpue, PoolCpueLikelihood, ProductionProgram
from ica.assessment.production.settings import ProductionSettings
from ica.config.document import dotted
from ica.config.priors import POSITIVE, LogFlat, LogUniform
from ica.data.tables import YEAR, Column, Schema, Table, Tables
from ica.errors import InputError, listing
from ica.inference.parameters import Layout, Parameter, Priors, coordinates_of
from ica.inference.target import Target
from ica.runtime import of_arrays

CATCH = Schema("catch", (YEAR, Column("catch")), key=("year",))
EFFORT = Schema("effort", (YEAR, Column("effort")), key=("year",))
_SHARED = "all"


class Production(Assessment):
    settings_type = ProductionSettings
    schemas: ClassVar[Mapping[str, Schema]] = {s.name: s for s in (CATCH, EFFORT, PoolCpue.schema, TRUTH)}
    derived = frozenset({"catch", "exploitation_rate", "catch_not_taken"})
    titles = {"b_over_bmsy": "B / Bmsy", "f_over_fmsy": "F / Fmsy"}

    settings: ProductionSettings
    program: ProductionProgram

    def __init__(self, settings: ProductionSettings, tables: Tables) -> None:
        super().__init__(settings, tables)
        self.by_effort = settings.population.driver == "effort"
        fishing, self.cpue = self._fishing(), self._cpue_rows()
        all_years, last = fishing.index.to_numpy(), settings.population.last_year or fishing.index[-1]
        if not all_years[0] < last <= all_years[-1]:
            raise InputError(f"population.last_year: {last} must lie from {all_years[0] + 1} to {all_years[-1]}.")
        self.years, self.fishing = all_years[all_years <= last], fishing.loc[:last]
        regime = self._regimes(np.minimum(all_years, last))
        index, self.parameters = self._parameters(regime[: self.years.size])
        self.data_sets = self._data_sets(all_years)
        if not any(data.used.any() for data in self.data_sets):
            self.parameters = [
                p.unless(p.variable == "cpue_sigma" or (p.variable == "q" and not self.by_effort))
                for p in self.parameters
            ]
            for parameter in (p for p in self.parameters if p.estimated):
                raise InputError(f"{parameter.key}: with no CPUE to fit, this must be a number.")
        self.bayesian = settings.cpue.error == "lognormal" and any(p.estimated for p in self.parameters)
        creep = settings.cpue
        arrays = {
            "fishing": fishing.to_numpy() * (all_years <= last),
            "elapsed": 1.0
            * (np.minimum(all_years, creep.creep_until or all_years[-1]) - (creep.creep_from or all_years[0])),
            "index": index,
            "regime": regime,
            "last_of_regime": np.array(
                [np.flatnonzero(regime[: self.years.size] == r).max(initial=0) for r in range(len(self.regimes))]
            ),
        }
        self.in_use = np.isin(np.arange(len(self.regimes)), regime)
        self.program = ProductionProgram(
            **jax.tree.map(jnp.asarray, arrays),
            priors=Priors.of(self.parameters),
            likelihoods={data.name: data.likelihood for data in self.data_sets},
            layout=Layout.of(self.parameters),
            by_effort=self.by_effort,
        )
        self.target = Target(self.program, coordinates_of(self.parameters))

    def _series(self, name: str, column: str) -> pd.Series:
        return self.tables[name].rows.set_index("year")[column]

    def _fishing(self) -> pd.Series:
        """Catch or effort by year. With no effort table, effort is catch over CPUE."""
        name = "effort" if self.by_effort and "effort" in self.tables else "catch"
        if name not in self.tables or (self.by_effort and name == "catch" and "cpue" not in self.tables):
            raise InputError(
                "A production model needs catch.csv; or, driven by effort, effort.csv or both catch.csv and cpue.csv."
            )
        table, series = self.tables[name], self._series(name, name)
        table.refuse(
            table.rows["year"].diff() > 1,
            "there is no row for the year before {year}. Add it, with 0 if there was no fishing.",
        )
        if self.by_effort and name == "catch":
            series = (series / self._series("cpue", "value").reindex(series.index)).where(series > 0, 0.0)
            table.refuse(
                series.isna(), "there is no CPUE in {year} to turn this catch into effort. Add it, or give effort.csv."
            )
        return series

    def _cpue_rows(self) -> Table | None:
        table = self.tables.get("cpue")
        rows = None if table is None else table.rows.dropna(subset="value")
        return None if table is None or rows is None or rows.empty else Table(table.source, rows)

    def _regimes(self, years: NDArray) -> NDArray:
        given = self.settings.regimes
        self.regimes = list(given) or [_SHARED]
        inside = np.array(
            [np.any([(years >= a) & (years <= b) for a, b in regime.years], axis=0) for regime in given.values()]
            or [years > -1]
        )
        if (astray := np.unique(years[inside.sum(axis=0) != 1])).size:
            raise InputError(
                f"regimes: every year must lie in exactly one regime, and {listing(astray, most=5)} do not."
            )
        return inside.argmax(axis=0)

    def _guesses(self) -> dict[str, float]:
        level = 1.0 if self.cpue is None else self.cpue.rows["value"].max()
        largest = (self.fishing.max() * (level if self.by_effort else 1)) or 1.0
        return {"r": 0.3, "K": 15 * largest, "q": level / (15 * largest), "largest": largest}

    def _parameters(self, regime: NDArray) -> tuple[dict[str, NDArray], list[Parameter]]:
        settings, guesses, index, parameters = self.settings, self._guesses(), {}, []
        for name in ("r", "K", "q"):
            shared = getattr(settings.production, name) or LogUniform(guesses["largest"], 100 * guesses["largest"])
            own = [
                label if label in settings.regimes and getattr(settings.regimes[label], name) is not None else None
                for label in self.regimes
            ]
            index[name] = np.array([list(dict.fromkeys(own)).index(label) for label in own])
            for place, label in enumerate(dict.fromkeys(own)):
                key, value = (
                    (f"production.{name}", shared)
                    if label is None
                    else (dotted("regimes", label, name), getattr(settings.regimes[label], name))
                )
                parameter = Parameter(key, name, value, POSITIVE, guesses[name], label or _SHARED)
                if name == "q" and isinstance(value, LogFlat) and not self.by_effort:
                    parameter = replace(parameter, guess=1.0, is_offset=True)
                parameters.append(parameter.unless(place not in index[name][regime]))
        if settings.population.initial_biomass is not None:
            parameters.append(Parameter.of(settings.population, "population.initial_biomass", guess=guesses["K"] / 2))
        else:
            parameters.append(
                Parameter(
                    "population.initial_depletion",
                    "initial_depletion",
                    settings.population.initial_depletion or 1.0,
                    POSITIVE,
                    0.8,
                )
            )
        parameters.append(Parameter.of(settings.cpue, "cpue.creep", guess=0.0))
        if settings.cpue.error == "lognormal":
            parameters.append(Parameter.of(settings.cpue, "cpue.sigma", guess=0.3, variable="cpue_sigma"))
        return index, parameters

    def _data_sets(self, all_years: NDArray) -> list[Any]:
        if self.cpue is None:
            return []
        rows, settings = self.cpue.rows, self.settings
        self.cpue.refuse(
            rows["year"] < all_years[0], "year {year} is before the first year of fishing. Remove the row."
        )
        last = min(settings.population.last_observation or self.years[-1], self.years[-1])
        if (rows["year"] > last).any():
            self.notices.append(f"{self.cpue.source}: rows after the last year that is fitted, {last}, are left out.")
        weight = settings.cpue.weight * (rows["year"] <= last).to_numpy()
        arrays = (
            np.minimum(rows["year"].to_numpy() - all_years[0], all_years.size - 1),
            rows["value"].to_numpy(),
            weight,
            np.float64(rows["value"][weight > 0].mean() if weight.any() else 1),
            np.float64(any(p.estimated for p in self.parameters if p.variable == "cpue_sigma")),
            np.array([p.is_offset and p.estimated for p in self.parameters if p.variable == "q"], float),
        )
        likelihood = of_arrays(PoolCpueLikelihood, *arrays, logged=settings.cpue.error == "lognormal")
        return [PoolCpue.build(self.cpue, likelihood, None)]

    def starts(self) -> NDArray:
        start = self.target.coordinates.start
        reach = np.array([1.2 * (p.logged and not p.is_offset and p.variable != "cpue_sigma") for p in self.parameters])
        return self.scattered(start - reach, start + reach)

    def catches(self, mode: NDArray) -> Catches:
        catch = pd.Series(self.evaluate(mode).quantities["catch"][: self.years.size], self.years)
        if "catch" in self.tables:
            catch.update(self._series("catch", "catch"))
        return Catches(catch.to_numpy()[:, None], catch.to_numpy()[:, None])

    def describe(self) -> str:
        return f"Production model, driven by {self.settings.population.driver}: years {self.years[0]}-{self.years[-1]}"

    def label_quantities(self, quantities: dict[str, NDArray]) -> xr.Dataset:
        yearly = ["biomass", "depletion", "catch", "exploitation_rate", "b_over_bmsy", "f_over_fmsy", "catch_not_taken"]
        variables = {name: (("sample", "year"), quantities[name][:, : self.years.size]) for name in yearly}
        points = ["MSY", "Bmsy", *(["Xmsy"] if self.by_effort or self.data_sets else [])]
        variables |= {name: (("sample", "regime"), quantities[name][:, self.in_use]) for name in points}
        return xr.Dataset(variables, {"year": self.years, "regime": np.array(self.regimes)[self.in_use]})

    def label_details(self, details: dict[str, NDArray]) -> xr.Dataset:
        return xr.Dataset(coords={"year": self.years})

    def _draw(self, rng: np.random.Generator) -> NDArray:
        return self.position_of(self.draw_scalars(rng))
