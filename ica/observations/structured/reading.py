"""Ageing error: the age that is read is normal about a mean, and is cut at the edges of the age bins."""

from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import NDArray

from ica.config.document import dotted
from ica.config.priors import POSITIVE, REAL
from ica.config.section import Section
from ica.config.structured.biology import fixed
from ica.config.varying import Field
from ica.data.tables import AGE, Column, Schema, Table
from ica.errors import InputError, choices
from ica.inference.schedule import Schedule
from ica.observations.structured.frame import Frame
from ica.population.structured.growth import age_length_key
from ica.population.structured.history import Sharing

READING = Column("reading", "label", optional=True)
AGEING_ERROR = Schema(
    "ageing_error",
    (Column("reading", "label"), AGE, Column("mean", optional=True), Column("sd", positive=True)),
    key=("reading", "age"),
)
_EXACT_SD = 1e-4


class ReadingSettings(Section):
    """The bias and the SD each run from `from_age` to the oldest age, in a line that `curvature` bends."""

    from_age: Field = fixed(0.0)
    bias_young: Field = fixed(0.0)
    bias_old: Field = fixed(0.0)
    bias_curvature: Field = fixed(0.0)
    sd_young: Field
    sd_old: Field
    sd_curvature: Field = fixed(0.0)


def _mean_and_sd(ages: Array, p: Array) -> tuple[Array, Array]:
    """[state, age], from the fields of `ReadingSettings` [state, field]."""
    start, bias_young, bias_old, bias_curvature, sd_young, sd_old, sd_curvature = p.T[..., None]

    def share(curvature: Array) -> Array:
        bend = jnp.where(jnp.abs(curvature) < 1e-9, 1e-9, curvature)
        return jnp.expm1(-bend * (ages - start)) / jnp.expm1(-bend * (ages[-1] - start))

    bias = jnp.where(ages < start, 0, bias_young + (bias_old - bias_young) * share(bias_curvature))
    sd = sd_young + (sd_old - sd_young) * share(sd_curvature)
    return ages + 0.5 + bias, jnp.where(ages < start, sd_young * (ages + 0.5) / (start + 0.5), sd)


class Reading(NamedTuple):
    given: Array  # [table, age, bin]
    schedules: tuple[Schedule, ...]  # whose states are further tables
    edges: Array
    sharing: Sharing

    def __call__(self, by_age: Array, terms: Array) -> Array:
        """From [row, sex, age] to [row, sex, bin]."""
        ages = jnp.arange(by_age.shape[-1], dtype=float)
        estimated = [age_length_key(*_mean_and_sd(ages, schedule(terms)), self.edges) for schedule in self.schedules]
        return self.sharing.product("sa", by_age, "ab", jnp.concatenate([self.given, *estimated]), "sb")


class Readings:
    """The named ways in which ages were read: from a table, or from parameters. A blank name has no error."""

    def __init__(self, table: Table | None, settings: Mapping[str, ReadingSettings], frame: Frame) -> None:
        self.frame, self.used = frame, set[str]()
        self.given: dict[str, tuple[NDArray, NDArray]] = {"": (frame.ages + 0.5, np.full(frame.ages.size, _EXACT_SD))}
        for name, rows in table.rows.groupby("reading") if table else ():
            if list(rows["age"]) != list(frame.ages) or name in settings:
                source = table and table.source
                raise InputError(f'{source}: reading "{name}" needs one row for each age, and no [readings] table.')
            self.given[name] = rows["mean"].fillna(rows["age"] + 0.5).to_numpy(), rows["sd"].to_numpy()
        self.scheduled = {
            name: frame.registry.schedule(
                [
                    frame.registry.add(
                        dotted("readings", name, key), field, POSITIVE if key in _SDS else REAL, f"reading_{key}", name
                    )
                    for key, field in reading
                ]
            )
            for name, reading in settings.items()
        }

    def check(self, table: Table) -> None:
        for name in sorted(set(table.rows["reading"]) - {*self.given, *self.scheduled}):
            remedy = choices(name, [*self.given, *self.scheduled][1:])
            table.refuse(table.rows["reading"] == name, 'there is no reading "{reading}". {remedy}', remedy=remedy)
        self.used |= set(table.rows["reading"])

    def of(self, rows: pd.DataFrame, edges: NDArray) -> Reading:
        names, year = rows["reading"].to_numpy(), self.frame.year_index(rows["year"])
        table_of, first = pd.Index(list(self.given)).get_indexer(names), len(self.given)
        for name, (schedule, state_of) in self.scheduled.items():
            table_of, first = np.where(names == name, first + state_of[year], table_of), first + len(schedule.base)
        mean, sd = np.moveaxis(np.array(list(self.given.values())), 1, 0)
        given = age_length_key(jnp.asarray(mean), jnp.asarray(sd), jnp.asarray(edges))
        schedules = tuple(one.schedule for one in self.scheduled.values())
        return Reading(given, schedules, jnp.asarray(edges), Sharing.of(table_of))


_SDS = ("sd_young", "sd_old")
