"""The data of an ASAP 3 file, for a model of the user's own. Numbers are in thousands, and weights in kg."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ica.data.foreign.asap_file import BY_AGE, IGNORING_CV, AsapFile, Curve, Fleet, Index, read_file, stated_cv
from ica.data.foreign.at_age import filled
from ica.data.foreign.source import Source, long

_FORMS = {2: "logistic", 3: "double_logistic"}


class Tabulation:
    """What any reading of the file shares: its biology, indices and samples as tables."""

    def __init__(self, file: AsapFile) -> None:
        self.file, self.years, self.ages = file, file.years, file.ages
        self.source = source = Source(file.path.stem)
        self._parts: dict[str, list[pd.DataFrame]] = {}
        source.tables["growth"] = self.by_age(self.weight(file.stock_weights), "weight")
        spawners = np.maximum(file.maturity, 1) * (1 if file.counts_spawners else self.weight(file.spawning_weights))
        source.tables["biology"] = self.by_age(file.mortality, "mortality").assign(
            maturity=np.minimum(file.maturity, 1).ravel(), spawning_weight=spawners.ravel()
        )
        source.settings |= {
            "units": {"numbers": 1000},
            "population": {"first_age": 1, "oldest_age": int(self.ages[-1])},
            "maturity": {"spawning_time": file.spawning_time},
            "reference": {"f_ages": file.f_ages, "f_by_biomass": file.f_weighting == 3},
        }
        source.notes.append("Numbers are taken as thousands and weights as kg.")

    def by_age(self, values: NDArray, name: str) -> pd.DataFrame:
        return long(values, self.years, self.ages, name)

    def add(self, table: str, rows: pd.DataFrame) -> None:
        if len(rows):
            self._parts.setdefault(table, []).append(rows)
            self.source.tables[table] = pd.concat(self._parts[table])

    def weight(self, pointer: int) -> NDArray:
        matrix = pd.DataFrame(self.file.weights[pointer], columns=self.ages)
        return filled(matrix.where(matrix >= 0), f"weight matrix {pointer + 1}", self.source.notes).to_numpy()

    def add_samples(self, table: str, gear: Fleet | Index, values: NDArray, n: NDArray) -> None:
        inside = slice(gear.youngest - 1, gear.oldest)
        values = values[:, inside]
        sampled = (n > 0) & (values >= 0).all(axis=1) & values.any(axis=1)
        if lost := int(((n > 0) & ~sampled & values.any(axis=1)).sum()):
            self.source.notes.append(f'"{gear.name}": {lost} compositions with missing values are left out.')
        rows = long(values[sampled], self.years[sampled], self.ages[inside], "value")
        self.add(table, rows.assign(fleet=gear.name, n=np.repeat(n[sampled], values.shape[1])))

    def add_catch(self, fleet: Fleet, totals: NDArray) -> None:
        rows = {"year": self.years, "fleet": fleet.name, "catch": totals, "cv": stated_cv(fleet.landings.cv)}
        self.add("catch", pd.DataFrame(rows))
        self.add("weights", self.by_age(self.weight(fleet.landings.weights), "weight").assign(fleet=fleet.name))

    def add_index(self, index: Index) -> dict[str, Any] | None:
        """Its totals. Gives the settings that follow from them, or None if it is left out."""
        notes, seen = self.source.notes, index.values > 0
        if not index.is_used or not seen.any():
            notes.append(f'"{index.name}" is switched off or has no values, and is left out.')
            return None
        rows = {"year": self.years, "survey": index.name, "value": index.values, "cv": stated_cv(index.cv)}
        self.add("surveys", pd.DataFrame(rows)[seen])
        if (index.cv[seen] <= 0).any():
            notes.append(f'"{index.name}": a CV of 0 or less is {IGNORING_CV}, as in ASAP.')
        settings: dict[str, Any] = {"timing": float(np.clip(index.month - 1, -1, 12)) / 12}
        if index.in_biomass:
            settings["unit"] = "biomass"
            self.add_weights(index)
        if index.emphasis != 1:
            settings["weight"] = index.emphasis
            effect = " Its totals are not fitted, though any compositions are." * (index.emphasis == 0)
            given = f"{index.emphasis:g}"
            notes.append(f'"{index.name}" has a lambda of {given}, which is the survey\'s weight = {given}.{effect}')
        return settings

    def add_weights(self, index: Index) -> None:
        self.add("weights", self.by_age(self.weight(index.weights), "weight").assign(fleet=index.name))


class _Plain(Tabulation):
    def gear(self, gear: Fleet | Index, curves: list[Curve]) -> dict[str, Any]:
        """`curves` are by block. Ages that are fixed at 1 become ages that share a selectivity."""
        youngest, oldest, forms = gear.youngest, gear.oldest, [curve.form for curve in curves]
        limits = {"ages": [youngest, oldest]} | ({"above": "zero"} if oldest < self.ages[-1] else {})
        own = curves[0].rows[youngest - 1 : oldest]
        if forms == [BY_AGE] and (own[:, 1] <= 0).all() and (selected := np.flatnonzero(own[:, 0] > 0)).size:
            first, last = (youngest + int(at) for at in selected[[0, -1]])
            at_age = own[selected[0] : selected[-1] + 1, 0].tolist()
            return {"ages": [first, last], "selectivity": "fixed", "at_age": at_age} | (
                {"above": "zero"} if last < self.ages[-1] else {}
            )
        if len(set(forms)) == 1 and forms[0] != BY_AGE:
            return limits | {"selectivity": _FORMS[forms[0]]}
        tied = [
            [
                age
                for age in range(youngest, oldest + 1)
                if form == BY_AGE and rows[age - 1, 0] == 1 and rows[age - 1, 1] < 0
            ]
            for form, rows in curves
        ]
        return limits | ({"tied_ages": tied} if max(map(len, tied)) > 1 else {})

    def fleet(self, fleet: Fleet) -> dict[str, Any]:
        kept, lost = (
            _raised(part.at_age, part.totals, self.weight(part.weights)) for part in (fleet.landings, fleet.discards)
        )
        self.add_catch(fleet, fleet.landings.totals + fleet.discards.totals.clip(min=0))
        self.add_samples("ages", fleet, np.where(kept < 0, kept, kept + lost.clip(min=0)), fleet.landings.n)
        if (fleet.discards.at_age > 0).any() or (fleet.discards.totals > 0).any():
            self.source.notes.append(
                f'"{fleet.name}": discards are added to the catch, with its weights and selectivity.'
            )
        if fleet.landings.emphasis != 1:
            self.source.notes.append(
                f'The catch of "{fleet.name}" has a lambda of {fleet.landings.emphasis:g}, which is not applied: it is '
                "fitted by its CVs."
            )
        blocks, in_turn = fleet.changes(self.years)
        return self.gear(fleet, [self.file.blocks[block] for block in in_turn]) | {"blocks": blocks}

    def survey(self, index: Index) -> dict[str, Any] | None:
        if (settings := self.add_index(index)) is None:
            return None
        if index.has_ages:
            weight = self.weight(index.weights)
            per_fish = np.where(weight > 0, weight, np.inf) if index.ages_in_biomass else 1
            self.add_samples("ages", index, index.at_age / per_fish, index.n)
        remarks = {
            "its mean over the year is taken at mid-year": index.month == -1,
            "it has a selectivity of its own, in place of a fleet's": index.fleet is not None,
            "its compositions in biomass are turned into numbers": index.has_ages and index.ages_in_biomass,
        }
        self.source.notes += [f'"{index.name}": {remark}.' for remark, holds in remarks.items() if holds]
        return self.gear(index, [index.curve]) | settings | ({"timing": 0.5} if index.month == -1 else {})


def _raised(at_age: NDArray, totals: NDArray, weight: NDArray) -> NDArray:
    """Only the proportions at age count in ASAP, so they are raised to the total weight."""
    summed = np.sum(at_age.clip(min=0) * weight, axis=1)
    return at_age * np.divide(totals, summed, out=np.ones_like(summed), where=(summed > 0) & (totals > 0))[:, None]


def read(path: Path) -> Source:
    plain = _Plain(read_file(path))
    file, source = plain.file, plain.source
    if surveys := {index.name: survey for index in file.indices if (survey := plain.survey(index))}:
        source.settings["surveys"] = surveys
    source.settings["fleets"] = {fleet.name: plain.fleet(fleet) for fleet in file.fleets}
    if file.f_weighting == 2:
        source.notes.append("The file weights mean F by numbers. Here it is the plain mean over the same ages.")
    source.notes.append(
        "Not read: phases, the lambdas of penalties, starting values, single ages fixed at other values than 1, "
        "recruitment CVs and projections. A block that recurs is estimated anew."
    )
    source.differences.append("Its selectivity, recruitment and penalties are assumed, and are not the file's.")
    return source
