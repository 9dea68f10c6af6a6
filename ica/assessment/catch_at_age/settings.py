"""The model file of a catch-at-age model, and the types of data that it can fit."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from ica.config.gears import FleetSettings, NamedCurveSettings, SelectivitySettings
from ica.config.model import ModelSettings
from ica.config.section import Name
from ica.config.stock import (
    AgedReferenceSettings,
    CatchSettings,
    GrowthSettings,
    MaturitySettings,
    MortalitySettings,
    PopulationSettings,
    RecruitmentSettings,
)
from ica.errors import InputError, choices
from ica.observations.ages import AgeCompositions, DiscardAges
from ica.observations.base import DataSet
from ica.observations.composition import CompositionSettings
from ica.observations.cpue import Cpue, CpueSettings
from ica.observations.gene_tags import GeneTags
from ica.observations.half_siblings import HalfSiblings, HalfSiblingSettings
from ica.observations.lengths import LengthCompositions
from ica.observations.matches import MatchSettings
from ica.observations.parent_pairs import ParentPairs
from ica.observations.surveys import Surveys, SurveySettings
from ica.observations.tags import Tags, TagSettings

_CONTINUOUS = (
    "catch_cv",
    "catch_emphasis",
    "release_mortality",
    "discard_emphasis",
    "first_F",
    "F_change_sd",
)  # a fleet's keys that pulses have no use for
DATA_TYPES: tuple[type[DataSet], ...] = (
    LengthCompositions,
    AgeCompositions,
    DiscardAges,
    Cpue,
    Surveys,
    Tags,
    ParentPairs,
    HalfSiblings,
    GeneTags,
)


class CatchAtAgeSettings(ModelSettings):
    population: PopulationSettings
    growth: GrowthSettings = GrowthSettings()
    maturity: MaturitySettings = MaturitySettings()
    mortality: MortalitySettings = MortalitySettings()
    recruitment: RecruitmentSettings = RecruitmentSettings()
    selectivity: SelectivitySettings = SelectivitySettings()
    curves: Annotated[dict[Name, NamedCurveSettings], Field(max_length=1000)] = {}
    fleets: Annotated[dict[Name, FleetSettings], Field(min_length=1, max_length=100)]
    catch: CatchSettings = CatchSettings()
    reference: AgedReferenceSettings = AgedReferenceSettings()

    # One section for each of DATA_TYPES, under its name.
    lengths: CompositionSettings = CompositionSettings()
    ages: CompositionSettings = CompositionSettings()
    discard_ages: CompositionSettings = CompositionSettings()
    cpue: Annotated[dict[Name, CpueSettings], Field(max_length=100)] = {}
    surveys: Annotated[dict[Name, SurveySettings], Field(max_length=100)] = {}
    tags: TagSettings = TagSettings()
    parent_pairs: MatchSettings = MatchSettings()
    half_siblings: HalfSiblingSettings = HalfSiblingSettings()
    gene_tags: MatchSettings = MatchSettings()

    def labels(self) -> list[str]:
        return [
            *self.fleets,
            *self.surveys,
            *(index.series or name for name, index in self.cpue.items()),
            *self.catch.unreported,
        ]

    def unstated(self) -> list[str]:
        return [] if "sigma" in self.recruitment.model_fields_set else ["recruitment.sigma"]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name in set(self.fleets) & set(self.surveys):
            raise InputError(f'"{name}" is both a fleet and a survey. Rename one')
        in_pulses = self.population.fishing == "pulses"
        for name, fleet in self.fleets.items():
            for idle in (key for key in (_CONTINUOUS if in_pulses else ("season",)) if not fleet.is_default(key)):
                raise InputError(
                    f'fleet "{name}" has {idle}, which population.fishing = "{self.population.fishing}" does not use. '
                    "Remove it"
                )
        continuous = {f'the timing of survey "{name}"': s.timing == "year" for name, s in self.surveys.items()}
        continuous |= {"population.max_F": self.population.max_F is not None}
        continuous |= {"recruitment.deviations": not self.recruitment.is_default("deviations")}
        for key in (key for key, is_set in continuous.items() if is_set and in_pulses):
            raise InputError(f'{key} needs population.fishing = "baranov"')
        if continuous["recruitment.deviations"] and not self.population.first_age:
            raise InputError("recruitment.deviations needs a population.first_age of 1 or more")
        for name, gear in (self.fleets | self.surveys).items():
            for curve in sorted(set(gear.curves or ()) - set(self.curves)):
                raise InputError(
                    f'"{name}" has the curve "{curve}", which [curves] lacks. {choices(curve, self.curves)}'
                )
        every_age = {None, (self.population.first_age, self.population.oldest_age)}
        for name, survey in self.surveys.items():
            if survey.unit == "ssb" and not {survey.ages, survey.count_ages} <= every_age:
                raise InputError(f'survey "{name}": an index of spawning biomass has no ages. Remove them')
        return self
