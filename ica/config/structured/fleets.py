"""Settings for the fleets and surveys of a structured stock: what they select, keep and kill."""

from typing import Literal, Self

from pydantic import model_validator

from ica.config.section import Flag, Name, NonNegative, Section
from ica.config.structured.biology import Fields, Rising
from ica.config.varying import Field
from ica.errors import InputError, listing

# For each form, the keys that it needs and those that it may have.
KEYS_OF_FORM: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "flat": ((), ()),
    "logistic": (("half", "width"), ("height",)),
    "double_normal": (("peak", "top", "rise", "fall"), ("first", "last", "height", "first_at", "height_scales_last")),
    "double_logistic": (("half", "rise", "fall_at", "fall"), ("fall_after_half",)),
    "random_walk": (("steps",), ()),
    "broken_line": (("lowest", "highest", "log_values"), ()),
    "spline": (("knots", "log_values"), ("first_slope", "last_slope")),
    "mirror": (("fleet",), ()),
}


class Offsets(Section):
    """Added to the other sex's parameters, but `height` replaces its height."""

    half: Field | None = None
    width: Field | None = None
    peak: Field | None = None
    rise: Field | None = None
    fall: Field | None = None
    last: Field | None = None
    height: Field | None = None


class Ratio(Section):
    """The log ratio of one sex to the other is a broken line. Both are then scaled to a joint maximum of 1."""

    sex: Literal["male", "female"] = "male"
    at: Field
    first: Field
    middle: Field
    last: Field


class CurveSettings(Offsets):
    form: Literal[*KEYS_OF_FORM] = "flat"  # type: ignore[valid-type]
    top: Field | None = None
    first: Field | None = None
    first_at: float | None = None
    height_scales_last: Flag = True
    fall_at: Field | None = None
    fall_after_half: Flag = False
    steps: Fields | None = None
    lowest: Field | None = None
    highest: Field | None = None
    log_values: Fields | None = None
    knots: Rising | None = None
    first_slope: Field | None = None
    last_slope: Field | None = None
    fleet: Name | None = None

    within: tuple[float, float] | None = None
    outside: NonNegative = 0.0
    male: Offsets | None = None
    female: Offsets | None = None
    ratio: Ratio | None = None
    log_adjustments: Fields = ()  # for each age or length bin from `adjustments_from`
    adjustments_from: float = 0.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        needed, allowed = KEYS_OF_FORM[self.form]
        of_forms = {key for groups in KEYS_OF_FORM.values() for group in groups for key in group}
        given = {key for key in of_forms if getattr(self, key) != type(self).model_fields[key].default}
        if missing := [key for key in needed if key not in given]:
            raise InputError(f'the form "{self.form}" needs {listing(missing)}')
        offset = {key for offsets in (self.male, self.female) if offsets for key, value in offsets if value is not None}
        if foreign := sorted((given - {*needed, *allowed}) | (offset - given - ({"height"} & set(allowed)))):
            raise InputError(f'the form "{self.form}" has no {listing(foreign)} here')
        if self.knots is not None and not 2 <= len(self.knots) == len(self.log_values or ()):
            raise InputError("a spline needs two or more knots, and one of log_values for each")
        if self.form == "broken_line" and len(self.log_values or ()) < 2:
            raise InputError("a broken line needs two or more log_values")
        if (self.outside and self.within is None) or (self.adjustments_from and not self.log_adjustments):
            raise InputError("outside needs within, and adjustments_from needs log_adjustments")
        return self


class LogisticSettings(Section):
    """1 / (1 + exp(−(length − half) / scale)). A male's `half` is `male_shift` larger."""

    half: Field
    scale: Field
    male_shift: Field | None = None


class RetentionSettings(LogisticSettings):
    top: Field | None = None  # a logit. With none, all of the largest fish are kept


class GearSettings(Section):
    area: Name | None = None
    by_length: CurveSettings | None = None
    by_age: CurveSettings | None = None
    retention: RetentionSettings | Literal["none"] | None = None  # by default, all are kept


class FleetSettings(GearSettings):
    catch_in: Literal["weight", "numbers"] = "weight"
    catch_emphasis: NonNegative = 1.0
    catch_multiplier: Field | None = None  # reported over true catch
    solved: Flag = False  # with fishing = "baranov", whether this fleet's F is still solved for
    discard_mortality: Field | None = None  # by default, all discards die
    discard_survival: LogisticSettings | None = None  # by length, it scales the share that survives
    initial_F: dict[Name, Field] = {}  # by season

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.retention is None and (self.discard_mortality or self.discard_survival):
            raise InputError("discard_mortality and discard_survival need retention")
        if self.discard_survival and not self.discard_mortality:
            raise InputError("discard_survival needs discard_mortality")
        return self
