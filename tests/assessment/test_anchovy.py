"""The published anchovy assessment. Tolerances are the largest gaps of an independent implementation."""

import numpy as np
import pytest

from ica.management.stock_recruit import aicc
from tests.support.published import anchovy, gap, relative_gap, table
from tests.support.stocks import series

pytestmark = pytest.mark.verify

UNTUNED = {"terminal.method": "untuned", "ridge.lambda": 0}
RHOS = ["biomass", "numbers", "recruits", "ssb", "F"]
QUIET = {"progress": False}


@pytest.fixture(scope="module")
def tuned():
    return anchovy().fit()


def published_rho(name, method="all_f", years="2010"):
    rows = table(f"anchovy/{name}").query("method == @method").astype({"tuning_years_from": str})
    rows = rows[rows["tuning_years_from"].str.startswith(years)] if method != "untuned" else rows
    return rows.set_index("lambda").rename(columns={"rho_f": "rho_F"})


def assert_rho(ours, row, abundance, fishing):
    expected = row[[f"rho_{name}" for name in RHOS]].to_numpy(float)
    # Those gaps are known to three decimals.
    gaps = np.abs(np.asarray(ours, float) - expected).round(3)
    assert (gaps <= [abundance] * 4 + [fishing]).all(), (row.name, ours, expected)


@pytest.mark.parametrize(
    ("inputs", "run", "last", "biomass", "f"),
    [
        ("printed", "2022_untuned", 2021, 0.009, 0.06),
        ("derived", "2022_untuned", 2021, 0.0006, 0.002),
        ("printed", "2021_revised", 2020, 0.009, 0.06),
    ],
)
def test_untuned(inputs, run, last, biomass, f):
    fit = anchovy(inputs).with_settings(UNTUNED | {"population.last_year": last}).fit()
    expected = table("anchovy/model_comparison").query("run == @run").set_index("year")
    assert relative_gap(series(fit, "recruits")[expected.index], expected["recruits_millions"]) < 0.0004
    for quantity in ("biomass", "ssb"):
        assert relative_gap(series(fit, quantity)[expected.index] / 1000, expected[f"{quantity}_kt"]) < biomass
    assert (
        gap(
            fit.at_age().query("age == 3 and year in @expected.index")["fishing_mortality"], expected["f_age3_per_year"]
        )
        < f
    )


def test_the_optima_of_the_ridge_vpa(tuned):
    optima = tuned.optima()
    np.testing.assert_allclose(
        optima.filter(like="terminal_F")[:2], [[0.3122, 0.3639, 0.1397], [0.321, 0.400, 1.413]], atol=6e-4
    )
    np.testing.assert_allclose(optima["objective"][:2], [5.7059, 6.172], atol=5e-4)
    assert "optima, and the best is reported" in tuned.info["notices"][0]
    expected = table("anchovy/tuning_fit").set_index("index")
    for name, row in expected.iterrows():
        assert tuned.summary().loc[f"b[{name}]", "mode"] == pytest.approx(row["b"], abs=0.013)
        assert round(tuned.summary().loc[f"sigma[{name}]", "mode"], 2) == row["sigma"]


@pytest.mark.parametrize(
    ("inputs", "numbers", "f", "biomass", "ssb", "ratio"),
    [
        ("printed", [0.002, 0.002, 0.02, 0.105], [0.016, 0.016, 0.07, 0.07], 0.009, 0.0065, 0.014),
        ("derived", [0.001, 0.001, 0.004, 0.03], [0.006, 0.006, 0.01, 0.01], 0.0005, 0.0012, 0.011),
    ],
)
def test_the_published_tables(inputs, numbers, f, biomass, ssb, ratio):
    fit, at_age, by_year = anchovy(inputs).fit(), table("anchovy/tuned_vpa_at_age"), table("anchovy/tuned_vpa_by_year")
    for age, ours in fit.at_age().groupby("age"):
        assert relative_gap(ours["numbers"], at_age["numbers_millions"][ours.index]) < numbers[age]
        assert gap(ours["fishing_mortality"], at_age["f_per_year"][ours.index]) < f[age]
    assert relative_gap(series(fit, "biomass") / 1000, by_year["biomass_kt"]) < biomass
    assert relative_gap(series(fit, "ssb") / 1000, by_year["ssb_kt"]) < ssb
    summary = table("anchovy/summary").set_index("year")
    assert gap(series(fit, "spr"), summary["spr_pct"]) < 0.15
    assert gap(series(fit, "f_ratio").drop([2000, 2001]), summary["f_over_fmsy"].drop([2000, 2001])) < ratio
    assert list(series(fit, "f_ratio")[[2000, 2001]].round(2)) == [0.12, 0.07]


def test_untuned_retrospective():
    rho = anchovy().with_settings(UNTUNED).fit().retrospective(**QUIET).summary.loc["Mohn's rho", RHOS]
    assert_rho(rho, published_rho("mohn_rho_lambda_scan", "untuned").iloc[0], 0.001, 0.005)


def test_the_lambda_scan_where_the_best_optimum_was_published(tuned):
    expected = published_rho("mohn_rho_lambda_scan").loc[0.05:0.5].drop([0.13, 0.15, 0.18, 0.22])
    for weight, row in tuned.ridge_scan(expected.index, **QUIET).table.set_index("lambda").iterrows():
        assert_rho(row.filter(like="rho"), expected.loc[weight], 0.002, 0.007)


def test_the_published_lambda_rests_on_a_local_optimum(tuned):
    best = tuned.retrospective(**QUIET).summary.loc["Mohn's rho", RHOS]
    assert list(best) == pytest.approx([-0.043, -0.083, -0.100, 0.091, 0.359], abs=0.001)
    peel = anchovy().with_settings({"population.last_year": 2019}).fit().optima()
    assert list(peel["objective"][:2]) == pytest.approx([3.886, 4.997], abs=0.001)
    scan = tuned.ridge_scan(**QUIET)
    assert 0.07 <= scan.summary["lambda"][0] <= 0.23
    assert not scan.table.set_index("lambda")["passes"][[0.6, 0.7]].any()


def rho_from(model, choose):
    """With `choose(year, optima)` picking each peel's optimum, as the published local searches happened to."""
    ends = []
    for year in range(2021, 2015, -1):
        peel = model.with_settings({"population.last_year": year})._assessment
        optima = peel.search(peel.starts())
        ends.append(peel.evaluate(optima.positions[choose(year)]).quantities)
    return [
        np.mean([peel[name][-1] / ends[0][name][-1 - back] - 1 for back, peel in enumerate(ends[1:], 1)])
        for name in RHOS
    ]


@pytest.mark.parametrize(
    ("weights", "second_best", "tolerances"),
    [
        ((0.6, 0.65), [2016], (0.001, 0.004)),
        ((0.66, 0.7, 0.75, 0.8, 0.84), [2019], (0.003, 0.002)),
        ((0.85, 0.9), [2019, 2020], (0.005, 0.012)),
        ((0.95, 0.96, 0.97), [2017, 2018, 2019, 2020], (0.031, 0.008)),
    ],
)
def test_the_rows_that_need_a_second_best_optimum(weights, second_best, tolerances):
    for weight in weights:
        ours = rho_from(anchovy().with_settings({"ridge.lambda": weight}), lambda year: int(year in second_best))
        assert_rho(ours, published_rho("mohn_rho_lambda_scan").loc[weight], *tolerances)


@pytest.mark.parametrize(
    ("years", "weights", "tolerances"),
    [
        ("2010", [0.98, 0.99, 0.9999], (0.001, 0.004)),
        ("all", [0.1, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.9999], (0.011, 0.008)),
    ],
)
def test_the_rows_that_need_the_published_start(years, weights, tolerances):
    expected = published_rho("mohn_rho_lambda_scan" if years == "2010" else "mohn_rho_tuning_period", years=years)
    first = {f"indices.{name}.first_year": None for name in ("egg_production", "age0_cpue") if years == "all"}
    for weight, row in expected.loc[weights].iterrows():
        changes = {"ridge.lambda": weight, "terminal.start": [list(row.filter(like="start"))]}
        assert_rho(rho_from(anchovy().with_settings(first | changes), lambda year: 0), row, *tolerances)


def test_the_two_step_method():
    for inputs, tolerance in (("derived", 0.0045), ("printed", 0.02)):
        fit = anchovy(inputs).with_settings({"terminal.method": "two_step"}).fit()
        f = fit.at_age().query("year == 2021")["fishing_mortality"]
        assert gap(f / f.max(), table("anchovy/two_step_selectivity")["selectivity"]) < tolerance
    expected = published_rho("mohn_rho_two_step", "two_step").loc[0.1:]
    for weight, row in fit.ridge_scan(expected.index, **QUIET).table.set_index("lambda").iterrows():
        assert_rho(row.filter(like="rho"), expected.loc[weight], 0.002, 0.002)


@pytest.mark.parametrize(
    ("scenario", "preference"), [("S0", [1, 1, 1, 1]), ("S7", [0.512, 0.64, 0.8, 1]), ("S8", [1, 0.8, 0.64, 0.512])]
)
def test_predation(scenario, preference):
    expected = table("anchovy/predation_parameters").set_index("scenario").loc[scenario]
    parameters, names = expected.iloc[2:5].to_numpy(), ["terminal_F[age 2]", "oldest_ratio", "alpha"]
    printed, derived = (
        anchovy(inputs, "predation").with_settings({"predation.preference": preference}).fit()
        for inputs in ("printed", "derived")
    )
    np.testing.assert_array_less(np.abs(printed.summary()["mode"][names] / parameters - 1), [0.017, 0.0025, 0.0065])
    assert printed.info["objective"] == pytest.approx(-expected["log_likelihood"], abs=0.155)
    assert gap(derived.summary()["mode"][names], parameters) < 0.0002
    assert derived.info["objective"] == pytest.approx(-expected["log_likelihood"], abs=0.0065)
    assert aicc(-expected["log_likelihood"], 4, 44) == pytest.approx(expected["aicc"], abs=0.0002)

    at_age, by_year = (
        table(f"anchovy/predation_{name}").set_index("scenario").loc[scenario] for name in ("at_age", "by_year")
    )
    for fit, ssb, numbers, f in ((printed, 0.055, 0.135, 0.065), (derived, 0.0055, 0.02, 0.0165)):
        model = fit.model._assessment
        there = model.evaluate(model.position_of(dict(zip(names, parameters, strict=True))))
        assert relative_gap(there.quantities["ssb"] / 1000, by_year["ssb_kt"]) < ssb
        assert relative_gap(there.details["numbers"].ravel(), at_age["numbers_millions"]) < numbers
        assert gap(there.details["fishing_mortality"].ravel(), at_age["f_per_year"]) < f
    predation = parameters[2] * np.outer(printed.model.tables["predator"]["biomass"], preference)
    assert gap(there.details["mortality"] - predation, expected["m1_per_year"]) < 0.0002
