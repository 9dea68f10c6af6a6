"""The model file of a VPA."""

from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, create_model, model_validator

from ica.config.model import ModelSettings, SearchSettings
from ica.config.plan import CurveSettings
from ica.config.priors import POSITIVE, LogFlat, Scalar
from ica.config.section import Age, AgeRange, Count, Flag, Name, NonNegative, NumberKey, Positive, Section, Share, Year
from ica.config.stock import PlainReferenceSettings
from ica.errors import InputError
from ica.observations.tuning import TuningIndexSettings, TuningSettings


class CohortSettings(Section):
    equation: Literal["pope", "baranov"] = "pope"
    plus_group: Flag = True
    last_year: Year | None = None
    last_observation: Year | None = None


class GivenMortalitySettings(Section):
    at_age: tuple[Positive, ...] | None = None
    constant: Positive | None = None
    scale: Annotated[Scalar, POSITIVE] = 1.0


class PredationSettings(Section):
    alpha: Annotated[Scalar, POSITIVE] = LogFlat()
    preference: tuple[NonNegative, ...] | None = None


class OldestSettings(Section):
    rule: Literal["ratio", "flat", "survivors"] = "ratio"
    ratio: Annotated[Scalar, POSITIVE] = 1.0
    ages: AgeRange | None = None


class TerminalSettings(Section):
    method: Literal["untuned", "tuned", "two_step"] = "untuned"
    ages: tuple[Age, ...] | None = None
    survivors: dict[NumberKey, Annotated[Scalar, POSITIVE]] = {}
    ratios: dict[NumberKey, tuple[Age, Positive]] = {}
    others: Literal["recent_mean", "interpolate"] = "recent_mean"
    mean_years: Count = 3
    selectivity: tuple[Positive, ...] | None = None
    bounds: tuple[Positive, Positive] = (0.001, 10.0)
    start: tuple[Positive | tuple[Positive, ...], ...] = ()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.method != "tuned" and (self.survivors or self.ratios or self.others != "recent_mean"):
            raise InputError('survivors, ratios and others belong to method = "tuned"')
        if self.selectivity is not None and self.method != "two_step":
            raise InputError('selectivity belongs to method = "two_step"')
        if self.bounds[0] >= self.bounds[1]:
            raise InputError("bounds must rise")
        return self


class RecruitSettings(Section):
    """The latest year classes, which are calculated forward from these."""

    given: dict[NumberKey, Positive] = {}
    line: tuple[float, NonNegative] | None = None
    line_from: Year | None = None

    @model_validator(mode="after")
    def _whole_line(self) -> Self:
        if (self.line is None) != (self.line_from is None):
            raise InputError("a line needs both line and line_from")
        return self


# `lambda` is a word of Python's, so this class cannot be written out.
if TYPE_CHECKING:

    class RidgeSettings(Section):
        years: int = 3

else:
    _RIDGE = {"lambda": (Share, 0.0), "years": (Count, 3)}
    RidgeSettings = create_model("RidgeSettings", __base__=Section, __module__=__name__, **_RIDGE)


class VpaSettings(ModelSettings):
    population: CohortSettings = CohortSettings()
    mortality: GivenMortalitySettings = GivenMortalitySettings()
    predation: PredationSettings | None = None
    oldest: OldestSettings = OldestSettings()
    terminal: TerminalSettings = TerminalSettings()
    recruits: RecruitSettings = RecruitSettings()
    tuning: TuningSettings = TuningSettings()
    indices: Annotated[dict[Name, TuningIndexSettings], Field(max_length=200)] = {}
    ridge: RidgeSettings = RidgeSettings()
    search: SearchSettings = SearchSettings()
    recruitment: CurveSettings | None = None
    reference: PlainReferenceSettings = PlainReferenceSettings()

    def labels(self) -> list[str]:
        return [*self.indices, *(index.fleet for index in self.indices.values() if index.fleet)]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.population.plus_group and self.oldest.rule != "ratio":
            raise InputError(f'oldest.rule = "{self.oldest.rule}" needs population.plus_group = false')
        if self.terminal.method == "untuned" and getattr(self.ridge, "lambda"):
            raise InputError('ridge.lambda needs terminal.method = "tuned" or "two_step"')
        return self
