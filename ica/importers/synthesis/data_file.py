"""The data file. Fleets, areas and seasons count from 1, and a table's index holds its rows' lines."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ica.data.foreign.source import MAX_AGES, MAX_FLEETS, MAX_YEARS, unique_names
from ica.importers.synthesis.stream import Remarks, Stream

FISHERY, BYCATCH, SURVEY, PREDATOR = 1, 2, 3, 4
_MOST_BINS = 1000
_TREATMENT = "tails constant pool_sexes fold_top error parameter min_n"
_SAMPLE = "year month fleet sex part"


@dataclass
class SizeMethod:
    edges: NDArray
    unit: int
    scale: int
    constant: float
    error: int
    parameter: int


class DataFile:
    def __init__(self, path: Path, remarks: Remarks) -> None:
        self.name, stream = path.name, Stream(path, remarks)
        self._axes(stream)
        self._fleets(stream)
        self.catch = stream.table("the catch", "year season fleet catch sd")
        self.index_codes = stream.table("the indices' units", "fleet unit error report", len(self.names))
        self.indices = stream.table("the indices", "year month fleet value sd")
        count = stream.count("fleets with discards", MAX_FLEETS)
        self.discard_codes = stream.table("the discards' units", "fleet unit error", count)
        self.discards = stream.table("the discards", "year month fleet value sd", None if count else 0)
        has_sizes = stream.code("the switch for mean sizes") > 0
        self.mean_size_df = stream.number("the mean sizes' degrees of freedom") if has_sizes else 0.0
        self.mean_sizes = stream.table(
            "the mean sizes", "year month fleet part kind value sd", None if has_sizes else 0
        )
        self._lengths(stream)
        self._ages(stream)
        has_covariates = stream.count("covariates") > 0
        self.covariates = stream.table("the covariates", "year kind value", None if has_covariates else 0)
        self._sizes(stream)
        self._tags(stream)
        for what in ("compositions of morphs", "selectivity data"):
            stream.option(f"the switch for {what},", [0])
        if (end := stream.code("the closing 999")) != 999:
            raise stream.fail(f"expected the closing 999, not {end}. A count or a row above is wrong.")
        for rows in (
            self.catch,
            self.indices,
            self.discards,
            self.mean_sizes,
            self.lengths,
            self.ages,
            self.sizes_at_age,
            self.sizes,
            self.recaptures,
        ):
            for line, fleet in rows["fleet"][
                ~rows["fleet"].abs().between(1, len(self.names)) & (rows["year"] > 0)
            ].items():
                raise stream.fail_at(line, f"there is no fleet {fleet}.")

    def place(self, line: object) -> str:
        return f"{self.name}, line {line}"

    @property
    def catch_fleets(self) -> list[int]:
        return [int(at) + 1 for at in np.flatnonzero(self.fleets["kind"] != SURVEY)]

    def _axes(self, stream: Stream) -> None:
        self.first_year = stream.code("the first year", 1, 9000)
        self.last_year = stream.code("the last year", self.first_year + 1, self.first_year + MAX_YEARS - 1)
        months = stream.numbers("the months of each season", stream.code("the number of seasons", 1, 12))
        if not (months > 0).all():
            raise stream.fail("a season has no length.")
        if months.sum() < 11.9:
            raise stream.not_built("a year of under 12 months")
        self.months = months * 12 / months.sum()
        self.subseasons = stream.code("the number of subseasons", 2, 24)
        self.spawning_month = stream.number("the spawning month")
        sexes = stream.code("the number of sexes", -1, 2)
        self.sexes, self.counts_females = max(sexes, 1), sexes != 1
        self.oldest_age = stream.code("the oldest age", 2, MAX_AGES)
        self.areas = stream.code("the number of areas", 1, 20)

    def _fleets(self, stream: Stream) -> None:
        rows, names = [], []
        for _ in range(stream.code("the number of fleets", 1, MAX_FLEETS)):
            rows.append(stream.table("a fleet's settings", "kind timing area unit multiplier", 1))
            names.append(stream.word("a fleet's name"))
            if (kind := rows[-1]["kind"].item()) not in (FISHERY, BYCATCH, SURVEY):
                raise stream.not_built("a predator" if kind == PREDATOR else f"fleet type {kind}")
        self.fleets, self.names = pd.concat(rows), unique_names(names)
        self.bycatch = stream.table(
            "the bycatch fleets", "fleet counted method value first last", (self.fleets["kind"] == BYCATCH).sum()
        )

    def _lengths(self, stream: Stream) -> None:
        method, edges = stream.code("the method of length bins", 1, 3), np.empty(0)
        if method == 2:
            width, first, last = stream.numbers("the population's length bins", 3)
            if not (width > 0 and 1 <= (last - first) / width <= _MOST_BINS):
                raise stream.fail(f"the length bins must number from 2 to {_MOST_BINS}.")
            edges = first + width * np.arange(int((last - first) / width + 1e-6) + 1)
        elif method == 3:
            edges = stream.numbers("the population's length bins", stream.count("those bins", _MOST_BINS))
        used = stream.option("the switch for lengths,", [0, 1])
        self.length_treatments = stream.table("the settings of the lengths", _TREATMENT, used * len(self.names))
        self.length_bins = stream.numbers("the length bins", used and stream.count("length bins", _MOST_BINS))
        self.lengths = stream.table(
            "the lengths", f"{_SAMPLE} n", None if used else 0, self.sexes * self.length_bins.size
        )
        self.edges = self.length_bins if method == 1 else edges

    def _ages(self, stream: Stream) -> None:
        if (bins := stream.code("the number of age bins", most=_MOST_BINS)) < 0:
            raise stream.not_built("a negative number of age bins")
        self.age_bins, cells = stream.numbers("the age bins", bins), self.sexes * bins
        self.readings = stream.numbers(
            "the ageing errors", bins and stream.count("ageing errors", 1000), 2, self.oldest_age + 1
        )
        self.age_treatments = stream.table("the settings of the ages", _TREATMENT, bins and len(self.names))
        self.range_method = bins and stream.code("the meaning of the ages' lengths", 1, 3)
        self.ages = stream.table("the ages", f"{_SAMPLE} reading low high n", None if bins else 0, cells)
        count = None if stream.code("the switch for sizes at age") > 0 else 0
        self.sizes_at_age = stream.table("the sizes at age", f"{_SAMPLE} reading unused", count, 2 * cells)
        for rows in (self.ages, self.sizes_at_age):
            for line in rows.index[~rows["reading"].abs().between(1, len(self.readings)) & (rows["year"] > 0)]:
                raise stream.fail_at(line, f"the ageing error must be from 1 to {len(self.readings)}.")

    def _sizes(self, stream: Stream) -> None:
        first = stream.code("the number of size methods", -2, 100)
        count = stream.count("size methods", 100) if first < 0 else first
        bins, units, scales, constants, counts = stream.numbers("the size methods", 5, count)
        errors, parameters = (
            stream.numbers("the size methods' errors", 2, count) if first == -1 else np.zeros((2, count))
        )
        if not ((bins >= 1) & (bins <= _MOST_BINS)).all():
            raise stream.fail(f"a size method must have from 1 to {_MOST_BINS} bins.")
        self.size_methods = [
            SizeMethod(
                stream.numbers("a size method's bins", int(size)),
                int(unit),
                int(scale),
                constant,
                int(error),
                int(parameter),
            )
            for size, unit, scale, constant, error, parameter in zip(
                bins, units, scales, constants, errors, parameters, strict=True
            )
        ]
        rows = [stream.table("the sizes", f"{_SAMPLE} n", 0).assign(method=0)]
        for _ in range(int(counts.sum())):
            method = stream.code("a size composition's method", 1, count)
            rows.append(
                stream.table("the sizes", f"{_SAMPLE} n", 1, self.sexes * int(bins[method - 1])).assign(method=method)
            )
        self.sizes = pd.concat(rows[1:] or rows)

    def _tags(self, stream: Stream) -> None:
        flag = stream.code("the switch for tags", 0, 2)
        groups, rows, self.mixing_periods, self.last_period = (
            flag and stream.count(what) for what in ("tag groups", "recaptures", "mixing periods", "tag periods")
        )
        self.fewest_recaptures = stream.count("the fewest recaptures") if flag == 2 else 0
        self.releases = stream.table("the tag releases", "group area year season unused sex age released", groups)
        self.recaptures = stream.table("the recaptures", "group year season fleet recaptured", rows)
