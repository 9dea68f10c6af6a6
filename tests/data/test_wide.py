"""Wide tables and workbooks read as the long CSV does."""

import contextlib
import zipfile

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import Workbook

import ica
from ica.assessment.catch_at_age.model import CatchAtAge
from ica.assessment.vpa.inputs import CATCH_AT_AGE
from ica.data.tables import from_frame, read_table
from tests.support.stocks import objective

SCHEMAS = CatchAtAge.schemas | {"catch_at_age": CATCH_AT_AGE}
LONG = {
    "catch": "year,fleet,catch\n1990,Net,1.5\n1991,Net,2\n1991,Long line,3\n",
    "catch_at_age": "year,age,catch\n1990,9,1.5\n1990,10,2\n1991,9,3\n1991,10,4\n",
    "lengths": "year,fleet,lower,upper,value,n\n1990,Net,20,22.5,1,50\n1990,Net,22.5,30,3,50\n",
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wide")

    def reader(name, content, ending=".csv"):
        path = folder / (name + ending)
        content.save(path) if isinstance(content, Workbook) else path.write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return read_table(path, SCHEMAS[name]).frame()

    return reader


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("catch", "Catch (t)\nYear,Net,Long line\n1990,1.5,\n1991,2,3\n"),
        ("catch", "fleet;1990;1991\nNet;1,5;2\nLong line;NA;3\n"),
        ("catch", '"year" "fleet" "catch"\n"1" 1990 "Net" 1.5\n"2" 1991 "Net" 2\n"3" 1991 "Long line" 3\n'),
        ("catch_at_age", "year,age,catch\n1990,9,1.5\n1990,10+,2\n1991,9,3\n1991,１０＋,4\n"),
        ("catch_at_age", "year\t9\t10+\n1990\t1.5\t2\n1991\t3\t4\n"),
        ("catch_at_age", ",Age 9,Age 10+\n1990,1.5,2\n1991,3,4\n"),
        ("catch_at_age", "Year,1990,1991\n9,1.5,3\n10+,2,4\n"),
        ("catch_at_age", '"","X1990","X1991"\n"9",1.5,3\n"10",2,4\n'),
        ("lengths", "year,fleet,n,20-22.5,22.5-30\n1990,Net,50,1,3\n"),
    ],
)
def test_wide_reads_as_long(read, name, text):
    found, long = (read(name, one).drop(columns="plus", errors="ignore") for one in (text, LONG[name]))
    pd.testing.assert_frame_equal(found, long)


def test_a_wide_data_frame(read):
    wide = pd.DataFrame({9: [1.5, 3], 10: [2, 4]}, pd.Index([1990, 1991], name="year"))
    pd.testing.assert_frame_equal(from_frame(wide, CATCH_AT_AGE).frame(), read("catch_at_age", LONG["catch_at_age"]))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("lengths", "year,fleet,n,20,22\n1990,Net,50,1,3\n", "no column named lower, upper, value"),
        ("catch_at_age", "year,9+,10\n1990,1,2\n", r"row 2: age 9\+ is a plus group, but older ages follow"),
        ("catch_at_age", "year,9,10\n1990,1,2\n1991,x,2\n", 'row 3: catch is "x"'),
    ],
)
def test_what_is_in_doubt_is_refused(read, name, text, message):
    with pytest.raises(ica.InputError, match=message):
        read(name, text)


def workbook(*rows):
    book = Workbook()
    for row in rows:
        book.active.append(row)
    return book


def test_workbooks(read):
    book = workbook(["Catch"], [], ["Year", "Net", "Long line"], [1990, 1.5], [1991, "2", 3.0])
    pd.testing.assert_frame_equal(read("catch", book, ".xlsx"), read("catch", LONG["catch"]))
    book.create_sheet("notes").append(["from the logbooks"])
    with pytest.raises(ica.InputError, match="the sheets with content are Sheet, notes"):
        read("catch", book, ".xlsx")
    with pytest.raises(ica.InputError, match="row 2: a formula has no stored result"):
        read("catch", workbook(["year", "Net"], [1990, "=1+1"]), ".xlsx")
    with pytest.raises(ica.InputError, match="not an Excel workbook"):
        read("catch", LONG["catch"], ".xlsx")


def test_a_workbook_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("ica.data.delimited.MAX_BYTES", 1_000_000)
    with zipfile.ZipFile(tmp_path / "catch.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(5_000_000))
    with pytest.raises(ica.InputError, match="unpacked, the workbook is past the limit"):
        read_table(tmp_path / "catch.xlsx", SCHEMAS["catch"])


def test_labels_match_in_any_letter_case(model):
    shouted = {name: table.replace({"Net": " NET", "Line": "ｌｉｎｅ"}) for name, table in model.tables.items()}
    assert objective(model.with_tables(**shouted))[0] == objective(model)[0]


@given(
    name=st.sampled_from(list(LONG)),
    rows=st.lists(
        st.lists(
            st.sampled_from(["", "year", "fleet", "n", "age", "1990", "1991", "3", "4+", "2-4", "Net", "1,5", "NA"]),
            max_size=5,
        ),
        max_size=4,
    ),
)
def test_any_layout_gives_a_table_or_a_clear_error(read, name, rows):
    with contextlib.suppress(ica.InputError):
        assert len(read(name, "\n".join(";".join(row) for row in rows))) > 0
