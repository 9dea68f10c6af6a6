"""Settings for the biology and the fleets of an age-structured stock."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ica.config.priors import CORRELATION, POSITIVE, STEEPNESS, LogFlat, Scalar, Uniform
from ica.config.section import Age, AgeRange, Flag, Name, NonNegative, Positive, Section, Share, Year
from ica.errors import InputError

CURVE_POINTS = ("m1", "m4", "m10", "m30")


class PopulationSettings(Section):
    oldest_age: Annotated[Age, Field(ge=1)]
    plus_group: Flag = True
    first_year: Year | None = None
    last_year: Year | None = None


class GrowthSettings(Section):
    length_weight: tuple[Positive, Positive] | None = None


class MaturitySettings(Section):
    age: Annotated[Age, Field(ge=1)] | None = None
    at_age: tuple[Share, ...] | None = None
    output_per_weight: tuple[NonNegative, ...] | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.age is not None and self.at_age is not None:
            raise InputError("give age or at_age, not both")
        return self


class MortalitySettings(Section):
    at_age: tuple[Positive, ...] | None = None
    constant: Annotated[Scalar | None, POSITIVE] = None
    m1: Annotated[Scalar | None, POSITIVE] = None
    m4: Annotated[Scalar | None, POSITIVE] = None
    m10: Annotated[Scalar | None, POSITIVE] = None
    m30: Annotated[Scalar | None, POSITIVE] = None
    scale: Annotated[Scalar, POSITIVE] = 1.0

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        points = [getattr(self, name) for name in CURVE_POINTS if getattr(self, name) is not None]
        forms = (self.at_age is not None) + (self.constant is not None) + bool(points)
        if forms != 1 or len(points) not in (0, 4):
            raise InputError("give exactly one of at_age, constant, or all of m1, m4, m10 and m30")
        if points:
            m1, m4, m10 = (POSITIVE.support(point) for point in points[:3])
            # Touching ranges are allowed where a prior's open end keeps the points apart.
            between = m10[1] <= m4[0] <= m4[1] <= m1[0] or m1[1] <= m4[0] <= m4[1] <= m10[0]
            if not between or m4 in (m1, m10):
                raise InputError(
                    "the curve needs m4 strictly between m1 and m10. Change the values, "
                    "or give their priors bounds that do not overlap"
                )
        return self


class RecruitmentSettings(Section):
    B0: Annotated[Scalar, POSITIVE] = LogFlat()
    steepness: Annotated[Scalar, STEEPNESS] = Uniform(0.2, 1.0)
    sigma: Annotated[Scalar, POSITIVE] = 0.6
    rho: Annotated[Scalar, CORRELATION] = 0.0
    depensation: Annotated[Scalar | None, POSITIVE] = None
    regime_year: Year | None = None
    regime_B0: Annotated[Scalar | None, POSITIVE] = None

    @model_validator(mode="after")
    def _whole_regime(self) -> Self:
        if (self.regime_year is None) != (self.regime_B0 is None):
            raise InputError("a regime needs both regime_year and regime_B0")
        return self


class SelectivitySettings(Section):
    smoothness_sd: Annotated[Scalar, POSITIVE] = 0.2
    change_sd: Annotated[Scalar, POSITIVE] = 0.5
    first_block_sd: Annotated[Scalar, POSITIVE] = 5.0
    smooth_every: Literal["block", "year"] = "block"


class FleetSettings(Section):
    ages: AgeRange
    season: Annotated[int, Field(strict=True, ge=1, le=2)] = 1
    above: Literal["flat", "zero"] = "flat"
    blocks: tuple[Year, ...] = ()
    smoothness_sd: Annotated[Scalar | None, POSITIVE] = None
    change_sd: Annotated[Scalar | None, POSITIVE] = None

    @model_validator(mode="after")
    def _rising_blocks(self) -> Self:
        if any(earlier >= later for earlier, later in pairwise(self.blocks)):
            raise InputError(f"the years in blocks must rise, not {list(self.blocks)}")
        return self


class CatchSettings(Section):
    unreported: tuple[Name, ...] = ()
