"""Draws the tables in this folder: python data/flatfish_simulated/make.py"""

import tomllib
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import ica

HERE = Path(__file__).resolve().parent
YEARS, SEXES, LENGTHS = np.arange(1991, 2026), ["female", "male"], range(12, 58, 4)
SAMPLED = YEARS[YEARS >= 2000]


def crossed(**columns: object) -> pd.DataFrame:
    return pd.DataFrame(product(*columns.values()), columns=list(columns))  # type: ignore[call-overload]


def design() -> dict[str, pd.DataFrame]:
    """With placeholder observations."""
    catch = np.interp(YEARS, [1991, 2003, 2010, 2016, 2025], [300, 1900, 1500, 700, 900]).round()
    lengths = [
        crossed(fleet=["Trawl"], part=["retained"], year=SAMPLED, sex=SEXES, size=LENGTHS),
        crossed(fleet=["Trawl"], part=["discarded"], year=SAMPLED[::3], size=LENGTHS),
        crossed(fleet=["Survey"], month=[7], year=SAMPLED[1::2], sex=SEXES, size=LENGTHS),
    ]
    aged = crossed(fleet=["Survey"], month=[7], year=SAMPLED[1::6], lower=range(12, 48, 6), sex=SEXES, age=range(1, 13))
    return {
        "catch": pd.DataFrame({"year": YEARS, "fleet": "Trawl", "catch": catch}),
        "indices": crossed(fleet=["Survey"], month=[7], year=YEARS[5:]).assign(value=1.0, sd=0.15),
        "discards": crossed(fleet=["Trawl"], year=SAMPLED).assign(value=1.0, sd=0.2),
        "lengths": pd.concat(lengths).assign(value=1.0, n=100),
        "ages_at_length": aged.assign(upper=aged["lower"] + 6, value=1.0, n=30),
    }


def main(folder: Path = HERE) -> None:
    settings = tomllib.loads((HERE.parents[1] / "models" / "flatfish.toml").read_text(encoding="utf-8"))
    for name, table in ica.Model(settings, design()).simulate(seed=1).tables.items():
        filled = table.loc[:, (table.notna() & (table != "")).any()]
        filled.to_csv(folder / f"{name}.csv", index=False, float_format="%.6g", lineterminator="\n")


if __name__ == "__main__":
    main()
