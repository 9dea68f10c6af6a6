"""Notices of the keys, columns and rows of a catch-at-age model that have no effect."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from ica.assessment import idle
from ica.assessment.catch_at_age.curves import Gear
from ica.assessment.starts import STARTS
from ica.config.document import dotted
from ica.observations.composition import Compositions

if TYPE_CHECKING:
    from ica.assessment.catch_at_age.model import CatchAtAge


def notices(model: "CatchAtAge") -> Iterator[str]:
    for check in (idle.of_every_kind, _stock, _biology, _selectivity, _catch, _surveys, _compositions, _readings):
        yield from check(model)


def _stock(model: "CatchAtAge") -> Iterator[str]:
    settings = model.settings
    if settings.recruitment.curve in ("mean", "own"):
        yield from idle.keys(
            settings.recruitment, "recruitment", "steepness", f'the curve is "{settings.recruitment.curve}"'
        )
    if settings.population.initial_sd is None:
        fields = "initial_emphasis initial_adds_log_expected"
        yield from idle.keys(settings.population, "population", fields, "there is no initial_sd")
    elif settings.population.initial_emphasis == 0:
        yield from idle.keys(settings.population, "population", "initial_adds_log_expected", "initial_emphasis is 0")
    if settings.recruitment.emphasis == 0:
        yield from idle.keys(settings.recruitment, "recruitment", "sigma_from adds_log_expected", "emphasis is 0")
    if STARTS.name in model.tables:
        unknown = ~model.tables[STARTS.name].rows["parameter"].isin(model.target.coordinates.names)
        yield from idle.rows(model.tables[STARTS.name], unknown, "the model has no such parameter")
    if settings.population.initial_F is None and settings.population.initial_recruits != "first_year":
        yield from idle.keys(settings.population, "population", "initial_recruits", "there is no initial_F")
    if (settings.tags.last_year or 0) > model.stock.years[-1]:
        yield from idle.keys(settings.tags, "tags", "last_year", f"the catch ends in {model.stock.years[-1]}")


def _biology(model: "CatchAtAge") -> Iterator[str]:
    settings, tables, stock = model.settings, model.tables, model.stock
    growth, biology, from_length = tables["growth"], tables.get("biology"), settings.maturity.lengths is not None
    for name in ("growth", "biology", "weights", "releases"):
        yield from idle.rows_outside(tables.get(name), year=stock.years, age=stock.ages)
    if not model.reads_length_spread:
        reason = "there are no length data and no maturity.lengths"
        yield from idle.columns(
            growth, "sd_length" if settings.growth.length_weight else "mean_length sd_length", reason
        )
        yield from idle.keys(settings.growth, "growth", "length_sd", reason)
    if not stock.season.any() and not from_length:
        yield from idle.rows(growth, growth.rows["season"] == 2, "no gear works in season 2")
    if from_length:
        yield from idle.columns(biology, "spawning_weight", "spawning output follows maturity.lengths")
    if biology is not None and biology.rows[["m_before_spawning", "f_before_spawning"]].notna().all(axis=None):
        yield from idle.keys(settings.maturity, "maturity", "spawning_time", "the biology table gives the timing")
    if "weights" in tables:
        unweighed = [
            name for name, survey in settings.surveys.items() if "biomass" not in (survey.unit, survey.samples_in)
        ]
        reason = 'the unit of that survey is not "biomass"'
        yield from idle.rows(tables["weights"], tables["weights"].rows["fleet"].isin(unweighed), reason)


def _is_curved(gear: Gear) -> bool:
    """Third differences need four ages."""
    return gear.oldest - gear.youngest >= 3


def _selectivity(model: "CatchAtAge") -> Iterator[str]:
    shared = model.settings.selectivity
    smooth = [gear for gear in model.gears if gear.settings.selectivity == "smooth" and gear.youngest < gear.oldest]
    if not smooth:
        yield from idle.keys(shared, "selectivity", None, "no gear has a smooth selectivity over several ages")
    else:
        if not any(map(_is_curved, smooth)):
            yield from idle.keys(shared, "selectivity", "smoothness_sd smooth_every", "no smooth curve has four ages")
        elif all(gear.settings.smoothness_sd is not None for gear in filter(_is_curved, smooth)):
            yield from idle.keys(shared, "selectivity", "smoothness_sd", "each smooth curve has its own")
        if not any(gear.settings.blocks and gear.settings.change_sd is None for gear in smooth):
            yield from idle.keys(shared, "selectivity", "change_sd", "no smooth gear has blocks without its own")
    for name in sorted(
        set(model.settings.curves) - {name for gear in model.gears for name in gear.settings.curves or ()}
    ):
        yield f"{dotted('curves', name)}: no effect, since no gear has this curve."
    for gear in model.gears:
        own = gear.settings
        if gear.youngest == gear.oldest:
            fields = "blocks smoothness_sd change_sd tied_ages ar1_sd rho_year rho_age a50 width fall_a50 fall_width"
            yield from idle.keys(own, gear.key, fields, "the gear has a single age, and so no curve")
        elif own.selectivity == "smooth":
            if not own.blocks and own.change_sd != shared.change_sd:
                yield from idle.keys(own, gear.key, "change_sd", "the gear has no blocks")
            if not _is_curved(gear) and own.smoothness_sd != shared.smoothness_sd:
                yield from idle.keys(own, gear.key, "smoothness_sd", "the gear has fewer than four ages")
            if all(len(set(tied)) < 2 for tied in own.tied_ages or ()):
                yield from idle.keys(own, gear.key, "tied_ages", "no list in it has two ages")


def _catch(model: "CatchAtAge") -> Iterator[str]:
    catch = model.tables["catch"]
    if not model.continuous:
        yield from idle.columns(catch, "cv", "pulses take the catch as exact")
        return
    for name, fleet in model.settings.fleets.items():
        for table, key in (("releases", "release_mortality"), ("discards", "discard_emphasis")):
            if table not in model.tables or name not in set(model.tables[table].rows["fleet"]):
                yield from idle.keys(fleet, dotted("fleets", name), key, f"this fleet has no {table}")
    stated = catch.rows["fleet"].map({name: fleet.catch_cv for name, fleet in model.settings.fleets.items()})
    replaced = stated.notna() & catch.rows["cv"].notna() & (stated != catch.rows["cv"])
    for fleet in catch.rows["fleet"][replaced.to_numpy()].unique():
        yield f"{catch.source}: cv is not used for {fleet}, since {dotted('fleets', fleet, 'catch_cv')} replaces it."


def _surveys(model: "CatchAtAge") -> Iterator[str]:
    if (table := model.tables.get("surveys")) is None:
        return
    rows, every_age = table.rows, tuple(model.ages[[0, -1]])
    for name, survey in model.settings.surveys.items():
        key = dotted("surveys", name)
        if not any(name in set(data.rows["group"]) for data in model.data_sets if isinstance(data, Compositions)):
            yield from idle.keys(survey, key, "samples_in", "this survey has no compositions")
        if survey.unit == "ssb":
            fields = "above smoothness_sd change_sd tied_ages scale_ages"
            yield from idle.keys(survey, key, fields, "an index of spawning biomass has no selectivity")
        elif survey.count_ages != every_age and rows["age"][(rows["survey"] == name).to_numpy()].notna().any():
            yield from idle.keys(survey, key, "count_ages", "each row of this survey counts its own age")
    if ((rows["plus"] == 1) & rows["age"].isna()).any():
        yield f"{table.source}: plus is not used where age is blank. Set the survey's count_ages instead."
    oldest = rows.groupby(["survey", "year"])["age"].transform("max")
    for row in rows[((rows["plus"] == 1) & (rows["age"] < oldest)).to_numpy()].head(1).itertuples():
        yield (
            f"{table.source}, row {row.Index}: age {row.age:g} is marked as a plus group, but older ages follow it, "
            "so those fish count twice. Mark only the oldest."
        )


def _compositions(model: "CatchAtAge") -> Iterator[str]:
    for data in (data for data in model.data_sets if isinstance(data, Compositions)):
        settings, rows = getattr(model.settings, data.name), model.tables[data.name].rows
        if settings.likelihood == "multinomial":
            yield from idle.keys(settings, data.name, "theta", 'the likelihood is "multinomial"')
        if (settings.max_n or 0) > rows["n"].max():
            yield from idle.keys(settings, data.name, "max_n", f"the largest n is {rows['n'].max():g}")
        sampled = set(data.rows["group"])
        for fleet in (name for name, weight in settings.weights.items() if weight != 1 and name not in sampled):
            yield f"{dotted(data.name, 'weights', fleet)}: no effect, since that gear has no samples of {data.name}."
        bins = rows["age"] if "age" in rows else (rows["lower"] + rows["upper"]) / 2
        for fleet, limit in settings.pool_below.items():
            if bins[(rows["fleet"] == fleet).to_numpy() & (bins <= limit).to_numpy()].nunique() < 2:
                yield f"{dotted(data.name, 'pool_below', fleet)}: no effect, since it has no two bins up to {limit:g}."
        if not model.stock.plus_group and model.ages[-1] in model.tables[data.name].plus_ages:
            yield f"population.plus_group: this is false, so the samples' age {model.ages[-1]}+ is read as one age."


def _readings(model: "CatchAtAge") -> Iterator[str]:
    """The tables that correct the age compositions."""
    errors, shifts, ages = (model.tables.get(name) for name in ("ageing_error", "age_shift", "ages"))
    if ages is None:
        for table in (errors, shifts):
            yield from idle.whole_table(table, "there are no age compositions")
        return
    if errors is not None:
        samples = set(zip(ages.rows["fleet"], ages.rows["year"], strict=True))
        served = {(f, y) for fleet, year in samples for f in (fleet, "") for y in (year, -1)}
        unserved = [key not in served for key in zip(errors.rows["fleet"], errors.rows["year"].fillna(-1), strict=True)]
        yield from idle.rows(errors, unserved, "there is no sample of ages for that fleet and year")
        yield from idle.rows_outside(errors, age=model.ages)
    if shifts is not None:
        rows, named = shifts.rows, shifts.rows["scenario"].isin(model.settings.catch.unreported)
        # A scenario that the unreported table has too is a choice that was not taken, and no slip.
        known = model.tables["unreported"].rows["scenario"] if "unreported" in model.tables else []
        yield from idle.rows(
            shifts, ~named & ~rows["scenario"].isin(known), "catch.unreported does not name its scenario"
        )
        cells = pd.MultiIndex.from_frame(ages.rows[["fleet", "year", "age"]])
        here, older = (
            pd.MultiIndex.from_arrays([rows["fleet"], rows["year"], rows["age"] + step]).isin(cells) for step in (0, 1)
        )
        unmatched = named & (rows["share"] > 0) & ~(here & older)
        yield from idle.rows(shifts, unmatched, "that fleet and year have no sample with that age and the next")
