from functools import cache

import numpy as np
import pandas as pd

import ica
from tests.support.places import MODELS, PUBLISHED


def table(name):
    return pd.read_csv(PUBLISHED / f"{name}.csv")


@cache
def anchovy(inputs="printed", kind="vpa"):
    """With "derived", on inputs whose lost digits were back-calculated from the published results."""
    model = ica.load(MODELS / f"anchovy_{kind}.toml")
    if inputs == "printed":
        return model
    catch = table("anchovy/catch_at_age_derived").rename(columns={"catch_millions": "catch"})
    biology = model.tables["biology"].assign(weight=table("anchovy/weight_at_age_derived")["weight_g"])
    return model.with_tables(catch_at_age=catch, biology=biology)


def relative_gap(ours, theirs):
    return np.nanmax(np.abs(np.asarray(ours) / np.asarray(theirs) - 1))


def gap(ours, theirs):
    return np.nanmax(np.abs(np.asarray(ours) - np.asarray(theirs)))
