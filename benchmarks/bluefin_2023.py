"""Today's bluefin model beside CCSBT's assessment of 2023, and the assumptions that move it.

    ica grid models/grids/sbt_reference_set.toml --data CCSBT_FOLDER --set population.last_year=2022 --out GRID
    python benchmarks/bluefin_2023.py GRID CCSBT_FOLDER AERIAL_INDEX.csv

Every cell is at its mode, and counts by its weight in the grid.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import ica

MODEL = Path(__file__).resolve().parents[1] / "models" / "sbt_modern.toml"
YEARS = [1960, 1970, 1980, 1990, 2000, 2009, 2015, 2022]
VARIANTS = {
    "Central cell": {},
    "Steepness 0.55": {"recruitment.steepness": 0.55},
    "m10 0.065": {"mortality.m10": 0.065},
    "m10 0.105": {"mortality.m10": 0.105},
    "m4 halfway from m10 to m1": {"mortality.m4_share": 0.5},
    "ρ = 0": {"recruitment.rho": 0.0},
    "Weights 10% lower": {"growth.length_weight": [0.9 * 3.13e-5, 2.906]},
    "η = 1": {"half_siblings.kept": 1.0},
    "CPUE lengths by lower edges": {"data.cpue_length_edges": "lower"},
    "No creep in CPUE": {"surveys.CPUE.creep": 0.0},
    "No LL4 lengths": {"lengths.weights": {"LL4": 0}},
    "No unreported catch": {"catch.unreported": []},
    "No genetic data": {f"{name}.weight": 0 for name in ("parent_pairs", "half_siblings", "gene_tags")},
}


def status(fit: ica.Fit) -> dict[str | int, float]:
    """At the start of 2023, with F of 2022."""
    future = fit.project(ica.procedures.ZeroCatch(), level=1, years=1, progress=False)
    points, state = future.reference_points()["median"], future.timeseries().query("fleet == ''")
    state, past = state.set_index("quantity")["median"], fit.timeseries().set_index(["quantity", "year"])["mode"]
    return {
        "Relative output": state["ssb"] / points["B0"],
        "Biomass 10+": state["biomass"] - state["immature"],
        "F/Fmsy": fit.stock_status(f_ratio="ccsbt")["f_over_fmsy"].iloc[-1],
        "MSY": points["MSY"],
        **past["depletion"][YEARS],
    }


def main(folder: str, data: str, aerial: str) -> None:
    warnings.simplefilter("ignore", ica.DataWarning)
    grid = ica.load_grid(folder)
    cells = pd.DataFrame(status(grid.fit(cell)) for cell in grid.cells["cell"])
    weights = grid.cells["weight"].to_numpy()
    spread = np.quantile(cells, [0.5, 0.1, 0.9], axis=0, weights=weights, method="inverted_cdf")
    print(pd.DataFrame(spread, ["median", "10%", "90%"], cells.columns).T.round(3), flush=True)
    for name, changes in (VARIANTS | {"With the aerial index": {"data.aerial": aerial}}).items():
        fit = ica.load(MODEL, data=data, changes={"population.last_year": 2022} | changes).fit()
        print(name, fit.status, {key: round(float(value), 3) for key, value in status(fit).items()}, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
