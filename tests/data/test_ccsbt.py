"""An invented folder in CCSBT's layout."""

import pytest

import ica
from ica.assessment.catch_at_age.model import CatchAtAge
from ica.data.ccsbt import read_folder

FILES = {
    "catch": "Year,LL1,LL2,LL3,LL4,Indonesia,Australia\n2000,1,2,3,4,5,6\n2001,7,8,9,10,11,12\n",
    "length_freq": "Fishery,Year,N,84,86,88,90,92,178,180\n"
    "1,2000,10,0.1,0.1,0.2,0.1,0.2,0.1,0.2\n2,2000,0,1,0,0,0,0,0,0\n",
    "age_freq": "Fishery,Year,N,MinAge,MaxAge,0,1,2,3,4\n6,2001,5,1,2,0.1,0.2,0.3,0.4,\n",
    "mean_length": "Year,Season,0,1\n2000,1,40,60\n2000,2,50,70\n",
    "sd_length": "Age,SD\n0,3\n1,4\n",
    "cpue": "Year,CPUE,Adjust\n2000,1.5,1\n",
}


def read(folder, **changed):
    for name, text in (FILES | changed).items():
        if text is not None:
            (folder / f"{name}.csv").write_text(text)
    return {name: table.frame() for name, table in read_folder(folder, CatchAtAge.schemas).items()}


def test_labels_are_upper_edges_and_tails_are_folded(tmp_path):
    tables = read(tmp_path)
    lengths = tables["lengths"].query("fleet == 'LL1'").set_index("upper")["value"]
    assert len(lengths) == 25
    assert lengths[lengths > 0].to_dict() == pytest.approx({86: 0.2, 90: 0.3, 94: 0.2, 178: 0.1, 182: 0.2})
    assert set(tables["lengths"]["fleet"]) == {"LL1"}
    assert tables["ages"].set_index("age")["value"].to_dict() == pytest.approx({1: 0.3, 2: 0.7})
    assert tables["catch"].query("fleet == 'Indonesia'")["catch"].tolist() == [5, 11]


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"sd_length": None}, "needs sd_length.csv"),
        ({"age_freq": FILES["age_freq"].replace("0.2", "")}, "age_freq.csv, row 2: a proportion is blank"),
        ({"age_freq": FILES["age_freq"].replace("\n6,", "\n9,")}, "row 2: Fishery is 9"),
        ({"catch": FILES["catch"].replace(",8,", ",,")}, "catch.csv, row 3: catch is blank"),
    ],
)
def test_faults(tmp_path, changed, message):
    with pytest.raises(ica.InputError, match=message):
        read(tmp_path, **changed)
