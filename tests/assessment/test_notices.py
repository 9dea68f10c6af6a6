"""What is idle, assumed or implausible is named, and what would give a wrong number is made to work or refused."""

import numpy as np
import pandas as pd
import pytest

import ica
from ica.assessment import kinds
from ica.config.grid import axis_of
from tests.support.places import MODELS
from tests.support.specimens import AGES, TIMING, YEARS, specimen, substance, table, tables_of, uncompiled

AGED, VPA, POOL, *_ = kinds.KINDS
LOGISTIC = {"fleets.A": {"selectivity": "logistic"}, "surveys.S": {"selectivity": "logistic"}}
NO_FIT = {"production": {"r": 0.3, "K": 200}}


def put(**columns):
    return lambda rows: rows.assign(**columns)


def scaled(column, factor, where="index >= 0"):
    return lambda rows: rows.assign(**{column: rows[column] * np.where(rows.eval(where), factor, 1)})


def without(column):
    return lambda rows: rows.drop(columns=column)


def ending_at(age):
    """The table up to `age`, which is written with a plus."""
    return lambda rows: rows[rows["age"] <= age].astype({"age": str}).replace({"age": {str(age): f"{age}+"}})


SHARES = table({"year": range(2002, 2008), "fleet": ["A"], "age": range(1, 6)}, value=0.2, n=50)
NOTICES = [
    # Idle
    (AGED, {"recruitment.curve": "mean", "recruitment.steepness": ica.Beta(3, 2)}, {}, "recruitment.steepness: no"),
    (AGED, {"ages.theta": 2}, {}, "ages.theta: no effect"),
    (AGED, {"ages.max_n": 80}, {}, "ages.max_n: no effect"),
    (AGED, {"ages.weights.B": 2}, {}, "ages.weights.B: no effect"),
    (AGED, {"lengths.pool_below.B": 25}, {}, "lengths.pool_below.B: no effect"),
    (AGED, LOGISTIC | {"selectivity.first_block_sd": 1}, {}, "selectivity.first_block_sd: no effect"),
    (AGED, {"fleets.A.blocks": [], "fleets.A.change_sd": 0.1}, {}, "fleets.A.change_sd: no effect"),
    (AGED, {"fleets.B.ages": [3, 3], "fleets.B.a50": 2}, {}, "fleets.B.a50: no effect"),
    (AGED, {"surveys.T.count_ages": [1, 2]}, {}, "surveys.T.count_ages: no effect"),
    (AGED, {"surveys.S": {"unit": "ssb", "scale_ages": [2, 3]}}, {}, "surveys.S.scale_ages: no effect"),
    (AGED, {"population.initial_recruits": "R0"}, {}, "population.initial_recruits: no effect"),
    (AGED, {"population.last_observation": 2012}, {}, "population.last_observation: no effect"),
    (AGED, {"reweighting.method": "iterative"}, {}, "reweighting: no effect"),
    (AGED, {"maturity.spawning_time": 0.5}, {"biology": put(**TIMING)}, "maturity.spawning_time: no effect"),
    (AGED, {"fleets.A.catch_cv": 0.2}, {}, "cv is not used for A"),
    (AGED, {"population.fishing": "pulses"}, {}, "cv is not used, since pulses"),
    (AGED, {"population.oldest_age": 5}, {}, "the rows for age 6 are not used"),
    (AGED, {}, {"ages": None}, 'ageing_error": not used'),
    (AGED, {}, {"lengths": None}, "mean_length, sd_length is not used"),
    (AGED, {}, {"age_shift": put(year=2004)}, 'age_shift", row 1: not used'),
    (AGED, {}, {"age_shift": put(scenario="hihg")}, "does not name its scenario"),
    (AGED, {}, {"ageing_error": put(year=2004)}, "no sample of ages for that fleet and year"),
    (AGED, {}, {"weights": put(fleet="T")}, 'unit of that survey is not "biomass"'),
    (AGED, {}, {"surveys": put(plus=1)}, "plus is not used where age is blank"),
    (AGED, {}, {"surveys": lambda rows: rows.assign(plus=1 * (rows["age"] == 2))}, "count twice"),
    (VPA, {"sampler.chains": 2}, {}, "sampler.chains: no effect"),
    (VPA, {"reweighting": {}}, {}, "reweighting: no effect"),
    (VPA, {"terminal.method": "untuned", "search.bootstrap": 10}, {}, "search.bootstrap: no effect"),
    (VPA, {"terminal.mean_years": 2}, {}, "terminal.mean_years: no effect"),
    (VPA, {"terminal.others": "interpolate"}, {}, "terminal.others: no effect"),
    (VPA, {"terminal.survivors": {6: "logflat"}, "terminal.bounds": [0.1, 1]}, {}, "terminal.bounds: no effect"),
    (VPA, {"terminal.start": [0.3], "search.starts": 3}, {}, "search.starts: no effect"),
    (VPA, {"ridge.years": 2}, {}, "ridge.years: no effect"),
    (VPA, {"tuning.scale": "mean"}, {}, "tuning.scale: no effect"),
    (VPA, {"indices": {"I": {"fit_power": True}}, "tuning.power": 0.8}, {}, "tuning.power: no effect"),
    (VPA, {"indices.I": {"ages": [2, 2], "fleet": "A"}}, {}, "indices.I.fleet: no effect"),
    (VPA, {"population.plus_group": False, "oldest": {"rule": "survivors", "ratio": 2}}, {}, "oldest.ratio: no"),
    (VPA, {"recruits.given": {2011: 500}}, {}, "recruits.given: no effect for 2011"),
    (VPA, {"predation": None}, {}, 'predator": not used'),
    (VPA, {"population.plus_group": False}, {"catch_at_age": ending_at(6)}, "is read as one age"),
    (POOL, {"search.bootstrap": 10}, {}, "search.bootstrap: no effect"),
    (POOL, {"cpue": {"error": "least_squares", "sigma": 0.2}}, {}, "cpue.sigma: no effect"),
    (POOL, {"cpue.creep_from": 2003}, {}, "cpue.creep_from: no effect"),
    (POOL, {"regimes": {"R": {"years": [[2000, 2009]], "r": 0.3}}, "production.r": 0.2}, {}, "production.r: no"),
    (POOL, NO_FIT | {"production.q": 0.1}, {"cpue": None}, "production.q: no effect"),
    (POOL, {}, {"effort": table({"year": YEARS}, effort=1)}, 'effort": not used'),
    # Assumed
    (AGED, {"recruitment": {}}, {}, "recruitment.sigma: the SD of log recruitment is assumed"),
    (AGED, {}, {"catch": without("cv")}, "fleets.A.catch_cv, fleets.B.catch_cv: a catch with no CV"),
    (AGED, {}, {"growth": without("sd_length")}, "growth.length_sd: the SD of length at age is assumed"),
    (AGED, {}, {"cpue": scaled("cv", np.nan, "year == 2003")}, "some rows of C have no cv"),
    (AGED, {"population.first_year": None}, {}, "assumed to be unfished in 2000"),
    (AGED, {"maturity": {"lengths": [30, 40], "output_power": 1}}, {}, "below age 10 as immature"),
    (POOL, {}, {"catch": put(catch=5)}, "assumed to be unfished in 2000"),
    # Implausible
    (AGED, {"mortality.constant": 20}, {}, "mortality.constant: 20 is implausible"),
    (AGED, {"mortality.constant": ica.LogNormal(0.2, 0.1)}, {}, "For a median of 0.2, write -1.61"),
    (AGED, {"mortality": {}}, {"biology": put(mortality=20)}, "row 1, mortality: 20 is implausible"),
    (AGED, {"recruitment.B0": ica.LogNormal(80, 1)}, {}, "For a median of 80, write 4.38"),
    (AGED, {"recruitment.B0": ica.Uniform(0.1, 1)}, {}, "recruitment.B0: 1 is implausible"),
    (AGED, {"recruitment.steepness": ica.Normal(70, 10)}, {}, "its prior's mean, 70, is far outside"),
    (AGED, {"recruitment.sigma": 60}, {}, "recruitment.sigma: 60 is implausible"),
    (AGED, {"fleets.A.catch_cv": 5}, {}, "fleets.A.catch_cv: 5 is implausible"),
    (AGED, {"fleets.B.a50": 45}, {}, "fleets.B.a50: 45 is implausible"),
    (AGED, {"reference.spr": 0.4}, {}, "write 40 for F40%"),
    (AGED, {}, {"growth": scaled("weight", 1000)}, "Check units.weight"),
    (AGED, {}, {"weights": scaled("weight", 1000)}, "times the stock's weights"),
    (AGED, {}, {"growth": put(sd_length=0.1)}, "The SD is a length"),
    (AGED, {}, {"lengths": lambda rows: rows.eval("lower = 10 * lower\nupper = 10 * upper")}, "all lengths are in one"),
    (AGED, {}, {"catch": scaled("catch", 1e7)}, "more than any fishery has taken"),
    (AGED, {}, {"catch": scaled("catch", 1000, "year > 2004")}, "the whole series is in one unit"),
    (AGED, {}, {"cpue": scaled("value", 1000, "year == 2004")}, "the whole series is in one unit"),
    (AGED, {}, {"ages": put(n=1e5)}, "a sample size of 100,000 is implausible"),
    (AGED, {}, {"ages": scaled("value", 0, "year == 2004 and age == 2")(SHARES)}, '"A" in 2004 sum to 0.8'),
    (AGED, {}, {"unreported": put(multiplier=20)}, "write 1.2 for 20% more"),
    (VPA, {"mortality.constant": 20}, {}, "mortality.constant: 20 is implausible"),
    (VPA, {}, {"biology": put(catch_weight=3000)}, "times the stock's weights"),
    (POOL, {"production.r": ica.LogNormal(0.3, 0.5)}, {}, "For a median of 0.3, write -1.2"),
    (POOL, {"population.initial_depletion": 80}, {}, "population.initial_depletion: 80 is implausible"),
]


@pytest.mark.verify
@pytest.mark.parametrize(("kind", "changes", "tables", "notice"), NOTICES, ids=[case[-1] for case in NOTICES])
def test_a_notice_is_given(kind, changes, tables, notice):
    assert notice in "\n".join(specimen(kind, changes, **tables).notices)


@pytest.mark.verify
@pytest.mark.parametrize("path", sorted(MODELS.glob("*.toml")), ids=lambda path: path.stem)
def test_the_bundled_models_state_what_they_assume(path):
    if "folder =" not in path.read_text():
        pytest.skip("Its data are not bundled.")
    with uncompiled():
        assert [notice for notice in ica.load(path).notices if "does not fit the indices" not in notice] == []


def test_a_cv_in_percent_is_named():
    (notice,) = specimen(AGED, surveys=put(cv=20)).notices
    assert notice.startswith('table "surveys", row 1, cv: 20 is implausible')


def test_the_default_maturity_is_announced():
    older = {"growth": table({"age": range(1, 13)}, weight="age")} | dict.fromkeys(("biology", "weights", "lengths"))
    silent, stated = (
        specimen(AGED, {"population.oldest_age": 12, "maturity": maturity}, ageing_error=None, **older)
        for maturity in ({}, {"age": 10})
    )
    assert [notice.partition(",")[0] for notice in silent.notices] == ["maturity: none is given"]
    assert stated.notices == []
    assert substance(silent) == substance(stated)


def test_an_assumption_is_announced_until_it_is_stated(tmp_path):
    model = specimen(AGED, {"recruitment": {}})
    assert model.settings["recruitment"]["sigma"] == 0.6
    with uncompiled():
        assert model.with_settings({"recruitment.rho": 0.2}).notices == model.notices != []
        assert ica.load(model.write(tmp_path)).notices == model.notices
        assert model.with_settings({"recruitment.sigma": 0.6}).notices == []


def test_a_surveys_plus_group_counts_the_older_fish():
    marked = {"surveys": lambda rows: rows.assign(plus=1 * (rows["age"] == 3))}
    zero, flat = (
        specimen(AGED, {"surveys.T": {"ages": [1, 3], "above": above}}, **marked) for above in ("zero", "flat")
    )
    assert substance(zero) == substance(flat)
    assert (len(zero.notices), flat.notices) == (1, [])
    assert "plus group" in zero.notices[0]
    (surveys,) = (data for data in zero._assessment.data_sets if data.name == "surveys")
    seen = np.asarray(surveys.likelihood.rows.counted)[-1] * zero._assessment.stock.selected[-1]
    assert list(seen) == [0, 0, 1, 1, 1, 1]


def test_a_plus_sign_leaves_the_plus_column_alone():
    rows = pd.DataFrame({"year": 2001, "survey": ["S", "T"], "age": ["3+", "2"], "plus": [None, 1], "value": 1})
    assert list(specimen(AGED, surveys=rows).tables["surveys"]["plus"]) == [1, 1]


@pytest.mark.parametrize(("kind", "name"), [(AGED, "weights"), (VPA, "biology")])
def test_biology_at_a_plus_age_serves_the_older_ages(kind, name):
    rows = tables_of(kind)[name]
    spelt_out = rows.iloc[np.minimum(rows.index, 3)].assign(age=AGES)
    assert substance(specimen(kind, **{name: ending_at(4)})) == substance(specimen(kind, **{name: spelt_out}))


def test_a_plus_age_that_would_be_read_as_one_age_is_refused():
    with pytest.raises(ica.InputError, match=r"age 3\+ is a plus group, but the model goes on to age 6"):
        specimen(AGED, tags=ending_at(3))
    rows = tables_of(VPA)["catch_at_age"]
    mixed = pd.concat([ending_at(4)(rows.query("fleet == 'A'")), rows.query("fleet == 'B'")])
    with pytest.raises(ica.InputError, match="age 5 is past the plus group of 2000"):
        specimen(VPA, catch_at_age=mixed)


def test_a_scenario_may_only_shift_ages():
    shifted, as_read = (specimen(AGED, {"catch.unreported": names}, unreported=None) for names in (["high"], []))
    assert substance(shifted) != substance(as_read)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fleets.line.a50": 3}, r'^fleets.line.a50: there is no "line" in fleets. Did you mean "Line"\? [^=]*$'),
        ({"fleets.Lime.a50": 3}, 'Did you mean "Line"'),
        ({"cpue.Lime": None}, 'there is no "Lime" in cpue'),
        ({"mortality.scale": 2, "mortality": {"constant": 0.2}}, "mortality.scale: this change is undone"),
        ({"data.format": "asap"}, "data.format: this cannot change"),
        ({"kind": "vpa"}, "kind: this cannot change"),
        ("recruitment.rho", "changes: give a dictionary"),
    ],
)
def test_a_change_that_would_be_lost_is_refused(model, changes, message):
    with pytest.raises(ica.InputError, match=message):
        model.with_settings(changes)


def test_a_misspelt_fleet_is_named_on_loading(model_file):
    with pytest.raises(ica.InputError, match='Did you mean "Line"'):
        ica.load(model_file, changes={"fleets.line.a50": 3})


def test_two_axes_of_a_grid_cannot_set_one_key(model):
    with pytest.raises(ica.InputError, match="undone by a later change"):
        kinds.revised_settings(model._assessment, {"mortality.scale": 2}, {"mortality.scale": 3})


def test_a_grid_level_may_be_a_series():
    m = pd.Series([0.4, 0.2], index=[1, 2])
    levels = axis_of("mortality.at_age", [0.8 * m, m]).levels
    assert [level.label for level in levels] == ["0.32 0.16", "0.4 0.2"]
    assert levels[0].changes == {"mortality.at_age": [0.8 * 0.4, 0.8 * 0.2]}
    assert axis_of("ages.weights", [pd.Series({"Net": 2.0})]).levels[0].changes == {"ages.weights": {"Net": 2}}


def test_shares_of_a_grid_axis_that_do_not_sum_to_1_are_named():
    with pytest.warns(ica.DataWarning, match="the weights sum to 1.1"):
        axis_of("mortality.scale", [0.8, 1, 1.2], [0.25, 0.5, 0.35])


def test_a_table_in_a_file_that_is_not_read_is_named(tmp_path):
    path = specimen(POOL).write(tmp_path)
    (tmp_path / "data" / "effort.txt").write_text("year effort\n")
    assert "not read: effort.txt" in ica.load(path).notices[0]


def test_preparing_data_names_what_it_does_not_use():
    lengths = pd.DataFrame({"year": [2000], "length": 30, "count": 5, "season": 0.9})
    with pytest.warns(ica.DataWarning, match="the column season is not used"):
        ica.prepare.slice_ages(lengths, ica.prepare.VonBertalanffy(80, 0.2, 0), (0, 5))
    with pytest.raises(ica.InputError, match="female_share"):
        ica.prepare.egg_production_ssb(lengths, female_share=50)
    with pytest.raises(ica.InputError, match="°C"):
        ica.prepare.pauly_mortality(80, 0.2, 288)


def test_sample_sizes_for_years_with_no_sample_are_named(model):
    with pytest.warns(ica.DataWarning, match="not used for 2010"):
        model.with_sample_sizes("ages", {"Net": pd.Series(50, range(1990, 2011))})
