"""A tiny model of each kind with every table, on made-up data, and a way to compare models without running them."""

from contextlib import contextmanager
from functools import cache
from itertools import product
from unittest import mock

import jax
import numpy as np
import pandas as pd

import ica
from ica.config.document import with_changes
from tests.support.stocks import frame

YEARS, AGES = range(2000, 2010), range(1, 7)
TIMING = {"m_before_spawning": 0.2, "f_before_spawning": 0.1}


def table(axes, **columns):
    """A row for each combination of `axes`. A column is a number, or an expression in the axes."""
    rows = pd.DataFrame(list(product(*axes.values())), columns=list(axes))
    return rows.assign(**{name: rows.eval(x) if isinstance(x, str) else x for name, x in columns.items()})


DISCARDING = {
    "tags": None,
    "releases": table({"fleet": ["A"], "age": AGES}, share="0.6 / age"),
    "discards": table({"year": YEARS, "fleet": ["A"]}, value="year - 1998", cv=0.3),
    "discard_ages": table({"year": [2003, 2006], "fleet": ["A"], "age": range(1, 6)}, value="10 - age", n=50),
}


def _catch_at_age():
    settings = {
        "population": {"first_age": 1, "oldest_age": 6, "first_year": 1998, "fishing": "baranov"},
        "maturity": {"age": 3},
        "mortality": {"constant": 0.2},
        "recruitment": {"sigma": 0.5},
        "fleets": {"A": {"ages": [1, 5], "blocks": [2005]}, "B": {"selectivity": "logistic"}},
        "surveys": {"S": {"ages": [1, 5], "blocks": [2005], "unit": "biomass"}, "T": {"selectivity": "logistic"}},
        "cpue": {"C": {"fleet": "A"}},
        "catch": {"unreported": ["high"]},
    }
    scenario = {"scenario": ["high"], "year": [2003], "fleet": ["A"]}
    by_age = table({"year": YEARS, "survey": ["T"], "age": [1, 2, 3]}, value="year - 1990 + age", cv=0.2)
    bins = {"year": [2004, 2006], "fleet": ["B"], "lower": [20, 30, 40, 50]}
    return settings, {
        "catch": table({"year": YEARS, "fleet": ["A", "B"]}, catch="year - 1990", cv=0.1),
        "growth": table({"season": [1, 2], "age": AGES}, mean_length="10 * age + season", sd_length=3, weight="age"),
        "biology": table({"age": AGES}, spawning_weight="1.1 * age"),
        "weights": table({"fleet": ["A"], "age": AGES}, weight="1.2 * age"),
        "unreported": table(scenario, multiplier=1.5, addition=2),
        "age_shift": table(scenario | {"age": [2]}, share=0.3),
        "ageing_error": table({"age": AGES}, sd=0.4),
        "ages": table({"year": [2003, 2006], "fleet": ["A"], "age": range(1, 6)}, value="10 - age", n=50),
        "lengths": table(bins, upper="lower + 10", value="lower", n=50),
        "cpue": table({"year": YEARS, "series": ["C"]}, value="2020 - year", cv=0.2),
        "surveys": pd.concat([table({"year": YEARS, "survey": ["S"]}, value="2030 - year", cv=0.2), by_age]),
        "tags": table(
            {"year": [2003, 2004], "age": [2, 3]},
            released=100,
            same_year_returns=2,
            returns="(year - 2003) * (age - 2)",
            reporting_rate=0.5,
        ),
        "parent_pairs": frame("cohort year age pairs comparisons", [(2003, 2005, 6, 2, 1e4)]),
        "half_siblings": frame("first_cohort cohort pairs comparisons", [(2003, 2005, 2, 1e4)]),
        "gene_tags": frame("release_year release_age year released sampled matches", [(2003, 2, 2004, 50, 100, 2)]),
    }


def _vpa():
    settings = {
        "mortality": {"constant": 0.3},
        "terminal": {"method": "tuned"},
        "indices": {"I": {}, "J": {"unit": "ssb"}},
        "predation": {"alpha": 0.01},
    }
    return settings, {
        "catch_at_age": table({"year": YEARS, "fleet": ["A", "B"], "age": AGES}, catch="(year - 1990) * (8 - age)"),
        "biology": table({"age": AGES}, weight="age", maturity="(age > 3) * 1.0"),
        "indices": table({"year": YEARS, "index": ["I", "J"]}, value="2020 - year"),
        "predator": table({"year": YEARS}, biomass="year - 1999"),
    }


def _production():
    cpue = pd.concat(
        table({"year": years, "series": [name]}, value=f"{scale} * (2020 - year)")
        for name, years, scale in (("C", YEARS, 1), ("D", YEARS[3:], 2))
    )
    return {}, {"catch": table({"year": YEARS}, catch="year - 1999"), "cpue": cpue}


SPECIMENS = {
    kind: cache(make) for kind, make in (("catch_at_age", _catch_at_age), ("vpa", _vpa), ("production", _production))
}


def tables_of(kind):
    return {name: rows.reset_index(drop=True) for name, rows in SPECIMENS[kind]()[1].items()}


@contextmanager
def uncompiled():
    """Building a model runs two small programs, for starting values and for a check. Stand in for both."""

    def ones(program, position):
        return np.ones(program.counts.shape), np.ones(program.f_ages.shape)

    with (
        mock.patch("ica.assessment.catch_at_age.positions._starting_numbers", ones),
        mock.patch("ica.observations.tags.tags_at_large", lambda survival, *_: np.ones(survival.shape)),
    ):
        yield


def specimen(kind, changes=None, **tables):
    """A table may be replaced, removed by None, or changed by a function. The model is only for looking at."""
    if not changes and not tables:
        return _unchanged(kind)
    frames = tables_of(kind)
    frames |= {name: new(frames[name]) if callable(new) else new for name, new in tables.items()}
    document = with_changes(SPECIMENS[kind]()[0] | {"kind": kind}, changes or {})
    with uncompiled():
        return ica.Model(document, {name: rows for name, rows in frames.items() if rows is not None})


@cache
def _unchanged(kind):
    return specimen(kind, {"kind": kind})


def substance(model):
    """All that decides a model's numbers. Equal for models that give the same results."""
    built = model._assessment
    leaves, structure = jax.tree.flatten(built.program)
    coordinates = built.target.coordinates
    arrays = [*leaves, coordinates.start, coordinates.free, coordinates.support, built.starts()]
    labels = list(coordinates.names), [str(parameter.value) for parameter in built.parameters]
    for_advice = built.recent_years, built.reference.spr, built.fitted_curve
    return str(structure), labels, for_advice, [(np.shape(x), np.asarray(x, float).tobytes()) for x in arrays]
