"""Fleets and surveys: their catch, selectivity and retention."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ica.errors import InputError
from ica.importers.synthesis.control_file import POPE, Selectivity, Surface
from ica.importers.synthesis.data_file import BYCATCH, SURVEY
from ica.importers.synthesis.parameters import Line
from ica.importers.synthesis.run import Run
from ica.importers.synthesis.stock import Document, unless
from ica.importers.synthesis.stream import NotBuiltError

_ABSENT = -999
_NATURAL = 0.99e30  # a spline's slope above this means none
_USUAL_SD = 0.01


def gears(run: Run) -> Document:
    control, sections = run.control, {"fleets": dict[str, Document](), "surveys": {}}
    for fleet, row in enumerate(run.data.fleets.to_dict("records"), 1):
        is_survey = row["kind"] == SURVEY
        gear: Document = {"area": run.area(row["area"])}
        curves = {"by_length": _curve(run, fleet, "length"), "by_age": _curve(run, fleet, "age")}
        gear |= ({} if is_survey else _fishing(run, fleet, row)) | curves | _retention(run, fleet, is_survey)
        sections["surveys" if is_survey else "fleets"][run.name(fleet)] = gear
    for line, row in run.data.bycatch.iterrows():
        if row["fleet"] not in control.free_f:
            run.remarks.lacks(run.data.place(line), "a bycatch fleet with no free F", "Its catch is taken as it stands")
        elif row["method"] != 1:
            run.remarks.notes.append(
                f"{run.data.place(line)}: in reference points, this fleet's F scales with the others'."
            )
    return sections


def _fishing(run: Run, fleet: int, row: dict) -> Document:
    control = run.control
    initial = {str(season): line.within(0) for (season, own), line in control.initial_f.items() if own == fleet}
    return {
        "catch_in": "numbers" if row["unit"] == 2 else None,
        "catch_emphasis": None
        if control.f_method == POPE
        else unless(1, control.emphasis(8, fleet) * (row["kind"] != BYCATCH)),
        "catch_multiplier": control.multipliers[fleet].within(0) if fleet in control.multipliers else None,
        "solved": (bool(control.free_f) and fleet not in control.free_f) or None,
        "initial_F": {season: line for season, line in initial.items() if line.value > 0 or run.estimates(line)},
    }


def catch_tables(run: Run, fleets: Document) -> tuple[dict[str, pd.DataFrame], dict[str, float]]:
    """With the starting values of any free F."""
    data, control, seasons = run.data, run.control, run.data.months.size
    rows = data.catch[(data.catch["catch"] != 0) & data.catch["fleet"].isin(data.catch_fleets)]
    rows = rows[rows["year"].between(data.first_year, data.last_year) | (rows["year"] == -999)]
    if unused := np.count_nonzero(data.catch["catch"]) - len(rows):
        run.remarks.notes.append(
            f"{unused} catches lie outside the years or belong to surveys. The source ignores them too."
        )
    for line in rows.index[rows["catch"] < 0]:
        raise InputError(f"{data.place(line)}: the catch is negative.")
    rows = rows.assign(season=rows["season"].clip(1, seasons), sd=rows["sd"].where(rows["sd"] > 0, _USUAL_SD))
    rows = rows.groupby(["fleet", "year", "season"], as_index=False).agg({"catch": "sum", "sd": "last"})
    rows["F"] = rows["fleet"].map(control.free_f)
    for detail in control.f_details.to_dict("records"):
        years = rows["year"] >= -detail["year"] if detail["year"] < 0 else rows["year"] == detail["year"]
        own = years & (rows["fleet"] == detail["fleet"]) & (rows["season"] == detail["season"])
        rows.loc[own, "F"] = detail["value"]
        rows.loc[own & (detail["sd"] > 0), "sd"] = detail["sd"]
    rows = rows.assign(
        emphasis=[control.emphasis(9, fleet) for fleet in rows["fleet"]], fleet=rows["fleet"].map(run.name)
    )
    initial, catch = rows[rows["year"] == -999], rows[rows["year"] != -999]
    free, starts = catch[catch["F"].notna()], {}
    if run.par and run.par.group("F_rate").size == len(free):
        names = (
            free["fleet"]
            + " "
            + free["year"].astype(str)
            + (" season " + free["season"].astype(str) if seasons > 1 else "")
        )
        starts = dict(zip("F[" + names + "]", run.par.group("F_rate"), strict=True))
    elif run.par and len(free):
        run.remarks.notes.append(f"The F values in {run.par.name} do not match the catches, and are not used.")
    if catch.empty or catch["year"].max() < data.last_year:
        none = {"fleet": next(iter(fleets)), "year": data.last_year, "season": 1, "catch": 0.0}
        catch = pd.concat([catch, pd.DataFrame([none])])
    initial = (
        initial[
            [
                str(season) in fleets[name]["initial_F"]
                for name, season in zip(initial["fleet"], initial["season"], strict=True)
            ]
        ]
        if len(initial)
        else initial
    )
    columns = ["fleet", *["season"] * (seasons > 1), "catch", "sd"]
    return {"catch": catch[["year", *columns]], "initial_catch": initial[[*columns, "emphasis"]]}, starts


def _retention(run: Run, fleet: int, is_survey: bool) -> Document:
    curve = run.control.by_size[fleet - 1]
    if curve.discard < 0:
        curve = run.control.by_size[_other(run, curve, -curve.discard) - 1]
    if not curve.retention:
        return {"retention": "none" if curve.discard == 3 else None}
    half, scale, top, shift, *dying = curve.retention
    by_sex = run.data.sexes == 2
    is_whole = top.value == 999 and not top.varies
    kept: Document = {
        "retention": {
            "half": half,
            "scale": scale,
            "top": None if is_whole else top,
            "male_shift": shift if by_sex else None,
        }
    }
    if dying and not is_survey:
        survival = {"half": dying[0], "scale": dying[1], "male_shift": dying[3] if by_sex else None}
        kept |= {"discard_mortality": dying[2].within(0, 1), "discard_survival": survival}
    return kept


def _other(run: Run, curve: Selectivity, fleet: int) -> int:
    if not 1 <= fleet <= len(run.data.names):
        raise InputError(f"{curve.place}: there is no fleet {fleet} to copy.")
    return fleet


def _curve(run: Run, fleet: int, by: str) -> Document | None:
    curve, edges = (run.control.by_age if by == "age" else run.control.by_size)[fleet - 1], run.data.edges
    x = np.arange(run.data.oldest_age + 1.0)
    if by == "length":
        x = edges + np.diff(edges, append=2 * edges[-1] - edges[-2]) / 2 if edges.size > 1 else edges
    form = _form(run, curve, x, by)
    if curve.youngest:
        lower, upper = form.get("within") or (0, x[-1])
        form["within"] = [max(lower, curve.youngest), upper]
    if curve.male in (1, 2) and run.data.sexes == 2:
        form["ratio"] = {"sex": unless("male", ("male", "female")[curve.male - 1])} | _named(
            "at first middle last", curve.offsets
        )
    elif curve.male and run.data.sexes == 2:
        offsets = _named("half width height" if curve.pattern == 1 else "peak rise fall last height", curve.offsets)
        form["male" if curve.male == 3 else "female"] = {
            key: line for key, line in offsets.items() if key == "height" or form[key]
        }
    for surface in run.control.surfaces:
        if (surface.codes[0], surface.codes[7]) == (fleet, 1 + (by == "age")):
            form |= _surface(run, surface, x, by)
    return form or None


def _named(names: str, lines: list[Line]) -> Document:
    return dict(zip(names.split(), lines, strict=False))


def _fixed(run: Run, line: Line) -> float:
    if run.estimates(line) or line.varies:
        run.remarks.lacks(line.place, "estimating or varying this parameter of selectivity", "It is fixed")
    return line.fix()


def _form(run: Run, curve: Selectivity, x: NDArray, by: str) -> Document:
    lines = curve.lines
    match curve.pattern:
        case 10:
            return {"within": [1, x[-1]]}
        case 11:
            within = [int(lines[0].value), min(int(lines[1].value), x[-1])]
            return {} if within == [0, x[-1]] else {"within": within}
        case 1 | 12:
            return {"form": "logistic"} | _named("half width", lines)
        case 5 | 15:
            mirror: Document = {"form": "mirror", "fleet": run.name(_other(run, curve, curve.special))}
            first, last = (min(int(line.value), x.size) for line in lines) if lines else (0, 0)
            within = [x[max(first, 1) - 1], x[max(last, 0) - 1]]
            return mirror if within == [x[0], x[-1]] else mirror | {"within": within, "outside": 1e-10}
        case 6:
            return {"form": "broken_line", "log_values": lines[2:]} | _named("lowest highest", lines)
        case 17:
            return _random_walk(run, curve, x)
        case 19:
            youngest, after_half = int(_fixed(run, lines[4])), _fixed(run, lines[5])
            if after_half not in (0, 1):
                raise NotBuiltError(f"{lines[5].place}: a switch of {after_half:g} in age selectivity 19 is not built.")
            limits = {"within": [youngest, x[-1]], "outside": 1e-6} if youngest > 0 else {}
            return (
                {"form": "double_logistic", "fall_after_half": bool(after_half)}
                | _named("half rise fall_at fall", lines)
                | limits
            )
        case 2 | 20 | 24:
            return _double_normal(run, curve, x, by)
        case 27:
            return _spline(run, curve, x)
    return {}


def _random_walk(run: Run, curve: Selectivity, x: NDArray) -> Document:
    steps: list[Any] = [0.0]
    for line in curve.lines[1:]:
        steps.append(line if line.value > _ABSENT else steps[-1])
    # The curve is flat after its last step, so steps of 0 at the end say nothing.
    while len(steps) > 2 and not (steps[-1] and (steps[-1].value or steps[-1].varies or run.estimates(steps[-1]))):
        steps.pop()
    youngest = next((age for age, line in enumerate(curve.lines) if line.value > -1000), 0)
    within = [youngest, -curve.special if curve.special < 0 else x[-1]]
    return {"form": "random_walk", "steps": steps[1:], "within": unless([0, x[-1]], within)}


def _double_normal(run: Run, curve: Selectivity, x: NDArray, by: str) -> Document:
    form, (first, last) = {"form": "double_normal"} | _named("peak top rise fall", curve.lines), curve.lines[4:]
    form |= {name: line if line.value > _ABSENT else None for name, line in (("first", first), ("last", last))}
    if last.value < -1000:
        run.remarks.lacks(last.place, "a double normal that is flat beyond a given bin", "It goes on falling")
    if first.value < -1000:
        unselected = int(-1001 - first.value) + (by == "age")
        form |= {"within": [x[min(unselected, x.size - 1)], x[-1]], "outside": 1e-6} if unselected else {}
    elif by == "length" and run.data.length_bins.size:
        form["first_at"] = unless(x[0], x[min(np.searchsorted(run.data.edges, run.data.length_bins[0]), x.size - 1)])
    if curve.male > 2 and form["last"] and (curve.pattern != 24 or run.is_before(17, "the double normal by sex")):
        form["height_scales_last"] = False
    return form


def _spline(run: Run, curve: Selectivity, x: NDArray) -> Document:
    code, *slopes = curve.lines[:3]
    if code.is_set_by_the_run and run.par is None:
        raise NotBuiltError(
            f"{code.place}: generating a spline's knots is not built. Add the .par file, which has them."
        )
    knots = [_fixed(run, line) for line in curve.lines[3 : 3 + curve.special]]
    ends = {name: line for name, line in _named("first_slope last_slope", slopes).items() if line.value < _NATURAL}
    within = [knots[0], x[-1]] if code.value >= 10 and knots else None
    return {"form": "spline", "knots": knots, "log_values": curve.lines[3 + curve.special :], "within": within} | ends


def _surface(run: Run, surface: Surface, x: NDArray, by: str) -> Document:
    """The source multiplies by exp(σ·ε), where ε has an SD of σ itself. So the SD here is σ²."""
    _, first, last, lowest, highest, _, correlated, _, phase, before, after = surface.codes
    if correlated or before or after not in (0, 1):
        run.remarks.lacks(surface.place, "a correlation or an extension of two-dimensional deviations")
    bins = highest + 1 - lowest
    sigmas = [_fixed(run, line) for line in surface.lines[: len(surface.lines) - 2 * correlated]]
    sigmas += sigmas[-1:] * bins
    given = surface.deviations.reshape(-1, bins) if surface.deviations.size % bins == 0 else np.empty((0, bins))
    lines = [
        Line(
            surface.place,
            0,
            0,
            0.0,
            link=22 if after == 1 else 2,
            first=first,
            last=last,
            deviation_phase=phase,
            spread=[Line(surface.place, 0, 0, sigma**2), Line(surface.place, 0, 0, 0.0)],
            deviations=values / sigma,
        )
        for sigma, values in zip(sigmas, given.T, strict=False)
    ]
    run.remarks.notes.append(f"{surface.place}: the penalty on these deviations leaves out the source's constant.")
    run.has_other_constants = True
    return {"log_adjustments": lines, "adjustments_from": x[lowest - (by == "length")]}
