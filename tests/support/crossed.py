"""Seeded, simulated stocks for every crossing of the options, with their truth worked out in plain NumPy."""

import zlib
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

import ica

YEARS, CHANGE_YEAR, AGES, B0 = np.arange(2000, 2012), 2006, 7, 3000.0
F_AGES = slice(2, 6)


class Options(NamedTuple):
    kind: str
    fishing: str
    youngest: str = "age0"  # or "age0-spawns", or "age2"
    late: bool = False
    fleets: int = 1
    changing: bool = False
    own_catch_weights: bool = False
    in_numbers: bool = False

    def __str__(self):
        flags = [name for name in self._fields if getattr(self, name) is True]
        return "-".join([self.kind, self.fishing, self.youngest, f"{self.fleets}fleets", *flags])


def crossings():
    """Those that share a compiled program stand together. Pulses refuse late spawning, and a VPA has one fleet."""
    both, youngest = (False, True), ("age0", "age0-spawns", "age2")
    for fishing, first, late, fleets in product(("pulses", "baranov"), youngest, both, (1, 3)):
        if not (late and fishing == "pulses"):
            yield from (
                Options("catch_at_age", fishing, first, late, fleets, *rest) for rest in product(both, repeat=3)
            )
    for fishing, first, late, changing, own in product(("pope", "baranov"), youngest, both, both, both):
        yield Options("vpa", fishing, first, late, 1, changing, own)
    yield from (Options("production", driver) for driver in ("catch", "effort"))


class Truth:
    """A stock that starts in equilibrium under its first F. Weights are in kg, and numbers in thousands."""

    def __init__(self, options):
        self.options, self.rng = options, np.random.default_rng(zlib.crc32(str(options).encode()))
        rng, age = self.rng, np.arange(AGES)
        self.ages = age + 2 * (options.youngest == "age2")
        self.fleets = ["Trawl", "Seine", "Line"][: options.fleets]
        self.steepness, self.timing = rng.uniform(0.55, 0.7), options.late * rng.uniform(0.3, 0.7)
        later = (YEARS[:, None] >= CHANGE_YEAR) * options.changing
        self.mortality = rng.uniform(0.2, 0.3) * (1 + 0.5 / (1 + age)) * (1 + 0.15 * later)
        self.weight = 5 * (1 - np.exp(-0.35 * (age + 1.5))) ** 3 * (1 - 0.3 * later * age / AGES)
        self.maturity = np.array([0.4 * (options.youngest == "age0-spawns"), 0.5, 0.8, 1, 1, 1, 1])
        heavier = options.own_catch_weights * rng.uniform(0.1, 0.6, (options.fleets, 1)) / (1 + age / 3)
        self.catch_weight = self.weight[:, None] * (1 + heavier)
        curves = [[0.1, 0.4, 0.8, 1, 1, 1, 1], [0.6, 1, 0.7, 0.4, 0.2, 0.1, 0.1], [0, 0.1, 0.3, 0.6, 0.9, 1, 1]]
        self.selectivity = np.array(curves[: options.fleets])
        self.rate = rng.uniform(0.1, 0.2, options.fleets) / options.fleets**0.7
        self.season = np.array([1, 2, 2][: options.fleets])

    def year(self, rate, year):
        """F at age, and the share of January's fish that each fleet catches."""
        at_age, m = rate[:, None] * self.selectivity, self.mortality[year]
        if self.options.fishing == "pulses":
            first, second = (at_age[self.season == season].sum(axis=0) for season in (1, 2))
            exposed = np.where(self.season[:, None] == 1, 1, (1 - first) * np.exp(-m / 2))
            return -np.log((1 - first) * (1 - second)), at_age * exposed
        f = at_age.sum(axis=0)
        if self.options.fishing == "pope":
            return f, at_age / f * (1 - np.exp(-f)) * np.exp(-m / 2)
        return f, at_age / (f + m) * (1 - np.exp(-f - m))

    def per_recruit(self, f, year):
        """Numbers, and spawning biomass."""
        z = f + self.mortality[year]
        numbers = np.exp(-np.append(0, np.cumsum(z[:-1])))
        numbers[-1] /= 1 - np.exp(-z[-1])
        return numbers, numbers @ (self.maturity * self.weight[year] * np.exp(-self.timing * z))

    @property
    def curve(self):
        """a and b of R = a·S/(1 + b·S)."""
        h, r0 = self.steepness, B0 / self.per_recruit(0, 0)[1]
        return 4 * h * r0 / (B0 * (1 - h)), (5 * h - 1) / (B0 * (1 - h))

    def equilibrium(self, f, year):
        """Numbers, and spawning biomass."""
        (numbers, spawners), (a, b) = self.per_recruit(f, year), self.curve
        ssb = (a * spawners - 1) / b
        return numbers * ssb / spawners, ssb

    def model(self):
        return getattr(self, f"_{self.options.kind}")()

    def _biology(self, **columns):
        cells = pd.MultiIndex.from_product([YEARS, self.ages], names=["year", "age"])
        flat = {name: np.broadcast_to(array, self.weight.shape).ravel() for name, array in columns.items()}
        return pd.DataFrame(flat, cells).reset_index()

    def _catch_at_age(self):
        options, (f, caught) = self.options, self.year(self.rate, 0)
        numbers = caught * self.equilibrium(f, 0)[0]
        self.catch = np.sum(numbers * self.catch_weight[0], axis=1)
        counted = options.in_numbers * (np.arange(options.fleets) == 0)
        catch = np.where(counted, numbers.sum(axis=1), self.catch)
        fleets = {
            name: {"selectivity": "fixed", "at_age": curve, "catch_in": "numbers" if in_numbers else "weight"}
            | ({"season": season} if options.fishing == "pulses" else {"catch_cv": 0.1})
            for name, curve, season, in_numbers in zip(self.fleets, self.selectivity, self.season, counted, strict=True)
        }
        population = {"first_age": self.ages[0], "oldest_age": self.ages[-1], "fishing": options.fishing}
        # With no bias at the mode, a stock with no data recruits exactly on its curve.
        no_bias = {"years": [1990] * 4, "peak": 0.0}
        settings = {
            "data": {"simulated": True},
            "units": {"numbers": 1000},
            "population": population | {"initial_F": f[F_AGES].mean()},
            "maturity": {"at_age": self.maturity, "spawning_time": self.timing},
            "recruitment": {"B0": B0, "steepness": self.steepness, "sigma": 0.3, "bias_ramp": no_bias},
            "reference": {"f_ages": self.ages[F_AGES][[0, -1]], "f_by_biomass": bool(self.rng.random() < 0.7)},
            "fleets": fleets,
        }
        weights = [
            self._biology(weight=self.catch_weight[:, place]).assign(fleet=name)
            for place, name in enumerate(self.fleets)
        ]
        tables = {
            "catch": pd.DataFrame({"year": YEARS, **dict(zip(self.fleets, catch, strict=True))}),
            "growth": self._biology(weight=self.weight),
            "weights": pd.concat(weights),
            "biology": self._biology(mortality=self.mortality),
        }
        return ica.Model(settings, tables)

    def _vpa(self):
        numbers, catches = self.equilibrium(self.year(2 * self.rate, 0)[0], 0)[0], []
        recruits = numbers[0] * self.rng.lognormal(0, 0.3, YEARS.size)
        for year in range(YEARS.size):
            f, caught = self.year(2 * self.rate, year)
            catches.append(numbers * caught[0])
            left = numbers * np.exp(-f - self.mortality[year])
            numbers = np.concatenate([recruits[[year]], left[:-2], [left[-2:].sum()]])
        self.catch = np.array([catches[-1] @ self.catch_weight[-1, 0]])
        settings = {
            "kind": "vpa",
            "data": {"simulated": True},
            "units": {"numbers": 1000},
            "population": {"equation": self.options.fishing},
            "search": {"starts": 3},
            "recruitment": {"curve": "beverton_holt", "a": self.curve[0], "b": self.curve[1], "sigma": 0.3},
            "reference": {"f_by_biomass": bool(self.rng.random() < 0.5)},
        }
        sizes = {"weight": self.weight, "catch_weight": self.catch_weight[:, 0], "maturity": self.maturity}
        timing = {"m_before_spawning": self.timing, "f_before_spawning": self.timing}
        tables = {
            "catch_at_age": self._biology(catch=np.array(catches)),
            "biology": self._biology(mortality=self.mortality, **sizes, **timing),
        }
        return ica.Model(settings, tables)

    def _production(self):
        r, depletion = self.rng.uniform(0.3, 0.6), 0.6
        self.catch = np.array([r * B0 * depletion * (1 - depletion)])
        settings = {
            "kind": "production",
            "data": {"simulated": True},
            "population": {"driver": self.options.fishing, "initial_depletion": depletion},
            "production": {"r": ica.LogNormal(np.log(r), 0.1), "K": B0, "q": 0.001},
            "cpue": {"sigma": 0.1},
            "search": {"starts": 2},
        }
        tables = {
            "catch": pd.DataFrame({"year": YEARS, "catch": self.catch[0]}),
            "cpue": pd.DataFrame({"year": YEARS, "value": 0.001 * B0 * depletion}),
        }
        return ica.Model(settings, tables)
