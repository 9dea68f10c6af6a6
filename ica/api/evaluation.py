"""A model at its starting values, with no search."""

from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ica.api.paths import PathText
from ica.assessment.base import Assessment
from ica.assessment.evaluation import component_totals
from ica.assessment.store import FILE_NAME, summary_json
from ica.data.files import csv_text
from ica.data.folders import Content, Output, check, publish
from ica.data.manifest import Role
from ica.errors import InputError

FILES = ("summary.json", "timeseries.csv")
_STATUS = "no fit: the model at its starting values"


class Unfitted:
    """Get one from `Model.evaluate`."""

    def __init__(self, assessment: Assessment) -> None:
        assessment.need_functions()
        start, settings = assessment.target.coordinates.start, assessment.settings
        batch = next(assessment.batches(start[None]))
        evaluation, self._quantities = (
            batch.first(),
            assessment.labelled([(batch.values, batch.quantities)]).isel(sample=0),
        )
        self._summary: dict[str, Any] = {
            "status": _STATUS,
            "name": settings.name,
            "simulated_data": settings.data.simulated,
            "objective": float(evaluation.total()),
            "components": component_totals(assessment.components(evaluation)),
            "parameters": int(assessment.target.coordinates.free.sum()),
            "notices": list(assessment.notices),
        }

    @property
    def info(self) -> dict[str, Any]:
        """What summary.json holds."""
        return deepcopy(self._summary)

    def timeseries(self) -> pd.DataFrame:
        """With the columns of a fit's, so the values stand under `mode`."""
        yearly = [name for name, values in self._quantities.data_vars.items() if values.dims == ("year",)]
        rows = (
            self._quantities[yearly].to_dataframe().reset_index().melt("year", var_name="quantity", value_name="mode")
        )
        return rows.assign(median=np.nan, lower=np.nan, upper=np.nan, status=_STATUS)

    def write(self, folder: PathText) -> None:
        """Write summary.json and timeseries.csv: both, or neither."""
        output = Output(Role.FIT)
        if (Path(folder) / FILE_NAME).exists():
            raise InputError(
                f"{folder}: this folder holds a fit, which an evaluation must not replace. Choose another."
            )
        check(Path(folder), output, FILES)
        files: list[Content] = [summary_json(self._summary), csv_text(self.timeseries())]
        publish(Path(folder), output, dict(zip(FILES, files, strict=True)))

    def __repr__(self) -> str:
        summary = self._summary
        name = summary["name"] + " (simulated data)" * summary["simulated_data"]
        headline = f"This is no fit. At the starting values the objective is {summary['objective']:.3f}."
        return "\n".join([name, headline, *(f"Notice: {notice}" for notice in summary["notices"])])
