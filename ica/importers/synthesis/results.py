"""What Stock Synthesis reported of its own fit: its version, and yearly spawning output and recruits."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from ica.data.files import MEGABYTE, read_text
from ica.data.foreign.source import as_number
from ica.data.foreign.synthesis_words import file_named
from ica.data.tables import YEAR, Column, Schema, read_table
from ica.errors import InputError

Version = tuple[int, ...]
_MOST_BYTES = 500 * MEGABYTE
_QUANTITIES = {"SSB": "ssb", "SPB": "ssb", "Recr": "recruits"}
_TABLE = Schema("ssb", (YEAR, Column("ssb", blank=True), Column("recruits", optional=True)), key=("year",))


def parse_version(text: str) -> Version:
    if not re.fullmatch(r"[vV]?3\.30\.\d{1,3}(\.\d{1,3})*", text.strip(), re.ASCII):
        raise InputError(f'The source\'s version is "{text}", but must be like 3.30.21.')
    return tuple(int(part) for part in text.strip().lstrip("vV").split("."))[:3]


def read_results(folder: Path) -> tuple[Version | None, pd.DataFrame]:
    """With rows of `quantity`, `year` and `value`. With no report, an ssb.csv in the folder or just below it serves."""
    rows, version = [], None
    if report := file_named(folder, "ss_summary.sso", "Report.sso"):
        text = read_text(report, _MOST_BYTES)
        version = parse_version(named[0]) if (named := re.search(r"3\.30\.\d{1,3}", text[:200], re.ASCII)) else None
        for label, year, value in re.findall(r"^ *(SSB|SPB|Recr)_(\d{1,4})[ \t]+(\S+)", text, re.MULTILINE):
            rows.append((_QUANTITIES[label], int(year), as_number(value) or np.nan))
    elif len(tables := [*folder.glob("ssb.csv"), *folder.glob("*/ssb.csv")]) == 1:
        table = read_table(tables[0], _TABLE).rows.melt("year", var_name="quantity")
        rows = list(table[["quantity", "year", "value"]].itertuples(index=False))
    return version, pd.DataFrame(rows, columns=["quantity", "year", "value"]).dropna().drop_duplicates(
        ["quantity", "year"]
    )
