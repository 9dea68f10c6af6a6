"""How time and memory grow with a model, and the time to a posterior for each model at hand."""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from reference_case import ROOT
from timing import command, gradient_seconds

import ica

_OUTSIDE = ("north_sea_cod", "pacific_hake_2015", "mackerel")
_FIT = "import sys, ica; assert ica.load(sys.argv[1]).fit().converged"


def _stock(years: int, fleets: int, bins: int) -> ica.Model:
    """A simulated stock in which every fleet is measured in every year."""
    names, edges = [f"fleet {number}" for number in range(fleets)], np.linspace(20, 110, bins + 1)
    cells = pd.MultiIndex.from_product([range(1000, 1000 + years), names], names=["year", "fleet"]).to_frame(
        index=False
    )
    tables = {
        "catch": cells.assign(catch=2000 / fleets),
        "growth": pd.DataFrame({"age": range(21), "mean_length": 100 * (1 - np.exp(-0.2 * (np.arange(21) + 1)))}),
        "lengths": cells.merge(
            pd.DataFrame({"lower": edges[:-1], "upper": edges[1:], "value": 1.0, "n": 100}), how="cross"
        ),
        "cpue": pd.DataFrame({"year": range(1000, 1000 + years), "series": "line", "value": 1.0}),
    }
    settings = {
        "population": {"oldest_age": 20},
        "growth": {"length_weight": [1e-5, 3.0]},
        "maturity": {"age": 5},
        "mortality": {"constant": 0.2},
        "recruitment": {"B0": ica.LogNormal(11.5, 0.2), "steepness": 0.7},
        "selectivity": {"first_block_sd": 1.0, "change_sd": 0.1},
        "fleets": {
            name: {"season": 1 + at % 2, "ages": [1, 10], "blocks": range(1010, 1000 + years, 10)}
            for at, name in enumerate(names)
        },
        "cpue": {"line": {"fleet": names[0], "sigma": 0.2}},
    }
    return ica.Model(settings, tables).simulate()


def growth(data: Path, seeds: list[int]) -> list[list[str]]:
    table, base = [], 0.0
    for name, size in {
        "50 years, 3 fleets, 25 bins": (50, 3, 25),
        "500 years": (500, 3, 25),
        "30 fleets": (50, 30, 25),
        "250 bins": (50, 3, 250),
    }.items():
        model = _stock(*size)
        target = model._assessment.target
        gradient = gradient_seconds(target.objective, target.coordinates.start, 50)
        base = base or gradient
        with tempfile.TemporaryDirectory() as folder:
            run = command(sys.executable, "-c", _FIT, model.write(folder))
        ours = (
            f"gradient {1e3 * gradient:.2f} ms ({gradient / base:.1f} times); cold mode {run.seconds:.0f} s, "
            f"{run.peak_gigabytes:.1f} GB"
        )
        table.append([f"{name}: {target.coordinates.free.sum()} parameters", ours, "", ""])
    return table


def cold_posterior(name: str, model: Path, *options: object) -> list[str]:
    with tempfile.TemporaryDirectory() as out:
        run = command(sys.executable, "-m", "ica", "fit", model, "--out", out, *options)
        summary = json.loads((Path(out) / "summary.json").read_text())
    return [
        f"{name}: {summary['parameters']} parameters",
        f"{run.seconds:.0f} s, {run.peak_gigabytes:.1f} GB, {summary['status']}",
        "",
        "",
    ]


def posteriors(data: Path, seeds: list[int]) -> list[list[str]]:
    """One cold `ica fit` each. The outside stocks are the folders beside `data`."""
    table = [cold_posterior(name, ROOT / "models" / name) for name in ("sbt.toml", "anchovy.toml")]
    table.append(cold_posterior("sbt_modern.toml", ROOT / "models" / "sbt_modern.toml", "--data", data))
    for stock in (name for name in _OUTSIDE if (data.parent / name).is_dir()):
        with tempfile.TemporaryDirectory() as folder:
            table.append(cold_posterior(stock, ica.import_assessment(data.parent / stock, folder)))
    return table
