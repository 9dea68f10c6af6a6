"""Tables as people save them."""

import contextlib

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ica
from ica.data import delimited
from ica.data.files import csv_text, replacing
from ica.data.tables import FLEET, YEAR, Column, Schema, read_table

SCHEMA = Schema("catch", (YEAR, FLEET, Column("catch", blank=True)), key=("fleet", "year"))
CLEAN = "year,fleet,catch\n1990,まき網①,1234.5\n1991,まき網①,\n1992,まき網①,7\n"
EXPECTED = pd.DataFrame({"year": [1990, 1991, 1992], "fleet": "まき網①", "catch": [1234.5, None, 7]}).astype(
    {"fleet": object}
)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "catch.csv"

    def reader(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, SCHEMA).frame()

    return reader


SPELLINGS = {
    "clean": CLEAN,
    **{encoding: CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp932")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands with points": CLEAN.replace(",", ";").replace("1234.5", "1.234,5"),
    "thousands with spaces": CLEAN.replace("1234.5", "1\u00a0234.5"),
    "full-width digits": CLEAN.replace("1234.5", "１２３４．５").replace("1990", "１９９０"),
    "case and spaces": CLEAN.replace("year,fleet,catch", " Year , FLEET,Catch ").replace(",7", " , 7 "),
    "title and empty rows": "Catch in tonnes\n\n" + CLEAN.replace("\n1991", "\n,,\n\n1991"),
    "from R": '"","year","fleet","catch"\n"1",1990,"まき網①",1234.5\n"2",1991,"まき網①",NA\n"3",1992,"まき網①",7e+00\n',
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_read_alike(read, spelling):
    pd.testing.assert_frame_equal(read(SPELLINGS[spelling]), EXPECTED)


def test_cp1252(read):
    assert read(CLEAN.replace("まき網①", "Pêche côtière").encode("cp1252"))["fleet"][0] == "Pêche côtière"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "1990,まき網①,3\n", r'catch.csv, row 5: fleet "まき網①", year 1990 appears twice'),
        (CLEAN.replace(",7", ",seven"), 'row 4: catch is "seven", which is not a number'),
        (CLEAN.replace(",7", ",-7"), "row 4: catch is -7 .* must be at least 0"),
        (CLEAN.replace(",7", ",7,5"), "row 4: more cells than the header"),
        (CLEAN.replace("1992", "1992.5"), "must be a whole number"),
        (CLEAN.replace(",", ";").replace("1234.5", "1.234"), "row 2: .* decimal or a thousands separator"),
        (CLEAN.replace("catch", "tonnes"), "no column named catch"),
        (CLEAN.replace("catch", "catch,Year"), 'the column "year" appears twice'),
        ("year,fleet,catch\n", "no rows"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\0\0", "not text"),
    ],
)
def test_faults_name_the_place_and_cause(read, content, message):
    with pytest.raises(ica.InputError, match=message):
        read(content)


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "catch.csv").open("wb") as file:
        file.truncate(delimited.MAX_BYTES + 1)
    with pytest.raises(ica.InputError, match="the limit is 50 MB"):
        read_table(tmp_path / "catch.csv", SCHEMA)


@given(at=st.integers(0, len(CLEAN)), cut=st.integers(0, 5), text=st.text(',;\t"\n .-+e019{}x\0１', max_size=6))
def test_damaged_text_gives_a_table_or_a_clear_error(read, at, cut, text):
    with contextlib.suppress(ica.InputError):
        assert list(read(CLEAN[:at] + text + CLEAN[at + cut :])) == ["year", "fleet", "catch"]


@given(content=st.binary(max_size=40))
def test_any_bytes_give_a_table_or_a_clear_error(read, content):
    with contextlib.suppress(ica.InputError):
        assert len(read(b"year,fleet,catch\n" + content)) > 0


@pytest.mark.parametrize("label", ["=1+1", "@SUM(A1)", "-x", "+x", "'=x", 'a,"b"'])
def test_labels_stay_text_in_spreadsheets_and_read_back(read, label):
    text = csv_text(pd.DataFrame({"year": [1990], "fleet": [label], "catch": [1.0]}))
    assert text.splitlines()[1][5] not in "=@+-"
    assert read(text)["fleet"][0] == label


def test_a_failed_write_keeps_the_old_file(tmp_path):
    (tmp_path / "kept").write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path / "kept") as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
