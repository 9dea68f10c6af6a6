"""Settings for the biology of an age-structured stock."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ica.config.own import OwnSettings
from ica.config.priors import CORRELATION, FRACTION, POSITIVE, STEEPNESS, Domain, LogFlat, Prior, Scalar, Uniform
from ica.config.section import Age, AgeRange, Count, Flag, Name, NonNegative, NumberKey, Positive, Section, Share, Year
from ica.errors import InputError

# A Ricker curve or a hockey stick can be steeper than a Beverton-Holt curve.
_ANY_STEEPNESS = Domain(0.2, 100.0)


class PopulationSettings(Section):
    implied = {"initial_recruits": "equilibrium", "initial_emphasis": 1.0, "initial_adds_log_expected": False}

    first_age: Age = 0
    oldest_age: Annotated[Age, Field(ge=1)]
    plus_group: Flag = True
    first_year: Year | None = None
    last_year: Year | None = None
    last_observation: Year | None = None
    fishing: Literal["pulses", "baranov"] = "pulses"
    initial_F: Annotated[Scalar | None, POSITIVE] = None
    initial_recruits: Literal["equilibrium", "R0", "first_year"] | None = None
    initial_sd: Annotated[Scalar | None, POSITIVE] = None
    initial_numbers: tuple[Positive, ...] | None = None
    initial_emphasis: NonNegative | None = None
    initial_adds_log_expected: Flag | None = None
    max_F: Positive | None = None

    @property
    def starts_at_r0(self) -> bool:
        """By default a fished start is an equilibrium, unless its numbers are free and it only centres their prior."""
        default = "equilibrium" if self.initial_sd is None else "R0"
        return self.initial_F is not None and (self.initial_recruits or default) == "R0"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.first_age >= self.oldest_age:
            raise InputError("first_age must be below oldest_age")
        if sum((self.initial_F is not None, bool(self.initial_numbers), self.initial_recruits == "first_year")) > 1:
            raise InputError('give only one of initial_F, initial_numbers and initial_recruits = "first_year"')
        if self.initial_recruits == "first_year" and self.initial_sd is None:
            raise InputError('initial_recruits = "first_year" centres the prior of free numbers. Add initial_sd')
        return self


class GrowthSettings(Section):
    implied = {"length_sd": (2.0, 1 / 30)}

    length_weight: tuple[Positive, Positive] | None = None
    length_sd: tuple[NonNegative, NonNegative] | None = None  # a + b·mean length

    @model_validator(mode="after")
    def _some_spread(self) -> Self:
        if self.length_sd == (0, 0):
            raise InputError("length_sd is [a, b] of a + b·mean length, and one of them must be above 0")
        return self


class MaturitySettings(Section):
    age: Annotated[Age, Field(ge=1)] | None = None
    at_age: tuple[Share, ...] | None = None
    output_per_weight: tuple[NonNegative, ...] | None = None
    lengths: tuple[Positive, Positive] | None = None
    output_power: Positive | None = None
    spawning_time: Share = 0.0

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.at_age is not None and (self.age, self.lengths) != (None, None):
            raise InputError("at_age goes with neither age nor lengths. Keep one")
        if (self.lengths is None) != (self.output_power is None):
            raise InputError("reproductive output from length needs both lengths and output_power")
        if self.lengths is not None and self.lengths[0] >= self.lengths[1]:
            raise InputError("lengths are those at 50% and at 95% maturity, and must rise")
        return self


class MortalitySettings(Section):
    """With no form given here, M comes from the biology table."""

    at_age: tuple[Positive, ...] | None = None
    constant: Annotated[Scalar | None, POSITIVE] = None
    m1: Annotated[Scalar | None, POSITIVE] = None
    m4: Annotated[Scalar | None, POSITIVE] = None
    m4_share: Annotated[Scalar | None, FRACTION] = None
    m10: Annotated[Scalar | None, POSITIVE] = None
    m30: Annotated[Scalar | None, POSITIVE] = None
    scale: Annotated[Scalar, POSITIVE] = 1.0

    @property
    def is_given(self) -> bool:
        return (self.at_age, self.constant, self.m1) != (None, None, None)

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        points = [self.m1, self.m4, self.m4_share, self.m10, self.m30]
        missing = [point is None for point in points]
        forms = (self.at_age is not None) + (self.constant is not None) + (not all(missing))
        if forms > 1 or not (all(missing) or (sum(missing) == 1 and missing[1] != missing[2])):
            raise InputError("give only one of at_age, constant, or all of m1, m4 (or m4_share), m10 and m30")
        if self.m1 is not None and self.m4 is not None and self.m10 is not None:
            m1, m4, m10 = (POSITIVE.support(point) for point in (self.m1, self.m4, self.m10))
            # Touching ranges are allowed where a prior's open end keeps the points apart.
            between = m10[1] <= m4[0] <= m4[1] <= m1[0] or m1[1] <= m4[0] <= m4[1] <= m10[0]
            if not between or m4 in (m1, m10):
                raise InputError(
                    "the curve needs m4 strictly between m1 and m10. Change the values, "
                    "give their priors bounds that do not overlap, or use m4_share"
                )
        return self


class BiasRampSettings(Section):
    """The share of −σ²/2 at the mode rises from 0 to `peak` between the first two years, and falls between the last."""

    years: tuple[Year, Year, Year, Year]
    peak: Share = 1.0

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if list(self.years) != sorted(self.years):
            raise InputError(f"the four years must not fall, as {list(self.years)} do")
        return self


class RecruitmentSettings(Section):
    implied = {"B0_biology": "first", "deviations": "free", "emphasis": 1.0, "adds_log_expected": False}

    curve: Literal["beverton_holt", "ricker", "hockey_stick", "mean", "own"] = "beverton_holt"
    B0: Annotated[Scalar, POSITIVE] = LogFlat()
    steepness: Annotated[Scalar, _ANY_STEEPNESS] = Uniform(0.2, 1.0)
    sigma: Annotated[Scalar, POSITIVE] = 0.6
    rho: Annotated[Scalar, CORRELATION] = 0.0
    depensation: Annotated[Scalar | None, POSITIVE] = None
    regime_year: Year | None = None
    regime_B0: Annotated[Scalar | None, POSITIVE] = None
    bias_ramp: BiasRampSettings | None = None
    own: OwnSettings | None = None
    R0: Annotated[Scalar | None, POSITIVE] = None
    B0_biology: Literal["first", "last"] | None = None
    deviations: Literal["free", "sum_to_zero", "none"] | None = None
    sigma_from: dict[NumberKey, Positive] | None = None  # by the year from which each holds
    emphasis: NonNegative | None = None
    adds_log_expected: Flag | None = None

    @property
    def steepness_domain(self) -> Domain:
        return STEEPNESS if self.curve == "beverton_holt" else _ANY_STEEPNESS

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        try:
            self.steepness_domain.parse(self.steepness)
        except InputError as error:
            raise InputError(f"steepness: {error}") from None
        if (self.regime_year is None) != (self.regime_B0 is None):
            raise InputError("a regime needs both regime_year and regime_B0")
        if (self.curve == "own") != (self.own is not None):
            raise InputError('curve = "own" and own.function go together')
        if self.R0 is not None and not self.is_default("B0"):
            raise InputError("give B0 or R0, and not both")
        if self.deviations != "sum_to_zero":
            for key in (key for key in ("sigma_from", "emphasis", "adds_log_expected") if not self.is_default(key)):
                raise InputError(f'{key} belongs to deviations = "sum_to_zero"')
        if not self.is_default("deviations") and (isinstance(self.sigma, Prior) or self.rho or self.bias_ramp):
            raise InputError(
                f'with deviations = "{self.deviations}", sigma is a number, and there is no rho or bias_ramp'
            )
        return self


class CatchSettings(Section):
    unreported: tuple[Name, ...] = ()


class ReferenceSettings(Section):
    """How fishing mortality is reported, and the per-recruit reference points."""

    f_ages: AgeRange | None = None
    f_by_biomass: Flag = True
    spr: Annotated[float, Field(strict=True, gt=0, lt=100)] = 40.0
    recent_years: Count = 3


class PlainReferenceSettings(ReferenceSettings):
    """For the kinds whose users expect F as a plain mean over ages."""

    f_by_biomass: Flag = False


class AgedReferenceSettings(ReferenceSettings):
    implied = {"f_by_numbers": False}

    f_by_numbers: Flag | None = None

    @model_validator(mode="after")
    def _one_weighting(self) -> Self:
        if self.f_by_numbers and self.f_by_biomass:
            raise InputError("f_by_numbers needs f_by_biomass = false")
        return self
