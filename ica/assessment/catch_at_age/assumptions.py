"""Notices of the defaults of a catch-at-age model that are assumptions about the stock. Stating one confirms it."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from ica.assessment.catch_at_age.biology import DEFAULT_AGE_AT_MATURITY
from ica.assessment.first_catch import if_already_fished
from ica.config.document import dotted
from ica.config.gears import DEFAULT_CATCH_CV
from ica.errors import listing

if TYPE_CHECKING:
    from ica.assessment.catch_at_age.model import CatchAtAge


def notices(model: "CatchAtAge") -> Iterator[str]:
    settings, tables = model.settings, model.tables
    maturity, start = settings.maturity, settings.population
    in_table = "biology" in tables and tables["biology"].rows["maturity"].notna().any()
    if maturity.age is None and maturity.lengths is not None:
        yield (
            f"maturity.age: projections are assumed to count fish below age {DEFAULT_AGE_AT_MATURITY} as immature. "
            "Spawning follows maturity.lengths. State the age."
        )
    elif maturity.age is None and maturity.at_age is None and not in_table:
        yield (
            f"maturity: none is given, so all fish are assumed to mature at age {DEFAULT_AGE_AT_MATURITY}, as bluefin "
            "do. State maturity.age or maturity.at_age, or add maturity to the biology table."
        )
    if "recruitment.sigma" in settings.unstated():
        yield (
            f"recruitment.sigma: the SD of log recruitment is assumed to be {settings.recruitment.sigma}. "
            "State a value or a prior."
        )
    if (
        model.reads_length_spread
        and settings.growth.length_sd is None
        and tables["growth"].rows["sd_length"].isna().all()
    ):
        yield (
            "growth.length_sd: the SD of length at age is assumed to be 2 + mean/30, as for bluefin in cm. "
            "State it, or add sd_length to the growth table."
        )
    catch = tables["catch"].rows
    without_cv = set(catch["fleet"][(catch["cv"].isna() & (catch["catch"] > 0)).to_numpy()]) if model.continuous else ()
    if keys := [
        dotted("fleets", n, "catch_cv") for n, f in settings.fleets.items() if n in without_cv and not f.catch_cv
    ]:
        yield f"{listing(keys)}: a catch with no CV is assumed to have one of {DEFAULT_CATCH_CV}. State it."
    if "cpue" in tables:
        has_cv = tables["cpue"].rows.dropna(subset="value").groupby("series")["cv"].agg(lambda cv: cv.notna().mean())
        if partial := list(has_cv.index[(has_cv > 0) & (has_cv < 1)]):
            yield (
                f"{tables['cpue'].source}: some rows of {listing(partial)} have no cv, which is assumed to be 0, so "
                "they count most. Fill them in."
            )
    if (start.first_year, start.initial_F, start.initial_sd, start.initial_numbers) == (None,) * 4:
        remedy = "Set population.initial_F for a fished start, or state first_year to confirm this."
        yield from if_already_fished("population.first_year", model.catch_in_weight(), model.years[0], remedy)
    for gear in model.gears[len(model.fleets) :]:
        survey = settings.surveys[gear.name]
        if survey.unit != "ssb" and gear.settings.above != survey.above:
            yield (
                f"{gear.key}.above: the survey's age {gear.oldest} is marked as a plus group, so older fish are "
                'assumed to be selected as that age is. Set above = "flat" to confirm this.'
            )
