"""Settings and tables, checked against each other and assembled into a structured program."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ica.assessment.base import SOURCE_RESULTS, TRUTH, Assessment, Catches, Latent
from ica.assessment.biology import f_ages
from ica.assessment.own import add_terms, parameters_of_terms
from ica.assessment.starts import STARTS, starts_in
from ica.assessment.structured import fishing
from ica.assessment.structured.biology import WEIGHTS, build_biology
from ica.assessment.structured.gears import build_gears, limbs_of
from ica.assessment.structured.make_up import MakeUp
from ica.assessment.structured.program import ExpectedF, FleetStates, StructuredProgram
from ica.assessment.structured.recruitment import build_movement, build_renewal, build_settling
from ica.assessment.structured.settings import StructuredSettings
from ica.config.document import dotted
from ica.data.tables import YEAR, Column, Schema, Tables
from ica.errors import InputError, listing
from ica.inference.parameters import Layout, Priors, coordinates_of
from ica.inference.registry import Registry, joint_states
from ica.inference.target import Coordinates, Target
from ica.observations.base import DataSet, Plan
from ica.observations.structured.catch import Catch, InitialCatch
from ica.observations.structured.compositions import Ages, AgesAtLength, Lengths, Sizes
from ica.observations.structured.discards import Discards
from ica.observations.structured.frame import SEXES, Frame
from ica.observations.structured.indices import Indices
from ica.observations.structured.reading import AGEING_ERROR, Readings
from ica.observations.structured.sizes import MeanSizes, SizesAtAge
from ica.observations.structured.tags import RELEASES, Tags
from ica.population.structured.history import Sharing
from ica.runtime import of_arrays

MAX_YEARS = 1000
_CEILING_SDS = 6
COVARIATES = Schema(
    "covariates",
    (YEAR, Column("covariate", "label"), Column("value", least=-np.inf)),
    key=("covariate", "year"),
    value="value",
)
DATA_TYPES: tuple[Any, ...] = (Indices, Discards, MeanSizes, Lengths, Ages, AgesAtLength, SizesAtAge, Sizes, Tags)
_INPUTS = (Catch.schema, InitialCatch.schema, WEIGHTS, AGEING_ERROR, COVARIATES, STARTS, RELEASES)


class Structured(Assessment):
    settings_type = StructuredSettings
    schemas: ClassVar[Mapping[str, Schema]] = {
        schema.name: schema for schema in (*_INPUTS, *(kind.schema for kind in DATA_TYPES), TRUTH, SOURCE_RESULTS)
    }
    signed = frozenset({"recruitment_residual"})
    derived = frozenset({"F", "exploitation_rate", "harvest_rate", "catch_not_taken"})

    settings: StructuredSettings
    program: StructuredProgram

    def __init__(self, settings: StructuredSettings, tables: Tables) -> None:
        super().__init__(settings, tables)
        self.prior_emphasis = settings.objective.prior_emphasis
        self.make_up = make_up = MakeUp(settings)
        self.ages, self.fleets, self.reference = make_up.ages, list(settings.fleets), settings.reference
        (years, last_year), tables = self._years(), self.tables
        self.years, gears = years[years <= last_year], [*settings.fleets, *settings.surveys]
        starts = starts_in(tables)
        by_name = (
            tables[COVARIATES.name].rows.set_index("year").groupby("covariate")["value"]
            if COVARIATES.name in tables
            else ()
        )
        registry = Registry(years, last_year, dict(list(by_name)), starts)

        biology, weight_state = build_biology(make_up, registry, tables.get(WEIGHTS.name), years, gears)
        renewal, year_classes = build_renewal(make_up, registry, years, starts)
        curves = build_gears(make_up, registry, np.asarray(biology.midpoints))
        own = [
            (dotted(section, name, "area"), gear)
            for section in ("fleets", "surveys")
            for name, gear in getattr(settings, section).items()
        ]
        self.frame = frame = Frame(
            years,
            last_year,
            min(settings.population.last_observation or last_year, last_year),
            self.ages,
            make_up.calendar,
            make_up.sexes,
            make_up.edges,
            self.fleets,
            gears,
            area_of=np.array([make_up.area(gear.area, key) for key, gear in own]),
            discards=np.array([gear.retention is not None for _, gear in own]),
            growth_state=np.asarray(biology.growth_state),
            weight_state=weight_state,
            length_curve=curves.length_curve,
            age_curve=curves.age_curve,
            log_sd_terms=settings.objective.log_sd_terms,
            registry=registry,
        )
        frame.checked(tables[Catch.name])
        catches, free_f, self._catch = fishing.build_catches(tables[Catch.name], make_up, frame, starts)
        settling = build_settling(make_up, registry)
        movement = build_movement(make_up, registry)
        self.data_sets = self._data_sets()
        registry.include(parameters_of_terms(settings.terms, registry.parameters))
        self.parameters, deviations, terms = registry.finish()
        scalars = replace(coordinates_of(self.parameters), tangle=limbs_of(self.parameters))
        parts = scalars, deviations, year_classes, free_f
        is_fished = any(fleet.initial_F for fleet in settings.fleets.values())
        emphasis = {"priors": settings.objective.prior_emphasis, "deviations": settings.objective.deviation_emphasis}
        self.program = StructuredProgram(
            fishing.rules_of(make_up, frame),
            Priors.of(self.parameters),
            terms,
            biology,
            curves.by_length,
            curves.by_age,
            self._fleet_states(),
            renewal,
            settling,
            movement,
            catches,
            durations=jnp.asarray(make_up.calendar.durations),
            f_ages=jnp.asarray(f_ages(settings.reference, self.ages)),
            f_by_biomass=jnp.asarray(np.bool_(settings.reference.f_by_biomass)),
            expected_f=self._expected_f(),
            emphasis={name: jnp.asarray(np.float64(value)) for name, value in emphasis.items()},
            likelihoods={data.name: data.likelihood for data in self.data_sets},
            layout=Layout.of(self.parameters),
            sizes=tuple(part.start.size for part in parts),
            sex_of=tuple(make_up.column("sex").tolist()),
            start=settings.population.initial_recruits if is_fished else "unfished",
            first_recruits_spawn=settings.maturity.first_recruits_spawn,
            start_moves_at_old_age=settings.movement.start_at_old_age,
        )
        self.target = Target(self.program, Coordinates.join(*parts))
        add_terms(self, years)
        self.notices += [
            *registry.notices,
            *(notice for data in self.data_sets for notice in data.notices),
            *self._unread(starts),
        ]
        self.titles = {"harvest_rate": "Highest F at age", "ssb": "Spawning output"}

    def _years(self) -> tuple[NDArray, int]:
        if Catch.name not in self.tables:
            raise InputError("The data have no catch table (catch.csv), which this model needs.")
        table, population = self.tables[Catch.name], self.settings.population
        first, end = population.first_year or table.rows["year"].min(), table.rows["year"].max()
        last = population.last_year or end
        if not first < last <= end < first + MAX_YEARS:
            raise InputError(
                f"{table.source}: the model would run from {first} to {last}, but must cover 2 to {MAX_YEARS} years "
                f"and end by {end}. Check the years, population.first_year and last_year."
            )
        return np.arange(first, end + 1), int(last)

    def _data_sets(self) -> list[DataSet]:
        settings, tables, frame = self.settings, self.tables, self.frame
        readings = Readings(tables.get(AGEING_ERROR.name), settings.readings, frame)
        free = fishing.free_fleets(self.make_up)
        context = dict.fromkeys((Ages, AgesAtLength, SizesAtAge), readings) | dict.fromkeys((Lengths, Sizes))
        given: dict[Any, tuple] = {kind: (value,) for kind, value in context.items()}
        given |= {
            MeanSizes: (settings.units.biomass_per_weight,),
            Tags: (tables.get(RELEASES.name), self.make_up.areas),
        }
        data_sets: list[DataSet] = [Catch.build(tables[Catch.name], free, frame)] if free else []
        if (initial := tables.get(InitialCatch.name)) is not None:
            initial.refuse_unknown("fleet", [name for name, fleet in settings.fleets.items() if fleet.initial_F])
            data_sets.append(InitialCatch.build(initial, dict.fromkeys(self.fleets, 1.0), frame))
        for kind in DATA_TYPES:
            section = getattr(settings, kind.name)
            if kind.name in tables:
                if "reading" in tables[kind.name].rows:
                    readings.check(tables[kind.name])
                data_sets.append(
                    kind.build(tables[kind.name], (section, *given[kind]) if kind in given else section, frame)
                )
            elif section != self.settings_type.model_fields[kind.name].default:
                raise InputError(f"{kind.name}: the model file has this section, but the data have no {kind.name}.csv.")
        if unused := sorted({*readings.given, *readings.scheduled} - readings.used - {""}):
            self.notices.append(f"No sample has the readings {listing(unused)}.")
        return data_sets

    def _fleet_states(self) -> FleetStates:
        frame, count = self.frame, len(self.fleets)
        by_year = (np.repeat(states, count) for states in (frame.growth_state, frame.weight_state))
        in_numbers = np.tile([fleet.catch_in == "numbers" for fleet in self.settings.fleets.values()], frame.years.size)
        curves = (curve[:, :count].ravel() for curve in (frame.length_curve, frame.age_curve))
        state_of, (growth, *parts) = joint_states(*by_year, *curves, in_numbers)
        return of_arrays(FleetStates, Sharing.of(growth), *parts, state_of.reshape(-1, count))

    def _expected_f(self) -> ExpectedF | None:
        if (given := self.settings.population.expected_F) is None:
            return None
        if given.year not in self.frame.years or given.ages[1] > self.ages[-1]:
            raise InputError("population.expected_F: its year or its ages are outside the model's.")
        emphasis = np.float64(given.emphasis * (given.year <= self.frame.last_year))
        return of_arrays(
            ExpectedF,
            self.frame.year_index(given.year),
            1.0 * np.isin(self.ages, range(given.ages[0], given.ages[1] + 1)),
            np.log(given.value + 1e-6),
            np.bool_(given.pooled),
            emphasis,
        )

    def _unread(self, starts: Mapping[str, float]) -> list[str]:
        registry, names = self.frame.registry, {*self.target.coordinates.names}
        known = (
            names
            | registry.deviation_keys
            | {
                f"recruitment_deviation[{year}]"
                for year in range(self.years[0] - self.ages[-1], self.frame.years[-1] + 1)
            }
        )
        unread = {
            STARTS.name: sorted(set(starts) - known),
            COVARIATES.name: sorted(set(registry.covariates) - registry.covariates_read),
            RELEASES.name: ["any of it"] * (RELEASES.name in self.tables and Tags.name not in self.tables),
        }
        return [
            f"{self.tables[name].source}: the model does not read {listing(items)}."
            for name, items in unread.items()
            if items
        ]

    def describe(self) -> str:
        make_up = self.make_up
        counts = {"sexes": make_up.sexes, "seasons": make_up.calendar.durations.size, "areas": len(make_up.areas)}
        parts = "".join(f", {count} {what}" for what, count in counts.items() if count > 1)
        span = f"years {self.years[0]}-{self.years[-1]}, ages 0-{self.ages[-1]}+"
        return f"Structured: {span}{parts}, fleets {listing(self.fleets)}"

    def label_quantities(self, quantities: dict[str, NDArray]) -> xr.Dataset:
        order, dims = ["B0", "R0", "ssb", "depletion", "biomass", "recruits", *quantities], ("sample", "year", "fleet")
        variables = {name: (dims[: quantities[name].ndim], quantities[name]) for name in order}
        return xr.Dataset(variables, {"year": self.frame.years, "fleet": self.fleets}).sel(year=self.years)

    def label_details(self, details: dict[str, NDArray]) -> xr.Dataset:
        frame, by_length = self.frame, details["by_length"][self.frame.length_curve]
        through_key = np.einsum("ysal,ygsl->ygsa", details["middle_keys"][frame.growth_state], by_length[:, :, 0])
        at_age = through_key * details["by_age"][frame.age_curve]
        variables: dict[str, Any] = {
            name: (("year", "age"), details[name]) for name in ("numbers", "mortality", "fishing_mortality")
        }
        variables |= {
            "selectivity": (("year", "gear", "age"), at_age[:, :, 0] / (at_age.max(axis=(2, 3))[..., None] + 1e-300)),
            "selectivity_by_sex": (("year", "gear", "sex", "age"), at_age),
            "numbers_by_sex": (("year", "sex", "age"), details["numbers_by_sex"]),
            "catch": (("year", "fleet"), details["catch"]),
            "curve_ssb": ("point", details["curve_ssb"]),
            "curve_recruits": (("regime", "point"), details["curve_recruits"]),
        }
        axes = {
            "year": frame.years,
            "fleet": self.fleets,
            "gear": frame.gears,
            "age": self.ages,
            "sex": list(SEXES[: frame.sexes]),
        }
        if frame.edges is not None:
            axes["length"] = (frame.edges[1:] + frame.edges[:-1]) / 2
            variables |= {
                "mean_length": (("year", "sex", "age"), details["length"][frame.growth_state]),
                "sd_length": (("year", "sex", "age"), details["length_sd"][frame.growth_state]),
                "length_selectivity": (("year", "gear", "sex", "length"), by_length[:, :, 0]),
                "retention": (("year", "gear", "sex", "length"), by_length[:, :, 2] / (by_length[:, :, 0] + 1e-300)),
            }
        return xr.Dataset(variables, axes).sel(year=self.years)

    def _draw(self, rng: np.random.Generator) -> NDArray:
        position, coordinates = self.position_of(self.draw_scalars(rng)), self.target.coordinates
        (_, deviations, year_classes, _), (_, *free, _) = (
            np.split(array, np.cumsum(self.program.sizes)[:-1]) for array in (position, coordinates.free)
        )
        values, classes = self.evaluate(position).values, jax.device_get(self.program.renewal.year_classes)
        deviations[free[0]] = rng.normal(size=free[0].sum())
        series, rho = np.zeros(len(classes.basis)), float(values["rho"]) * classes.follows
        for at, noise in enumerate(float(values["sigma_R"]) * rng.normal(size=series.size)):
            series[at] = rho[at] * series[at - 1] + np.sqrt(1 - rho[at] ** 2) * noise
        year_classes[free[1]] = (series @ classes.basis)[free[1]]
        return position

    def latents(self) -> list[Latent]:
        _, deviations, year_classes, f = self.free_places(self.program.sizes)

        def drawn_deviations(program: StructuredProgram, position: jax.Array, key: jax.Array) -> jax.Array:
            return position.at[deviations].set(jax.random.normal(key, deviations.shape))

        def drawn_year_classes(program: StructuredProgram, position: jax.Array, key: jax.Array) -> jax.Array:
            parts = program.unpack(position)
            curves = program.renewal.curves(program.terms(parts.scalars, parts.deviations), jnp.ones(()))
            drawn = program.renewal.year_classes.drawn(key, curves.sigma[0], curves.rho[0])
            return position.at[year_classes].set(drawn[year_classes - sum(program.sizes[:2])])

        return [
            Latent("deviations", deviations, ("deviations",), drawn_deviations),
            Latent("recruitment", year_classes, ("recruitment",), drawn_year_classes),
            Latent("log_F", f),
        ]

    def catches(self, mode: NDArray) -> Catches:
        details, counted = self.evaluate(mode).details, np.asarray(self.program.catches.in_numbers)
        weight = np.where(counted, details["catch"] / np.maximum(details["landings"].sum(axis=1), 1e-300), 1)
        reported = (weight * self._catch.sum(axis=1))[: self.years.size]
        return Catches(reported, reported)

    @property
    def _has_soft_ceiling(self) -> bool:
        population = self.settings.population
        return bool(population.max_F_sd and population.fishing != "pope" and self.program.catches.precision.any())

    def remarks_on_draws(self, positions: NDArray) -> list[str]:
        if not self._has_soft_ceiling:
            return []
        limit, is_solved = self.settings.population.max_F, np.asarray(self.program.catches.precision) > 0
        highest = [(batch.details["rate"] * is_solved).max(axis=(1, 2, 3)) for batch in self.batches(positions)]
        share = np.mean(np.concatenate(highest) > limit)
        notice = (
            f"In {share:.0%} of the draws, some fleet's F passes population.max_F, {limit:g}, which a posterior treats "
            "as a soft limit. With population.max_F_sd = 0 it is a wall, as at the mode, and the sampler may diverge."
        )
        return [notice] * bool(share >= 0.005)

    def for_sampling(self) -> Self:
        renewal, sampled = self.program.renewal, copy(self)
        classes = renewal.year_classes._replace(bias=renewal.year_classes.whole_bias)
        sampled.program = replace(self.program, renewal=replace(renewal, year_classes=classes))
        if self._has_soft_ceiling:
            # With a precise catch, max_F is a wall at which the sampler diverges.
            population, rules = self.settings.population, self.program.rules
            ceiling = jnp.asarray(np.float64(population.max_F)), jnp.asarray(np.float64(population.max_F_sd))
            higher = replace(rules, max_f=rules.max_f * float(np.exp(min(_CEILING_SDS * population.max_F_sd, 3))))
            sampled.program = replace(sampled.program, rules=higher, soft_ceiling=ceiling)
        sampled.target = Target(sampled.program, self.target.coordinates)
        return sampled

    def planned(self, data: DataSet) -> Plan | None:
        return data.planned(self.frame)
