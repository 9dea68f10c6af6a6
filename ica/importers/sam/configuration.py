"""model.cfg. A line `$name` opens an entry, and a matrix has a line for each row."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ica.data.files import read_text
from ica.data.foreign.source import MAX_BYTES, as_number
from ica.errors import InputError


class Configuration:
    """With no file, every entry is absent."""

    def __init__(self, path: Path | None, notes: list[str]) -> None:
        self.path, self.read = path, set[str]()
        self._entries: dict[str, tuple[int, list[list[str]]]] = {}
        twice: set[str] = set()
        rows: list[list[str]] | None = None
        for number, line in enumerate(read_text(path, MAX_BYTES).split("\n") if path else (), 1):
            words = [word.strip("\"'") for word in line.partition("#")[0].split()]
            if words and words[0].startswith("$"):
                twice |= {words[0][1:]} & set(self._entries)
                self._entries[words[0][1:]] = number, (rows := [])
            elif words and rows is None:
                raise InputError(f"{path}, line {number}: expected a name like $minAge.")
            elif words and rows is not None:
                rows.append(words)
        if path and not self._entries:
            raise InputError(f"{path}: the file has no entries. For SAM's defaults, remove it and give --format sam.")
        for name in sorted(twice):
            notes.append(f"{self.place(name)}: {name} is given twice, so it takes its default, as in SAM.")
            del self._entries[name]

    @property
    def unread(self) -> list[str]:
        return [name for name in self._entries if name not in self.read]

    def place(self, name: str) -> str:
        return (
            f"{self.path.name}, line {self._entries[name][0]}" if self.path and name in self._entries else "model.cfg"
        )

    def fail(self, name: str, problem: str) -> InputError:
        return InputError(f"{self.path and self.path.parent / self.place(name)}: {name} {problem}.")

    def words(self, name: str) -> list[str]:
        self.read.add(name)
        return [word for row in self._entries.get(name, (0, []))[1] for word in row]

    def numbers(self, name: str) -> NDArray:
        """NA is read as −1."""
        values = [-1.0 if word == "NA" else as_number(word) for word in self.words(name)]
        if None in values:
            raise self.fail(name, f'has "{self.words(name)[values.index(None)][:40]}", which is not a number')
        return np.array(values, float)

    def first(self, name: str, default: float) -> float:
        return float(next(iter(self.numbers(name)), default))

    def keys(self, name: str, rows: int, columns: int) -> NDArray | None:
        values = self.numbers(name)
        if values.size not in (0, rows * columns) or (values % 1).any():
            raise self.fail(name, f"needs {rows} rows of {columns} whole numbers, and has {values.size} numbers")
        return values.astype(int).reshape(rows, columns) if values.size else None
