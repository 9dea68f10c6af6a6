"""A procedure in any language: a program that reads text files and writes the catch to one."""

import math
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil

from ica.data.files import csv_text, read_text
from ica.errors import InputError
from ica.management.data import Data
from ica.management.procedures import Feedback

FORMAT_VERSION = 1
_ANSWER_BYTES = 1_000_000
_LOG_BYTES = 600
_CONTROL_COLUMNS = {"format", "year", "last_data_year", "last_catch"}


class Executable(Feedback):
    """Runs `command`, with a folder of data files as one more argument, and reads `catch.txt` from that folder.

    There is no shell. The program starts in `folder`, and is stopped after `timeout` seconds.
    docs/procedures.md describes the files.
    """

    compiled = False

    def __init__(
        self,
        command: Sequence[str | os.PathLike[str]],
        *,
        data: Iterable[str] = ("cpue",),
        timeout: float = 60,
        folder: str | os.PathLike[str] = ".",
        **constants: float | str,
    ) -> None:
        if (
            not isinstance(command, list | tuple)
            or not command
            or not all(isinstance(part, str | os.PathLike) for part in command)
        ):
            raise InputError('command: give the program and its arguments as a list, like ["Rscript", "rule.R"].')
        if not isinstance(timeout, int | float) or not 0 < timeout < math.inf:
            raise InputError(f"timeout: give seconds above 0, not {timeout!r}.")
        for name in sorted(_CONTROL_COLUMNS & set(constants)):
            raise InputError(
                f'constants: control.csv has a column "{name}" of its own. Give the constant another name.'
            )
        super().__init__(data, constants)
        self.command, self.timeout, self.folder = [os.fspath(part) for part in command], timeout, Path(folder).resolve()

    def catch(self, data: Data) -> Any:
        with tempfile.TemporaryDirectory(prefix="ica-procedure-", ignore_cleanup_errors=True) as scratch:
            folder = Path(scratch)
            for name, table in self._tables(data).items():
                (folder / name).write_text(csv_text(table), encoding="utf-8")
            place = f"The procedure {' '.join(self.command)!r}, in {data.year},"
            self._run(folder, place)
            if not (folder / "catch.txt").is_file():
                raise InputError(f"{place} wrote no catch.txt to the folder that it was given.")
            words = read_text(folder / "catch.txt", _ANSWER_BYTES).split()
        try:
            return float(words[0]) if len(words) == 1 else [float(word) for word in words]
        except ValueError:
            raise InputError(f"{place} wrote {' '.join(words)[:60]!r}, which is not a catch.") from None

    def _tables(self, data: Data) -> dict[str, pd.DataFrame]:
        control = {
            "format": FORMAT_VERSION,
            "year": data.year,
            "last_data_year": data.years[-1],
            "last_catch": data.last_catch,
        }
        rows = [("catch", "total", year, np.nan, value) for year, value in zip(data.years, data.catch, strict=True)]
        for kind, by_series in data.observed.items():
            for series, values in by_series.items():
                bins = data.bins[kind].get(series, [np.nan])
                rows += [
                    (kind, series, data.years[y], bins[b], value)
                    for (y, b), value in np.ndenumerate(values.reshape(len(values), -1))
                ]
        observed = pd.DataFrame(rows, columns=["data", "series", "year", "bin", "value"]).dropna(subset="value")
        return {"control.csv": pd.DataFrame([self.constants | control]), "data.csv": observed}

    def _run(self, folder: Path, place: str) -> None:
        with tempfile.TemporaryFile() as log:
            try:
                streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": log}
                command = [_located(self.command[0], self.folder), *self.command[1:], str(folder)]
                process = subprocess.Popen(command, cwd=self.folder, start_new_session=True, **streams)
            except (OSError, ValueError) as error:
                raise InputError(f"{place} cannot be started ({error}).") from error
            try:
                status = process.wait(self.timeout)
            except subprocess.TimeoutExpired:
                raise InputError(
                    f"{place} was stopped after {self.timeout:g} seconds. Mend it, or raise timeout."
                ) from None
            finally:
                _stop(process)
            if status != 0:
                log.seek(max(log.seek(0, os.SEEK_END) - _LOG_BYTES, 0))
                raise InputError(
                    f"{place} ended with status {status}. {log.read().decode(errors='replace').strip()}".strip()
                )


def _located(program: str, folder: Path) -> str:
    """A bare name is looked for on the PATH and then in `folder`, and a relative path starts from `folder`.

    Windows would look in the caller's working folder, whatever folder the program is to start in.
    """
    endings = [""]
    if sys.platform == "win32":
        known = os.environ.get("PATHEXT", ".COM;.EXE;.BAT;.CMD").lower().split(";")
        endings = [""] if Path(program).suffix.lower() in known else [*known, ""]
    places = [folder] if Path(program).name != program else [*map(Path, os.get_exec_path()), folder]
    paths = (folder / place / (program + ending) for place in places for ending in endings)
    return next((str(path) for path in paths if os.access(path, os.X_OK) and path.is_file()), program)


def _stop(process: subprocess.Popen) -> None:
    """With any children that it started."""
    if hasattr(os, "killpg"):
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
    elif process.poll() is None:
        # Windows has no group to kill, and the children can be traced only while their parent lives.
        with suppress(psutil.Error):
            for child in psutil.Process(process.pid).children(recursive=True):
                with suppress(psutil.Error):
                    child.kill()
    process.kill()
    process.wait()
