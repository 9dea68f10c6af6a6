"""NumPyro distributions as text, such as "Gamma(concentration=2, rate=4)". Reading it builds only distributions."""

import ast
import hashlib
import inspect
import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ica.config.functions import Code, Function
from ica.errors import InputError
from ica.runtime import prepare_jax

_DRAWS = 100_000
_FACTORIES = ("TruncatedNormal", "TruncatedCauchy", "TruncatedDistribution")


def is_distribution(value: object) -> bool:
    return any(kind.__module__ == "numpyro.distributions.distribution" for kind in type(value).__mro__)


def _spelt(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_spelt, value))}]"
    if not is_distribution(value):
        return repr(np.asarray(value, float).tolist())
    names = [
        name for name in inspect.signature(type(value).__init__).parameters if name not in ("self", "validate_args")
    ]
    return f"{type(value).__name__}({', '.join(f'{name}={_spelt(getattr(value, name))}' for name in names)})"


def _built(node: ast.expr) -> Any:
    prepare_jax()
    from numpyro import distributions

    if isinstance(node, ast.List) and any(isinstance(item, ast.Call) for item in node.elts):
        return [_built(item) for item in node.elts]
    if not isinstance(node, ast.Call):
        return np.asarray(ast.literal_eval(node), float)
    name = node.func.id if isinstance(node.func, ast.Name) else ""
    kind: Any = getattr(distributions, name, None)
    if name not in _FACTORIES and not (isinstance(kind, type) and issubclass(kind, distributions.Distribution)):
        raise ValueError(f'"{name}" is no distribution of NumPyro\'s')
    return kind(
        *map(_built, node.args), **{str(word.arg): _built(word.value) for word in node.keywords}, validate_args=True
    )


@cache
def from_text(text: str) -> Function:
    """Text with no brackets is only a name, whose distribution the user has to give."""
    if "(" not in text:
        return Function(text)
    try:
        distribution = _built(ast.parse(text, mode="eval").body)
        limits_of(distribution)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f'"{text[:80]}" is not a NumPyro distribution: {str(error).splitlines()[0]}') from None
    return Function(text, Code(text, text, distribution))


def named(distribution: Any) -> Function:
    """By its text, if that gives it back, and otherwise by a name to ask for."""
    limits_of(distribution)
    points = _drawn(distribution, type(distribution).__name__, 7)
    try:
        rebuilt = from_text(_spelt(distribution))
        if type(rebuilt.code.call) is type(distribution):
            np.testing.assert_allclose(rebuilt.code.call.log_prob(points), distribution.log_prob(points), rtol=1e-6)
            return rebuilt
    except (AssertionError, AttributeError, InputError, TypeError, ValueError):
        pass
    digest = hashlib.sha256(np.asarray(distribution.log_prob(points), np.float32).tobytes()).hexdigest()[:6]
    return Function.of(f"{type(distribution).__name__} {digest}", distribution)


def limits_of(distribution: Any) -> tuple[float, float]:
    if distribution.shape() != () or distribution.support.is_discrete:
        raise InputError("a prior must be the continuous distribution of one number")
    support = distribution.support
    return float(getattr(support, "lower_bound", -math.inf)), float(getattr(support, "upper_bound", math.inf))


def _drawn(distribution: Any, name: str, count: int) -> NDArray:
    import jax

    try:
        return np.asarray(distribution.sample(jax.random.key(0), (count,)))
    except NotImplementedError:
        raise InputError(f'the prior {name} cannot be drawn from. Use a proper one, or "logflat"') from None


@cache
def draws_of(code: Code) -> NDArray:
    """In order. Few distributions give their quantiles."""
    return np.sort(_drawn(code.need(), code.name, _DRAWS))
