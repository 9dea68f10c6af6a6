"""The settings of a projection: a plan file, or the keywords of `project`."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from ica.config.section import Count, Flag, Name, NonNegative, Positive, Section, Year, YearRange
from ica.errors import InputError

_LEVEL = re.compile(r"\s*(\d*\.?\d+)?\s*\*?\s*(B0|Bunfished|Bmsy|Blimit|Bban)\s*")


def split_level(level: object) -> tuple[float, str | None]:
    """A level of spawning biomass as a multiple of a reference point, or of None for plain units."""
    if isinstance(level, int | float) and not isinstance(level, bool) and 0 <= level < float("inf"):
        return float(level), None
    if match := isinstance(level, str) and _LEVEL.fullmatch(level):
        return float(match[1] or 1), match[2]
    raise InputError(
        f'give a biomass, or a multiple of Bunfished, B0, Bmsy, Blimit or Bban like "0.2 B0", not {level!r}'
    )


def _checked_level(level: Any) -> Any:
    split_level(level)
    return level


Level = Annotated[Any, AfterValidator(_checked_level)]


class CurveSettings(Section):
    """A stock-recruit curve to fit to a model's estimates, or to take as given by a, b and sigma."""

    curve: Literal["beverton_holt", "ricker", "hockey_stick"]
    years: YearRange | None = None
    regime_years: tuple[Year, ...] = ()
    ar1: Flag = False
    a: Positive | None = None
    b: Positive | None = None
    sigma: NonNegative | None = None
    rho: Annotated[float, Field(strict=True, gt=-1, lt=1)] | None = None

    @model_validator(mode="after")
    def _given_or_fitted(self) -> Self:
        given = [value is not None for value in (self.a, self.b, self.sigma)]
        if any(given) != all(given) or (self.rho is not None and not any(given)):
            raise InputError("give all of a, b and sigma, or none of them and no rho to have them fitted")
        if any(given) and (self.years or self.regime_years or self.ar1):
            raise InputError("years, regime_years and ar1 belong to a curve that is fitted, and this one is given")
        return self


class StockSettings(Section):
    """In place of the last year's, by age."""

    weight: tuple[NonNegative, ...] | None = None
    fishing_at_age: tuple[NonNegative, ...] | None = None
    biology_years: YearRange | None = None
    selectivity_years: YearRange | None = None

    @model_validator(mode="after")
    def _one_selectivity(self) -> Self:
        if self.fishing_at_age and self.selectivity_years:
            raise InputError("give fishing_at_age or selectivity_years, and not both")
        return self


class RecruitsSettings(Section):
    """Recruits like those of some past years, whatever the spawners. By default the last ten."""

    method: Literal["mean", "resample"]
    years: YearRange | None = None


class OptionSettings(Section):
    """The rows of an advice table, besides those that it always has."""

    percent: tuple[Annotated[float, Field(strict=True, gt=0, le=100)], ...] = (15.0,)
    catches: tuple[NonNegative, ...] = ()
    f: tuple[NonNegative, ...] = ()
    ssb: tuple[Level, ...] = ()
    risk: tuple[Annotated[float, Field(strict=True, ge=0, lt=1)], ...] = ()
    beta: NonNegative = 0.8
    statistic: Literal["median", "mean"] = "median"


class SplitSettings(Section):
    shares: dict[Name, NonNegative] | None = None
    share_years: YearRange | None = None
    closed: tuple[Name, ...] = ()
    unreported: dict[Name, Positive] = {}
    implementation_cv: NonNegative = 0.0


class DecisionSettings(Section):
    """For harvest rules, and the procedures that respond to data."""

    lag: Count = 2
    interval: Count = 1
    min_change: NonNegative = 0.0
    max_change: NonNegative | None = None
    max_relative_change: NonNegative | None = None
    max_catch: NonNegative | None = None


class TuningSettings(Section):
    constant: Name
    probability: Annotated[float, Field(strict=True, gt=0, lt=1)]
    between: tuple[float, float]
    year: Year | None = None
    above: Level = None


class PlanSettings(Section):
    format: Literal[1] = 1
    name: Name = "Projection"
    years: Annotated[Count, Field(le=500)] = 20
    level: Annotated[Count, Field(le=5)] | None = None
    draws: Annotated[Count, Field(le=100_000)] = 1000
    replicates: Annotated[Count, Field(le=1_000_000)] | None = None
    source: Literal["posterior", "hessian", "bootstrap", "mode"] | None = None
    cell_weights: Literal["given", "equal", "objective", "loo"] = "given"
    drop_failed: Flag = False
    refit: Literal["steepness", "B0"] | None = None
    keep: Literal["series", "summaries"] = "series"
    interim: Literal["last_catch", "mean_catch", "current_f"] | None = None
    interim_catch: NonNegative | dict[Name, NonNegative] | None = None
    interim_f: NonNegative | None = None
    interim_years: Count = 1
    mean_catch_years: Count = 5
    msy: Literal["equilibrium", "simulated", "given"] = "equilibrium"
    target: Level = "Bmsy"
    limit: Level = "0.2 Bunfished"
    ban: Level = 0
    base_year: Year | None = None
    target_year: Year | None = None
    recruitment_spread: Literal["model", "fitted"] = "model"
    recruitment: CurveSettings | None = None
    future_recruits: RecruitsSettings | None = None
    stock: StockSettings = StockSettings()
    catch: SplitSettings = SplitSettings()
    decisions: DecisionSettings = DecisionSettings()
    sample_sizes: dict[Name, dict[Name, Positive]] = {}
    catch_options: tuple[NonNegative, ...] = ()
    scenarios: dict[Name, dict[str, Any]] = {}

    @property
    def interim_span(self) -> int:
        """The years that come before any procedure's."""
        return self.interim_years * ((self.interim, self.interim_catch, self.interim_f) != (None,) * 3)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.interim, self.interim_catch, self.interim_f).count(None) < 2:
            raise InputError("give only one of interim, interim_catch and interim_f")
        if self.future_recruits and self.recruitment_spread == "fitted":
            raise InputError("future_recruits have their own spread. Remove recruitment_spread")
        if self.msy == "given" and not any(self.stock.fishing_at_age or ()):
            raise InputError('msy = "given" takes Fmsy from stock.fishing_at_age. Add it')
        points = {split_level(level)[1] for level in (self.target, self.limit, self.ban)}
        if self.msy != "simulated" and points & {"Blimit", "Bban"}:
            raise InputError('Blimit and Bban need msy = "simulated"')
        return self
