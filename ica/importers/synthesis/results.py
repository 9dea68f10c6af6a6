"""What Stock Synthesis reported of its own fit: its version, and yearly spawning output and recruits."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from ica.data.files import MEGABYTE, read_text
from ica.data.foreign.source import as_number
from ica.data.foreign.synthesis_words import file_named
from ica.errors import InputError
from ica.importers.results import results_beside

Version = tuple[int, ...]
_MOST_BYTES = 500 * MEGABYTE
_QUANTITIES = {"SSB": "ssb", "SPB": "ssb", "Recr": "recruits"}


def parse_version(text: str) -> Version:
    if not re.fullmatch(r"[vV]?3\.30\.\d{1,3}(\.\d{1,3})*", text.strip(), re.ASCII):
        raise InputError(f'The source\'s version is "{text}", but must be like 3.30.21.')
    return tuple(int(part) for part in text.strip().lstrip("vV").split("."))[:3]


def read_results(folder: Path) -> tuple[Version | None, pd.DataFrame]:
    """With rows of `quantity`, `year` and `value`."""
    rows, version = [], None
    if report := file_named(folder, "ss_summary.sso", "Report.sso"):
        text = read_text(report, _MOST_BYTES)
        version = parse_version(named[0]) if (named := re.search(r"3\.30\.\d{1,3}", text[:200], re.ASCII)) else None
        for label, year, value in re.findall(r"^ *(SSB|SPB|Recr)_(\d{1,4})[ \t]+(\S+)", text, re.MULTILINE):
            rows.append((_QUANTITIES[label], int(year), as_number(value) or np.nan))
    else:
        return None, results_beside(folder)
    return version, pd.DataFrame(rows, columns=["quantity", "year", "value"]).dropna().drop_duplicates(
        ["quantity", "year"]
    )
