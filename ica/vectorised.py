"""Quicker stand-ins for JAX's functions. XLA does not vectorise a logarithm in float64, but calls the C library.

Each equals the plain function to rounding, so a reader of an equation can take it for that. They are kept only while
they pay: `benchmarks/tricks.py` measures each one's gain, and docs/performance.md gives the figures.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_MANTISSA_BITS = 52
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)
_SHIFT = 8  # from here on, Stirling's series is exact to rounding
_DEAR = ("exp", "expm1", "log1p", "logistic", "dot_general")


@jax.custom_jvp
def log(x: Array) -> Array:
    """Exact to rounding for normal positive numbers, and NaN for anything else."""
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _ROOT_HALF) >> _MANTISSA_BITS
    mantissa = lax.bitcast_convert_type(bits - (exponent << _MANTISSA_BITS), jnp.float64)
    # ln m = 2·artanh((m − 1)/(m + 1)), and with m within √2 of 1 eleven terms of its series are enough.
    ratio = (mantissa - 1) / (mantissa + 1)
    series = _polynomial([2 / power for power in range(1, 22, 2)], ratio**2)
    value = exponent.astype(jnp.int32) * math.log(2) + ratio * series
    return jnp.where((x >= np.finfo(float).tiny) & (x < jnp.inf), value, jnp.nan)


log.defjvps(lambda tangent, _, x: tangent / x)


def _polynomial(coefficients: Sequence[float], x: Array) -> Array:
    """The coefficients start with the constant's."""
    total = jnp.full_like(x, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


@jax.custom_jvp
def log_gamma(x: Array) -> Array:
    """For positive numbers. Small ones are shifted up by Γ(x + 1) = x·Γ(x)."""
    is_small = x < _SHIFT
    large = jnp.where(is_small, x + _SHIFT, x)
    factors = jnp.where(is_small, math.prod(x + step for step in range(_SHIFT)), 1)
    series = _polynomial(_STIRLING, large**-2) / large
    return (large - 0.5) * log(large) - large + math.log(2 * math.pi) / 2 + series - log(factors)


def _digamma(x: Array) -> Array:
    large = x + _SHIFT
    series = _polynomial([(2 * at + 1) * term for at, term in enumerate(_STIRLING)], large**-2) / large**2
    return log(large) - 0.5 / large - series - sum(1 / (x + step) for step in range(_SHIFT))


log_gamma.defjvps(lambda tangent, _, x: tangent * _digamma(x))


def scan(step: Callable[[Any, Any], tuple[Any, Any]], first: Any, given: Any) -> tuple[Any, Any]:
    """`lax.scan`, whose gradient keeps only the dear results of each step. To work out the rest again is quicker."""
    redone = jax.checkpoint(step, prevent_cse=False, policy=lambda primitive, *_, **__: primitive.name in _DEAR)
    return lax.scan(redone, first, given)
