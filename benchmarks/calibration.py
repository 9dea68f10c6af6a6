"""Do 90% posterior intervals hold the truth nine times in ten? python benchmarks/calibration.py [STOCKS]

Each small stock's parameters are drawn from the model's priors and its data are simulated, so if the model and
the sampler are right the rate is 90% exactly, whatever the priors. Every stock counts, converged or not.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.stats import binomtest

import ica

YEARS = range(2000, 2015)
QUANTITIES = ["B0", "steepness", "M", "q[Line]", "cpue_sigma[Line]", "ssb[2014]", "depletion[2014]", "recruits[2014]"]
SETTINGS = {
    "population": {"first_year": 1997, "oldest_age": 7},
    "maturity": {"age": 3},
    "mortality": {"constant": ica.LogNormal(-1.4, 0.15)},
    "recruitment": {"B0": ica.LogNormal(9.2, 0.25), "steepness": ica.Beta(4, 2), "sigma": 0.4, "rho": 0.3},
    "selectivity": {"first_block_sd": 0.7},
    "fleets": {"Net": {"season": 1, "ages": [0, 3], "above": "zero"}, "Line": {"season": 2, "ages": [2, 5]}},
    "cpue": {"Line": {"fleet": "Line", "q": ica.LogNormal(-13, 1), "sigma": ica.Uniform(0.1, 0.4)}},
}


def design() -> dict[str, pd.DataFrame]:
    ages = [
        (year, fleet, age, 1.0, 50)
        for year in YEARS
        for fleet, span in (("Net", range(4)), ("Line", range(2, 8)))
        for age in span
    ]
    return {
        "catch": pd.DataFrame({"year": YEARS, "Net": 120.0, "Line": np.linspace(100, 600, len(YEARS))}),
        "growth": pd.DataFrame({"age": range(8), "weight": 7 * (1 - np.exp(-0.3 * (np.arange(8) + 1))) ** 3}),
        "ages": pd.DataFrame(ages, columns=["year", "fleet", "age", "value", "n"]),
        "cpue": pd.DataFrame({"year": YEARS, "Line": 1.0}),
    }


def main(stocks: int) -> None:
    warnings.simplefilter("ignore", ica.ConvergenceWarning)
    template, covered, converged = ica.Model(SETTINGS, design()), [], 0
    for seed in range(stocks):
        model = template.simulate(seed)
        fit, rows = model.fit().sample(seed, progress=False), model.tables["truth"]
        truth = {
            row.quantity + ("" if np.isnan(row.year) else f"[{row.year:.0f}]"): row.value for row in rows.itertuples()
        }
        summary = fit.summary()
        covered.append([summary["lower"][name] <= truth[name] <= summary["upper"][name] for name in QUANTITIES])
        converged += fit.converged
        print(f"{seed + 1} of {stocks}", end="\r", file=sys.stderr)
    print(
        f"{converged} of {stocks} posteriors converged.\n\n| Quantity | Covered | Two-sided p against 90% "
        "|\n|---|---|---|"
    )
    for name, count in zip(QUANTITIES, np.sum(covered, axis=0), strict=True):
        print(f"| `{name}` | {count} of {stocks} | {binomtest(count, stocks, 0.9).pvalue:.2f} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
