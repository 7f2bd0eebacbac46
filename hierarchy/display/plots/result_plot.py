"""Effects and shares with their intervals, and the posterior beside them."""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hierarchy.display.layout.numbers import coverage
from hierarchy.display.plots import style
from hierarchy.display.prose.findings import class_name, comparison, outcome_name
from hierarchy.display.prose.result_sections import largest_classes, posterior_classes
from hierarchy.records.estimates import Estimate
from hierarchy.records.result_record import ResultRecord

_PANEL_WIDTH = 4.8  # inches, which is still legible on a phone
_ESTIMATE = (style.BLUE, "o")
_POSTERIOR = (style.ORANGE, "D")


@dataclass(frozen=True)
class Panel:
    """A forest plot: a label, an estimate and perhaps a posterior on each row."""

    title: str
    axis: str
    rows: tuple[tuple[str, Estimate, Estimate | None], ...]


def plot_result(result: ResultRecord) -> Figure:
    """Draw the effects and, beside them, the shares or the average for each number of classes."""
    return draw(panels(result), result.confidence)


def panels(result: ResultRecord) -> list[Panel]:
    """Return the one or two plots that show `result`."""
    shown = largest_classes(result)
    posteriors = posterior_classes(result)
    effects, shares = [], []
    for index in shown:
        item, posterior = result.classes[index], posteriors[index]
        effects.append((class_name(item), item.effect, posterior.effect if posterior else None))
        shares.append((class_name(item), item.share, posterior.share if posterior else None))
    average = ("average", result.ate, result.cross_check.ate if result.cross_check else None)
    axis = f"change in {outcome_name(result)}"
    title = f"Effect of {comparison(result)}"
    if 0 < len(shown) < len(result.classes):
        largest = f"The {len(shown)} largest of {len(result.classes):,} classes"
        title = f"{largest}: effect of {comparison(result)}"
    found = [Panel(title, axis, (*effects, average))]
    if shares:
        found.append(Panel("Size of each class", "share", tuple(shares)))
    elif result.ate_by_k:
        rows = tuple(
            (f"{item.k}{' (used)' if item.k == result.k else ''}", item.ate, None)
            for item in result.ate_by_k
        )
        found.append(Panel("Average effect by number of hidden classes", axis, rows))
    return found


def draw(shown: Sequence[Panel], confidence: float) -> Figure:
    """Draw panels side by side, with their rows level."""
    rows = max(len(panel.rows) for panel in shown)
    has_posterior = any(row[2] is not None for panel in shown for row in panel.rows)
    lines = max(_label(row[0]).count("\n") + 1 for panel in shown for row in panel.rows)
    step = 0.42 if has_posterior or lines > 1 else 0.3
    figure = style.new_figure(_PANEL_WIDTH * len(shown), 1.7 + step * rows)
    for axes, panel in zip(figure.subplots(1, len(shown), squeeze=False)[0], shown, strict=True):
        _draw_panel(axes, panel, rows)
    keys = {"estimate": _ESTIMATE} | ({"posterior": _POSTERIOR} if has_posterior else {})
    figure.legend(
        [Line2D([], [], color=colour, marker=marker) for colour, marker in keys.values()],
        [f"{name}, {coverage(confidence)}" for name in keys],
        loc="outside lower center",
        ncols=2,
        frameon=False,
        fontsize=9,
    )
    return figure


def _draw_panel(axes: Axes, panel: Panel, rows: int) -> None:
    style.tidy(axes)
    axes.grid(visible=False, axis="y")
    axes.axvline(0, color=style.GREY, linewidth=1)
    for position, (_, value, posterior) in enumerate(panel.rows):
        if posterior is None:
            _draw_interval(axes, value, position, *_ESTIMATE)
        else:
            _draw_interval(axes, value, position - 0.16, *_ESTIMATE)
            _draw_interval(axes, posterior, position + 0.16, *_POSTERIOR)
    axes.set_yticks(range(len(panel.rows)), [style.plain(_label(row[0])) for row in panel.rows])
    axes.set_ylim(rows - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.locator_params(axis="x", nbins=5)
    axes.ticklabel_format(axis="x", scilimits=(-3, 5), useOffset=False)
    # A long label narrows the axes, and the title must still fit over them.
    longest = max(len(line) for row in panel.rows for line in _label(row[0]).split("\n"))
    width = 50 - longest
    axes.set_title(style.plain(_fill(panel.title, width, 3)), loc="left", fontsize=11)
    axes.set_xlabel(style.plain(_fill(panel.axis, width, 2)))


def _draw_interval(axes: Axes, value: Estimate, height: float, colour: str, marker: str) -> None:
    edge = axes.get_yaxis_transform()  # across the axes from 0 to 1, and down them by row
    if not math.isfinite(value.estimate):
        axes.text(0.02, height, "not available", transform=edge, va="center", color=style.GREY)
        return
    if math.isfinite(value.lower) and math.isfinite(value.upper):
        axes.plot([value.lower, value.upper], [height, height], color=colour, linewidth=2)
        axes.plot(value.estimate, height, marker, color=colour, markersize=5.5)
        return
    # A bare point would pass for a very exact one.
    axes.plot(value.estimate, height, marker, color=colour, markerfacecolor="white")
    axes.annotate(
        "no interval",
        (value.estimate, height),
        xytext=(6, 0),
        textcoords="offset points",
        va="center",
        fontsize=8,
        color=style.GREY,
    )


def _label(text: str) -> str:
    return _fill(text, 22, 2)


def _fill(text: str, width: int, lines: int) -> str:
    return textwrap.fill(text, width, max_lines=lines, placeholder="…")
