"""From an ASAP 3 file to the settings and tables of the same model."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ica.assessment.base import SOURCE_RESULTS
from ica.data.foreign.asap import Tabulation
from ica.data.foreign.asap_file import BY_AGE, AsapFile, Curve, Fleet, Index, Penalty, stated_cv
from ica.data.foreign.source import Source
from ica.errors import InputError, listing
from ica.importers.asap.results import output_of, parameters_in, yearly_results
from ica.observations.lognormal import log_sd_of

TOOL = "ASAP"
_WIDTH_PER_SCALE = float(np.log(19))  # from a logistic's scale to its distance from 50% to 95%
_LOGISTIC = {"a50": 1.0, "width": _WIDTH_PER_SCALE, "fall_a50": 1.0, "fall_width": _WIDTH_PER_SCALE}
_FLOOR = 1e-15


def _short(value: Any) -> float:
    return float(f"{value:.10g}")


def _sd(penalty: Penalty, at: Any = ()) -> float:
    """On the log scale, with the lambda folded in. Infinite where there is no penalty."""
    with np.errstate(divide="ignore"):
        return _short(log_sd_of(stated_cv(penalty.cv[at])) / np.sqrt(penalty.emphasis[at]))


class _Translator(Tabulation):
    def __init__(self, file: AsapFile) -> None:
        if isinstance(file.controls, InputError):
            raise file.controls
        super().__init__(file)
        self.controls, self.is_estimated, self.settings = file.controls, file.is_estimated, self.source.settings
        self.starts: dict[str, float] = {}
        self.curve_parameters: dict[str, list[tuple[str, float]]] = {}  # by curve: each name, and its scale

    def field(
        self, name: str, guess: float, is_estimated: bool, sd: float, limits: tuple[float, float] | None = None
    ) -> Any:
        """A number or a prior. An estimated one starts at its guess."""
        if not is_estimated:
            self.need_guesses(name)
            return _short(guess)
        if np.isfinite(sd) and guess <= 0:
            raise InputError(f"{self.file.path}: {name} has a penalty, so its guess must be above 0.")
        self.starts[name] = guess
        bounds = [_short(limit) for limit in limits or ()]
        if np.isfinite(sd):
            return {"lognormal": [_short(np.log(guess)), sd]} | ({"bounds": bounds} if limits else {})
        return {"uniform": bounds} if limits else "logflat"

    def need_guesses(self, name: str) -> None:
        if self.controls.ignores_guesses:
            raise InputError(f"{self.file.path}: its guesses are to be ignored, but {name} is fixed at one.")

    def curve(self, name: str, curve: Curve) -> str:
        if curve.form == BY_AGE:
            parameters = [(f"curve_at_age[{name} age {age}]", 1.0) for age in self.ages]
        else:
            parameters = [(f"curve_{key}[{name}]", scale) for key, scale in _LOGISTIC.items()][: len(curve.rows)]
        most = 1 if curve.form == BY_AGE else self.ages.size
        fields = [
            self.field(label, scale * row[0], row[1] > 0, _sd(Penalty(row[2], row[3])), (0, scale * most))
            for (label, scale), row in zip(parameters, curve.rows, strict=True)
        ]
        own = {"at_age": fields} if curve.form == BY_AGE else dict(zip(_LOGISTIC, fields, strict=False))
        self.settings.setdefault("curves", {})[name], self.curve_parameters[name] = own, parameters
        return name

    def selectivity(self, fleet: Fleet) -> dict[str, Any]:
        blocks, in_turn = fleet.changes(self.years)
        curves = [self.curve(f"block {block + 1}", self.file.blocks[block]) for block in in_turn]
        return {"selectivity": "named", "curves": curves} | ({"blocks": blocks} if blocks else {})

    def fleet(self, at: int, fleet: Fleet) -> dict[str, Any]:
        settings, landings, controls = self.selectivity(fleet), fleet.landings, self.controls
        self.add_catch(fleet, landings.totals)
        self.add_samples("ages", fleet, landings.at_age, landings.n * (landings.totals > 0))
        if (fleet.youngest, fleet.oldest) != (1, self.ages[-1]):
            settings["recorded_ages"] = [fleet.youngest, fleet.oldest]
        if landings.emphasis != 1:
            settings["catch_emphasis"] = landings.emphasis
        first_sd, change_sd = (
            _sd(controls.first_f, at),
            _sd(controls.f_changes, at) if self.is_estimated["f_changes"] else 0,
        )
        if not self.is_estimated["first_f"] or np.isfinite(first_sd):
            name = f"first_F[{fleet.name}]"
            settings["first_F"] = self.field(name, controls.f_guess[at], self.is_estimated["first_f"], first_sd)
        if np.isfinite(change_sd):
            settings["F_change_sd"] = change_sd
        is_held = "F_change_sd" in settings or ("first_F" in settings) * (self.years == self.years[0])
        is_loose = (landings.emphasis == 0) | (stated_cv(landings.cv) > 1) | (fleet.discards.totals > 0)
        if (odd := self.years[(landings.totals == 0) & (is_held | is_loose)]).size:
            self.source.differences.append(
                f'"{fleet.name}" lands nothing in {listing(odd, most=4)}. ASAP weighs that against its other terms, '
                "and here it is no observation: F is 0, or else follows the discards."
            )
        return settings | self.discards(fleet)

    def discards(self, fleet: Fleet) -> dict[str, Any]:
        discards, any_die = fleet.discards, fleet.discards_die
        if (unexplained := self.years[(discards.totals > 0) & ~any_die]).size:
            self.source.notes.append(
                f'"{fleet.name}": the discards of {listing(unexplained, most=4)} are left out. No released fish die '
                "then, so in ASAP they move nothing."
            )
        if not fleet.released.any():
            return {}
        weight = self.weight(discards.weights).ravel()
        self.add("releases", self.by_age(fleet.released, "share").assign(fleet=fleet.name, weight=weight))
        rows = {"year": self.years, "fleet": fleet.name, "value": discards.totals, "cv": stated_cv(discards.cv)}
        self.add("discards", pd.DataFrame(rows)[any_die])
        self.add_samples("discard_ages", fleet, discards.at_age, discards.n * (discards.totals > 0) * any_die)
        emphasis = {"discard_emphasis": discards.emphasis} if discards.emphasis != 1 and any_die.any() else {}
        return {"release_mortality": fleet.release_mortality} | emphasis

    def survey(self, at: int, index: Index) -> dict[str, Any] | None:
        if (settings := self.add_index(index)) is None:
            return None
        if index.month == -1:
            settings["timing"] = "year"
        elif not 0 <= index.month <= 13:
            raise InputError(f'{self.file.path}: the month of "{index.name}" is {index.month:g}, outside 0 to 13.')
        if index.fleet is None:
            name = f"{index.name} survey" if index.name.startswith("block ") else index.name
            settings |= {"selectivity": "named", "curves": [self.curve(name, index.curve)]}
        elif index.fleet in range(len(self.file.fleets)):
            settings |= self.selectivity(self.file.fleets[index.fleet])
        else:
            raise InputError(f'{self.file.path}: "{index.name}" is linked to fleet {index.fleet + 1}, which it lacks.')
        if (index.youngest, index.oldest) != (1, self.ages[-1]):
            settings |= {"ages": [index.youngest, index.oldest], "above": "zero"}
        if index.has_ages:
            self.add_samples("ages", index, index.at_age, index.n)
            if index.ages_in_biomass and index.n.any():
                settings["samples_in"] = "biomass"
                if not index.in_biomass:
                    self.add_weights(index)
        return settings | self.catchability(at, index)

    def catchability(self, at: int, index: Index) -> dict[str, Any]:
        name, controls = f"survey_q[{index.name}]", self.controls
        q = self.field(name, controls.q_guess[at], self.is_estimated["first_q"], _sd(controls.first_q, at))
        self.starts.pop(name, None)  # It starts at what the data imply.
        settings = {} if q == "logflat" else {"q": q}
        if not self.is_estimated["q_changes"]:
            return settings
        if np.isfinite(sd := _sd(controls.q_changes, at)):
            return settings | {"q_change_sd": sd}
        if settings:
            raise InputError(f'{self.file.path}: the first q of "{index.name}" is held, but its changes are free.')
        self.source.notes.append(
            f'"{index.name}" has a free q in every year, so its totals say nothing and have no weight.'
        )
        return {"weight": 0}

    def recruitment(self) -> dict[str, Any]:
        controls, scaler = self.controls, "R0" if self.controls.scaler_is_r0 else "B0"
        sigma = [_short(sd) for sd in log_sd_of(stated_cv(self.file.recruit_cv))]
        steepness = controls.steepness_guess, self.is_estimated["steepness"], _sd(controls.steepness), (0.2, 1.0)
        settings = {
            scaler: self.field(scaler, controls.scaler_guess, self.is_estimated["scaler"], _sd(controls.scaler)),
            "B0_biology": "last",
            "steepness": self.field("steepness", *steepness),
            "deviations": "sum_to_zero" if self.is_estimated["recruits"] else "none",
            "sigma": sigma[0],
        }
        if not self.is_estimated["recruits"]:
            return settings
        if controls.recruits_emphasis != 1:
            settings["emphasis"] = controls.recruits_emphasis
        changes = {
            str(year): now for year, (before, now) in zip(self.years[1:], pairwise(sigma), strict=True) if now != before
        }
        further = {"adds_log_expected": self.file.has_constants, "sigma_from": changes}
        return settings | {key: value for key, value in further.items() if value and controls.recruits_emphasis}

    def first_year(self) -> dict[str, Any]:
        controls, guesses = self.controls, {"initial_numbers": [_short(n) for n in self.controls.numbers_guess]}
        if not self.is_estimated["first_numbers"]:
            self.need_guesses("the first year's numbers")
            return guesses
        by_age = zip(self.ages[1:], controls.numbers_guess[1:], strict=True)
        self.starts |= {f"initial_numbers[age {age}]": guess for age, guess in by_age}
        penalty = controls.first_numbers
        settings = {"initial_sd": _sd(Penalty(np.ones(()), penalty.cv)), "initial_emphasis": float(penalty.emphasis)}
        if not penalty.emphasis:
            return settings
        if controls.numbers_follow_guesses:
            return settings | guesses
        return settings | {"initial_recruits": "first_year", "initial_adds_log_expected": True}

    def fitted_catchabilities(self, used: list[Index], par: dict[str, NDArray]) -> dict[str, float]:
        starts, years = dict[str, float](), [self.years[index.values > 0][1:] for index in used]
        changes = np.split(par.get("log_q_devs", np.empty(0)), np.cumsum([len(later) for later in years]))
        for index, log_q, later, steps in zip(used, par.get("log_q_year1", ()), years, changes, strict=False):
            settings = self.settings.get("surveys", {}).get(index.name)
            starts |= {f"survey_q[{index.name}]": np.exp(log_q)} if settings else {}
            if settings and "q_change_sd" in settings:
                starts |= {f"survey_q_change[{index.name} {y}]": step for y, step in zip(later, steps, strict=True)}
        return starts

    def fitted_starts(self, par: dict[str, NDArray]) -> dict[str, float]:
        """Raises a KeyError or a ValueError if they are another model's."""
        file, starts = self.file, {"steepness": float(par["SR_steepness"].item())}
        starts["R0" if self.controls.scaler_is_r0 else "B0"] = float(np.exp(par["log_SR_scaler"].item()))
        used = [index for index in file.indices if index.is_used]
        curves = {
            "sel_params": [(f"block {at + 1}", curve) for at, curve in enumerate(file.blocks)],
            "index_sel_params": [(index.name, index.curve) for index in used],
        }
        for key, named in curves.items():
            values = par.get(key, np.empty(0)).reshape(sum(len(curve.rows) for _, curve in named))
            for (name, _), own in zip(
                named, np.split(values, np.cumsum([len(c.rows) for _, c in named])), strict=False
            ):
                pairs = zip(self.curve_parameters.get(name, []), own, strict=False)
                starts |= {label: scale * value for (label, scale), value in pairs if label in self.starts}
        starts |= self.fitted_catchabilities(used, par)
        steps = par["log_Fmult_devs"].reshape(len(file.fleets), self.years.size - 1)
        for fleet, rates in zip(
            file.fleets, np.exp(np.column_stack([par["log_Fmult_year1"], steps]).cumsum(axis=1)), strict=True
        ):
            starts |= {f"F[{fleet.name} {year}]": rate for year, rate in zip(self.years, rates, strict=True)}
            own = self.settings["fleets"][fleet.name]
            starts |= {f"first_F[{fleet.name}]": rates[0]} if "first_F" in own or own.get("F_change_sd") == 0 else {}
        by_year = zip(self.years, par["log_recruit_devs"], strict=True)
        starts |= {f"recruitment_deviation[{year}]": value for year, value in by_year}
        by_age = zip(self.ages[1:], self.controls.numbers_guess[1:] * np.exp(par["log_N_year1_devs"]), strict=True)
        return starts | {f"initial_numbers[age {age}]": n for age, n in by_age if self.is_estimated["first_numbers"]}


def translate(file: AsapFile) -> Source:
    """Raises an InputError if the file's own model cannot be had."""
    own = _Translator(file)
    source, settings = own.source, own.settings
    settings["kind"], settings["recruitment"] = "catch_at_age", own.recruitment()
    settings["population"] |= {"fishing": "baranov", "max_F": own.controls.max_f} | own.first_year()
    settings["reference"] |= {"f_by_numbers": True} if file.f_weighting == 2 else {}
    settings["fleets"] = {fleet.name: own.fleet(at, fleet) for at, fleet in enumerate(file.fleets)}
    if surveys := {index.name: survey for at, index in enumerate(file.indices) if (survey := own.survey(at, index))}:
        settings["surveys"] = surveys
    settings |= {name: {"floor": _FLOOR} for name in ("ages", "discard_ages") if name in source.tables}
    if own.controls.projects:
        source.notes.append("The file's projections are not read. Write a plan for them.")
    if par := output_of(file.path, ".par"):
        try:
            own.starts |= own.fitted_starts(parameters_in(par))
        except (KeyError, ValueError):
            source.notes.append(f"{par.name} does not have this model's parameters, and is not used.")
    if own.starts:
        source.tables["starts"] = pd.DataFrame(own.starts.items(), columns=["parameter", "value"])
    if len(results := yearly_results(file.path)):
        source.tables[SOURCE_RESULTS.name] = results
    source.notes = list(dict.fromkeys(source.notes))
    return source
