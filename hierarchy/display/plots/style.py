"""The look that every plot shares. Importing this module loads matplotlib, but not pyplot."""

import base64
import inspect
import io
from collections.abc import Callable
from contextvars import ContextVar
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

from hierarchy.common.errors import InputError
from hierarchy.common.files import PathLike, replacing
from hierarchy.common.printable import printable
from hierarchy.display.plots import fonts

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
VERMILION = "#D55E00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
YELLOW = "#F0E442"
INK = "#222222"
GREY = "#767676"
FAINT = "#E4E4E4"

PALETTE = (BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY, INK, GREY)
MARKERS = ("o", "D", "s", "^", "v", "P", "X", "*")  # so that colour is never the only cue
_LINES = ("-", "--", "-.")
FORMATS = ("png", "svg", "pdf")

# Our figures are white, and their labels are users' text. The user's fonts still apply.
_SETTINGS: dict[Any, Any] = {
    key: value
    for key, value in matplotlib.rcParamsDefault.items()
    if "color" in key or key in ("axes.prop_cycle", "text.usetex", "text.parse_math")
}
_in_force = ContextVar("in_force", default=False)
_Class = TypeVar("_Class", bound=type)


def _with_own_settings(kind: _Class) -> _Class:
    """Make a class's public methods run under `_SETTINGS`, whatever style the user has chosen.

    matplotlib reads its settings as each label or tick is made, and so at any call on a figure or
    its axes. With this, no plot has to guard against them itself.
    """

    def guarded(method: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(method)
        def call(*arguments: Any, **keywords: Any) -> Any:
            if _in_force.get():
                return method(*arguments, **keywords)
            token = _in_force.set(True)
            try:
                with matplotlib.rc_context(_SETTINGS):
                    return method(*arguments, **keywords)
            finally:
                _in_force.reset(token)

        return call

    for name in dir(kind):
        method = inspect.getattr_static(kind, name)
        # matplotlib refuses some layouts to axes that override get_data_ratio.
        wanted = name == "__init__" or not name.startswith(("_", "get_data_ratio"))
        if wanted and inspect.isfunction(method):
            setattr(kind, name, guarded(method))
    return kind


@_with_own_settings
class _Axes(Axes):
    """The axes of our figures."""


@_with_own_settings
class _NotebookFigure(Figure):
    """A figure that shows as a cell's value although pyplot does not know of it.

    However it comes to be drawn, its labels get fonts that have their letters.
    """

    def add_subplot(self, *arguments: Any, **keywords: Any) -> Any:
        return super().add_subplot(*arguments, **_with_own_axes(keywords))

    def add_axes(self, *arguments: Any, **keywords: Any) -> Any:
        return super().add_axes(*arguments, **_with_own_axes(keywords))

    def draw(self, renderer: Any) -> None:
        _cover(self)
        with fonts.quietly():
            super().draw(renderer)

    def get_tightbbox(self, *arguments: Any, **keywords: Any) -> Any:
        _cover(self)
        with fonts.quietly():
            return super().get_tightbbox(*arguments, **keywords)

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def _with_own_axes(keywords: dict[str, Any]) -> dict[str, Any]:
    chosen = keywords.get("projection") or keywords.get("polar")
    return keywords if chosen else {"axes_class": _Axes, **keywords}


def new_figure(width: float, height: float) -> Figure:
    """Return an empty figure of that size in inches, with constrained layout.

    Whatever is drawn through it or its axes ignores a dark style and `text.usetex`.
    """
    figure = _NotebookFigure(figsize=(width, height), layout="constrained", facecolor="white")
    FigureCanvasAgg(figure)
    return figure


def line(at: int, *, is_arm: bool = False) -> dict[str, Any]:
    """Return the colour and dashes of one of several curves. An arm has the same in every plot.

    The reference takes the second, so that the treated arm is in the blue of its effect.
    """
    at = 1 - at if is_arm and at < 2 else at
    return {"color": PALETTE[at % len(PALETTE)], "linestyle": _LINES[at % len(_LINES)]}


def tidy(axes: Axes) -> None:
    """Give `axes` the palette, a faint grid and no box. Call it before plotting."""
    axes.set_prop_cycle(color=PALETTE)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color=FAINT, linewidth=0.6)
    axes.set_axisbelow(True)


def legend_below(figure: Figure, axes: Axes) -> None:
    """Put the key to one panel under the whole figure."""
    keys = axes.get_legend_handles_labels()
    figure.legend(*keys, loc="outside lower center", ncols=4, frameon=False)


def plain(text: str) -> str:
    """Return a label that matplotlib draws as `text` is written, not as mathematics."""
    return printable(text, keep="\n").replace("$", r"\$")


def figure_format(path: PathLike) -> str:
    """Return the image format that `path` asks for, or refuse it."""
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in FORMATS:
        endings = ", ".join(f".{name}" for name in FORMATS)
        raise InputError(f"Cannot tell which kind of image {path} is. End it in one of {endings}.")
    return suffix


def save_figure(figure: Figure, path: PathLike) -> str:
    """Write a PNG, SVG or PDF file, whole or not at all, and return the letters left as boxes."""
    kind, undrawn = figure_format(path), _cover(figure)
    as_text = kind == "svg" and bool(undrawn)  # the viewer may have a font that we lack
    drawn = io.BytesIO()  # The PDF writer hides a failed write behind an error of its own.
    with replacing(path) as scratch:
        with matplotlib.rc_context({"svg.fonttype": "none"} if as_text else {}):
            figure.savefig(drawn, format=kind, dpi=150)
        scratch.write_bytes(drawn.getvalue())
    return "" if as_text else undrawn


def data_uri(figure: Figure) -> str:
    """Return `figure` as an SVG address for an <img>, the same each time, with text as text."""
    buffer = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "hierarchy"}):
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def _cover(figure: Figure) -> str:
    """Find fonts for every label, and return the letters that no font has."""
    return "".join(sorted({letter for t in figure.findobj(Text) for letter in fonts.cover(t)}))


def legend_above(axes: Axes, title: str, entries: int) -> None:
    """Put the legend between the plot and its title."""
    columns = min(entries, 3)
    axes.legend(
        loc="lower right", bbox_to_anchor=(1, 1), ncols=columns, frameon=False, fontsize=8,
        columnspacing=0.8, handlelength=1.4, borderaxespad=0.1,
    )  # fmt: skip
    axes.set_title(title, loc="left", fontsize=11, pad=10 + 12 * -(-entries // columns))
