"""A small simulated stock with every classic type of data. Tests that keep its shape share one compilation."""

from functools import cache

import numpy as np
import pandas as pd

import ica
from ica.config.document import with_changes

YEARS = range(1990, 2010)
SETTINGS = {
    "name": "Small stock",
    "population": {"first_year": 1986, "oldest_age": 8},
    "growth": {"length_weight": [1e-5, 3.0], "length_sd": [2, 1 / 30]},
    "maturity": {"age": 3},
    "mortality": {"constant": 0.25},
    "recruitment": {"B0": {"lognormal": [9.2, 0.25]}, "steepness": {"normal": [0.7, 0.1]}, "sigma": 0.4, "rho": 0.3},
    "selectivity": {"first_block_sd": 0.7, "change_sd": 0.3},
    "fleets": {
        "Net": {"season": 1, "ages": [0, 4], "above": "zero", "blocks": [2000]},
        "Line": {"season": 2, "ages": [2, 6]},
    },
    "cpue": {"Line": {"fleet": "Line", "sigma": 0.15}},
    "tags": {"sigma": 0.6},
}


def frame(columns, rows):
    return pd.DataFrame(list(rows), columns=columns.split())


def design():
    """Tables with placeholder observations."""
    ramp = {year: min(1, (year - 1988) / 8) for year in YEARS}
    return {
        "catch": frame(
            "year fleet catch", ((y, f, c * ramp[y]) for y in YEARS for f, c in (("Net", 150), ("Line", 450)))
        ),
        "growth": frame(
            "season age mean_length",
            ((s, a, 90 * (1 - np.exp(-0.3 * (a + s / 2 + 0.3)))) for s in (1, 2) for a in range(9)),
        ),
        "ages": frame("year fleet age value n", ((y, "Net", a, 1.0, 100) for y in YEARS for a in range(5))),
        "lengths": frame(
            "year fleet lower upper value n", ((y, "Line", b, b + 6, 1.0, 80) for y in YEARS for b in range(48, 96, 6))
        ),
        "cpue": frame("year series value", ((y, "Line", 1.0) for y in YEARS)),
        "tags": frame(
            "year age released same_year_returns returns reporting_rate",
            (
                (y, a, 800 * (a in (1, 2) and y < 2003), 6 * (a in (1, 2) and y < 2003), 0, 0.6)
                for y in range(2000, 2006)
                for a in range(1, 6)
            ),
        ),
    }


def designed(changes=None, **tables):
    """The model on placeholder data. None for a table removes it."""
    kept = {name: table for name, table in (design() | tables).items() if table is not None}
    settings = {key: value for key, value in SETTINGS.items() if key in kept or key not in tables}
    return ica.Model(with_changes(settings, changes or {}), kept)


@cache
def small_model():
    return designed().simulate(seed=3)


def truth(model, quantity):
    rows = model.tables["truth"]
    return rows[rows["quantity"] == quantity].set_index("year")["value"]


def series(fit, quantity, statistic="mode"):
    rows = fit.timeseries()
    return rows[rows["quantity"] == quantity].set_index("year")[statistic]


def objective(model, position=None):
    """Value and gradient, by default a little way from the start."""
    target = model._assessment.target
    if position is None:
        position = target.coordinates.clip(
            target.coordinates.start + 0.1 * np.sin(np.arange(target.coordinates.start.size))
        )
    return target.value_and_gradient(position)


def assert_gradient_is_right(model, position=None):
    """Against central differences along a few random directions."""
    coordinates, rng = model._assessment.target.coordinates, np.random.default_rng(0)
    if position is None:
        position = coordinates.clip(coordinates.start + 0.05 * rng.normal(size=coordinates.start.size))
    gradient = objective(model, position)[1]
    for direction in rng.normal(size=(4, position.size)) * coordinates.free:
        rise = objective(model, position + 1e-6 * direction)[0] - objective(model, position - 1e-6 * direction)[0]
        np.testing.assert_allclose(gradient @ direction, rise / 2e-6, rtol=1e-6, atol=1e-8 * np.linalg.norm(gradient))
