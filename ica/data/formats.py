"""The formats that data can be read from, and how to tell them apart."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

from ica.data import ccsbt, ccsbt_modern, tidy
from ica.data.files import read_text
from ica.data.foreign import asap, frasyr, lowestoft, lowestoft_files, synthesis
from ica.data.foreign.source import MAX_BYTES, Source
from ica.data.foreign.synthesis_file import read_data_file
from ica.data.tables import Schema, Table, from_frame
from ica.errors import InputError, listing

FOREIGN: dict[str, Callable[[Path], Source]] = {
    "lowestoft": lowestoft.read,
    "asap": asap.read,
    "stock_synthesis": synthesis.read,
    "frasyr": frasyr.read,
}
_IN_ONE_FILE = ("asap", "stock_synthesis")


def read_data(
    format: str, path: Path, schemas: Mapping[str, Schema], aerial: Path | None, lower_edges: bool
) -> dict[str, Table]:
    if format == "ccsbt_modern":
        return ccsbt_modern.read_folder(path, schemas, aerial, lower_edges)
    if format in FOREIGN:
        return tables_of(read_source(format, path), path, schemas)
    return (ccsbt if format == "ccsbt" else tidy).read_folder(path, schemas)


def one_file(format: str, path: Path) -> Path:
    """Of a format that has one: `path`, or the only such file in that folder."""
    found = _data_files(path, format) if path.is_dir() else [path]
    if len(found) != 1:
        raise InputError(
            f"{path}: the folder has {len(found)} {format} data "
            f"files{': ' * bool(found)}{listing(p.name for p in found)}. Name the one to read."
        )
    return found[0]


def read_source(format: str, path: Path) -> Source:
    """`path` may be the folder of a format's one file, or one file of a format's folder."""
    if not path.exists():
        raise InputError(f"{path}: there is no such file or folder. Check the path.")
    whole = one_file(format, path) if format in _IN_ONE_FILE else path if path.is_dir() else path.parent
    source = FOREIGN[format](whole)
    source.notes = list(dict.fromkeys(source.notes))
    return source


def tables_of(source: Source, path: Path, schemas: Mapping[str, Schema]) -> dict[str, Table]:
    if foreign := sorted(set(source.tables) - set(schemas)):
        raise InputError(f"{path}: these data have the tables {listing(foreign)}, which suit another kind of model.")
    tables = {
        name: from_frame(frame, schemas[name], f"{path}, as the table of {name}")
        for name, frame in source.tables.items()
    }
    first = next(iter(tables))
    return tables | {first: replace(tables[first], notices=tuple(source.notes))}


def _file_format(path: Path) -> str | None:
    if path.suffix.lower() not in (".dat", ".ss", ".ss_new", ".txt"):
        return None
    text = ""
    try:
        text = read_text(path, MAX_BYTES).lower()
        if "asap" in text[:300] or "-23456" in text[-20_000:]:
            return "asap"
        if path.name.lower() not in ("wtatage.ss", "starter.ss", "forecast.ss") and "#" in text:
            read_data_file(path)
            return "stock_synthesis"
    except InputError:
        # A damaged file is still known by its name, so that its own fault is the one reported.
        is_named = path.suffix.lower().startswith(".ss") and "dat" in path.stem.lower()
        if is_named or (path.suffix.lower() == ".dat" and "#v3" in text[:200] and "999" in text):
            return "stock_synthesis"
    return None


def _data_files(folder: Path, format: str) -> list[Path]:
    found = [path for path in sorted(folder.iterdir()) if _file_format(path) == format]
    # Stock Synthesis writes copies of its input, which end in _new.
    return [path for path in found if not path.name.endswith("_new")] or found


def recognise(path: Path) -> str:
    if not path.exists():
        raise InputError(f"{path}: there is no such file or folder. Check the path.")
    if not path.is_dir() and (format := _file_format(path)):
        return format
    folder = path if path.is_dir() else path.parent
    found = {format for format in map(_file_format, sorted(folder.iterdir())) if format} if path.is_dir() else set()
    found |= {"ccsbt"} if {"mean_length", "age_freq"} <= set(tidy.files_in(folder)) else set()
    found |= {
        name
        for name, module in (("lowestoft", lowestoft_files), ("frasyr", frasyr))
        if "catch" in module.files_of(folder)
    }
    if len(found) != 1:
        cause = f"it could be {' or '.join(sorted(found))}" if found else "its format is not recognised"
        raise InputError(f"{path}: {cause}. Name one with --format: {listing([*FOREIGN, 'ccsbt'])}.")
    return found.pop()
