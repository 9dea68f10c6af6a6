from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pytest

import ica
from ica.config.model import ModeSettings
from ica.inference.mode import find_mode, spread
from ica.inference.target import Coordinates, Target
from tests.support import stocks


class Quadratic(NamedTuple):
    centre: np.ndarray
    precision: np.ndarray

    def __call__(self, position):
        return (position - self.centre) @ self.precision @ (position - self.centre) / 2


class Cliff(NamedTuple):
    """Not finite just past the mode, where the first steps land."""

    scale: float

    def __call__(self, position):
        return self.scale * jnp.sum(-jnp.log(0.01 - position) - 1000 * position)


def test_mode_and_covariance_of_a_normal():
    covariance = np.array([[1, 0.99, 0], [0.99, 1, 0], [0, 0, 1e-4]])
    target = Target(
        Quadratic(np.array([1.0, -2, 3]), np.linalg.inv(covariance)), Coordinates.unbounded(list("abc"), 0.0)
    )
    mode = find_mode(target, ModeSettings())
    root = spread(target, mode.hessian, mode.on_bound)
    assert not mode.problems
    np.testing.assert_allclose(mode.position, [1, -2, 3], atol=1e-8)
    np.testing.assert_allclose(root @ root.T, covariance, atol=1e-7)


def test_the_search_steps_back_from_where_the_objective_is_not_finite():
    mode = find_mode(Target(Cliff(1.0), Coordinates.unbounded(list("ab"), -0.5)), ModeSettings())
    assert not mode.problems
    np.testing.assert_allclose(mode.position, 0.009, atol=1e-9)


def test_parameters_that_enter_as_a_product_are_both_named(model):
    with pytest.warns(ica.ConvergenceWarning, match="not estimable: M, M_scale"):
        fit = model.with_settings({"mortality.constant": "logflat", "mortality.scale": "logflat"}).fit()
    assert fit.info["not_estimable"] == ["M", "M_scale"]
    assert fit.summary()["se"].isna().all()


def test_an_estimate_on_a_bound_is_named_and_is_no_failure(model):
    bounded, fixed = (model.with_settings({"cpue.Line.sigma": sigma}).fit() for sigma in (ica.Uniform(0.5, 2), 0.5))
    assert bounded.converged
    assert bounded.info["on_bound"] == ["cpue_sigma[Line]"]
    np.testing.assert_allclose(stocks.series(bounded, "ssb", "upper"), stocks.series(fixed, "ssb", "upper"), rtol=1e-5)


def test_precise_data_give_back_the_truth():
    design = stocks.design()
    tables = {name: design[name].assign(n=1e6) for name in ("ages", "lengths")}
    precise = stocks.designed({"cpue.Line.sigma": 0.001, "tags.sigma": 0.01}, **tables).simulate(seed=4)
    fit = precise.fit()
    for quantity in ("ssb", "recruits"):
        np.testing.assert_allclose(
            stocks.series(fit, quantity).loc[1990:], stocks.truth(precise, quantity).loc[1990:], rtol=0.02
        )
