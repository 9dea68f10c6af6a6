"""The data file of ASAP 3. Ages run from 1, numbers are in thousands, and weights in kg."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ica.data.foreign.at_age import filled
from ica.data.foreign.source import MAX_AGES, MAX_FLEETS, MAX_YEARS, Source, Words, long, unique_names

_FORMS = {2: "logistic", 3: "double_logistic"}
_IN_BIOMASS = 1
_IGNORING_CV = 100


def _stated_cv(cv: NDArray) -> NDArray:
    return np.where(cv > 0, cv, _IGNORING_CV)


class _Reader:
    def __init__(self, path: Path) -> None:
        self.words = words = Words(path)
        self.source = Source(path.stem)
        count = words.whole("the number of years", 2, MAX_YEARS)
        self.years = words.whole("the first year", 0, 9000) + np.arange(count)
        self.ages = np.arange(1, words.whole("the number of ages", 2, MAX_AGES) + 1)
        fleets = words.whole("the number of fleets", 1, MAX_FLEETS)
        self.blocks = words.whole("the number of blocks", 1, 1000)
        indices = words.whole("the number of indices", 0, MAX_FLEETS)
        given = [line.strip()[2:] for line in words.text.split("\n") if line.startswith("#$")]
        numbered = [f"fleet {n + 1}" for n in range(fleets)] + [f"index {n + 1}" for n in range(indices)]
        names = unique_names(given if len(given) == len(numbered) else numbered)
        self.fleets, self.indices = names[:fleets], names[fleets:]
        self.parts: dict[str, list[pd.DataFrame]] = {"catch": [], "ages": [], "weights": [], "surveys": []}

    def matrices(self, what: str, count: int, extra: int = 0) -> NDArray:
        return self.words.numbers(what, count, self.years.size, self.ages.size + extra)

    def biology(self) -> None:
        words, source = self.words, self.source
        (mortality,) = self.matrices("natural mortality", 1)
        counts_fish, spawning = words.whole("the fecundity option", 0, 1), words.number("the time of spawning")
        (maturity,) = self.matrices("maturity", 1)
        self.weights = self.matrices("the weights at age", words.whole("the number of weight matrices", 1, 1000))
        self.pointers = (
            np.array(words.wholes("a pointer to a weight matrix", 2 * len(self.fleets) + 4, 1, len(self.weights))) - 1
        )
        source.tables["growth"] = long(self.weight(self.pointers[-1]), self.years, self.ages, "weight")
        spawners = self.weight(self.pointers[-2]) if not counts_fish else np.maximum(maturity, 1)
        source.tables["biology"] = long(mortality, self.years, self.ages, "mortality").assign(
            maturity=np.minimum(maturity, 1).ravel(), spawning_weight=spawners.ravel()
        )
        source.settings |= {
            "units": {"numbers": 1000},
            "population": {"first_age": 1, "oldest_age": int(self.ages[-1])},
            "maturity": {"spawning_time": spawning},
        }
        source.notes.append("Numbers are taken as thousands and weights as kg.")

    def weight(self, pointer: int) -> NDArray:
        matrix = pd.DataFrame(self.weights[pointer], columns=self.ages)
        return filled(matrix.where(matrix >= 0), f"weight matrix {pointer + 1}", self.source.notes).to_numpy()

    def gear(self, youngest: int, oldest: int, forms: list[int], parameters: NDArray) -> dict[str, Any]:
        """`forms` and `parameters` are by block. Ages that are fixed at 1 become ages that share a selectivity."""
        if youngest > oldest:
            raise self.words.fail(f"a range of ages runs from {youngest} down to {oldest}.")
        limits = {"ages": [youngest, oldest]} | ({"above": "zero"} if oldest < self.ages[-1] else {})
        own = parameters[0, youngest - 1 : oldest]
        if forms == [1] and (own[:, 1] <= 0).all() and (selected := np.flatnonzero(own[:, 0] > 0)).size:
            first, last = (youngest + int(at) for at in selected[[0, -1]])
            at_age = own[selected[0] : selected[-1] + 1, 0].tolist()
            return {"ages": [first, last], "selectivity": "fixed", "at_age": at_age} | (
                {"above": "zero"} if last < self.ages[-1] else {}
            )
        if len(set(forms)) == 1 and forms[0] > 1:
            return limits | {"selectivity": _FORMS[forms[0]]}
        tied = [
            [age for age in range(youngest, oldest + 1) if form == 1 and rows[age - 1, 0] == 1 and rows[age - 1, 1] < 0]
            for form, rows in zip(forms, parameters, strict=True)
        ]
        return limits | ({"tied_ages": tied} if max(map(len, tied)) > 1 else {})

    def composition(self, name: str, values: NDArray, n: NDArray, youngest: int, oldest: int) -> None:
        values = values[:, youngest - 1 : oldest]
        sampled = (n > 0) & (values >= 0).all(axis=1) & values.any(axis=1)
        if lost := int(((n > 0) & ~sampled & values.any(axis=1)).sum()):
            self.source.notes.append(f'"{name}": {lost} compositions with missing values are left out.')
        rows = long(values[sampled], self.years[sampled], self.ages[youngest - 1 : oldest], "value")
        self.parts["ages"].append(rows.assign(fleet=name, n=np.repeat(n[sampled], values.shape[1])))

    def in_numbers(self, rows: NDArray, pointer: int) -> NDArray:
        """Only the proportions at age count in ASAP, so they are raised to the total weight in the last column."""
        weight = np.sum(rows[:, :-1].clip(min=0) * self.weight(pointer), axis=1)
        raising = np.divide(rows[:, -1], weight, out=np.ones_like(weight), where=(weight > 0) & (rows[:, -1] > 0))
        return np.column_stack([rows[:, :-1] * raising[:, None], rows[:, -1]])

    def by_year_column(self, name: str, rows: NDArray) -> NDArray:
        """An index's rows in the order of the model's years."""
        rows, placed = rows[rows[:, 1] > 0], np.zeros_like(rows)
        if not np.isin(rows[:, 0], self.years).all() or np.unique(rows[:, 0]).size < len(rows):
            raise self.words.fail(
                f'"{name}" has a value twice in one year, or outside {self.years[0]} to {self.years[-1]}.'
            )
        placed[rows[:, 0].astype(int) - self.years[0]] = rows
        return placed

    def read(self) -> Source:
        words, source, count = self.words, self.source, len(self.fleets)
        self.biology()
        block_of = np.reshape(words.wholes("a selectivity block", count * self.years.size, 1, self.blocks), (count, -1))
        forms = words.wholes("a selectivity option", self.blocks, 1, 3)
        parameters = words.numbers("the selectivity parameters", self.blocks, self.ages.size + 6, 4)
        youngest, oldest = (words.wholes("a fleet's range of ages", count, 1, self.ages.size) for _ in range(2))
        f_ages = words.wholes("the ages of mean F", 2, 1, self.ages.size)
        average = words.whole("the option for mean F", 1, 3)
        source.settings["reference"] = {"f_ages": f_ages, "f_by_biomass": average == 3}
        if average == 2:
            source.notes.append("The file weights mean F by numbers. Here it is the plain mean over the same ages.")
        words.numbers("the release mortalities", 1 + count)
        landed, discarded = (self.matrices(what, count, extra=1) for what in ("the catch", "the discards"))
        self.matrices("the release proportions", count)
        self.surveys()
        words.numbers("the phases and the recruitment CVs", 8 + self.years.size)
        self.lambdas()
        cv, _, n = (
            words.numbers(what, self.years.size, count)
            for what in ("the catch CVs", "the discard CVs", "the catch sample sizes")
        )

        for at, name in enumerate(self.fleets):
            kept, lost = (
                self.in_numbers(rows[at], self.pointers[2 * at + part]) for part, rows in enumerate((landed, discarded))
            )
            catch = np.where(kept < 0, kept, kept + lost.clip(min=0))
            if (catch[:, -1] < 0).any():
                raise words.fail(
                    f'the total catch of "{name}" is missing in {self.years[catch[:, -1] < 0][0]}. Give an estimate, '
                    "with a large CV."
                )
            self.parts["catch"].append(
                pd.DataFrame({"year": self.years, "fleet": name, "catch": catch[:, -1], "cv": _stated_cv(cv[:, at])})
            )
            self.parts["weights"].append(
                long(self.weight(self.pointers[2 * at]), self.years, self.ages, "weight").assign(fleet=name)
            )
            self.composition(name, catch[:, :-1], n[:, at], youngest[at], oldest[at])
            in_turn = block_of[at][np.diff(block_of[at], prepend=0) != 0] - 1
            blocks = self.years[1:][np.diff(block_of[at]) != 0].tolist()
            source.settings.setdefault("fleets", {})[name] = self.gear(
                youngest[at], oldest[at], [forms[block] for block in in_turn], parameters[in_turn]
            ) | {"blocks": blocks}
            if (discarded[at] > 0).any():
                source.notes.append(f'"{name}": discards are added to the catch, with its weights and selectivity.')
        source.tables |= {
            name: pd.concat(parts) for name, parts in self.parts.items() if any(len(part) for part in parts)
        }
        source.notes.append(
            "Not read: phases, the lambdas of penalties, starting values, single ages fixed at other values than 1, "
            "recruitment CVs and projections. A block that recurs is estimated anew."
        )
        source.differences.append("Its selectivity, recruitment and penalties are assumed, and are not the file's.")
        return source

    def lambdas(self) -> None:
        """A lambda multiplies the likelihood of a series' totals, and not that of its compositions."""
        words, notes, surveys = self.words, self.source.notes, self.source.settings.get("surveys", {})
        for name in self.indices:
            if (weight := words.number("the lambdas of the indices")) < 0:
                raise words.fail(f'the lambda of "{name}" is {weight:g}, but must be 0 or more.')
            if weight != 1 and name in surveys:
                surveys[name]["weight"] = weight
                effect = " Its totals are not fitted, though any compositions are." * (weight == 0)
                notes.append(
                    f'"{name}" has a lambda of {weight:g}, which is the survey\'s weight = {weight:g}.{effect}'
                )
        for name in self.fleets:
            if (weight := words.number("the lambdas of the catches")) != 1:
                notes.append(
                    f'The catch of "{name}" has a lambda of {weight:g}, which is not applied: it is fitted by its CVs.'
                )
        words.numbers("the lambdas of the discards", len(self.fleets))

    def surveys(self) -> None:
        words, count, notes, size = self.words, len(self.indices), self.source.notes, self.ages.size
        units, composition_units = (words.wholes("an index's units", count, 1, 2) for _ in range(2))
        pointers = words.wholes("an index's weight matrix", count, 1, len(self.weights))
        months = words.numbers("the index months", count)
        links, forms = words.numbers("the links to fleets", count), words.wholes("a selectivity option", count, 1, 3)
        youngest, oldest = (words.wholes("an index's range of ages", count, 1, size) for _ in range(2))
        has_ages, is_used = (words.wholes("an index's switch", count, 0, 1) for _ in range(2))
        parameters = words.numbers("the indices' selectivity parameters", count, size + 6, 4)
        for at, (name, rows) in enumerate(zip(self.indices, self.matrices("the indices", count, extra=4), strict=True)):
            if not is_used[at] or not (rows[:, 1] > 0).any():
                notes.append(f'"{name}" is switched off or has no values, and is left out.')
                continue
            rows = self.by_year_column(name, rows)
            seen, weight = rows[:, 1] > 0, self.weight(pointers[at] - 1)
            cv = _stated_cv(rows[seen, 2])
            self.parts["surveys"].append(
                pd.DataFrame({"year": self.years[seen], "survey": name, "value": rows[seen, 1], "cv": cv})
            )
            settings = self.gear(youngest[at], oldest[at], [forms[at]], parameters[[at]]) | {
                "timing": 0.5 if months[at] == -1 else float(np.clip(months[at] - 1, -1, 12)) / 12
            }
            if units[at] == _IN_BIOMASS:
                settings["unit"] = "biomass"
                self.parts["weights"].append(long(weight, self.years, self.ages, "weight").assign(fleet=name))
            if has_ages[at]:
                per_fish = np.where(weight > 0, weight, np.inf) if composition_units[at] == _IN_BIOMASS else 1
                self.composition(name, rows[:, 3:-1] / per_fish, rows[:, -1] * seen, youngest[at], oldest[at])
            self.source.settings.setdefault("surveys", {})[name] = settings
            remarks = {
                "its mean over the year is taken at mid-year": months[at] == -1,
                "it has a selectivity of its own, in place of a fleet's": links[at] > 0,
                f"a CV of 0 or less is {_IGNORING_CV}, as in ASAP": (rows[seen, 2] <= 0).any(),
                "its compositions in biomass are turned into numbers": has_ages[at]
                and composition_units[at] == _IN_BIOMASS,
            }
            notes += [f'"{name}": {remark}.' for remark, holds in remarks.items() if holds]


def read(path: Path) -> Source:
    return _Reader(path).read()
