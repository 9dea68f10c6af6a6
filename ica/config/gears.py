"""Settings for the gears that take fish: fleets, and surveys."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ica.config.own import OwnSettings
from ica.config.priors import CORRELATION, NOT_NEGATIVE, POSITIVE, REAL, SHARE, Scalar
from ica.config.section import Age, AgeRange, Name, NonNegative, Positive, Section, Share, Year
from ica.errors import InputError

DEFAULT_CATCH_CV = 0.05
KEYS_OF_FORM = {
    "smooth": ("smoothness_sd", "change_sd", "tied_ages"),
    "ar1": ("ar1_sd", "rho_year", "rho_age"),
    "logistic": ("a50", "width"),
    "double_logistic": ("a50", "width", "fall_a50", "fall_width"),
    "fixed": ("at_age",),
    "named": ("curves",),
    "own": ("own",),
}


class SelectivitySettings(Section):
    """Shared by the gears whose selectivity is smooth."""

    smoothness_sd: Annotated[Scalar, POSITIVE] = 0.2
    change_sd: Annotated[Scalar, POSITIVE] = 0.5
    first_block_sd: Annotated[Scalar, POSITIVE] = 5.0
    smooth_every: Literal["block", "year"] = "block"


class NamedCurveSettings(Section):
    """A selectivity that gears and blocks can share: a value for each age, or a logistic that peaks at 1."""

    at_age: tuple[Annotated[Scalar, SHARE], ...] | None = None
    a50: Annotated[Scalar | None, NOT_NEGATIVE] = None
    width: Annotated[Scalar | None, POSITIVE] = None
    fall_a50: Annotated[Scalar | None, NOT_NEGATIVE] = None
    fall_width: Annotated[Scalar | None, POSITIVE] = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = tuple(name for name, value in self if value is not None)
        if given not in (KEYS_OF_FORM[form] for form in ("fixed", "logistic", "double_logistic")):
            raise InputError("give at_age, or a50 and width, or those two with fall_a50 and fall_width")
        return self


class GearSettings(Section):
    implied = {"smoothness_sd": 0.2, "change_sd": 0.5, "ar1_sd": 0.3, "rho_year": 0.7, "rho_age": 0.9}

    ages: AgeRange | None = None
    above: Literal["flat", "zero"] = "flat"
    blocks: tuple[Year, ...] = ()
    selectivity: Literal["smooth", "ar1", "logistic", "double_logistic", "fixed", "named", "own"] = "smooth"
    smoothness_sd: Annotated[Scalar | None, POSITIVE] = None
    change_sd: Annotated[Scalar | None, POSITIVE] = None
    tied_ages: tuple[tuple[Age, ...], ...] | None = None  # for each block, or one for all
    ar1_sd: Annotated[Scalar | None, POSITIVE] = None
    rho_year: Annotated[Scalar | None, CORRELATION] = None
    rho_age: Annotated[Scalar | None, CORRELATION] = None
    a50: Annotated[Scalar | None, REAL] = None
    width: Annotated[Scalar | None, POSITIVE] = None
    fall_a50: Annotated[Scalar | None, REAL] = None
    fall_width: Annotated[Scalar | None, POSITIVE] = None
    at_age: tuple[NonNegative, ...] | None = None
    curves: tuple[Name, ...] | None = None  # for each block
    own: OwnSettings | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if any(earlier >= later for earlier, later in pairwise(self.blocks)):
            raise InputError(f"the years in blocks must rise, not {list(self.blocks)}")
        for form, keys in KEYS_OF_FORM.items():
            for key in keys:
                if not self.is_default(key) and key not in KEYS_OF_FORM[self.selectivity]:
                    raise InputError(f'{key} belongs to selectivity = "{form}", not "{self.selectivity}"')
        if self.tied_ages is not None and len(self.tied_ages) not in (1, len(self.blocks) + 1):
            raise InputError(f"tied_ages holds one list of ages, or one for each of the {len(self.blocks) + 1} blocks")
        if self.selectivity == "fixed" and (self.blocks or not any(self.at_age or ())):
            raise InputError("a fixed selectivity needs at_age, with a value above 0, and has no blocks")
        if self.selectivity == "own" and self.own is None:
            raise InputError('selectivity = "own" needs own.function')
        if self.selectivity == "named" and len(self.curves or ()) != len(self.blocks) + 1:
            raise InputError(f"curves must name one of [curves] for each of the {len(self.blocks) + 1} blocks")
        return self


class FleetSettings(GearSettings):
    implied = GearSettings.implied | {
        "season": 1,
        "catch_cv": DEFAULT_CATCH_CV,
        "release_mortality": 1.0,
        "catch_emphasis": 1.0,
        "discard_emphasis": 1.0,
    }

    season: Annotated[int, Field(strict=True, ge=1, le=2)] | None = None
    catch_in: Literal["weight", "numbers"] = "weight"
    catch_cv: Positive | None = None
    catch_emphasis: NonNegative | None = None
    recorded_ages: AgeRange | None = None  # others die, but count in neither the catch nor its samples
    release_mortality: Share | None = None
    discard_emphasis: NonNegative | None = None
    first_F: Annotated[Scalar | None, POSITIVE] = None
    F_change_sd: NonNegative | None = None
