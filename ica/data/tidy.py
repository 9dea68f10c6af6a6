"""The native format: a folder with one CSV, TSV or Excel file for each table."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import pandas as pd

from ica.data.files import write_csv
from ica.data.tables import Schema, Table, Tables, from_frame, read_table
from ica.errors import InputError, choices, listing

TABLE_ENDINGS = (".csv", ".tsv", ".xlsx")


def files_in(folder: Path) -> dict[str, Path]:
    """The folder's tables, by their lower-case name without the ending."""
    try:
        paths = sorted(
            path
            for path in folder.iterdir()
            if path.suffix.lower() in TABLE_ENDINGS and not path.name.startswith((".", "~$"))
        )
    except OSError as error:
        raise InputError(f"{folder}: the data folder cannot be read ({error.strerror}).") from error
    files: dict[str, Path] = {}
    for path in paths:
        if files.setdefault(path.stem.lower(), path) != path:
            raise InputError(f"{folder}: {files[path.stem.lower()].name} and {path.name} clash. Keep one.")
    return files


def read_folder(folder: Path, schemas: Mapping[str, Schema]) -> dict[str, Table]:
    files = files_in(folder)
    tables = {name: read_table(files[name], schemas[name]) for name in schemas if name in files}
    if not tables:
        raise InputError(f"{folder}: no data tables. Expected {listing(f'{name}.csv' for name in schemas)}.")
    unread = [path.name for name, path in files.items() if name not in schemas]
    unread += sorted(path.name for path in folder.iterdir() if path.stem.lower() in set(schemas) - set(files))
    if unread:
        # A misspelt file name would otherwise drop a whole data set in silence.
        name, first = next(iter(tables.items()))
        notice = (
            f"{folder}: not read: {listing(unread)}. The tables are {listing(schemas, 20)}, in .csv, .tsv or .xlsx."
        )
        tables[name] = replace(first, notices=(*first.notices, notice))
    return tables


def from_frames(frames: Mapping[str, pd.DataFrame], schemas: Mapping[str, Schema]) -> dict[str, Table]:
    for name in frames:
        if name not in schemas:
            raise InputError(f'There is no table called "{name}". {choices(name, schemas)}')
    return {name: from_frame(frames[name], schemas[name]) for name in schemas if name in frames}


def write_folder(folder: Path, tables: Tables) -> None:
    for name, table in tables.items():
        write_csv(folder / f"{name}.csv", table.frame().replace("", None).dropna(axis="columns", how="all"))
