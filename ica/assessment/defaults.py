"""A first model for imported data: whatever the files do not state is drawn from the data, and noted."""

from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd

from ica.config.gears import DEFAULT_CATCH_CV
from ica.data.foreign.source import Source

_YEARS_PER_BLOCK = 5
_FLAT_AFTER = 0.95  # the share of the fish that are younger
_VPA_MORTALITY = 0.4
_LEAST_CATCH_CV = 0.05
COMMENTS = {
    "units": "What a count of 1 stands for, and the units of one fish and of the catch",
    "population": "initial_F and initial_sd give a fished start with free numbers at age",
    "mortality": "ASSUMED",
    "recruitment": "A number fixes a value, and a prior estimates it. lognormal takes the mean and SD of the log",
    "selectivity": "SDs of the third differences over age, and of the steps between blocks",
    "fleets": "Selectivity is estimated over `ages`, flat above them, and changes in each year of `blocks`",
    "surveys": "timing is a share of the year. sigma is added to any CVs in the data",
    "reweighting": "Tunes the weights of the compositions after the first mode",
    "tags": "survival is the share of the fish that live through tagging",
}


def default_settings(source: Source) -> tuple[dict[str, Any], list[str]]:
    """The model file, and notes on what it assumes. The source's smallest catch CVs are raised."""
    document, notes = deepcopy(source.settings), list[str]()
    biology = source.tables.get("biology", pd.DataFrame())
    if document.setdefault("kind", "catch_at_age") == "vpa":
        if "mortality" not in biology:
            document["mortality"] = {"constant": _VPA_MORTALITY}
            notes.append(f"The files give no M. It is a PLACEHOLDER of {_VPA_MORTALITY}: set mortality.constant.")
        return document, notes

    population = document["population"]
    population["fishing"], oldest = "baranov", population["oldest_age"]
    if "mortality" not in biology:
        guess = min(5.4 / oldest, 1.0)
        document["mortality"] = {"constant": {"lognormal": [round(float(np.log(guess)), 2), 0.3]}}
        notes.append(
            f"The files give no M. Its prior has a median of {guess:.2f}, from the oldest age. Set mortality.constant."
        )
    if "maturity" not in biology:
        document.setdefault("maturity", {})["age"] = max(round(oldest / 4), 1)
        notes.append(
            f"The files give no maturity. It is a PLACEHOLDER: all fish from age {document['maturity']['age']}."
        )
    if "first_year" not in population:
        population |= {"initial_F": {"lognormal": [-1.6, 1.0]}, "initial_recruits": "R0", "initial_sd": 1.0}
    document["recruitment"] = _recruitment(source, document)
    change_sd = 1.0 if any("blocks" in fleet for fleet in document["fleets"].values()) else 0.3
    notes.append(
        "Recruitment is Beverton-Holt, with wide priors, "
        f"and an SD of {document['recruitment']['sigma']} from the spread of the year classes. "
        "A catch with no CV has one of 0.05."
    )
    for name, cv in source.tables["catch"].reindex(columns=["fleet", "cv"]).groupby("fleet")["cv"].min().items():
        if np.isnan(cv):
            document["fleets"][name].setdefault("catch_cv", DEFAULT_CATCH_CV)
        elif cv < _LEAST_CATCH_CV:
            catch = source.tables["catch"]
            catch["cv"] = catch["cv"].mask((catch["fleet"] == name) & (catch["cv"] < _LEAST_CATCH_CV), _LEAST_CATCH_CV)
            notes.append(
                f'The catch CV of "{name}" is raised from {cv:.2g} to {_LEAST_CATCH_CV}: '
                "a nearly exact catch makes the posterior hard to sample."
            )
    for section in ("fleets", "surveys"):
        for name, gear in document.get(section, {}).items():
            notes += _selectivity(name, gear, section == "fleets", source, population)
    if shared := _smooth_settings(document, change_sd):
        document["selectivity"] = shared
    for table, label in (("surveys", "survey"), ("cpue", "series")):
        for name, index in document.get(table, {}).items():
            rows = source.tables[table]
            has_cv = "cv" in rows and rows["cv"][rows[label] == name].notna().all()
            index["sigma"] = {"lognormal": [-2.0, 0.7] if has_cv else [-1.0, 0.7]}
    return document, notes


def _smooth_settings(document: dict[str, Any], change_sd: float) -> dict[str, float]:
    """Only those that some gear reads."""
    population = document["population"]
    every_age = population.get("first_age", 0), population["oldest_age"]
    gears = [*document["fleets"].values(), *document.get("surveys", {}).values()]
    smooth = [gear for gear in gears if gear.get("selectivity", "smooth") == "smooth" and gear.get("unit") != "ssb"]
    shared = {"smoothness_sd": 0.5} if any(np.ptp(gear.get("ages", every_age)) >= 3 for gear in smooth) else {}
    return shared | ({"change_sd": change_sd} if any(gear.get("blocks") for gear in smooth) else {})


def _recruitment(source: Source, document: dict[str, Any]) -> dict[str, Any]:
    catch, growth = source.tables["catch"], source.tables["growth"]
    counted = catch["fleet"].map(lambda name: document["fleets"][name].get("catch_in") == "numbers")
    largest = (
        (catch["catch"] * np.where(counted, growth["weight"].mean(), 1)).groupby(catch["year"].to_numpy()).sum().max()
    )
    return {
        "B0": {"lognormal": [round(float(np.log(10 * largest + 1e-9)), 1), 1.5]},
        "steepness": {"beta": [3, 2]},
        "sigma": _year_class_spread(source),
    }


def _year_class_spread(source: Source) -> float:
    """The SD of the cohorts' mean log share of the catch, less that of each age."""
    if "ages" not in source.tables:
        return 0.6
    rows = source.tables["ages"].reset_index(drop=True)
    samples = rows.groupby(["fleet", "year"])
    rows = rows.assign(share=rows["value"] / samples["value"].transform("sum"))
    rows = rows[rows["age"] < samples["age"].transform("max")]
    rows = rows[rows.groupby(["fleet", "age"])["share"].transform("mean") > 0.03]
    strength = np.log(rows["share"] + 0.003)
    cohorts = (strength - strength.groupby([rows["fleet"], rows["age"]]).transform("mean")).groupby(
        rows["year"] - rows["age"]
    )
    spread = cohorts.mean()[cohorts.size() > 1].std()
    # Shares of one year compete, which hides some of the variation.
    return 0.6 if np.isnan(spread) else round(float(np.clip(1.3 * spread, 0.4, 1.4)), 1)


def _selectivity(
    name: str, gear: dict[str, Any], is_fleet: bool, source: Source, population: dict[str, Any]
) -> list[str]:
    def own(table: str, label: str) -> pd.DataFrame:
        rows = source.tables.get(table, pd.DataFrame(columns=[label]))
        return rows[rows[label] == name]

    first, oldest = population.get("first_age", 0), population["oldest_age"]
    ages = own("ages", "fleet")
    lengths = own("lengths", "fleet")
    by_age = own("surveys", "survey").reindex(columns=["age"]).dropna()
    if gear.get("unit") == "ssb":
        gear.pop("timing", None)
    elif len(by_age):
        gear |= {"ages": [int(by_age["age"].min()), int(by_age["age"].max())], "above": "zero"}
    elif len(ages) and "ages" not in gear:
        shares = (
            (ages["value"] / ages.groupby("year")["value"].transform("sum"))
            .groupby(ages["age"].clip(first, oldest))
            .sum()
        )
        youngest, last = shares.index[shares > 0][0], (shares.cumsum() >= _FLAT_AFTER * shares.sum()).idxmax()
        gear["ages"] = [int(youngest), int(max(min(last, oldest - 1), youngest))]
    elif not len(ages) and len(lengths):
        gear.setdefault("selectivity", "logistic")
    elif not len(ages) and "at_age" not in gear:
        youngest, last = gear.setdefault("ages", [max(first, 1)] * 2)
        gear |= {"selectivity": "fixed", "at_age": [1.0] * (last - youngest + 1)}
        if youngest < last or gear.get("above") != "zero":
            return [f'"{name}" has no compositions, so it is taken to select every age from {youngest} in full.']
    if is_fleet and "blocks" not in gear and len(ages) and ages["year"].nunique() > 2 * _YEARS_PER_BLOCK:
        # Counted back, so that the last block, on which advice rests, is a whole one.
        gear["blocks"] = list(
            range(int(ages["year"].max()) + 1 - _YEARS_PER_BLOCK, int(ages["year"].min()) + 2, -_YEARS_PER_BLOCK)
        )[::-1]
        return [f'The selectivity of "{name}" changes every {_YEARS_PER_BLOCK} years.']
    return []
