"""Simulate the data of models/sbt.toml from an invented history: python data/sbt_simulated/make.py [DIR]"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ica.assessment import kinds
from ica.assessment.catch_at_age.simulation import position_at
from ica.config.document import read_document
from ica.population.recruitment import ar1_series

HERE = Path(__file__).resolve().parent
SEED = 2002
YEARS = np.arange(1951, 2002)
TRUE_VALUES = {"B0": 1_000_000.0, "steepness": 0.65, "q[LL1]": 1e-5, "cpue_sigma[LL1]": 0.25}

# Catch in kilotonnes at turning points, joined by straight lines.
CATCH = {
    "Surface": {1951: 0.5, 1962: 4, 1974: 8, 1982: 13, 1990: 4, 2001: 5},
    "Spawning1": {1952: 1, 1957: 16, 1962: 13, 1970: 2, 1976: 0},
    "Spawning2": {1984: 0, 1992: 1, 2001: 2},
    "LL1": {1954: 0, 1961: 45, 1970: 34, 1982: 24, 1990: 8, 2001: 8},
    "LL2": {1972: 0, 1986: 1, 2001: 1.5},
    "LL3": {1958: 0, 1967: 3, 1980: 0.5, 2001: 0.2},
}
# The age that each fleet selects most, and the width of its dome in years.
DOMES = {
    "Surface": (3, 1.3),
    "Spawning1": (17, 4.5),
    "Spawning2": (20, 5.5),
    "LL1": (9, 4.5),
    "LL2": (4, 3.5),
    "LL3": (7, 4),
}
# The first and last sampled years, and the effective sample size.
AGED = {"Surface": (1963, 2001, 40), "Spawning2": (1994, 2001, 80)}
MEASURED = {"Spawning1": (1953, 1972, 60), "LL1": (1957, 2001, 100), "LL2": (1984, 2001, 40), "LL3": (1962, 1980, 30)}


def catch_table(rng: np.random.Generator) -> pd.DataFrame:
    parts = []
    for fleet, turns in CATCH.items():
        tonnes = 1000 * np.interp(YEARS, list(turns), list(turns.values()), left=0) * rng.lognormal(0, 0.1, YEARS.size)
        parts.append(pd.DataFrame({"year": YEARS, "fleet": fleet, "catch": tonnes.round()}))
    return pd.concat(parts)


def growth_table() -> pd.DataFrame:
    rows = [
        (season, age, 185 * (1 - np.exp(-0.17 * (age + season / 2 + 0.7)))) for season in (1, 2) for age in range(31)
    ]
    return pd.DataFrame(rows, columns=["season", "age", "mean_length"]).round(1)


def sampling_design(fleets: dict[str, dict]) -> dict[str, pd.DataFrame]:
    """What is observed, and when. The simulator replaces the placeholder values."""
    ages = [
        (year, fleet, age, 1.0, n)
        for fleet, (first, last, n) in AGED.items()
        for year in range(first, last + 1)
        for age in range(fleets[fleet]["ages"][0], 8 if fleet == "Surface" else 26)
    ]
    lengths = [
        (year, fleet, lower, lower + 4, 1.0, n)
        for fleet, (first, last, n) in MEASURED.items()
        for year in range(first, last + 1)
        for lower in range(86, 186, 4)
    ]
    tags = []
    for year in range(1991, 2002):
        for age in range(1, 11):
            released = {1: 3000, 2: 4000, 3: 1500}.get(age, 0) * (year <= 1997)
            tags.append((year, age, released, 0.01 * released, 0.0, 0.7 if age <= 4 else 0.4))
    return {
        "ages": pd.DataFrame(ages, columns=["year", "fleet", "age", "value", "n"]),
        "lengths": pd.DataFrame(lengths, columns=["year", "fleet", "lower", "upper", "value", "n"]),
        "cpue": pd.DataFrame({"year": range(1969, 2002), "series": "LL1", "value": 1.0}),
        "tags": pd.DataFrame(
            tags, columns=["year", "age", "released", "same_year_returns", "returns", "reporting_rate"]
        ),
    }


def true_selectivity(fleets: dict[str, dict], rng: np.random.Generator) -> NDArray:
    """Domes whose peaks drift from block to block, in logs relative to each fleet's youngest age."""
    coordinates = []
    for name, fleet in fleets.items():
        ages, (peak, width) = np.arange(fleet["ages"][0], fleet["ages"][1] + 1), DOMES[name]
        for drift in np.cumsum(rng.normal(0, 0.12 * width, 1 + len(fleet.get("blocks", [])))):
            curve = -(((ages - peak - drift) / width) ** 2) / 2
            coordinates.append(curve[1:] - curve[0])
    return np.concatenate(coordinates)


def main(folder: Path) -> None:
    rng, document = np.random.default_rng(SEED), read_document(HERE.parents[1] / "models" / "sbt.toml")
    tables = {"catch": catch_table(rng), "growth": growth_table(), **sampling_design(document["fleets"])}
    model = kinds.from_frames(document, tables)
    recruitment = document["recruitment"]
    residuals = ar1_series(rng.normal(size=model.years.size), recruitment["sigma"], recruitment["rho"])
    position = position_at(model, TRUE_VALUES, np.asarray(residuals), true_selectivity(document["fleets"], rng))
    for name, table in model.simulate(position, rng).items():
        frame = table.frame().dropna(axis="columns", how="all")
        if name in ("ages", "lengths"):
            frame["value"] *= frame["n"]  # Counts of fish.
        if name == "tags":
            frame["returns"] = frame["returns"].round()
        if name == "truth":
            frame = frame[frame["quantity"] != "catch_not_taken"]
        frame.to_csv(folder / f"{name}.csv", index=False, float_format="%.7g", lineterminator="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else HERE)
