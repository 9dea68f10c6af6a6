import os
import signal
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import ica
from ica.analysis import grid as grids
from ica.analysis.cells import Task, fit_cell
from ica.analysis.sharing import sharing_groups
from ica.execution import Where, run_tasks
from ica.runtime import core_count
from tests.support import stocks
from tests.support.places import MODELS, ROOT, STORED

AXES = {"mortality.constant": [0.2, 0.3], "recruitment.steepness": [0.6, ica.Normal(0.8, 0.1)]}
HERE = {"workers": 1, "progress": False}
GRID_FILE = """
model = "model.toml"
[[axis]]
name = "M"
levels = { low = { mortality.constant = 0.2 }, high = { "mortality.constant" = 0.3 } }
[[axis]]
key = "recruitment.steepness"
values = [0.6, { normal = [0.8, 0.1] }]
"""


@pytest.fixture(scope="module")
def local(model):
    return ica.grid(model, AXES, weights={"mortality.constant": [1, 3]}, **HERE)


def test_cells_equal_single_fits(model, local):
    single = model.with_settings({"mortality.constant": 0.3, "recruitment.steepness": 0.6}).fit()
    assert list(local.cells["recruitment.steepness"]) == ["0.6", "normal(0.8, 0.1)"] * 2
    np.testing.assert_allclose(
        local.timeseries().query("cell == 3 and quantity == 'ssb'")["mode"], stocks.series(single, "ssb"), rtol=1e-7
    )
    assert local.fit(3).model.settings == single.model.settings
    assert [len(axes.lines) for axes in local.plot().axes] == [4, 4]


def test_a_rerun_does_only_what_is_missing_or_changed(model, tmp_path, monkeypatch):
    fitted, real = [], grids.fit_cell
    monkeypatch.setattr(
        grids, "fit_cell", lambda task: fitted.append(task.document["mortality"]["constant"]) or real(task)
    )
    first = ica.grid(model, {"mortality.constant": [0.2, 0.3]}, out=tmp_path, **HERE)
    (tmp_path / first.cells["file"][0]).write_bytes(b"damaged")
    ica.grid(model, {"mortality.constant": [0.25, 0.3, 0.2]}, out=tmp_path, **HERE)
    cpue = model.tables["cpue"]
    ica.grid(
        model.with_tables(cpue=cpue.assign(value=2 * cpue["value"])),
        {"mortality.constant": [0.3]},
        out=tmp_path,
        **HERE,
    )
    assert fitted == [0.2, 0.3, 0.25, 0.2, 0.3]


def test_failed_cells_are_reported_and_do_not_stop_the_rest(model, tmp_path):
    levels = {
        "=bad": {"recruitment.steepness": 2},
        "no data": {"cpue.Line.series": "x"},
        "short": {"mode.max_iterations": 1, "mortality.scale": 2},
        "good": {},
    }
    with pytest.warns(ica.ConvergenceWarning, match="Cells 1, 2, 3"):
        grid = ica.grid(model, {"case": levels}, out=tmp_path, **HERE)
    cells = pd.read_csv(tmp_path / "cells.csv")
    assert [status.split(":")[0] for status in cells["status"]] == ["failed", "failed", "not converged", "converged"]
    assert cells["case"][0] == "'=bad"
    assert "NOT CONVERGED" in (tmp_path / "report.html").read_text(encoding="utf-8")
    with pytest.raises(ica.InputError, match="Cells 1, 2, 3 have not converged"):
        grid.ensemble()
    assert list(grid.ensemble(10, drop_failed=True).weights) == [0, 0, 0, 1]
    projected = grid.project(ica.procedures.ZeroCatch(), draws=10, target="0.4 B0", drop_failed=True, progress=False)
    assert "Cells 1, 2, 3 have not converged, and are left out." in projected.notices
    with pytest.raises(ica.InputError, match='Did you mean "steepness"'):
        ica.grid(model, {"recruitment.stepness": [0.5, 0.6]})


@pytest.mark.verify
def test_ensembles_follow_their_weights(model, local):
    members = local.ensemble(80).draws()["member"].to_series().value_counts().sort_index()
    assert list(members) == [10, 10, 30, 30]
    modes = local.ensemble(40, weights=[0, 0, 1, 0], source="mode").timeseries().query("quantity == 'ssb'")
    np.testing.assert_allclose(modes["median"], stocks.series(local.fit(3), "ssb"))
    with pytest.raises(ica.InputError, match="objectives do not compare"):
        local.ensemble(weights="objective")
    by_fit = ica.grid(model, {"mortality.constant": [0.24, 0.26]}, **HERE)
    np.testing.assert_allclose(by_fit.ensemble(10, weights="objective").weights, softmax(-by_fit.cells["objective"]))


@pytest.mark.verify
def test_cells_can_be_posteriors(model):
    grid = ica.grid(model, {"mortality.constant": [0.22, 0.28]}, posterior=True, **HERE)
    assert (grid.cells["min_ess_bulk"] >= 400).all()
    np.testing.assert_allclose(grid.ensemble(100, weights="loo").weights, softmax(grid.cells["elpd"]))


@pytest.mark.verify
def test_cells_that_share_chains_agree_with_separate_runs(model):
    priors = [ica.Normal(0.68, 0.12), ica.Normal(0.75, 0.12), ica.Normal(0.82, 0.12), ica.Normal(0.4, 0.03)]
    grid = ica.grid(model, {"recruitment.steepness": priors}, posterior=True, **HERE)
    lender = "steepness normal(0.75, 0.12)"
    assert grid.converged
    assert list(grid.cells["resampled_from"].fillna("")) == [lender, "", lender, ""]
    shared = grid.fit(1)
    own = shared.sample(5, progress=False)
    assert lender in repr(shared)
    assert "resampled_from" not in own.info
    for name in ("steepness", "B0"):
        ours, theirs = (fit.to_xarray()["posterior"][name].to_numpy() for fit in (shared, own))
        assert abs(ours.mean() - theirs.mean()) < 3 * theirs.std() * (2 / 400) ** 0.5
        assert ours.std() == pytest.approx(theirs.std(), rel=0.15)
    lent = grid.fit(2).to_xarray()["posterior"]["steepness"].to_numpy()
    assert lent.mean() - shared.to_xarray()["posterior"]["steepness"].mean() > 0.4 * lent.std()


def test_only_cells_with_nearby_priors_are_grouped(model):
    def groups(*levels):
        documents = {str(at): model.with_settings(changes).settings for at, changes in enumerate(levels)}
        return sorted(map("".join, sharing_groups(documents, model.tables)))

    def steepness(*prior, **others):
        return {"recruitment.steepness": ica.Normal(*prior), **others}

    assert groups(steepness(0.55, 0.12), steepness(0.65, 0.12), steepness(0.75, 0.12)) in (["102"], ["120"])
    assert groups(steepness(0.7, 0.05), steepness(0.7, 0.1)) == ["10"]  # The wider one is sampled.
    assert groups(steepness(0.4, 0.05), steepness(0.8, 0.05)) == ["0", "1"]
    assert groups(steepness(0.7, 0.1), steepness(0.7, 0.1, (0.3, 0.9))) == ["0", "1"]
    assert groups(steepness(0.7, 0.1), steepness(0.71, 0.1, **{"mortality.scale": 1.01})) == ["0", "1"]
    assert groups({"recruitment.steepness": 0.7}, steepness(0.7, 0.1), {"recruitment.steepness": 0.71}) == list("012")
    assert sorted(map(len, groups(*(steepness(0.7 + at / 100, 0.1) for at in range(7))))) == [2, 5]


def test_a_cell_that_fails_does_not_take_its_borrowers_with_it(model):
    sound = Task(model.settings, dict(model.tables), None, None)
    failure, (_, record) = fit_cell(replace(sound, frames={}, borrowers=(sound,)))
    assert isinstance(failure, ica.InputError)
    assert record["summary"]["status"] == "converged"


def test_the_tasks_of_a_short_last_round_get_the_idle_cores(monkeypatch):
    monkeypatch.setenv("ICA_CORES", "4")
    assert dict(run_tasks(lambda _: core_count(), range(3), Where(2))) == {0: 2, 1: 2, 2: 4}


@pytest.mark.verify
@pytest.mark.skipif(os.name != "posix", reason="kills a process group")
def test_a_killed_grid_resumes_with_nothing_lost(run, model_file, local, tmp_path):
    (file := model_file.with_name("grid.toml")).write_text(GRID_FILE)
    command = [sys.executable, "-m", "ica", "grid", file, "--out", tmp_path / "out", "--workers", "2"]
    with subprocess.Popen(command, cwd=ROOT, start_new_session=True, stderr=subprocess.DEVNULL) as process:
        while not (done := list(tmp_path.glob("out/cells/*.json"))) and process.poll() is None:
            time.sleep(0.01)
        os.killpg(process.pid, signal.SIGKILL)
    stamp = done[0].stat().st_mtime_ns
    assert len(list(tmp_path.glob("out/cells/*.json"))) < 4
    assert run("grid", file, "--out", tmp_path / "out", "--workers", 1)[0] == 0
    assert done[0].stat().st_mtime_ns == stamp
    np.testing.assert_allclose(ica.load_grid(tmp_path / "out").cells["last_ssb"], local.cells["last_ssb"], rtol=1e-8)


def test_a_task_that_kills_its_process_fails_alone():
    outcomes = dict(run_tasks(lambda task: os._exit(1) if task == 1 else time.sleep(0.2) or task, range(4), Where(2)))
    assert "died twice" in str(outcomes.pop(1))
    assert outcomes == {0: 0, 2: 2, 3: 3}


@pytest.mark.verify
def test_a_dask_cluster_gives_the_local_results_though_a_worker_dies(model, local, monkeypatch):
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=50
    ) as cluster:
        killed, keep = [], grids.keep

        def keep_and_kill(*arguments):
            keep(*arguments)
            for nanny in list(cluster.workers.values()) if not killed else ():
                killed.append(nanny.pid)
                os.kill(nanny.pid, signal.SIGTERM)

        monkeypatch.setattr(grids, "keep", keep_and_kill)
        remote = ica.grid(model, AXES, scheduler=cluster.scheduler_address, progress=False)
    assert killed
    pd.testing.assert_frame_equal(remote.timeseries(), local.timeseries())


@pytest.mark.slow
def test_the_shipped_grid(run, tmp_path):
    assert run("grid", MODELS / "grids" / "mortality_steepness.toml", "--out", tmp_path, "--workers", 1)[0] == 0
    cells = pd.read_csv(tmp_path / "cells.csv")
    assert (len(cells), cells["last_ssb"].nunique(), set(cells["status"])) == (9, 9, {"converged"})


def test_format_1_still_opens():
    grid = ica.load_grid(STORED / "grid_v1")
    assert grid.cells["last_ssb"][0] == pytest.approx(stocks.series(grid.fit(1), "ssb")[2009])
