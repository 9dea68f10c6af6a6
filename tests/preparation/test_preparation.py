import numpy as np
import pandas as pd
import pytest

import ica
from ica.prepare import Gompertz, VonBertalanffy
from tests.support.stocks import frame

CURVES = [VonBertalanffy(380, 0.079, -0.731), VonBertalanffy(313, 0.09, -0.96), Gompertz(287, 2.12, 0.216)]


@pytest.mark.parametrize(("curve", "at_one"), list(zip(CURVES, [49, 51, 52], strict=True)))
def test_slicing_gives_back_the_ages_of_fish_on_the_curve(curve, at_one):
    assert round(float(curve.length(1))) == at_one
    rows = [
        (1990, time, float(curve.length(age + time + off)), 10 * age)
        for age in range(1, 8)
        for time in (0.1, 0.9)
        for off in (-0.45, 0.45)
    ]
    sliced = ica.prepare.slice_ages(frame("year time length count", [*rows, (1990, 0.5, 400, 1)]), curve, (2, 5))
    assert sliced.set_index("age")["catch"].to_dict() == {2: 120, 3: 120, 4: 160, 5: 721}


def test_pauly():
    assert ica.prepare.pauly_mortality(17, 0.67, 21.1) == pytest.approx(1.412, abs=5e-4)


def test_egg_production_takes_the_largest_month():
    survey = frame(
        "year month area eggs temperature gonad_index",
        [(2020, 2, 1, 1e14, 15, 4), (2020, 2, 2, 2e14, 20, 3), (2020, 7, 2, 2.5e14, 30, 3)],
    )
    with pytest.warns(ica.DataWarning, match="1 temperatures lie outside"):
        (year,) = ica.prepare.egg_production_ssb(survey).itertuples()
    # Offshore, 239.1 eggs a gram every 2.57 days; inshore, 471.2 every 2.97.
    assert (year.month, year.ssb) == (2, pytest.approx((1e14 / 239.1 * 2.57 + 2e14 / 471.2 * 2.97) / 29 / 0.5 / 1e6))


@pytest.fixture(scope="module")
def records():
    """Effort moves to the rich area as the stock falls, which hides the fall from the raw mean."""
    rng, year = np.random.default_rng(0), np.repeat(np.arange(2000, 2004), 3000)
    rich, quarter = rng.uniform(size=year.size) < 0.1 + 0.25 * (year - 2000), rng.integers(1, 5, year.size)
    catch = 50 * 0.7 ** (year - 2000) * np.where(rich, 4, 1) * (1 + quarter / 4) * rng.lognormal(0, 0.3, year.size)
    return pd.DataFrame(
        {"year": year, "Area": np.where(rich, "a + b", "c"), "quarter": quarter, "catch": catch, "effort": 50.0}
    )


def test_standardised_cpue_recovers_the_trend(records):
    index, trend = ica.prepare.standardise_cpue(records, ["Area", "quarter"]), 0.7 ** np.arange(4)
    np.testing.assert_allclose(index["value"], trend / trend.mean(), rtol=0.015)
    np.testing.assert_allclose(index["se"], 0.3 * np.sqrt(0.75 / 3000), rtol=0.2)


def test_rules_for_zero_catches(records):
    chance = np.array([0.9, 0.8, 0.5, 0.4])
    sparse = records.assign(
        catch=records["catch"] * (np.random.default_rng(1).uniform(size=len(records)) < np.repeat(chance, 3000))
    )
    with pytest.raises(ica.InputError, match="catch is 0, which has no logarithm"):
        ica.prepare.standardise_cpue(sparse, ["Area"])
    for rule, trend in {"drop": 0.7 ** np.arange(4), "delta": chance * 0.7 ** np.arange(4)}.items():
        np.testing.assert_allclose(
            ica.prepare.standardise_cpue(sparse, ["Area", "quarter"], zeros=rule)["value"],
            trend / trend.mean(),
            rtol=0.05,
        )
    constant = (sparse["catch"] / 50).mean() / 10
    by_hand = np.exp(np.log(sparse["catch"] / 50 + constant).groupby(sparse["year"]).mean()) - constant
    np.testing.assert_allclose(ica.prepare.standardise_cpue(sparse, zeros="add")["value"], by_hand / by_hand.mean())
    with pytest.raises(ica.InputError, match="cannot tell the years from the factors"):
        ica.prepare.standardise_cpue(records.assign(Area=records["year"]), ["Area"])
