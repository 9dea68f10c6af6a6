"""A Stock Synthesis file as a stream of numbers, and the record of what a translation lacks."""

from collections.abc import Container
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ica.data.foreign.synthesis_words import SynthesisWords
from ica.errors import InputError


class NotBuiltError(InputError):
    """An option without which the rest of the model cannot be read, or means nothing."""


@dataclass
class Remarks:
    differences: list[str] = field(default_factory=list)  # why the result is not the source's model
    notes: list[str] = field(default_factory=list)

    def lacks(self, place: str, option: str, instead: str = "It is left out") -> None:
        self.differences.append(f"{place}: {option} is not built. {instead}.")


class Stream(SynthesisWords):
    """A code loses its decimals."""

    def __init__(self, path: Path, remarks: Remarks) -> None:
        super().__init__(path)
        self.remarks, self.closed_by = remarks, 0.0

    @property
    def line(self) -> int:
        """That of the last word read."""
        return self.words[max(self.at - 1, 0)][0]

    @property
    def place(self) -> str:
        return f"{self.path.name}, line {self.line}"

    def code(self, what: str, least: int = -(10**6), most: int = 10**6) -> int:
        if not least <= (value := int(self.number(what))) <= most:
            raise self.fail(f"{what} is {value}, but must be from {least} to {most}.")
        return value

    def count(self, what: str, most: int = 10**5) -> int:
        return self.code(f"the number of {what}", 0, most)

    def option(self, what: str, built: Container[int]) -> int:
        if (code := self.code(what)) not in built:
            raise self.not_built(f"{what} {code}")
        return code

    def not_built(self, option: str, place: str | None = None) -> NotBuiltError:
        return NotBuiltError(f"{place or self.place}: {option} is not built.")

    def fail_at(self, line: object, problem: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {problem}")

    def lacks(self, option: str, instead: str = "It is left out") -> None:
        self.remarks.lacks(self.place, option, instead)

    def table(self, what: str, columns: str, count: int | None = None, further: int = 0) -> pd.DataFrame:
        """`count` rows, or else those before a full row that starts with −9999. The index holds their lines.

        The column `values` holds each row's `further` numbers.
        """
        names, rows, lines = columns.split(), list[NDArray](), []
        while len(rows) != count:
            first, line = self.number(what), self.line
            row = np.append(first, self.numbers(what, len(names) + further - 1))
            if count is None and first in (-9999, -9998):
                self.closed_by = first
                break
            rows.append(row)
            lines.append(line)
        cells = np.reshape(rows, (len(rows), len(names) + further))
        frame = pd.DataFrame(cells[:, : len(names)], lines, names)
        codes = {name: int for name in names if name in _CODES}
        return frame.assign(values=list(cells[:, len(names) :])).astype(codes)


_CODES = frozenset(
    [
        "year",
        "season",
        "fleet",
        "sex",
        "part",
        "reading",
        "method",
        "area",
        "age",
        "group",
        "kind",
        "unit",
        "error",
        "pattern",
    ]
)
