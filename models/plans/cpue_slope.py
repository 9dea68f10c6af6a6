"""The CPUE-slope rule as an outside program: a pattern for a procedure in any language.

[scenarios.my_rule]
procedure = "executable"
command = ["python3", "cpue_slope.py"]
constants = { omega = 0.5, k = 1.0 }
"""

import csv
import math
import sys
from pathlib import Path
from statistics import linear_regression


def rows(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


folder = Path(sys.argv[-1])
control = {name: float(value) for name, value in rows(folder / "control.csv")[0].items()}
cpue = [
    row
    for row in rows(folder / "data.csv")
    if row["data"] == "cpue" and int(row["year"]) > control["last_data_year"] - 10
]
slope = linear_regression([int(row["year"]) for row in cpue], [math.log(float(row["value"])) for row in cpue]).slope
catch = control["last_catch"] * (1 - control["omega"] + control["omega"] * control["k"] * (1 + slope))
(folder / "catch.txt").write_text(repr(max(catch, 0.0)))
