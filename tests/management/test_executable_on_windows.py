"""An outside procedure where, as on Windows, there are no process groups and `cwd` does not locate a program."""

import os
import subprocess
import sys
import time
from types import SimpleNamespace

import psutil
import pytest

import ica
from ica.management import executable
from ica.procedures import Executable


@pytest.fixture(autouse=True)
def _windows(monkeypatch):
    monkeypatch.setattr(executable, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.delattr(os, "killpg", raising=False)
    monkeypatch.setenv("PATHEXT", ".EXE;.BAT")


@pytest.mark.parametrize(
    ("program", "file"),
    [("rule.exe", "rule.exe"), ("rule", "rule.bat"), ("./rule", "rule.exe"), ("bin/rule.exe", "bin/rule.exe")],
)
def test_a_program_in_the_plans_folder_is_found(tmp_path, monkeypatch, program, file):
    def popen(command, **_):
        started.append(command)
        return SimpleNamespace(wait=lambda *_: 0, poll=lambda: 0, kill=lambda: None)

    started = []
    (tmp_path / "bin").mkdir()
    (tmp_path / file).touch(0o755)
    monkeypatch.setattr(subprocess, "Popen", popen)
    Executable([program, "-q"], folder=tmp_path)._run(tmp_path, "")
    assert started == [[str(tmp_path.resolve() / file), "-q", str(tmp_path)]]


def test_a_time_out_stops_the_children(tmp_path, monkeypatch):
    def time_out_once_the_child_runs(process, timeout=None):
        if timeout is None:
            return wait(process)
        while not children:
            children.extend(psutil.Process(process.pid).children())
        raise subprocess.TimeoutExpired(process.args, timeout)

    children, wait = [], subprocess.Popen.wait
    monkeypatch.setattr(subprocess.Popen, "wait", time_out_once_the_child_runs)
    parent = "import subprocess, sys; subprocess.run([sys.executable, '-S', '-c', 'import time; time.sleep(20)'])"
    with pytest.raises(ica.InputError, match="was stopped"):
        Executable([sys.executable, "-S", "-c", parent])._run(tmp_path, "")
    deadline = time.monotonic() + 5
    while _lives(children[0]):
        assert time.monotonic() < deadline


def _lives(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_constant_cannot_hide_a_column_of_the_control_file():
    with pytest.raises(ica.InputError, match='column "year" of its own'):
        Executable(["rule"], year=2030)
