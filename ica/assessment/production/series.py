"""A production model's CPUE series: their settings and rows, and which of them measures each year's effort."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ica.assessment.production.settings import EffortSettings, ProductionSettings, SeriesSettings
from ica.config.document import dotted
from ica.data.tables import Table
from ica.errors import InputError, choices, listing


@dataclass(frozen=True)
class CpueSeries:
    """A table with no `series`, or no table, counts as one series with a blank name."""

    table: Table | None  # the rows that have values
    names: list[str]
    shared: EffortSettings
    of_effort: str | None  # the series in whose unit effort is

    @classmethod
    def of(cls, table: Table | None, settings: ProductionSettings) -> Self:
        given = None if table is None else Table(table.source, table.rows.dropna(subset="value"))
        if given is not None and given.rows.empty:
            given = None
        names = [""] if given is None else list(given.rows["series"].unique())
        if given is not None and len(names) > 1:
            given.refuse(given.rows["series"] == "", "series is blank here but not in other rows. Fill it in.")
        named = {dotted("cpue", "series", name): name for name in settings.cpue.series}
        for key, name in (named | {"population.effort_series": settings.population.effort_series}).items():
            if name is not None and name not in names:
                raise InputError(f'{key}: the cpue table has no series "{name}". {choices(name, filter(None, names))}')
        return cls(given, names, settings.cpue, settings.population.effort_series if len(names) > 1 else names[0])

    @property
    def several(self) -> bool:
        return len(self.names) > 1

    def settings(self, name: str) -> SeriesSettings:
        return self.shared.series.get(name, SeriesSettings())

    def index(self) -> NDArray:
        """[row]: its series."""
        return pd.Index(self.names).get_indexer([] if self.table is None else self.table.rows["series"])

    def values(self) -> pd.DataFrame:
        """[year, series]."""
        if self.table is None:
            return pd.DataFrame(columns=self.names, dtype=float)
        return self.table.rows.pivot(index="year", columns="series", values="value")[self.names]

    def measuring(self, years: pd.Index, from_catch: bool) -> NDArray:
        """[year]: the series whose q turns effort into catch.

        Effort `from_catch` is catch over the CPUE of `of_effort`, or else of the only series that the year has.
        """
        chosen = pd.Series(np.nan if self.of_effort is None else self.names.index(self.of_effort), years, float)
        if from_catch and self.several:
            seen = self.values().reindex(years).notna()
            alone = pd.Series(seen.to_numpy().argmax(axis=1), years).where(seen.sum(axis=1) == 1)
            chosen = alone if self.of_effort is None else chosen.where(seen[self.of_effort], alone)
            # A year with no CPUE has no effort either, or is refused for that.
            chosen = chosen.where(seen.any(axis=1), chosen.ffill().bfill().fillna(0))
        if chosen.isna().any():
            raise InputError(
                f"population.effort_series: the effort of {listing(years[chosen.isna()], most=3)} could be in the unit "
                f"of several series. Name the one that is catch over effort. Choose from: {listing(self.names)}."
            )
        return chosen.to_numpy(int)
