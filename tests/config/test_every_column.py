"""Every column of every table changes the model. A new column or table must be listed here."""

import numpy as np
import pandas as pd
import pytest

import ica
from ica.assessment import kinds
from tests.support.specimens import DISCARDING, TIMING, YEARS, specimen, substance, table

# The other kinds have tests of their own.
KINDS = {name: kind for name, kind in kinds.KINDS.items() if name not in ("structured", "state_space")}
AGED, VPA, POOL = KINDS


def put(**columns):
    return lambda rows: rows.assign(**{name: rows.eval(x) if isinstance(x, str) else x for name, x in columns.items()})


def each(**columns):
    return {name: put(**{name: value}) for name, value in columns.items()}


def renamed(column, names):
    return {column: lambda rows: rows.replace({column: names})}


def backwards(*columns):
    """The same labels in the other order, so that each has another's values."""
    return {
        name: lambda rows, name=name: rows.assign(**{name: rows[name].min() + rows[name].max() - rows[name]})
        for name in columns
    }


def yearly(column):
    return {"year": lambda rows: pd.concat(rows.assign(year=y, **{column: rows[column] * y / 2000}) for y in YEARS)}


def first_scaled(column):
    return {column: lambda rows: rows.assign(**{column: rows[column] * np.where(rows.index == 0, 1.5, 1)})}


def with_settings(settings, changes, before=None):
    """For a column that takes the place of a key: `before` gives it its first values."""
    return {name: (change, settings, before) for name, change in changes.items()}


BY_TABLE = with_settings({"mortality": {}}, each(mortality=0.4), put(mortality=0.3)) | each(**TIMING)
SCENARIO = renamed("scenario", {"high": "low"}) | each(year=2006) | renamed("fleet", {"A": "B"})
SWAPPED_FLEETS = renamed("fleet", {"A": "B", "B": "A"})
CHANGES = {
    AGED: {
        "catch": backwards("year") | first_scaled("catch") | each(cv=0.2)
        | with_settings({}, SWAPPED_FLEETS, first_scaled("catch")["catch"]),
        "growth": yearly("weight") | backwards("season", "age")
        | each(mean_length="mean_length + 1", sd_length=4, weight=2),
        "biology": yearly("spawning_weight") | backwards("age") | each(spawning_weight=2) | BY_TABLE
        | with_settings({"maturity": {}}, each(maturity=0.5), put(maturity=1)),
        "weights": yearly("weight") | renamed("fleet", {"A": "S"}) | backwards("age") | each(weight=2),
        "unreported": SCENARIO | each(multiplier=2, addition=3),
        "age_shift": SCENARIO | each(age=3, share=0.5),
        "ageing_error": each(year=2003, fleet=["B"] * 6, mean="age + 0.2", sd=0.6)
        | with_settings({}, backwards("age"), put(sd="age / 10")),
        "ages": each(year="year + 1", age="age + 1", n=20) | renamed("fleet", {"A": "S"}) | first_scaled("value"),
        "releases": yearly("share") | backwards("age") | each(share=0.2, weight=2)
        | {"fleet": lambda rows: pd.concat([rows, rows.assign(fleet="B")])},
        "discards": backwards("year") | first_scaled("value") | each(cv=0.2)
        | {"fleet": lambda rows: pd.concat([rows, rows.assign(fleet="B", value=0)])},
        "discard_ages": each(year="year + 1", age="age + 1", n=20) | first_scaled("value"),
        "starts": each(value=0.5) | renamed("parameter", {"steepness": "recruits[2003]"}),
        "lengths": each(year="year + 1", n=20) | renamed("fleet", {"B": "A"}) | first_scaled("value")
        # The outer bins take the tails, so only the edges between bins enter the model.
        | dict.fromkeys(("lower", "upper"), put(lower="lower + 1", upper="upper + 1")),
        "cpue": backwards("year") | first_scaled("value") | each(cv=0.3)
        | {"series": lambda rows: rows.assign(series=np.where(rows["year"] > 2005, "D", "C"))},
        "surveys": backwards("year") | first_scaled("value") | each(cv=0.3, age="age + 1", plus="(age == 3) * 1")
        | renamed("survey", {"S": "T", "T": "S"}),
        "tags": each(year="year + 1", age="age + 1", released=200, same_year_returns=3, reporting_rate=0.6)
        | each(returns="2 * returns"),
        "parent_pairs": each(cohort=2002, year=2006, age=5, pairs=3, comparisons=2e4),
        "half_siblings": each(first_cohort=2002, cohort=2006, pairs=3, comparisons=2e4),
        "gene_tags": each(release_year=2002, release_age=3, released=60, sampled=200, matches=3)
        | with_settings({"population.last_observation": 2007}, each(year=2008)),
    },
    VPA: {
        "catch_at_age": backwards("year", "age") | first_scaled("catch")
        | with_settings({"indices.I.fleet": "A"}, SWAPPED_FLEETS, first_scaled("catch")["catch"]),
        "biology": yearly("weight") | backwards("age") | BY_TABLE
        | each(maturity=1, weight=2, spawning_weight=2, catch_weight=2),
        "indices": backwards("year") | first_scaled("value") | each(variance="year - 1999")
        | with_settings({}, renamed("index", {"I": "J", "J": "I"}), first_scaled("value")["value"]),
        "predator": backwards("year") | first_scaled("biomass"),
    },
    POOL: {
        "catch": backwards("year") | first_scaled("catch"),
        "effort": with_settings(
            {"population.driver": "effort", "population.effort_series": "C"}, backwards("year") | first_scaled("effort")
        ),
        "cpue": backwards("year") | first_scaled("value") | renamed("series", {"C": "D", "D": "C"}),
    },
}  # fmt: skip
# These cannot change alone, and are tested with a plus group that moves and with ASAP's files.
TESTED_APART = {(VPA, "catch_at_age", "plus"), (AGED, "discard_ages", "fleet")}
REFUSED = {(AGED, "biology", "weight"), (AGED, "biology", "catch_weight")}
ONLY_DRAWN = {"truth", "source_results"}
NOT_IN_SPECIMENS = {
    "effort": table({"year": YEARS}, effort="year - 1999"),
    "starts": table({"parameter": ["steepness"]}, value=0.6),
}
LISTED = [(kind, name, column) for kind in KINDS for name in CHANGES[kind] for column in CHANGES[kind][name]]


def test_every_column_is_listed():
    columns = {
        (kind, name, column.name)
        for kind, assessment in KINDS.items()
        for name, schema in assessment.schemas.items()
        for column in schema.columns
        if name not in ONLY_DRAWN
    }
    assert columns == {*LISTED, *REFUSED, *TESTED_APART}


@pytest.mark.verify
@pytest.mark.parametrize(("kind", "name", "column"), LISTED)
def test_a_column_takes_effect(kind, name, column):
    entry = CHANGES[kind][name][column]
    change, settings, prepare = entry if isinstance(entry, tuple) else (entry, {}, None)
    others = DISCARDING if name in DISCARDING and name != "tags" else {}
    first = (others | NOT_IN_SPECIMENS).get(name, prepare or (lambda rows: rows))
    second = (lambda rows: change(first(rows))) if callable(first) else change(first)
    before, after = (specimen(kind, settings, **others | {name: rows}) for rows in (first, second))
    assert substance(after) != substance(before)


@pytest.mark.parametrize(("kind", "name", "column"), sorted(REFUSED))
def test_a_column_of_another_kind_of_model_is_refused(kind, name, column):
    with pytest.raises(ica.InputError, match=f"{column} belongs in"):
        specimen(kind, **{name: put(**{column: 1})})
