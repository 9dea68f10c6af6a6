"""From a model file's `kind` to its class, and from files or tables to a built model."""

import warnings
from collections.abc import Mapping
from functools import reduce
from pathlib import Path
from typing import Any, get_origin

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ica.assessment.base import Assessment
from ica.assessment.catch_at_age.model import CatchAtAge
from ica.assessment.production.model import Production
from ica.assessment.state_space.model import StateSpace
from ica.assessment.structured.model import Structured
from ica.assessment.vpa.model import Vpa
from ica.config.changes import refuse_overwritten, suggesting_names
from ica.config.document import read_document, to_toml, with_changes
from ica.config.functions import with_functions
from ica.config.model import ModelSettings
from ica.data import tidy
from ica.data.files import refuse_existing, write_text
from ica.data.formats import read_data
from ica.errors import DataWarning, InputError, choices, listing

KINDS: dict[str, type[Assessment]] = {
    "catch_at_age": CatchAtAge,
    "vpa": Vpa,
    "production": Production,
    "structured": Structured,
    "state_space": StateSpace,
}


def parse_settings(document: Mapping[str, Any], source: str) -> ModelSettings:
    version = document.get("format", 1)
    if isinstance(version, int) and version > 1:
        raise InputError(f"{source}: format {version} is from a later release of ica. Upgrade ica.")
    kind = document.get("kind") or "catch_at_age"
    if not isinstance(kind, str) or kind not in KINDS:
        raise InputError(f'{source}, kind: "{kind}" is not a kind of model. {choices(kind, KINDS)}')
    return KINDS[kind].settings_type.parse({**document, "kind": kind}, source)


def from_file(
    path: Path, data: Path | None, changes: Mapping[str, Any], functions: Mapping[str, Any] | None = None
) -> Assessment:
    source = f"{path} as changed" if changes else str(path)
    document = with_functions(read_document(path), functions)
    with suggesting_names(_named_sections(document), changes):
        refuse_overwritten(changes)
        return _with_data(parse_settings(with_changes(document, changes), source), path, data, changes)


def _named_sections(document: Mapping[str, Any]) -> dict[str, Any]:
    kind = KINDS.get(str(document.get("kind")), CatchAtAge)
    fields = kind.settings_type.model_fields
    return {name: document.get(name) for name, field in fields.items() if get_origin(field.annotation) is dict}


def _with_data(settings: ModelSettings, path: Path, data: Path | None, changes: Mapping[str, Any]) -> Assessment:
    if data is None:
        if settings.data.folder is None:
            raise InputError(f"{path}: the file names no data folder. Give one with --data, or data= in Python.")
        data = path.parent / settings.data.folder
    # A path in the file starts from the file, and one that replaces it from the working folder.
    aerial = (
        settings.data.aerial
        and (Path() if {"data", "data.aerial"} & set(changes) else path.parent) / settings.data.aerial
    )
    kind = KINDS[settings.kind]
    return kind(
        settings,
        read_data(settings.data.format, data, kind.schemas, aerial or None, settings.data.cpue_length_edges == "lower"),
    )


def from_frames(document: Mapping[str, Any], frames: Mapping[str, pd.DataFrame]) -> Assessment:
    settings = parse_settings(document, "settings")
    kind = KINDS[settings.kind]
    return kind(settings, tidy.from_frames(frames, kind.schemas))


def revised_settings(assessment: Assessment, *changes: Mapping[str, Any]) -> ModelSettings:
    """With one set of changes from each axis of a grid."""
    refuse_overwritten(*changes)
    merged = {key: value for change in changes for key, value in change.items()}
    with suggesting_names(_named_sections(assessment.settings.to_document()), merged):
        return _changed(assessment.settings, *changes)


def _changed(settings: ModelSettings, *changes: Mapping[str, Any]) -> ModelSettings:
    document = reduce(with_changes, changes, settings.as_stated())
    problem = "this cannot change once the data are read. Load the model again."
    if (document.get("kind") or "catch_at_age") != settings.kind:
        raise InputError(f"kind: {problem}")
    changed = parse_settings(document, "settings")
    for key in ("folder", "format", "aerial", "cpue_length_edges"):
        both_default = changed.data.is_default(key) and settings.data.is_default(key)
        if not both_default and getattr(changed.data, key) != getattr(settings.data, key):
            raise InputError(f"data.{key}: {problem}")
    return changed


def revise(
    assessment: Assessment, changes: Mapping[str, Any], frames: Mapping[str, pd.DataFrame | None] | None = None
) -> Assessment:
    """The same model with other settings, by dotted key, or other tables. None removes either."""
    frames = frames or {}
    sections = {
        name: None for name, frame in frames.items() if frame is None and name in assessment.settings_type.model_fields
    }
    for name in set(frames) - set(assessment.schemas):
        raise InputError(f'There is no table called "{name}". {choices(name, assessment.schemas)}')
    kept = {name: table for name, table in assessment.tables.items() if name not in frames}
    given = {name: frame for name, frame in frames.items() if frame is not None}
    with suggesting_names(_named_sections(assessment.settings.to_document()), changes):
        refuse_overwritten(changes)
        settings = _changed(assessment.settings, sections, changes)
        return type(assessment)(settings, kept | tidy.from_frames(given, assessment.schemas))


def simulated(assessment: Assessment, position: NDArray, rng: np.random.Generator) -> Assessment:
    """The same model on data drawn from `position`, and labelled as simulated."""
    data = assessment.settings.data.model_copy(update={"simulated": True})
    if assessment.settings.terms:
        warnings.warn(
            f"The terms {listing(assessment.settings.terms)} keep any data of their own, which are not simulated.",
            DataWarning,
            stacklevel=4,
        )
    return type(assessment)(assessment.settings.model_copy(update={"data": data}), assessment.simulate(position, rng))


def write(assessment: Assessment, folder: Path) -> Path:
    """A model file and tidy tables, which `from_file` reads back."""
    path = folder / "model.toml"
    refuse_existing(path, folder / "data")
    tidy.write_folder(folder / "data", assessment.tables)
    write_text(
        path,
        to_toml(
            with_changes(
                assessment.settings.as_stated(),
                {"data": {"folder": "data", "simulated": assessment.settings.data.simulated}},
            )
        ),
    )
    return path
