"""The model file of a catch-at-age model, and the types of data that it can fit."""

from typing import Annotated

from pydantic import Field

from ica.config.model import ModelSettings
from ica.config.section import Name
from ica.config.stock import (
    CatchSettings,
    FleetSettings,
    GrowthSettings,
    MaturitySettings,
    MortalitySettings,
    PopulationSettings,
    RecruitmentSettings,
    SelectivitySettings,
)
from ica.observations.ages import AgeCompositions
from ica.observations.base import DataSet
from ica.observations.composition import CompositionSettings
from ica.observations.cpue import Cpue, CpueSettings
from ica.observations.lengths import LengthCompositions
from ica.observations.tags import Tags, TagSettings

DATA_TYPES: tuple[type[DataSet], ...] = (LengthCompositions, AgeCompositions, Cpue, Tags)


class CatchAtAgeSettings(ModelSettings):
    population: PopulationSettings
    growth: GrowthSettings = GrowthSettings()
    maturity: MaturitySettings = MaturitySettings()
    mortality: MortalitySettings
    recruitment: RecruitmentSettings = RecruitmentSettings()
    selectivity: SelectivitySettings = SelectivitySettings()
    fleets: Annotated[dict[Name, FleetSettings], Field(min_length=1, max_length=100)]
    catch: CatchSettings = CatchSettings()

    # One section for each of DATA_TYPES, under its name.
    lengths: CompositionSettings = CompositionSettings()
    ages: CompositionSettings = CompositionSettings()
    cpue: Annotated[dict[Name, CpueSettings], Field(max_length=100)] = {}  # noqa: RUF012 (pydantic copies it)
    tags: TagSettings = TagSettings()
