import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax import lax

from ica.population.equilibrium import per_recruit
from ica.population.fishing import HIGHEST_F, Catch, Rate, ceiling
from ica.population.growth import age_length_key
from ica.population.history import State, spawn_and_step
from ica.population.mortality import ccsbt_curve
from ica.population.recruitment import Shape, StockRecruit, ar1_innovations, ar1_series
from ica.population.step import step
from tests.support.populations import conditions

KINDS = ["pulses", "baranov", "pope"]
SHAPES = [Shape("beverton_holt"), Shape("ricker"), Shape("hockey_stick"), Shape("hockey_stick", 0.05), Shape("mean")]
compiled_step = jax.jit(step)


def unfished_curve(year, shape=SHAPES[0], steepness=0.7, sigma=0.0):
    unfished = per_recruit(year, jnp.zeros(2))
    return StockRecruit(shape, unfished.ssb(year), 1.0, steepness, sigma, 0.0), unfished.numbers


def run(year, curve, numbers, rate, residuals):
    start = State(numbers, jnp.full(year.rules.first_age, curve.b0))
    return lax.scan(lambda state, tau: spawn_and_step(state, year, Rate(rate), curve, tau), start, residuals)[1]


@pytest.mark.parametrize("plus_group", [True, False])
@pytest.mark.parametrize("first_age", [0, 1])
def test_an_unfished_stock_stays_at_b0(plus_group, first_age):
    year = conditions(plus_group=plus_group, first_age=first_age)
    curve, numbers = unfished_curve(year)
    np.testing.assert_allclose(run(year, curve, numbers, jnp.zeros(2), jnp.zeros(200)).ssb(year), curve.b0, rtol=1e-12)
    assert numbers[-1] == pytest.approx(np.exp(-0.4) / (1 - plus_group * np.exp(-0.1)))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("depensation", [None, 0.05])
def test_a_fished_stock_settles_on_the_equilibrium(shape, depensation):
    year, rate = conditions("baranov", first_age=1), jnp.array([0.05, 0.08])
    curve, numbers = unfished_curve(year, shape)
    assert shape.name == "mean" or curve.mean(0.2 * curve.b0) == pytest.approx(
        0.7, rel=0.01 if shape.rounding else 1e-9
    )
    assert curve.mean(curve.b0) == pytest.approx(1)
    curve = curve._replace(depensation=depensation)
    reached = run(year, curve, numbers, rate, jnp.zeros(800)).ssb(year)[-1]
    assert reached == pytest.approx(float(curve.equilibrium_ssb(per_recruit(year, rate).ssb(year))), rel=1e-8)


@pytest.mark.parametrize("rho", [0.0, 0.7])
def test_mean_recruitment_is_r0(rho):
    year = conditions()
    curve, numbers = unfished_curve(year, steepness=1.0, sigma=0.8)
    noise = np.random.default_rng(0).normal(size=400_000)
    residuals = ar1_series(noise, 0.8, rho)
    assert run(year, curve, numbers, jnp.zeros(2), residuals).numbers[:, 0].mean() == pytest.approx(1, abs=0.012)
    assert residuals.std() == pytest.approx(0.8, rel=0.01)
    np.testing.assert_allclose(ar1_innovations(residuals, 0.8, rho), noise, atol=1e-10)


@pytest.mark.parametrize("kind", KINDS)
@given(shares=st.tuples(st.floats(0, 0.3), st.floats(0, 0.3)))
def test_a_catch_within_reach_is_taken_exactly(kind, shares):
    year, numbers = conditions(kind), jnp.array([5.0, 4, 3, 2, 6])
    asked = np.array(shares) * ((year.selectivity * year.catch_weight) @ numbers)
    _, outcome = compiled_step(numbers, year, Catch(asked, year.catch_weight))
    np.testing.assert_allclose(outcome.catch(year), asked, rtol=1e-11, atol=1e-90)


@pytest.mark.parametrize("kind", KINDS)
@given(asked=st.tuples(st.floats(0, 1000), st.floats(0, 1000)))
def test_no_catch_takes_more_than_is_there(kind, asked):
    year, numbers = conditions(kind), jnp.array([5.0, 4, 3, 2, 6])
    after, outcome = compiled_step(numbers, year, Catch(jnp.array(asked), year.catch_weight))
    assert (after[1:] > 0).all()
    assert (outcome.catch_at_age(year).sum(axis=0) + numbers * outcome.survival(year) < numbers).all()
    taken = outcome.catch(year)
    capped = outcome.rate_at_age(year).max(axis=1) > (0.01 if kind == "pulses" else HIGHEST_F - 1e-9)
    assert (taken <= np.array(asked) * (1 + 1e-6) + 1e-90).all()
    assert (capped | np.isclose(taken, np.array(asked), rtol=1e-6) | (kind == "pulses")).all()


@pytest.mark.parametrize("kind", KINDS)
def test_zero_catch_leaves_natural_survival_and_finite_gradients(kind):
    year, numbers, none = conditions(kind), jnp.ones(5), jnp.zeros(2)
    np.testing.assert_allclose(
        compiled_step(numbers, year, Catch(none, year.catch_weight))[1].survival(year), np.exp(-0.1)
    )
    assert np.isfinite(jax.grad(lambda rate: step(numbers, year, Rate(rate))[1].catch(year).sum())(none)).all()


def test_catch_equations():
    f, m = 0.3 * np.array(conditions().selectivity[0]), 0.1
    expected = {"baranov": f / (f + m) * (1 - np.exp(-f - m)), "pope": (1 - np.exp(-f)) * np.exp(-m / 2), "pulses": f}
    for kind, caught in expected.items():
        _, outcome = step(jnp.ones(5), conditions(kind), Rate(jnp.array([0.3, 0.0])))
        np.testing.assert_allclose(outcome.catch_at_age(conditions(kind))[0], caught, atol=1e-15)


def test_ceiling():
    demand = np.array([0, 0.5, 0.8, 0.83, 1.5, 1e6])
    np.testing.assert_allclose(
        ceiling(demand), np.where(demand > 0.8, 0.8 + 0.19 * np.tanh((demand - 0.8) / 0.19), demand)
    )


def test_mortality_curve_passes_through_its_points():
    curve = ccsbt_curve(jnp.arange(33), 0.4, 1 / 3, 0.1, 0.35)
    np.testing.assert_allclose(
        curve[np.array([0, 1, 4, 10, 25, 27, 30, 32])], [0.4, 0.4, 0.2, 0.1, 0.1, 0.2, 0.35, 0.35]
    )


def test_length_key_keeps_fish_beyond_uneven_bins():
    key = age_length_key(np.array([10.0, 25.0, 45.0]), np.full(3, 2.0), np.array([20, 22, 25, 30.0]))
    np.testing.assert_allclose(key, [[1, 0, 0], [0.0668072, 0.4331928, 0.5], [0, 0, 1]], atol=1e-7)
    np.testing.assert_allclose(key.sum(axis=1), 1)
