"""Continuous fishing, surveys, a fished start and the rest of what ordinary stocks need, against plain loops."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import lognorm, norm

import ica
from ica.assessment.catch_at_age.simulation import position_at
from ica.procedures import ConstantF, CpueSlope
from tests.management.test_projection import replay
from tests.support import stocks
from tests.support.stocks import frame, series

YEARS, AGES = np.arange(2000, 2018), np.arange(2, 8)
WEIGHT = np.outer(1 + 0.1 * np.sin(YEARS), 0.5 * AGES)
M = np.outer(1 + 0.2 * np.cos(YEARS), [0.4, 0.3, 0.2, 0.2, 0.2, 0.2])
MATURITY = np.array([0.2, 0.6, 1, 1, 1, 1])
SETTINGS = {
    "units": {"numbers": 1000},
    "population": {"first_age": 2, "oldest_age": 7, "fishing": "baranov", "initial_F": 0.2, "initial_sd": 0.3},
    "maturity": {"spawning_time": 0.25},
    "recruitment": {"curve": "ricker", "B0": ica.LogNormal(9.5, 0.2), "steepness": 1.2, "sigma": 0.4},
    "reference": {"f_ages": [4, 5], "f_by_biomass": False},
    "fleets": {
        "trawl": {"selectivity": "logistic", "a50": ica.Normal(3, 0.3), "width": 1.5},
        "net": {
            "selectivity": "double_logistic",
            "ages": [2, 6],
            "above": "zero",
            "a50": 2.5,
            "width": 1.0,
            "fall_a50": 5.0,
            "fall_width": 2.0,
            "catch_in": "numbers",
            "catch_cv": 0.1,
        },
    },
    "surveys": {
        "acoustic": {
            "timing": 0.75,
            "unit": "biomass",
            "selectivity": "fixed",
            "ages": [3, 4],
            "at_age": [0.5, 1],
            "sigma": 0.1,
        },
        "eggs": {"unit": "ssb", "q": 1.0},
        "young": {"timing": 0.1, "ages": [2, 4], "tied_ages": [[3, 4]], "sigma": 0.2},
    },
}


def by_year_and_age(**columns):
    return pd.DataFrame(
        {name: np.ravel(np.broadcast_to(values, M.shape)) for name, values in columns.items()},
        pd.MultiIndex.from_product([YEARS, AGES], names=["year", "age"]),
    ).reset_index()


@pytest.fixture(scope="module")
def ordinary():
    surveys = [(y, "acoustic", None, 1, 0.15) for y in YEARS] + [(y, "eggs", None, 1, 0.2) for y in YEARS[::3]]
    tables = {
        "catch": frame(
            "year fleet catch",
            ((y, fleet, c * (y != 2005)) for y in YEARS for fleet, c in (("trawl", 900), ("net", 200))),
        ),
        "growth": by_year_and_age(weight=WEIGHT),
        "biology": by_year_and_age(mortality=M, maturity=MATURITY),
        "weights": by_year_and_age(weight=1.2 * WEIGHT).assign(fleet="trawl"),
        "surveys": frame(
            "year survey age value cv",
            surveys + [(y, "young", age, 1, None) for y in YEARS for age in ("2", "3", "4+")],
        ),
        "ages": frame(
            "year fleet age value n",
            ((y, gear, a, 1, 200) for y in YEARS for gear in ("trawl", "acoustic") for a in AGES),
        ),
        "ageing_error": frame("age sd", ((a, 0.1 * a) for a in AGES)),
    }
    return ica.Model(SETTINGS, tables).simulate(seed=1)


def test_against_plain_loops(ordinary):
    model, tau = ordinary._assessment, 0.3 * np.sin(YEARS * 1.0)
    scalars = {"B0": 14_000.0, "a50[trawl]": 3.2, "survey_q[acoustic]": 0.5, "survey_q[young]": 2.0}
    position = position_at(model, scalars, tau, np.array([0.7]), np.full(5, 0.5))
    ours = model.evaluate(position)

    def rise(half, width):
        return 1 / (1 + 19 ** ((half - AGES) / width))

    trawl, net = rise(3.2, 1.5), rise(2.5, 1) * (1 - rise(5, 2)) * (AGES <= 6)
    f_trawl, f_net = (np.outer(ours.quantities["harvest_rate"][:, i], s / s.max()) for i, s in enumerate((trawl, net)))
    z = M + f_trawl + f_net

    def per_recruit(total):
        numbers = np.exp(-np.append(0, np.cumsum(total[:-1])))
        return numbers / np.append(np.ones(5), 1 - np.exp(-total[-1]))

    r0 = 14_000 / np.sum(per_recruit(M[0]) * np.exp(-M[0] / 4) * MATURITY * WEIGHT[0])
    shares = ordinary.tables["catch"].query("year == 2000").set_index("fleet")["catch"]
    pattern = shares["trawl"] * trawl / trawl.sum() + shares["net"] * net / net.sum()
    numbers, ssb = np.zeros(M.shape), np.zeros(YEARS.size)
    numbers[0] = r0 * per_recruit(M[0] + 0.2 * pattern / pattern[2:4].mean()) * np.exp(0.3 * 0.5)
    for y in range(YEARS.size):
        parents = ssb[max(y - 2, 0)] if y else ours.quantities["ssb"][0]
        numbers[y, 0] = r0 * parents / 14_000 * 6 ** (1.25 * (1 - parents / 14_000)) * np.exp(tau[y] - 0.08)
        ssb[y] = np.sum(numbers[y] * np.exp(-z[y] / 4) * MATURITY * WEIGHT[y])
        if y + 1 < YEARS.size:
            left = numbers[y] * np.exp(-z[y])
            numbers[y + 1, 1:] = [*left[:4], left[4] + left[5]]
    np.testing.assert_allclose(ours.details["numbers"], numbers, rtol=1e-9)
    np.testing.assert_allclose(ours.quantities["ssb"], ssb, rtol=1e-9)

    dead, fished = numbers * (1 - np.exp(-z)) / z, YEARS != 2005
    catches = [np.sum(f_trawl * dead * 1.2 * WEIGHT, axis=1)[fished], np.sum(f_net * dead, axis=1)[fished]]
    np.testing.assert_allclose(ours.predicted["catch"][:, 0], np.concatenate(catches), rtol=1e-9)
    seen = numbers * np.exp(-0.75 * z) * [0, 0.5, 1, 1, 1, 1]
    young = numbers * np.exp(-0.1 * z) * (curve := np.exp([0, 0.7, 0.7, 0.7, 0.7, 0.7])) / curve.sum() * 2
    expected = [0.5 * np.sum(seen * WEIGHT, axis=1) / 4.5, ssb[::3], young[:, 0], young[:, 1], young[:, 2:].sum(axis=1)]
    np.testing.assert_allclose(ours.predicted["surveys"][:, 0], np.concatenate(expected), rtol=1e-9)
    observed = ordinary.tables["surveys"].query("survey == 'acoustic'")["value"]
    np.testing.assert_allclose(
        ours.log_densities["surveys"][:18],
        lognorm.logpdf(observed, 0.1 + np.log(1 + 0.15**2) ** 0.5, scale=expected[0]),
    )
    reading = np.diff(norm.cdf([-np.inf, *(AGES[1:] - 0.5), np.inf], AGES[:, None], 0.1 * AGES[:, None]))
    read = np.vstack([seen, trawl * dead]) @ reading
    np.testing.assert_allclose(ours.predicted["ages"], read / read.sum(axis=1, keepdims=True), rtol=1e-9)
    stocks.assert_gradient_is_right(ordinary, position)


def test_a_fished_start_under_a_dome_has_a_geometric_plus_group(ordinary):
    catch = ordinary.tables["catch"]
    catch.loc[catch.eval("year == 2000 and fleet == 'trawl'"), "catch"] = 0.0
    model = ordinary.with_tables(catch=catch)._assessment
    numbers = model.evaluate(model.target.coordinates.start).details["numbers"][0]
    net = (1 - 1 / (1 + 19 ** ((5 - AGES) / 2))) / (1 + 19 ** (2.5 - AGES))
    reaching = numbers[-2] * np.exp(-M[0, -2] - 0.2 * net[-2] / net[2:4].mean())
    assert numbers[-1] == pytest.approx(reaching * sum(np.exp(-M[0, -1] * years) for years in range(500)))


def test_truth_is_recovered_and_every_tool_works(ordinary):
    fit = ordinary.fit()
    assert np.abs(series(fit, "ssb") / stocks.truth(ordinary, "ssb") - 1).max() < 0.2
    assert fit.retrospective(1, progress=False).converged
    projection = fit.project(
        {"msy": ConstantF(of="msy"), "rule": CpueSlope(series="acoustic")}, level=1, years=150, progress=False
    )
    end = projection.replicates().sel(scenario="msy").isel(year=-1, replicate=0)
    assert float(end["catch"]) == pytest.approx(projection.reference_points().loc["MSY", "median"], rel=1e-6)


def test_history_replayed_as_a_projection_gives_the_fit(ordinary):
    last = {
        name: rows.assign(**{c: np.tile(rows[c][-6:], YEARS.size) for c in ("weight", "mortality") if c in rows})
        for name, rows in ordinary.tables.items()
        if name in ("growth", "biology", "weights")
    }
    fit = ordinary.with_tables(**last).fit()
    np.testing.assert_allclose(replay(fit, 2004), series(fit, "ssb").loc[2004:], rtol=1e-9)
