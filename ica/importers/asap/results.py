"""What an ASAP run leaves beside its input file: the fitted parameters, and the report."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ica.data.files import read_text
from ica.data.foreign.source import MAX_BYTES, as_number
from ica.data.foreign.synthesis_words import file_named
from ica.importers.results import results_beside


def output_of(path: Path, suffix: str) -> Path | None:
    """Under the input's name, or else under the program's."""
    return file_named(path.parent, f"{path.stem}{suffix}".lower()) or file_named(path.parent, f"asap3{suffix}")


def parameters_in(path: Path) -> dict[str, NDArray]:
    """By name. The entries of a vector that are listed one by one are joined."""
    found: dict[str, list[float | None]] = {}
    for name, numbers in re.findall(r"^# *(\w+)(?:\[\d+\])?:\s*\n([^#]*)", read_text(path, MAX_BYTES), re.MULTILINE):
        found.setdefault(name, []).extend(map(as_number, numbers.split()))
    return {name: np.array(values, float) for name, values in found.items()}


def yearly_results(path: Path) -> pd.DataFrame:
    """Rows of `quantity`, `year` and `value`."""
    report = output_of(path, ".rep")
    table = read_text(report, MAX_BYTES).partition("Spawning Stock, Obs Recruits")[2] if report else ""
    rows = re.findall(r"^(\d{4}) +(\S+)", re.split(r"\n\s*\n", table)[0], re.MULTILINE)
    ssb = [("ssb", int(year), as_number(value)) for year, value in rows]
    return pd.DataFrame(ssb, columns=["quantity", "year", "value"]).dropna() if ssb else results_beside(path.parent)
