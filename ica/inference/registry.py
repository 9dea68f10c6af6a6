"""Collects the fields of a model file as parameters and deviations, and lays out their schedules."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ica.config.priors import POSITIVE, REAL, Domain, LogFlat, Prior
from ica.config.varying import Covariate, Deviations, Estimate, Trend, Varying
from ica.errors import InputError, choices, listing
from ica.inference.parameters import Parameter, Started, grouped
from ica.inference.schedule import Schedule, Stage, Terms, TrendCurve
from ica.inference.target import Coordinates
from ica.runtime import of_arrays

_KINDS = ("constant", "scalar", "deviation", "trend")  # in the order in which `Terms` joins them


class _Column(NamedTuple):
    """One field. Arrays are by year."""

    base: NDArray
    stages: dict[str, tuple[NDArray, NDArray, bool]]  # the term, its factor, and whether it multiplies
    relative_to: str | None = None


class Scheduled(NamedTuple):
    schedule: Schedule
    state_of: NDArray  # [year]


def joint_states(*state_of: NDArray) -> tuple[NDArray, NDArray]:
    """[year]: its state among those that the given ones make together; and [given, state]: the parts of each."""
    parts, joint = np.unique(np.column_stack(state_of), axis=0, return_inverse=True)
    return joint.ravel(), parts.T


class Registry:
    """Fields can be read from the year before the first of `years`. Nothing after `last_year` is estimated.

    `starts` holds starting values by a parameter's name, and those of deviations by their field's key and their year.
    """

    def __init__(
        self, years: NDArray, last_year: int, covariates: Mapping[str, pd.Series], starts: Mapping[str, float]
    ) -> None:
        self.years, self.last_year = np.append(years[0] - 1, years), last_year
        self.covariates, self.starts, self.notices = covariates, starts, list[str]()
        self.covariates_read: set[str] = set()
        self._columns: dict[str, _Column | str] = {}
        self._terms: list[tuple[str, int]] = []
        self._items: dict[str, list[Any]] = {kind: [] for kind in _KINDS}
        self._trends: list[tuple[list[int], Trend]] = []
        self._term("constant", 0.0)

    @property
    def deviation_keys(self) -> set[str]:
        return {item[-1] for item in self._items["deviation"]}

    @property
    def parameters(self) -> list[Parameter]:
        return self._items["scalar"]

    def include(self, parameters: Sequence[Parameter]) -> None:
        """Those that no schedule reads."""
        for parameter in parameters:
            self._term("scalar", parameter)

    def _term(self, kind: str, item: Any) -> int:
        self._terms.append((kind, len(self._items[kind])))
        self._items[kind].append(item)
        return len(self._terms) - 1

    def add(
        self, key: str, field: Varying, domain: Domain, variable: str, label: str | None = None, *, idle: bool = False
    ) -> str:
        """An `idle` field is one that no data inform, and stays at its start. Gives back `key`."""
        if field.same_as or key in self._columns:
            self._columns.setdefault(key, field.same_as or "")
            return key
        domain, years = REAL if field.relative_to else domain, self.years
        counts = (years > years[0]) & (years <= self.last_year)
        covered = [(years >= block.years[0]) & (years <= block.years[1]) for block in field.blocks]
        replaces = field.block_effect == "replace"
        is_hidden = bool(covered) and replaces and not (counts & ~np.any(covered, axis=0)).any()
        level = self._scalar(key, field, domain, variable, label, idle or is_hidden)
        whose, base, stages = label or "all", np.full(years.size, level), {}
        by_block = np.zeros(years.size, int)
        for block, inside in zip(field.blocks, covered, strict=True):
            is_idle = idle or not inside[years <= self.last_year].any()
            names = f"{variable}_block", f"{whose} {block.years[0]}"
            by_block[inside] = self._scalar(f"{key}.blocks", block, domain if replaces else REAL, *names, is_idle)
            if not inside.any():
                self.notices.append(f"{key}.blocks: the block from {block.years[0]} lies outside the model's years.")
        if replaces:
            base = np.where(by_block > 0, by_block, base)
        else:
            stages["blocks"] = by_block, np.ones(years.size), field.block_effect == "multiply"
        if field.trend:
            base = self._trend(key, field.trend, level, variable, whose)
        if field.covariate:
            stages["covariate"] = self._covariate(key, field.covariate, variable, whose, idle)
        if field.deviations:
            stages["deviations"] = self._deviations(key, field.deviations, variable, whose)
        self._columns[key] = _Column(base, stages, field.relative_to)
        return key

    def _scalar(self, key: str, field: Estimate, domain: Domain, variable: str, label: str | None, idle: bool) -> int:
        if isinstance(field.value, Prior) and field.value.on_log_scale and domain.lower < 0:
            domain = Domain(0.0, domain.upper, domain.includes_upper)
        try:
            parameter = Parameter(key, variable, domain.parse(field.value), domain, np.nan, label)
        except InputError as error:
            raise InputError(f"{key}: {error}.") from None
        start = self.starts.get(parameter.name) if field.start is None else field.start
        if parameter.estimated and start is not None:
            if not parameter.support[0] <= start <= parameter.support[1]:
                raise InputError(f"{key}: the start, {start:g}, lies outside its prior, {parameter.value}.")
            parameter = Started(key, variable, parameter.value, domain, start, label)
        elif parameter.estimated:
            if isinstance(field.value, LogFlat):
                raise InputError(f"{key}: a flat prior needs a start.")
            parameter = replace(parameter, guess=float(parameter.quantile(0.5)))
        return self._term("scalar", parameter.unless(idle))

    def _trend(self, key: str, trend: Trend, level: int, variable: str, whose: str) -> NDArray:
        parts = [
            self._scalar(
                f"{key}.trend.{part}", getattr(trend, part), domain, f"{variable}_trend", f"{whose} {part}", False
            )
            for part, domain in (("end", REAL), ("middle", REAL), ("width", POSITIVE))
        ]
        self._trends.append(([level, *parts], trend))
        return np.array([self._term("trend", None) for _ in self.years])

    def _covariate(
        self, key: str, given: Covariate, variable: str, whose: str, idle: bool
    ) -> tuple[NDArray, NDArray, bool]:
        if given.name not in self.covariates:
            raise InputError(
                f'{key}.covariate: the covariates table has no "{given.name}". {choices(given.name, self.covariates)}'
            )
        self.covariates_read.add(given.name)
        values = self.covariates[given.name].reindex(self.years)
        if (missing := self.years[1:][values.isna().to_numpy()[1:]]).size:
            self.notices.append(f'{key}: the covariate "{given.name}" has no effect in {listing(missing, most=4)}.')
        slope = self._scalar(f"{key}.covariate.slope", given.slope, REAL, f"{variable}_slope", whose, idle)
        return np.full(self.years.size, slope), values.fillna(0).to_numpy(), given.effect == "multiply"

    def _deviations(self, key: str, given: Deviations, variable: str, whose: str) -> tuple[NDArray, NDArray, bool]:
        sd = self._scalar(f"{key}.deviations.sd", given.sd, POSITIVE, f"{variable}_sd", whose, not given.estimated)
        terms, first = np.zeros(self.years.size, int), len(self._items["deviation"])
        if given.years[0] < self.years[0] or given.years[1] > self.years[-1]:
            self.notices.append(f"{key}.deviations: those outside the model's years are left out.")
        for place in np.flatnonzero((self.years >= given.years[0]) & (self.years <= given.years[1])):
            year = self.years[place]
            is_free, summed_from = given.estimated and year <= self.last_year, first if given.walk else None
            item = f"{variable}_deviation[{whose} {year}]", is_free, sd, summed_from, f"{key} {year}"
            terms[place : None if given.hold else place + 1] = self._term("deviation", item)
        return terms, np.ones(self.years.size), given.effect == "multiply"

    def _column(self, key: str, named_by: Sequence[str] = ()) -> tuple[str, _Column]:
        if key in named_by:
            raise InputError(f"{key}: same_as and relative_to lead back to this field.")
        if key not in self._columns:
            raise InputError(f'{named_by[-1]}: there is no field "{key}" before it. {choices(key, self._columns)}')
        column = self._columns[key]
        return self._column(column, [*named_by, key]) if isinstance(column, str) else (key, column)

    def _chain(self, key: str, named_by: Sequence[str] = ()) -> list[str]:
        """From the field to the one that holds its level."""
        key, column = self._column(key, named_by)
        return [key, *(self._chain(column.relative_to, [*named_by, key]) if column.relative_to else ())]

    def schedule(self, fields: Sequence[str | float], years: NDArray | None = None) -> Scheduled:
        """Of fields by key, or plain numbers; by default in the model's years."""
        places = (self.years[1:] if years is None else np.asarray(years)) - self.years[0]
        chains: list[list[Any]] = [self._chain(one) if isinstance(one, str) else [float(one)] for one in fields]
        is_relative = any(len(chain) > 1 for chain in chains)
        keys = [key for chain in chains for key in chain]
        keys = list(dict.fromkeys(keys)) if is_relative else keys
        columns = [
            self._column(key)[1]
            if isinstance(key, str)
            else _Column(np.full(self.years.size, self._term("constant", key)), {})
            for key in keys
        ]
        none = np.zeros(self.years.size, int), np.zeros(self.years.size), False
        layers = [np.array([column.base for column in columns]).reshape(len(columns), self.years.size)]
        for kind in ("blocks", "covariate", "deviations"):
            if any(kind in column.stages for column in columns):
                term, factor, multiplies = map(np.array, zip(*(c.stages.get(kind, none) for c in columns), strict=True))
                layers += [term, factor * multiplies[:, None], factor * ~multiplies[:, None]]
        by_year = np.vstack([np.zeros(self.years.size), *layers]).T[places]
        _, first, state_of = np.unique(by_year, axis=0, return_index=True, return_inverse=True)
        base, *others = (layer.T[places[first]] for layer in layers)
        stages = tuple(Stage(*others[at : at + 3]) for at in range(0, len(others), 3))
        root = np.array([keys.index(chain[-1]) for chain in chains]) if is_relative else None
        ratios = np.array([[key in chain[:-1] for chain in chains] for key in keys], float) if is_relative else None
        return Scheduled(of_arrays(Schedule, base.astype(int), stages, root, ratios), state_of.ravel())

    def finish(self) -> tuple[list[Parameter], Coordinates, Terms]:
        """The scalars, the coordinates of the deviations, and what joins them."""
        registered, deviations = self._items["scalar"], self._items["deviation"]
        parameters = grouped(registered)
        place = {id(parameter): index for index, parameter in enumerate(parameters)}

        def scalar(term: int) -> int:
            return place[id(registered[self._terms[term][1]])]

        begins = dict(zip(_KINDS, np.cumsum([0, *(len(self._items[kind]) for kind in _KINDS)]), strict=False))
        order = [
            begins[kind] + (scalar(term) if kind == "scalar" else at) for term, (kind, at) in enumerate(self._terms)
        ]
        walks = np.eye(len(deviations))
        for row, (*_, summed_from, _) in enumerate(deviations):
            walks[row, row if summed_from is None else summed_from : row] = 1
        trends = tuple(
            of_arrays(
                TrendCurve,
                np.array([*map(scalar, terms)]),
                1.0 * self.years,
                1.0 * self.years[[1, -1]],
                trend.limits and np.array(trend.limits),
                as_logits=trend.as_logits,
            )
            for terms, trend in self._trends
        )
        sds = np.array([scalar(sd) for _, _, sd, *_ in deviations], int)
        arrays = (
            np.array(self._items["constant"]),
            sds,
            walks if np.tril(walks, -1).any() else None,
            trends,
            np.array(order),
        )
        names, free = [item[0] for item in deviations], [item[1] for item in deviations]
        # A deviation that a peel removes is 0, and one that the model file fixes keeps its value.
        peeled = [int(name[:-1].rpartition(" ")[2]) > self.last_year for name in names]
        start = [0.0 if gone else self.starts.get(item[-1], 0.0) for item, gone in zip(deviations, peeled, strict=True)]
        return parameters, Coordinates.unbounded(names, start, free, "deviations"), of_arrays(Terms, *arrays)
