"""Every key of a model file changes the model, and restating its default does not. A new key must be listed here."""

import re
from typing import get_args, get_origin

import pytest

import ica
from ica.assessment import kinds
from ica.config.changes import value_at
from ica.config.document import flattened
from ica.config.grid import GridSettings
from ica.config.section import Section, plain
from tests.support.places import ROOT
from tests.support.specimens import DISCARDING, TIMING, specimen, substance, tables_of, uncompiled

# The other kinds have tests of their own.
KINDS = {name: kind for name, kind in kinds.KINDS.items() if name not in ("structured", "state_space")}
AGED, VPA, POOL = KINDS
NAMES = {
    "fleets": "A",
    "surveys": "S",
    "cpue": "C",
    "indices": "I",
    "regimes": "R",
    "series": "C",
    "curves": "N",
    "terms": "T",
}


def keys_of(section, prefix=""):
    """Each dotted key, with its field. A named entry has the name that the specimens give it."""
    for name, field in section.model_fields.items():
        whole = next((x for x in get_args(field.annotation) if get_origin(x) is dict), field.annotation)
        inner = [x for x in (whole, *get_args(whole)) if get_origin(x) is None]
        inner = [x for x in inner if isinstance(x, type) and issubclass(x, Section)]
        place = f"{name}.{NAMES[name]}" if inner and get_origin(whole) is dict else name
        yield from keys_of(inner[0], f"{prefix}{place}.") if inner else [(prefix + name, field)]


def under(place, changes):
    return {f"{place}.{key}": value for key, value in changes.items()}


def given(context, changes, **tables):
    """Changes that need other settings or tables before they can take effect."""
    return {key: (value, context, tables) for key, value in changes.items()}


def named(place, **curve):
    return under(place, {"selectivity": "named", "curves": ["N", "M"]}) | {
        "curves": {"N": curve, "M": {"at_age": [1] * 6}}
    }


def gear(place):
    def form(name, **changes):
        return given({f"{place}.selectivity": name}, under(place, changes))

    smooth = {"ages": [1, 4], "above": "zero", "blocks": [2006], "selectivity": "ar1", "tied_ages": [[3, 4]]}
    fixed = under(place, {"selectivity": "fixed", "blocks": [], "at_age": [1] * 5})
    return (
        under(place, smooth | {"smoothness_sd": 0.4, "change_sd": 0.1})
        | form("ar1", ar1_sd=0.5, rho_year=0.1, rho_age=0.1)
        | form("double_logistic", a50=2, width=1, fall_a50=5, fall_width=2)
        | given(fixed, {f"{place}.at_age": [0.5, 1, 1, 1, 1]})
        | given(named(place, a50=2, width=1), {f"{place}.curves": ["N", "N"]})
    )


def compositions(name, fleet, limit, **tables):
    changes = {"max_n": 20, "weights": {fleet: 2}, "pool_below": {fleet: limit}, "likelihood": "dirichlet_multinomial"}
    theta = given({f"{name}.likelihood": "dirichlet_multinomial"}, {f"{name}.theta": 2}, **tables)
    return given({}, under(name, changes | {"floor": 1e-9}), **tables) | theta


def dropped(*columns):
    return lambda rows: rows.drop(columns=list(columns))


INDEX = {"q": 0.1, "creep": 0.01, "scale_ages": [2, 4], "weight": 2, "sigma": 0.3, "q_change_sd": 0.1}
YEARS = {"population.last_year": 2008, "population.last_observation": 2007}
UNITS = {"units.biomass": "kg", "units.weight": "g", "units.numbers": 1000}
REFERENCE = under("reference", {"f_ages": [2, 4], "spr": 30, "recent_years": 2})
CURVE = under("mortality", {"constant": None, "m1": 0.4, "m4": 0.2, "m10": 0.1, "m30": 0.3})
CLOSED = {"population.plus_group": False}
REGIMES = {"regimes": {"R": {"years": [[2000, 2005]], "r": 0.3}, "Q": {"years": [[2006, 2009]]}}}
FITTED_CURVE = {"recruitment.curve": "ricker"}
GIVEN_CURVE = FITTED_CURVE | under("recruitment", {"a": 1, "b": 1, "sigma": 0.5})
PULSES = {"population.fishing": "pulses"}

CHANGES = {
    AGED: {
        **YEARS,
        **UNITS,
        **REFERENCE,
        "reference.f_by_biomass": False,
        **given({"reference.f_by_biomass": False}, {"reference.f_by_numbers": True}),
        **under("population", {"initial_numbers": [9] * 6, "max_F": 2}),
        **given(
            {"population.initial_sd": 1},
            under("population", {"initial_emphasis": 2, "initial_adds_log_expected": True}),
        ),
        **under("recruitment", {"R0": 50, "B0_biology": "last", "deviations": "sum_to_zero"}),
        **given(
            {"recruitment.deviations": "sum_to_zero"},
            under("recruitment", {"sigma_from": {2004: 0.9}, "emphasis": 2, "adds_log_expected": True}),
        ),
        **given(named("fleets.A", at_age=[1] * 6), {"curves.N.at_age": [0.5] + [1] * 5}),
        **given(
            named("fleets.A", a50=2, width=1, fall_a50=5, fall_width=2),
            under("curves.N", {"a50": 3, "width": 2, "fall_a50": 4, "fall_width": 1}),
        ),
        **under("fleets.A", {"catch_emphasis": 2, "recorded_ages": [1, 4], "first_F": 0.1, "F_change_sd": 0.3}),
        **given({}, under("fleets.A", {"release_mortality": 0.5, "discard_emphasis": 2}), **DISCARDING),
        **compositions("discard_ages", "A", 2, **DISCARDING),
        **given({}, {"surveys.S.samples_in": "biomass"}, ages=lambda rows: rows.assign(fleet="S")),
        **under("population", {"plus_group": False, "first_year": 1999, "fishing": "pulses"}),
        **under("population", {"initial_F": 0.1, "initial_sd": 0.5, "oldest_age": 5}),
        **given(
            {"fleets.A.ages": None, "surveys.S.ages": None},
            {"population.first_age": 2},
            ages=None,
            surveys=lambda rows: rows[rows["age"] != 1],
        ),
        **given({"population.initial_F": 0.1}, {"population.initial_recruits": "R0"}),
        **given({"growth.length_weight": [1e-5, 3]}, {"growth.length_weight": [2e-5, 3]}, growth=dropped("weight")),
        **given({}, {"growth.length_sd": [1, 0.1]}, growth=dropped("sd_length")),
        **under("maturity", {"age": 4, "output_per_weight": [1, 1, 1, 1, 2, 3], "spawning_time": 0.3}),
        **given({"maturity.age": None, "maturity.at_age": [1] * 6}, {"maturity.at_age": [0, 0, 0.5, 1, 1, 1]}),
        **given(
            {"maturity.lengths": [30, 40], "maturity.output_power": 1.5},
            {"maturity.lengths": [30, 45], "maturity.output_power": 2},
        ),
        **under("mortality", {"constant": 0.3, "scale": 1.2}),
        **given({"mortality": {"at_age": [0.2] * 6}}, {"mortality.at_age": [0.3] * 6}),
        **given(CURVE, under("mortality", {"m1": 0.5, "m4": 0.3, "m10": 0.15, "m30": 0.2})),
        **given(CURVE | {"mortality.m4": None, "mortality.m4_share": 0.5}, {"mortality.m4_share": 0.3}),
        **under("recruitment", {"curve": "ricker", "B0": 500, "steepness": 0.8, "sigma": 0.3}),
        **under("recruitment", {"rho": 0.5, "depensation": 0.1}),
        **given(
            under("recruitment", {"regime_year": 2005, "regime_B0": 400}),
            under("recruitment", {"regime_year": 2006, "regime_B0": 300}),
        ),
        **given(
            {"recruitment.bias_ramp.years": [2000, 2002, 2006, 2009]},
            under("recruitment.bias_ramp", {"years": [2001, 2003, 2006, 2009], "peak": 0.8}),
        ),
        **under("selectivity", {"smoothness_sd": 1, "change_sd": 1, "first_block_sd": 1, "smooth_every": "year"}),
        **gear("fleets.A"),
        **under("fleets.A", {"catch_in": "numbers", "catch_cv": 0.2}),
        **given(PULSES, {"fleets.A.season": 2}),
        "catch.unreported": [],
        **compositions("ages", "A", 2),
        **compositions("lengths", "B", 35),
        **under("cpue.C", INDEX | {"fleet": "B", "unit": "biomass", "ages": [2, 4]}),
        **given({"cpue.C.series": "C"}, {"cpue.C.series": "D"}, cpue=tables_of(POOL)["cpue"]),
        **gear("surveys.S"),
        **under("surveys.S", INDEX | {"timing": 0.4, "unit": "numbers", "count_ages": [2, 4]}),
        **under("tags", {"sigma": 1, "survival": 0.8, "last_year": 2003, "weight": 2}),
        **{f"{name}.weight": 2 for name in ("parent_pairs", "half_siblings", "gene_tags")},
        "half_siblings.kept": 0.7,
    },
    VPA: {
        **YEARS,
        **UNITS,
        **REFERENCE,
        "reference.f_by_biomass": True,
        **under("population", {"equation": "baranov", "plus_group": False}),
        **under("mortality", {"constant": 0.4, "scale": 1.2}),
        **given({"mortality": {"at_age": [0.2] * 6}}, {"mortality.at_age": [0.3] * 6}),
        **under("predation", {"alpha": 0.02, "preference": [2, 1, 1, 1, 1, 1]}),
        **under("oldest", {"ratio": 0.8, "ages": [3, 5]}),
        **given(CLOSED, {"oldest.rule": "survivors"}),
        **under("terminal", {"method": "untuned", "ages": [3, 5], "survivors": {6: 100}, "ratios": {1: [2, 0.5]}}),
        **under("terminal", {"bounds": [0.01, 3], "start": [0.3]}),
        **given({"terminal.ages": [3, 5]}, {"terminal.others": "interpolate", "terminal.mean_years": 2}),
        **given(
            {"terminal.method": "two_step", "terminal.selectivity": [1] * 6},
            {"terminal.selectivity": [0.5, 1, 1, 1, 1, 1]},
        ),
        "recruits.given": {2009: 900},
        **given(
            {"recruits.line": [900, 1], "recruits.line_from": 2009},
            {"recruits.line": [800, 1], "recruits.line_from": 2008},
        ),
        **under("tuning", {"error": "log", "power": 0.8, "taper": 20}),
        **given({"tuning.error": "arithmetic"}, {"tuning.scale": "mean"}),
        **under("indices.I", {"unit": "biomass", "ages": [2, 4], "timing": 0.5, "fleet": "A", "fit_power": True}),
        **under("indices.I", {"q": 0.1, "weight": 2, "first_year": 2003}),
        "ridge.lambda": 0.5,
        **given({"ridge.lambda": 0.5}, {"ridge.years": 2}),
        "search.starts": 3,
        **FITTED_CURVE,
        **given(FITTED_CURVE, under("recruitment", {"years": [2002, 2008], "regime_years": [2005], "ar1": True})),
        **given(GIVEN_CURVE, under("recruitment", {"a": 2, "b": 2, "sigma": 0.3, "rho": 0.5})),
    },
    POOL: {
        **YEARS,
        **under("population", {"initial_biomass": 100, "initial_depletion": 0.5}),
        **given({"population.effort_series": "C"}, {"population.driver": "effort", "population.effort_series": "D"}),
        **under("production", {"r": 0.5, "K": 300, "q": ica.LogNormal(-2, 1)}),
        **given(REGIMES, under("regimes.R", {"r": 0.4, "K": 300, "q": 0.1})),
        **under("cpue", {"error": "least_squares", "sigma": 0.2, "creep": 0.01, "weight": 2}),
        **given({"cpue.creep": 0.01}, {"cpue.creep_from": 2003, "cpue.creep_until": 2005}),
        **under("cpue.series.C", {"q": 0.1, "sigma": 0.2, "weight": 2}),
        **given({"cpue.creep": 0.01}, {"cpue.series.C.with_creep": False}),
        "search.starts": 3,
    },
}
# These cannot change alone without being refused, so each has a test of its own below.
TESTED_APART = {(AGED, "surveys.S.optional"), (POOL, "regimes.R.years")}
# These say how a model is read, run or labelled. Each is with the packages whose code must read it.
READ_BY = {
    "format|kind|data\\..*": ("assessment", "report"),
    "source\\..*": ("config",),
    "name|units.biomass": ("report",),
    "mode\\..*|sampler\\..*": ("inference",),
    "reweighting\\..*": ("analysis",),
    "search.bootstrap": ("cli", "api"),
    ".*(terms\\.T|own)\\.(function|parameters)": ("assessment",),  # tests/api/test_own_functions.py tries them
}
AXIS_KEYS = ("key", "values", "name", "levels", "weights")
NEVER_IN_EFFECT = {POOL: {"units.weight": "g", "units.numbers": 1000}}


def is_read(key, packages):
    code = "".join(path.read_text() for name in packages for path in (ROOT / "ica" / name).rglob("*.py"))
    field = key.rsplit(".", 1)[-1]
    return re.search(rf'\.{field}\b|get\("{field}"', code) is not None


@pytest.mark.parametrize("kind", KINDS)
def test_every_key_is_listed(kind):
    keys = {key for key, _ in keys_of(KINDS[kind].settings_type)}
    listed = {*CHANGES[kind], *NEVER_IN_EFFECT.get(kind, ()), *(k for own, k in TESTED_APART if own == kind)}
    assert listed <= keys
    for key in sorted(keys - listed):
        packages = next((packages for pattern, packages in READ_BY.items() if re.fullmatch(pattern, key)), ())
        assert is_read(key, packages), f"Add {key} to CHANGES, with a value that alters the model."


def test_every_key_of_a_grid_file_is_listed():
    keys = {key for key, _ in keys_of(GridSettings)}
    assert keys == {"format", "model", "posterior", "set"} | {f"axis.{key}" for key in AXIS_KEYS}
    assert all(is_read(key, ("cli", "api")) for key in ("model", "posterior", "set"))


def test_every_key_of_a_grid_axis_takes_effect():
    axis = [{"key": "a.b", "values": [1, 2], "weights": [1, 3]}, {"name": "M", "levels": {"low": {"c": {"d": 4}}}}]
    assert {key for one in axis for key in one} == set(AXIS_KEYS)
    assert GridSettings.parse({"model": "m", "axis": axis}, "grid").axes() == [
        ("a.b", [("1", {"a.b": 1}, 1), ("2", {"a.b": 2}, 3)]),
        ("M", [("low", {"c.d": 4}, 1)]),
    ]


@pytest.mark.verify
@pytest.mark.parametrize(("kind", "key"), [(kind, key) for kind in KINDS for key in CHANGES[kind]])
def test_a_key_takes_effect(kind, key):
    entry = CHANGES[kind][key]
    value, context, tables = entry if isinstance(entry, tuple) else (entry, {}, {})
    before, after = specimen(kind, context, **tables), specimen(kind, context | {key: value}, **tables)
    assert substance(after) != substance(before)
    assert not [notice for notice in after.notices if key in notice and "no effect" in notice]


@pytest.mark.parametrize(("key", "value"), NEVER_IN_EFFECT[POOL].items())
def test_a_key_that_its_kind_never_reads_is_named(key, value):
    assert specimen(POOL, {key: value}).notices == [f"{key}: no effect, since a production model counts no fish."]


def test_the_years_of_a_regime_take_effect():
    moved = {"regimes.R.years": [[2000, 2004]], "regimes.Q.years": [[2005, 2009]]}
    assert substance(specimen(POOL, REGIMES | moved)) != substance(specimen(POOL, REGIMES))


def test_an_optional_survey_may_have_no_data():
    with pytest.raises(ica.InputError, match=r"no surveys\.csv"):
        specimen(AGED, surveys=None)
    model = specimen(AGED, {"surveys.S.optional": True, "surveys.T.optional": True}, surveys=None)
    assert "surveys" not in [data.name for data in model._assessment.data_sets]


EVERY_AGE, SSB = [1, 6], {"surveys.S": {"unit": "ssb"}}
OTHER_FORMS = {"ar1_sd": 0.3, "rho_year": 0.7, "rho_age": 0.9}
ENDS = {"population.last_year": 2009, "population.last_observation": 2009, "data.cpue_length_edges": "upper"}
# What the manual says of the keys whose default is None, or is empty: each with the settings and tables that it needs.
IMPLIED = [
    (AGED, {}, {}, ENDS | {"reference.f_ages": EVERY_AGE, "maturity.output_per_weight": [1] * 6}),
    (AGED, {}, {}, {"population.initial_recruits": "equilibrium", "ages.weights": {"A": 1, "B": 1}}),
    (AGED, {}, {}, under("fleets.B", {"ages": EVERY_AGE, "season": 1, "smoothness_sd": 0.2, "change_sd": 0.5})),
    (AGED, {}, {}, under("fleets.A", OTHER_FORMS) | {"cpue.C.series": "C", "cpue.C.ages": EVERY_AGE}),
    (AGED, {}, {}, {"surveys.S.count_ages": EVERY_AGE, "surveys.T.count_ages": EVERY_AGE, "tags.last_year": 2009}),
    (AGED, {"population.first_year": None}, {}, {"population.first_year": 2000}),
    (AGED, {"population.initial_F": 0.1}, {}, {"population.initial_recruits": "equilibrium"}),
    (AGED, {"population.initial_F": 0.1, "population.initial_sd": 1}, {}, {"population.initial_recruits": "R0"}),
    (AGED, {"fleets.A.selectivity": "ar1"}, {}, under("fleets.A", OTHER_FORMS)),
    (
        AGED,
        {},
        {},
        under("recruitment", {"B0_biology": "first", "deviations": "free", "emphasis": 1}) | {"ages.floor": 1e-6},
    ),
    (AGED, {}, {}, under("fleets.A", {"catch_emphasis": 1, "recorded_ages": EVERY_AGE, "release_mortality": 1})),
    (
        AGED,
        {},
        {},
        {"surveys.S.samples_in": "numbers", "population.initial_emphasis": 1, "reference.f_by_numbers": False},
    ),
    (AGED, PULSES, {}, {"fleets.A.season": 1, "fleets.A.catch_cv": 0.05}),
    (AGED, SSB, {}, {"surveys.S.ages": EVERY_AGE, "surveys.S.count_ages": EVERY_AGE}),
    (AGED, {"fleets.B.catch_cv": 0.1}, {"catch": dropped("cv")}, {"fleets.A.catch_cv": 0.05}),
    (AGED, {}, {"growth": dropped("sd_length")}, {"growth.length_sd": [2, 1 / 30]}),
    (AGED, {}, {"surveys": dropped("cv")}, {"surveys.S.sigma": ica.LogUniform(0.05, 3)}),
    (AGED, {}, {"biology": lambda rows: rows.assign(**TIMING)}, {"maturity.spawning_time": 0}),
    (VPA, {}, {}, ENDS | {"reference.f_ages": EVERY_AGE, "predation.preference": [1] * 6, "oldest.ages": [5, 5]}),
    (VPA, {}, {}, {"indices.I.ages": EVERY_AGE, "indices.J.ages": EVERY_AGE, "indices.I.first_year": 2000}),
    (VPA, {}, {}, {"terminal.ages": [1, 2, 3, 4, 5, 6]}),
    (VPA, {"terminal.method": "untuned"}, {}, {"terminal.ages": [1, 2, 3, 4, 5]}),
    (VPA, {"terminal.survivors": {6: "logflat"}}, {}, {"oldest.ages": [5, 5]}),
    (VPA, CLOSED | {"oldest.rule": "survivors"}, {}, {"oldest.ages": [5, 5]}),
    (POOL, {}, {}, ENDS | {"population.initial_depletion": 1, "production.K": ica.LogUniform(10, 1000)}),
    (POOL, {}, {}, {"cpue.creep_from": 2000, "cpue.creep_until": 2009}),
    (POOL, {"cpue.creep": 0.01}, {}, {"cpue.creep_from": 2000, "cpue.creep_until": 2009}),
    (POOL, {}, {}, under("cpue.series.C", {"q": "logflat", "sigma": ica.LogUniform(0.01, 3)})),
]


def assert_unchanged(model, changes):
    with uncompiled():
        restated = model.with_settings(changes)
    assert substance(restated) == substance(model)
    assert set(restated.notices) <= set(model.notices)


@pytest.mark.parametrize("kind", KINDS)
def test_restating_the_whole_model_changes_nothing(kind):
    model = specimen(kind)
    assert model.notices == []
    assert_unchanged(model, model.settings)
    assert_unchanged(model, flattened(model.settings))


@pytest.mark.verify
@pytest.mark.parametrize(("kind", "context"), [*((kind, {}) for kind in KINDS), (AGED, PULSES), (AGED, SSB)])
def test_restating_each_default_changes_nothing(kind, context):
    model = specimen(kind, context)
    defaults = {
        key: field.default
        for key, field in keys_of(KINDS[kind].settings_type)
        if not field.is_required()
        and value_at(model.settings, key.split(".")[:-1]) is not None
        and value_at(model.settings, key.split(".")) == plain(field.default)
    }
    assert len(defaults) > 25
    for key, default in defaults.items():
        assert_unchanged(model, {key: default})


@pytest.mark.verify
@pytest.mark.parametrize(("kind", "context", "tables", "implied"), IMPLIED)
def test_restating_an_implied_default_changes_nothing(kind, context, tables, implied):
    model = specimen(kind, context, **tables)
    for key, value in implied.items():
        assert_unchanged(model, {key: value})
