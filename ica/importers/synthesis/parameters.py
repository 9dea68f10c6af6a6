"""Parameter lines, the lines that make them vary, and the values in a .par file."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ica.data.files import read_text
from ica.data.foreign.source import MAX_BYTES, as_number
from ica.errors import InputError
from ica.importers.synthesis.stream import Stream

NO_PRIOR, SYMMETRIC_BETA, BETA, LOGNORMAL, CORRECTED_LOGNORMAL, GAMMA, NORMAL = range(7)
MULTIPLY, ADD, REPLACE = range(3)
_GENERATED = -12345


@dataclass(eq=False)
class Line:
    place: str
    low: float
    high: float
    value: float
    mean: float = 0.0
    sd: float = 0.0
    prior: int = NO_PRIOR
    phase: int = -1
    covariate: int = 0
    link: int = 0  # of its deviations
    first: int = 0
    last: int = 0
    deviation_phase: int = 0
    design: int = 0
    function: int = 0

    blocks: list[tuple[int, int, Line]] = field(default_factory=list)
    trend: list[Line] = field(default_factory=list)
    slopes: list[Line] = field(default_factory=list)
    spread: list[Line] = field(default_factory=list)  # the deviations' SD and correlation
    deviations: NDArray = field(default_factory=lambda: np.empty(0))
    relative_to: Line | None = None
    is_soft: bool = False  # whether soft bounds apply
    is_set_by_the_run: bool = False  # so that only the .par file has its value
    limits: tuple[float, float] = (-np.inf, np.inf)  # of the quantity in ica

    @property
    def varies(self) -> bool:
        return bool(self.design or self.covariate or self.link)

    @property
    def parts(self) -> list[Line]:
        return [*(line for *_, line in self.blocks), *self.trend, *self.slopes, *self.spread]

    def within(self, lower: float, upper: float = np.inf) -> Line:
        for line in [self, *(line for *_, line in self.blocks if self.function == REPLACE)]:
            line.limits = lower, upper
        return self

    def fix(self) -> float:
        self.phase = -1
        return self.value


def read_lines(stream: Stream, what: str, count: int, *, long: bool = True) -> list[Line]:
    lines = []
    for _ in range(count):
        low, place = stream.number(what), stream.place
        high, value, mean, sd, *codes = stream.numbers(what, 13 if long else 6).tolist()
        if not -1 <= int(codes[0]) <= NORMAL and low != _GENERATED:
            raise stream.fail(f"the type of prior is {codes[0]:g}, in {what}. A line above may be missing or spare.")
        switches: list[Any] = [int(code) for code in codes]  # the fields from `prior` on
        lines.append(Line(place, low, high, value, mean, sd, *switches))
    return lines


def read_variation(stream: Stream, lines: list[Line], designs: list[NDArray], generation: int) -> list[Line]:
    """Gives `lines` their parts, and returns them all in the order of the .par file."""

    def given(default: Line) -> Line:
        line = read_lines(stream, "a time-varying parameter", 1, long=False)[0] if generation else None
        if line is not None and not (generation == 2 and line.low == _GENERATED):
            return line
        stream.remarks.notes.append(f"{default.place}: its time-varying lines are generated. Check their priors.")
        return default

    for base in lines:
        if base.design > len(designs):
            raise InputError(f"{base.place}: there is no block design {base.design}.")
        if base.design > 0:
            base.blocks = [(int(first), int(last), given(_block(base))) for first, last in designs[base.design - 1]]
        elif base.design < 0:
            if generation != 1:
                raise stream.not_built("a generated trend")
            base.trend = read_lines(stream, "a trend", 3, long=False)
        if base.covariate:
            slope = Line(base.place, -10, 10, 1, 1, 0.5, NORMAL, 4)
            base.slopes = [given(replace(slope)) for _ in range(1 + (abs(base.covariate) // 100 == 4))]
        if base.link:
            base.spread = [
                given(Line(base.place, 1e-4, 2, 0.5, 0.5, 0.5, NORMAL)),
                given(Line(base.place, -0.99, 0.99, 0)),
            ]
    return [*lines, *(part for line in lines for part in line.parts)]


def _block(base: Line) -> Line:
    if base.function == REPLACE:
        return Line(base.place, base.low, base.high, base.value, base.mean, base.sd, base.prior, base.phase)
    ends = np.array([base.low, base.high])
    is_ratio = base.function == MULTIPLY and (ends * base.value > 0).all()
    low, high = np.sort(np.log(ends / base.value) if is_ratio else ends - base.value).tolist()
    return Line(base.place, low, high, 0, 0, (high - low) / 4, NORMAL, base.phase)


class ParFile:
    """`vectors` holds what stands under each header, by the header's name without its index."""

    def __init__(self, path: Path) -> None:
        self.name, text, name = path.name, read_text(path, MAX_BYTES), ""
        stated = re.search(r"Objective function value\s*=\s*(\S+)", text[:1000])
        self.objective = as_number(stated[1]) if stated else None
        self.vectors: dict[str, list[list[float]]] = defaultdict(list)
        for number, line in enumerate(text.split("\n"), 1):
            if header := re.match(r"\s*#\s*(\w+)(\[\d+\])?\s*:", line):
                name = header[1].replace("SR_parm", "SRparm")
                self.vectors[name].append([])
            for word in line.partition("#")[0].split():
                if (value := as_number(word)) is None or not name:
                    raise InputError(f'{path}, line {number}: "{word[:40]}" is not a number under a header.')
                self.vectors[name][-1].append(value)

    def group(self, *names: str) -> NDArray:
        return np.array([value for name in names for vector in self.vectors[name] for value in vector])
