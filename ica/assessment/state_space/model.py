"""Settings and tables, checked against each other and assembled into a state-space model."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy import linalg

from ica.assessment.base import SOURCE_RESULTS, TRUTH, Assessment, Catches, Latent
from ica.assessment.biology import BIOLOGY, f_ages
from ica.assessment.evaluation import Evaluation
from ica.assessment.state_space.filtering import one_step_ahead
from ica.assessment.state_space.gears import Gears
from ica.assessment.state_space.inputs import ROUGH_F, read_inputs
from ica.assessment.state_space.processes import Processes
from ica.assessment.state_space.program import FOLLOW_SPAWNERS, StateSpaceProgram, Year
from ica.assessment.state_space.scalars import Scalars
from ica.assessment.state_space.settings import StateSpaceSettings
from ica.data.tables import Schema, Tables
from ica.errors import InputError, listing
from ica.inference.laplace import Marginal
from ica.inference.mode import Mode
from ica.inference.parameters import Layout, Priors, coordinates_of
from ica.inference.target import Coordinates, Target
from ica.inference.transport import Transport, marginal_precision
from ica.observations.at_age import CatchAtAge, Seen, SurveysAtAge
from ica.observations.base import DataSet, Plan

_MOST_BEND = 0.8
_LEAST_SD = 5e-4  # at which a variance has vanished, and is reported as on its bound


class StateSpace(Assessment):
    settings_type = StateSpaceSettings
    schemas: ClassVar[Mapping[str, Schema]] = {
        schema.name: schema for schema in (CatchAtAge.schema, SurveysAtAge.schema, BIOLOGY, TRUTH, SOURCE_RESULTS)
    }
    signed = frozenset({"recruitment_residual"})
    derived = frozenset({"F", "exploitation_rate"})
    integrates = True

    settings: StateSpaceSettings
    program: StateSpaceProgram

    def __init__(self, settings: StateSpaceSettings, tables: Tables) -> None:
        super().__init__(settings, tables)
        self.inputs = inputs = read_inputs(self.tables, settings)
        self.years, self.ages = inputs.years[inputs.years <= inputs.last_year], inputs.ages
        self.fleets, self.reference, self.recruitment_lag = list(settings.fleets), settings.reference, int(self.ages[0])
        scalars = Scalars(settings.parameters)
        self.gears = gears = Gears(self.tables, settings, inputs, scalars)
        processes = Processes(settings, inputs, gears.f_groups, scalars)
        self.parameters, final = scalars.finish(gears.in_use() | processes.in_use())
        self.data_sets, (cells, seen) = list(gears.data_sets), gears.arrays(final)

        span = max(self.recruitment_lag * (settings.recruitment.curve in FOLLOW_SPAWNERS), 1)
        count = span * -(-inputs.years.size // span)
        self._places = np.minimum(np.arange(count), inputs.years.size - 1)
        recent = np.isin(np.arange(count), np.arange(self.years.size)[-settings.recruitment.future_years :])
        arrays = {
            "prior_counts": np.array([parameter.name in settings.parameters for parameter in self.parameters], float),
            "heavy": processes.heavy if processes.heavy.any() else None,
            "links": jax.tree.map(lambda array: array.reshape(-1, span, *array.shape[1:]), self._by_year(seen)),
            "maturity": inputs.maturity[self._places],
            "f_ages": f_ages(settings.reference, self.ages),
            "f_by_biomass": np.bool_(settings.reference.f_by_biomass),
            "recent": recent / recent.sum(),
            "rows": {
                data.name: (data.rows["place"].to_numpy(), data.rows["cell"].to_numpy()) for data in self.data_sets
            },
        }
        self.program = StateSpaceProgram(
            priors=Priors.of(self.parameters),
            walks=processes.walks(final),
            cells=cells,
            layout=Layout.of(self.parameters),
            **jax.tree.map(jnp.asarray, arrays),
        )
        self.target = Target(self.program, self._coordinates(processes.names))
        self.notices += gears.notices
        if self._has_heavy_tails:
            self.notices.append("Heavy tails give several optima, and the fit may not be the best. Try fit.jitter().")
        if self.years[-1] > (last := self.tables[CatchAtAge.name].rows["year"].max()):
            self.notices.append(f"The surveys run past the catch, so F and the catch after {last} are predictions.")

    @property
    def _has_heavy_tails(self) -> bool:
        return self.program.heavy is not None or self.program.cells.heavy is not None

    def _by_year(self, seen: Seen) -> Year:
        places, biology = self._places, self.inputs.biology
        is_real = np.arange(places.size) < self.inputs.years.size

        def earlier(years: int) -> Any:
            return jax.tree.map(lambda by_year: by_year[np.maximum(places - years, 0)], biology)

        seen = jax.tree.map(lambda by_year: np.asarray(by_year)[places], seen)
        seen = seen._replace(counts=seen.counts * is_real[:, None], is_gap=seen.is_gap * is_real[:, None])
        period: Any = np.searchsorted(self.settings.recruitment.periods_end, self.inputs.years[places])
        follows: Any = 1.0 * (np.arange(places.size) > 0)
        return Year(earlier(0), earlier(1), earlier(self.recruitment_lag), follows, period, seen)

    def _coordinates(self, names: list[str]) -> Coordinates:
        scalars, years = coordinates_of(self.parameters), self.inputs.years[0] + np.arange(self._places.size)
        is_sd = [parameter.estimated and parameter.variable.endswith("_sd") for parameter in self.parameters]
        scalars.search[is_sd, 0] = np.maximum(
            scalars.search[is_sd, 0], np.minimum(np.log(_LEAST_SD), scalars.start[is_sd])
        )
        start = np.full((years.size, len(names)), np.log(ROUGH_F))
        start[:, : self.ages.size] = np.log(self.inputs.rough_numbers[self._places])
        labels = [f"{name} {year}]" for year in years for name in names]
        return Coordinates.join(scalars, Coordinates.unbounded(labels, start.ravel()))

    def _marginal(self, position: NDArray, program: StateSpaceProgram | None = None) -> Marginal:
        states = position[len(self.parameters) :].reshape(len(self.program.links.follows), -1)
        return Marginal(program or self.program, self.target.coordinates, states)

    def mode_from(self, start: NDArray | None = None, hessian: NDArray | None = None) -> Mode:
        """The maximum of the marginal likelihood, with the best states there."""
        if start is None and self._has_heavy_tails:
            # Heavy tails give the states several modes. The search starts from the one that normal errors lead to.
            heavy, in_cells = jax.tree.map(jnp.zeros_like, (self.program.heavy, self.program.cells.heavy))
            normal = replace(self.program, heavy=heavy, cells=replace(self.program.cells, heavy=in_cells))
            start = self._marginal(self.target.coordinates.start, normal).mode(self.settings.mode).position
        count = len(self.parameters)
        marginal = self._marginal(self.target.coordinates.start if start is None else start)
        hessian = None if hessian is None else marginal_precision(hessian, count)
        return marginal.mode(self.settings.mode, None if start is None else start[:count], hessian)

    def hessian(self, mode: NDArray) -> NDArray:
        return self._marginal(mode).joint_precision(mode[: len(self.parameters)])

    def one_step_ahead(self, mode: NDArray) -> dict[str, NDArray]:
        by_cell = one_step_ahead(self.program, mode)
        return {data.name: by_cell[data.rows["place"], data.rows["cell"]] for data in self.data_sets}

    def for_sampling(self) -> Self:
        sampled = copy(self)
        sampled.program = replace(self.program, prior_counts=jnp.ones_like(self.program.prior_counts))
        sampled.target = Target(sampled.program, self.target.coordinates)
        return sampled

    def latents(self) -> list[Latent]:
        states = np.arange(len(self.parameters), self.target.coordinates.free.size)
        return [Latent("states", states, ("recruitment", "survival", "F_walk"))]

    def transport(self, mode: NDArray, hessian: NDArray) -> Transport:
        """About the marginal mode under the weak priors, which keep every SD off zero."""
        centre, links = self.mode_from(mode, hessian), len(self.program.links.follows)
        if not np.isfinite(centre.hessian).all():
            raise InputError(f"There is no approximation to start sampling from: {listing(centre.problems)}.")
        return Transport(self.program, self.target.coordinates, centre, self._bend(centre.position).reshape(links, -1))

    def _bend(self, position: NDArray) -> NDArray:
        """[year, state]: the curvature of ln F against ln catch. Without it, a precise catch lies on a curved ridge."""
        details, step = self.evaluate(position).details, 1e-3
        f = np.asarray(details["f"])
        others = np.asarray(details["mortality"])[:, None] + f.sum(axis=1, keepdims=True) - f
        z = others + f * np.exp(step * np.arange(-1, 2))[:, None, None, None]
        below, here, above = np.log(-np.expm1(-z) / z)
        by_age = -(above - 2 * here + below) / step**2 / (1 + (above - below) / (2 * step))
        members = np.asarray(self.program.walks.f_of)
        of_f = np.einsum("yfa,fas->ys", by_age, members / members.sum(axis=(0, 1)))
        return np.pad(of_f.clip(0, _MOST_BEND), ((0, 0), (self.ages.size, 0)))

    def components(self, evaluation: Evaluation) -> pd.DataFrame:
        """The weak priors are no part of the fit."""
        terms = super().components(evaluation)
        weak = [p for p in self.parameters if p.name not in self.settings.parameters]
        return terms[~pd.MultiIndex.from_frame(terms.iloc[:, :2]).isin([(p.variable, p.label or "") for p in weak])]

    def describe(self) -> str:
        ages = f"{self.ages[0]}-{self.ages[-1]}{'+' * self.settings.population.plus_group}"
        return f"State space: years {self.years[0]}-{self.years[-1]}, ages {ages}"

    def label_quantities(self, quantities: dict[str, NDArray]) -> xr.Dataset:
        order = ["ssb", "biomass", "recruits", *quantities]
        return xr.Dataset(
            {name: (("sample", "year"), quantities[name][:, : self.years.size]) for name in order}, {"year": self.years}
        )

    def label_details(self, details: dict[str, NDArray]) -> xr.Dataset:
        f = details["f"][: self.years.size]
        variables: dict[str, Any] = {
            name: (("year", "age"), details[name][: self.years.size]) for name in ("numbers", "mortality")
        }
        variables |= {
            "fishing_mortality": (("year", "age"), f.sum(axis=1)),
            "selectivity": (("year", "gear", "age"), f / f.max(axis=2, keepdims=True)),
            "catch": (("year", "fleet"), details["catch"][: self.years.size]),
        }
        if "curve_ssb" in details:
            variables |= {
                "curve_ssb": ("point", details["curve_ssb"]),
                "curve_recruits": (("regime", "point"), details["curve_recruits"]),
            }
        return xr.Dataset(variables, {"year": self.years, "age": self.ages, "fleet": self.fleets, "gear": self.fleets})

    def catches(self, mode: NDArray) -> Catches:
        """A year with no catch data has the fit's. The total allows for any scaling of the catch."""
        evaluation, rows = self.evaluate(mode), self.data_sets[0].rows
        fleet, age = pd.Index(self.fleets).get_indexer(rows["gear"]), (rows["age"] - self.ages[0]).astype(int)
        weight = rows["value"] * self.inputs.biology.catch_weight[rows["place"], fleet, age]
        scales = np.asarray(self.program.links.seen.scale).reshape(self._places.size, -1)[rows["place"], rows["cell"]]
        reported, total = np.zeros((2, *evaluation.details["catch"].shape))
        np.add.at(reported, (rows["place"], fleet), weight)
        np.add.at(total, (rows["place"], fleet), weight * evaluation.values["scalars"][scales])
        is_listed = np.isin(self.inputs.years[self._places], self.tables[CatchAtAge.name].rows["year"])[:, None]
        return Catches(
            *(np.where(is_listed, one, evaluation.details["catch"])[: self.years.size] for one in (reported, total))
        )

    def draw_from_prior(self, rng: np.random.Generator) -> NDArray:
        """Only the model file's own priors are drawn from. The first year's state is the rough one."""
        drawn = {name: value for name, value in self.draw_scalars(rng).items() if name in self.settings.parameters}
        position, count = self.position_of(drawn), len(self.parameters)
        states = position[count:].reshape(self._places.size, -1)
        whitening = np.asarray(self.program.prepared(jnp.asarray(position[:count]))[0][0].whitening)
        is_heavy = rng.uniform(size=states.shape) < (
            0 if self.program.heavy is None else np.asarray(self.program.heavy)
        )
        errors = linalg.solve(
            whitening, np.where(is_heavy, rng.standard_t(3, states.shape), rng.normal(size=states.shape)).T
        ).T
        # Recruits of age 0 follow their own year's spawners, which takes a few rounds to settle.
        for year in np.repeat(np.arange(1, len(states)), 1 if self.recruitment_lag else 20):
            states[year] += errors[year] - self.evaluate(position).details["errors"][year]
        return position

    def planned(self, data: DataSet) -> Plan | None:
        return data.planned(self.program.cells) if isinstance(data, SurveysAtAge) else None

    def remarks(self, mode: Mode, estimates: xr.Dataset) -> tuple[dict[str, Any], list[str]]:
        return {
            "parameters": sum(parameter.estimated for parameter in self.parameters),
            "states": mode.position.size - len(self.parameters),
        }, []
