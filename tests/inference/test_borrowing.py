"""Draws that are taken from the chains of a nearby posterior, against closed forms."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from ica.config.model import ModeSettings, SamplerSettings
from ica.inference import sampler
from ica.inference.borrowing import resampled
from ica.inference.checkpoint import Checkpoint
from ica.inference.mode import find_mode
from ica.inference.monitoring import OBJECTIVE
from ica.inference.target import Coordinates, Target

POSITIVE_FIRST = np.array([[0, np.inf], [-np.inf, np.inf], [-np.inf, np.inf]])
COORDINATES = replace(Coordinates.unbounded(list("abc"), 1.0), support=POSITIVE_FIRST, search=POSITIVE_FIRST + 1e-9)


class Density(NamedTuple):
    """A gamma of that `shape`, a normal with that `mean`, and a standard normal with that `share` moved to 12."""

    shape: float = 4.0
    mean: float = 0.0
    share: float = 0.0

    def __call__(self, x):
        mixture = jnp.logaddexp(jnp.log1p(-self.share) - x[2] ** 2 / 2, jnp.log(self.share) - (x[2] - 12) ** 2 / 2)
        return x[0] - (self.shape - 1) * jnp.log(x[0]) + (x[1] - self.mean) ** 2 / 2 - mixture


def draw(density, lender=None, coordinates=COORDINATES, **settings):
    target = Target(density, coordinates)
    mode = find_mode(target, ModeSettings())

    def monitor(positions):
        objective = np.array([target.value_and_gradient(position)[0] for position in positions])
        return np.column_stack([positions, objective]), np.array([*"abc", OBJECTIVE])

    rest = SamplerSettings(**settings), monitor, 0, Checkpoint("test", None, {}), lambda *_: None
    return sampler.sample(target, mode.position, mode.hessian, *rest, lender=lender)


@pytest.fixture
def lender():
    return draw(Density(), min_draws=1500)


def test_borrowed_draws_have_their_own_density(lender):
    density = Density(shape=4.7, mean=0.4)
    own = draw(density, lender)
    assert own.borrowed
    assert not own.problems
    assert list(own.convergence.table.index) == list("abc")
    for values, truth in zip(own.positions.T, (stats.gamma(4.7), stats.norm(0.4), stats.norm()), strict=True):
        assert stats.kstest(values.ravel(), truth.cdf).statistic < 0.03
    bijection = lender.run.potential.bijection
    potential = jax.vmap(lambda point: bijection.potential(density, point))(bijection.unconstrain(own.positions[0]))
    np.testing.assert_allclose(own.statistics["lp"][0], -potential, atol=1e-8)


def test_the_chains_grow_until_the_borrower_meets_the_thresholds():
    lender = draw(Density(), min_ess=1500)
    own = draw(Density(mean=0.6), lender, min_ess=1500)
    assert own.borrowed
    assert own.positions.shape[1] > lender.positions.shape[1]
    assert own.convergence.min_ess >= 1500


@pytest.mark.parametrize(
    ("density", "coordinates"),
    [
        (Density(mean=1.5), COORDINATES),
        (Density(share=0.3), COORDINATES),  # The weights are even at every draw.
        (Density(), replace(COORDINATES, support=POSITIVE_FIRST + 1e-10)),
    ],
    ids=["far", "another mode", "other limits"],
)
def test_a_posterior_that_the_chains_do_not_cover_is_sampled_anew(lender, density, coordinates):
    assert not draw(density, lender, coordinates, max_draws=100).borrowed


def test_chains_that_have_not_converged_are_not_lent():
    assert not draw(Density(), draw(Density(), max_draws=20), max_draws=20).borrowed


def test_each_draw_is_resampled_in_place_and_within_one_of_its_due():
    rng = np.random.default_rng(0)
    weights = rng.dirichlet(np.full(200, 0.7), 5) * (rng.random((5, 200)) > 0.2)
    weights /= weights.sum(axis=1, keepdims=True)
    picks = resampled(weights, 150, rng)
    assert (np.diff(picks) >= 0).all()
    assert (np.abs([np.bincount(row, minlength=200) for row in picks] - 150 * weights) < 1).all()
