"""Reading users' text files, and writing files so that a crash loses nothing."""

import os
import re
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from ica.data.encodings import decode
from ica.errors import InputError

MEGABYTE = 1_000_000
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def read_bytes(path: Path, limit: int) -> bytes:
    """The content of a regular file of at most `limit` bytes."""
    try:
        if not path.is_file():
            cause = "this is not a regular file" if path.exists() else "there is no such file"
            raise InputError(f"{path}: {cause}. Check the path.")
        size = path.stat().st_size
        if size > limit:
            raise InputError(
                f"{path}: the file holds {size / MEGABYTE:.1f} MB and the limit is "
                f"{limit // MEGABYTE} MB. Check that it is the right file."
            )
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: the file cannot be read ({error.strerror}).") from error


def read_text(path: Path, limit: int) -> str:
    """Decode UTF-8, UTF-16 or a code page, and make every line end in a newline character."""
    text = decode(read_bytes(path, limit), path)
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: the folder cannot be made ({error.strerror}). Choose another.") from error


def check_writable(folder: Path) -> None:
    """Fail before a long run, and not after it."""
    make_folder(folder)
    try:
        with tempfile.TemporaryFile(dir=folder):
            pass
    except OSError as error:
        raise InputError(f"{folder}: the folder cannot be written to ({error.strerror}). Choose another.") from error


def refuse_existing(*paths: Path) -> None:
    """Inputs that users may have edited are never overwritten."""
    for path in paths:
        if path.exists() or path.is_symlink():
            raise InputError(f"{path}: this exists already. Choose another folder, or remove it.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` only once it is written whole."""
    make_folder(path.parent)
    scratch = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        yield scratch
        with scratch.open("r+b") as written:
            os.fsync(written.fileno())
        scratch.replace(path)
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"{path}: the file cannot be written ({cause}). Choose another place.") from error
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def csv_text(frame: pd.DataFrame) -> str:
    """CSV in which a spreadsheet runs no label as a formula: such labels gain a leading apostrophe."""

    def guard(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell

    guarded = frame.copy()
    for column in frame.select_dtypes(exclude=["number", "bool"]):
        guarded[column] = frame[column].astype(object).map(guard)
    return guarded.rename(columns=guard).to_csv(index=False, lineterminator="\n")


def unguard(label: str) -> str:
    """Undo the apostrophe that `csv_text` adds."""
    return label[1:] if label.startswith("'") and _FORMULA.match(label) else label


def write_csv(path: Path, frame: pd.DataFrame) -> None:
    write_text(path, csv_text(frame))
