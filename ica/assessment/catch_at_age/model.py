"""Settings and tables, checked against each other and assembled into a catch-at-age program."""

from collections.abc import Mapping
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import linalg

from ica.assessment.base import TRUTH, Assessment
from ica.assessment.catch_at_age.biology import GROWTH, by_age, output_per_weight, read_growth
from ica.assessment.catch_at_age.catch import CATCH, UNREPORTED, model_years, reported_catch, with_unreported
from ica.assessment.catch_at_age.curves import lay_out, selected_ages
from ica.assessment.catch_at_age.program import CatchAtAgeProgram, recruits_from_residuals
from ica.assessment.catch_at_age.settings import DATA_TYPES, CatchAtAgeSettings
from ica.config.priors import LogFlat
from ica.config.stock import CURVE_POINTS
from ica.data.tables import Schema, Tables
from ica.errors import InputError, listing
from ica.inference.parameters import Layout, Parameter, Priors, coordinates_of
from ica.inference.target import Coordinates, Target
from ica.observations.base import Stock
from ica.population.recruitment import ar1_series

MAX_PARAMETERS = 10_000
# A stock this many times its largest catch starts the search clear of the harvest ceiling.
_STARTING_B0_PER_CATCH = 20


class CatchAtAge(Assessment):
    settings_type = CatchAtAgeSettings
    schemas: ClassVar[Mapping[str, Schema]] = {
        schema.name: schema for schema in (CATCH, GROWTH, UNREPORTED, *(kind.schema for kind in DATA_TYPES), TRUTH)
    }
    signed = frozenset({"recruitment_residual", "log_selectivity"})
    derived = frozenset({"exploitation_rate", "harvest_rate", "catch_not_taken"})

    settings: CatchAtAgeSettings
    program: CatchAtAgeProgram

    def __init__(self, settings: CatchAtAgeSettings, tables: Tables) -> None:
        super().__init__(settings, tables)
        self._check_size_and_tables()
        self.notices = [notice for table in tables.values() for notice in table.notices]
        first_catch = int(tables["catch"].rows["year"].min())
        self.stock, weight = self._build_stock(first_catch)
        self.selectivities = lay_out(settings.fleets, settings.selectivity, self.stock, first_catch)
        self.data_sets = [
            kind.build(tables[kind.name], getattr(settings, kind.name), self.stock)
            for kind in DATA_TYPES
            if kind.name in tables
        ]
        self.parameters = self._population_parameters()
        for part in (self.selectivities, *self.data_sets):
            self.parameters += part.parameters
            self.notices += part.notices
        self.program = self._build_program(weight)
        self.target = Target(self.program, self._coordinates())

    def _check_size_and_tables(self) -> None:
        for name in {"catch", "growth"} - set(self.tables):
            raise InputError(f"The data have no {name} table ({name}.csv), which a catch-at-age model needs.")
        for kind in DATA_TYPES:
            section = getattr(self.settings, kind.name)
            if kind.name not in self.tables and section != self.settings_type.model_fields[kind.name].default:
                raise InputError(
                    f"{kind.name}: the model file has this section, but the data have no {kind.name}.csv. "
                    "Add the table, or remove the section."
                )
        size = sum((len(f.blocks) + 1) * max(f.ages[1] - f.ages[0], 1) for f in self.settings.fleets.values())
        if size > MAX_PARAMETERS:
            raise InputError(f"fleets: {size:,} selectivity parameters are past the limit of {MAX_PARAMETERS:,}.")

    def _build_stock(self, first_catch: int) -> tuple[Stock, NDArray]:
        settings, tables, fleets = self.settings, self.tables, list(self.settings.fleets)
        years, last_year = model_years(settings, tables["catch"])
        ages = np.arange(settings.population.oldest_age + 1)
        catch, ended = reported_catch(tables["catch"], fleets, years)
        catch, unapplied = with_unreported(catch, tables.get("unreported"), settings.catch.unreported, fleets, years)
        self.notices += ended + unapplied
        growth = read_growth(tables["growth"], settings, np.minimum(years, last_year), first_catch)
        stock = Stock(
            years=years,
            last_year=last_year,
            ages=ages,
            plus_group=settings.population.plus_group,
            fleets=fleets,
            season=np.array([fleet.season - 1 for fleet in settings.fleets.values()]),
            selected=selected_ages(settings.fleets, ages),
            catch=catch * (years <= last_year)[:, None],
            mean_length=growth.mean_length,
            sd_length=growth.sd_length,
        )
        return stock, growth.weight

    def _population_parameters(self) -> list[Parameter]:
        recruitment, mortality, years = self.settings.recruitment, self.settings.mortality, self.stock.years
        if recruitment.regime_year is not None and not years[0] < recruitment.regime_year <= self.stock.last_year:
            raise InputError(
                f"recruitment.regime_year: {recruitment.regime_year} must lie after the first year, {years[0]}, "
                f"and no later than the last, {self.stock.last_year}."
            )
        size = _STARTING_B0_PER_CATCH * self.stock.catch.sum(axis=1).max() or 1.0
        fields = [
            ("recruitment.B0", "B0", size),
            ("recruitment.regime_B0", "regime_B0", size),
            ("recruitment.steepness", "steepness", 0.7),
            ("recruitment.sigma", "sigma_R", 0.6),
            ("recruitment.rho", "rho", 0.0),
            ("recruitment.depensation", "depensation", 0.05),
            ("mortality.constant", "M", 0.2),
            *((f"mortality.{m}", m, guess) for m, guess in zip(CURVE_POINTS, (0.4, 0.2, 0.1, 0.4), strict=True)),
            ("mortality.scale", "M_scale", 1.0),
        ]
        parameters = [
            Parameter.of(mortality if key.startswith("mortality") else recruitment, key, guess=guess, variable=variable)
            for key, variable, guess in fields
        ]
        return [parameter for parameter in parameters if parameter.value is not None]

    def _build_program(self, weight: NDArray) -> CatchAtAgeProgram:
        stock, settings = self.stock, self.settings
        arrays = {
            "counts": 1.0 * (stock.years <= stock.last_year),
            "catch": stock.catch,
            "in_season": np.eye(2)[:, stock.season],
            "weight": weight,
            "fecundity": weight[:, 0] * output_per_weight(settings, stock.ages),
            "mortality_at_age": by_age(settings.mortality.at_age, "mortality.at_age", stock.ages),
            "in_second_regime": stock.years >= (settings.recruitment.regime_year or np.inf),
            "is_estimated": {p.variable: np.float64(p.estimated) for p in self.parameters if p.variable in ("sigma_R", "rho")},
            "sd_index": self.selectivities.sd_index,
        }
        return CatchAtAgeProgram(
            **jax.tree.map(jnp.asarray, arrays),
            priors=Priors.of(self.parameters),
            curves=self.selectivities.curves,
            likelihoods={data.name: data.likelihood for data in self.data_sets},
            layout=Layout.of(self.parameters),
            plus_group=stock.plus_group,
            estimates_selectivity_sd=any(p.estimated for p in self.selectivities.parameters),
        )

    def _coordinates(self) -> Coordinates:
        scalars, years = coordinates_of(self.parameters), self.stock.years
        r0 = _unfished_recruits(self.program, scalars.start)
        names = [f"recruits[{year}]" for year in years]
        recruits = Coordinates.unbounded(names, np.log(r0), years <= self.stock.last_year)
        return Coordinates.join(scalars, recruits, self.selectivities.coordinates)

    def describe(self) -> str:
        stock = self.stock
        ages = f"{stock.ages[0]}-{stock.ages[-1]}{'+' * stock.plus_group}"
        return f"Catch at age: years {stock.years[0]}-{stock.last_year}, ages {ages}, fleets {listing(stock.fleets)}"

    def label_quantities(self, quantities: dict[str, NDArray]) -> xr.Dataset:
        dims = ("sample", "year", "fleet")
        labelled = xr.Dataset(
            {name: (dims[: values.ndim], values) for name, values in quantities.items() if name != "log_selectivity"},
            {"year": self.stock.years, "fleet": self.stock.fleets},
        )
        curves = self.selectivities.curves
        curve, age = np.nonzero(np.asarray(curves.estimated) * np.asarray(curves.in_use)[:, None])
        cells = self.selectivities.blocks.iloc[curve]
        names = [f"{f} {b} age {a}" for f, b, a in zip(cells["fleet"], cells["block"], age, strict=True)]
        labelled["log_selectivity"] = xr.DataArray(
            quantities["log_selectivity"][:, curve, age], {"selectivity_cell": names}, ("sample", "selectivity_cell")
        )
        order = ["R0", "ssb", "depletion", "biomass", "recruits", *quantities]
        return labelled[list(dict.fromkeys(order))].sel(year=slice(None, self.stock.last_year))

    def label_details(self, details: dict[str, NDArray]) -> xr.Dataset:
        selectivity = details["selectivity"] / details["selectivity"].max(axis=1, keepdims=True)
        return xr.Dataset(
            {
                "numbers": (("year", "age"), details["numbers"]),
                "mortality": ("age", details["mortality"]),
                "selectivity": (("year", "fleet", "age"), selectivity[np.asarray(self.program.curves.of_year)]),
                "catch": (("year", "fleet"), self.stock.catch),
                "curve_ssb": ("point", details["curve_ssb"]),
                "curve_recruits": (("regime", "point"), details["curve_recruits"]),
            },
            {"year": self.stock.years, "fleet": self.stock.fleets, "age": self.stock.ages},
        ).sel(year=slice(None, self.stock.last_year))

    def position_at(self, values: Mapping[str, float], residuals: NDArray, selectivity: NDArray) -> NDArray:
        """From parameters by name, recruitment residuals and selectivity coordinates. Other scalars stay at their start."""
        position = self._scalars_at(values)
        first, years = len(self.parameters), self.stock.years.size
        position[first + years :] = selectivity
        position[first : first + years] = np.log(recruits_from_residuals(self.program, position, residuals))
        reached = np.asarray(self.program.layout.join(self.evaluate(position).values))
        for index, parameter in enumerate(self.parameters):
            if parameter.is_offset and parameter.name in values:
                position[index] += np.log(values[parameter.name] / reached[index])
        return position

    def _scalars_at(self, values: Mapping[str, float]) -> NDArray:
        position = self.target.coordinates.start.copy()
        for index, parameter in enumerate(self.parameters):
            if parameter.name in values:
                position[index] = parameter.to_coordinate(values[parameter.name])
        return position

    def draw_from_prior(self, rng: np.random.Generator) -> NDArray:
        proper = [p for p in self.parameters if p.estimated and not isinstance(p.value, LogFlat)]
        drawn = {parameter.name: float(parameter.quantile(rng.uniform())) for parameter in proper}
        values = self.program.unpack(jnp.asarray(self._scalars_at(drawn)))[0]
        residuals = ar1_series(jnp.asarray(rng.normal(size=self.stock.years.size)), values["sigma_R"], values["rho"])

        # The penalty is quadratic, so its Hessian is the precision of the coordinates' normal prior.
        free = self.selectivities.coordinates.free
        selectivity = np.zeros(free.size)
        precision = np.asarray(_selectivity_precision(self.program, values, selectivity))[np.ix_(free, free)]
        selectivity[free] = linalg.solve_triangular(linalg.cholesky(precision), rng.normal(size=free.sum()))
        return self.position_at(drawn, np.asarray(residuals), selectivity)


@jax.jit
def _unfished_recruits(program: CatchAtAgeProgram, scalars: jax.Array) -> jax.Array:
    return program.stock_recruit(program.layout.split(program.priors.natural(scalars))).r0


@jax.jit
def _selectivity_precision(program: CatchAtAgeProgram, values: dict[str, jax.Array], at: jax.Array) -> jax.Array:
    return jax.hessian(lambda point: program.selectivity_penalty(program.curves.log_curves(point), values))(at)
