"""What a reader of another tool's files returns, and the pieces that such readers share."""

import re
import unicodedata
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ica.data.files import MEGABYTE, read_text
from ica.errors import InputError

MAX_BYTES = 50 * MEGABYTE
MAX_YEARS, MAX_AGES, MAX_FLEETS = 1000, 200, 100
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ed][+-]?\d{1,3})?", re.ASCII | re.IGNORECASE)


@dataclass
class Source:
    name: str
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)  # nested as a model file is
    notes: list[str] = field(default_factory=list)  # what was assumed, changed or left out
    differences: list[str] = field(default_factory=list)  # why a model of these would not be the source's


def long(values: ArrayLike, years: ArrayLike, ages: ArrayLike, name: str) -> pd.DataFrame:
    """From [year, age]."""
    cells = pd.MultiIndex.from_product([years, ages], names=["year", "age"])
    return pd.DataFrame({name: np.ravel(values)}, cells).reset_index()


def unique_names(names: list[str]) -> list[str]:
    """Printable, and told apart by a number where two are alike."""
    clean = ["".join(c for c in " ".join(name.split()) if c.isprintable())[:100].strip() or "unnamed" for name in names]
    return [
        name if [n.lower() for n in clean].count(name.lower()) == 1 else f"{name} {at + 1}"
        for at, name in enumerate(clean)
    ]


def as_number(word: str) -> float | None:
    word = unicodedata.normalize("NFKC", word).replace("−", "-")
    value = float(word.lower().replace("d", "e")) if len(word) < 100 and NUMBER.fullmatch(word) else np.nan
    return value if np.isfinite(value) else None


class Words:
    """A file read as ADMB reads it: words in order, whatever the lines, with # starting a comment."""

    as_number = staticmethod(as_number)

    def __init__(self, path: Path) -> None:
        self.path, self.text, self.at = path, read_text(path, MAX_BYTES), 0
        self.words = [
            (number, word)
            for number, line in enumerate(self.text.split("\n"), 1)
            for word in line.partition("#")[0].split()
        ]

    def fail(self, problem: str) -> InputError:
        line = self.words[min(max(self.at - 1, 0), len(self.words) - 1)][0] if self.words else 1
        return InputError(f"{self.path}, line {line}: {problem}")

    def word(self, what: str) -> str:
        if self.at >= len(self.words):
            raise self.fail(f"the file ends before {what}.")
        self.at += 1
        return self.words[self.at - 1][1]

    def numbers(self, what: str, *shape: int) -> NDArray:
        values = []
        for _ in range(int(np.prod(shape, dtype=float))):
            word = self.word(what)
            if (value := self.as_number(word)) is None:
                raise self.fail(f'"{word[:40]}" is not a number, in {what}.')
            values.append(value)
        return np.array(values).reshape(shape)

    def number(self, what: str) -> float:
        return float(self.numbers(what))

    def wholes(self, what: str, count: int, least: int, most: int) -> list[int]:
        return [self.whole(what, least, most) for _ in range(count)]

    def whole(self, what: str, least: int = 0, most: int = 10**6) -> int:
        value = self.number(what)
        if value % 1 or not least <= value <= most:
            raise self.fail(f"{what} is {value:g}, but must be a whole number from {least} to {most}.")
        return int(value)

    def rows(self, what: str, width: int) -> NDArray:
        """Up to a row that starts with -9999."""
        rows = []
        while (first := self.number(what)) != -9999:
            rows.append([first, *self.numbers(what, width - 1)])
        # The last row may be cut short, or run on.
        line = self.words[self.at - 1][0]
        while self.at < len(self.words) and self.words[self.at][0] == line:
            self.at += 1
        return np.array(rows).reshape(-1, width)
