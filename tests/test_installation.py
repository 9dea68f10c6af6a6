"""Whole runs as users make them: in a new process, under the shipped compiler settings.

`make verify` also runs these on the lowest versions of the libraries that pyproject.toml allows.
"""

import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import ica
from tests.support import stocks
from tests.support.places import MODELS, ROOT

pytestmark = pytest.mark.verify


def python(*arguments):
    shipped = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
    done = subprocess.run([sys.executable, *map(str, arguments)], cwd=ROOT, env=shipped, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_these_runs_have_the_shipped_flags_and_no_others():
    flags = python("-c", "import ica, os; print(os.environ.get('XLA_FLAGS', ''))").split()
    assert flags
    assert set(flags) <= {f"--{option}" for option in ica.runtime._OPTIONS}


def test_a_mode_a_posterior_a_projection_and_their_files(model_file, mode, tmp_path):
    out, plan = tmp_path / "out", tmp_path / "plan.toml"
    python("-m", "ica", "fit", model_file, "--out", out, "--seed", 1)
    summary, fit = json.loads((out / "summary.json").read_text(encoding="utf-8")), ica.load_fit(out)
    assert (summary["status"], summary["objective"]) == ("converged", pytest.approx(mode.info["objective"], rel=1e-8))
    ssb = pd.read_csv(out / "timeseries.csv").query("quantity == 'ssb'")
    np.testing.assert_allclose(ssb["mode"], stocks.series(mode, "ssb"), rtol=1e-5)
    np.testing.assert_allclose(ssb["median"], fit.to_arviz()["posterior"]["ssb"].median(["chain", "draw"]))
    assert ((ssb["lower"] < ssb["mode"]) & (ssb["mode"] < ssb["upper"])).all()

    plan.write_text('years = 3\ndraws = 20\n[scenarios.quota]\nprocedure = "constant_catch"\ncatch = 100\n')
    python("-m", "ica", "project", out, plan, "--out", out, "--workers", 1)
    np.testing.assert_allclose(pd.read_csv(out / "projection.csv")["mean_catch"], [100] * 3, rtol=1e-6)

    python("-m", "ica", "diagnose", out, "--out", out, "--only", "residuals", "--only", "loo")
    assert len(pd.read_csv(out / "loo.csv")) == fit.to_arviz()["log_likelihood"]["obs"].shape[2]
    assert "The posterior converged" in (out / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(("name", "plan"), [("squid_production", "squid_abc"), ("anchovy_vpa", "anchovy_hcr")])
def test_the_other_kinds_of_model(name, plan, tmp_path):
    python("-m", "ica", "fit", MODELS / f"{name}.toml", "--out", tmp_path, "--map-only")
    python("-m", "ica", "project", tmp_path, MODELS / "plans" / f"{plan}.toml", "--out", tmp_path, "--workers", 1)
    assert (pd.read_csv(tmp_path / "projection.csv")["mean_ssb"] > 0).all()


def test_a_grid_in_two_processes(model_file, mode, tmp_path):
    grid = model_file.with_name("grid.toml")
    grid.write_text('model = "model.toml"\n[[axis]]\nkey = "mortality.scale"\nvalues = [1.0, 1.1]\n')
    python("-m", "ica", "grid", grid, "--out", tmp_path / "out", "--workers", 2)
    assert pd.read_csv(tmp_path / "out" / "cells.csv")["objective"][0] == pytest.approx(mode.info["objective"])
