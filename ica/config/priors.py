"""Priors, and the settings fields that hold either a fixed number or a prior."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, ClassVar

from pydantic_core import core_schema

from ica.config import distributions
from ica.config.functions import Function, Kept
from ica.errors import InputError, choices


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value)


@dataclass(frozen=True)
class Prior:
    """A prior is cut off at its own limits and at those of the quantity, such as 0.2 and 1 for steepness.

    With `on_log_scale` it is a prior on the quantity's logarithm, and the mode is taken on that scale.
    """

    family: ClassVar[str]
    on_log_scale: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if not all(_is_number(value) and math.isfinite(value) for value in self.arguments):
            raise InputError(f"a {self.family} prior takes two finite numbers, not {list(self.arguments)}")
        bounds = getattr(self, "bounds", None)
        if bounds is not None:
            if not (isinstance(bounds, list | tuple) and len(bounds) == 2 and all(map(_is_number, bounds))):
                raise InputError(f"bounds must be two numbers, not {bounds!r}")
            object.__setattr__(self, "bounds", tuple(map(float, bounds)))
        if self.limits is not None and self.limits[0] >= self.limits[1]:
            raise InputError(f"a prior's lower limit must be below its upper limit, not {list(self.limits)}")
        for name in ("sd", "log_sd", "alpha", "beta"):
            if getattr(self, name, 1) <= 0:
                raise InputError(f"the {name} of a {self.family} prior must be above 0")

    @property
    def arguments(self) -> tuple[float, ...]:
        return tuple(getattr(self, field.name) for field in fields(self) if field.name != "bounds")

    @property
    def limits(self) -> tuple[float, float] | None:
        return getattr(self, "bounds", None)

    def to_setting(self) -> Any:
        """The prior as a model file spells it."""
        if not self.arguments:
            return self.family
        bounds = getattr(self, "bounds", None)
        return {self.family: list(map(float, self.arguments))} | ({"bounds": list(bounds)} if bounds else {})

    def __str__(self) -> str:
        bounds = getattr(self, "bounds", None)
        arguments = "({:g}, {:g})".format(*self.arguments) if self.arguments else ""
        return self.family + arguments + (" on ({:g}, {:g})".format(*bounds) if bounds else "")


@dataclass(frozen=True)
class Normal(Prior):
    mean: float
    sd: float
    bounds: tuple[float, float] | None = None
    family = "normal"


@dataclass(frozen=True)
class LogNormal(Prior):
    """The logarithm is normal with mean `log_mean`. `bounds` are on the quantity itself."""

    log_mean: float
    log_sd: float
    bounds: tuple[float, float] | None = None
    family = "lognormal"
    on_log_scale = True


@dataclass(frozen=True)
class Beta(Prior):
    """A beta distribution stretched over `bounds`, or else over the quantity's own range."""

    alpha: float
    beta: float
    bounds: tuple[float, float] | None = None
    family = "beta"


@dataclass(frozen=True)
class _Between(Prior):
    lower: float
    upper: float

    @property
    def limits(self) -> tuple[float, float]:
        return self.lower, self.upper


@dataclass(frozen=True)
class Uniform(_Between):
    family = "uniform"


@dataclass(frozen=True)
class LogUniform(_Between):
    """The logarithm is uniform. `lower` and `upper` are on the quantity itself."""

    family = "loguniform"
    on_log_scale = True


@dataclass(frozen=True)
class LogFlat(Prior):
    """The logarithm is flat without limits. This is improper: the data must bound the quantity."""

    family = "logflat"
    on_log_scale = True


@dataclass(frozen=True)
class FromNumPyro(Prior):
    """Any continuous distribution of one number. `bounds` are those of its support, or narrower."""

    function: Function
    bounds: tuple[float, float]
    family = "numpyro"

    @classmethod
    def of(cls, distribution: Any) -> "FromNumPyro":
        return cls(distributions.named(distribution), distributions.limits_of(distribution))

    @classmethod
    def parse(cls, setting: Mapping[str, Any]) -> "FromNumPyro":
        text = setting[cls.family]
        if not isinstance(text, str) or not set(setting) <= {cls.family, "bounds"}:
            raise InputError('write a NumPyro prior like { numpyro = "Gamma(2, 4)" }, with any bounds')
        function = text if isinstance(text, Function) and text.code.call else distributions.from_text(str(text))
        whole = -math.inf, math.inf
        lower, upper = distributions.limits_of(function.code.call) if function.code.call else whole
        least, most = cls(function, setting.get("bounds", whole)).bounds
        return cls(function, (max(lower, least), min(upper, most)))

    @property
    def arguments(self) -> tuple[float, ...]:
        return ()

    def to_setting(self) -> Any:
        return {self.family: Kept(self.function), "bounds": list(self.bounds)}

    def __str__(self) -> str:
        return str(self.function)


Scalar = float | Prior
_FAMILIES: dict[str, Any] = {kind.family: kind for kind in (Normal, LogNormal, Uniform, LogUniform, Beta)}


def parse_prior(setting: object) -> Prior:
    if setting == LogFlat.family:
        return LogFlat()
    if not isinstance(setting, Mapping):
        raise InputError(f'expected a number, "logflat" or a prior like {{ normal = [0.6, 0.15] }}, not {setting!r}')
    if FromNumPyro.family in setting:
        return FromNumPyro.parse(setting)
    for key in setting:
        if key not in _FAMILIES and key != "bounds":
            raise InputError(f'"{key}" is not a prior. {choices(key, _FAMILIES)}')
    families = [key for key in setting if key != "bounds"]
    if len(families) != 1:
        raise InputError(f"name exactly one prior. {choices('', _FAMILIES)}")
    kind, arguments = _FAMILIES[families[0]], setting[families[0]]
    if not isinstance(arguments, list | tuple) or len(arguments) != 2:
        names = ", ".join(field.name for field in fields(kind)[:2])
        raise InputError(f"a {kind.family} prior takes [{names}], not {arguments!r}")
    if "bounds" not in setting:
        return kind(*arguments)
    if issubclass(kind, _Between):
        raise InputError(f"a {kind.family} prior has its own limits. Remove bounds")
    return kind(*arguments, setting["bounds"])


@dataclass(frozen=True)
class Domain:
    """The values that a quantity can take. As `Annotated[Scalar, domain]` it validates a settings field."""

    lower: float
    upper: float
    includes_upper: bool = False
    includes_lower: bool = False

    def support(self, value: Scalar) -> tuple[float, float]:
        if not isinstance(value, Prior):
            return value, value
        lower, upper = value.limits or (self.lower, self.upper)
        return max(lower, self.lower), min(upper, self.upper)

    def parse(self, setting: Any) -> Scalar:
        least = "at least" if self.includes_lower else "above"
        allowed = f"{least} {self.lower:g}" if self.lower > -math.inf else "finite"
        if self.upper < math.inf:
            allowed += f" and {'at most' if self.includes_upper else 'below'} {self.upper:g}"
        if isinstance(setting, Real) and not isinstance(setting, bool):
            value = float(setting)
            at_an_end = (self.includes_upper and value == self.upper) or (self.includes_lower and value == self.lower)
            if not (self.lower < value < self.upper or at_an_end):
                raise InputError(f"the value must be {allowed}, not {value:g}")
            return value
        prior = setting if isinstance(setting, Prior) else parse_prior(setting)
        lower, upper = self.support(prior)
        if lower >= upper or (prior.limits not in (None, (lower, upper)) and not isinstance(prior, FromNumPyro)):
            raise InputError(f"the prior's limits reach outside the possible values, which are {allowed}")
        if prior.on_log_scale and self.lower < 0:
            raise InputError(f"a {prior.family} prior needs a quantity that is always positive")
        if isinstance(prior, LogUniform) and lower <= 0:
            raise InputError("a loguniform prior needs a lower limit above 0")
        if isinstance(prior, Beta) and math.isinf(upper - lower):
            raise InputError("a beta prior needs finite bounds here. Add bounds = [lower, upper]")
        if isinstance(prior, LogNormal) and abs(prior.log_mean) > 100:
            raise InputError("a lognormal prior takes the mean and SD of the logarithm. Take the log")
        return prior

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> core_schema.CoreSchema:
        def to_setting(value: Scalar | None) -> Any:
            return value.to_setting() if isinstance(value, Prior) else value

        serialization = core_schema.plain_serializer_function_ser_schema(to_setting)
        return core_schema.no_info_plain_validator_function(self.parse, serialization=serialization)


POSITIVE = Domain(0.0, math.inf)
REAL = Domain(-math.inf, math.inf)
CORRELATION = Domain(-1.0, 1.0)
STEEPNESS = Domain(0.2, 1.0, includes_upper=True)
FRACTION = Domain(0.0, 1.0)
PROBABILITY = Domain(0.0, 1.0, includes_upper=True)
SHARE = Domain(0.0, 1.0, includes_upper=True, includes_lower=True)
NOT_NEGATIVE = Domain(0.0, math.inf, includes_lower=True)
