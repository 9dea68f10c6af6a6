"""The stock's make-up, growth, M, maturity and movement."""

from typing import Any

import numpy as np

from ica.assessment.structured.settings import FIRST_PATTERN
from ica.importers.synthesis.control_file import POPE, Kind
from ica.importers.synthesis.fields import rescale
from ica.importers.synthesis.parameters import Line
from ica.importers.synthesis.run import Run
from ica.observations.structured.frame import SEXES, Calendar

Document = dict[str, Any]
_PLATOONS = {3: [0.15, 0.7, 0.15], 5: [0.031, 0.237, 0.464, 0.237, 0.031]}
_SPREADS = ("cv_by_length", "cv_by_age", "sd_by_length", "sd_by_age")
_EGGS = ("per_weight", "length_power", "weight_power", "length_line", "weight_line")


def unless(default: Any, value: Any) -> Any:
    """None, which leaves a key out, if `value` is its default."""
    return None if value == default else value


def pattern_name(number: int) -> str:
    return FIRST_PATTERN if number == 1 else f"pattern {number}"


def calendar_of(run: Run) -> Calendar:
    return Calendar(run.data.months / 12, run.data.subseasons)


def population(run: Run, *, has_lengths: bool) -> Document:
    data, control, steps = run.data, run.control, np.diff(run.data.edges)
    is_even = has_lengths and steps.size > 1 and np.ptp(steps) < 1e-9
    platoons = control.platoon_shares.size
    ratio = (
        _constant(run, control.platoon_line[0], "the platoons' ratio")
        if control.platoon_line
        else control.platoon_ratio
    )
    shares = _PLATOONS[platoons] if control.platoon_shares[0] < 0 else control.platoon_shares
    return {
        "first_year": data.first_year,
        "last_observation": unless(data.last_year, run.last_observation),
        "oldest_age": data.oldest_age,
        "sexes": data.sexes,
        "seasons": data.months if data.months.size > 1 else None,
        "subseasons": unless(2, data.subseasons),
        "areas": [run.area(area + 1) for area in range(data.areas)] if data.areas > 1 else None,
        "lengths": (data.edges[[0, -1]] if is_even else data.edges) if has_lengths else None,
        "length_step": round(steps[0], 10) if is_even else None,
        "platoons": {"shares": shares, "sd_ratio": ratio} if platoons > 1 and has_lengths else None,
        "fishing": "pope" if control.f_method == POPE else "baranov" if control.free_f else "solved",
        "max_F": None if control.f_method == POPE else control.max_f,
        "iterations": unless(5, control.iterations),
        "initial_recruits": ("equilibrium" if control.starts_on_curve else "R0") if control.initial_f else None,
        "expected_F": _expected_f(run),
    }


def _constant(run: Run, line: Line, what: str) -> float:
    if run.estimates(line) or line.varies:
        run.remarks.lacks(line.place, f"estimating or varying {what}", "It is fixed")
    return line.fix()


def _expected_f(run: Run) -> Document | None:
    control, oldest = run.control, run.data.oldest_age
    if not (run.data.first_year <= control.ballpark_year <= run.data.last_year and control.emphasis(17)):
        return None
    if control.f_method == POPE:
        run.remarks.lacks(control.ballpark_place, "a ballpark F under Pope's equation")
        return None
    ages = np.minimum(run.starter.f_ages or [oldest // 2] * 2, oldest - 2)
    return {
        "year": control.ballpark_year,
        "value": control.ballpark,
        "ages": ages,
        "pooled": not run.starter.f_is_mean,
        "emphasis": unless(1, control.emphasis(17)),
    }


def _link_offsets(run: Run) -> None:
    """Make each line of M and growth stand for itself, for the female's, or for a log ratio."""
    control, first = run.control, run.control.kinds[0][0]
    for sex, kinds in enumerate(control.kinds):
        for pattern, kind in enumerate(kinds):
            for name in ("mortality", "growth"):
                lines: list[Line] = getattr(kind, name)
                for at, line in enumerate(lines):
                    if control.offsets == 1 and sex and line.value == 0 and line.phase < 0:
                        lines[at] = getattr(control.kinds[0][pattern], name)[at]
                    elif control.offsets == 3 and at and (name == "mortality" or at == len(lines) - 1):
                        line.relative_to = lines[at - 1]
                    elif control.offsets > 1 and kind is not first:
                        line.relative_to = getattr(first, name)[at]


def _growth(run: Run, kind: Kind) -> Document:
    names = ["L1", "L2", "K", *["shape"] * (len(kind.growth) - 5), "spread_young", "spread_old", "weight_a", "weight_b"]
    for line in (line for line in kind.growth[-2:] if line.varies):
        run.remarks.lacks(line.place, "a spread of length that varies over time")
        line.design = line.covariate = line.link = 0
    lines = zip(names, [*kind.growth, *kind.weight], strict=True)
    return {name: line if name in ("L1", "shape") else line.within(0) for name, line in lines}


def _mortality(run: Run, sex: int, pattern: int) -> Any:
    control = run.control
    if control.mortality_type > 2:
        return control.mortality_at_age[sex * control.patterns + pattern]
    lines = [line.within(0) for line in control.kinds[sex][pattern].mortality]
    return lines if len(lines) > 1 else lines[0]


def _fertility(run: Run, pattern: int) -> Document:
    control, (half, slope, eggs_a, eggs_b) = run.control, run.control.kinds[0][pattern].fertility
    if control.uses_weights:
        return {}
    option, given = control.maturity_option, control.maturity[pattern]
    if option == 4:
        return {"output_at_age": given}
    eggs = {"eggs": _EGGS[control.eggs - 1], "eggs_a": eggs_a, "eggs_b": eggs_b}
    if option > 2:
        return {"at_age" if option == 3 else "at_length": given} | eggs
    return {"by": ("length", "age")[option - 1], "half": half, "slope": rescale(slope, -1, 0, run.remarks)} | eggs


def biology(run: Run, *, has_lengths: bool) -> Document:
    data, control = run.data, run.control
    _link_offsets(run)
    patterns: list[Document] = [
        {
            "growth": {
                sex: _growth(run, kinds[at]) for sex, kinds in zip(SEXES, control.kinds, strict=False) if has_lengths
            },
            "mortality": {SEXES[sex]: _mortality(run, sex, at) for sex in range(data.sexes)},
            "maturity": _fertility(run, at),
        }
        for at in range(control.patterns)
    ]
    first, *others = patterns
    for other, share in zip(others, control.female_shares[1:], strict=True):
        other["female_share"] = share.within(0, 1) if data.counts_females else None
    first_age = 0 if control.uses_weights or control.maturity_option in (3, 4) else control.first_mature_age
    season, _, delay = calendar_of(run).place(data.spawning_month)
    is_stretched = delay > 0 and data.months.size > 1 and run.is_before(23, "the mortality before spawning")
    return {
        "growth": _growth_rules(run) | first["growth"] if has_lengths else None,
        "mortality": {
            "form": unless(
                "constant", ("constant", "breaks", "lorenzen", "at_age", "between_ages")[control.mortality_type]
            ),
            "ages": control.mortality_ages if control.mortality_ages.size else None,
        }
        | first["mortality"],
        "maturity": first["maturity"]
        | {
            "first_age": unless(0, first_age),
            "first_recruits_spawn": first_age == 0 or None,
            "spawning_month": unless(1, data.spawning_month),
            "years_of_mortality": delay * 12 / data.months[season] if is_stretched else None,
        },
        "patterns": {pattern_name(number): other for number, other in enumerate(others, 2)},
        "movement": _movement(run),
    }


def _growth_rules(run: Run) -> Document:
    control, cohort = run.control, run.control.cohort_growth
    if cohort.varies:
        run.remarks.lacks(cohort.place, "growth by cohort")
    varying = [line for kinds in control.kinds for kind in kinds for line in kind.growth if line.varies]
    if varying and run.is_before(25, "growth that varies"):
        run.remarks.lacks(varying[0].place, "the form of varying growth before 3.30.25", "The later one is used")
    for line in (kind.growth[0] for kinds in control.kinds for kind in kinds):
        if line.varies and control.young_age >= 1:
            run.remarks.lacks(line.place, "a cohort that keeps its first year's L1", "Each year's L1 is used")
    if run.starter.trims_keys and run.is_before(21, "the trimming of age-length keys"):
        run.remarks.notes.append("The source trims the tails of its age-length keys for speed. Here they are whole.")
    plus_group = {-999: "line", -998: "none"}.get(int(control.plus_group), "curve")
    return {
        "form": {2: "richards", 8: "cessation"}.get(control.growth_type),
        "young_age": control.young_age,
        "old_age": unless(999, control.old_age),
        "spread": _SPREADS[control.spread],
        "added_sd": unless(0, control.added_sd),
        "plus_group": plus_group,
        "plus_group_mortality": max(control.plus_group, 1e-12) if plus_group == "curve" else None,
    }


def _movement(run: Run) -> Document | None:
    control, routes = run.control, {}
    for at, route in enumerate(control.routes.to_dict("records")):
        name = f"{route['source']:g} to {route['to']:g}" + f" season {route['season']}" * (run.data.months.size > 1)
        routes[name + f" pattern {route['pattern']}" * (control.patterns > 1)] = {
            "source": run.area(route["source"]),
            "to": run.area(route["to"]),
            "season": unless(1, route["season"]),
            "pattern": pattern_name(route["pattern"]) if control.patterns > 1 else None,
            "ages": [route["young"], route["old"]],
            "young": control.movement[2 * at],
            "old": control.movement[2 * at + 1],
        }
    return {"first_age": control.first_moving_age, "start_at_old_age": True, "routes": routes} if routes else None
