"""The bundled data, notebooks and run-time settings."""

import os
import runpy

import nbformat
import pandas as pd
import pytest
from nbclient import NotebookClient

from ica import runtime
from tests.support.places import ROOT


def test_the_script_makes_the_bundled_data(tmp_path):
    folder = ROOT / "data" / "sbt_simulated"
    runpy.run_path(str(folder / "make.py"))["main"](tmp_path)
    for bundled in folder.glob("*.csv"):
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / bundled.name), pd.read_csv(bundled), rtol=1e-5)


@pytest.mark.verify
@pytest.mark.parametrize(
    "path",
    [
        pytest.param(
            path,
            id=path.stem,
            marks=[pytest.mark.slow] * (path.stem not in ("from_tables_to_advice", "your_own_terms")),
        )
        for path in sorted((ROOT / "notebooks").glob("*.ipynb"))
    ],
)
def test_notebooks_run(path, tmp_path):
    notebook = NotebookClient(nbformat.read(path, 4), timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not any("ConvergenceWarning" in output.get("text", "") for output in outputs)


@pytest.mark.parametrize("flags", ["--xla_backend_extra_options=mine=1 --xla_cpu_use_fusion_emitters", "flags.txt"])
def test_a_users_xla_flags_are_left_alone(monkeypatch, flags):
    monkeypatch.setenv("XLA_FLAGS", flags)
    runtime.tune_compiler()
    assert os.environ["XLA_FLAGS"] == flags


def test_an_unknown_jax_gets_no_flags(monkeypatch):
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_ftz=true")
    monkeypatch.setattr(runtime, "version", lambda name: "1.3.0")
    runtime.tune_compiler()
    assert os.environ["XLA_FLAGS"] == "--xla_cpu_ftz=true"
