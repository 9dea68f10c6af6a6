"""The model file of a state-space model. A list of groups says which ages share a parameter."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ica.config.age_groups import Groups, Words
from ica.config.model import ModelSettings, ModeSettings
from ica.config.section import Count, Flag, Name, Positive, Section, Share, Year
from ica.config.stock import PlainReferenceSettings
from ica.config.varying import AnyScalar
from ica.errors import InputError

HeavyShare = Annotated[float, Field(strict=True, ge=0, lt=1)]


class PopulationSettings(Section):
    plus_group: Flag = True
    last_year: Year | None = None
    last_observation: Year | None = None
    sd: Groups | None = None  # of the errors in ln N. By default, the recruits and the rest
    heavy_tails: HeavyShare = 0.0


class MortalitySettings(Section):
    scale: Positive = 1.0


class RecruitmentSettings(Section):
    curve: Literal["random_walk", "ricker", "beverton_holt", "hockey_stick", "mean", "ar1"] = "random_walk"
    periods_end: tuple[Year, ...] = ()  # for "mean": the last year of each period but the last
    future_years: Annotated[int, Field(strict=True, ge=2)] = 10  # whose recruits a projection repeats, with no curve

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.periods_end and (self.curve != "mean" or list(self.periods_end) != sorted(set(self.periods_end))):
            raise InputError('periods_end belongs to the curve "mean", and its years must rise')
        if self.future_years != 10 and self.curve not in ("random_walk", "mean", "ar1"):
            raise InputError("future_years has no effect where recruits follow the spawners")
        return self


class GearSettings(Section):
    sd: Groups | None = None  # of the observations. By default, one for all ages
    errors: Literal["independent", "ar1", "unstructured"] = "independent"
    gaps: Groups | None = None  # for "ar1": the distance from each of these ages to the next
    variance_power: Groups = ()
    heavy_tails: HeavyShare = 0.0

    @model_validator(mode="after")
    def _has_gaps(self) -> Self:
        if self.gaps is not None and self.errors != "ar1":
            raise InputError('gaps belong to errors = "ar1"')
        return self


class FleetSettings(GearSettings):
    F: Groups | None = None  # the ages that have one F. By default each has its own, but the last two share
    F_sd: Groups | None = None
    F_correlation: Literal["none", "equal", "ar1"] = "ar1"
    F_heavy_tails: HeavyShare = 0.0


class SurveySettings(GearSettings):
    unit: Literal["numbers", "biomass", "ssb", "fishable", "catch", "F"] | None = None  # for one value a year
    timing: Share = 0.0
    plus_group: Flag | None = None  # whether its last age takes in the older ones
    q: Groups | None = None
    power: Groups = ()
    fitted: Flag = True


class CatchScale(Section):
    """True over reported catch."""

    years: Words
    ages: Words | None = None


class SearchSettings(ModeSettings):
    max_iterations: Count = 500  # of the parameters alone


class StateSpaceSettings(ModelSettings):
    mode: SearchSettings = SearchSettings()
    population: PopulationSettings = PopulationSettings()
    mortality: MortalitySettings = MortalitySettings()
    recruitment: RecruitmentSettings = RecruitmentSettings()
    fleets: Annotated[dict[Name, FleetSettings], Field(min_length=1, max_length=20)]
    surveys: Annotated[dict[Name, SurveySettings], Field(max_length=100)] = {}
    catch_scales: Annotated[tuple[CatchScale, ...], Field(max_length=2000)] = ()
    parameters: dict[Name, AnyScalar] = {}  # by name: a fixed value, or a prior
    reference: PlainReferenceSettings = PlainReferenceSettings()

    def labels(self) -> list[str]:
        return [*self.fleets, *self.surveys]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name in set(self.fleets) & set(self.surveys):
            raise InputError(f'"{name}" is both a fleet and a survey. Rename one')
        return self
