"""Against SAM's own fits, from our own starting values."""

import numpy as np
import pandas as pd
import pytest

import ica
from tests.support.foreign import FOLDERS, write
from tests.support.places import external

STOCKS = [
    "nscod",
    "saithe",
    "codIN3",
    "SNEMAYT",
    "neaHaddock",
    *(pytest.param(name, marks=pytest.mark.slow) for name in ("GOMcod", "Pollock")),
]


@pytest.mark.verify
@pytest.mark.parametrize("name", STOCKS)
def test_the_import_gives_sams_answers(name, tmp_path):
    folder = external("sam") / name
    fit, theirs = (
        ica.load(ica.import_assessment(folder, tmp_path)).fit(),
        pd.read_csv(folder / "answers" / "timeseries.csv"),
    )
    assert fit.info["objective"] == pytest.approx(float((folder / "answers" / "objective.txt").read_text()), abs=1e-3)
    mode, se = (fit._result.estimates.sel(statistic=name) for name in ("mode", "se"))
    spread = np.exp(2 * se["ssb"] / mode["ssb"])
    ours = [mode["ssb"], mode["ssb"] / spread, mode["ssb"] * spread, mode["F"], mode["recruits"]]
    np.testing.assert_allclose(
        np.transpose(ours), theirs[["ssb", "ssb_low", "ssb_high", "fbar", "recruits"]], rtol=5e-3
    )
    assert any("the largest gap from the source's" in notice for notice in fit.info["notices"])


def imported(tmp_path, configuration, **options):
    files = FOLDERS["lowestoft"] | ({"model.cfg": configuration} if configuration else {})
    return ica.load(ica.import_assessment(write(files, tmp_path / "source"), tmp_path / "out", **options))


def test_only_model_cfg_or_the_format_makes_a_state_space_model(tmp_path_factory):
    choices = [(None, None), (None, "sam"), ("$corFlag\n0", None), ("$corFlag\n0", "lowestoft")]
    kinds = [imported(tmp_path_factory.mktemp("in"), text, format=format).settings["kind"] for text, format in choices]
    assert kinds == ["catch_at_age", "state_space", "state_space", "catch_at_age"]


def test_an_option_that_is_not_built_is_named(tmp_path):
    notice = imported(tmp_path, "# made up\n$corFlag\n3\n$initState\n1\n").notices[0]
    assert notice.startswith("This is not the source's model (SAM)")
    assert "model.cfg, line 2: corFlag = 3 is not built" in notice
    assert "model.cfg, line 4: initState = 1 is not built" in notice


def test_a_matrix_of_the_wrong_size_is_refused(tmp_path):
    with pytest.raises(ica.InputError, match=r"model.cfg, line 1: keyLogFsta needs \d rows of \d whole numbers"):
        imported(tmp_path, "$keyLogFsta\n0 1")


def test_an_empty_configuration_is_not_taken_for_the_defaults(tmp_path):
    with pytest.raises(ica.InputError, match="the file has no entries"):
        imported(tmp_path, "\n")
