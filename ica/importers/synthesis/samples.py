"""What every row of observations shares: whether it is fitted, when it was taken, and of which fish."""

import numpy as np
import pandas as pd

from ica.importers.synthesis.run import Run
from ica.importers.synthesis.stock import calendar_of
from ica.population.structured.history import PARTS

WHEN = ["fleet", "year", "season", "month"]


class Samples:
    """Tables must be taken in the data file's order: a fleet's first row in a subseason sets the time of the rest."""

    def __init__(self, run: Run) -> None:
        self.run, self.calendar = run, calendar_of(run)
        self._months: dict[tuple[int, int, int], float] = {}

    def of(self, rows: pd.DataFrame, what: str, *, pools: bool = False) -> pd.DataFrame:
        """Adds `number` (the fleet's), `is_fitted` and `period`. Of the unfitted rows only those in periods stay."""
        run, data, count = self.run, self.run.data, len(rows)
        rows = rows[rows["year"].between(data.first_year, data.last_year)]
        number, stated = rows["fleet"].abs(), rows["month"].abs().to_numpy()
        month = np.clip(stated % 1000, 1, 13 - 1e-6)
        season, subseason, _ = self.calendar.place(month)
        is_whole = (data.fleets["timing"].to_numpy()[number - 1] < 0) & (stated < 1000)
        keys = zip(number, rows["year"], subseason, strict=True)
        month = np.array(
            [
                self._months.setdefault(key, own)
                for key, own in zip(keys, np.where(is_whole, np.nan, month), strict=True)
            ]
        )
        is_end = rows["month"] < 0
        ends = is_end.groupby(number.to_numpy()).cumsum()
        period = np.where(is_end | (ends % 2 == 1), "period " + ((ends + 1) // 2).astype(str), "")
        rows = rows.assign(
            number=number,
            is_fitted=rows["fleet"] > 0,
            fleet=number.map(run.name),
            month=month,
            season=np.where(np.isnan(month) & (data.months.size > 1), season + 1, np.nan),
            period=period,
        )
        if not pools and is_end.any():
            run.remarks.lacks(
                data.place(rows.index[is_end][0]), f"a super-period of {what}", "Its fitted row stands for its own time"
            )
        if "part" in rows:
            discards = np.array([curve.discard != 0 for curve in run.control.by_size])[number - 1]
            rows["part"] = np.array(["", *PARTS[1:]])[rows["part"].clip(0, 2) * discards]
        in_use = rows.groupby(["number", "period"])["is_fitted"].transform("any") & (rows["period"] != "") & pools
        rows = rows[rows["is_fitted"] | in_use]
        self.left_out(count - len(rows), f"{what} that the source does not fit")
        return rows

    def left_out(self, count: int, what: str) -> None:
        self.run.remarks.notes += [f"Not imported: {count} rows of {what}."] * bool(count)
