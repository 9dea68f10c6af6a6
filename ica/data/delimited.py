"""Delimited text as people save it: any common separator, a title above the header, decimal commas."""

import csv
import io
import re
import unicodedata
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

from ica.data.files import MEGABYTE, read_text
from ica.errors import InputError, listing

MAX_BYTES = 50 * MEGABYTE
MAX_ROWS = 1_000_000
MAX_COLUMNS = 2_000
_LINES_ABOVE_HEADER = 30
_BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "<na>"}


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{thousands} '’]\d{{3}})+|\d+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?", re.ASCII)


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def column_name(text: object) -> str:
    """A heading in its standard spelling: lower case, with underscores for spaces."""
    return re.sub(r"[\s_]+", "_", unicodedata.normalize("NFKC", str(text)).strip().lower())


def read_cells(path: Path, required: Collection[str]) -> pd.DataFrame:
    """The cells below the header that holds the `required` columns, as text, indexed by line number.

    `attrs["separator"]` tells `to_numbers` which decimal marks are plausible.
    """
    text = read_text(path, MAX_BYTES)
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"{path}: more than {MAX_ROWS:,} rows, which is the limit.")
    lines = text.split("\n", _LINES_ABOVE_HEADER)
    above, separator, header = _find_header(path, lines[:_LINES_ABOVE_HEADER], required)
    body = io.StringIO("\n".join(lines[above + 1 :]))
    reader = csv.reader(body, delimiter=separator, skipinitialspace=True, strict=True)
    named = [position for position, name in enumerate(header) if name]
    width = named[-1] + 1
    rows = {}
    try:
        for cells in reader:
            line = above + 1 + reader.line_num
            cells = [cell.strip() for cell in cells]
            if any(cells[width:]):
                raise InputError(
                    f"{path}, row {line}: more cells than the header has columns. "
                    f"Put quotes around a value that holds {separator!r}, or name the column."
                )
            if any(cells):
                cells += [""] * (width - len(cells))
                rows[line] = [cells[position] for position in named]
    except csv.Error as error:
        line = above + 1 + reader.line_num
        raise InputError(f"{path}, row {line}: the row cannot be read ({error}). Check its quotes.") from error
    frame = pd.DataFrame(list(rows.values()), list(rows), [header[i] for i in named], dtype=object)
    frame.attrs["separator"] = separator
    return frame


def _find_header(path: Path, lines: list[str], required: Collection[str]) -> tuple[int, str, list[str]]:
    nearest: set[str] = set()
    for number, line in enumerate(lines):
        for separator in ",;\t|":
            try:
                cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
            except csv.Error:
                continue
            if len(cells) > MAX_COLUMNS:
                raise InputError(f"{path}, row {number + 1}: more than {MAX_COLUMNS:,} columns, the limit.")
            header = [column_name(cell) for cell in cells]
            found = set(required) & set(header)
            if found == set(required):
                check_distinct(f"{path}, row {number + 1}", header)
                return number, separator, header
            nearest = max(nearest, found, key=len)
    missing = [name for name in required if name not in nearest]
    raise InputError(f"{path}: no column named {listing(missing)}. The header needs {listing(required)}.")


def check_distinct(place: str, header: list[str]) -> None:
    names = pd.Index([name for name in header if name])
    if names.has_duplicates:
        raise InputError(f'{place}: the column "{names[names.duplicated()][0]}" appears twice. Keep one.')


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
