"""The egg production method, with the relations of the Japanese anchovy's Pacific stock as defaults."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ica.data.tables import YEAR, Column, Schema, from_frame
from ica.errors import DataWarning, InputError

_SURVEY = Schema(
    "eggs",
    (
        YEAR,
        Column("month", "whole", least=1, most=12),
        Column("area", "label"),
        Column("eggs"),
        Column("temperature", least=-3, most=45),
        Column("gonad_index"),
    ),
    key=("year", "month", "area"),
)
_OFFSHORE = {"fecundity": (-30.4, 11.7, 23.5), "interval": (5.30, -0.182), "temperatures": (8.0, 20.2)}
_INSHORE = {"fecundity": (-338.7, 27.4, 87.3), "interval": (7.65, -0.234), "temperatures": (15.0, 26.7)}
_ANCHOVY = {"1": _OFFSHORE, "2": _INSHORE, "3": _INSHORE, "4": _INSHORE}


def egg_production_ssb(
    survey: pd.DataFrame,
    relations: Mapping[str, Mapping[str, Sequence[float]]] | None = None,
    *,
    female_share: float = 0.5,
) -> pd.DataFrame:
    """Spawning biomass in tonnes by year: the largest of the months' totals over areas.

    `survey` has year, month, area, eggs (spawned in the month), temperature and gonad_index. For each area,
    `relations` holds `fecundity` (eggs a gram: constant, per °C, per gonad index), `interval` (days between
    spawnings: constant, per °C) and the `temperatures` between which they hold. Others are moved to the nearer limit.
    """
    if not 0 < female_share <= 1:
        raise InputError(f"female_share: give a share above 0 and at most 1, such as 0.5, not {female_share!r}.")
    table = from_frame(survey, _SURVEY).warned()
    rows, by_area = table.rows, {str(area): relation for area, relation in (relations or _ANCHOVY).items()}
    table.refuse(~rows["area"].isin(by_area), 'area "{area}" has no relations. Give them in `relations`.')
    try:
        fecundity, interval, limits = (
            np.array([by_area[a][name] for a in rows["area"]], float).reshape(len(rows), len(size)).T
            for name, size in _INSHORE.items()
        )
    except (KeyError, ValueError):
        raise InputError(
            "relations: each area needs fecundity (3 numbers), interval (2) and temperatures (2)."
        ) from None
    temperature = np.clip(rows["temperature"], *limits)
    if moved := int((temperature != rows["temperature"]).sum()):
        warnings.warn(
            f"{moved} temperatures lie outside their relation's range, and are taken at its nearer limit.",
            DataWarning,
            stacklevel=2,
        )
    per_gram = fecundity[0] + fecundity[1] * temperature + fecundity[2] * rows["gonad_index"]
    days_between = interval[0] + interval[1] * temperature
    table.refuse(
        (per_gram <= 0) | (days_between <= 0), "the relations give no positive fecundity or interval here. Check them."
    )
    days = pd.to_datetime(rows[["year", "month"]].assign(day=1)).dt.days_in_month
    monthly = (
        (rows["eggs"] / per_gram * days_between / days / female_share / 1e6)
        .groupby([rows["year"], rows["month"]])
        .sum()
    )
    return monthly.loc[monthly.groupby("year").idxmax()].rename("ssb").reset_index()
