"""From another tool's files to a model file and tidy tables."""

import textwrap
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import tomlkit

from ica.api.examples import models_folder
from ica.api.paths import PathText
from ica.assessment import kinds
from ica.assessment.base import Assessment
from ica.assessment.defaults import COMMENTS, default_settings
from ica.config.document import to_toml
from ica.config.model import SourceSettings
from ica.data import formats, tidy
from ica.data.files import write_text
from ica.data.folders import check_free, create
from ica.data.foreign.asap_file import read_file as read_asap_file
from ica.data.foreign.source import Source
from ica.data.foreign.synthesis_words import file_named
from ica.data.tables import Tables
from ica.errors import DataWarning, InputError, choices, listing
from ica.importers.asap import model as asap
from ica.importers.asap.proof import proof as asap_proof
from ica.importers.sam import model as sam
from ica.importers.synthesis import model as synthesis
from ica.importers.synthesis.proof import proof
from ica.importers.synthesis.stream import NotBuiltError

Imported = tuple[str, Tables, list[str]]  # the model file, its tables, and notes

_SYNTHESIS = "stock_synthesis"
_TOOLS = {_SYNTHESIS: synthesis.TOOL, "asap": asap.TOOL}
_SECTIONS = (
    "format",
    "kind",
    "name",
    "source",
    "data",
    "units",
    "population",
    "growth",
    "maturity",
    "mortality",
    "recruitment",
    "reference",
    "selectivity",
    "fleets",
    "surveys",
    "curves",
)
_MODERN_FILES = {"pops_v1", "hsps", "gts", "lf_assessment", "catch_ua", "scenarios_ll1", "scenarios_surface"}
_SHARED_FILES = {"catch", "age_freq", "mean_length", "sd_length", "cpue", "length_freq"}


def import_assessment(
    source: PathText, folder: PathText, *, format: str | None = None, source_version: str | None = None
) -> Path:
    """Write `folder`/model.toml and its tables, and return that path. Overwrites nothing.

    `source` is a Lowestoft, SAM, frasyr or CCSBT folder, or an ASAP 3 or Stock Synthesis data file or its folder.
    `source_version` names the Stock Synthesis that made the fit, where no report in the folder does.
    Whatever is assumed or left out is given as a `DataWarning`, and stands at the top of the model file.
    """
    source, folder, known = Path(source), Path(folder), [*formats.FOREIGN, "sam", "ccsbt"]
    if format is not None and format not in known:
        raise InputError(f'"{format}" is not a format that can be imported. {choices(format, known)}')
    check_free(folder)
    format, starter = _format_of(source, format)
    whole = source if source.is_dir() else source.parent
    readers: dict[str, Callable[[], Imported]] = {
        "ccsbt": partial(_from_ccsbt, whole),
        "sam": partial(_from_sam, source, whole),
        "asap": partial(_from_asap, source),
    }
    if starter:
        text, tables, notes = _from_synthesis(starter, source, source_version)
    else:
        text, tables, notes = readers.get(format, partial(_from_foreign, format, source))()
        if source_version is not None:
            notes.append("The source's version is not used, since no Stock Synthesis control file is read.")
    lines = [
        line
        for note in notes
        for line in textwrap.wrap(
            "".join(filter(str.isprintable, note)), 110, initial_indent="# - ", subsequent_indent="#   "
        )
    ]
    heading = [f"# Imported from {format} files. Check what was assumed or left out:", *lines, ""]

    def write(stage: Path) -> None:
        tidy.write_folder(stage / "data", tables)
        write_text(stage / "model.toml", "\n".join([*heading, text]))

    path = create(folder, write)
    for note in notes:
        warnings.warn(note, DataWarning, stacklevel=2)
    return path


def _format_of(source: Path, format: str | None) -> tuple[str, Path | None]:
    """With the starter file, if it is a whole Stock Synthesis model."""
    if format in (None, _SYNTHESIS) and (starter := synthesis.starter_for(source)):
        return _SYNTHESIS, starter
    if format is not None:
        return format, None
    format, folder = formats.recognise(source), source if source.is_dir() else source.parent
    return "sam" if format == "lowestoft" and file_named(folder, sam.CONFIGURATION) else format, None


def _completed(document: dict[str, Any], source: Source) -> dict[str, Any]:
    document = document | {
        "format": 1,
        "name": "".join(filter(str.isprintable, source.name))[:100].strip() or "Imported stock",
        "data": {"folder": "data"},
    }
    return {key: document[key] for key in dict.fromkeys([*_SECTIONS, *document]) if key in document}


def _from_synthesis(starter: Path, path: Path, version: str | None) -> Imported:
    """With placeholders, if the model has an option that leaves nothing to translate."""
    try:
        translation = synthesis.translate(starter, version)
        model = synthesis.built(translation)
    except NotBuiltError as error:
        return _from_foreign(
            _SYNTHESIS, synthesis.data_file(starter) or (starter.parent if path == starter else path), str(error)
        )
    return _proven(synthesis.TOOL, translation.source, model, *proof(translation, model))


def _from_sam(path: Path, folder: Path) -> Imported:
    if not path.exists():
        raise InputError(f"{path}: there is no such file or folder. Check the path.")
    source = sam.translate(folder)
    return _proven(sam.TOOL, source, _built(source, folder), [], [])


def _from_asap(path: Path) -> Imported:
    """With placeholders, if the file's model cannot be read or built."""
    file = read_asap_file(formats.one_file("asap", path))
    try:
        source = asap.translate(file)
        model = _built(source, file.path)
    except InputError as error:
        return _from_foreign("asap", path, str(error))
    return _proven(asap.TOOL, source, model, *asap_proof(file, model))


def _built(source: Source, path: Path) -> Assessment:
    settings = kinds.parse_settings(_completed(source.settings, source), f"{path}, as a model")
    kind = kinds.KINDS[settings.kind]
    return kind(settings, formats.tables_of(source, path, kind.schemas))


def _proven(tool: str, source: Source, model: Assessment, findings: list[str], faults: list[str]) -> Imported:
    """`findings` agree with the source's results, and `faults` do not."""
    marks = SourceSettings(tool=tool, differences=(*source.differences, *faults))
    document = _completed({"source": marks.model_dump(mode="json", exclude_defaults=True)} | source.settings, source)
    return to_toml(document), model.tables, [*marks.notices, *findings, *model.notices]


def _from_foreign(format: str, path: Path, *differences: str) -> Imported:
    source = formats.read_source(format, path)
    kind = kinds.KINDS[source.settings.get("kind", "catch_at_age")]
    formats.tables_of(source, path, kind.schemas)  # The defaults need valid tables.
    document, assumed = default_settings(source)
    tables = formats.tables_of(source, path, kind.schemas)
    if source.differences:
        document["source"] = {"tool": _TOOLS[format], "differences": [*differences, *source.differences]}
    document = _completed(document, source)
    model = kind(kinds.parse_settings(document, f"{path}, as a model"), tables)
    commented: Any = tomlkit.parse(to_toml(document))
    for section, comment in COMMENTS.items():
        if section in commented and (section != "population" or "initial_F" in commented[section]):
            table = commented[section]
            (next(iter(table.values())) if section in ("fleets", "surveys") else table).comment(comment)
    return tomlkit.dumps(commented), tables, list(dict.fromkeys([*model.notices, *assumed]))


def _from_ccsbt(path: Path) -> Imported:
    files = tidy.files_in(path)
    is_modern = set(files) >= _MODERN_FILES
    template = models_folder() / ("sbt_modern.toml" if is_modern else "sbt_ccsbt.toml")
    model = kinds.from_file(template, path, {})
    document: Any = tomlkit.parse("format = " + template.read_text(encoding="utf-8").partition("\nformat = ")[2])
    document["data"] = {"folder": "data"}
    read = _SHARED_FILES | ((_MODERN_FILES | {"trolling_index"}) if is_modern else set())
    unread = sorted(
        file.name for name, file in files.items() if name not in read or (is_modern and name == "length_freq")
    )
    notes = [
        f"The settings are those of the bundled {template.name}, and the weights at length are assumed.",
        *model.notices,
    ]
    return tomlkit.dumps(document), model.tables, notes + [f"Not read: {listing(unread, most=40)}."] * bool(unread)
