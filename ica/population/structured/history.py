"""A run of years, and what a sample of it sees. Every sample is a view of one table of fish by sex, age and length."""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from ica.population.structured.fishing import exposed_share
from ica.population.structured.year import Conditions, Outcome

PARTS = ("all", "discarded", "retained")
_MOST_RUNS = 16


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Sharing:
    """Rows that each use one of a few tables. Those that share a table are multiplied by it together."""

    table_of: Array
    order: Array | None  # None if the rows are in order already
    back: Array | None
    runs: tuple[tuple[int, int], ...] = field(metadata={"static": True})  # each table in use, and its count of rows

    @classmethod
    def of(cls, table_of: NDArray) -> Self:
        order, (tables, counts) = np.argsort(table_of, kind="stable"), np.unique(table_of, return_counts=True)
        moves = (None, None) if (np.diff(table_of) >= 0).all() else (jnp.asarray(order), jnp.asarray(np.argsort(order)))
        return cls(jnp.asarray(table_of), moves[0], moves[1], tuple(zip(tables.tolist(), counts.tolist(), strict=True)))

    def product(self, rows_axes: str, rows: Array, table_axes: str, tables: Array, result_axes: str) -> Array:
        """An einsum of each row with its table. The axes are named without the leading one."""
        if len(self.runs) > _MOST_RUNS:
            return jnp.einsum(f"r{rows_axes},r{table_axes}->r{result_axes}", rows, tables[self.table_of])
        pieces = jnp.split(rows if self.order is None else rows[self.order], np.cumsum([n for _, n in self.runs])[:-1])
        products = [
            jnp.einsum(f"r{rows_axes},{table_axes}->r{result_axes}", piece, tables[table])
            for piece, (table, _) in zip(pieces, self.runs, strict=True)
        ]
        return jnp.concatenate(products) if self.back is None else jnp.concatenate(products)[self.back]


class Events(NamedTuple):
    """The distinct times and gears of some samples."""

    year: Array
    season: Array
    area: Array
    time: Array  # in years since the season's start, or −1 for its whole catch
    age_curve: Array
    gear: Array
    weights_year: Array


class Views(NamedTuple):
    """The distinct ways in which they see lengths."""

    key: Sharing
    length_curve: Array
    part: Array
    window: Array | None  # [view, length]
    weight_state: Array


class Samples(NamedTuple):
    events: Events
    event_of: Array  # [row]
    views: Views
    view_of: Array
    key_of_event: Sharing


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Lookups:
    """What is worked out before the loop over years, once for each distinct state."""

    keys: Array  # [key, morph, age, length]
    by_length: Array  # [curve, part, sex, length]
    by_age: Array  # [curve, sex, age]
    weight_at_length: Array  # [state, morph, length]
    weight_at_edge: Array  # [state, sex, edge]
    weight_at_age: Array | None  # [year, season, gear, morph, age], where weights are given
    midpoints: Array
    sex_of: tuple[int, ...] = field(metadata={"static": True})  # [morph]

    def by_morph(self, by_sex: Array) -> Array:
        """Over the last axis but one."""
        return by_sex if len(self.sex_of) == by_sex.shape[-2] else by_sex[..., np.array(self.sex_of), :]

    def by_sex(self, by_morph: Array) -> Array:
        sexes = max(self.sex_of) + 1
        if len(self.sex_of) == sexes:
            return by_morph
        return jnp.einsum("rmx,ms->rsx", by_morph, np.eye(sexes)[list(self.sex_of)])


class History(NamedTuple):
    """All that observations are predicted from. `conditions` and `outcome` have a leading axis of years."""

    conditions: Conditions
    outcome: Outcome
    lookups: Lookups

    @property
    def numbers(self) -> Array:
        return self.outcome.numbers

    def _met(self, events: Events) -> Array:
        """[event, morph, age]: the fish that the gear meets, at a rate and a selectivity by length of 1."""
        seasons, when = self.conditions.seasons, (events.year, events.season)
        z, time = self.outcome.z[*when, events.area], events.time[:, None, None]
        duration = seasons.duration[when][:, None, None]
        whole = exposed_share(self.conditions.rules, duration, seasons.mortality[when], z)
        alive = self.outcome.numbers[*when, events.area] * jnp.where(
            time < 0, whole, jnp.exp(-z * jnp.maximum(time, 0))
        )
        return alive * self.lookups.by_morph(self.lookups.by_age[events.age_curve])

    def _selected(self, views: Views) -> Array:
        """[view, sex, length]."""
        curves = self.lookups.by_length[views.length_curve, views.part]
        return curves if views.window is None else curves * views.window[:, None]

    def at_length(self, samples: Samples) -> Array:
        """[row, sex, length], in numbers."""
        met = samples.key_of_event.product("ma", self._met(samples.events), "mal", self.lookups.keys, "ml")
        return self.lookups.by_sex(met)[samples.event_of] * self._selected(samples.views)[samples.view_of]

    def at_age(self, samples: Samples, power: int = 0, *, in_weight: bool = False) -> Array:
        """[row, sex, age]: the sum over the fish of their length to a `power`, or of their weight."""
        lookups, events, views = self.lookups, samples.events, samples.views
        met, selected = self._met(events), lookups.by_morph(self._selected(views)) * lookups.midpoints**power
        if in_weight and lookups.weight_at_age is not None:
            met *= lookups.weight_at_age[events.weights_year, events.season, events.gear]
        elif in_weight:
            selected *= lookups.weight_at_length[views.weight_state]
        share = views.key.product("ml", selected, "mal", lookups.keys, "ma")
        return lookups.by_sex(met[samples.event_of] * share[samples.view_of])

    def total(self, samples: Samples, power: int = 0, *, in_weight: bool = False) -> Array:
        """[row]."""
        return jnp.sum(self.at_age(samples, power, in_weight=in_weight), axis=(1, 2))
