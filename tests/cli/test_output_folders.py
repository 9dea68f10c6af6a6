"""Commands and methods that write to a folder that is already in use."""

import json
import re
import shutil
import subprocess
import sys
import time

import pytest

import ica
from ica.data.manifest import read_manifest
from ica.data.recognition import result_role
from tests.support import stocks
from tests.support.folders import visible
from tests.support.places import ROOT, STORED

PLAN = 'years = 3\ndraws = 20\n[scenarios.none]\nprocedure = "zero_catch"\n'
TABLES = ("summary_table.csv", "parameters.csv", "at_age.csv", "selectivity_at_age.csv")
GRID = 'model = "model.toml"\n[[axis]]\nkey = "mortality.scale"\nvalues = [0.9, 1.1]\n'


@pytest.fixture
def no_fitting(monkeypatch):
    """For refusals that must come before the long run."""
    for owner, method in ((ica.Model, "fit"), (ica.Fit, "reweight"), (ica.Fit, "project"), (ica.Fit, "jitter")):
        monkeypatch.setattr(owner, method, lambda *_, **__: pytest.fail("The run began."))


@pytest.fixture
def plan(tmp_path):
    (tmp_path / "plan.toml").write_text(PLAN)
    return tmp_path / "plan.toml"


@pytest.fixture
def grid_file(model_file):
    model_file.with_name("grid.toml").write_text(GRID)
    return model_file.with_name("grid.toml")


@pytest.fixture(scope="module")
def saved(mode, tmp_path_factory):
    mode.save(path := tmp_path_factory.mktemp("saved") / "fit.nc")
    return path


def test_no_command_replaces_a_users_files(run, no_fitting, model_file, grid_file, saved, plan, tmp_path):
    (out := tmp_path / "out").mkdir()
    for name in ("timeseries.csv", "report.html", "summary.json", "comparison.csv", "model.toml"):
        (out / name).write_text("MINE")
    before = sorted(out.iterdir()), visible(out)
    for command in (
        ["fit", model_file, "--map-only"],
        ["reweight", saved],
        ["diagnose", saved, "--only", "jitter"],
        ["compare", saved],
        ["grid", grid_file],
        ["project", saved, plan],
        ["simulate", model_file],
    ):
        status, _, error = run(*command, "--out", out)
        assert (status, "did not write this" in error or "exists already" in error) == (2, True), command
    assert run("report", saved, "--out", out / "report.html")[0] == 2
    assert (sorted(out.iterdir()), visible(out)) == before


def test_no_method_replaces_a_users_file(mode, tmp_path):
    (path := tmp_path / "mine").write_text("MINE")
    for write in (mode.save, mode.report):
        with pytest.raises(ica.InputError, match="did not write this"):
            write(path)
    assert path.read_text() == "MINE"


def test_the_history_of_reweighting_stays_out_of_the_data(run, no_fitting, model_file):
    data = model_file.with_name("data")
    table = stocks.frame("year fleet age weight", ((y, "Net", a, 1.0) for y in range(1986, 2010) for a in range(9)))
    table.to_csv(data / "weights.csv", index=False)
    before = visible(data)
    status, _, error = run("fit", model_file, "--map-only", "--set", "reweighting.method=francis", "--out", data)
    assert (status, "this is the data folder" in error, visible(data)) == (2, True, before)


def test_a_mode_does_not_replace_a_posterior(run, no_fitting, model_file, mode, saved, tmp_path):
    (out := tmp_path / "out").mkdir()
    shutil.copy(STORED / "fit_v1.nc", out / "fit.nc")
    for command in (["fit", model_file, "--map-only"], ["reweight", saved]):
        status, _, error = run(*command, "--out", out)
        assert (status, "holds a posterior" in error) == (2, True)
    assert visible(out) == {"fit.nc": (STORED / "fit_v1.nc").read_bytes()}


def test_saving_a_mode_sets_a_posterior_aside(mode, posterior, tmp_path):
    posterior.save(tmp_path / "best.nc")
    with pytest.warns(ica.DataWarning, match="moved to"):
        mode.save(tmp_path / "best.nc")
    assert ica.load_fit(tmp_path / "superseded-1" / "best.nc").info == posterior.info


def test_advice_is_refused_beside_another_fit(run, no_fitting, posterior, saved, plan, tmp_path):
    posterior.save(tmp_path / "fit.nc")
    for command in (["project", saved, plan], ["diagnose", saved, "--only", "jitter"]):
        status, _, error = run(*command, "--out", tmp_path)
        assert (status, "holds another fit" in error) == (2, True)


def test_a_fit_with_no_manifest_takes_its_own_advice(mode, saved, tmp_path):
    shutil.copy(saved, tmp_path)
    mode.residuals().write(tmp_path)
    assert set(visible(tmp_path)) == {"fit.nc", "residuals.csv", "residuals.png", "residuals_summary.csv"}


def test_a_folder_with_a_fit_and_a_grid_is_not_projected(run, saved, plan, tmp_path):
    shutil.copytree(STORED / "grid_v1", tmp_path / "both")
    shutil.copy(saved, tmp_path / "both")
    status, _, error = run("project", tmp_path / "both", plan, "--out", tmp_path / "out")
    assert (status, "both a fit and a grid" in error) == (2, True)


@pytest.mark.verify
def test_a_failed_mode_sets_a_posterior_aside(run, model_file, posterior, tmp_path):
    posterior.write(out := tmp_path / "out")
    before = visible(out)
    assert run("fit", model_file, "--out", out, "--set", "mode.max_iterations=2")[0] == 3
    assert json.loads((out / "summary.json").read_text())["status"].startswith("not converged")
    assert visible(out / "superseded-1") == before


@pytest.mark.verify
@pytest.mark.parametrize("has_manifest", [True, False])
def test_commands_run_again_in_their_own_folder(run, model_file, plan, tmp_path, monkeypatch, has_manifest):
    monkeypatch.chdir(model_file.parent)
    inputs = visible(model_file.parent)
    for command in (
        ["fit", "model.toml", "--map-only", "--set", "reweighting.method=francis"],
        ["project", ".", plan, "--workers", 1],
        ["diagnose", ".", "--only", "residuals"],
        ["compare", "."],
        ["advise", ".", "--set", "draws=20"],
    ):
        for _ in range(2):
            assert run(*command, "--out", ".")[0] == 0
            if not has_manifest:
                shutil.rmtree(".ica")
    assert {"projection.html", "weights.csv", "residuals.csv", "comparison.csv"} <= set(visible(model_file.parent))
    assert run("fit", "model.toml", "--map-only", "--out", ".")[0] == 0
    left = {name: content for name, content in visible(model_file.parent).items() if "superseded" not in name}
    assert inputs.items() <= left.items()
    assert set(left) - set(inputs) == {"fit.nc", "report.html", "summary.json", "timeseries.csv", *TABLES}


@pytest.mark.verify
def test_a_fit_in_an_old_grids_folder_is_what_is_projected(run, model_file, grid_file, plan, tmp_path):
    out = tmp_path / "out"
    assert run("grid", grid_file, "--workers", 1, "--out", out)[0] == 0
    assert run("project", out, plan, "--workers", 1, "--out", out)[0] == 0
    assert run("fit", model_file, "--map-only", "--set", "mortality.scale=1.5", "--out", out)[0] == 0
    for source, name in ((out, "a"), (out / "fit.nc", "b")):
        assert run("project", source, plan, "--workers", 1, "--out", tmp_path / name)[0] == 0
    assert visible(tmp_path / "a")["decision_table.csv"] == visible(tmp_path / "b")["decision_table.csv"]
    assert not {"grid.json", "cells", "projection.csv"} & {path.name for path in out.iterdir()}
    assert ica.load_grid(out / "superseded-1").converged


@pytest.mark.verify
def test_a_killed_rerun_leaves_one_result_and_no_lock(run, model_file, mode, tmp_path):
    mode.write(out := tmp_path / "out")
    old = (out / "summary.json").read_bytes()
    command = ["fit", model_file, "--map-only", "--set", "mortality.scale=1.5", "--out", out]
    with subprocess.Popen([sys.executable, "-m", "ica", *command], cwd=ROOT, stderr=subprocess.PIPE) as process:
        assert any(b"Finding the mode" in line for line in process.stderr)
        assert "another run" in run(*command)[2]
        while process.poll() is None and (out / "summary.json").read_bytes() == old:
            time.sleep(0.001)
        process.kill()
    objective = json.loads((out / "summary.json").read_text())["objective"]
    assert (
        re.search(r"objective (-?[\d.]+)", (out / "report.html").read_text(encoding="utf-8"))[1] == f"{objective:.3f}"
    )
    assert ica.load_fit(out).info["objective"] == objective != mode.info["objective"]
    assert run(*command)[0] == 0


@pytest.mark.verify
def test_a_copy_without_its_manifest_is_known_by_its_look(mode, tmp_path):
    mode.write(tmp_path, figures=True)
    mode.catch_options(level=1, progress=False).write(tmp_path)
    mode.influence().write(tmp_path)
    listed = {name: entry.role for name, entry in read_manifest(tmp_path).items() if name != "report.html"}
    assert {"advice.html", "influence.csv", *TABLES} <= set(listed)
    assert {name: result_role(tmp_path / name) for name in listed} == listed
