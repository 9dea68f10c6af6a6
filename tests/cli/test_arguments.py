"""A flag or an argument takes effect, is refused, or is said to be idle."""

from contextlib import suppress

import numpy as np
import pytest

import ica
from ica.api import grid as grid_api
from ica.execution import Where
from tests.support.places import STORED

AXES = {"mortality.constant": [0.2, 0.3]}


class Reached(Exception):
    """The long part of a call, which these tests need not run."""


def stop(*_, **__):
    raise Reached


def test_diagnose_passes_on_its_seed_and_names_idle_flags(run, mode, tmp_path, monkeypatch):
    seeds, residuals = [], ica.Fit.residuals
    monkeypatch.setattr(ica.Fit, "residuals", lambda fit, seed=0: seeds.append(seed) or residuals(fit, seed))
    monkeypatch.setattr(ica.Fit, "_page", lambda *_: "")
    mode.save(tmp_path / "fit.nc")
    flags = ["--only", "residuals", "--runs", 10, "--peels", 3, "--seed", 4]
    status, _, error = run("diagnose", tmp_path, "--out", tmp_path / "out", *flags)
    assert (status, seeds) == (0, [4])
    assert [f"--{flag} has no effect" in error for flag in ("runs", "peels", "seed")] == [True, True, False]


def test_commands_name_a_seed_and_a_setting_that_do_nothing(run, model_file, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(ica.Model, "fit", stop)
    monkeypatch.setattr(grid_api, "fit_missing", stop)
    grid = model_file.with_name("grid.toml")
    grid.write_text('model = "model.toml"\n[[axis]]\nkey = "mortality.scale"\nvalues = [1]\n')
    for command in (["fit", model_file], ["grid", grid, "--set", "mortality.scale=2"]):
        with suppress(Reached):
            run(*command, "--map-only", "--seed", 3, "--out", tmp_path / "out")
        assert "--seed has no effect" in (error := capsys.readouterr().err)
    assert "Setting mortality.scale has no effect" in error


def test_workers_are_idle_with_a_scheduler():
    with pytest.warns(ica.DataWarning, match="workers has no effect"):
        Where(2, "a scheduler")


@pytest.mark.parametrize("weights", [[1, 3], np.array([1, 3]), {"mortality.constant": {0.2: 1, 0.3: 3}}, "equal"])
def test_a_grids_weights_in_another_form_are_refused(model, weights):
    with pytest.raises(ica.InputError, match="weights: give a list for each axis"):
        ica.grid(model, AXES, weights=weights)


def test_an_ensembles_weights_and_draws():
    grid = ica.load_grid(STORED / "grid_v1")
    for weights in ({1: 1.0}, ["equal"], None):
        with pytest.raises(ica.InputError, match="weights: give"):
            grid.ensemble(weights=weights)
    ensemble = grid.ensemble(5, weights=np.array([2.0]), source="mode")
    with pytest.warns(ica.DataWarning, match="draws has no effect"), pytest.raises(ica.InputError):
        ensemble.project(draws=7)


def test_methods_name_idle_arguments(model, mode, monkeypatch):
    monkeypatch.setattr(grid_api, "fit_missing", stop)
    monkeypatch.setattr("ica.analysis.retrospective.retrospective", stop)
    for name, call in (
        ("seed", lambda: ica.grid(model, AXES, seed=1)),
        ("seed", lambda: mode.retrospective(seed=1)),
        ("values", lambda: ica.compare({"base": mode}, values=[1, 2])),
    ):
        with pytest.warns(ica.DataWarning, match=f"{name} has no effect"), suppress(Reached):
            call()


@pytest.mark.verify
def test_a_report_marks_a_diagnostic_of_another_fit(model, mode, tmp_path):
    other = model.with_settings({"mortality.scale": 1.2}).fit()
    with pytest.warns(ica.DataWarning, match="run on another fit"):
        mode.report(tmp_path / "report.html", [mode.residuals(), other.residuals()])
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("run on another fit") == 1
