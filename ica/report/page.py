"""One self-contained HTML page, from sections of text, tables and figures. All text is escaped."""

import base64
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from ica import __version__
from ica.report.style import Figure

_MOST_ROWS = 400
_TEMPLATES = Environment(
    loader=PackageLoader("ica.report", "."),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


@dataclass(frozen=True)
class Block:
    """A figure, a table or verbatim text, with its caption; or a caption alone, as a paragraph."""

    caption: str
    content: Figure | pd.DataFrame | str | None = None
    alarming: bool = False


@dataclass(frozen=True)
class Section:
    title: str
    blocks: list[Block]


@dataclass(frozen=True)
class Verdict:
    """What a reader must know before any number."""

    passed: bool
    headline: str
    details: list[str] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    simulated: bool = False


def shown(cell: object) -> str:
    """Four significant digits, and all the whole digits of a large number."""
    if isinstance(cell, bool | np.bool_):
        return "yes" if cell else "no"
    if isinstance(cell, Integral) or not isinstance(cell, Real):
        return "" if cell is None or cell is pd.NA else str(cell)
    if math.isnan(cell):
        return ""
    return f"{float(cell):,.0f}" if 1e3 <= abs(float(cell)) < 1e12 else f"{float(cell):.4g}"


def as_text(table: pd.DataFrame) -> str:
    return table.astype(object).map(shown).to_string(index=bool(table.index.name), index_names=False)


def _rendered(block: Block) -> dict[str, object]:
    content = block.content
    parts = {"caption": block.caption, "alarming": block.alarming, "image": None, "table": None, "verbatim": None}
    if isinstance(content, Figure):
        return parts | {"image": base64.b64encode(content.png()).decode()}
    if isinstance(content, pd.DataFrame):
        frame = content.reset_index() if any(content.index.names) else content
        table = {
            "headings": [str(name) for name in frame],
            "numeric": [dtype.kind in "iuf" for dtype in frame.dtypes],
            "rows": [[shown(cell) for cell in row] for row in frame.head(_MOST_ROWS).itertuples(index=False)],
            "left_out": max(len(frame) - _MOST_ROWS, 0),
        }
        return parts | {"table": table}
    return parts | {"verbatim": content}


def render(title: str, verdict: Verdict, sections: Sequence[Section]) -> str:
    parts = [(section.title, [_rendered(block) for block in section.blocks]) for section in sections if section.blocks]
    return _TEMPLATES.get_template("page.html").render(
        title=title, verdict=verdict, sections=parts, version=__version__
    )
