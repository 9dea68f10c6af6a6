"""A small invented Stock Synthesis model, whose unfished state has a closed form."""

import json

import numpy as np
import pandas as pd
import pytest

import ica

STARTER = "data.ss\ncontrol.ss\n0 0 1 0 0 0 0 1 1 10 0 1 0 -1 -1 0 0.0001 0 1 1 1 4 1 0 0 0\n3.30\n"
DATA = """2001 2005 1 12 2 1 1 4 1 2
1 -1 1 1 0 Trawl
3 1 1 1 0 Survey
2001 1 1 100 0.1_#TAC
2003 1 1 150 0.1
-9999 0 0 0 0
1 1 0 0
2 1 0 0
2002 7 2 11 0.2
2003 -7 -2 1 1
2004 -7 2 9 0.2
2005 7 -2 9 0.2
-9999 0 0 0 0
0 0 2 10 10 50 0 0 0 0 0 0 0 0
999
"""
WEIGHTS = "4\n-2001 1 1 1 1 -2 0 0 0.5 2 3\n-2001 -1 1 1 1 -1 0.1 0.5 1 2 3\n-9999 0 0 0 0 0 0 0 0 0 0\n"


def line(value, phase=-1, tail="0 0 0 0 0 0 0"):
    return f"-20 20 {value} 0 1 0 {phase} {tail}"


BIOLOGY = [line(value) for value in (0.3, 10, 40, 0.3, 0.1, 0.1, 1e-5, 3, 25, -0.5, 1, 0, 1, 0.5)]
CONTROL = "\n".join(
    [
        "1 1 1 4 1 1 0 1 1 1 0 0 1 1 1 1 1 1",
        "0 # M type",
        "1 1 999 -999 0 0 0 5 1 1",
        "0 # hermaphroditism",
        "1",
        *BIOLOGY,
        "0 0 0 0 0 0 0 0 0 0",
        "3 0 0",
        *[line(7, 1), line(0.8), line(0.5), line(0), line(0)],
        "0 2001 2005 -1 0",
        "0.3 -2001 3 4 4",
        "2 1 0 0 0 0 -9999 0 0 0 0 0",
        line(-5),
        "0 0 0 0 0 0 0 0 10 0 0 0 10 0 0 0",
        "0 0 -9999 0 0 1 1 -9999 0 0 0 0 0 999",
    ]
)
B0 = np.exp(7) * (0.5 * np.exp(-0.6) + 2 * np.exp(-0.9) + 3 * np.exp(-1.2) / (1 - np.exp(-0.3)))
PAR = "# Number of parameters = 1\n# MGparm[1]:\n{}\n# SR_parm[1]:\n8 0.8 0.5 0 0\n# Q_parm[1]:\n-5\n".format(
    " ".join(one.split()[2] for one in BIOLOGY)
)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "ss").mkdir()
    for name, text in {"starter.ss": STARTER, "DATA.SS": DATA, "control.ss": CONTROL, "wtatage.ss": WEIGHTS}.items():
        (tmp_path / "ss" / name).write_text(text)
    return tmp_path / "ss"


def imported(folder, **replaced):
    for name, (old, new) in replaced.items():
        path = next(path for path in folder.iterdir() if path.stem.lower() == name)
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))
    return ica.load(ica.import_assessment(folder, folder.parent / "model"))


def test_the_commands_import_and_evaluate_it(folder, run, tmp_path):
    (folder / "ss.par").write_text(PAR)
    (folder / "ss_summary.sso").write_text(f"#V3.30.21.00;_safe\nSSB_Virgin 1 0\nSSB_2001 {np.e * B0} 0\n")
    status, _, errors = run("import", folder, "--out", tmp_path / "model")
    assert (status, "the largest gap from the source's spawning biomass" in errors, "not the source's" in errors) == (
        0,
        True,
        False,
    )
    assert run("evaluate", tmp_path / "model" / "model.toml", "--out", tmp_path / "out")[0] == 0
    series = pd.read_csv(tmp_path / "out" / "timeseries.csv")
    assert series.query("quantity == 'ssb'")["mode"].iloc[0] == pytest.approx(np.e * B0)
    assert series["status"].str.startswith("no fit").all()
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["status"].startswith("no fit")
    status, _, errors = run("import", folder, "--out", tmp_path / "other", "--source-version", "3.30.16")
    assert (status, "its report is from 3.30.21" in errors) == (2, True)


def test_results_that_it_does_not_reproduce_mark_the_model(folder):
    (folder / "ss.par").write_text(PAR)
    (folder / "ssb.csv").write_text(f"year,ssb\n2001,{np.e * B0 / 1.02}\n")
    assert "is not the source's model" in (notice := imported(folder).evaluate().info["notices"][0])
    assert "2% (in 2001)" in notice


def test_a_super_period_is_one_observation_and_unfitted_rows_are_counted(folder):
    with pytest.warns(ica.DataWarning, match="1 rows of indices that the source does not fit"):
        rows = imported(folder).tables["indices"]
    assert list(rows["value"].fillna(0)) == [11, 0, 9]
    assert list(rows["period"]) == ["", "period 1", "period 1"]


@pytest.mark.parametrize(
    ("change", "kind", "named"),
    [
        (("0 # hermaphroditism", "1 1 1"), "catch_at_age", "control.ss, line 4: hermaphroditism option 1 is not built"),
        (("0 # M type", "6 1 3"), "catch_at_age", "control.ss, line 2: M type 6 is not built"),
        (("-20 20 7 0 1 0 1", "1 20 7 7 1 5 1"), "structured", "control.ss, line 22: a gamma prior is not built"),
    ],
)
def test_an_option_that_is_not_built_is_named_and_marks_the_model(folder, change, kind, named):
    model = imported(folder, control=change)
    assert model.settings["kind"] == kind
    assert model.notices[0].startswith("This is not the source's model")
    assert named in model.notices[0]


@pytest.mark.parametrize(
    ("replaced", "message"),
    [
        ({"data": ("2003 1 1 150", "2003 1 7 150")}, r"DATA.SS, line 5: there is no fleet 7"),
        ({"data": ("2003 1 1 150", "2003 1 1 lots")}, r'DATA.SS, line 5: "lots" is not a number'),
        ({"control": ("0 0 -9999 0 0 1 1 -9999 0 0 0 0 0 999", "")}, r"control.ss, line \d+: the file ends before"),
    ],
)
def test_a_fault_is_reported_with_its_line(folder, replaced, message):
    with pytest.raises(ica.InputError, match=message):
        imported(folder, **replaced)
    assert not (folder.parent / "model" / "model.toml").exists()
