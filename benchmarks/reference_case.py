"""The reference case as plain arrays, for the programs that ica is measured against."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import logit

ROOT = Path(__file__).resolve().parents[1]
MODEL = ROOT / "models" / "sbt_ccsbt.toml"


def export(fit: Any) -> dict[str, np.ndarray]:
    """The data, ica's starting values and its mode. Parameters: ln B0, logit h, ln q, ln recruits and selectivity."""
    model = fit._result.assessment
    program, stock = model.program, model.stock
    blocks, index = program.forms[0].blocks, program.likelihoods["cpue"].rows
    estimated, caught, ages = np.asarray(blocks.estimated) > 0, np.asarray(blocks.caught) > 0, stock.ages
    samples = [program.likelihoods[name] for name in ("lengths", "ages")]

    def stacked(field: str) -> np.ndarray:
        return np.concatenate([getattr(part, field) for part in samples])

    def parameters(position: np.ndarray) -> np.ndarray:
        values = model.evaluate(position).values
        scalars = np.log(values["B0"]), logit((values["steepness"] - 0.2) / 0.8), np.log(values["q"][0])
        return np.array([*scalars, *position[len(model.parameters) :]])

    in_season = [np.flatnonzero(stock.season == season)[0] for season in (0, 1)]
    ends = [estimated.argmax(axis=1), (estimated * ages).max(axis=1), (caught * ages).max(axis=1), blocks.is_first]
    return {
        "catches": stock.catch,
        "season": stock.season,
        "weight": stock.weight[:, in_season],
        "mortality": model.evaluate(fit._result.position).details["mortality"][0],
        "mature": 1.0 * (ages >= 10),
        "curves": np.column_stack(ends).astype(int),
        "curve_of": np.asarray(program.curve_of),
        "samples": np.column_stack([stacked("year"), stacked("gear"), stacked("in_sample").sum(axis=1)]).astype(int),
        "sample_size": stacked("n"),
        "observed": stacked("observed"),
        "key": stacked("key"),
        "cpue_year": np.asarray(index.year),
        "log_cpue": np.asarray(index.log_observed),
        "start": parameters(model.target.coordinates.start),
        "our_mode": parameters(fit._result.position),
    }


def as_r(arrays: dict[str, np.ndarray]) -> str:
    def literal(array: np.ndarray) -> str:
        values = "scan(quiet = TRUE, text = '" + "\n".join(map(repr, array.ravel(order="F").tolist())) + "')"
        return values if array.ndim == 1 else f"array({values}, c{array.shape})"

    data = ", ".join(
        f"{name} = {literal(array)}" for name, array in arrays.items() if name not in ("start", "our_mode")
    )
    parts = np.split(arrays["start"], [1, 2, 3, 3 + len(arrays["catches"])])
    names = ("log_B0", "logit_h", "log_q", "log_recruits", "log_selectivity")
    start = ", ".join(f"{name} = {literal(part)}" for name, part in zip(names, parts, strict=True))
    return f"data <- list({data})\nstart <- list({start})\nour_mode <- {literal(arrays['our_mode'])}\n"
