"""Every key of a structured model changes it or is refused. A new key must appear in one of these specimens."""

from typing import get_args

import pytest
from pydantic import BaseModel

import ica
from ica.assessment.structured.settings import StructuredSettings
from ica.config.document import split_key
from ica.config.model import ModelSettings
from tests.support.specimens import substance
from tests.support.structured import GROWTH, OPTIONS, YEARS, crossed, settings_with, stock

LOGISTIC = {"half": 30, "scale": 2, "male_shift": 1}
TREATMENT = {"constant": 1e-3, "tails": 0.124, "fold_top": 1, "pool_sexes": 1, "min_n": 60, "emphasis": 2}
FREE = {"normal": [1, 0.1], "start": 1.05}
SPAN = {"years": [2003, 2005]}
EGGS = {"eggs": "length_power", "eggs_a": 2, "eggs_b": 1}
ERROR = {"df": 4, "emphasis": 2}
RELEASE = {"initial_loss": -2, "chronic_loss": -3, "dispersion": 3, "emphasis": 2, "fleet_emphasis": 2}
WHEN = {"fleet": ["Trawl"], "year": [2004]}
SEXED = {**WHEN, "sex": ["female", "male"]}


def curves(**forms):
    return {"surveys": {name: {"by_length": form} for name, form in forms.items()}}


SPECIMENS = {
    "stock": (
        OPTIONS["seasons"] | OPTIONS["areas"] | OPTIONS["platoons"] | OPTIONS["sexes"],
        {
            "population.subseasons": 4,
            "population.max_F": 3,
            "population.first_year": 2001,
            "population.last_year": 2009,
        },
        {"population.expected_F": {"year": 2003, "ages": [2, 4], "value": 0.2, "pooled": True, "emphasis": 2}},
        {"population.initial_recruits": "R0", "fleets.Trawl.initial_F": {"1": 0.1}, "population.fishing": "solved"},
        {"growth.form": "richards", "growth.young_age": 1, "growth.old_age": 7, "growth.spread": "cv_by_age"},
        {"growth.added_sd": 0.1, "growth.plus_group": "curve", "growth.plus_group_mortality": 0.3},
        {
            "growth.female": GROWTH | {"shape": 1.2, "spread_young": 0.1, "spread_old": 0.08, "weight_b": 3},
            "growth.male.shape": 1.1,
        },
        {"mortality": {"form": "breaks", "ages": [1, 4], "female": [0.3, 0.2], "male": [0.4, 0.3], "scale": 1.1}},
        {"maturity.by": "length", "maturity.years_of_mortality": 0.1, "maturity.first_recruits_spawn": True},
        {
            "patterns.b": {
                "growth": {"female": GROWTH | {"shape": 1}},
                "mortality": {"female": [0.2, 0.2]},
                "female_share": 0.4,
            }
        },
        {"patterns.b.maturity": {"at_age": [0.5] * 9} | EGGS, "patterns.c.maturity": {"at_length": [0.5] * 17}},
        {"patterns.d.maturity": {"output_at_age": [1.0] * 9}},
        {f"recruitment.settlements.{name}": {"area": "north", "pattern": name, "month": 7, "age": 1} for name in "bcd"},
        {
            "movement.first_age": 1.999,
            "movement.start_at_old_age": True,
            "movement.routes.out.season": 1,
            "movement.routes.out.pattern": "b",
        },
    ),
    "recruits": (
        {
            "recruitment.curve": "survival",
            "recruitment.power": 2,
            "recruitment.rho": 0.3,
            "recruitment.bias_twice": True,
        },
        {
            "recruitment.regime": 0.1,
            "recruitment.regime_emphasis": 2,
            "recruitment.added_spawners": 0.1,
            "recruitment.female_share": 0.5,
        },
        {"recruitment.early": {"years": [1998, 2000]}, "recruitment.late": {"years": [2008, 2009], "emphasis": 2}},
        {"recruitment.main": SPAN | {"estimated": True, "sum_to_zero": True}},
        {"recruitment.bias_ramp": {"years": [1997.0, 2003.0, 2004.0, 2010.0], "peak": 0.8}},
        {"objective": {"log_sd_terms": True, "prior_emphasis": 2, "deviation_emphasis": 2}},
        {
            "mortality.scale": FREE
            | {
                "blocks": [SPAN | FREE],
                "block_effect": "multiply",
                "covariate": {"name": "heat", "slope": 0.1, "effect": "add"},
            }
        },
        {
            "mortality.female": {
                "value": 0.2,
                "deviations": SPAN | {"sd": 0.1, "effect": "add", "walk": True, "hold": True, "estimated": True},
            }
        },
        {
            "growth.female.K": {
                "value": 0.3,
                "trend": {"end": 0.5, "middle": 0.5, "width": 2, "limits": [0.1, 0.6], "as_logits": True},
            }
        },
        {
            "growth.female.L2": {"value": 1.1, "relative_to": "growth.female.L1"},
            "maturity.half": {"same_as": "growth.female.L1"},
        },
    ),
    "gears": (
        {"population.sexes": 2, "population.fishing": "baranov", "fleets.Other": {"solved": True}},
        {
            "fleets.Trawl.retention": LOGISTIC | {"top": 2},
            "fleets.Trawl.discard_mortality": 0.5,
            "fleets.Trawl.discard_survival": LOGISTIC,
        },
        {"fleets.Trawl.catch_in": "numbers", "fleets.Trawl.catch_emphasis": 2, "fleets.Trawl.catch_multiplier": 1.1},
        {
            "fleets.Trawl.by_age": {
                "form": "random_walk",
                "steps": [1, 0.5],
                "log_adjustments": [0.1],
                "adjustments_from": 2,
            }
        },
        curves(
            dome={
                "form": "double_normal",
                "peak": 40,
                "top": -1,
                "rise": 4,
                "fall": 5,
                "first": -3,
                "last": -1,
                "height": 0.9,
            }
            | {
                "first_at": 12.5,
                "height_scales_last": False,
                "male": {"peak": 2, "rise": 0.1, "fall": 0.1, "last": 0.1, "height": 0.8},
            },
            logistic={"form": "logistic", "half": 30, "width": 5, "female": {"half": 2, "width": 1}},
            double={
                "form": "double_logistic",
                "half": 20,
                "rise": 0.3,
                "fall_at": 30,
                "fall": 0.2,
                "fall_after_half": True,
            },
            line={
                "form": "broken_line",
                "lowest": 20,
                "highest": 60,
                "log_values": [-1, -0.5],
                "within": [10, 70],
                "outside": 0.1,
            },
            spline={
                "form": "spline",
                "knots": [20, 60],
                "log_values": [-1, -0.5],
                "first_slope": 0.1,
                "last_slope": 0.1,
            },
            mirror={
                "form": "mirror",
                "fleet": "Trawl",
                "ratio": {"sex": "male", "at": 40, "first": 0.1, "middle": 0.2, "last": 0.3},
            },
        ),
    ),
    "data": (
        {"population.sexes": 2, "population.last_observation": 2004, "surveys.Net": {}} | OPTIONS["discards"],
        {
            "indices.Trawl": ERROR | {"unit": "biomass", "log_q": -1, "power": 0.9, "added_sd": 0.1, "extra_sd": 0.1},
            "indices.Net.is_mean": True,
        },
        {
            "discards.Trawl": {"unit": "weight", "as_share": True, "error": "normal"},
            "mean_sizes.Trawl": ERROR,
            "sizes_at_age.Trawl": ERROR,
        },
        {
            "lengths": TREATMENT | {"methods": {"m": {"measure": "length", "keeps_smaller": True}}},
            "sizes": {"constant": 1e-3},
        },
        {
            "ages": {"weights": {"Trawl": 2}, "fleets": {"Trawl": {"log_theta": 1, "theta_per_fish": True}}},
            "ages_at_length": {"emphasis": 2},
        },
        {
            "readings.eye": {
                "from_age": 1,
                "bias_young": 0.1,
                "bias_old": 0.2,
                "bias_curvature": 0.1,
                "sd_young": 0.3,
                "sd_old": 1,
                "sd_curvature": 0.1,
            }
        },
        {
            "tags": RELEASE
            | {
                "mixing_periods": 1,
                "last_period": 3,
                "groups": {"b": RELEASE},
                "reporting": {"Trawl": {"logit": 1, "decay": -0.1}},
            }
        },
    ),
}
SIZES = crossed(method=["m"], **SEXED, size=[20, 30, 40, 50, 60]).assign(value=[2, 5, 9, 3, 1, 10, 9, 3, 3, 3], n=50)
AGES = crossed(reading=["eye"], **SEXED, age=[1, 2, 3]).assign(value=5.0, n=50)
TABLES = {
    "recruits": {"covariates": crossed(year=YEARS, covariate=["heat"]).assign(value=YEARS % 2)},
    "data": {
        "indices": crossed(fleet=["Trawl", "Net"], year=[2003, 2004, 2005]).assign(value=5.0, sd=0.2),
        "discards": crossed(**WHEN).assign(value=0.2, sd=0.1),
        "mean_sizes": crossed(**WHEN).assign(measure="length", value=40, sd=2),
        "lengths": SIZES,
        "sizes": SIZES,
        "ages": AGES,
        "sizes_at_age": AGES,
        "ages_at_length": AGES.assign(lower=20, upper=30),
        "releases": crossed(group=["a", "b"], year=[2002]).assign(age=2, released=100),
        "tags": crossed(group=["a", "b"], **WHEN).assign(recaptured=3),
    },
}


def classes_in(annotation, found):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel) and annotation not in found:
        found.add(annotation)
        for name, field in annotation.model_fields.items():
            if not (annotation is StructuredSettings and name in (*ModelSettings.model_fields, "reference")):
                classes_in(field.annotation, found)
    for inner in get_args(annotation):
        classes_in(inner, found)
    return found


def keys(section, names):
    """Each under the class that first declares it."""
    return {
        (next(kind for kind in section.__mro__[::-1] if name in getattr(kind, "model_fields", ())), name)
        for name in names
    }


def keys_set(value):
    if isinstance(value, BaseModel):
        return keys(type(value), value.model_fields_set) | keys_set([item for _, item in value])
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list | tuple) else ()
    return set().union(*map(keys_set, items))


def test_every_key_is_in_a_specimen():
    wanted = set().union(*(keys(kind, kind.model_fields) for kind in classes_in(StructuredSettings, set())))
    given = keys_set([StructuredSettings.parse(settings_with(*changes), "specimen") for changes in SPECIMENS.values()])
    assert {(kind.__name__, name) for kind, name in wanted - given if kind is not ModelSettings} == {
        ("PopulationSettings", "max_F_sd"),  # It changes only the posterior, and is tested with the dynamics.
        ("StructuredSettings", "reference"),
    }


OTHER_WORDS = {
    "R0": "equilibrium",
    "solved": "pope",
    "cv_by_age": "sd_by_age",
    "curve": "line",
    "length_power": "weight_line",
}
OTHER_WORDS |= {"multiply": "add", "add": "multiply", "numbers": "weight", "weight": "numbers", "biomass": "ssb"}
OTHER_WORDS |= {
    "male": "female",
    "normal": "lognormal",
    "north": "south",
    "richards": "cessation",
    "b": "c",
    "length": "weight",
}


def altered(value):
    if isinstance(value, bool):
        return not value
    if isinstance(value, list):
        return [*value[:-1], altered(value[-1])]
    if isinstance(value, dict):
        return value | {"start": 1.01}
    return (
        OTHER_WORDS.get(value, "other")
        if isinstance(value, str)
        else value + 1
        if isinstance(value, int)
        else value * 1.01
    )


def leaves(table, *path):
    for key, value in table.items():
        yield from leaves(value, *path, key) if isinstance(value, dict) else [(".".join([*path, key]), value)]


@pytest.mark.verify
@pytest.mark.parametrize("name", SPECIMENS)
def test_every_key_takes_effect_or_is_refused(name):
    changes, tables = SPECIMENS[name], TABLES.get(name, {})
    before, idle, refused = substance(stock(*changes, **tables)), [], []
    stated = [(key, value) for key, value in leaves(settings_with(*changes)) if split_key(key)[0] != "kind"]
    for key, value in stated:
        try:
            idle += [key] * (substance(stock(*changes, {key: altered(value)}, **tables)) == before)
        except ica.InputError:
            refused.append(key)
    assert not idle
    assert len(refused) < len(stated) / 4
