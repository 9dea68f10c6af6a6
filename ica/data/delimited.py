"""Delimited text as people save it: any common separator, a title above the header, decimal commas."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from ica.data.files import MEGABYTE, read_text
from ica.data.workbook import read_sheet
from ica.errors import InputError, listing

MAX_BYTES = 50 * MEGABYTE
MAX_ROWS = 1_000_000
MAX_COLUMNS = 2_000
_LINES_ABOVE_HEADER = 30
CORNER = "(corner)"
_NUMBERED = re.compile(r"(?:x|a|age|y|year)?[_.]?(\d{1,4}(?:\.\d+)?)(?:_?\+|\.|歳\+?|歳以上|年)?", re.ASCII)
_BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "<na>"}


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{thousands} '’]\d{{3}})+|\d+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?", re.ASCII)


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def column_name(text: object) -> str:
    """A heading in its standard spelling: lower case, with underscores for spaces."""
    return re.sub(r"[\s_]+", "_", unicodedata.normalize("NFKC", str(text)).strip().lower())


Fits = Callable[[list[str]], bool]


def read_cells(
    path: Path, required: Collection[str], fits: Fits | None = None, distinct_case: Collection[str] = ()
) -> pd.DataFrame:
    """The cells below the header, as text, indexed by line number.

    The header is the first row that has the `required` columns, or else the first that `fits`. `attrs` holds
    the headings as they were written, and the separator, which tells `to_numbers` what decimal marks are plausible.
    The headings in `distinct_case` keep their letter case.
    """

    def standard(heading: str) -> str:
        return heading if heading in distinct_case else column_name(heading)

    if path.suffix.lower() == ".xlsx":
        sheet = read_sheet(path, MAX_BYTES, MAX_ROWS, MAX_COLUMNS)
        above, separator, header = _find_header(
            path, [[("", cells)] for cells in sheet[:_LINES_ABOVE_HEADER]], required, fits, standard
        )
        rows = dict(enumerate(sheet[above + 1 :], above + 2))
    else:
        text = read_text(path, MAX_BYTES)
        if text.count("\n") > MAX_ROWS:
            raise InputError(f"{path}: more than {MAX_ROWS:,} rows, which is the limit.")
        lines = text.split("\n", _LINES_ABOVE_HEADER)
        above, separator, header = _find_header(
            path, list(map(_readings, lines[:_LINES_ABOVE_HEADER])), required, fits, standard
        )
        rows = _split(path, "\n".join(lines[above + 1 :]), separator, above + 1)
        # R's write.table gives its row names no heading at all.
        first = [cells[0] for cells in rows.values() if len(cells) == len(header) + 1]
        numbered = (
            first == [str(number) for number in range(1, len(first) + 1)] or lines[above + 1].startswith('"')
            if first
            else False
        )
        if numbered and len(set(first)) == sum(map(any, rows.values())) and header[0]:
            header = ["", *header]
    named = [position for position, name in enumerate(header) if name]
    if not header[0] and named[0] == 1 and (_is_number(header[1]) or (len(header) == 2 and not required)):
        # The corner of a wide table is often blank, also where it has one column.
        header, named = [CORNER, *header[1:]], [0, *named]
    width, kept = named[-1] + 1, {}
    for line, cells in rows.items():
        if any(cells[width:]):
            raise InputError(
                f"{path}, row {line}: more cells than the header has columns. "
                "Put quotes around a value that holds the separator, or name the column."
            )
        if any(cells):
            kept[line] = [cells[position] if position < len(cells) else "" for position in named]
    frame = pd.DataFrame(list(kept.values()), list(kept), [standard(header[i]) for i in named], dtype=object)
    frame.attrs = {"separator": separator, "headings": [header[i] for i in named]}
    return frame


def _is_number(heading: str) -> bool:
    return heading_number(heading) is not None


def heading_number(heading: object) -> float | None:
    """The age, year or length in a heading such as 3, X1990, age_3, 10+ or 3歳."""
    match = _NUMBERED.fullmatch(column_name(heading))
    return float(match[1]) if match else None


def _readings(line: str) -> list[tuple[str, list[str]]]:
    """A line split by each separator in turn."""
    readings = []
    for separator in ",;\t| ":
        with suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
            readings.append((separator, [cell.strip() for cell in cells]))
    return readings


def _split(path: Path, body: str, separator: str, above: int) -> dict[int, list[str]]:
    reader = csv.reader(io.StringIO(body), delimiter=separator, skipinitialspace=True, strict=True)
    try:
        return dict((above + reader.line_num, [cell.strip() for cell in cells]) for cells in reader)  # noqa: C402
    except csv.Error as error:
        line = above + reader.line_num
        raise InputError(f"{path}, row {line}: the row cannot be read ({error}). Check its quotes.") from error


def _find_header(
    path: Path,
    lines: list[list[tuple[str, list[str]]]],
    required: Collection[str],
    fits: Fits | None,
    standard: Callable[[str], str],
) -> tuple[int, str, list[str]]:
    found = [(number, separator, cells) for number, readings in enumerate(lines) for separator, cells in readings]
    for number, _, cells in found:
        if len(cells) > MAX_COLUMNS:
            raise InputError(f"{path}, row {number + 1}: more than {MAX_COLUMNS:,} columns, the limit.")
    names = [[standard(cell) for cell in cells] for _, _, cells in found]
    for by_spaces in (False, True):  # Spaces come last, since a title has them too.
        for test in (lambda header: bool(required) and set(required) <= set(header), fits or (lambda header: False)):
            for (number, separator, cells), header in zip(found, names, strict=True):
                if (separator == " ") == by_spaces and test(header):
                    check_distinct(f"{path}, row {number + 1}", header)
                    return number, separator, cells
    nearest = max((set(required) & set(header) for header in names), key=len, default=set())
    missing = listing(name for name in required if name not in nearest)
    if_wide = " In a wide table, every other heading must be an age, a year, a length bin or a name." if fits else ""
    raise InputError(
        f"{path}: no column named {missing}. The header needs {listing(required)}.{if_wide}"
        if required
        else f"{path}: no header of years. After the first, every heading must be a year."
    )


def check_distinct(place: str, header: list[str]) -> None:
    names = pd.Index([name for name in header if name])
    if names.has_duplicates:
        raise InputError(f'{place}: the column "{names[names.duplicated()][0]}" appears twice. Keep one.')


def is_blank(cell: object) -> bool:
    return pd.isna(cell) or _standard(str(cell)) in _BLANKS


def to_numbers(cells: pd.DataFrame, source: str) -> pd.DataFrame:
    """Text cells as floats, with NaN for blanks. One decimal mark must explain the whole table."""
    texts = {cell: _standard(cell) for cell in pd.unique(cells.to_numpy(dtype=object).ravel())}
    readings = {mark: {cell: _read(text, mark) for cell, text in texts.items()} for mark in _NUMBER}
    failures = {mark: [c for c, value in read.items() if value is None] for mark, read in readings.items()}

    def place(cell: str) -> str:
        row, column = np.argwhere(cells.to_numpy(dtype=object) == cell)[0]
        return f'{source}, row {cells.index[row]}: {cells.columns[column]} is "{cell[:40]}"'

    mark = min(failures, key=lambda mark: len(failures[mark]))
    if failures[mark]:
        raise InputError(f"{place(failures[mark][0])}, which is not a number. Write it like 1234.5.")
    if not failures["."] and not failures[","]:
        # Only cells like 1,234 and 1.234 are left in doubt. Each separator has a usual reading of some.
        doubtful = {",": "", ";": ".,"}.get(cells.attrs.get("separator", ""), ",")
        for cell, text in texts.items():
            if any(character in text for character in doubtful):
                raise InputError(
                    f"{place(cell)}, where the mark could be a decimal or a thousands separator. "
                    "Remove thousands separators, or write a fourth decimal."
                )
    return cells.map(readings[mark].get).astype(float)


def _standard(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).strip().lower().replace("−", "-")


def _read(text: str, decimal: str) -> float | None:
    if text in _BLANKS:
        return np.nan
    if len(text) > 100 or not _NUMBER[decimal].fullmatch(text):
        return None
    thousands = "," if decimal == "." else "."
    return float(re.sub(f"[{thousands} '’]", "", text).replace(",", "."))
