"""Indices, discards, mean sizes and tags."""

from typing import Any

import numpy as np
import pandas as pd

from ica.errors import InputError
from ica.importers.synthesis.fields import rescale
from ica.importers.synthesis.parameters import Line
from ica.importers.synthesis.run import Run
from ica.importers.synthesis.samples import WHEN, Samples
from ica.importers.synthesis.stock import Document, unless

Translated = tuple[Document, dict[str, pd.DataFrame]]
_UNITS = {
    0: "numbers",
    1: "biomass",
    2: "F",
    30: "ssb",
    31: "year_class",
    32: "ssb_by_year_class",
    33: "recruits",
    34: "depletion",
}
_POOLED = ["value", "sd", "period", "share"]
_COPIES = -1000


def _with_values(rows: pd.DataFrame, sd: Any, usable: Any, samples: Samples, what: str) -> pd.DataFrame:
    """A period's unfitted rows hold their shares where the others hold an SD."""
    fitted = rows["is_fitted"]
    rows = rows.assign(
        value=rows["value"].where(fitted), share=rows["sd"].where(~fitted), sd=np.where(fitted, sd, np.nan)
    )
    samples.left_out(int((fitted & ~usable).sum()), f"{what} with no usable value")
    return rows[usable | ~fitted]


def indices(run: Run, samples: Samples) -> Translated:
    rows = samples.of(run.data.indices, "indices", pools=True)
    rows, settings = _with_values(rows, rows["sd"], rows["value"] > 0, samples, "indices"), {}
    for fleet in sorted(rows["number"].unique()):
        line, codes = next(run.data.index_codes.iloc[[fleet - 1]].iterrows())
        if codes["unit"] not in _UNITS or codes["error"] < 0:
            run.remarks.lacks(run.data.place(line), f"an index with unit {codes['unit']} and error {codes['error']}")
            continue
        if codes["error"] == 1:
            run.remarks.lacks(run.data.place(line), "an index's bias-corrected error", "A plain lognormal is used")
        settings[run.name(fleet)] = {
            "unit": _UNITS[codes["unit"]],
            "df": codes["error"] if codes["error"] > 1 else None,
            "added_sd": unless(0, run.control.adjustment(1, fleet)),
            "emphasis": unless(1, run.control.emphasis(1, fleet)),
        } | _catchability(run, fleet)
    return {"indices": settings}, {"indices": rows[rows["fleet"].isin(list(settings))][[*WHEN, *_POOLED]]}


def _catchability(run: Run, fleet: int) -> Document:
    links = {row["fleet"]: row for row in run.control.links.to_dict("records")}
    if fleet not in links:
        raise InputError(f"{run.control.name}: fleet {fleet} has an index, but no settings of q.")
    link, lines = links[fleet], run.control.q[fleet]
    floats, other = link["floats"] >= 1, links.get(int(link["other"]))
    settings = {"log_q": None if floats else lines[0], "extra_sd": lines[-1] if link["extra"] >= 1 else None}
    if floats:
        lines[0].fix()
        settings["is_mean"] = link["is_mean"] >= 1 or None
    if link["kind"] == 2 and other is not None and not other["floats"]:
        settings |= {"log_q": run.control.q[other["fleet"]][0], "is_mean": None}
    elif link["kind"] == 3:
        settings["power"] = rescale(lines[1], 1, 1, run.remarks)
        if floats and not run.is_before(22, "a floating q with a power"):
            run.remarks.lacks(lines[0].place, "a floating q that ignores the power", "It allows for the power")
    elif link["kind"] > 1:
        run.remarks.lacks(
            lines[0].place,
            f"q link {link['kind']}" + " to a floating q" * (link["kind"] == 2),
            "The index has a q of its own",
        )
    return settings


def discards(run: Run, samples: Samples) -> Translated:
    rows, settings = samples.of(run.data.discards, "discards", pools=True), {}
    errors = dict(zip(run.data.discard_codes["fleet"], run.data.discard_codes["error"], strict=True))
    for line, codes in run.data.discard_codes[run.data.discard_codes["fleet"].isin(rows["number"])].iterrows():
        if codes["error"] < -2:
            run.remarks.lacks(run.data.place(line), f"discard error {codes['error']}", "A normal error is used")
        in_numbers = codes["unit"] == 3 or run.data.fleets["unit"].iloc[codes["fleet"] - 1] == 2
        settings[run.name(codes["fleet"])] = {
            "unit": "numbers" if in_numbers else "weight",
            "as_share": codes["unit"] == 2 or None,
            "error": "lognormal" if codes["error"] == -2 else "normal",
            "df": codes["error"] if codes["error"] > 0 else None,
            "emphasis": unless(1, run.control.emphasis(2, codes["fleet"])),
        }
    for line in rows.index[~rows["number"].isin(list(errors))]:
        raise InputError(f"{run.data.place(line)}: the fleet is not among those with discards.")
    error = rows["number"].map(errors)
    sd = (rows["sd"] + [run.control.adjustment(2, fleet) for fleet in rows["number"]]) * rows["value"].where(
        ~error.isin([-1, -2]), 1
    )
    rows = _with_values(rows, sd, (rows["value"] > 0) | ((rows["value"] == 0) & (error == -1)), samples, "discards")
    if run.data.months.size > 1:
        rows["season"] = rows["season"].fillna(
            pd.Series(samples.calendar.place(rows["month"].fillna(1))[0] + 1, rows.index)
        )
    return {"discards": {name: own for name, own in settings.items() if name in set(rows["fleet"])}}, {
        "discards": rows[[*WHEN[:3], *_POOLED]]
    }


def mean_sizes(run: Run, samples: Samples) -> Translated:
    rows = samples.of(run.data.mean_sizes, "mean sizes", pools=True)
    sd = (rows["sd"] + [run.control.adjustment(3, fleet) for fleet in rows["number"]]) * rows["value"]
    rows = _with_values(
        rows.assign(measure=np.where(rows["kind"] == 1, "length", "weight")),
        sd,
        rows["value"] > 0,
        samples,
        "mean sizes",
    )
    settings = {
        run.name(fleet): {"df": run.data.mean_size_df, "emphasis": unless(1, run.control.emphasis(3, fleet))}
        for fleet in rows["number"].unique()
    }
    return {"mean_sizes": settings}, {"mean_sizes": rows[[*WHEN, "part", "measure", *_POOLED]]}


def tags(run: Run, samples: Samples) -> Translated:
    data, control, count = run.data, run.control, len(run.data.releases)
    if count and not control.groups["TG_parm"]:
        run.remarks.lacks(control.name, "generating the tags' parameters", "The tags are left out")
    if not (count and control.groups["TG_parm"]):
        return {}, {}
    lines = _copied(control.groups["TG_parm"], count)
    releases = data.releases.assign(group=[f"group {at + 1}" for at in range(count)])
    seen = data.recaptures[
        data.recaptures["year"].between(data.first_year, data.last_year) & (data.recaptures["fleet"] > 0)
    ]
    samples.left_out(len(data.recaptures) - len(seen), "recaptures that the source does not fit")
    steps = (rows["year"].to_numpy() * data.months.size + rows["season"].to_numpy() for rows in (seen, releases))
    groups = {}
    is_mixed = next(steps) - next(steps)[seen["group"].clip(1, count) - 1] >= data.mixing_periods
    for at, name in enumerate(releases["group"]):
        counts = seen["recaptured"][is_mixed & (seen["group"] == at + 1)].sum() >= data.fewest_recaptures
        own = {
            "initial_loss": lines[at],
            "chronic_loss": lines[count + at],
            "dispersion": lines[2 * count + at].within(1),
        }
        groups[name] = {key: line if run.estimates(line) else line.value for key, line in own.items()}
        groups[name] |= {
            key: unless(1, counts * control.emphasis(code, at + 1))
            for key, code in (("fleet_emphasis", 15), ("emphasis", 16))
        }
    fleets, first = len(data.catch_fleets), groups["group 1"]
    settings = first | {
        "mixing_periods": data.mixing_periods,
        "last_period": data.last_period,
        "groups": {name: own for name, own in groups.items() if own != first},
        "reporting": {
            run.name(fleet): {"logit": lines[3 * count + at], "decay": lines[3 * count + fleets + at]}
            for at, fleet in enumerate(data.catch_fleets)
        },
    }
    sexes = np.array(["", "female", "male"])[releases["sex"].where(releases["sex"].isin([1, 2]), 0) * (data.sexes - 1)]
    releases = releases.assign(area=releases["area"].map(run.area), sex=sexes)
    seen = seen.assign(group="group " + seen["group"].astype(str), fleet=seen["fleet"].map(run.name))
    return {"tags": settings}, {
        "releases": releases[["group", "year", "season", "area", "sex", "age", "released"]],
        "tags": seen.groupby(["group", "year", "season", "fleet"], as_index=False)["recaptured"].sum(),
    }


def _copied(lines: list[Line], groups: int) -> list[Line]:
    """A phase of −1000 takes the line before, and −1000 − k takes the kth."""
    copied = list(lines)
    for at, line in enumerate(lines):
        if line.phase <= _COPIES:
            first = at // groups * groups if at < 3 * groups else 0
            source = at - 1 if line.phase == _COPIES else first + _COPIES - line.phase - 1
            if not 0 <= source < len(lines):
                raise InputError(f"{line.place}: the phase {line.phase} names no line to copy.")
            copied[at] = copied[source]
    return copied
