"""How near a translated model comes to ASAP's own results, at ASAP's own parameters."""

import re

import numpy as np
from numpy.typing import NDArray
from scipy.special import xlogy

from ica.assessment.base import Assessment
from ica.data.files import read_text
from ica.data.foreign.asap_file import AsapFile, Controls, stated_cv
from ica.data.foreign.source import MAX_BYTES, as_number
from ica.errors import listing
from ica.importers.asap.results import output_of
from ica.importers.results import SAME_OBJECTIVE, by_agreement, gap_in_biomass
from ica.observations.composition import Compositions
from ica.observations.landings import TRACE
from ica.observations.lognormal import log_sd_of


def _log_sds(emphasis: NDArray | float, cv: NDArray) -> float:
    return float(np.sum(emphasis * np.log(log_sd_of(stated_cv(cv)))))


def constant(file: AsapFile, model: Assessment) -> float:
    """What ASAP's objective has beyond ours, where its flag for further constants is off."""
    controls, used = file.controls, np.array([index.is_used for index in file.indices], bool)
    assert isinstance(controls, Controls)
    total = file.is_estimated["recruits"] * _log_sds(controls.recruits_emphasis, file.recruit_cv)
    for name in ("first_f", "f_changes", "first_numbers", "first_q", "q_changes", "steepness", "scaler"):
        emphasis, cv = getattr(controls, name)
        total += file.is_estimated[name] * _log_sds(emphasis * (used if name in ("first_q", "q_changes") else 1), cv)
    indices = [index for index in file.indices if index.is_used]
    for _, rows in [*file.blocks, *(index.curve for index in indices if index.fleet is None)]:
        total += _log_sds(rows[:, 2] * (rows[:, 1] > 0), rows[:, 3])
    total += sum(_log_sds(index.emphasis, index.cv[index.values > 0]) for index in indices)
    for fleet in file.fleets:
        discards = fleet.discards
        total += _log_sds(fleet.landings.emphasis, fleet.landings.cv) + _log_sds(discards.emphasis, discards.cv)
        unexplained = np.log1p(discards.totals.clip(min=0) / TRACE) / log_sd_of(stated_cv(discards.cv))
        total += discards.emphasis * np.sum(unexplained[~fleet.discards_die] ** 2) / 2
    for data in (data for data in model.data_sets if isinstance(data, Compositions)):
        shares = data.observed
        if data.name == "discard_ages":  # ASAP skips the ages that are never released.
            shares = np.where(np.asarray(data.likelihood.key).any(axis=1), shares, shares / data.likelihood.floor)
        total -= data.n @ xlogy(data.observed, shares).sum(axis=1)
    return total


def _other_months(file: AsapFile) -> list[str]:
    """A report repeats the months of its run."""
    report, used = output_of(file.path, ".rep"), [index for index in file.indices if index.is_used]
    months = re.findall(r"^month = (\S+)", read_text(report, MAX_BYTES), re.MULTILINE) if report else []
    pairs = zip(used, months, strict=True) if len(months) == len(used) else ()
    other = [
        f'{month} for "{index.name}" (here {index.month:g})'
        for index, month in pairs
        if not np.isclose(as_number(month) or 0, index.month, rtol=1e-5)
    ]
    return [f"The report is of a run with other months than the input file's: {listing(other)}."] * bool(other)


def proof(file: AsapFile, model: Assessment) -> tuple[list[str], list[str]]:
    """What the comparison found, and the findings that make this another model than the source's."""
    par, starts = output_of(file.path, ".par"), model.tables.get("starts")
    if par is None or starts is None or not starts.rows["parameter"].str.startswith("F[").any():
        return ["There is no .par file, so the starting values are the file's guesses."], _other_months(file)
    evaluation = model.evaluate(model.target.coordinates.start)
    found = gap_in_biomass(model, evaluation, par.name)
    stated = re.search(r"Objective function value = (\S+)", read_text(par, MAX_BYTES))
    if stated and (theirs := as_number(stated[1])) is not None and not file.has_constants:
        ours = float(evaluation.total()) + constant(file, model)
        compared = f"the objective is {ours:.1f} with the source's constants, and the source's is {theirs:g}"
        found[f"At the values in {par.name}, {compared}."] = abs(ours - theirs) <= SAME_OBJECTIVE
    return by_agreement(found | dict.fromkeys(_other_months(file), False))
