"""Growth curves, age slicing and Pauly's natural mortality."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ica.data.tables import YEAR, Column, Schema, from_frame
from ica.errors import InputError

_WARMEST_WATER = 45
_LENGTHS = Schema(
    "lengths",
    (
        YEAR,
        Column("fleet", "label", optional=True),
        Column("time", most=1, optional=True),
        Column("length", positive=True),
        Column("count"),
    ),
    key=(),
)


def _check_positive(**values: float) -> None:
    for name, value in values.items():
        if not 0 < value < math.inf:
            raise InputError(f"{name} must be above 0, not {value!r}.")


@dataclass(frozen=True)
class VonBertalanffy:
    """L = l_inf·(1 − exp(−k·(t − t0))). t0 is usually negative."""

    l_inf: float
    k: float
    t0: float

    def __post_init__(self) -> None:
        _check_positive(l_inf=self.l_inf, k=self.k)

    def length(self, age: ArrayLike) -> NDArray:
        return -self.l_inf * np.expm1(-self.k * (np.asarray(age) - self.t0))

    def age(self, length: ArrayLike) -> NDArray:
        """Infinite from l_inf up."""
        with np.errstate(divide="ignore"):
            return self.t0 - np.log1p(-np.minimum(np.asarray(length) / self.l_inf, 1)) / self.k


@dataclass(frozen=True)
class Gompertz:
    """L = l_inf·exp(−k·exp(−g·t))."""

    l_inf: float
    k: float
    g: float

    def __post_init__(self) -> None:
        _check_positive(l_inf=self.l_inf, k=self.k, g=self.g)

    def length(self, age: ArrayLike) -> NDArray:
        return self.l_inf * np.exp(-self.k * np.exp(-self.g * np.asarray(age)))

    def age(self, length: ArrayLike) -> NDArray:
        """Infinite from l_inf up."""
        with np.errstate(divide="ignore"):
            return -np.log(np.log(np.maximum(self.l_inf / np.asarray(length), 1)) / self.k) / self.g


def slice_ages(
    lengths: pd.DataFrame, growth: VonBertalanffy | Gompertz, ages: tuple[int, int], *, time: float = 0.5
) -> pd.DataFrame:
    """Catch at age from `lengths`: year, length (the middle of a class) and count, and optionally fleet and time.

    `time` is the share of the year gone since the birthday. A class goes wholly to the cohort whose mean age
    at that time is nearest to the curve's age for its length. The first and last of `ages` take the tails.
    """
    rows = from_frame(lengths, _LENGTHS).warned().rows
    if not 0 <= ages[0] <= ages[1] or not 0 <= time <= 1:
        raise InputError("Give ages as (youngest, oldest), and a time from 0 to 1.")
    age = np.clip(np.floor(growth.age(rows["length"]) - rows["time"].fillna(time) + 0.5), *ages).astype(int)
    keys = ["year", *(["fleet"] if (rows["fleet"] != "").any() else [])]
    wide = (
        rows.assign(age=age)
        .pivot_table("count", keys, "age", "sum")
        .reindex(columns=range(ages[0], ages[1] + 1))
        .fillna(0.0)
    )
    return wide.stack().rename("catch").reset_index()


def pauly_mortality(l_inf: float, k: float, temperature: float) -> float:
    """M a year, from von Bertalanffy growth in cm and years, and the mean water temperature in °C."""
    _check_positive(l_inf=l_inf, k=k, temperature=temperature)
    if temperature > _WARMEST_WATER:
        raise InputError(
            f"temperature: give the water's in °C, which is at most {_WARMEST_WATER}, not {temperature!r}."
        )
    return math.exp(-0.0152 - 0.279 * math.log(l_inf) + 0.6543 * math.log(k) + 0.4634 * math.log(temperature))
