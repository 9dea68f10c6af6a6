"""A Stock Synthesis data file with no model beside it: whatever it holds is used or named."""

import pytest

import ica
from tests.support.foreign import FOLDERS, write

OLD, NEW = FOLDERS["synthesis_324"], FOLDERS["synthesis_330"]
END = "-9999 1 1 1 1 0 0 0 0 0\n"


def imported(tmp_path, *changes, files=NEW):
    for old, new in changes:
        assert any(old in text for text in files.values())
        files = {name: text.replace(old, new) for name, text in files.items()}
    path = ica.import_assessment(write(files, tmp_path / "source"), tmp_path / "out")
    return ica.load(path), " ".join(line.strip("#- ") for line in path.read_text(encoding="utf-8").splitlines())


def january_weights(model, year):
    return list(model.tables["growth"].query(f"year == {year} and season == 1")["weight"])


@pytest.mark.parametrize("files", [OLD, NEW])
def test_placeholders_mark_the_model(tmp_path, files):
    assert imported(tmp_path, files=files)[0].notices[0].startswith("This is not the source's model (Stock Synthesis)")


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (("1 -1 1 2 0 Trawl", "1 -1 1 2 1 Trawl"), 'scales the catch of "Trawl"'),
        (("3 1 1 1 0 Autumn", "4 1 1 1 0 Autumn"), 'the predator "Autumn"'),
        (("3 1 1 1 0 Autumn", "2 1 1 1 0 Autumn 2 1 1 0 0 0"), 'the bycatch fleet "Autumn"'),
        (("2003 1 12 2 1", "2003 1 3 2 1"), "a step of 3 months"),
        (
            ("2002 7 -2 1 1", "2002 -7 -2 1 1  2003 7 2 77 0.2  2004 -7 -2 1 1"),
            "3 index values that are not fitted, pool",
        ),
        (("0  1  1 -1", "2 30 2001 7 1 0 2 1 0.1\n-9999 0 0 0 0 0 0\n1  1 -1"), "1 mean body sizes"),
    ],
)
def test_what_is_left_out_is_named(tmp_path, change, named):
    assert named in imported(tmp_path, change)[1]


def test_junk_after_a_number_is_ignored_and_a_fault_shows_its_line(tmp_path):
    assert imported(tmp_path, ("110 0.1", "110_t 0.1_#TAC"))[0].tables["catch"]["catch"].iloc[1] == 110
    with pytest.raises(ica.InputError, match=r'cod.dat, line 5: "lots" is not a number'):
        ica.import_assessment(
            write({"cod.dat": NEW["data.ss"].replace("110", "lots")}, tmp_path / "bad"), tmp_path / "o"
        )


def test_a_later_row_of_weights_wins_and_a_negative_season_fills_higher_fleets(tmp_path):
    model, _ = imported(tmp_path, (END, f"2002 1 1 1 1 0 1 2 3 9\n2001 -1 1 1 1 -1 4 4 4 4\n{END}"))
    assert (january_weights(model, 2002), january_weights(model, 2001)) == ([1, 2, 3, 9], [4] * 4)


def test_the_fits_own_weights_serve_where_the_control_file_turns_the_given_off(tmp_path):
    files = NEW | {"control.ss": "0 # off", "wtatage.ss_new": NEW["wtatage.ss"].replace("0.6 1 3", "0.7 1 4")}
    assert january_weights(imported(tmp_path, files=files)[0], 2002) == [0.1, 0.7, 1, 4]


def test_a_survey_of_spawners_in_324_is_known_from_the_control_file(tmp_path):
    model, _ = imported(tmp_path, files=OLD | {"control.ss": "# types\n0 0 0 0\n30 0 0 0\n"})
    assert model.settings["surveys"]["Autumn"]["unit"] == "ssb"


def test_the_plotted_copy_stands_in_for_ages_at_length(tmp_path):
    model, notes = imported(tmp_path, ("2001 7 1 3 0 1 -1 -1", "2001 7 -1 3 0 1 -1 -1"))
    assert "replace its ages at length" in notes
    assert list(model.tables["ages"].query("fleet == 'Trawl'")["value"]) == pytest.approx([8, 4, 8])
