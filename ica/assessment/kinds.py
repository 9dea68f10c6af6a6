"""From a model file's `kind` to its class, and from files or tables to a built model."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from ica.assessment.base import Assessment
from ica.assessment.catch_at_age.model import CatchAtAge
from ica.config.document import read_document, with_changes
from ica.config.model import ModelSettings
from ica.data import ccsbt, tidy
from ica.errors import InputError, choices

KINDS: dict[str, type[Assessment]] = {"catch_at_age": CatchAtAge}
_READERS = {"tidy": tidy.read_folder, "ccsbt": ccsbt.read_folder}


def parse_settings(document: Mapping[str, Any], source: str) -> ModelSettings:
    version = document.get("format", 1)
    if isinstance(version, int) and version > 1:
        raise InputError(f"{source}: format {version} is from a later release of ica. Upgrade ica.")
    kind = document.get("kind") or "catch_at_age"
    if not isinstance(kind, str) or kind not in KINDS:
        raise InputError(f'{source}, kind: "{kind}" is not a kind of model. {choices(kind, KINDS)}')
    return KINDS[kind].settings_type.parse({**document, "kind": kind}, source)


def from_file(path: Path, data: Path | None, changes: Mapping[str, Any]) -> Assessment:
    source = f"{path} as changed" if changes else str(path)
    settings = parse_settings(with_changes(read_document(path), changes), source)
    if data is None:
        if settings.data.folder is None:
            raise InputError(f"{path}: the file names no data folder. Give one with --data, or data= in Python.")
        data = path.parent / settings.data.folder
    kind = KINDS[settings.kind]
    return kind(settings, _READERS[settings.data.format](data, kind.schemas))


def from_frames(document: Mapping[str, Any], frames: Mapping[str, pd.DataFrame]) -> Assessment:
    settings = parse_settings(document, "settings")
    kind = KINDS[settings.kind]
    return kind(settings, tidy.from_frames(frames, kind.schemas))


def revise(
    assessment: Assessment, changes: Mapping[str, Any], frames: Mapping[str, pd.DataFrame | None] | None = None
) -> Assessment:
    """The same model with other settings, by dotted key, or other tables. None removes either."""
    for key in {"data", "data.folder", "data.format", "kind"} & set(changes):
        raise InputError(f"{key}: this cannot change once the data are read. Load the model again.")
    settings = parse_settings(with_changes(assessment.settings.to_document(), changes), "settings")
    frames = frames or {}
    for name in set(frames) - set(assessment.schemas):
        raise InputError(f'There is no table called "{name}". {choices(name, assessment.schemas)}')
    kept = {name: table for name, table in assessment.tables.items() if name not in frames}
    given = {name: frame for name, frame in frames.items() if frame is not None}
    return type(assessment)(settings, kept | tidy.from_frames(given, assessment.schemas))
