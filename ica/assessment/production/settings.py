"""The model file of a production model."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ica.config.model import ModelSettings, SamplerSettings, SearchSettings
from ica.config.priors import CORRELATION, POSITIVE, LogFlat, LogUniform, Scalar
from ica.config.section import Flag, Name, NonNegative, Section, Year, YearRange
from ica.errors import InputError


class PoolSettings(Section):
    driver: Literal["catch", "effort"] = "catch"
    initial_biomass: Annotated[Scalar | None, POSITIVE] = None
    initial_depletion: Annotated[Scalar | None, POSITIVE] = None
    last_year: Year | None = None
    last_observation: Year | None = None
    effort_series: Name | None = None

    @model_validator(mode="after")
    def _one_start(self) -> Self:
        if self.initial_biomass is not None and self.initial_depletion is not None:
            raise InputError("give initial_biomass or initial_depletion, not both")
        return self


class SchaeferSettings(Section):
    """With no K, it is loguniform from the largest catch to 100 times that."""

    r: Annotated[Scalar, POSITIVE] = LogUniform(0.01, 2.0)
    K: Annotated[Scalar | None, POSITIVE] = None
    q: Annotated[Scalar, POSITIVE] = LogFlat()


class RegimeSettings(Section):
    """Each value that is given here is the regime's own. The others are shared."""

    years: Annotated[tuple[YearRange, ...], Field(min_length=1)]
    r: Annotated[Scalar | None, POSITIVE] = None
    K: Annotated[Scalar | None, POSITIVE] = None
    q: Annotated[Scalar | None, POSITIVE] = None


class SeriesSettings(Section):
    """Every series has a q and a sigma of its own. Their values or priors are the shared ones unless given here."""

    q: Annotated[Scalar | None, POSITIVE] = None
    sigma: Annotated[Scalar | None, POSITIVE] = None
    weight: NonNegative = 1.0
    with_creep: Flag = True


class EffortSettings(Section):
    error: Literal["lognormal", "least_squares"] = "lognormal"
    sigma: Annotated[Scalar, POSITIVE] = LogUniform(0.01, 3.0)
    creep: Annotated[Scalar, CORRELATION] = 0.0
    creep_from: Year | None = None
    creep_until: Year | None = None
    weight: NonNegative = 1.0
    series: Annotated[dict[Name, SeriesSettings], Field(max_length=100)] = {}


class CarefulSamplerSettings(SamplerSettings):
    """r and K lie on a thin, curved ridge. A gradient costs microseconds, so short steps and long runs are cheap."""

    warmup: Annotated[int, Field(strict=True, ge=20, le=100_000)] = 1000
    max_draws: Annotated[int, Field(strict=True, ge=10, le=1_000_000)] = 20_000
    target_acceptance: Annotated[float, Field(strict=True, ge=0.5, lt=1)] = 0.99


class ProductionSettings(ModelSettings):
    population: PoolSettings = PoolSettings()
    production: SchaeferSettings = SchaeferSettings()
    regimes: Annotated[dict[Name, RegimeSettings], Field(max_length=50)] = {}
    cpue: EffortSettings = EffortSettings()
    search: SearchSettings = SearchSettings()
    sampler: CarefulSamplerSettings = CarefulSamplerSettings()

    def labels(self) -> list[str]:
        return [*self.cpue.series, *filter(None, [self.population.effort_series])]
