"""Settings for a structured stock's make-up, growth, mortality, spawning and recruitment."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import pydantic
from pydantic import AfterValidator, BeforeValidator, model_validator

from ica.config.section import Age, AgeRange, Count, Flag, Name, NonNegative, Positive, Section, Share, Year, YearRange
from ica.config.varying import Field, Varying
from ica.errors import InputError


def rising(values: tuple[float, ...]) -> tuple[float, ...]:
    if any(earlier >= later for earlier, later in pairwise(values)):
        raise InputError("the values must rise")
    return values


Month = Annotated[float, pydantic.Field(strict=True, ge=1, lt=13)]
Rising = Annotated[tuple[float, ...], AfterValidator(rising)]
Fields = Annotated[tuple[Field, ...], BeforeValidator(lambda one: one if isinstance(one, list | tuple) else [one])]


def fixed(value: float) -> Any:
    return Varying(value=value)


class PlatoonSettings(Section):
    """Slow to fast growers within each year class."""

    shares: Annotated[tuple[Positive, ...], pydantic.Field(min_length=2, max_length=9)]
    sd_ratio: Positive  # the SD of length within a platoon, over the step between platoons


class ExpectedF(Section):
    """A weak lognormal prior, with an SD of 1, on one year's F."""

    year: Year
    ages: AgeRange
    value: Positive
    pooled: Flag = False  # over the ages, and not their mean
    emphasis: Positive = 1.0


class PopulationSettings(Section):
    oldest_age: Annotated[Age, pydantic.Field(ge=2)]
    first_year: Year | None = None
    last_year: Year | None = None
    last_observation: Year | None = None
    sexes: Literal[1, 2] = 1
    seasons: Annotated[tuple[Positive, ...], pydantic.Field(min_length=1, max_length=12)] = (12.0,)  # months
    subseasons: Annotated[Count, pydantic.Field(le=24)] = 2
    areas: Annotated[tuple[Name, ...], pydantic.Field(min_length=1, max_length=20)] = ("all",)
    lengths: Annotated[Rising, pydantic.Field(min_length=2, max_length=1000)] | None = None  # lower edges
    length_step: Positive | None = None  # with it, `lengths` holds only the first and the last
    platoons: PlatoonSettings | None = None
    fishing: Literal["solved", "baranov", "pope"] = "solved"
    max_F: Positive = 4.0
    max_F_sd: NonNegative = 0.3  # in a posterior, a solved F may pass max_F with this log SD. With 0 it cannot
    iterations: Annotated[Count, pydantic.Field(le=50)] = 5
    initial_recruits: Literal["equilibrium", "R0"] = "equilibrium"
    expected_F: ExpectedF | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if abs(sum(self.seasons) - 12) > 1e-6:
            raise InputError(f"the seasons are in months, and must sum to 12, not {sum(self.seasons):g}")
        if self.subseasons % 2:
            raise InputError("subseasons must be even, so that one starts in the middle of the season")
        if len(set(self.areas)) < len(self.areas):
            raise InputError("two areas have the same name")
        if self.length_step is not None:
            steps = (self.lengths[1] - self.lengths[0]) / self.length_step if self.lengths else 0.5
            if len(self.lengths or ()) != 2 or abs(steps - round(steps)) > 1e-6 or steps > 1000:
                raise InputError("length_step needs two lengths, which are at most 1,000 whole steps apart")
        return self


class SexGrowth(Section):
    L1: Field
    L2: Field
    K: Field
    shape: Field | None = None
    spread_young: Field = fixed(0.1)
    spread_old: Field = fixed(0.1)
    weight_a: Field
    weight_b: Field = fixed(3.0)


class GrowthBySex(Section):
    female: SexGrowth
    male: SexGrowth | None = None  # by default, as the female


class GrowthSettings(GrowthBySex):
    form: Literal["von_bertalanffy", "richards", "cessation"] = "von_bertalanffy"
    young_age: NonNegative = 1.0  # that of L1
    old_age: Positive | None = None  # that of L2, which is otherwise the asymptote
    spread: Literal["cv_by_length", "cv_by_age", "sd_by_length", "sd_by_age"] = "cv_by_length"
    added_sd: NonNegative = 0.0
    plus_group: Literal["curve", "line", "none"] = "curve"  # how its older fish raise its mean length
    plus_group_mortality: Positive = 0.2

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.old_age is not None and self.old_age <= self.young_age:
            raise InputError("old_age must be above young_age")
        return self


class MortalityBySex(Section):
    female: Fields
    male: Fields | None = None


class MortalitySettings(MortalityBySex):
    form: Literal["constant", "breaks", "lorenzen", "at_age", "between_ages"] = "constant"
    ages: Rising = ()  # the breaks, or Lorenzen's one reference age
    scale: Field = fixed(1.0)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if bool(self.ages) != (self.form in ("breaks", "lorenzen")) or (self.form == "lorenzen" and self.ages[1:]):
            raise InputError('the form "breaks" needs ages, "lorenzen" needs one, and the others have none')
        return self


class Fertility(Section):
    """Maturity is logistic, or given by age or length. A mature fish's output is by default its weight."""

    by: Literal["length", "age"] = "length"
    half: Field | None = None
    slope: Field | None = None
    at_age: tuple[Share, ...] | None = None
    at_length: tuple[Share, ...] | None = None
    output_at_age: tuple[NonNegative, ...] | None = None
    eggs: Literal["per_weight", "length_power", "weight_power", "length_line", "weight_line"] = "per_weight"
    eggs_a: Field = fixed(1.0)
    eggs_b: Field = fixed(0.0)

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = [one is not None for one in (self.half, self.at_age, self.at_length, self.output_at_age)]
        if sum(given) > 1 or (self.half is None) != (self.slope is None):
            raise InputError("give only one of half with slope, at_age, at_length and output_at_age")
        return self


class MaturitySettings(Fertility):
    first_age: Age = 0
    spawning_month: Month = 1.0
    first_recruits_spawn: Flag = False  # whether B0 and the first year count the output of their own recruits
    years_of_mortality: NonNegative | None = None  # before spawning, in its season. By default, the time that passes


class PatternSettings(Section):
    """A further kind of fish, with its own biology."""

    growth: GrowthBySex | None = None
    mortality: MortalityBySex | None = None
    maturity: Fertility | None = None
    female_share: Field | None = None


class Settlement(Section):
    month: Month | None = None  # by default, that of spawning
    age: Annotated[Age, pydantic.Field(le=5)] = 0
    area: Name | None = None
    pattern: Name | None = None
    log_share: Fields = (fixed(0.0),)  # the terms of a sum


class MovementSettings(Section):
    """The log odds of moving against staying run in a line between two ages."""

    source: Name
    to: Name
    season: Count = 1
    pattern: Name | None = None
    ages: tuple[NonNegative, NonNegative]
    young: Field
    old: Field


class MigrationSettings(Section):
    first_age: NonNegative = 0.0
    start_at_old_age: Flag = False  # in the first equilibrium, fish move at the year's end before they age
    routes: dict[Name, MovementSettings] = {}


class DeviationYears(Section):
    years: YearRange
    estimated: Flag = True
    sum_to_zero: Flag = False
    emphasis: NonNegative = 1.0


class BiasRamp(Section):
    years: tuple[float, float, float, float]
    peak: Share = 1.0


class RecruitmentSettings(Section):
    curve: Literal["beverton_holt", "capped", "ricker", "survival", "mean"] = "beverton_holt"
    log_R0: Field
    steepness: Field | None = None
    power: Field | None = None
    sigma: Field = fixed(0.6)
    rho: Field = fixed(0.0)
    regime: Field | None = None
    regime_emphasis: NonNegative = 1.0
    added_spawners: NonNegative = 0.0
    bias_twice: Flag = False
    female_share: Field | None = None
    early: DeviationYears | None = None
    main: DeviationYears | Literal["none"] | None = None  # by default, every year
    late: DeviationYears | None = None
    bias_ramp: BiasRamp | None = None
    settlements: Annotated[dict[Name, Settlement], pydantic.Field(min_length=1, max_length=100)] = {"all": Settlement()}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.steepness is None) != (self.curve == "mean"):
            raise InputError('every curve but "mean" needs a steepness, and that has none')
        if self.power is not None and self.curve not in ("ricker", "survival"):
            raise InputError('power belongs to the curves "ricker" and "survival"')
        if self.bias_twice and self.curve != "survival":
            raise InputError('bias_twice belongs to the curve "survival"')
        return self
