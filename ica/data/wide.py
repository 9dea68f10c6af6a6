"""Wide tables, with a column for each age, year, length bin or name, turned into long ones."""

import re
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from ica.data.delimited import CORNER, MAX_ROWS, heading_number, is_blank
from ica.errors import InputError

_FIRST_YEAR = 1000
_BIN = re.compile(r"x?(\d+(?:\.\d+)?)_?[-–~〜]_?(\d+(?:\.\d+)?)", re.ASCII)
_AGES_DOWN = ("year", "", CORNER)  # What the corner says when years run across and ages down.


def spread_over(
    header: list[str], kinds: Mapping[str, str], required: Collection[str], value: str | None
) -> str | None:
    """The column whose values stand as headings, if `header` is that of a wide table. `kinds` are the long columns'."""
    extra = [name for name in header if name and name not in kinds and name != CORNER]
    if value is None or value in header or not extra:
        return None
    present, numbers = set(header), [heading_number(name) for name in extra]
    years_down = present | ({"year"} if header[0] in _AGES_DOWN else set())
    if all(map(_BIN.fullmatch, extra)) and "lower" in kinds:
        across, present = "lower", present | {"upper"}
    elif all(number is not None and number >= _FIRST_YEAR for number in numbers):
        across = "year"
        if header[0] in _AGES_DOWN and "age" in kinds:
            present = (present - {"year"}) | {"age"}
    elif None not in numbers and "age" in kinds and set(required) <= years_down | {"age", value}:
        across, present = "age", years_down
    else:
        across = next((name for name in required if kinds[name] == "label" and name not in present), "")
    return across if across in kinds and across not in present and set(required) <= present | {across, value} else None


def lengthen(
    cells: pd.DataFrame, headings: list[str], known: list[str], across: str, value: str, source: str
) -> pd.DataFrame:
    """A blank cell gives no row, so it never becomes a zero. Rows keep their line numbers."""
    if cells.columns[0] == CORNER or (across == "year" and cells.columns[0] == "year"):
        cells = cells.rename(columns={cells.columns[0]: "age" if across == "year" else "year"})
    spread = {name: heading for name, heading in zip(cells, headings, strict=True) if name not in known}
    if len(cells) * len(spread) > 5 * MAX_ROWS:
        raise InputError(f"{source}: more than {5 * MAX_ROWS:,} cells, which is the limit.")
    parts = []
    for name, heading in spread.items():
        place: dict[str, object] = {across: heading}
        if across == "lower":
            place = dict(zip(("lower", "upper"), _BIN.findall(name)[0], strict=True))
        elif across in ("age", "year"):
            place = {across: f"{heading_number(name):g}" + "+" * name.endswith(("+", "以上"))}
        filled = ~np.array([is_blank(cell) for cell in cells[name]], bool)
        parts.append(
            cells.loc[filled, [column for column in cells if column in known]].assign(
                **place, **{value: cells[name].to_numpy()[filled]}
            )
        )
    long = pd.concat(parts)
    long.attrs = cells.attrs
    return long
