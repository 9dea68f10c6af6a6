"""Long tables, validated once against a schema. Each row remembers where it came from."""

import unicodedata
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from ica.data.delimited import MAX_ROWS, check_distinct, column_name, read_cells, to_numbers
from ica.data.files import unguard
from ica.data.wide import lengthen, spread_over
from ica.errors import DataWarning, InputError, choices, listing


@dataclass(frozen=True)
class Column:
    """`blank` allows empty cells; an `optional` column may also be absent, and then is all blank."""

    name: str
    kind: Literal["label", "whole", "number"] = "number"
    least: float = 0.0
    most: float = np.inf
    positive: bool = False
    blank: bool = False
    optional: bool = False


YEAR = Column("year", "whole", most=9999)
AGE = Column("age", "whole", most=1000)
FLEET = Column("fleet", "label")


@dataclass(frozen=True)
class Schema:
    """The columns of one table, and the `key` columns that no two rows may share."""

    name: str
    columns: tuple[Column, ...]
    key: tuple[str, ...]
    value: str | None = None  # the column that a wide table spreads out

    @property
    def required(self) -> list[str]:
        return [column.name for column in self.columns if not column.optional]


@dataclass(frozen=True)
class Table:
    """Valid rows, sorted by key. The index holds each row's number in `source`. Never changed in place."""

    source: str
    rows: pd.DataFrame
    notices: tuple[str, ...] = field(default=())
    plus_ages: frozenset[int] = frozenset()  # those written like 10+

    def refuse(self, bad: pd.Series, problem: str, **names: object) -> None:
        """Raise for the first row where `bad` holds. `problem` may name columns and `names` in braces."""
        if bad.any():
            found = self.rows[np.asarray(bad)].sort_index(kind="stable")
            cells = {name: _shown(found[name].iloc[0]) for name in found}
            raise InputError(f"{self.source}, row {found.index[0]}: {problem.format(**cells | names)}")

    def refuse_unknown(self, column: str, valid: Iterable[str]) -> None:
        names = list(valid)
        unknown = ~self.rows[column].isin(names)
        if unknown.any():
            given = self.rows[column][unknown].sort_index().iloc[0]
            problem = f'{column} "{{{column}}}" is not in the model file. {{remedy}}'
            self.refuse(unknown, problem, remedy=choices(given, names))

    def warned(self) -> "Table":
        """For a table that belongs to no model, which would otherwise carry its notices."""
        for notice in self.notices:
            warnings.warn(notice, DataWarning, stacklevel=3)
        return self

    def frame(self) -> pd.DataFrame:
        """A copy for users to keep or change."""
        return self.rows.reset_index(drop=True).copy()


Tables = Mapping[str, Table]


def _shown(cell: object) -> object:
    return f"{cell:.10g}" if isinstance(cell, float) else cell


def read_table(path: Path, schema: Schema) -> Table:
    is_wide = (lambda header: _spread_over(header, schema) is not None) if schema.value else None
    cells = read_cells(path, schema.required, is_wide)
    return validate(_long(cells, cells.attrs["headings"], schema, str(path)), schema, str(path))


def _spread_over(header: list[str], schema: Schema) -> str | None:
    return spread_over(header, {column.name: column.kind for column in schema.columns}, schema.required, schema.value)


def _long(cells: pd.DataFrame, headings: list[str], schema: Schema, source: str) -> pd.DataFrame:
    across = None if set(schema.required) <= set(cells) else _spread_over(list(cells), schema)
    if across is None or schema.value is None:
        return cells
    return lengthen(cells, headings, [column.name for column in schema.columns], across, schema.value, source)


def from_frame(frame: pd.DataFrame, schema: Schema, source: str | None = None) -> Table:
    """Validate a user's pandas table. Messages count its rows from 1."""
    source = source or f'table "{schema.name}"'
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{source}: expected a pandas DataFrame, not {type(frame).__name__}.")
    if len(frame) > MAX_ROWS:
        raise InputError(f"{source}: more than {MAX_ROWS:,} rows, which is the limit.")
    in_index = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(in_index) if in_index else frame
    header = [column_name(name) for name in frame.columns]
    check_distinct(source, header)
    cells = frame.set_axis(header, axis=1).set_axis(range(1, len(frame) + 1))
    cells = _long(cells, [str(name) for name in frame.columns], schema, source)
    if missing := [name for name in schema.required if name not in cells]:
        raise InputError(f"{source}: no column named {listing(missing)}. It needs {listing(schema.required)}.")
    return validate(cells, schema, source)


def validate(cells: pd.DataFrame, schema: Schema, source: str) -> Table:
    """Convert and check cells, which may be text or numbers, whose index holds their row numbers."""
    if cells.empty:
        raise InputError(f"{source}: the table has no rows. Fill it, or remove it.")
    cells, is_plus = _without_plus(cells, schema)
    table = Table(source, _converted(cells, schema, source))
    plus_ages = frozenset(table.rows["age"][is_plus.to_numpy()]) if is_plus.any() else frozenset()
    if is_plus.any():
        others = [table.rows[name].fillna(-1).to_numpy() for name in schema.key if name != "age"] or [
            np.zeros(len(cells))
        ]
        oldest = table.rows["age"].groupby(others).transform("max").to_numpy()
        table.refuse(
            is_plus & (table.rows["age"].to_numpy() < oldest), "age {age}+ is a plus group, but older ages follow it."
        )
    filled = [name for name in table.rows if (table.rows[name].notna() & (table.rows[name] != "")).all()]
    for column in schema.columns:
        _check(table, column, [name for name in ("series", "fleet", "year") if name in filled])
    described = ", ".join(
        f'{name} "{{{name}}}"' if table.rows[name].dtype.kind != "f" else f"{name} {{{name}}}"
        for name in schema.key
        if name in filled
    )
    if schema.key:
        table.refuse(
            table.rows.duplicated(list(schema.key)), f"{described} appears twice. Keep one row, or combine them."
        )
    whole = {c.name: int for c in schema.columns if c.kind == "whole" and not (c.blank or c.optional)}
    rows = table.rows.astype(whole).sort_values(list(schema.key), kind="stable")
    unused = [name for name in cells if name not in rows]
    notice = f"{source}: the column {listing(unused)} is not used. The columns are {listing(rows)}."
    return Table(source, rows, (notice,) if unused else (), plus_ages)


def _without_plus(cells: pd.DataFrame, schema: Schema) -> tuple[pd.DataFrame, pd.Series]:
    """An age like 10+ loses its sign, which goes to the column `plus` where the table has one."""
    if AGE.name not in cells or AGE.name not in schema.key or cells["age"].dtype.kind in "iuf":
        return cells, pd.Series(False, cells.index)
    ages = cells["age"].map(lambda cell: cell if pd.isna(cell) else unicodedata.normalize("NFKC", str(cell)).strip())
    is_plus = ages.map(lambda cell: isinstance(cell, str) and cell.endswith("+") and len(cell) > 1).astype(bool)
    changed = cells.assign(age=ages.where(~is_plus, ages.map(lambda cell: str(cell).rstrip("+ "))))
    if is_plus.any() and any(column.name == "plus" for column in schema.columns):
        changed["plus"] = np.where(is_plus, 1, cells["plus"].to_numpy(object) if "plus" in cells else np.nan)
    return changed, is_plus


def respelled(table: Table, schema: Schema, names: Iterable[str]) -> Table:
    """With labels spelt as the model file has them, where they differ only in letter case or width."""
    spellings = pd.Series(list(dict.fromkeys(names)), dtype=object)
    spellings.index = spellings.map(column_name)
    known = spellings[~spellings.index.duplicated(keep=False)].to_dict()
    rows = table.rows.copy()
    for name in (column.name for column in schema.columns if column.kind == "label"):
        rows[name] = (
            rows[name]
            .map({label: known.get(column_name(label), label) for label in rows[name].unique()})
            .astype(object)
        )
    return table if rows.equals(table.rows) else replace(table, rows=validate(rows, schema, table.source).rows)


def _converted(cells: pd.DataFrame, schema: Schema, source: str) -> pd.DataFrame:
    def as_text(column: pd.Series) -> pd.Series:
        return column.astype(object).map(lambda cell: "" if pd.isna(cell) else str(cell).strip())

    given = [column for column in schema.columns if column.name in cells]
    as_words = [c.name for c in given if c.kind != "label" and cells[c.name].dtype.kind not in "iuf"]
    words = pd.DataFrame({name: as_text(cells[name]) for name in as_words}, cells.index)
    words.attrs = cells.attrs
    numbers = to_numbers(words, source) if as_words else words
    rows = {}
    for column in schema.columns:
        if column.kind == "label":
            labels = as_text(cells[column.name]).map(unguard) if column in given else ""
            rows[column.name] = pd.Series(labels, cells.index, dtype=object)
        else:
            values = numbers.get(column.name, cells.get(column.name, np.nan))
            rows[column.name] = pd.Series(values, cells.index).astype(float)
    return pd.DataFrame(rows)


def _check(table: Table, column: Column, context: list[str]) -> None:
    """`context` names the columns that tell a user which row is meant."""
    name, values = column.name, table.rows[column.name]
    may_be_blank = column.blank or column.optional
    blank = values == "" if column.kind == "label" else values.isna()
    if not may_be_blank:
        table.refuse(blank, f"{name} is blank. Fill it in: a blank is never read as zero.")
    if column.kind == "label":
        table.refuse(values.map(lambda label: "\0" in label), f"{name} holds a NUL character. Remove it.")
        return
    where = ", ".join(f"{c} {{{c}}}" for c in context if c != name)
    found = f"{name} is {{{name}}}" + (f" for {where}" if where else "")
    remedy = " Leave a missing value blank." if may_be_blank else ""
    table.refuse(np.isinf(values), f"{found}, but must be finite.{remedy}")
    if column.positive:
        table.refuse(values <= 0, f"{found}, but must be above 0.{remedy}")
    table.refuse(values < column.least, f"{found}, but must be at least {column.least:g}.{remedy}")
    table.refuse(values > column.most, f"{found}, but must be at most {column.most:g}.{remedy}")
    if column.kind == "whole":
        table.refuse(~blank & (values % 1 != 0), f"{found}, but must be a whole number.")
