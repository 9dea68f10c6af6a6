"""Notices of keys, columns and rows that the rest of a model leaves with no effect: the part that all kinds share."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ica.assessment.base import Assessment
from ica.config.section import Section
from ica.data.tables import Table
from ica.errors import listing


def keys(section: Section, place: str, fields: str | None, reason: str) -> Iterator[str]:
    """Those of `fields`, parted by spaces, or else of all the section's, that differ from their defaults."""
    names = type(section).model_fields if fields is None else fields.split()
    if changed := [f"{place}.{field}" for field in names if not section.is_default(field)]:
        yield f"{listing(changed)}: no effect, since {reason}."


def columns(table: Table | None, names: str, reason: str) -> Iterator[str]:
    if table is not None and (filled := [name for name in names.split() if table.rows[name].notna().any()]):
        yield f"{table.source}: {listing(filled)} is not used, since {reason}."


def rows(table: Table, unused: Any, reason: str) -> Iterator[str]:
    if numbers := sorted(set(table.rows.index[np.asarray(unused, bool)])):
        yield f"{table.source}, row {listing(numbers, most=5)}: not used, since {reason}."


def whole_table(table: Table | None, reason: str) -> Iterator[str]:
    if table is not None:
        yield f"{table.source}: not used, since {reason}."


def rows_outside(table: Table | None, **axes: NDArray) -> Iterator[str]:
    """Rows whose year or age the model does not have."""
    for name, axis in axes.items():
        if table is not None and len(beyond := table.rows[name][~table.rows[name].between(axis[0], axis[-1])].dropna()):
            yield (
                f"{table.source}: the rows for {name} {listing(sorted(set(beyond.astype(int))), most=5)} are not used, "
                f"since the model's {name}s are {axis[0]} to {axis[-1]}."
            )


def of_every_kind(model: Assessment) -> Iterator[str]:
    settings: Any = model.settings
    sampler, last = settings.sampler, model.years[-1]
    if not model.bayesian:
        yield from keys(sampler, "sampler", None, "this model has no posterior to sample")
    elif sampler.min_draws > sampler.max_draws:
        yield from keys(sampler, "sampler", "min_draws", f"sampler.max_draws is only {sampler.max_draws}")
    if settings.reweighting is not None and not model.can_reweight(settings.reweighting.method):
        yield (
            f'reweighting: no effect, since this model has no weights that "{settings.reweighting.method}" tunes. '
            '"francis" and "mcallister_ianelli" need multinomial compositions, and the others a least-squares VPA.'
        )
    if hasattr(settings, "search"):
        if not model.target.coordinates.free.any():
            yield from keys(settings.search, "search", "starts", "nothing is estimated")
            yield from keys(settings.mode, "mode", None, "nothing is estimated")
        if not model.can_bootstrap:
            cause = "has a posterior" if model.bayesian else "is not fitted to any index"
            yield from keys(settings.search, "search", "bootstrap", f"this model {cause}")
    if (withheld := settings.population.last_observation) is not None and withheld != last:
        if withheld > last:
            yield f"population.last_observation: no effect, since the model ends in {last}."
        elif not any((data.rows["year"] > withheld).any() for data in model.data_sets if data.name != "catch"):
            yield f"population.last_observation: no effect, since nothing is observed after {withheld}."
    if hasattr(settings, "reference") and model.recent_years > max(model.years.size, 3):
        yield f"reference.recent_years: the model has only {model.years.size} years, and all of them are used."
