"""The reference case on CCSBT's data, against an independent implementation."""

import numpy as np
import pandas as pd
import pytest

import ica
from tests.support.places import MODELS, external
from tests.support.stocks import series

TERMS = {
    "length": 409.319,
    "age": 301.947,
    "cpue": 22.323,
    "recruitment": 15.854,
    "selectivity": 141.556,
    "steepness": 0.369,
    "B0": 0.003,
    "ceiling": 0.002,
}


@pytest.fixture(scope="module")
def reference():
    return ica.load(MODELS / "sbt_ccsbt.toml", data=external("ccsbt_2026")).fit()


def test_mode(reference):
    expected = pd.read_csv(external("sbt_reference") / "reference_case_mode.csv", index_col=0)
    for quantity, column in zip(("ssb", "recruits"), expected, strict=True):
        np.testing.assert_allclose(series(reference, quantity)[expected.index], expected[column], rtol=1e-3)
    assert {name: reference.info["components"][name] for name in TERMS} == pytest.approx(TERMS, abs=0.01)
    assert reference.info["parameters"] == 697 + 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_posterior(reference, seed):
    fit = reference.sample(seed, progress=False)
    medians = [
        *fit.summary()["median"][["B0", "steepness", "depletion[2025]"]],
        *series(fit, "ssb", "median")[[1980, 2025]],
    ]
    assert fit.converged
    assert medians == pytest.approx([920e3, 0.671, 0.434, 400e3, 393e3], rel=0.05)
    assert any("not a typical draw" in notice for notice in fit.info["notices"])
