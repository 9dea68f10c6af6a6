"""The advice table against a plain forecast, and the options of a plan that it needs."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import ica
from ica.procedures import Catches, ConstantCatch, ZeroCatch
from tests.support import stocks
from tests.support.places import MODELS

STEADY = {"level": 1, "progress": False}
AGES, M = np.arange(1, 7), 0.2
WEIGHT, MATURITY = 0.5 * AGES, np.array([0, 0.3, 0.8, 1, 1, 1])
SELECTIVITY = np.array([0.1, 0.5, 0.9, 1, 1, 1])


@pytest.fixture(scope="module")
def fit():
    """One fleet fishing all year, whose weights were half as large again in 2008."""
    years = np.arange(2000, 2010)
    settings = {
        "population": {"first_age": 1, "oldest_age": 6, "first_year": 2000, "fishing": "baranov"},
        "maturity": {"at_age": MATURITY},
        "mortality": {"constant": M},
        "recruitment": {"B0": ica.LogNormal(8.5, 0.1), "steepness": 0.7, "sigma": 0.4},
        "reference": {"f_ages": [4, 6], "f_by_biomass": False},
        "fleets": {"Trawl": {"selectivity": "fixed", "at_age": SELECTIVITY, "catch_cv": 0.05}},
        "surveys": {"Eggs": {"unit": "ssb", "sigma": 0.1}},
    }
    tables = {
        "catch": pd.DataFrame({"year": years, "fleet": "Trawl", "catch": 500.0}),
        "growth": stocks.frame(
            "year age weight", ((y, a, 0.5 * a * (1.5 if y == 2008 else 1)) for y in years for a in AGES)
        ),
        "surveys": pd.DataFrame({"year": years, "survey": "Eggs", "value": 10 - 0.4 * np.arange(10)}),
    }
    return ica.Model(settings, tables).fit()


def plain_forecast(fit, orders):
    """Each year's catch, F and spawning biomass. An order is ("catch", x) or ("F", x)."""
    last, found = fit.at_age().query("year == 2009"), fit.summary()["mode"]
    numbers, z, ssb, years = (
        last["numbers"].to_numpy(),
        last["fishing_mortality"].to_numpy() + M,
        found["ssb[2009]"],
        [],
    )
    for kind, amount in orders:
        left = numbers * np.exp(-z)
        recruits = 4 * 0.7 * found["R0"] * ssb / (found["B0"] * 0.3 + ssb * 2.5)
        numbers = np.array([recruits, *left[:-2], left[-2:].sum()])

        def caught(f, numbers=numbers):
            z = f * SELECTIVITY + M
            return np.sum(WEIGHT / 1000 * numbers * f * SELECTIVITY / z * (1 - np.exp(-z)))

        f = amount if kind == "F" else brentq(lambda f, amount=amount: caught(f) - amount, 0, 5, xtol=1e-14)
        z, ssb = f * SELECTIVITY + M, np.sum(numbers * MATURITY * WEIGHT) / 1000
        years.append((caught(f), f, ssb))
    return years


@pytest.mark.parametrize("interim", [{}, {"interim_catch": 450}, {"interim_f": 0.1}])
def test_the_table_is_that_of_a_plain_forecast(fit, interim):
    options = fit.catch_options(catches=300, f=0.2, ssb=1500, limit=9000, **interim, **STEADY)
    table, points = options.table.set_index("option"), fit.reference_points()["mode"]
    first = [("catch" if key == "interim_catch" else "F", amount) for key, amount in interim.items()]
    start = plain_forecast(fit, [*first, ("F", 0)])[-1][2]
    orders = {
        "No catch": ("F", 0),
        "Current F": ("F", points["current F"]),
        "Fmsy": ("F", points["Fmsy"]),
        "Harvest rule": ("F", 0.8 * points["Fmsy"] * start / 9000),
        "Catch of 2009": ("catch", 500),
        "Catch of 2009 -15%": ("catch", 425),
        "Catch of 2009 +15%": ("catch", 575),
        "Catch of 300": ("catch", 300),
        "F of 0.2": ("F", 0.2),
        "Biomass of 1,500": ("catch", table["catch"]["Biomass of 1,500"]),
    }
    assert list(table.index) == list(orders)
    for name, order in orders.items():
        *_, (catch, f, _), (_, _, ssb) = plain_forecast(fit, [*first, order, order])
        expected = [catch, f, ssb, 100 * (catch / 500 - 1), 100 * (ssb / start - 1), 1]
        columns = ["catch", "F", "ssb_next", "catch_change_percent", "ssb_change_percent", "risk"]
        assert list(table.loc[name, columns]) == pytest.approx(expected, rel=1e-7, abs=1e-9), name
    assert table["ssb_next"]["Biomass of 1,500"] == pytest.approx(1500, rel=1e-6)
    assert (set(table["year"]), set(table["statistic"])) == ({2010 + len(interim)}, {"median"})
    assert list(options.basis["role"])[1:-1] == ["interim"] * len(interim)


@pytest.mark.verify
def test_risks_and_statistics_are_those_of_the_replicates(fit):
    plan = {"draws": 400, "limit": 1500, "progress": False}
    options = {name: fit.catch_options(risk=0.2, ssb=1e6, statistic=name, **plan) for name in ("median", "mean")}
    ssb = fit.project(ConstantCatch(500), years=2, **plan).replicates()["ssb"].sel(year=2011)
    for name, found in options.items():
        row = found.table.set_index("option").loc["Catch of 2009"]
        assert (row["ssb_next"], row["risk"]) == pytest.approx(
            (float(getattr(ssb, name)()), float((ssb < 1500).mean()))
        )
    table = options["mean"].table.set_index("option")
    assert table["risk"]["Risk of 20%"] == 0.2
    more = fit.catch_options(catches=1.001 * table["catch"]["Risk of 20%"], **plan).table
    assert more["risk"].iloc[-1] > 0.2
    assert np.isnan(table["catch"]["Biomass of 1,000,000"])
    assert "out of reach, even with no catch" in " ".join(options["mean"].notices)


def test_the_command_writes_the_table_and_the_page_beside_their_fit(mode, run, tmp_path):
    mode.save(tmp_path / "fit.nc")
    status, output, _ = run(
        "advise", tmp_path, "--out", tmp_path, "--interim-catch", 550, "--catch", 10, "--set", "draws=30"
    )
    table = pd.read_csv(tmp_path / "catch_options.csv").set_index("option")
    assert (status, "catch options for 2011" in output) == (0, True)
    assert list(table.loc["Catch of 2009", ["catch", "catch_Net", "catch_Line"]]) == pytest.approx([600, 150, 450])
    assert pd.read_csv(tmp_path / "catch_options_basis.csv")["catch"][1] == pytest.approx(550)
    assert "These data are simulated" in (tmp_path / "advice.html").read_text(encoding="utf-8")
    assert run("advise", tmp_path, "--out", tmp_path, "--interim-catch", 1, "--interim-f", 1)[0] == 2


def test_catches_by_year_and_fleet(mode):
    by_year = {2010: 400, 2012: {"Line": 100}}
    catch = mode.project(Catches(by_year), years=4, **STEADY).replicates()["catch_by_fleet"][0, 0]
    np.testing.assert_allclose(catch, [[100, 300], [100, 300], [0, 100], [0, 100]])
    for procedure, keys, cause in (
        (Catches({2011: 5}), {}, "no catch for 2010"),
        (Catches({2010: {"Lime": 5}}), {}, "no fleet"),
        (Catches(pd.DataFrame({"Line": {2010: 5}})), {"catch": {"closed": ["Line"]}}, "which the plan closes"),
    ):
        with pytest.raises(ica.InputError, match=cause):
            mode.project(procedure, **keys, **STEADY)


def test_recruits_like_those_of_past_years(fit):
    past, years = stocks.series(fit, "recruits").loc[2003:2006], {"years": [2003, 2006]}

    def recruits(method, **plan):
        projection = fit.project(ZeroCatch(), years=8, future_recruits=years | {"method": method}, **STEADY | plan)
        return projection.replicates()["recruits"].to_numpy().ravel()

    np.testing.assert_allclose(recruits("mean"), past.mean())
    np.testing.assert_allclose(recruits("resample"), past.mean())
    values, counts = np.unique(recruits("resample", level=3, replicates=32).round(3), return_counts=True)
    np.testing.assert_allclose(values, np.sort(past), atol=1e-3)
    assert counts.min() > 40


@pytest.mark.verify
def test_biology_averaged_over_stated_years(fit):
    def first(**stock):
        return fit.project(ZeroCatch(), years=1, stock=stock, **STEADY).table()["mean_ssb"][0]

    assert first(biology_years=[2008, 2009]) == pytest.approx(1.25 * first())
    assert first(biology_years=[2009, 2009], selectivity_years=[2009, 2009]) == pytest.approx(first())
    with pytest.raises(ica.InputError, match="reach outside the fitted years"):
        first(biology_years=[2008, 2010])


@pytest.mark.verify
@pytest.mark.parametrize(
    ("name", "keys"),
    [("squid_production", {}), ("anchovy_vpa", {"future_recruits": {"method": "mean"}}), ("roundfish", {"draws": 30})],
)
def test_other_kinds_give_the_table(name, keys):
    table = ica.load(MODELS / f"{name}.toml").fit().catch_options(progress=False, **keys).table.set_index("option")
    assert table["catch"]["No catch"] == 0
    assert table["ssb_next"].idxmax() == "No catch"
    assert table["catch_change_percent"].filter(like="-15%").item() == pytest.approx(-15)
