"""Surveys: indices with their own timing and selectivity, in numbers or biomass, in total or by age."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import PlainValidator, model_validator

from ica.config.document import dotted
from ica.config.gears import GearSettings
from ica.config.priors import POSITIVE, LogUniform, Scalar
from ica.config.section import AgeRange, Flag
from ica.data.tables import YEAR, Column, Schema, Table
from ica.errors import InputError
from ica.observations.base import Stock
from ica.observations.index import IndexSettings, Indices, Series, ages_of
from ica.observations.lognormal import log_sd_of

_SIGMA_WITHOUT_CV = LogUniform(0.05, 3.0)


def _timing(given: object) -> object:
    """Below 0, it looks back into last December."""
    if isinstance(given, int | float) and not isinstance(given, bool) and -1 / 12 <= given <= 1:
        return float(given)
    if given != "year":
        raise InputError(f'this should be a share of the year, from -1/12 to 1, or "year" for its mean, not {given!r}')
    return given


class SurveySettings(GearSettings, IndexSettings):
    implied = GearSettings.implied | {"samples_in": "numbers"}

    timing: Annotated[float | Literal["year"], PlainValidator(_timing)] = 0.0
    samples_in: Literal["numbers", "biomass"] | None = None
    unit: Literal["numbers", "biomass", "ssb"] = "numbers"
    sigma: Annotated[Scalar | None, POSITIVE] = None
    optional: Flag = False
    count_ages: AgeRange | None = None

    @model_validator(mode="after")
    def _no_gear_for_ssb(self) -> Self:
        if self.unit == "ssb" and (self.blocks or self.timing or self.selectivity != "smooth"):
            raise InputError("an index of spawning biomass has no selectivity, blocks or timing. Remove them")
        return self


class Surveys(Indices):
    name = "surveys"
    component = "survey"
    schema = Schema(
        name,
        (
            YEAR,
            Column("survey", "label"),
            Column("age", "whole", most=1000, optional=True),
            Column("plus", "whole", most=1, optional=True),
            Column("value", positive=True, blank=True),
            Column("cv", positive=True, optional=True),
        ),
        key=("survey", "age", "year"),
        value="value",
    )
    variables = ("survey_sigma", "survey_q", "survey_creep")
    title = "Surveys"
    axis_label = "Index"

    @classmethod
    def build(cls, table: Table, settings: Mapping[str, SurveySettings], stock: Stock) -> Self:
        given = Table(table.source, table.rows.dropna(subset="value"))
        stock.check_ages(given)
        notices, series = [], []
        for name in sorted(set(given.rows["survey"]) - set(settings)):
            notices.append(
                f'{table.source}: survey "{name}" is not fitted, since there is no [{dotted("surveys", name)}].'
            )
        for name, survey in settings.items():
            own = Table(table.source, given.rows[given.rows["survey"] == name])
            if own.rows.empty and survey.optional:
                continue
            if own.rows.empty:
                raise InputError(f'{dotted("surveys", name)}: {table.source} has no values for survey "{name}".')
            notices += stock.check_years(own)
            series.append(_series(name, survey, own, stock))
        if not series:
            raise InputError(f"{notices[0] if notices else table.source} Add a survey, or remove the table.")
        return cls.joined(series, stock, sorted(set(notices)))

    def to_frame(self, table: Table, observed: NDArray) -> pd.DataFrame:
        return self.rows.assign(value=observed[:, 0])[list(table.rows)]


def _series(name: str, survey: SurveySettings, table: Table, stock: Stock) -> Series:
    rows, gear = table.rows, stock.gears.index(name)
    for column in ("age", "cv"):
        if rows[column].notna().any():
            table.refuse(
                rows[column].isna(), f'{column} is blank here but not in other rows of "{{survey}}". Fill it in.'
            )
    counted = np.tile(ages_of(survey.count_ages, dotted("surveys", name, "count_ages"), gear, stock), (len(rows), 1))
    if rows["age"].notna().all():
        table.refuse(
            rows["age"].notna() & (survey.unit == "ssb"), "an index of spawning biomass has no ages. Leave age blank."
        )
        age, is_plus = rows[["age"]].to_numpy(), rows[["plus"]].to_numpy() == 1
        counted = 1.0 * ((stock.ages == age) | (is_plus & (stock.ages > age)))
        table.refuse(
            pd.Series(counted @ stock.selected[gear] == 0),
            'survey "{survey}" does not select age {age}. Widen its ages.',
        )
    if survey.unit == "biomass":
        counted = counted * stock.weight[stock.year_index(rows["year"]), gear]
    sigma = survey.sigma if survey.sigma is not None or rows["cv"].notna().all() else _SIGMA_WITHOUT_CV
    return Series(
        name, survey, gear, sigma, rows.assign(known_sd=log_sd_of(rows["cv"].fillna(0))), counted, survey.unit == "ssb"
    )
