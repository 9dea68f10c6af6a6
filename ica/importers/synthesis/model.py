"""A folder of Stock Synthesis files as a structured model, and how near that comes to the source's own results."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ica.assessment.base import SOURCE_RESULTS
from ica.assessment.structured.model import Structured
from ica.assessment.structured.settings import StructuredSettings
from ica.data.foreign.source import Source
from ica.data.foreign.synthesis_words import SynthesisWords, file_named
from ica.data.formats import tables_of
from ica.errors import InputError
from ica.importers.synthesis import compositions, fleets, observations, stock
from ica.importers.synthesis.fields import Fields
from ica.importers.synthesis.recruitment import recruitment
from ica.importers.synthesis.results import parse_version, read_results
from ica.importers.synthesis.run import Run
from ica.importers.synthesis.samples import Samples
from ica.importers.synthesis.stream import NotBuiltError
from ica.importers.synthesis.weights import weights_table

TOOL = "Stock Synthesis"
_IN_FILE_ORDER = (
    observations.indices,
    observations.discards,
    observations.mean_sizes,
    compositions.lengths,
    compositions.ages,
    compositions.sizes,
    observations.tags,
)
_NEED_LENGTHS = {"mean_sizes", "lengths", "ages_at_length", "sizes_at_age", "sizes"}


def starter_for(path: Path) -> Path | None:
    """That of a folder. A file belongs to it if it is the starter, or if the starter names it."""
    starter = file_named(path if path.is_dir() else path.parent, "starter.ss") if path.exists() else None
    if starter is None or path.is_dir() or path == starter:
        return starter
    words = (line.partition(b"#")[0].lower().split() for line in starter.read_bytes().splitlines())
    return starter if any(path.name.lower().encode() in line for line in words) else None


@dataclass
class Translation:
    source: Source
    run: Run
    constant: float  # of the priors, the soft bounds and the forecast


def data_file(starter: Path) -> Path | None:
    words = SynthesisWords(starter).words
    return file_named(starter.parent, words[0][1]) if words else None


def built(translation: Translation) -> Structured:
    """The model that the translation describes. What that model refuses is an option that is not built."""
    source, folder = translation.source, translation.run.folder
    try:
        settings = StructuredSettings.parse(source.settings, "the model file")
        return Structured(settings, tables_of(source, Path(folder.resolve().name), Structured.schemas))
    except InputError as error:
        raise NotBuiltError(f"{translation.run.control.name}: its translation is refused. {error}") from None


def translate(starter: Path, source_version: str | None) -> Translation:
    reported, results = read_results(starter.parent)
    stated = parse_version(source_version) if source_version else None
    if stated and reported and stated != reported:
        raise InputError(
            f"The source's version is given as {source_version}, but its report is from {'.'.join(map(str, reported))}."
        )
    run = Run(starter, stated or reported)
    data, control = run.data, run.control
    if run.version and run.version < (3, 30, 12):
        run.remarks.lacks(starter.name, "the likelihood of versions before 3.30.12", "The later one is used")
    gears, samples, sections = fleets.gears(run), Samples(run), stock.Document()
    tables, starts = fleets.catch_tables(run, gears["fleets"])
    for translated in _IN_FILE_ORDER:
        settings, frames = translated(run, samples)
        sections, tables = sections | settings, tables | {name: frame for name, frame in frames.items() if len(frame)}
    by_length = any(curve.pattern or curve.discard not in (0, 3) for curve in control.by_size)
    has_lengths = bool(
        not control.uses_weights or by_length or control.mortality_type == 2 or _NEED_LENGTHS & set(tables)
    )
    renewal, deviations = recruitment(run)
    fields = Fields(run.starter, (data.first_year, data.last_year), run.remarks)
    document = fields.resolved(
        {
            "kind": "structured",
            "units": {"numbers": 1000},
            "population": stock.population(run, has_lengths=has_lengths),
            **stock.biology(run, has_lengths=has_lengths),
            "recruitment": renewal,
            "reference": {
                "spr": run.forecast.spr,
                "f_ages": run.starter.f_ages and np.minimum(run.starter.f_ages, data.oldest_age),
                "f_by_biomass": False if run.starter.f_ages else None,
            },
            "objective": {
                "log_sd_terms": stock.unless(True, bool(control.log_sd_terms)),
                "prior_emphasis": stock.unless(1, control.emphasis(11)),
                "deviation_emphasis": stock.unless(1, control.emphasis(12)),
            },
            **gears,
            **sections,
        }
    )
    tables |= {
        "weights": weights_table(run) if control.uses_weights else pd.DataFrame(),
        "covariates": _covariates(run, fields.covariates),
        "starts": pd.DataFrame((deviations | fields.starts | starts).items(), columns=["parameter", "value"]),
        SOURCE_RESULTS.name: results[results["year"].between(data.first_year, data.last_year)],
    }
    name = starter.resolve().parent.name
    source = Source(name, {key: _without_blank_columns(table) for key, table in tables.items() if len(table)}, document)
    source.notes, source.differences = (
        list(dict.fromkeys(texts)) for texts in (run.remarks.notes, run.remarks.differences)
    )
    return Translation(
        source,
        run,
        fields.constant([line for lines in control.groups.values() for line in lines], control.emphasis(11)),
    )


def _without_blank_columns(table: pd.DataFrame) -> pd.DataFrame:
    return table.loc[:, (table.notna() & (table != "")).any()].reset_index(drop=True)


def _covariates(run: Run, used: set[int]) -> pd.DataFrame:
    """A year with no value has 0. A row for year −2 centres a variable, and one for −1 also scales it."""
    years, parts = np.arange(run.data.first_year - 1, run.data.last_year + 1), []
    for variable in sorted(used):
        rows = run.data.covariates[run.data.covariates["kind"] == variable]
        for line in rows.index[rows["year"].isin([-1, -2])][:1]:
            run.remarks.lacks(run.data.place(line), "standardising a covariate", "Its values are used as they stand")
        values = rows.groupby("year")["value"].last().reindex(years, fill_value=0.0)
        parts.append(pd.DataFrame({"year": years, "covariate": f"covariate {variable}", "value": values.to_numpy()}))
    return pd.concat(parts) if parts else pd.DataFrame()
