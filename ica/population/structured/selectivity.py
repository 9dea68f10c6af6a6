"""The forms of selectivity by length or age, and of retention. `x` holds the bins' midpoints, or the ages."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.nn import sigmoid
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from ica.population.structured.growth import joiner

Values = dict[str, Array]


@jax.tree_util.register_static
@dataclass(frozen=True)
class Shape:
    """What is fixed about a curve."""

    form: str
    x: tuple[float, ...]
    bin_width: float
    within: tuple[float, float] | None = None
    outside: float = 0.0
    first_at: float | None = None
    height_scales_last: bool = True
    fall_after_half: bool = False
    knots: tuple[float, ...] = ()

    @property
    def inside(self) -> NDArray:
        lower, upper = self.within or (-np.inf, np.inf)
        return (np.array(self.x) >= lower) & (np.array(self.x) <= upper)


def flat(x: NDArray, p: Values, shape: Shape) -> Array:
    return jnp.ones(x.size)


def logistic(x: NDArray, p: Values, shape: Shape) -> Array:
    """`width` runs from 50% to 95%."""
    return p.get("height", 1.0) * sigmoid(np.log(19) * (x - p["half"]) / p["width"])


def double_normal(x: NDArray, p: Values, shape: Shape) -> Array:
    """Two half normals and a plateau. `top`, `first` and `last` are logits, and `rise` and `fall` log variances."""
    height, smallest = p.get("height", 1.0), x[0] if shape.first_at is None else shape.first_at
    plateau_end = p["peak"] + shape.bin_width + (0.99 * x[-1] - p["peak"] - shape.bin_width) * sigmoid(p["top"])

    def limb(size: NDArray | float, centre: Array, log_variance: Array) -> Array:
        return jnp.exp(-((size - centre) ** 2) / jnp.exp(log_variance))

    size = np.maximum(x, smallest)
    up, down = height * limb(size, p["peak"], p["rise"]), height * limb(size, plateau_end, p["fall"])
    if "first" in p:
        first, there = sigmoid(p["first"]), limb(smallest, p["peak"], p["rise"])
        up = first + (height - first) * (up / height - there) / (1 - there)
    if "last" in p:
        last = sigmoid(p["last"]) * (height if shape.height_scales_last else 1)
        down = height + (last - height) * (down / height - 1) / (limb(x[-1], plateau_end, p["fall"]) - 1)
    past_peak, past_plateau = joiner(size - p["peak"], 20), joiner(size - plateau_end, 20)
    curve = up * (1 - past_peak) + past_peak * (height * (1 - past_plateau) + down * past_plateau)
    return curve if shape.first_at is None else curve * np.minimum(x / smallest, 1) ** 2


def double_logistic(x: NDArray, p: Values, shape: Shape) -> Array:
    """`rise` and `fall` are slopes."""
    fall_at = p["fall_at"] + shape.fall_after_half * p["half"]
    curve = sigmoid(p["rise"] * (x - p["half"])) * sigmoid(p["fall"] * (fall_at - x))
    return curve / jnp.max(curve * shape.inside)


def random_walk(x: NDArray, p: Values, shape: Shape) -> Array:
    """`steps` lead from each log selectivity to the next, and it is flat after the last."""
    logs = np.tri(x.size, p["steps"].size, -1) @ p["steps"]
    return jnp.exp(logs - jnp.max(logs))


def broken_line(x: NDArray, p: Values, shape: Shape) -> Array:
    """`log_values` are evenly spaced from `lowest` to `highest`. The first bin has −10."""
    values = p["log_values"]
    rising = -10 + (values[0] + 10) * (x - x[0]) / jnp.maximum(p["lowest"] - x[0], 1e-9)
    logs = jnp.where(
        x < p["lowest"], rising, jnp.interp(x, jnp.linspace(p["lowest"], p["highest"], values.size), values)
    )
    return jnp.exp(logs - jnp.max(logs))


def spline(x: NDArray, p: Values, shape: Shape) -> Array:
    """A cubic spline through `log_values`, which is natural at an end with no slope. It is flat past the last knot."""
    count, past = len(shape.knots), x[x > shape.knots[-1]]
    unit = np.eye(count + 2)
    ends = [(1 if name in p else 2, unit[count + at]) for at, name in enumerate(("first_slope", "last_slope"))]
    basis = CubicSpline(shape.knots, unit[:count], bc_type=ends)(np.minimum(x, past[0]) if past.size else x)
    logs = basis @ jnp.append(p["log_values"], jnp.array([p.get("first_slope", 0.0), p.get("last_slope", 0.0)]))
    return jnp.exp(logs - jnp.max(logs))


FORMS: dict[str, Callable[[NDArray, Values, Shape], Array]] = {
    form.__name__: form for form in (flat, logistic, double_normal, double_logistic, random_walk, broken_line, spline)
}


class Parameters(NamedTuple):
    """Those of one curve in one state."""

    shared: Values
    offsets: tuple[Values, ...]  # by sex
    ratio: tuple[Values, ...]  # by sex, and empty for the sex that it does not change
    adjustments: Array | None  # [x]


def curve_by_sex(shape: Shape, p: Parameters, mirrored: Array | None) -> Array:
    """[sex, x]."""
    x = np.array(shape.x)

    def of_sex(offsets: Values) -> Array:
        added = {name: value if name == "height" else p.shared[name] + value for name, value in offsets.items()}
        return FORMS[shape.form](x, p.shared | added, shape)

    curves = jnp.stack([of_sex(offsets) for offsets in p.offsets]) if mirrored is None else mirrored
    if shape.within is not None:
        curves = jnp.where(shape.inside, curves, shape.outside)
    if any(p.ratio):
        curves *= jnp.stack([jnp.exp(_ratio(x, line)) if line else jnp.ones(x.size) for line in p.ratio])
        curves /= jnp.max(curves)
    return curves if p.adjustments is None else curves * jnp.exp(p.adjustments)


def _ratio(x: NDArray, line: Values) -> Array:
    before = line["first"] + (line["middle"] - line["first"]) * (x - x[0]) / jnp.maximum(line["at"] - x[0], 1e-9)
    after = line["middle"] + (line["last"] - line["middle"]) * (x - line["at"]) / jnp.maximum(x[-1] - line["at"], 1e-9)
    return jnp.where(x <= line["at"], before, after)


def rising_by_sex(x: Array, sexes: int, half: Array, scale: Array, male_shift: Array) -> Array:
    """[..., sex, x]: the logistic of retention, and of the survival of discards."""
    half, scale, male_shift = (value[..., None, None] for value in (half, scale, male_shift))
    return sigmoid((x - half - np.arange(sexes)[:, None] * male_shift) / scale)
