"""Awkward data get the right answer, and bad data a clear error."""

import numpy as np
import pandas as pd
import pytest

import ica
from tests.support import stocks
from tests.support.stocks import objective, series


def changed(table, where, **values):
    table = table.copy()
    for column, value in values.items():
        table.loc[table.eval(where), column] = value
    return table


@pytest.mark.parametrize("closed", ["fleet == 'Net' and year == 2003", "year == 2003", "year == 2009"])
def test_zero_catch(model, closed):
    catch = changed(model.tables["catch"], closed, catch=0.0)
    fit = model.with_tables(catch=catch).fit()
    assert np.isfinite(fit.summary()).all(axis=None)
    assert np.isfinite(fit.timeseries()[["mode", "lower", "upper"]]).all(axis=None)
    details = fit.to_xarray()["mode_details"]
    np.testing.assert_allclose(
        details["catch"].sel(year=slice(1990, None)).T.to_numpy().ravel(),
        catch.sort_values(["fleet", "year"], ascending=[False, True])["catch"],
    )
    if closed == "year == 2003":
        numbers = details["numbers"]
        np.testing.assert_allclose(numbers.sel(year=2004)[1:-1], np.exp(-0.25) * numbers.sel(year=2003)[:-2].values)


def test_a_blank_index_is_skipped(model):
    cpue = model.tables["cpue"]
    blank = model.with_tables(cpue=changed(cpue, "year % 2 == 0", value=np.nan))
    odd_years = model.with_tables(cpue=cpue.query("year % 2 == 1"))
    assert objective(blank)[0] == objective(odd_years)[0] != objective(model)[0]
    assert list(odd_years.fit().fitted().query("data == 'cpue'")["year"]) == list(range(1991, 2010, 2))


@pytest.mark.parametrize("value", [0.0, -999.0])
def test_an_index_of_zero_or_a_missing_code_is_named(model, value):
    with pytest.raises(
        ica.InputError, match=rf"row 6: value is {value:g} for series Line, year 1995, but must be above 0"
    ):
        model.with_tables(cpue=changed(model.tables["cpue"], "year == 1995", value=value))


def test_shuffled_rows_give_the_same_model(model):
    shuffled = {name: table.sample(frac=1, random_state=1) for name, table in model.tables.items()}
    np.testing.assert_array_equal(objective(model.with_tables(**shuffled))[1], objective(model)[1])


@pytest.mark.parametrize("gone", ["year == 1999", "year == 1999 and fleet == 'Net'"])
def test_a_gap_in_the_catch_is_an_error(model, gone):
    with pytest.raises(ica.InputError, match="no row for the year before 2000"):
        model.with_tables(catch=model.tables["catch"].query(f"not ({gone})"))


def test_fish_that_cannot_be_caught_are_reported_and_stay_finite(model):
    with pytest.warns(ica.DataWarning, match='"Net" has fish at age 0, 1, where the model lets it catch none'):
        blind = model.with_settings({"fleets.Net.ages": [2, 4]})
    value, gradient = objective(blind)
    assert np.isfinite([value, *gradient]).all()


def test_a_sample_of_zeros_is_left_out(model):
    ages = model.tables["ages"]
    with pytest.warns(ica.DataWarning, match="samples with no fish are left out: Net 1995"):
        empty = model.with_tables(ages=changed(ages, "year == 1995", value=0.0))
    unweighted = model.with_tables(ages=changed(ages, "year == 1995", n=0.0))
    assert objective(empty)[0] == objective(unweighted)[0] < objective(model)[0]


@pytest.mark.parametrize("total", [50, 100, 12345.6])
def test_counts_shares_and_percentages_are_alike(model, total):
    ages = model.tables["ages"]
    assert objective(model.with_tables(ages=ages.assign(value=total * ages["value"])))[0] == pytest.approx(
        objective(model)[0], rel=1e-13
    )


def test_n_is_never_taken_from_the_total(model):
    with pytest.raises(ica.InputError, match="no column named n"):
        model.with_tables(ages=model.tables["ages"].drop(columns="n"))


def test_a_moving_plus_group_takes_the_tail(model):
    ages = model.tables["ages"]
    folded = ages.assign(age=np.where(ages["year"] > 2005, ages["age"].clip(upper=2), ages["age"]))
    folded = folded.groupby(["year", "fleet", "age"], as_index=False).agg({"value": "sum", "n": "first"})
    position = model._assessment.target.coordinates.start
    whole, short = (m._assessment.evaluate(position).predicted["ages"] for m in (model, model.with_tables(ages=folded)))
    np.testing.assert_allclose(short[-1], [*whole[-1, :2], whole[-1, 2:].sum(), 0, 0])
    with pytest.raises(ica.InputError, match="value is blank"):
        model.with_tables(ages=changed(ages, "year > 2005 and age > 2", value=np.nan))


def test_simulated_data_keep_their_labels_and_refit():
    ages = stocks.frame("year fleet age value n", ((y, "Net", a, 1.0, 100) for y in stocks.YEARS for a in range(3, 8)))
    narrow = stocks.designed({"fleets.Net.ages": [3, 7], "fleets.Line.ages": [1, 5]}, ages=ages).simulate(seed=2)
    pd.testing.assert_frame_equal(
        narrow.tables["ages"].drop(columns="value"), ages.drop(columns="value"), check_dtype=False
    )
    assert not narrow.notices
    assert narrow.settings["data"]["simulated"]
    assert narrow.fit().converged


def test_indices_are_matched_by_name(model):
    cpue = model.tables["cpue"]
    three = pd.concat(
        cpue.assign(series=name, value=cpue["value"] ** power) for name, power in {"a": 0.5, "b": 1, "c": 2}.items()
    )
    sections = {"cpue": {name: {"fleet": "Line", "sigma": sigma} for name, sigma in (("b", 0.2), ("c", 0.4))}}
    kept, deleted = (stocks.designed(sections, cpue=table) for table in (three, three.query("series != 'a'")))
    assert objective(kept)[0] == objective(deleted)[0]
    assert any("does not fit the series a" in notice for notice in kept.notices)


@pytest.mark.parametrize(("unit", "factor"), [("kg", 1e3), ("kt", 1e-3)])
def test_units_scale_biomass_exactly(model, mode, unit, factor):
    catch = model.tables["catch"]
    changes = {"units.biomass": unit, "recruitment.B0": ica.LogNormal(9.2 + np.log(factor), 0.25)}
    fit = model.with_tables(catch=catch.assign(catch=factor * catch["catch"])).with_settings(changes).fit()
    np.testing.assert_allclose(series(fit, "ssb"), factor * series(mode, "ssb"), rtol=1e-7)
    np.testing.assert_allclose(series(fit, "depletion"), series(mode, "depletion"), rtol=1e-7)


def test_catch_that_cannot_be_taken_is_reported(model):
    catch = changed(model.tables["catch"], "year == 2009 and fleet == 'Net'", catch=1e5)
    assessment = model.with_tables(catch=catch)._assessment
    evaluation = assessment.evaluate(assessment.target.coordinates.start)
    assert (evaluation.details["numbers"] > 0).all()
    assert evaluation.quantities["catch_not_taken"][-1] == pytest.approx(1e5 - evaluation.details["catch"][-1, 0])
    fit = model.with_settings({"recruitment.B0": 2000, "recruitment.sigma": 0.05}).fit()
    assert any("ceiling holds back" in notice for notice in fit.info["notices"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"recruitment.stepness": 0.7}, 'recruitment: unknown key "stepness". Did you mean "steepness"'),
        ({"fleets.Net.above": "flatt"}, "fleets.Net.above: this should be 'flat' or 'zero'"),
        ({"recruitment.steepness": 1.2}, "steepness: the value must be above 0.2 and at most 1"),
        ({"recruitment.steepness": {"gauss": [0.6, 0.1]}}, '"gauss" is not a prior'),
        ({"cpue.Line.fleet": "Lien"}, 'there is no fleet "Lien". Did you mean "Line"'),
        ({"ages.weights.net": 2}, 'there is no fleet "net"'),
        ({"fleets.Net.ages": [0, 9]}, "reach outside the model's ages"),
        ({"fleets.Net.blocks": [1990]}, "list only changes after the catch starts"),
        ({"fleets.Net.a50": 2}, 'a50 belongs to selectivity = "logistic"'),
        ({"fleets.Net": None}, 'fleet "Net" is not in the model file'),
        ({"mortality": {"at_age": [0.2, 0.2]}}, "2 values, but ages 0 to 8 need 9"),
        ({"mortality": {"m1": 0.4, "m4": 0.5, "m10": 0.1, "m30": 0.2}}, "m4 strictly between"),
        ({"mortality": None}, "give M in exactly one place"),
        ({"maturity.age": 12}, "no fish spawn"),
        ({"population.first_year": 1995}, "Start the model in that year or before"),
        ({"population.oldest_age": 9}, "no row for season 1, age 9"),
        ({"catch.unreported": ["x"]}, 'the unreported table has no "x"'),
        ({"format": 2}, "later release"),
    ],
)
def test_bad_settings_are_refused_before_fitting(model, changes, message):
    with pytest.raises(ica.InputError, match=message):
        model.with_settings(changes)
