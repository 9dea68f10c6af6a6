"""Other steepness priors on the reference case, by importance sampling and by refits."""

import time
from pathlib import Path

import numpy as np

import ica

MODEL = Path(__file__).resolve().parents[1] / "models" / "sbt_ccsbt.toml"
KEY = "recruitment.steepness"
PRIORS = [ica.Normal(0.55, 0.12), ica.Normal(0.75, 0.12), ica.Beta(4, 3)]


def other_priors(data: Path, seeds: list[int]) -> list[list[str]]:
    model = ica.load(MODEL, data=data)
    fit, began = model.fit().sample(seeds[0], progress=False), time.perf_counter()
    found = fit.other_priors({KEY: [*PRIORS, ica.Normal(0.3, 0.02)]}, progress=False)
    ours, theirs, table = time.perf_counter() - began, 0.0, []
    for prior in PRIORS:
        began = time.perf_counter()
        refit = model.with_settings({KEY: prior}).fit().sample(seeds[0], progress=False)
        own = (
            refit.other_priors({KEY: prior}, progress=False).table.query("method == 'posterior'").set_index("quantity")
        )
        theirs += time.perf_counter() - began
        rows = found.table[found.table["prior"] == str(prior)].set_index("quantity")
        gaps = (rows["median"] - own["median"]).abs() / np.hypot(rows["mc_error"], own["mc_error"])
        medians = [f"steepness {one['median']['steepness']:.4f}" for one in (rows, own)]
        table.append(
            [
                str(prior),
                f"{medians[0]}, k {rows['pareto_k'].iloc[0]:.2f}",
                f"refit: {medians[1]}, {refit.status}",
                f"largest gap {gaps.max():.1f} Monte Carlo errors",
            ]
        )
    table.append([f"A prior far from the posterior, which has {fit.status}", found.summary["method"].iloc[-1], "", ""])
    return [*table, ["Time for all", f"{ours:.1f} s", f"three refits: {theirs:.0f} s", f"{theirs / ours:.0f}"]]
