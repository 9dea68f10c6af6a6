"""A table of starting values, by the names of parameters and coordinates."""

from dataclasses import replace

import numpy as np

from ica.data.tables import Column, Schema, Tables
from ica.errors import InputError
from ica.inference.parameters import Parameter, Started

STARTS = Schema("starts", (Column("parameter", "label"), Column("value", least=-np.inf)), key=("parameter",))


def starts_in(tables: Tables) -> dict[str, float]:
    return tables[STARTS.name].rows.set_index("parameter")["value"].to_dict() if STARTS.name in tables else {}


def started(parameter: Parameter, starts: dict[str, float]) -> Parameter:
    """A start outside the prior moves to its edge, so that a change of prior needs no new table.

    One whose coordinate is an offset has to wait until the model can be run.
    """
    if parameter.name not in starts or not parameter.estimated:
        return parameter
    if parameter.logged and starts[parameter.name] <= 0 and not parameter.search_limits()[0]:
        raise InputError(f"starts: {parameter.name} must be above 0.")
    return parameter if parameter.is_offset else replace(Started(**vars(parameter)), guess=starts[parameter.name])
