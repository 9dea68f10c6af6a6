import contextlib
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ica
from ica.assessment.defaults import default_settings
from ica.assessment.kinds import KINDS, parse_settings
from ica.data import formats
from tests.support.foreign import ASAP, FOLDERS, with_word_replaced, write
from tests.support.places import MODELS, external
from tests.support.stocks import series


def imported(name, tmp_path, **options):
    path = ica.import_assessment(write(FOLDERS[name], tmp_path / "source", **options), tmp_path / "out")
    return ica.load(path), " ".join(line.strip("#- ") for line in path.read_text(encoding="utf-8").splitlines())


def column(model, table, name, where="year > 0"):
    return model.tables[table].query(where)[name].tolist()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_lowestoft(tmp_path, encoding):
    model, notes = imported("lowestoft", tmp_path, encoding=encoding)
    assert column(model, "catch", "catch") == [85, 88.5, 92, 94.5]
    assert column(model, "ages", "value", "year >= 2002") == [12, 22, 32]
    assert column(model, "biology", "m_before_spawning", "age == 2") == [0.1, 0.2, 0.3, 0.4]
    assert column(model, "surveys", "value") == [50, 60, 4, 3, 4]
    assert [(s["unit"], s["timing"]) for s in model.settings["surveys"].values()] == [("numbers", 0.625), ("ssb", 0)]
    for said in (
        "catch is missing at some ages in 2003",
        "added to the plus group",
        "1 values that are 0",
        "2 values outside the years",
    ):
        assert said in notes


def test_asap(tmp_path):
    model, notes = imported("asap", tmp_path)
    assert (column(model, "catch", "catch"), column(model, "catch", "cv")) == ([171] * 4, [0.1] * 4)
    assert (column(model, "surveys", "value"), column(model, "surveys", "cv")) == ([50, 70], [0.2, 0.3])
    assert column(model, "ages", "value", "year == 2001") == [2, 2, 2, 11, 20, 30]
    trawl, autumn = model.settings["fleets"]["Trawl"], model.settings["surveys"]["Autumn"]
    assert (trawl["blocks"], trawl["tied_ages"], autumn["timing"], autumn["unit"], autumn["selectivity"]) == (
        [2002],
        [[2, 3], []],
        0.5,
        "biomass",
        "logistic",
    )
    assert "discards are added to the catch" in notes


@pytest.mark.parametrize("version", ["324", "330"])
def test_stock_synthesis(tmp_path, version):
    model, notes = imported(f"synthesis_{version}", tmp_path)
    assert (column(model, "catch", "catch"), model.settings["fleets"]["Trawl"]["catch_in"]) == (
        [100, 110, 120, 130],
        "numbers",
    )
    assert (column(model, "surveys", "value"), model.settings["surveys"]["Autumn"]["timing"]) == (
        pytest.approx([50]),
        0.5,
    )
    assert column(model, "surveys", "cv") == pytest.approx([np.sqrt(np.exp(0.04) - 1)])
    assert column(model, "ages", "value") == pytest.approx([2, 2, 6, 8, 4, 8])
    assert column(model, "growth", "weight", "age == 3 and season == 1") == [2, 2, 3, 2]
    assert column(model, "ageing_error", "mean", "year == 2001") == [0, 1, 2, 3]
    biology = model.tables["biology"].query("year == 2002")
    assert list(biology["maturity"] * biology["spawning_weight"]) == pytest.approx([0, 0.1, 1, 2])
    for said in (
        "2 sexes are pooled",
        "1 observations of discards",
        "1 compositions of age at length",
        "1 age compositions that are not fitted",
        "give no M",
    ):
        assert said in notes


def test_frasyr(tmp_path):
    model, notes = imported("frasyr", tmp_path, encoding="cp932")
    assert column(model, "catch", "catch") == [320, 353, 386, 419]
    assert {name: survey["unit"] for name, survey in model.settings["surveys"].items()} == {
        "age0 net": "numbers",
        "=産卵量": "ssb",
    }
    assert "'=産卵量" in (tmp_path / "out" / "data" / "surveys.csv").read_text(encoding="utf-8")
    assert "1 missing values are taken from the nearest year" in notes


def test_the_command_never_overwrites_and_names_a_fault(run, tmp_path):
    source = write(FOLDERS["asap"], tmp_path / "source")
    status, _, error = run("import", source / "stock.dat", "--out", tmp_path / "out")
    assert (status, "discards are added" in error) == (0, True)
    assert "exists already" in run("import", source, "--out", tmp_path / "out")[2]
    write({"stock.dat": FOLDERS["asap"]["stock.dat"].replace("2001 50", "2001 5O")}, source)
    assert re.search(
        r'stock.dat, line \d+: "5O" is not a number, in the indices',
        run("import", source, "--out", tmp_path / "new")[2],
    )
    assert "not recognised" in run("import", tmp_path / "out", "--out", tmp_path / "new")[2]
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize("name", FOLDERS)
@settings(max_examples=70)
@given(
    file=st.integers(0, 9),
    place=st.integers(0, 999),
    word=st.sampled_from(
        ["", "0", "-1", "2", "3", "0.5", "-9999", "2003", "1e9", "1e999", "x", "NA", "#", "\n", "1 1"]
    ),
)
def test_a_damaged_file_gives_tables_or_a_clear_error(tmp_path_factory, name, file, place, word):
    files = dict(FOLDERS[name])
    chosen = list(files)[file % len(files)]
    folder = write(
        files | {chosen: with_word_replaced(files[chosen], place, word)}, tmp_path_factory.getbasetemp() / name
    )
    with contextlib.suppress(ica.InputError):
        source = formats.read_source(formats.recognise(folder), folder)
        assert formats.tables_of(source, folder, KINDS[source.settings.get("kind", "catch_at_age")].schemas)
        assert parse_settings(default_settings(source)[0], "model")


REAL = [
    "north_sea_cod",
    "georges_bank_haddock",
    "pacific_hake_2015",
    "mackerel",
    "ss3_simple_small",
    "frasyr_example",
    "ccsbt_2026",
]


@pytest.mark.parametrize("stock", REAL)
def test_real_files_import(stock, tmp_path):
    assert "parameters to estimate" in repr(ica.load(ica.import_assessment(external(stock), tmp_path)))


@pytest.mark.slow
@pytest.mark.parametrize("stock", REAL[:4])
def test_real_stocks_converge_with_no_editing(stock, tmp_path):
    assert ica.load(ica.import_assessment(external(stock), tmp_path)).fit().sample(progress=False).converged


def stored_ssb(stock):
    if stock == "georges_bank_haddock":
        return pd.Series(
            [
                float(line.split()[2])
                for line in (external(stock) / "BASE_3.STD").read_text().splitlines()
                if " SSB " in line
            ],
            range(1931, 2019),
        )
    if stock == "pacific_hake_2015":
        return pd.Series(
            {
                int(year): float(value)
                for year, value in re.findall(
                    r"SPB_(\d{4}) (\S+)", (external(stock) / "Report.sso").read_text(errors="ignore")
                )
            }
        )
    return pd.read_csv(external(stock) / "sam_fit_summary.csv", index_col=0)["ssb"]


@pytest.mark.verify
@pytest.mark.parametrize(
    ("name", "stock", "tolerance"),
    [
        ("haddock", REAL[1], 0.1),
        pytest.param("hake", REAL[2], 0.1, marks=pytest.mark.slow),
        pytest.param("cod", REAL[0], 0.2, marks=pytest.mark.slow),
    ],
)
def test_matched_settings_come_near_the_stored_fits(name, stock, tolerance):
    ours = series(ica.load(MODELS / "comparisons" / f"{name}.toml", data=external(stock)).fit(), "ssb")
    assert (ours / stored_ssb(stock) - 1).abs().median() < tolerance


def test_the_mackerel_tags_are_the_documented_rows():
    model = ica.load(MODELS / "comparisons" / "mackerel.toml", data=external("mackerel"))
    rows = pd.read_csv(external("mackerel") / "tag.dat", sep=r"\s+")
    rows = rows.query(
        "Type == 1 and ReleaseY >= 1980 and ReleaseY - Yearclass >= 2 and ReleaseY < RecaptureY <= 2006 and "
        "RecaptureY - Yearclass < 12"
    )
    tags = model._assessment.data_sets[-1]
    assert (tags.observed[tags.used].sum(), tags.used.sum()) == (
        rows["r"].sum(),
        rows.groupby(["RecaptureY", "Yearclass"]).ngroups,
    )
    assert model.parameters.loc["tag_survival", "estimated"]


@pytest.mark.parametrize("weight", [0, 0.5])
def test_an_asap_lambda_weights_an_indexs_totals_and_not_its_ages(tmp_path, weight):
    (tmp_path / "stock.dat").write_text(ASAP.replace("0.5\n 1 1 0\n", f"0.5\n {weight} 1 0\n"))
    with pytest.warns(ica.DataWarning, match=f'"Autumn" has a lambda of {weight}'):
        model = ica.load(ica.import_assessment(tmp_path / "stock.dat", tmp_path / "out"))
    assert model.settings["surveys"]["Autumn"]["weight"] == weight
    assert ("surveys Autumn" in repr(model), "ages Autumn" in repr(model)) == (weight > 0, True)
