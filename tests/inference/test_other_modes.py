"""Mixtures of normals, whose modes and masses are known."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import logsumexp

from ica.config.model import ModeSettings, SamplerSettings
from ica.inference import sampler
from ica.inference.checkpoint import Checkpoint
from ica.inference.landscape import Landscape
from ica.inference.mode import find_mode
from ica.inference.monitoring import Watch
from ica.inference.peaks import Peak
from ica.inference.target import Coordinates, Target
from ica.inference.unconstrained import Potential

SHORT = {"max_draws": 1000, "retries": 0}


class Mixture(NamedTuple):
    masses: np.ndarray
    centres: np.ndarray
    sds: np.ndarray

    def parts(self, position):
        distances = jnp.sum((position[..., None, :] - self.centres) ** 2, axis=-1) / self.sds**2
        return jnp.log(self.masses) - position.shape[-1] * jnp.log(self.sds) - distances / 2

    def __call__(self, position):
        return -logsumexp(self.parts(position))


def two_modes(mass, distance, sds, size=4):
    """The first is at the origin. The second has `mass`, and lies at `distance` along the first axis."""
    return Mixture(np.array([1 - mass, mass]), np.outer([0, distance], np.eye(size)[0]), np.array(sds, float))


NARROW = two_modes(0.5, 1, (0.1, 1))


def draw(mixture, seed=0, checkpoint=None, **settings):
    """From the first mode."""
    names = [f"x{index}" for index in range(mixture.centres.shape[1])]
    target = Target(mixture, Coordinates.unbounded(names, 0.0))
    mode = find_mode(target, ModeSettings())
    start = target, mode.position, mode.hessian, SamplerSettings(**settings)
    checkpoint = checkpoint or Checkpoint("test", None, {})
    return sampler.sample(*start, lambda positions: (positions, np.array(names)), seed, checkpoint, lambda *_: None)


def passes_with_the_wrong_mass(mixture, draws):
    parts = mixture.parts(draws.positions)
    masses = np.exp(parts - logsumexp(parts, axis=-1, keepdims=True)).mean(axis=(0, 1))
    return not draws.problems and np.abs(masses - mixture.masses).max() > 0.1


def test_a_distant_mode_is_found_weighed_and_fails_the_fit():
    draws = draw(two_modes(0.8, 14, (1, 0.7)), **SHORT)
    (other,) = draws.mode_search.others
    np.testing.assert_allclose(other.position, [14, 0, 0, 0], atol=1e-2)
    assert (other.mass, other.share_of_draws) == pytest.approx((0.8, 0.5), abs=1e-3)
    assert other.objective_change == pytest.approx(-np.log(4 / 0.7**4))
    assert draws.convergence.table.loc["time in other mode 1", "r_hat"] > 2
    assert draws.problems
    assert any("only a local optimum: a better mode has an objective lower by 2.81" in text for text in draws.notices)


def test_a_mode_of_negligible_mass_is_named_and_fails_nothing():
    draws = draw(two_modes(1e-6, 14, (1, 1)))
    assert [mode.mass for mode in draws.mode_search.others] == pytest.approx([1e-6], rel=1e-2)
    assert (draws.problems, draws.notices) == ([], [])
    assert "found 1 other mode. It is no better than the fit's, and of negligible mass." in str(draws.mode_search)


def test_a_stalled_search_that_leads_back_to_the_mode_is_not_called_as_good_a_fit():
    target = Target(two_modes(0.5, 0, (1, 1)), Coordinates.unbounded(list("abcd"), 0.0))
    landscape = Landscape(potential := Potential(target), np.zeros(4), np.zeros(4), np.eye(4))
    landscape.peaks.append(Peak(potential, np.full(4, 3.0), potential.value_and_gradient(np.full(4, 3.0))[0]))
    (other,) = landscape.findings(np.zeros((1, 2, 4))).others
    assert other.objective_change == pytest.approx(18)


@pytest.mark.verify
def test_a_better_mode_with_all_the_mass_is_sampled():
    draws = draw(two_modes(1 - 1e-6, 14, (1, 1)))
    assert not draws.problems
    assert draws.positions[..., 0].mean() == pytest.approx(14, abs=0.15)
    assert "only a local optimum" in draws.notices[0]


@pytest.mark.verify
def test_modes_between_which_chains_move_freely_converge():
    mixture = two_modes(0.3, 4.5, (1, 1))
    draws = draw(mixture)
    assert not draws.problems
    assert draws.mode_search.others[0].share_of_draws == pytest.approx(0.3, abs=0.06)


@pytest.mark.verify
@pytest.mark.parametrize(
    ("mixture", "seeds"),
    [
        (NARROW, 20),
        (two_modes(0.5, 1, (1, 0.1)), 5),
        (two_modes(0.2, 3, (1, 0.2)), 5),
        (two_modes(0.5, 2, (0.02, 1)), 2),
        (two_modes(0.3, 25, (1, 1)), 2),
        (two_modes(0.5, 5, (0.5, 1), size=30), 2),
    ],
)
def test_no_seed_passes_with_the_wrong_mass(mixture, seeds):
    assert [seed for seed in range(seeds) if passes_with_the_wrong_mass(mixture, draw(mixture, seed))] == []


def test_a_moved_chain_is_reported_and_hides_no_mode_that_the_starts_missed(monkeypatch, tmp_path):
    monkeypatch.setattr(Landscape, "search", lambda *_: None)
    first, resumed = (draw(NARROW, 1, Checkpoint("test", tmp_path, {}), max_halvings=0, **SHORT) for _ in range(2))
    (notice,) = (text for text in first.notices if "stuck chain was moved" in text)
    assert notice.count("at iteration") == first.chains_moved > 0
    assert "the fit's mode could hold 50% of the mass but has 0% of the draws" in first.problems[0]
    assert (resumed.notices, resumed.problems) == (first.notices, first.problems)


def test_a_coordinate_shares_a_row_only_with_a_quantity_of_the_same_ranks():
    positions = np.random.default_rng(0).normal(size=(2, 50, 5)) * [1, 1, 1, 0, 1]
    coordinates = Coordinates.unbounded(["logged", "offset", "unnamed", "stuck", "fixed"], 0.0, [1, 1, 1, 1, 0])

    def monitor(x):
        values = np.exp(x[:, 0]), x[:, 0] + x[:, 1], x[:, 3], np.ones(len(x))
        return np.transpose(values), np.array(["logged", "offset", "stuck", "constant"])

    series = Watch(monitor, coordinates).series(positions)
    assert list(series) == ["logged", "offset", "offset as sampled", "unnamed", "stuck"]
    np.testing.assert_array_equal(series["offset as sampled"], positions[..., 1])
