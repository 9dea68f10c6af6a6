"""A field that holds a number or a prior, and may have a starting value and vary over time."""

from collections.abc import Mapping
from itertools import pairwise
from numbers import Real
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, PlainSerializer, PlainValidator, model_validator

from ica.config.document import PRIOR_KEYS
from ica.config.priors import Prior, Scalar, parse_prior
from ica.config.section import Flag, Name, Section, YearRange, plain
from ica.errors import InputError


def _number_or_prior(setting: Any) -> Scalar:
    if isinstance(setting, Real) and not isinstance(setting, bool):
        return float(setting)
    return setting if isinstance(setting, Prior) else parse_prior(setting)


def _nested(setting: Any) -> Any:
    """A file spells a prior's keys beside the others, and a plain number or prior alone."""
    if not isinstance(setting, Mapping):
        return {"value": setting}
    prior = {key: item for key, item in setting.items() if key in PRIOR_KEYS}
    if prior and "value" in setting:
        raise InputError("give a value or a prior, not both")
    return {key: item for key, item in setting.items() if key not in prior} | ({"value": prior} if prior else {})


def _flat(field: "Estimate") -> Any:
    value = field.value.to_setting() if isinstance(field.value, Prior) else field.value
    others = field.model_dump(exclude_defaults=True, exclude={"value"})
    if isinstance(value, dict):
        return value | others
    return ({} if value is None else {"value": value}) | others if others else value


class Estimate(Section):
    value: Annotated[Any, PlainValidator(_number_or_prior)] = None
    start: float | None = None

    @model_validator(mode="after")
    def _has_value(self) -> Self:
        if self.value is None and not getattr(self, "same_as", None):
            raise InputError("give a value or a prior")
        if self.start is not None and not isinstance(self.value, Prior):
            raise InputError("start belongs with a prior. A fixed value is its own start")
        return self


class Block(Estimate):
    years: YearRange


_AS_IN_A_FILE = BeforeValidator(_nested), PlainSerializer(_flat)
Constant = Annotated[Estimate, _AS_IN_A_FILE[0], _AS_IN_A_FILE[1]]
Effect = Literal["add", "multiply"]  # "multiply" is by the exponential


class Trend(Section):
    """A normal CDF from the first year's value to `end`, steepest in the year `middle`, with an SD of `width` years.

    With `limits`, `end` and `middle` are shares of those and of the years; or logit steps, if `as_logits`.
    """

    end: Constant
    middle: Constant
    width: Constant
    limits: tuple[float, float] | None = None
    as_logits: Flag = False

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.as_logits and self.limits is None:
            raise InputError("as_logits needs limits")
        return self


class Deviations(Section):
    years: YearRange
    sd: Constant
    effect: Effect = "add"
    walk: Flag = False  # whether they add up from year to year
    hold: Flag = False  # whether the last one stays
    estimated: Flag = True


class Covariate(Section):
    name: Name
    slope: Constant
    effect: Effect = "add"


class Varying(Estimate):
    """Blocks or a trend apply first, then a covariate, then deviations."""

    same_as: str | None = None  # the dotted key of another field
    relative_to: str | None = None  # this field is then the logarithm of its ratio to that one
    blocks: tuple[Annotated[Block, _AS_IN_A_FILE[0], _AS_IN_A_FILE[1]], ...] = ()
    block_effect: Literal["replace", "add", "multiply"] = "replace"
    trend: Trend | None = None
    covariate: Covariate | None = None
    deviations: Deviations | None = None

    @property
    def varies(self) -> bool:
        return bool(self.blocks or self.trend or self.covariate or self.deviations)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.same_as and (self.value is not None or self.relative_to or self.varies):
            raise InputError("same_as stands alone")
        if self.blocks and self.trend:
            raise InputError("give blocks or a trend, not both")
        if self.block_effect != "replace" and not self.blocks:
            raise InputError("block_effect needs blocks")
        if any(first.years[1] >= second.years[0] for first, second in pairwise(sorted(self.blocks, key=_years))):
            raise InputError("the years of two blocks overlap")
        return self


def _years(block: Block) -> tuple[int, int]:
    return block.years


def _with_blocks_spelt_out(setting: Any) -> Any:
    """Plain years start blocks that each have the field's own prior."""
    setting = _nested(setting)
    starts = setting.get("blocks")
    if not (isinstance(starts, list | tuple) and starts and all(isinstance(year, int) for year in starts)):
        return setting
    if setting.get("block_effect", "replace") != "replace" or not isinstance(setting.get("value"), Mapping | str):
        raise InputError("blocks that are plain years replace a value that has a prior. Or give each its own table")
    own = {key: setting[key] for key in ("value", "start") if key in setting}
    ends = [*(year - 1 for year in starts[1:]), 9999]
    return setting | {"blocks": [own | {"years": years} for years in zip(starts, ends, strict=True)]}


Field = Annotated[Varying, BeforeValidator(_with_blocks_spelt_out), PlainSerializer(_flat)]
AnyScalar = Annotated[Any, PlainValidator(_number_or_prior), PlainSerializer(plain)]
