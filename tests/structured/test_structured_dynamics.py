"""Closed forms, and structure that must change nothing."""

import numpy as np
import pytest
from scipy.stats import norm

from tests.support.structured import GROWTH, OPTIONS, YEARS, crossed, evaluated, stock

AGES = np.arange(9)
WEIGHTS = crossed(of=["stock"], age=AGES).assign(weight=0.1 + 0.5 * AGES)
MATURE = [0, 0, 0.5, 1, 1, 1, 1, 1, 1]
BY_AGE = {
    "growth": None,
    "population.lengths": None,
    "population.length_step": None,
    "maturity": {"at_age": MATURE},
    "fleets.Trawl": {"by_age": {"form": "logistic", "half": 2.5, "width": 1}},
}


def test_a_stock_by_age_follows_the_catch_equation():
    found = evaluated(stock(BY_AGE, catch=900.0, weights=WEIGHTS))
    weight, selected = WEIGHTS["weight"].to_numpy(), 1 / (1 + 19.0 ** (2.5 - AGES))
    numbers = np.exp(8 - 0.25 * AGES) / np.where(AGES == 8, 1 - np.exp(-0.25), 1)
    b0 = numbers @ (weight * MATURE)
    assert found.quantities["B0"] == pytest.approx(b0)
    for year, rate in enumerate(found.details["rate"][:, 0, 0]):
        ssb, z = numbers @ (weight * MATURE), 0.25 + rate * selected
        numbers[0] = 2.8 * np.exp(8) * ssb / (0.3 * b0 + 2.5 * ssb)
        assert found.quantities["ssb"][year] == pytest.approx(ssb)
        assert np.sum(weight * numbers * rate * selected / z * (1 - np.exp(-z))) == pytest.approx(900)
        left = numbers * np.exp(-z)
        numbers = np.append(0, left[:-1]) + (AGES == 8) * left


@pytest.fixture(scope="module")
def plain():
    return evaluated(stock())


def test_lengths_are_normal_about_von_bertalanffys_curve(plain):
    ages = AGES[1:-1]
    np.testing.assert_allclose(plain.details["length"][0, 0, ages], 60 - 40 * np.exp(-0.3 * (ages - 1)))
    middle = 60 - 40 * np.exp(-0.3 * 2.5)
    below = norm.cdf(np.arange(10, 90, 5), middle, 0.1 * middle)
    np.testing.assert_allclose(plain.details["middle_keys"][0, 0, 3], np.diff([0, *below, 1]), atol=1e-12)


SAME = {
    "two like sexes": ({"population.sexes": 2}, 0.5),
    "two like patterns": (
        {
            "patterns.other": {"growth": {"female": GROWTH}},
            "recruitment.settlements": {"a": {}, "b": {"pattern": "other"}},
        },
        1,
    ),
    "discards that all survive": (
        {"fleets.Trawl": {"retention": {"half": 35, "scale": 8 / np.log(19)}, "discard_mortality": 0}},
        1,
    ),
    "a mirror": (
        {
            "surveys.Twin": {"by_length": {"form": "logistic", "half": 35, "width": 8}},
            "fleets.Trawl.by_length": {"form": "mirror", "fleet": "Twin"},
        },
        1,
    ),
    "two like areas": (
        OPTIONS["areas"]
        | {
            "recruitment.settlements": {area: {"area": area} for area in ("north", "south")},
            "fleets.Other": {"area": "south", "by_length": {"form": "mirror", "fleet": "Trawl"}},
        },
        1,
    ),
}


@pytest.mark.parametrize(
    "name", [name if "sexes" in name else pytest.param(name, marks=pytest.mark.verify) for name in SAME]
)
def test_structure_that_tells_no_fish_apart_changes_nothing(plain, name):
    changes, share = SAME[name]
    found = evaluated(stock(changes, catch=100.0 if "areas" in name else 200.0))
    np.testing.assert_allclose(found.quantities["ssb"], share * plain.quantities["ssb"], rtol=1e-8)


def test_a_parameter_varies_by_blocks_a_covariate_deviations_and_a_trend():
    field = {
        "value": 0.2,
        "blocks": [{"years": [2003, 2004], "value": 0.3}],
        "covariate": {"name": "heat", "slope": 0.1, "effect": "multiply"},
        "deviations": {"years": [2007, 2008], "sd": 0.01, "walk": True, "hold": True},
    }
    trend = {"value": 1, "trend": {"end": 2, "middle": 2005, "width": 2}}
    tables = {
        "covariates": crossed(year=YEARS, covariate=["heat"]).assign(value=YEARS % 2),
        "starts": crossed(parameter=["mortality.female 2007", "mortality.female 2008"]).assign(value=[1, 2]),
    }
    found = evaluated(stock(BY_AGE, {"mortality.female": field, "mortality.scale": trend}, weights=WEIGHTS, **tables))
    expected = np.where(np.isin(YEARS, [2003, 2004]), 0.3, 0.2) * np.exp(0.1 * (YEARS % 2)) + np.array(
        [0] * 6 + [0.01] + [0.03] * 3
    )
    rise = norm.cdf(YEARS, 2005, 2)
    np.testing.assert_allclose(
        found.details["mortality"][:, 3], expected * (1 + (rise - rise[0]) / (rise[-1] - rise[0]))
    )
    assert found.penalties["deviations"] == pytest.approx(2.5)


@pytest.mark.verify
def test_max_f_is_a_wall_at_the_mode_and_a_soft_limit_in_a_posterior():
    faint = BY_AGE | {"fleets.Trawl.by_age.height": 0.05}
    free, model = (stock(faint, {"population.max_F": most}, catch=900.0, weights=WEIGHTS) for most in (4, 0.5))
    needed, sampled = evaluated(free).details["rate"], model._assessment.for_sampling()
    start = sampled.target.coordinates.start
    assert evaluated(model).details["rate"].max() < 0.501 < needed.min()
    wide = model.with_settings({"population.max_F_sd": 0.5})._assessment.for_sampling().evaluate(start)
    assert wide.penalties["ceiling"] == pytest.approx(np.sum(np.log(wide.details["rate"] / 0.5) ** 2) / 0.5, rel=1e-3)
    assert sampled.remarks_on_draws(start[None])[0].startswith("In 100% of the draws")


def test_the_parameters_of_a_domes_limb_leap_together_block_by_block():
    free = {"uniform": [-6, 9], "start": 1}
    blocked = free | {"blocks": [{"years": [int(YEARS[3]), int(YEARS[5])], **free}]}
    dome = {"form": "double_normal", "peak": {"uniform": [20, 50]}, "top": blocked, "rise": free, "fall": blocked}
    coordinates = stock({"fleets.Trawl.by_length": dome})._assessment.target.coordinates
    tangles = {label: set(coordinates.names[coordinates.tangle == label]) for label in set(coordinates.tangle) - {""}}
    assert sorted(tangles.values(), key=min) == [
        {"length_top[Trawl]", "length_fall[Trawl]"},
        {f"length_{name}_block[Trawl {YEARS[3]}]" for name in ("top", "fall")},
        {"length_rise[Trawl]"},
    ]
