"""Draws the tables in this folder: python data/roundfish_simulated/make.py"""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd

import ica

HERE = Path(__file__).resolve().parent
YEARS, AGES = np.arange(1991, 2026), np.arange(1, 7)
TRUE = {
    "numbers_sd[1]": 0.35,
    "numbers_sd[2-6]": 0.15,
    "F_sd[Trawl 1-6]": 0.15,
    "F_correlation[Trawl]": 0.7,
    "observation_sd[Trawl 1-6]": 0.2,
    "observation_sd[Spring 1-5]": 0.3,
    "age_distance[Spring 1-4]": 1.0,
    "q[Spring 1]": 0.001,
    "q[Spring 2]": 0.002,
    "q[Spring 3-5]": 0.003,
}


def true_model() -> ica.Model:
    """With placeholder observations."""
    cells = pd.MultiIndex.from_product([YEARS, AGES], names=["year", "age"]).to_frame(index=False)
    biology = {"weight": (8 * (1 - np.exp(-0.25 * AGES)) ** 3).round(3), "maturity": [0, 0.3, 0.8, 1, 1, 1]}
    tables = {
        "biology": pd.DataFrame({"age": AGES, "mortality": 0.25, **biology}),
        "catch_at_age": cells.assign(fleet="Trawl", catch=2e4 * np.exp(-0.55 * cells["age"])),
        "surveys": cells[cells["age"] < 6].assign(survey="Spring", value=1.0),
    }
    settings = tomllib.loads((HERE.parents[1] / "models" / "roundfish.toml").read_text(encoding="utf-8"))
    return ica.Model(settings | {"parameters": TRUE}, tables)


def main(folder: Path = HERE) -> None:
    for name, table in true_model().simulate(seed=1).tables.items():
        table.dropna(axis=1, how="all").to_csv(
            folder / f"{name}.csv", index=False, float_format="%.6g", lineterminator="\n"
        )


if __name__ == "__main__":
    main()
