"""Small structured stocks, whose parameters are fixed unless a test frees them."""

from itertools import product

import numpy as np
import pandas as pd

import ica
from ica.config.document import with_changes

YEARS = np.arange(2001, 2011)
GROWTH = {"L1": 20, "L2": 60, "K": 0.3, "weight_a": 1e-5}
PLAIN = {
    "kind": "structured",
    "units": {"numbers": 1000},
    "population": {"oldest_age": 8, "lengths": [5, 85], "length_step": 5, "iterations": 8},
    "growth": {"female": GROWTH},
    "mortality": {"female": 0.25},
    "maturity": {"half": 40, "slope": 0.3, "first_age": 1},
    "recruitment": {"log_R0": 8, "steepness": 0.7, "sigma": 0.5, "main": "none"},
    "fleets": {"Trawl": {"by_length": {"form": "logistic", "half": 35, "width": 8}}},
}
ROUTE = {"ages": [1, 6], "young": -2, "old": -1}
OPTIONS = {
    "sexes": {"population.sexes": 2, "growth.male": GROWTH | {"L2": 50}, "mortality.male": 0.3},
    "seasons": {"population.seasons": [3, 9], "maturity.spawning_month": 6},
    "areas": {
        "population.areas": ["north", "south"],
        "fleets.Trawl.area": "north",
        "recruitment.settlements": {"north": {"area": "north"}, "south": {"area": "south", "log_share": -0.5}},
        "movement.routes": {
            "out": ROUTE | {"source": "north", "to": "south"},
            "back": ROUTE | {"source": "south", "to": "north"},
        },
    },
    "discards": {"fleets.Trawl.retention": {"half": 38, "scale": 3}, "fleets.Trawl.discard_mortality": 0.4},
    "numbers": {"fleets.Trawl.catch_in": "numbers"},
    "pope": {"population.fishing": "pope", "population.iterations": None},
    "lorenzen": {"mortality.form": "lorenzen", "mortality.ages": [4]},
    "platoons": {"population.platoons": {"shares": [1, 3, 1], "sd_ratio": 0.7}},
}


def crossed(**columns):
    return pd.DataFrame(product(*columns.values()), columns=list(columns))


def settings_with(*changes):
    settings = PLAIN
    for one in changes:
        settings = with_changes(settings, one)
    return settings


def stock(*changes, catch=200.0, **tables):
    """`catch` is each year's, and is split evenly over the seasons; or else it is a table."""
    settings = settings_with(*changes)
    seasons = range(1, len(settings["population"].get("seasons", [12])) + 1)
    if not isinstance(catch, pd.DataFrame):
        catch = crossed(year=YEARS, season=seasons, fleet=settings["fleets"]).assign(catch=catch / len(seasons))
    return ica.Model(settings, {"catch": catch, **tables})


def evaluated(model):
    return model._assessment.evaluate(model._assessment.target.coordinates.start)
