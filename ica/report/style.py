"""The look that all figures share, and the marks that a figure must carry wherever it is pasted."""

import io
import math
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from cycler import cycler
from matplotlib import figure, font_manager
from matplotlib.axes import Axes
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import ArrayLike

from ica.data.folders import Output, publish_file
from ica.data.manifest import Role
from ica.errors import DataWarning, InputError

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, RED, GREEN, ORANGE, PURPLE, SKY = "#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9"
INK, GREY = "#222222", "#8a8a8a"
WIDTH = 8.0
PRINT_DPI = 200
_FALLBACK_FONTS = (
    "Noto Sans CJK JP",
    "Noto Sans JP",
    "Hiragino Sans",
    "Yu Gothic",
    "Meiryo",
    "IPAexGothic",
    "IPAGothic",
    "Microsoft YaHei",
    "Malgun Gothic",
    "Arial Unicode MS",
)
_GIVEN_AXES: ContextVar[list[Axes] | None] = ContextVar("axes", default=None)


class Figure(figure.Figure):
    """Shows itself in a notebook with no pyplot state, so a long script leaks no figures."""

    def png(self, dpi: int = 130) -> bytes:
        buffer = io.BytesIO()
        with warnings.catch_warnings():
            # `drawing` has already said so, once.
            warnings.filterwarnings("ignore", "Glyph .* missing from")
            with self._laid_out():
                self.savefig(buffer, format="png", dpi=dpi)
        return buffer.getvalue()

    @contextmanager
    def _laid_out(self) -> Iterator[None]:
        """To save a figure that has a layout engine, Matplotlib would draw it twice."""
        if (engine := self.get_layout_engine()) is not None:
            engine.execute(self)
        with mpl.rc_context({"figure.autolayout": False, "figure.constrained_layout.use": False}):
            self.set_layout_engine(None)
        try:
            yield
        finally:
            self.set_layout_engine(engine or "none")

    def write(self, path: str | Path) -> None:
        publish_file(Path(path), Output(Role.NAMED), self.png(dpi=PRINT_DPI))

    def show(self, warn: bool = True) -> None:
        """Open a window, as `pyplot.show` does. Only now does pyplot learn of the figure."""
        from matplotlib import pyplot
        from matplotlib.backends import BackendFilter, backend_registry

        if pyplot.get_backend().lower() in backend_registry.list_builtin(BackendFilter.NON_INTERACTIVE):
            if warn:
                warnings.warn('There is no screen to show the figure on. Use .savefig("name.png").', stacklevel=2)
            return
        if self.canvas.manager is None or not pyplot.fignum_exists(self.canvas.manager.num):
            itself: Any = lambda *_, **__: self  # noqa: E731
            pyplot.figure(FigureClass=itself)
        pyplot.show()

    def _repr_png_(self) -> bytes:
        return self.png(dpi=100)


@cache
def _fonts() -> list[str]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _FALLBACK_FONTS if name in installed)]


@cache
def _drawable(fonts: tuple[str, ...]) -> frozenset[int]:
    faces = (font_manager.get_font(font_manager.findfont(name)) for name in fonts)
    return frozenset(code for face in faces for code in face.get_charmap())


@contextmanager
def drawn_on(ax: Any) -> Iterator[None]:
    """Within this, a figure is drawn on a user's own axes: one for each panel. None changes nothing."""
    given = None if ax is None else list(np.ravel(ax))
    if given is not None and not (given and all(isinstance(axes, Axes) for axes in given)):
        raise InputError("ax: give Matplotlib axes, or a list with one for each panel.")
    token = _GIVEN_AXES.set(given)
    try:
        yield
    finally:
        _GIVEN_AXES.reset(token)


def own_axes(canvas: Figure) -> list[Axes]:
    """A user's figure can have others."""
    return _GIVEN_AXES.get() or canvas.axes


@contextmanager
def drawing(height: float, *, warning: str = "", simulated: bool = False, width: float = WIDTH) -> Iterator[Figure]:
    """A new figure. `warning` is printed across its top, and simulated data are labelled at its foot."""
    style: dict[Any, Any] = {
        "font.family": _fonts(),
        "font.size": 9,
        "text.parse_math": False,  # A dollar sign in a fleet's name is text.
        "text.usetex": False,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlesize": 9.5,
        "axes.titlelocation": "left",
        "axes.titley": 1.0,  # To find a title's height takes a tenth of the time to draw.
        "axes.formatter.useoffset": False,
        "axes.prop_cycle": cycler(color=[BLUE, RED, GREEN, ORANGE, PURPLE, SKY, INK, GREY]),
        "legend.frameon": False,
        "lines.linewidth": 1.4,
    }
    with mpl.rc_context(style):
        alarm: dict[str, Any] = {"color": "#b00020", "weight": "bold", "size": 9}
        given, lines = _GIVEN_AXES.get(), textwrap.wrap(warning, int(12 * width))
        canvas: Any = given[0].figure if given else Figure((width, height + 0.2 * len(lines)), layout="constrained")
        yield canvas
        for axes in given or ():
            axes.text(0.5, 0.98, warning.partition(":")[0], ha="center", va="top", transform=axes.transAxes, **alarm)
            axes.text(
                0.99, 0.01, "Simulated data" * simulated, ha="right", color=GREY, size=7, transform=axes.transAxes
            )
        if warning and not given:
            canvas.suptitle("\n".join(lines), **alarm)
        if simulated and not given:
            canvas.text(0.998, 0.004, "Simulated data", ha="right", va="bottom", color=GREY, size=7)
    used = {character for text in canvas.findobj(Text) for character in text.get_text() if character > "~"}
    if missing := sorted(c for c in used if ord(c) not in _drawable(tuple(_fonts()))):
        warnings.warn(
            f"Figures show {''.join(missing[:20])} as boxes, because the fonts {', '.join(_fonts())} lack them. "
            f"Install a font that has them, such as Noto Sans CJK JP, and delete {mpl.get_cachedir()}.",
            DataWarning,
            stacklevel=3,
        )


def height_for(count: int, columns: int, each: float = 2.1) -> float:
    return 0.7 + each * math.ceil(count / columns)


def panels(canvas: Figure, titles: Sequence[str], columns: int, x: str = "", y: str = "", **sharing: Any) -> list[Axes]:
    """One titled panel for each of `titles`, with the axis labels on the outer ones."""
    columns = min(columns, len(titles))
    if (grid := _GIVEN_AXES.get()) is None:
        grid = list(canvas.subplots(math.ceil(len(titles) / columns), columns, squeeze=False, **sharing).flat)
        for axes in grid[len(titles) :]:
            axes.remove()
    elif len(grid) != len(titles):
        raise InputError(f"ax: this figure has {len(titles)} panels. Give that many axes, and not {len(grid)}.")
    for index, (axes, title) in enumerate(zip(grid, titles, strict=False)):
        axes.set_title(textwrap.fill(title, 96 // columns))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: tick_label(value)))
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
        if x in ("Year", "Age"):
            axes.xaxis.set_major_locator(MaxNLocator(10 if columns == 1 else 5, integer=True, steps=[1, 2, 5, 10]))
        else:
            axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: tick_label(value)))
            axes.xaxis.set_major_locator(MaxNLocator(8 if columns == 1 else 4, steps=[1, 2, 2.5, 5, 10]))
        if index >= len(titles) - columns:
            axes.set_xlabel(x)
            axes.tick_params(labelbottom=True)
        if index % columns == 0:
            axes.set_ylabel(y)
    return grid[: len(titles)]


def tick_label(value: float) -> str:
    return f"{value:,.10g}" if abs(value) < 1e10 else f"{value:.3g}"


def legend(canvas: Figure, columns: int = 5) -> None:
    """One legend under all panels, with each label once."""
    entries: dict[str, Any] = {}
    for axes in own_axes(canvas):
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if entries and _GIVEN_AXES.get():
        own_axes(canvas)[0].legend(list(entries.values()), list(entries), fontsize=8)
    elif entries:
        canvas.legend(list(entries.values()), list(entries), loc="outside lower center", ncols=columns)


def as_label(name: object) -> str:
    """Matplotlib hides a label that starts with an underscore."""
    return f" {name}" if str(name).startswith("_") else str(name)


def colours(count: int, ordered: bool = True) -> list[Any]:
    """Many levels that have an order share one ramp."""
    if count <= 6:
        return [BLUE, RED, GREEN, ORANGE, PURPLE, SKY][:count]
    if not ordered and count <= 20:
        return list(mpl.colormaps["tab20"](np.r_[0:20:2, 1:20:2][:count]))
    return list(mpl.colormaps["viridis"](np.linspace(0, 0.92, count)))


def band(
    axes: Axes, x: ArrayLike, lower: ArrayLike, upper: ArrayLike, colour: Any = BLUE, label: str | None = None
) -> None:
    axes.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0, label=label)


def reference_line(axes: Axes, level: float) -> None:
    axes.axhline(level, color=GREY, linewidth=0.7, zorder=0)
