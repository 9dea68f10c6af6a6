"""The model file of a structured stock."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from ica.config.model import ModelSettings
from ica.config.section import Flag, Name, NonNegative, Section
from ica.config.stock import ReferenceSettings
from ica.config.structured.biology import (
    GrowthSettings,
    MaturitySettings,
    MigrationSettings,
    MortalitySettings,
    PatternSettings,
    PopulationSettings,
    RecruitmentSettings,
)
from ica.config.structured.fleets import FleetSettings, GearSettings
from ica.errors import InputError
from ica.observations.structured.compositions import CompositionSettings, SizeSettings
from ica.observations.structured.discards import DiscardSettings
from ica.observations.structured.indices import IndexSettings
from ica.observations.structured.reading import ReadingSettings
from ica.observations.structured.single import ErrorSettings
from ica.observations.structured.tags import TagSettings

FIRST_PATTERN = "main"


class ObjectiveSettings(Section):
    log_sd_terms: Flag = True  # whether a normal's ln SD counts. Without it, no SD can be estimated
    prior_emphasis: NonNegative = 1.0
    deviation_emphasis: NonNegative = 1.0


class StructuredSettings(ModelSettings):
    population: PopulationSettings
    growth: GrowthSettings | None = None
    mortality: MortalitySettings
    maturity: MaturitySettings = MaturitySettings()
    patterns: Annotated[dict[Name, PatternSettings], Field(max_length=20)] = {}
    recruitment: RecruitmentSettings
    movement: MigrationSettings = MigrationSettings()
    fleets: Annotated[dict[Name, FleetSettings], Field(min_length=1, max_length=100)]
    surveys: Annotated[dict[Name, GearSettings], Field(max_length=100)] = {}
    reference: ReferenceSettings = ReferenceSettings()
    objective: ObjectiveSettings = ObjectiveSettings()

    # One section for each type of data, under its name.
    indices: dict[Name, IndexSettings] = {}
    discards: dict[Name, DiscardSettings] = {}
    mean_sizes: dict[Name, ErrorSettings] = {}
    sizes_at_age: dict[Name, ErrorSettings] = {}
    lengths: SizeSettings = SizeSettings()
    sizes: SizeSettings = SizeSettings()
    ages: CompositionSettings = CompositionSettings()
    ages_at_length: CompositionSettings = CompositionSettings()
    readings: dict[Name, ReadingSettings] = {}
    tags: TagSettings = TagSettings()

    def labels(self) -> list[str]:
        return [*self.fleets, *self.surveys, "female", "male", "discarded", "retained"]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name in set(self.fleets) & set(self.surveys):
            raise InputError(f'"{name}" is both a fleet and a survey. Rename one')
        if FIRST_PATTERN in self.patterns:
            raise InputError(f'"{FIRST_PATTERN}" is the name of the first pattern. Choose another')
        if (self.growth is None) != (self.population.lengths is None):
            raise InputError("[growth] and population.lengths need each other")
        if self.population.fishing != "baranov" and any(fleet.solved for fleet in self.fleets.values()):
            raise InputError('a fleet\'s key "solved" belongs to population.fishing = "baranov"')
        return self
