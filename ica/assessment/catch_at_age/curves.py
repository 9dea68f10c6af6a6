"""The gears' ages, blocks and forms, laid out as selectivity curves with their coordinates and parameters."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import linalg

from ica.assessment.catch_at_age.settings import CatchAtAgeSettings
from ica.assessment.own import OwnCurves, own_parameters
from ica.config.document import dotted
from ica.config.gears import GearSettings
from ica.config.priors import SHARE, LogNormal, Normal, Scalar
from ica.data.tables import Table
from ica.errors import InputError, listing
from ica.inference.parameters import Parameter
from ica.inference.target import Coordinates
from ica.observations.base import Stock
from ica.population.selectivity import Form, FreeBlocks, Given, Logistic, Named, Separable, Smooth
from ica.runtime import of_arrays

_SHARED = "all fleets"


class Gear(NamedTuple):
    name: str
    key: str  # of its section
    settings: GearSettings
    youngest: int
    oldest: int

    @classmethod
    def of(cls, name: str, key: str, settings: GearSettings, ages: NDArray) -> "Gear":
        if getattr(settings, "unit", None) == "ssb":
            settings = GearSettings(selectivity="fixed", at_age=(1.0,) * ages.size)
        youngest, oldest = settings.ages or (int(ages[0]), int(ages[-1]))
        if youngest < ages[0] or oldest > ages[-1]:
            raise InputError(
                f"{key}.ages: {youngest} to {oldest} reach outside the model's ages, {ages[0]} to {ages[-1]}."
            )
        if settings.at_age is not None and len(settings.at_age) != oldest - youngest + 1:
            raise InputError(f"{key}.at_age: ages {youngest} to {oldest} need {oldest - youngest + 1} values.")
        if any(not youngest <= age <= oldest for tied in settings.tied_ages or () for age in tied):
            raise InputError(f"{key}.tied_ages: these must lie within its ages, {youngest} to {oldest}.")
        return cls(name, key, settings, youngest, oldest)

    def reach(self, ages: NDArray) -> NDArray:
        """[age]: zero where the gear takes nothing, and elsewhere 1 or its fixed selectivity."""
        inside = (ages >= self.youngest) & ((ages <= self.oldest) | (self.settings.above == "flat"))
        given = np.array(self.settings.at_age or [1.0])
        return inside * given[np.clip(ages - self.youngest, 0, given.size - 1)]

    def reaching_plus_group(self, surveys: Table | None, ages: NDArray) -> "Gear":
        """A survey whose oldest age is marked as a plus group sees the older fish too."""
        if surveys is None or self.settings.above == "flat" or self.oldest == ages[-1]:
            return self
        rows = surveys.rows.dropna(subset="value")
        marked = ((rows["survey"] == self.name) & (rows["age"] == self.oldest) & (rows["plus"] == 1)).any()
        return self._replace(settings=self.settings.model_copy(update={"above": "flat"})) if marked else self

    def parameter(self, field: str, default: Scalar, guess: float, label: str) -> Parameter:
        given = getattr(self.settings, field)
        return Parameter(
            f"{self.key}.{field}", field, default if given is None else given, self.settings.domain(field), guess, label
        )


class Block(NamedTuple):
    gear: Gear
    start: int
    is_first: bool
    years: int  # that count: 0 for a block that starts after the last year

    @property
    def tied(self) -> list[int]:
        """The ages that share one selectivity."""
        lists, starts = self.gear.settings.tied_ages or ((),), self.gear.settings.blocks
        return sorted(set(lists[0 if self.is_first or len(lists) == 1 else starts.index(self.start) + 1]))

    @property
    def label(self) -> str:
        return f"{self.gear.name} {self.start}"


@dataclass(frozen=True)
class Selectivities:
    forms: list[Form]
    curve_of: NDArray  # [year, gear]
    cells: pd.DataFrame  # the free log selectivities in use: `curve`, `age` (an index) and `label`
    coordinates: Coordinates
    parameters: list[Parameter]
    notices: list[str]


def lay_out(gears: list[Gear], settings: CatchAtAgeSettings, stock: Stock, first_catch: int) -> Selectivities:
    by_form: dict[str, list[Block]] = {}
    notices = []
    for gear in gears:
        key, changes = f"{gear.key}.blocks", gear.settings.blocks
        if changes and changes[0] <= first_catch:
            raise InputError(f"{key}: list only changes after the catch starts in {first_catch}, not {changes[0]}.")
        if late := [year for year in changes if year > stock.last_year]:
            notices.append(f"{key}: blocks that start after the last year are left out: {listing(late)}.")
        starts = [first_catch, *(year for year in changes if year <= stock.years[-1])]
        ends = np.minimum([*starts[1:], stock.last_year + 1], stock.last_year + 1)
        # Each function of the user's own is a form.
        form = gear.settings.selectivity.removeprefix("double_") + f" {gear.name}" * (gear.settings.own is not None)
        by_form.setdefault(form, []).extend(
            Block(gear, start, start == first_catch, max(int(end) - start, 0))
            for start, end in zip(starts, ends, strict=True)
        )

    builder = _Builder(settings, stock.ages)
    forms = [getattr(builder, form.split()[0])(blocks) for form, blocks in by_form.items()]
    stacked = [block for blocks in by_form.values() for block in blocks]
    curve_of = np.zeros((stock.years.size, len(gears)), int)
    for curve, block in enumerate(stacked):
        curve_of[block.is_first | (stock.years >= block.start), stock.gears.index(block.gear.name)] = curve
    cells = [
        (curve, age - stock.ages[0], f"{block.label} age {age}")
        for curve, block in enumerate(stacked)
        if block.years and block.gear.settings.selectivity in ("smooth", "ar1")
        for age in range(block.gear.youngest, block.gear.oldest + 1)
    ]
    return Selectivities(
        forms,
        curve_of,
        pd.DataFrame(cells, columns=["curve", "age", "label"]).astype({"curve": int, "age": int}),
        Coordinates.unbounded(list(builder.free), 0.0, list(builder.free.values()), builder.groups),
        builder.parameters,
        notices,
    )


class _Builder:
    """One method for each form. They collect the coordinates and parameters that the forms read."""

    def __init__(self, settings: CatchAtAgeSettings, ages: NDArray) -> None:
        self.shared, self.curves, self.ages = settings.selectivity, settings.curves, ages
        self.free: dict[str, bool] = {}
        self.groups: list[str] = []
        self.parameters: list[Parameter] = []

    def _free_blocks(self, blocks: list[Block], skipped: int) -> FreeBlocks:
        """The first `skipped` ages of a curve read 0. Ages above its range read the oldest."""
        rows = []
        for block in blocks:
            gear, place = block.gear, dict[int, int]()
            for age in range(gear.youngest, gear.oldest + 1):
                if age in block.tied[1:]:
                    place[age] = place[block.tied[0]]
                elif age < gear.youngest + skipped:
                    place[age] = 0
                else:
                    self.free[f"log_selectivity[{block.label} age {age}]"] = block.years > 0
                    self.groups.append(gear.key)
                    place[age] = len(self.free)
            source = [place.get(min(age, gear.oldest), 0) for age in self.ages]
            estimated = (self.ages >= gear.youngest) & (self.ages <= gear.oldest)
            rows.append((source, 1.0 * estimated, gear.reach(self.ages), 1.0 * block.is_first, 1.0 * (block.years > 0)))
        return of_arrays(FreeBlocks, *map(np.array, zip(*rows, strict=True)))

    def smooth(self, blocks: list[Block]) -> Form:
        parameters, indices = [Parameter.of(self.shared, "selectivity.first_block_sd", guess=5.0)], []
        for field in ("smoothness_sd", "change_sd"):
            own = [b.gear for b in blocks if b.is_first and getattr(b.gear.settings, field) is not None]
            parameters.append(Parameter.of(self.shared, f"selectivity.{field}", guess=0.5, label=_SHARED))
            parameters += [gear.parameter(field, 1.0, 0.5, gear.name) for gear in own]
            indices.append(pd.Index([gear.name for gear in own]).get_indexer([b.gear.name for b in blocks]) + 1)
        if any(len(block.tied) > 1 for block in blocks) and any(parameter.estimated for parameter in parameters):
            raise InputError("selectivity: with tied_ages, the SDs of the smooth curves must be numbers.")
        self.parameters += parameters
        counts = np.array([block.years if self.shared.smooth_every == "year" else 1 for block in blocks], float)
        roughness = np.array([_roughness(b.gear.oldest - b.gear.youngest + 1, self.ages.size) for b in blocks])
        # A curve's level is no parameter, so its youngest age is skipped.
        arrays = (self._free_blocks(blocks, skipped=1), counts, roughness, *indices)
        return of_arrays(Smooth, *arrays, estimates_sd=any(parameter.estimated for parameter in parameters))

    def ar1(self, blocks: list[Block]) -> Form:
        gears = [block.gear for block in blocks if block.is_first]
        defaults = {field: GearSettings.implied[field] for field in ("ar1_sd", "rho_year", "rho_age")}
        by_gear = [
            [gear.parameter(field, value, value, gear.name) for field, value in defaults.items()] for gear in gears
        ]
        self.parameters += [parameter for parameters in by_gear for parameter in parameters]
        index = np.cumsum([block.is_first for block in blocks]) - 1
        is_estimated = np.array([any(p.estimated for p in parameters) for parameters in by_gear], float)
        # The prior is proper in the level too, so every age is a coordinate.
        return of_arrays(Separable, self._free_blocks(blocks, skipped=0), index, is_estimated[index])

    def logistic(self, blocks: list[Block]) -> Form:
        falls = np.array([block.gear.settings.selectivity == "double_logistic" for block in blocks])
        for block, has_fall in zip(blocks, falls, strict=True):
            gear, span = block.gear, max(block.gear.oldest - block.gear.youngest, 1)
            width = LogNormal(float(np.log(max(span / 5, 1))), 0.7)
            halves = {"": gear.youngest + span / 4} | ({"fall_": gear.oldest} if has_fall else {})
            for prefix, half in halves.items():
                label = block.label if gear.settings.blocks else gear.name
                self.parameters += [
                    gear.parameter(f"{prefix}a50", Normal(half, span / 2), half, label).unless(not block.years),
                    gear.parameter(f"{prefix}width", width, max(span / 5, 1), label).unless(not block.years),
                ]
        ages = np.array([np.minimum(self.ages, block.gear.oldest) for block in blocks], float)
        fall_index = np.where(falls, np.cumsum(falls) - 1, -1) if falls.any() else None
        return of_arrays(Logistic, ages, self._reach(blocks), fall_index)

    def named(self, blocks: list[Block]) -> Form:
        names = [
            (b.gear.settings.curves or ())[0 if b.is_first else b.gear.settings.blocks.index(b.start) + 1]
            for b in blocks
        ]
        shared = sorted(dict.fromkeys(names), key=lambda name: self.curves[name].at_age is None)
        read = np.array([np.minimum(self.ages, block.gear.oldest) - self.ages[0] for block in blocks])
        reach = self._reach(blocks) * np.array([block.years > 0 for block in blocks])[:, None]
        for name in shared:
            uses = np.array(names) == name
            self.parameters += self._of_curve(name, np.unique(read[uses][reach[uses] > 0]))
        falls = np.array(
            [self.curves[name].fall_a50 is not None for name in shared if self.curves[name].a50 is not None]
        )
        fall_index = np.where(falls, np.cumsum(falls) - 1, -1) if falls.any() else None
        return of_arrays(
            Named, read, pd.Index(shared).get_indexer(names), self._reach(blocks), 1.0 * self.ages, fall_index
        )

    def _of_curve(self, name: str, read: NDArray) -> list[Parameter]:
        """`read` holds the indices of the ages that some gear reads."""
        curve, key, span = self.curves[name], dotted("curves", name), float(np.ptp(self.ages))
        if curve.at_age is None:
            guesses = {"a50": self.ages[0] + span / 4, "width": 2.0, "fall_a50": self.ages[-1], "fall_width": 2.0}
            return [
                Parameter.of(curve, f"{key}.{field}", guess=guess, variable=f"curve_{field}", label=name).unless(
                    not read.size
                )
                for field, guess in guesses.items()
                if getattr(curve, field) is not None
            ]
        if len(curve.at_age) != self.ages.size:
            raise InputError(f"{key}.at_age: ages {self.ages[0]} to {self.ages[-1]} need {self.ages.size} values.")
        return [
            Parameter(f"{key}.at_age", "curve_at_age", value, SHARE, 0.5, f"{name} age {age}").unless(at not in read)
            for at, (age, value) in enumerate(zip(self.ages, curve.at_age, strict=True))
        ]

    def own(self, blocks: list[Block]) -> Form:
        gear, places = blocks[0].gear, dict[str, list[int]]()
        assert gear.settings.own is not None
        for block in blocks:
            label = block.label if gear.settings.blocks else gear.name
            parameters = own_parameters(gear.settings.own, f"{gear.key}.own", "selectivity", label)
            for name, parameter in zip(gear.settings.own.parameters, parameters, strict=True):
                places.setdefault(name, []).append(sum(p.variable == parameter.variable for p in self.parameters))
                self.parameters.append(parameter.unless(not block.years))
        ages = np.tile(np.minimum(self.ages, gear.oldest), (len(blocks), 1)).astype(float)
        by_name = {name: np.array(own) for name, own in places.items()}
        return of_arrays(OwnCurves, ages, self._reach(blocks), by_name, code=gear.settings.own.function.code)

    def fixed(self, blocks: list[Block]) -> Form:
        return of_arrays(Given, self._reach(blocks))

    def _reach(self, blocks: list[Block]) -> NDArray:
        return np.array([block.gear.reach(self.ages) for block in blocks])


def _roughness(estimated: int, size: int) -> NDArray:
    """The third-difference penalty's eigenvalues, less the zero that belongs to a curve's level."""
    differences = np.diff(np.eye(estimated), min(3, estimated), axis=0)
    eigenvalues = linalg.eigvalsh(differences.T @ differences)[1:].clip(min=0)
    return np.pad(eigenvalues, (0, size - eigenvalues.size), constant_values=-1)
