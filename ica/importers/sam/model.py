"""SAM's matrices of keys, as groups of ages in words."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ica.assessment.base import SOURCE_RESULTS
from ica.config.age_groups import in_words
from ica.data.foreign.source import Source
from ica.data.foreign.synthesis_words import file_named
from ica.errors import listing
from ica.importers.results import results_beside
from ica.importers.sam.configuration import Configuration
from ica.importers.sam.data import read_data

TOOL, CONFIGURATION = "SAM", "model.cfg"
_CURVES = {0: "random_walk", 1: "ricker", 2: "beverton_holt", 3: "mean", 61: "hockey_stick", 62: "ar1"}
_UNITS = {0: "ssb", 1: "catch", 2: "fishable", 5: "biomass", 6: "numbers", 10: "F"}
_ERRORS = {"ID": "independent", "AR": "ar1", "US": "unstructured"}
_F_CORRELATIONS = {0: "none", 1: "equal", 2: "ar1", 4: "equal"}
# Not built, unless all their values are 0.
_SWITCHES = ("initState", "logNMeanAssumption", "stockWeightModel", "catchWeightModel", "matureModel", "mortalityModel")
# They matter only with those, or with data that the files cannot hold.
_IDLE = ("keyStockWeight", "keyCatchWeight", "keyMature", "keyMortality", "keyVarLogP", "fixVarToWeight")


def translate(folder: Path) -> Source:
    return _Translator(folder).source


def _stated(**keys: Any) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value is not None}


class _Translator:
    def __init__(self, folder: Path) -> None:
        self.source = source = Source(folder.resolve().name)
        self.gears, self.ages = read_data(folder, source)
        self.cfg = cfg = Configuration(file_named(folder, CONFIGURATION), source.notes)
        if cfg.path is None:
            source.notes.append("There is no model.cfg, so the model has SAM's defaults.")
        for name, age in (("minAge", self.ages[0]), ("maxAge", self.ages[-1])):
            if cfg.first(name, age) != age:
                raise cfg.fail(
                    name, f"is {cfg.first(name, age):g}, but the data have ages {self.ages[0]} to {self.ages[-1]}"
                )
        self.parameters: dict[str, float] = {}
        numbers_sd = cfg.keys("keyVarLogN", 1, self.ages.size)
        source.settings = _stated(
            kind="state_space",
            units={"numbers": 1000},
            population=_stated(
                plus_group=bool(cfg.first("maxAgePlusGroup", 1)),
                sd=None if numbers_sd is None else self._in_words(numbers_sd[0], self.ages.tolist()),
                heavy_tails=self._one_value("fracMixN") or None,
            ),
            recruitment=self._recruitment(),
            reference={"f_ages": self._f_ages()},
            fleets={self.gears[0].name: self._fleet()},
            surveys={gear.name: self._survey(at) for at, gear in enumerate(self.gears) if at} or None,
            catch_scales=self._catch_scales() or None,
            parameters=self.parameters or None,
        )
        for name in _SWITCHES:
            self._lacks(name, cfg.numbers(name).any(), "It is taken as 0")
        self._lacks("keyXtraSd", cfg.numbers("keyXtraSd").size > 0, "It is left out")
        self._lacks("obsLikelihoodFlag", bool(set(cfg.words("obsLikelihoodFlag")) - {"LN"}), '"LN" is used')
        if unknown := [name for name in cfg.unread if not name.startswith(_IDLE)]:
            source.differences.append(
                f"{cfg.place(unknown[0])}: the entries {listing(unknown)} are not known, and are not read."
            )
        if len(results := results_beside(folder)):
            source.tables[SOURCE_RESULTS.name] = results
        source.notes = list(dict.fromkeys(["Numbers are taken as thousands and weights as kg.", *source.notes]))

    def _lacks(self, name: str, applies: Any, instead: str) -> None:
        if applies:
            given = " ".join(self.cfg.words(name))[:60]
            self.source.differences.append(f"{self.cfg.place(name)}: {name} = {given} is not built. {instead}.")

    def _one_value(self, name: str) -> float:
        self._lacks(name, len(set(self.cfg.numbers(name))) > 1, "Its first value serves every age")
        return self.cfg.first(name, 0.0)

    def _of_gear(self, name: str, at: int, default: float) -> float:
        values = self.cfg.numbers(name)
        return float(values[at]) if at < values.size else default

    def _in_words(self, row: NDArray, ages: list[int], shared: Any = ()) -> list[str]:
        keys = {age: row[age - self.ages[0]] for age in ages}
        return [
            in_words([age for age in ages if keys[age] == key]) + f" as shared {key}" * (key in shared)
            for key in sorted(set(keys.values()) - {-1})
        ]

    def _groups(self, name: str, at: int, ages: list[int], *, of_gaps: bool = False) -> list[str] | None:
        """None leaves the default, which is SAM's. One value a year reads the first column."""
        keys = self.cfg.keys(name, len(self.gears), self.ages.size - of_gaps)
        if keys is None:
            return None
        return self._in_words(keys[at], ages or [self.ages[0]], set(np.delete(keys, at, axis=0).ravel()))

    def _errors(self, at: int, ages: list[int]) -> dict[str, Any]:
        structure = [*self.cfg.words("obsCorStruct"), *["ID"] * len(self.gears)][at]
        if structure not in _ERRORS:
            raise self.cfg.fail("obsCorStruct", f'has "{structure[:20]}", but must be ID, AR or US')
        self.cfg.read.add("keyCorObs")
        return _stated(
            sd=self._groups("keyVarObs", at, ages),
            errors=None if structure == "ID" else _ERRORS[structure],
            gaps=self._groups("keyCorObs", at, ages[:-1], of_gaps=True) if structure == "AR" and ages[1:] else None,
            variance_power=self._groups("predVarObsLink", at, ages) or None,
            heavy_tails=self._of_gear("fracMixObs", at, 0.0) or None,
        )

    def _fleet(self) -> dict[str, Any]:
        cfg, ages, shape = self.cfg, self.gears[0].ages, (len(self.gears), self.ages.size)
        states, sds, flag = cfg.keys("keyLogFsta", *shape), cfg.keys("keyVarF", *shape), int(cfg.first("corFlag", 2))
        if states is not None:
            ages = self.ages[states[0] >= 0].tolist()
            # A state has the SD of its first age.
            sds = None if sds is None else sds[:, np.argmax(states[0][:, None] == states[0], axis=1)]
        self._lacks("corFlag", flag not in _F_CORRELATIONS, "It is taken as 2")
        self.parameters |= {f"F_correlation[{self.gears[0].name}]": 0.99} if flag == 4 else {}
        return _stated(
            F=None if states is None else self._in_words(states[0], ages),
            F_sd=None if sds is None else self._in_words(sds[0], ages),
            F_correlation=_F_CORRELATIONS.get(flag, "ar1"),
            F_heavy_tails=cfg.first("fracMixF", 0.0) or None,
        ) | self._errors(0, ages)

    def _survey(self, at: int) -> dict[str, Any]:
        gear, code = self.gears[at], int(self._of_gear("keyBiomassTreat", at, 0))
        self._lacks(
            "keyBiomassTreat", not gear.ages and code not in _UNITS, f'"{gear.name}" is taken as spawning biomass'
        )
        unit = None if gear.ages else _UNITS.get(code, "ssb")
        is_short = bool(gear.ages) and gear.ages[-1] < self.ages[-1]
        power = self._groups("keyQpow", at, gear.ages) or None
        return _stated(
            unit=unit,
            timing=round(gear.timing, 12) if unit in (None, "biomass", "numbers") else None,
            plus_group=True if is_short and self._of_gear("maxAgePlusGroup", at, 0) else None,
            q=self._groups("keyLogFpar", at, gear.ages),
            power=power if unit in (None, "ssb", "fishable") else None,
        ) | self._errors(at, gear.ages)

    def _recruitment(self) -> dict[str, Any]:
        code, breaks = int(self.cfg.first("stockRecruitmentModelCode", 0)), self.cfg.numbers("constRecBreaks")
        self._lacks("stockRecruitmentModelCode", code not in _CURVES, "Recruits walk at random")
        return _stated(
            curve=_CURVES.get(code, _CURVES[0]),
            periods_end=breaks.astype(int).tolist() if code == 3 and breaks.size else None,
        )

    def _f_ages(self) -> list[int]:
        if (given := self.cfg.numbers("fbarRange")).size:
            return [int(given[0]), int(given[-1])]
        rows = self.source.tables["catch_at_age"].merge(self.source.tables["biology"])
        by_age = (rows["catch"] * rows.get("catch_weight", rows["weight"])).groupby(rows["age"]).sum()
        ages = by_age.index[np.searchsorted(by_age.cumsum() / by_age.sum(), [0.25, 0.75])].astype(int).tolist()
        self.source.notes.append(
            f"F is averaged over ages {ages[0]} to {ages[1]}, the middle half of the catch. SAM's may differ."
        )
        return ages

    def _catch_scales(self) -> list[dict[str, str]]:
        years = self.cfg.numbers("keyScaledYears")[: int(self.cfg.first("noScaledYears", 0))].astype(int)
        self.cfg.read.add("keyParScaledYA")
        keys, scales = self.cfg.keys("keyParScaledYA", years.size, self.ages.size) if years.size else None, []
        for key in () if keys is None else np.unique(keys[keys >= 0]):
            patterns, place = np.unique(keys == key, axis=0, return_inverse=True)
            used = np.flatnonzero(patterns.any(axis=1))
            for at in used:
                when = in_words(sorted(years[place.ravel() == at].tolist())) + f" as shared {key}" * (used.size > 1)
                scales.append(
                    _stated(years=when, ages=None if patterns[at].all() else in_words(self.ages[patterns[at]].tolist()))
                )
        return scales
