import json
import subprocess
import sys
import tomllib

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ica
from tests.support import stocks
from tests.support.places import MODELS, ROOT


def test_fit_writes_the_documented_files(run, model_file, posterior, tmp_path):
    status, output, _ = run("fit", model_file, "--out", tmp_path / "out", "--seed", 1)
    assert (status, "The posterior converged" in output) == (0, True)
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == [
        ".ica",
        "at_age.csv",
        "fit.nc",
        "parameters.csv",
        "report.html",
        "selectivity_at_age.csv",
        "summary.json",
        "summary_table.csv",
        "timeseries.csv",
    ]
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["status"] == "converged"
    assert {"objective", "components", "max_gradient", "max_rhat", "min_ess_bulk", "divergences", "seconds"} <= set(
        summary
    )
    table = pd.read_csv(tmp_path / "out" / "timeseries.csv")
    assert list(table) == ["year", "quantity", "mode", "median", "lower", "upper"]
    assert {"ssb", "recruits", "biomass", "depletion"} <= set(table["quantity"])
    np.testing.assert_allclose(
        table.query("quantity == 'ssb'")["median"], stocks.series(posterior, "ssb", "median"), rtol=0.02
    )


def test_a_failed_fit_says_so_everywhere(run, model_file, tmp_path):
    status, output, _ = run("fit", model_file, "--out", tmp_path, "--set", "mode.max_iterations=2")
    assert (status, "NOT CONVERGED" in output) == (3, True)
    assert json.loads((tmp_path / "summary.json").read_text())["status"].startswith("not converged: the search")
    assert "NOT CONVERGED" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert pd.read_csv(tmp_path / "timeseries.csv")["status"].str.startswith("not converged").all()
    with xr.open_dataset(tmp_path / "fit.nc", group="mode", engine="h5netcdf") as group:
        assert group.attrs["status"].startswith("not converged")
    with pytest.warns(ica.ConvergenceWarning):
        assert not ica.load_fit(tmp_path).converged


def test_bad_input_exits_with_2_and_writes_nothing(run, model_file, tmp_path):
    status, _, error = run("fit", model_file, "--out", tmp_path / "out", "--set", "mortality.scael=2")
    assert (status, 'Did you mean "scale"' in error, (tmp_path / "out").exists()) == (2, True, False)
    assert run("check", tmp_path / "none.toml")[0] == 2
    assert "--data" in run("check", MODELS / "sbt_ccsbt.toml")[2]
    assert "cannot be made" in run("fit", model_file, "--out", model_file)[2]


def test_check_lists_the_data_and_gives_notice_of_a_stray_file(run, model_file):
    (model_file.parent / "data" / "lenghts.csv").write_text("year\n")
    status, output, _ = run("check", model_file)
    assert (status, "ages Net: 20 observations, 1990-2009" in output, "not read: lenghts.csv" in output) == (
        0,
        True,
        True,
    )


@pytest.mark.parametrize("truth", ["mode", "prior"])
def test_simulate_writes_a_labelled_model(run, model, mode, model_file, tmp_path, truth):
    assert run("simulate", model_file, "--out", tmp_path / "new", "--from", truth, "--seed", 9)[0] == 0
    simulated = ica.load(tmp_path / "new" / "model.toml")
    assert not np.allclose(simulated.tables["cpue"]["value"], model.tables["cpue"]["value"])
    assert np.allclose(stocks.truth(simulated, "ssb"), stocks.series(mode, "ssb")) == (truth == "mode")
    assert run("simulate", model_file, "--out", tmp_path / "new")[0] == 2


def test_example_copies_and_never_overwrites(run, tmp_path):
    assert run("example", "sbt", tmp_path)[0] == 0
    assert "simulated data" in run("check", tmp_path / "model.toml")[1]
    assert "exists already" in run("example", "sbt", tmp_path)[2]
    assert 'Did you mean "sbt"' in run("example", "sbtt", tmp_path / "other")[2]


def test_help_does_not_import_jax():
    command = [sys.executable, "-X", "importtime", "-m", "ica", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True, cwd=ROOT)
    assert "fit" in done.stdout
    assert " jax" not in done.stderr and " pandas" not in done.stderr


def test_an_example_brings_its_plans_and_grids(tmp_path):
    path = ica.example("sbt", tmp_path)
    grid = tmp_path / "grids" / "mortality_steepness.toml"
    assert (grid.parent / tomllib.loads(grid.read_text(encoding="utf-8"))["model"]).samefile(path)
    assert (tmp_path / "plans" / "sbt_procedures.toml").is_file()
