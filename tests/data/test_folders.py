"""The rules of an output folder, on files that stand in for results."""

import json
import os
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import ica
from ica.data import transaction
from ica.data.files import write_text
from ica.data.folders import Output, claimed, create, holdings, publish
from ica.data.manifest import Role
from tests.support.folders import visible
from tests.support.places import STORED

FIT_FILES = ("fit.nc", "summary.json", "report.html")


def write_fit(folder, basis, *extra):
    publish(folder, Output(Role.FIT, basis), {name: f"{name} of {basis}" for name in (*FIT_FILES, *extra)})


def write_advice(folder, basis, role=Role.PROJECTION, name="projection.csv"):
    publish(folder, Output(role, basis), {name: f"{name} of {basis}"})


@pytest.fixture(autouse=True)
def _no_waiting_for_the_disk(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


@pytest.fixture(params=["links", "no links"])
def has_links(request, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError

    if request.param == "no links":
        monkeypatch.setattr(os, "symlink", refuse)
        monkeypatch.setattr(os, "link", refuse)
    return request.param == "links" and sys.platform != "win32"


def left_by_kills(folder, action, monkeypatch):
    """Copies of the folder as it stands before each step that renames or removes anything."""
    copies = []

    def copying_first(step):
        def copy_and_step(*arguments, **options):
            if folder.exists():
                copies.append(folder.with_name(f"killed {len(copies)}"))
                shutil.copytree(folder, copies[-1], symlinks=True)
            return step(*arguments, **options)

        return copy_and_step

    with monkeypatch.context() as patch:
        for name in ("replace", "rmdir"):
            patch.setattr(os, name, copying_first(getattr(os, name)))
        action()
    return copies


def test_a_kill_at_any_moment_leaves_one_result(tmp_path, monkeypatch, has_links):
    folder = tmp_path / "out"
    write_fit(folder, "old", "weights.csv")
    write_advice(folder, "old")
    (folder / "notes.txt").write_text("mine")
    old = visible(folder)
    copies = left_by_kills(folder, lambda: write_fit(folder, "new"), monkeypatch)
    new, outcomes = visible(folder), []
    for copy in copies:
        seen = visible(copy)
        if not has_links and seen.pop(transaction.UNFINISHED, None):
            assert seen.items() <= old.items() or seen.items() <= new.items()
        else:
            assert seen in (old, new)
        transaction.recover(copy)
        outcomes.append([old, new].index(visible(copy)))
        assert not any(path.is_symlink() for path in copy.rglob("*"))
        assert holdings(copy)["fit.nc"].basis == ["old", "new"][outcomes[-1]]
    assert outcomes == sorted(outcomes) and set(outcomes) == {0, 1}


def test_a_killed_copy_of_a_model_is_whole_or_can_be_made_again(tmp_path, monkeypatch, has_links):
    def write(stage):
        write_text(stage / "data" / "catch.csv", "catch")
        write_text(stage / "model.toml", "model")

    folder = tmp_path / "stock"
    for copy in left_by_kills(folder, lambda: create(folder, write), monkeypatch):
        assert visible(copy) in ({}, visible(folder)) or transaction.UNFINISHED in visible(copy)
        transaction.recover(copy)
        if not visible(copy):
            create(copy, write)
        assert visible(copy) == {"data/catch.csv": b"catch", "model.toml": b"model"}


def test_a_file_that_cannot_be_moved_changes_nothing(tmp_path, monkeypatch, has_links):
    write_fit(tmp_path, "old")
    before, replace, refusals = visible(tmp_path), os.replace, [PermissionError(13, "in use")]

    def replace_unless_open(source, target):
        if tmp_path / "summary.json" in (source, target) and refusals:
            raise refusals.pop()
        replace(source, target)

    monkeypatch.setattr(os, "replace", replace_unless_open)
    with pytest.raises(ica.InputError, match="Close any program that has it open"):
        write_fit(tmp_path, "new")
    assert visible(tmp_path) == before


def test_writers_that_meet_take_turns(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda basis: write_fit(tmp_path, basis), "abcd"))
    basis = holdings(tmp_path)["fit.nc"].basis
    assert visible(tmp_path) == {name: f"{name} of {basis}".encode() for name in FIT_FILES}


def test_a_second_run_is_refused_at_its_start(tmp_path):
    def start():
        return claimed(tmp_path, Output(Role.FIT), FIT_FILES)

    with start(), pytest.raises(ica.InputError, match="another run"), start():
        pass


def test_the_working_folder_stays_the_same_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for basis in "ab":
        write_fit(Path(), basis)
    assert visible(Path()) == {name: f"{name} of b".encode() for name in FIT_FILES}


def test_advice_stays_with_its_fit_and_leaves_with_it(tmp_path):
    write_fit(tmp_path, "a", "weights.csv")
    write_advice(tmp_path, "a")
    write_advice(tmp_path, "a", Role.DIAGNOSTIC, "jitter.csv")
    write_advice(tmp_path, "a", Role.NAMED, "for the meeting.html")
    before = visible(tmp_path)
    write_fit(tmp_path, "a", "weights.csv")
    assert visible(tmp_path) == before
    with pytest.warns(ica.DataWarning, match="moved to .*superseded-1"):
        write_fit(tmp_path, "b")
    assert visible(tmp_path / "superseded-1") == before
    assert set(holdings(tmp_path)) == set(FIT_FILES)
    with pytest.raises(ica.InputError, match="holds another fit"):
        write_advice(tmp_path, "a")


def test_advice_from_two_fits_does_not_mix(tmp_path):
    write_advice(tmp_path, "a", Role.DIAGNOSTIC, "jitter.csv")
    write_advice(tmp_path, "b", Role.DIAGNOSTIC, "loo.csv")
    write_advice(tmp_path, "b")
    assert set(visible(tmp_path)) == {"loo.csv", "projection.csv", "superseded-1/jitter.csv"}


@pytest.mark.parametrize("name", ["summary.json", "projection.csv"])
def test_an_edited_file_is_the_users(tmp_path, name):
    write_fit(tmp_path, "a")
    write_advice(tmp_path, "a")
    (tmp_path / name).write_text("with my notes")
    before = visible(tmp_path)
    with pytest.raises(ica.InputError, match=f"{name}: this has changed since ica wrote it"):
        write_fit(tmp_path, "b")
    assert visible(tmp_path) == before
    (tmp_path / name).unlink()
    write_fit(tmp_path, "b")
    assert holdings(tmp_path)["fit.nc"].basis == "b"


def test_a_users_file_with_one_of_our_names_stays_where_it_is(tmp_path):
    for name in ("weights.csv", "projection.csv", "jitter.csv", "grid.json"):
        (tmp_path / name).write_text("mine")
    before = visible(tmp_path)
    write_fit(tmp_path, "a")
    write_fit(tmp_path, "b")
    assert before.items() <= visible(tmp_path).items()


def test_a_folder_of_the_first_release_is_known_and_kept(tmp_path):
    shutil.copytree(STORED / "unlisted_folder", tmp_path, dirs_exist_ok=True)
    shutil.copytree(STORED / "grid_v1", tmp_path, dirs_exist_ok=True)
    shutil.copy(STORED / "fit_v1.nc", tmp_path / "fit.nc")
    before = visible(tmp_path)
    write_fit(tmp_path, "new")
    assert visible(tmp_path / "superseded-1") == before
    assert {path.name for path in tmp_path.iterdir()} == {*FIT_FILES, ".ica", "superseded-1"}


def test_format_1_still_opens_and_a_later_one_is_refused(tmp_path):
    shutil.copytree(STORED / "folder_v1", tmp_path, dirs_exist_ok=True)
    write_advice(tmp_path, "b")
    assert visible(tmp_path) == {"projection.csv": b"projection.csv of b"}
    (tmp_path / ".ica" / "manifest.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(ica.InputError, match="later release"):
        write_advice(tmp_path, "b")
