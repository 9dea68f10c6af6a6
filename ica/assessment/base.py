"""What every kind of model provides, and what follows from that alone."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import jax
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array
from numpy.typing import NDArray

from ica.assessment.evaluation import Evaluation, Program, in_batches
from ica.assessment.outlook import Span
from ica.config.model import ModelSettings
from ica.config.plan import CurveSettings
from ica.config.priors import LogFlat
from ica.config.stock import ReferenceSettings
from ica.data.tables import Column, Schema, Table, Tables, from_frame, respelled
from ica.errors import InputError
from ica.inference.mode import Mode, find_mode
from ica.inference.multistart import Optima, search_from
from ica.inference.parameters import Layout, Parameter
from ica.inference.target import Target
from ica.inference.transport import Transport
from ica.observations.base import DataSet, Plan
from ica.observations.composition import Compositions
from ica.runtime import make_room_for_programs

_MOST_DRAWS = 500
TRUTH = Schema(
    "truth",
    (Column("quantity", "label"), Column("year", "whole", most=9999, optional=True), Column("value", least=-np.inf)),
    key=("quantity", "year"),
)
SOURCE_RESULTS = replace(TRUTH, name="source_results")  # those of the tool that a model was imported from


class Catches(NamedTuple):
    """[year, fleet], in the unit of biomass."""

    reported: NDArray
    total: NDArray  # with what was unreported


class Latent(NamedTuple):
    """Coordinates that are no scalars, such as the yearly recruits."""

    name: str
    places: NDArray  # of the free ones in a position
    penalties: tuple[str, ...] = ()  # its prior, which rests only on the scalars and on earlier latents
    draw: Callable[[Any, Array, Array], Array] | None = None  # from a program, a position and a key, to a position


class FixedInput(NamedTuple):
    name: str
    times: Callable[[float], tuple["Assessment", NDArray]]  # the model and position with it so many times as large
    room: float = np.inf  # the share by which it can move either way


class Assessment(ABC):
    """A model and its data, checked against each other. Never changed once built.

    A position starts with one coordinate for each of `parameters`, in order.
    """

    settings_type: ClassVar[type[ModelSettings]]
    schemas: ClassVar[Mapping[str, Schema]]
    signed: ClassVar[frozenset[str]] = frozenset()  # quantities that can be negative
    derived: ClassVar[frozenset[str]] = frozenset()  # quantities kept apart from the posterior group

    integrates = False  # whether its fit integrates some coordinates out, so that no joint mode means anything
    bayesian = True  # whether it has a posterior to sample
    titles: Mapping[str, str] = {}  # for figures, where a quantity's usual title does not fit
    ages: NDArray = np.empty(0, int)
    fleets: list[str] = ["all fleets"]
    reference = ReferenceSettings()
    has_curve = True  # whether it says how the stock renews itself
    prior_emphasis = 1.0
    b0_is_historic = True  # whether B0 rests on the first year's biology
    fitted_curve: CurveSettings | None = None  # a stock-recruit curve to fit afterwards
    recruitment_lag = 0  # years from spawning to recruitment

    program: Program
    target: Target
    parameters: list[Parameter]
    data_sets: list[DataSet]
    years: NDArray  # those that count

    def __init__(self, settings: ModelSettings, tables: Tables) -> None:
        make_room_for_programs()
        self.settings, names = settings, settings.labels()
        self.functions = settings.functions()
        self.tables: Tables = {name: respelled(table, self.schemas[name], names) for name, table in tables.items()}
        self.notices = [*settings.source_notices, *(notice for table in tables.values() for notice in table.notices)]

    @property
    def can_run(self) -> bool:
        """Whether all the functions of the user's own are at hand."""
        return all(function.code.call is not None for function in self.functions.values())

    def need_functions(self) -> None:
        """Before anything that uses the objective."""
        for function in self.functions.values():
            function.code.need()

    @abstractmethod
    def describe(self) -> str:
        """The model's kind and size, in a line."""

    @abstractmethod
    def label_quantities(self, quantities: dict[str, NDArray]) -> xr.Dataset:
        """`Evaluation.quantities`, with a leading axis called "sample"."""

    @abstractmethod
    def label_details(self, details: dict[str, NDArray]) -> xr.Dataset:
        """`Evaluation.details` at one position."""

    def details_at_age(self, details: dict[str, NDArray], names: list[str]) -> list[NDArray]:
        """Some arrays of `label_details`. A kind may skip the labels, which cost more than the draw they describe."""
        labelled = self.label_details(details)
        return [labelled[name].to_numpy() for name in names]

    def _draw(self, rng: np.random.Generator) -> NDArray:
        raise InputError("This kind of model has no priors to draw from. Simulate from its fit.")

    def draw_from_prior(self, rng: np.random.Generator) -> NDArray:
        """A position. Parameters with an improper prior stay at their starting values.

        The penalty on the harvest ceiling is part of the prior, so it rejects draws that cannot bear the catch.
        """
        for _ in range(_MOST_DRAWS):
            position = self._draw(rng)
            if self.evaluate(position).penalties["ceiling"] <= rng.exponential():
                return position
        raise InputError(
            f"None of {_MOST_DRAWS} draws of the priors can bear the catch. Raise the prior on the stock's size."
        )

    def latents(self) -> list[Latent]:
        return []

    def free_places(self, sizes: tuple[int, ...]) -> list[NDArray]:
        """In each of the parts of a position that have those sizes."""
        free = self.target.coordinates.free
        return [part[free[part]] for part in np.split(np.arange(free.size), np.cumsum(sizes)[:-1])]

    def fixed_inputs(self, position: NDArray) -> Iterator[FixedInput]:
        """The fixed scalars that are not zero, and each fleet's catch."""

        def with_scalar(at: int, value: float, factor: float) -> tuple[Assessment, NDArray]:
            moved = self.parameters[at].to_coordinate(factor * value)
            return self, np.where(np.arange(position.size) == at, moved, position)

        def with_catch(fleet: str, factor: float) -> tuple[Assessment, NDArray]:
            catch = self.tables["catch"]
            is_own = catch.rows["fleet"] == fleet if "fleet" in catch.rows else True
            rows = catch.rows.assign(catch=catch.rows["catch"] * np.where(is_own, factor, 1))
            return type(self)(self.settings, {**self.tables, "catch": replace(catch, rows=rows)}), position

        for at, parameter in enumerate(self.parameters):
            if isinstance(value := parameter.value, float) and value and not parameter.hidden:
                room = min(value - parameter.domain.lower, parameter.domain.upper - value) / abs(value)
                yield FixedInput(parameter.name, partial(with_scalar, at, value), room)
        if "catch" in self.tables:
            yield from (FixedInput(f"catch of {fleet}", partial(with_catch, fleet)) for fleet in self.fleets)

    def starts(self) -> NDArray:
        """[start, coordinate], for an objective with several optima. Empty where one search is enough."""
        return np.empty((0, self.target.coordinates.start.size))

    def scattered(self, lower: NDArray, upper: NDArray, starts: int) -> NDArray:
        """The usual start, and others in a Latin hypercube. They are the same in every run."""
        count, rng = starts - 1, np.random.default_rng(0)
        shares = (rng.permuted(np.tile(np.arange(count), (lower.size, 1)), axis=1).T + 0.5) / max(count, 1)
        return np.vstack([self.target.coordinates.start, lower + shares * (upper - lower)])

    def search(self, starts: NDArray, program: Program | None = None) -> Optima:
        """The optima that `starts` lead to. Those with flaws come last, however low their objective."""
        optima = search_from(
            Target(program or self.program, self.target.coordinates), starts, self.settings.mode.max_iterations
        )
        order = np.argsort([bool(self.flaws(*found)) for found in zip(*optima[:2], strict=True)], kind="stable")
        return Optima(optima.positions[order], optima.objectives[order], optima.counts[order], optima.settled)

    def mode_from(self, start: NDArray | None = None, hessian: NDArray | None = None) -> Mode:
        """One search. `start` and `hessian` are a similar model's."""
        return find_mode(self.target, self.settings.mode, start, hessian)

    def hessian(self, mode: NDArray) -> NDArray:
        """The precision of the normal approximation."""
        return self.target.hessian(mode)

    def one_step_ahead(self, mode: NDArray) -> dict[str, NDArray]:
        """Residuals by data set and row, where the model's own states make the plain ones dependent."""
        return {}

    def flaws(self, position: NDArray, objective: float) -> list[str]:
        """Reasons why an optimum is no answer."""
        return []

    @property
    def recent_years(self) -> int:
        return self.reference.recent_years

    def span(self, observed_years: int) -> Span:
        return Span(0, self.years.size, self.recent_years, observed_years)

    @abstractmethod
    def catches(self, mode: NDArray) -> Catches:
        """The catch data in weight. Only what the data lack, such as the mean weight of a catch, is the `mode`'s."""

    def for_sampling(self) -> Self:
        """The model whose objective is the posterior density. It differs where a setting holds at the mode only."""
        return self

    def transport(self, mode: NDArray, hessian: NDArray) -> Transport | None:
        """Other coordinates to sample in, where the model's own form a funnel."""
        return None

    def remarks(self, mode: Mode, estimates: xr.Dataset) -> tuple[dict[str, Any], list[str]]:
        """Further entries of a sound mode's summary, and notices."""
        return {}, []

    def remarks_on_draws(self, positions: NDArray) -> list[str]:
        """Notices about a sample of the posterior."""
        return []

    def planned(self, data: DataSet) -> Plan | None:
        """How a data set goes on in a projection, if it can."""
        return None

    @property
    def can_bootstrap(self) -> bool:
        fitted = any(data.used.any() for data in self.data_sets) and self.target.coordinates.free.any()
        return not self.bayesian and bool(fitted)

    def can_reweight(self, method: str) -> bool:
        """Whether that method of reweighting has any weights to tune."""
        samples = [data for data in self.data_sets if isinstance(data, Compositions) and data.used.any()]
        return method in ("francis", "mcallister_ianelli") and any(not data.likelihood.theta_index for data in samples)

    def held_in_peels(self) -> dict[str, Any]:
        """Changes of settings that keep something at its value for all the data."""
        return {}

    def draw_scalars(self, rng: np.random.Generator) -> dict[str, float]:
        """By name, for the parameters with a proper prior."""
        proper = [p for p in self.parameters if p.estimated and not isinstance(p.value, LogFlat)]
        return {parameter.name: float(parameter.quantile(rng.uniform())) for parameter in proper}

    def position_of(self, values: Mapping[str, float]) -> NDArray:
        """The starting position, with some parameters set by name."""
        position = self.target.coordinates.start.copy()
        for index, parameter in enumerate(self.parameters):
            if parameter.name in values:
                position[index] = parameter.to_coordinate(values[parameter.name])
        return position

    def with_offsets_met(self, position: NDArray, values: Mapping[str, float]) -> NDArray:
        """Move the coordinates that are offsets until their parameters have the given values."""
        position, reached = position.copy(), Layout.of(self.parameters).join(self.evaluate(position).values)
        for index, parameter in enumerate(self.parameters):
            if parameter.is_offset and parameter.name in values:
                position[index] += np.log(values[parameter.name] / float(reached[index]))
        return position

    def batches(self, positions: NDArray, program: Program | None = None) -> Iterator[Evaluation]:
        """Evaluations of this model's program, or of another like it."""
        return in_batches(program or self.program, positions)

    def evaluate(self, position: NDArray) -> Evaluation:
        return next(self.batches(position[None])).first()

    def quantities(self, positions: NDArray) -> xr.Dataset:
        """The estimated parameters and all that follows from them, along an axis called "sample"."""
        return self.labelled([(batch.values, batch.quantities) for batch in self.batches(positions)])

    def labelled(self, batches: list[tuple[Any, Any]]) -> xr.Dataset:
        """From the `values` and `quantities` of some batches."""
        values, quantities = jax.tree.map(lambda *arrays: np.concatenate(arrays), *batches)
        scalars: dict[str, xr.DataArray] = {}
        for variable in dict.fromkeys(p.variable for p in self.parameters if p.estimated):
            members = [p for p in self.parameters if p.variable == variable]
            if members[0].label is None:
                scalars[variable] = xr.DataArray(values[variable], dims="sample")
            else:
                axis = f"{variable}_of"
                vector = xr.DataArray(values[variable], {axis: [p.label for p in members]}, ("sample", axis))
                scalars[variable] = vector[:, [p.estimated for p in members]]
        return xr.Dataset(scalars).merge(self.label_quantities(quantities), compat="override")

    def components(self, evaluation: Evaluation) -> pd.DataFrame:
        """The objective's terms: `component`, `group` (a fleet or series, or blank) and `value`."""
        terms = []
        for data in self.data_sets:
            by_group = pd.Series(evaluation.scores[data.name]).groupby(data.rows["group"], sort=False).sum()
            terms += [(data.component, group, value) for group, value in by_group.items()]
        terms += [(name, "", float(value)) for name, value in evaluation.penalties.items()]
        priors = zip(self.parameters, evaluation.prior_scores, strict=True)
        terms += [(p.variable, p.label or "", float(score)) for p, score in priors if p.estimated]
        return pd.DataFrame(terms, columns=["component", "group", "value"])

    def simulate(self, position: NDArray, rng: np.random.Generator) -> dict[str, Table]:
        """The tables with every fitted observation drawn anew, and a table of the true values."""
        evaluation, tables = self.evaluate(position), dict(self.tables)
        tables.pop(SOURCE_RESULTS.name, None)
        values = {name: np.asarray(value) for name, value in evaluation.values.items()}
        for data in self.data_sets:
            observed = data.simulate(np.asarray(evaluation.predicted[data.name]), values, rng)
            frame = data.to_frame(tables.pop(data.name), observed)
            if not frame.empty:
                tables[data.name] = from_frame(frame, data.schema)
        truth = self.quantities(position[None]).isel(sample=0)
        rows = [(p.name, np.nan, float(select(truth, p))) for p in self.parameters if p.estimated]
        for name, series in truth.data_vars.items():
            if series.dims == ("year",):
                rows += [(str(name), year, value) for year, value in series.to_series().items()]
        return tables | {"truth": from_frame(pd.DataFrame(rows, columns=["quantity", "year", "value"]), TRUTH)}


def select(quantities: xr.Dataset, parameter: Parameter) -> xr.DataArray:
    """One estimated parameter's values."""
    variable = quantities[parameter.variable]
    return variable if parameter.label is None else variable.sel({f"{parameter.variable}_of": parameter.label})
