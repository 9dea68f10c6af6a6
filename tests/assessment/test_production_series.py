"""A production model with several CPUE series, on simulated data: r 0.4, K 1200 and MSY 120."""

import numpy as np
import pandas as pd
import pytest

import ica
from tests.support.stocks import series

YEARS = np.arange(1981, 2021)
RATE = np.interp(YEARS, [1981, 2003, 2020], [0.02, 0.3, 0.06])
TRUTH = {"r[all]": 0.4, "K[all]": 1200, "MSY[all]": 120}
IN_TURN = {"early": (YEARS <= 2000, 0.001), "late": (YEARS > 2000, 0.002)}
OVERLAPPING = {"fleet": (YEARS > 0, 0.001), "survey": (YEARS > 1990, 0.05)}
EXACT = {"cpue": {"error": "least_squares"}}


def biomass():
    path = [1200.0]
    for rate in RATE[:-1]:
        path.append(path[-1] * (1 + 0.4 * (1 - path[-1] / 1200) - rate))
    return np.array(path)


def stock(indices, settings, sds=(0, 0), **tables):
    rng = np.random.default_rng(0)
    cpue = pd.concat(
        pd.DataFrame({"year": YEARS, "series": name, "value": q * biomass() * rng.lognormal(0, sd, YEARS.size)})[seen]
        for (name, (seen, q)), sd in zip(indices.items(), sds, strict=False)
    )
    tables |= {"catch": pd.DataFrame({"year": YEARS, "catch": RATE * biomass()}), "cpue": cpue}
    return ica.Model({"kind": "production", "search": {"starts": 5}} | settings, tables)


def assert_recovers(fit, expected):
    expected = TRUTH | expected
    assert fit.summary()["mode"][list(expected)].to_dict() == pytest.approx(expected, rel=1e-5)
    np.testing.assert_allclose(series(fit, "biomass"), biomass(), rtol=1e-5)


def test_a_single_series_keeps_its_names():
    names = stock({"fleet": OVERLAPPING["fleet"]}, {}).parameters.index
    assert list(names) == ["r[all]", "K[all]", "q[all]", "initial_depletion", "creep", "cpue_sigma"]


def test_faults():
    with pytest.raises(ica.InputError, match=r'no series "lat"\. Did you mean "late"'):
        stock(IN_TURN, {"cpue": {"series": {"lat": {"weight": 2}}}})
    with pytest.raises(ica.InputError, match=r"population\.effort_series: the effort of 1991"):
        stock(OVERLAPPING, {"population": {"driver": "effort"}})
    with pytest.raises(ica.InputError, match="series is blank here"):
        stock({"": IN_TURN["early"], "late": IN_TURN["late"]}, {})


@pytest.mark.verify
@pytest.mark.parametrize("driver", ["catch", "effort"])
def test_series_in_turn_each_have_a_q(driver):
    fit = stock(IN_TURN, EXACT | {"population": {"driver": driver}}).fit()
    assert_recovers(fit, {"q[early]": 0.001, "q[late]": 0.002} | ({"Xmsy[all]": 100} if driver == "effort" else {}))
    assert ("Xmsy[all]" in fit.summary().index) == (driver == "effort")


@pytest.mark.verify
def test_effort_is_in_the_unit_of_the_named_series_and_only_it_creeps():
    q = 0.001 * 1.01 ** (YEARS - 1981)
    settings = {
        "population": {"driver": "effort", "effort_series": "fleet"},
        "cpue": {"error": "least_squares", "creep": 0.01, "series": {"survey": {"with_creep": False}}},
    }
    effort = pd.DataFrame({"year": YEARS, "effort": RATE / q})
    fit = stock(OVERLAPPING | {"fleet": (YEARS > 0, q)}, settings, effort=effort).fit()
    assert_recovers(fit, {"q[fleet]": 0.001, "q[survey]": 0.05, "Xmsy[all]": 0.2 / q[-1]})


@pytest.mark.verify
def test_each_series_has_a_q_in_each_regime_that_it_sees():
    new = YEARS > 2005
    regimes = {"old": {"years": [[1981, 2005]]}, "new": {"years": [[2006, 2020]], "q": "logflat"}}
    indices = {"fleet": (YEARS > 0, np.where(new, 0.003, 0.001)), "survey": (new, 0.05)}
    summary = stock(indices, EXACT | {"regimes": regimes}).fit().summary()["mode"]
    expected = {"q[fleet]": 0.001, "q[fleet new]": 0.003, "q[survey new]": 0.05}
    assert summary.filter(like="q[").to_dict() == pytest.approx(expected, rel=1e-5)


@pytest.mark.verify
def test_the_bootstrap_resamples_within_each_series():
    fit = stock(OVERLAPPING, EXACT, sds=(0.1, 0.01)).fit().bootstrap(20, progress=False)
    summary = fit.summary()
    assert summary.loc["MSY[all]", "lower"] < summary.loc["MSY[all]", "mode"] < summary.loc["MSY[all]", "upper"]
    spread = fit.fitted().groupby("group")["residual"].agg(lambda residuals: np.mean(residuals**2))
    assert spread.to_dict() == pytest.approx({"fleet": 1, "survey": 1})


@pytest.mark.verify
def test_every_analysis_takes_several_series(tmp_path):
    fit = stock(OVERLAPPING, {}, sds=(0.15, 0.03)).fit()
    mode, fitted = fit.summary()["mode"], fit.fitted()
    errors = np.log(fitted["observed"] / fitted["predicted"]).groupby(fitted["group"])
    for name, error in errors:
        assert (error.mean(), np.sqrt(np.mean(error**2))) == pytest.approx((0, mode[f"cpue_sigma[{name}]"]), abs=1e-6)
    assert mode["MSY[all]"] == pytest.approx(120, rel=0.05)
    assert fit.reference_draws()["MSY"].median() == pytest.approx(mode["MSY[all]"], rel=0.01)

    left_out = fit.leave_out(progress=False).summary.set_index("left_out")["value"]
    alone = stock({"fleet": OVERLAPPING["fleet"]}, {}, sds=(0.15,)).fit()
    assert left_out["cpue survey"] == pytest.approx(series(alone, "biomass").iloc[-1], rel=1e-5)
    assert fit.retrospective(1, progress=False).converged

    drawn = fit.simulate(seed=1).tables["cpue"]
    pd.testing.assert_frame_equal(drawn[["year", "series"]], fit.model.tables["cpue"][["year", "series"]])
    spread = np.log(drawn["value"] / fitted["predicted"]).groupby(drawn["series"]).std()
    assert spread["fleet"] > 3 * spread["survey"]

    posterior = fit.sample(progress=False)
    assert posterior.summary().loc["MSY[all]", "median"] == pytest.approx(120, rel=0.05)
    posterior.write(tmp_path / "fit")
    assert "cpue_sigma[survey]" in (tmp_path / "fit" / "report.html").read_text(encoding="utf-8")
    pd.testing.assert_frame_equal(ica.load_fit(tmp_path / "fit").summary(), posterior.summary())
