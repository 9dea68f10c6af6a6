"""The record of which files in a folder ica wrote, what each is, and which fit it comes from."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from enum import StrEnum
from pathlib import Path

from ica.data.transaction import PRIVATE
from ica.errors import InputError

FORMAT_VERSION = 1
FILE_NAME = f"{PRIVATE}/manifest.json"


class Role(StrEnum):
    FIT = "fit"
    GRID = "grid"
    PROJECTION = "projection"
    DIAGNOSTIC = "diagnostic"
    COMPARISON = "comparison"
    REPORT = "report"  # written apart from the result that it shows
    NAMED = "named"  # a saved fit, a report or a figure, under a name that the user chose


@dataclass(frozen=True)
class Entry:
    role: Role
    basis: str = ""  # stands for the fit or the grid behind the file; blank if that is unknown
    sha256: str = ""  # blank if the file is known only by its look


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def read_manifest(folder: Path) -> dict[str, Entry]:
    """The entries whose files are still there. A damaged record vouches for nothing."""
    path = folder / FILE_NAME
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
        if record["format"] > FORMAT_VERSION:
            raise InputError(f"{path}: format {record['format']} is from a later release of ica. Upgrade ica.")
        present = {file.name for file in folder.iterdir() if file.exists()}
        return {
            name: Entry(Role(entry["role"]), str(entry["basis"]), str(entry["sha256"]))
            for name, entry in record["files"].items()
            if name in present
        }
    except InputError:
        raise
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError, AttributeError):
        return {}


def manifest_text(entries: Mapping[str, Entry]) -> str:
    files = {name: asdict(entry) for name, entry in sorted(entries.items()) if entry.sha256}
    return json.dumps({"format": FORMAT_VERSION, "files": files}, indent=1) + "\n"
