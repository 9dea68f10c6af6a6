"""State-space fits against SAM's times, from the folder `sam` beside the CCSBT data; and how their cost grows."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from timing import command, seconds

import ica

# CPU seconds of SAM's whole fit, with its standard errors, on the machine of docs/performance.md.
THEIRS = {"nscod": 3.3, "GOMcod": 2.6, "Pollock": 3.2, "saithe": 4.2, "neaHaddock": 11.9, "codIN3": 1.5, "SNEMAYT": 2.6}
_SPREADS = {
    "numbers_sd[1]": 0.35,
    "numbers_sd[2-{0}]": 0.15,
    "F_sd[Trawl 1-{0}]": 0.15,
    "observation_sd[Trawl 1-{0}]": 0.2,
}


def simulated(years: int, ages: int, seed: int, log_sd: float | None) -> ica.Model:
    """One fleet and a survey. With a `log_sd` the parameters are drawn from priors that wide, which the model keeps."""
    cells = pd.MultiIndex.from_product([2000 + np.arange(years), range(1, ages + 1)], names=["year", "age"]).to_frame(
        index=False
    )
    age = np.arange(1, ages + 1)
    tables = {
        "biology": pd.DataFrame({"age": age, "mortality": 0.25, "weight": 1.0 * age, "maturity": (age > 1) * 1.0}),
        "catch_at_age": cells.assign(fleet="Trawl", catch=2e4 * np.exp(-0.55 * cells["age"])),
        "surveys": cells.assign(survey="Spring", value=1.0),
    }
    medians = {name.format(ages): value for name, value in _SPREADS.items()}
    medians |= {f"observation_sd[Spring 1-{ages}]": 0.3, f"q[Spring 1-{ages}]": 0.002}
    if log_sd is None:
        medians[f"F_sd[Trawl 1-{ages}]"] = 0.02  # so that F stays plausible for centuries
    settings = {"kind": "state_space", "fleets": {"Trawl": {}}, "surveys": {"Spring": {"q": [f"1-{ages}"]}}}
    parameters = {
        name: value if log_sd is None else ica.LogNormal(np.log(value), log_sd) for name, value in medians.items()
    }
    parameters["F_correlation[Trawl]"] = 0.5 if log_sd is None else ica.Uniform(0, 0.9)
    return ica.Model(settings | {"parameters": parameters}, tables).simulate(seed)


def _gradient_seconds(years: int) -> float:
    """Of the marginal likelihood, with the search for the states after a small move of the parameters."""
    model = simulated(years, 6, 1, None)._assessment
    start = model.target.coordinates.start
    marginal, parameters = model._marginal(start), start[: len(model.parameters)]
    assert np.isfinite(marginal.value_and_gradient(parameters)[0])
    return seconds(lambda: marginal.solved(parameters + 0.01), 15)


def sam(data: Path, seeds: list[int]) -> list[list[str]]:
    table = []
    for name, theirs in THEIRS.items():
        with tempfile.TemporaryDirectory() as scratch:
            model = ica.load(ica.import_assessment(data.parent / "sam" / name, scratch))
        model.fit()
        began = time.process_time()
        fit, ours = model.fit(), time.process_time() - began
        ratio = f"{theirs / ours:.2g}" if fit.converged else ""
        table.append(
            [
                f"{name}: fit with standard errors, compiled",
                f"{ours:.1f} CPU s, {fit.status}",
                f"SAM: {theirs} s",
                ratio,
            ]
        )
    run = command(sys.executable, "-W", "ignore", __file__)
    short, long = map(float, run.output.split()[-2:])
    ours = f"{1e3 * long:.1f} ms, in {run.peak_gigabytes:.1f} GB"
    return [
        *table,
        ["A gradient over 400 years", ours, f"40 years: {1e3 * short:.1f} ms", f"{long / short:.1f} times the cost"],
    ]


if __name__ == "__main__":
    print(_gradient_seconds(40), _gradient_seconds(400))
