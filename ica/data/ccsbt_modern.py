"""The tables of CCSBT's folder that today's assessment adds: close kin, gene tags, indices and catch scenarios."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ica.data.ccsbt import CPUE, Folder, read_numbers
from ica.data.tables import Schema, Table
from ica.errors import InputError

_GENETICS = {
    "parent_pairs": (
        "POPs_v1",
        {"cohort": "cohort", "captureyear": "year", "captureage": "age", "npops": "pairs", "comps": "comparisons"},
    ),
    "half_siblings": ("HSPs", {"cohort1": "first_cohort", "cohort2": "cohort", "nk": "pairs", "nc": "comparisons"}),
    "gene_tags": (
        "GTs",
        {
            "relyear": "release_year",
            "relage": "release_age",
            "recyear": "year",
            "nrel": "released",
            "nsam": "sampled",
            "nmatch": "matches",
        },
    ),
}
_SHIFTS = {"surface_case1": "p_t_20", "surface_case2": "p_t_40"}


def read_folder(path: Path, schemas: Mapping[str, Schema], aerial: Path | None, lower_edges: bool) -> dict[str, Table]:
    folder = Folder(path, schemas)
    if "pops" in folder.files and "pops_v1" not in folder.files:
        raise InputError(
            f"{folder.files['pops']}: its adults with a length and no age cannot be fitted, and leaving them out "
            "would inflate the rate of pairs. Supply POPs_v1.csv, in which every adult has an age."
        )
    tables = folder.shared_tables("lf_assessment", lower_edges)
    for name, (file, columns) in _GENETICS.items():
        wide = folder.wide(file, *columns)
        if "captureswitch" in wide.rows:
            wide.refuse(wide.rows["captureswitch"] == 1, "this adult has a length and no age, which cannot be fitted.")
        tables[name] = folder.table(name, wide, wide.rows.rename(columns=columns))
    if "pops" in folder.files:
        tables["parent_pairs"] = replace(
            tables["parent_pairs"], notices=(f"{folder.files['pops']}: not read. POPs_v1.csv is fitted.",)
        )
    return tables | _scenarios(folder) | {"surveys": _surveys(folder, aerial)}


def _surveys(folder: Folder, aerial: Path | None) -> Table:
    cpue = folder.wide("cpue", "year", "cpue")
    parts = [(cpue, CPUE, cpue.rows["cpue"], np.nan)]
    if "trolling_index" in folder.files:
        trolling = folder.wide("trolling_index", "year", "median", "sd")
        parts.append((trolling, "trolling", trolling.rows["median"], np.sqrt(np.expm1(trolling.rows["sd"] ** 2))))
    if aerial is not None:
        index = read_numbers(aerial, "year")
        if index.rows.shape[1] != 2:
            raise InputError(f"{aerial}: the aerial index needs two columns, the year and the index.")
        parts.append((index, "aerial", index.rows.drop(columns="year").iloc[:, 0], np.nan))
    # Each is checked on its own first, so that a fault names its file.
    checked = [
        folder.table(
            "surveys", origin, pd.DataFrame({"year": origin.rows["year"], "survey": name, "value": value, "cv": cv})
        )
        for origin, name, value, cv in parts
    ]
    return folder.table(
        "surveys", Table(f"{folder.path} (indices)", cpue.rows), pd.concat(table.rows for table in checked)
    )


def _scenarios(folder: Folder) -> dict[str, Table]:
    origin, additions = folder.by_fleet("catch_UA", "addition")
    parts = [folder.table("unreported", origin, additions.assign(scenario="unaccounted"))]
    for name, fleet, more in (("LL1", "LL1", ()), ("surface", "Australia", _SHIFTS.values())):
        wide = folder.wide(f"scenarios_{name}", "year", "case1", "case2", *more)
        for case in ("case1", "case2"):
            wide.refuse(wide.rows[case].isna(), f"{case} is blank. Write 1 for no change.")
            parts.append(
                folder.table(
                    "unreported",
                    wide,
                    wide.rows[["year"]].assign(scenario=f"{name}_{case}", fleet=fleet, multiplier=wide.rows[case]),
                )
            )
    shifts = [
        wide.rows[["year"]].assign(scenario=scenario, fleet="Australia", age=age, share=wide.rows[column])
        for scenario, column in _SHIFTS.items()
        for age in (2, 3)
    ]
    unreported = folder.table(
        "unreported", Table(f"{folder.path} (scenarios)", origin.rows), pd.concat(table.rows for table in parts)
    )
    return {"unreported": unreported, "age_shift": folder.table("age_shift", wide, pd.concat(shifts))}
