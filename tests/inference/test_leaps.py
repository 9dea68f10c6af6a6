"""A posterior in the shape of an L, against its closed form."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import beta, norm

from ica.config.model import SamplerSettings
from ica.inference.chains import Chains, join
from ica.inference.leaps import Leaps
from ica.inference.mixing import mixing
from ica.inference.target import Coordinates, Target
from ica.inference.unconstrained import Potential

METRIC = np.array([[1.2, 0, 0], [0, 0.05, 0], [0.2, 0, 1]])
CENTRE = np.array([-1.5, 0.85, 0.2])


def corner(x):
    """In nine tenths of the mass x₁ is close to 0.7, and in the rest it has no effect."""
    narrow = beta.pdf(x[0], 1, 4) * norm.pdf(x[1], 0.7, 0.01)
    return (x[2] - x[0]) ** 2 / 2 - jnp.log(0.9 * narrow + 0.1 * beta.pdf(x[0], 8, 1))


def potential_of(tangle=("limb", "limb", "limb"), free=True):
    limits = np.array([[0, 1], [0, 1], [-np.inf, np.inf]])
    plain = Coordinates.unbounded(list("abc"), 0.5, free)
    coordinates = replace(plain, support=limits, search=limits, tangle=np.array(tangle, object))
    return Potential(Target(jax.tree_util.Partial(corner), coordinates))


def positions(potential):
    chains, runs = Chains(potential, METRIC, SamplerSettings(), CENTRE), []
    for block in range(24):
        runs.append(chains.advance(runs[-1]["point"][:, -1] if runs else np.tile(CENTRE, (4, 1)), 0.6, 50, (0, block)))
    return potential.position(join(runs)["point"])


def test_leaps_give_the_long_arm_its_share_and_cross_to_it_often():
    leaping, plain = positions(potential_of()), positions(potential_of(("", "", "")))
    assert np.mean(np.abs(leaping[..., 1] - 0.7) > 0.05) == pytest.approx(0.1 * 0.9, abs=0.02)
    assert leaping.mean(axis=(0, 1)) == pytest.approx([0.9 / 5 + 0.8 / 9, 0.68, 0.9 / 5 + 0.8 / 9], abs=0.04)
    with_leaps, without = (mixing(draws[None, ..., 1])["ess_tail"][0] for draws in (leaping, plain))
    assert with_leaps > 5 * without


def test_only_two_or_more_bounded_and_estimated_coordinates_leap():
    assert [list(members) for members in Leaps.of(potential_of(), CENTRE, METRIC).tangles] == [[0, 1]]
    assert Leaps.of(potential_of(("one", "other", "other")), CENTRE, METRIC) is None
    assert Leaps.of(potential_of(free=[True, False, True]), CENTRE, np.eye(2)) is None
