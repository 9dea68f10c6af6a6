"""The JAX model against plain loops and finite differences."""

import numpy as np
import pytest
from scipy import stats

import ica
from ica.assessment.catch_at_age.simulation import position_at
from tests.support import stocks
from tests.support.places import MODELS
from tests.support.plain import plain_model

OPTIONS = {
    "population.plus_group": False,
    "mortality": {"at_age": [0.5, 0.4, 0.3, 0.25, 0.2, 0.2, 0.2, 0.25, 0.3], "scale": 1.1},
    "maturity.output_per_weight": [0, 0, 0, 0.5, 0.8, 1, 1.1, 1.2, 1.3],
    "recruitment.depensation": {"uniform": [0.01, 0.3]},
    "recruitment.regime_year": 2001,
    "recruitment.regime_B0": {"lognormal": [9, 0.5]},
    "selectivity.smooth_every": "year",
    "catch.unreported": ["high"],
    "ages.max_n": 60,
    "cpue.Line": {
        "fleet": "Line",
        "sigma": 0.2,
        "creep": {"normal": [0.01, 0.01]},
        "ages": [3, 8],
        "scale_ages": [2, 5],
    },
}


def with_options(model):
    unreported = stocks.frame("scenario year fleet multiplier addition", [("high", 2004, "Net", 1.5, 20.0)])
    return model.with_tables(unreported=unreported).with_settings(OPTIONS)


def compare(model, values):
    assessment, rng = model._assessment, np.random.default_rng(5)
    tau = rng.normal(0, 0.4, assessment.years.size)
    coordinates = rng.normal(0, 0.3, assessment.selectivities.coordinates.start.size)
    position = position_at(assessment, values, tau, coordinates)
    scalars = {parameter.name: parameter.start for parameter in assessment.parameters} | values
    ssb, recruits, terms = plain_model(model.settings, model.tables, scalars, tau, coordinates)

    evaluation = assessment.evaluate(position)
    np.testing.assert_allclose(evaluation.quantities["ssb"], ssb, rtol=1e-10)
    np.testing.assert_allclose(evaluation.quantities["recruits"], recruits, rtol=1e-10)
    np.testing.assert_allclose(evaluation.quantities["recruitment_residual"], tau, atol=1e-10)
    ours = assessment.components(evaluation).groupby("component")["value"].sum()
    assert set(terms) == {"age", "length", "cpue", "tags", "recruitment", "selectivity", "ceiling"}
    assert ours[list(terms)].to_dict() == pytest.approx(terms, rel=1e-9)
    assert stocks.objective(model, position)[0] == pytest.approx(ours.sum(), rel=1e-12)
    stocks.assert_gradient_is_right(model, position)
    return terms


def test_small_stock(model):
    assert compare(model, {"B0": 11_000.0, "steepness": 0.6, "q[Line]": 1e-6})["ceiling"] == 0


def test_a_stock_on_the_harvest_ceiling(model):
    assert compare(model, {"B0": 2_400.0, "steepness": 0.95, "q[Line]": 1e-6})["ceiling"] > 1


def test_every_option(model):
    values = {"B0": 11_000.0, "regime_B0": 8_000.0, "depensation": 0.2, "creep[Line]": 0.02, "q[Line]": 1e-6}
    compare(with_options(model), values)


def test_six_fleets_and_the_mortality_curve():
    model = ica.load(MODELS / "sbt.toml", changes={"cpue.LL1.sigma": 0.3, "mortality.m4": ica.Uniform(0.1, 0.4)})
    compare(model, {"B0": 1.2e6, "steepness": 0.7, "m4": 0.22, "q[LL1]": 1e-5})


def test_estimating_sigma_and_rho_adds_their_normalising_terms(model):
    free = model.with_settings(
        {"recruitment.sigma": ica.Uniform(0.1, 2), "recruitment.rho": ica.Uniform(-1, 1)}
    )._assessment
    tau, n = np.sin(np.arange(24.0)), 24
    position = position_at(free, {"sigma_R": 0.7, "rho": 0.5}, tau, np.zeros(12))
    covariance = 0.7**2 * 0.5 ** np.abs(np.subtract.outer(range(n), range(n)))
    expected = -stats.multivariate_normal(cov=covariance).logpdf(tau) - n / 2 * np.log(2 * np.pi)
    assert free.evaluate(position).penalties["recruitment"] == pytest.approx(expected)


def test_an_estimated_selectivity_sd_has_a_normalised_prior(model):
    import jax

    assessment = model.with_settings({"selectivity.change_sd": ica.Uniform(0.05, 2)})._assessment
    program, zero, gaps = assessment.program, np.zeros(12), []
    for sd in (0.1, 0.9):
        values = program.unpack(assessment.position_of({"change_sd[all fleets]": sd})).values
        precision = jax.jit(jax.hessian(program.selectivity_penalty))(zero, values)
        gaps.append(program.selectivity_penalty(zero, values) + np.linalg.slogdet(precision)[1] / 2)
    assert gaps[0] == pytest.approx(gaps[1])
