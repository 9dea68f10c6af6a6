import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from ica.runtime import prepare_jax
from ica.vectorised import log, log_gamma

prepare_jax()
RNG = np.random.default_rng(0)


def test_the_logarithm_is_exact_to_rounding():
    x = np.concatenate([np.exp(RNG.uniform(-700, 700, 10_000)), RNG.uniform(0.5, 2, 10_000), [1.0]])
    np.testing.assert_allclose(jax.jit(log)(x), np.log(x), rtol=1e-15, atol=0)
    assert np.isnan(log(jnp.array([0.0, -1.0, jnp.nan, jnp.inf]))).all()
    assert jax.grad(jax.grad(log))(2.0) == -0.25


def test_log_gamma_and_two_derivatives_are_exact_to_rounding():
    x = np.concatenate([np.geomspace(1e-100, 1e100, 1001), np.linspace(0.01, 20, 2000)])
    slope = jax.grad(log_gamma)
    for ours, theirs in (
        (log_gamma, special.gammaln(x)),
        (slope, special.psi(x)),
        (jax.grad(slope), special.zeta(2, x)),
    ):
        np.testing.assert_allclose(jax.jit(jax.vmap(ours))(x), theirs, rtol=1e-13, atol=3e-14)
