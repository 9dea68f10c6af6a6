"""Indices: lognormal about q times what a gear retains, or times the spawning, the recruits or a fleet's F."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self, get_args

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from ica.config.document import dotted
from ica.config.priors import REAL, Domain
from ica.config.section import Flag
from ica.config.varying import Field
from ica.data.tables import FLEET, YEAR, Column, Schema, Table
from ica.errors import InputError
from ica.inference.parameters import Values
from ica.inference.schedule import Schedule
from ica.observations.base import Plan
from ica.observations.structured.frame import MONTH, SEASON, Frame
from ica.observations.structured.single import POOLING, ErrorSettings, SingleValues, pooled, pooling_of
from ica.population.structured.history import History, Samples
from ica.runtime import of_arrays

Unit = Literal["numbers", "biomass", "F", "ssb", "depletion", "recruits", "year_class", "ssb_by_year_class"]
_UNITS: tuple[Unit, ...] = get_args(Unit)
_TRACE = 1e-6  # keeps the logarithm of an empty stock finite
NOT_NEGATIVE = Domain(-1e-300, np.inf)


class IndexSettings(ErrorSettings):
    unit: Unit = "biomass"
    log_q: Field | None = None  # with none, it is the value that fits best
    is_mean: Flag = False  # with no log_q: whether q is set so that the prediction is the index's mean
    power: Field | None = None
    added_sd: float = 0.0
    extra_sd: Field | None = None


@jax.tree_util.register_static
class _Units(tuple[str, ...]):
    """Those that any row has."""


class Sizes(NamedTuple):
    """What each row is an index of."""

    units: _Units
    unit: Array
    samples: Samples

    def __call__(self, history: History, values: Values) -> Array:
        events = jax.tree.map(lambda column: column[self.samples.event_of], self.samples.events)
        outcome = history.outcome
        sizes = {
            "numbers": lambda: history.total(self.samples),
            "biomass": lambda: history.total(self.samples, in_weight=True),
            "F": lambda: outcome.rate[events.year, events.season, jnp.minimum(events.gear, outcome.rate.shape[2] - 1)],
            "ssb": lambda: outcome.ssb[events.year],
            "depletion": lambda: outcome.ssb[events.year] / values["B0"],
            "recruits": lambda: outcome.recruits[events.year],
            "year_class": lambda: jnp.exp(values["recruitment_deviations"][events.year]),
            "ssb_by_year_class": lambda: (outcome.ssb * jnp.exp(values["recruitment_deviations"]))[events.year],
        }
        in_own_unit = [jnp.where(self.unit == _UNITS.index(unit), sizes[unit](), 0) for unit in self.units]
        return jnp.sum(jnp.stack(in_own_unit), axis=0) + _TRACE


class IndexPredictor(NamedTuple):
    sizes: Sizes
    schedule: Schedule  # ln q, the power and the extra SD of each index in turn
    state: Array  # [given row]
    series: Array
    pooling: Array | None
    log_observed: Array  # [row]
    known_sd: Array
    in_index: Array  # [index, row]: 1 for the rows that a free q is fitted to
    is_mean: Array  # [index]

    def parts(self, history: History, values: Values) -> tuple[Array, Array, Array]:
        """[row]: the log prediction without any free q, the logarithm of that q, and the SD."""
        table = self.schedule(values["terms"])
        log_q, power, extra_sd = (table[self.state, 3 * self.series + place] for place in range(3))
        log_expected = pooled(self.pooling, log_q + power * jnp.log(self.sizes(history, values)))
        sd = self.known_sd + pooled(self.pooling, extra_sd)
        precision = self.in_index / sd**2
        total = precision @ (self.log_observed - log_expected) + self.is_mean * jnp.sum(self.in_index, axis=1) / 2
        free = total / jnp.maximum(jnp.sum(precision, axis=1), 1e-100)
        return log_expected, pooled(self.pooling, free[self.series]), sd

    def __call__(self, history: History, values: Values) -> tuple[Array, Array]:
        log_expected, free_log_q, sd = self.parts(history, values)
        return jnp.exp(log_expected + free_log_q), sd


class FutureIndex(NamedTuple):
    """Each index as it was in its last year, with the q that the fit's `values` hold."""

    sizes: Sizes
    schedule: Schedule
    state: Array
    series: Array
    fitted_row: Array

    def __call__(self, history: History, values: Values) -> tuple[Array, Array]:
        table = self.schedule(values["terms"])
        log_q = table[self.state, 3 * self.series] + values["free_log_q"][self.fitted_row]
        expected = jnp.exp(log_q) * self.sizes(history, values) ** table[self.state, 3 * self.series + 1]
        return expected, values["indices_sd"][self.fitted_row]


@dataclass(frozen=True)
class Indices(SingleValues):
    name = "indices"
    component = "index"
    schema = Schema(
        name,
        (YEAR, SEASON, MONTH, FLEET, Column("value", positive=True, blank=True), Column("sd", optional=True), *POOLING),
        key=(),
    )
    title = "Indices"
    axis_label = "Index"

    @classmethod
    def build(cls, table: Table, settings: Mapping[str, IndexSettings], frame: Frame) -> Self:
        notices, given = frame.checked(table), table.rows
        table.refuse(
            ~given["fleet"].isin(list(settings)), 'there is no [indices] table for "{fleet}". Add one, with its unit.'
        )
        (rows, pooling), names, fields = pooling_of(table), list(settings), list[str | float]()
        counts = (rows["year"] <= frame.last_observation).to_numpy()
        for name, index in settings.items():
            own = (rows["fleet"] == name).to_numpy()
            if not own.any():
                raise InputError(f'{dotted(cls.name, name)}: {table.source} has no values for "{name}".')
            if (index.unit == "F" and name not in frame.fleets) or (index.is_mean and index.log_q):
                raise InputError(f'{dotted(cls.name, name)}: the unit "F" needs a fleet, and is_mean needs no log_q.')
            idle = not (index.emphasis and counts[own].any())
            for key, domain, default in (("log_q", REAL, 0.0), ("power", REAL, 1.0), ("extra_sd", NOT_NEGATIVE, 0.0)):
                field = getattr(index, key)
                # An extra SD may be negative, but only where its value or its prior's limits say so.
                domain = REAL if field and getattr(field.value, "limits", True) else domain
                fields.append(
                    frame.registry.add(dotted(cls.name, name, key), field, domain, key, name, idle=idle)
                    if field
                    else default
                )
        by_row = [settings[name] for name in rows["fleet"]]
        known_sd = rows["sd"].fillna(0).to_numpy() + [index.added_sd for index in by_row]
        no_error = (known_sd < 0) | ((known_sd == 0) & [index.extra_sd is None for index in by_row])
        Table(table.source, rows).refuse(pd.Series(no_error), "the SD must be above 0. Give sd, or an extra_sd.")
        schedule, state_of = frame.registry.schedule(fields)
        arrays = (
            state_of[frame.year_index(given["year"])],
            pd.Index(names).get_indexer(given["fleet"]),
            pooling,
            np.log(rows["value"].to_numpy()),
            known_sd,
            np.array([(rows["fleet"] == name) & counts & (settings[name].log_q is None) for name in names], float),
            np.array([index.is_mean for index in settings.values()], float),
        )
        given = given.assign(unit=[settings[name].unit for name in given["fleet"]])
        predictor = of_arrays(IndexPredictor, _sizes(given, frame), schedule, *arrays)
        rows = given.assign(given_row=np.arange(len(given)))[given["value"].notna().to_numpy()]
        return cls.of(rows, predictor, True, by_row, frame, notices)

    def planned(self, frame: Frame) -> Plan | None:
        """Indices of year classes are left out, since they need the truth."""
        latest = self.rows.iloc[self._latest()].drop_duplicates("fleet", keep="last")
        latest = latest[~latest["unit"].str.endswith("year_class")]
        if latest.empty:
            return None
        fitted, places = self.likelihood.predictor, latest.index.to_numpy()
        assert isinstance(fitted, IndexPredictor)
        sizes, given = _sizes(latest.assign(year=frame.last_year), frame, planned=True), latest["given_row"].to_numpy()
        future = FutureIndex(sizes, fitted.schedule, fitted.state[given], fitted.series[given], jnp.asarray(places))
        errors = jax.tree.map(lambda by_row: by_row[places] if by_row.ndim else by_row, self.likelihood.errors)
        data = self._with_rows(places, replace(self.likelihood, predictor=future, errors=errors))
        return Plan(replace(data, rows=data.rows.assign(fitted_row=places)))

    def as_series(self, observed: np.ndarray) -> tuple[pd.DataFrame, np.ndarray]:
        """A year with several values shows its last."""
        cells, values = super().as_series(observed)
        last = ~cells.duplicated(["series", "year"], keep="last").to_numpy()
        return cells[last].reset_index(drop=True), values[..., last]


def _sizes(rows: pd.DataFrame, frame: Frame, *, planned: bool = False) -> Sizes:
    unit = jnp.asarray(np.array([_UNITS.index(name) for name in rows["unit"]]))
    return Sizes(_Units(sorted(set(rows["unit"]))), unit, frame.samples(rows.assign(part="retained"), planned=planned))
