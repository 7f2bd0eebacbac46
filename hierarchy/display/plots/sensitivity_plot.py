"""The picture of a sensitivity analysis: a curve for each kind of edge, and the refits."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from hierarchy.display.layout.numbers import coverage
from hierarchy.display.plots import style
from hierarchy.display.plots.labels import filled
from hierarchy.display.prose.sensitivity_sections import edge_name, labelled_refits, of_each_kind
from hierarchy.records.estimates import Estimate
from hierarchy.records.sensitivity_record import SensitivityRecord, Violation

_PANEL = 3.0, 2.4  # inches


def plot_sensitivity(found: SensitivityRecord) -> Figure:
    """Draw the most fragile edge of each kind, and under them any refits."""
    edges, (refits, rest) = of_each_kind(found), labelled_refits(found)
    columns = min(len(edges), 2 if len(edges) == 4 else 3)
    rows, lower = math.ceil(len(edges) / columns), (0.9 + 0.3 * len(refits)) * (len(refits) > 1)
    figure = style.new_figure(max(_PANEL[0] * columns, 6.5), _PANEL[1] * rows + lower + 0.4)
    heights = [_PANEL[1] * rows, lower][: 1 + bool(lower)]
    parts = figure.add_gridspec(len(heights), height_ratios=heights)
    grid = parts[0].subgridspec(rows, columns)
    for place, one in enumerate(edges):
        axes = figure.add_subplot(grid[place])
        _curve(axes, one, found.gap if one.of_gap and found.gap else found.ate)
        title = style.plain(filled(edge_name(found, one), 30, 3))
        axes.set_title(title, loc="left", fontsize="medium")
    label = f"estimate, {coverage(found.confidence)}"
    keys = [
        Line2D([], [], color=style.BLUE, marker="o", label=label),
        Patch(color=style.ORANGE, alpha=0.2, linewidth=0, label="within the yardstick"),
    ]
    if lower:
        _forest(figure.add_subplot(parts[1].subgridspec(1, 1)[0]), found, refits, len(rest))
        keys.append(Patch(color=style.GREEN, alpha=0.15, linewidth=0, label="range"))
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)
    return figure


def _curve(axes: Axes, one: Violation, start: Estimate) -> None:
    """Draw the unbroken stretch. Near its ends the intervals run off the panel."""
    points = sorted(
        (point.strength, value.estimate, value.lower, value.upper)
        for point in one.curve
        if (value := point.gap if one.of_gap else point.ate)
        and one.unbroken.lower <= point.strength <= one.unbroken.upper
    )
    origin = (0.0, start.estimate, start.lower, start.upper)
    strengths, values, lower, upper = np.array(sorted({*points, origin})).T
    style.tidy(axes)
    axes.fill_between(strengths, lower, upper, color=style.BLUE, alpha=0.2, linewidth=0)
    axes.plot(strengths, values, color=style.BLUE)
    axes.errorbar(0, start.estimate, (start.upper - start.lower) / 2, fmt="o", color=style.BLUE)
    axes.axvspan(
        -one.yardstick, one.yardstick, color=style.ORANGE, alpha=0.2, linewidth=0, zorder=0
    )
    axes.axhline(0, color=style.GREY, linewidth=0.8)
    least, most = axes.get_ylim()
    room = 2 * max(abs(start.lower), abs(start.upper))
    if room > 0:
        axes.set_ylim(max(least, start.estimate - room), min(most, start.estimate + room))
    axes.locator_params(nbins=5)
    axes.set_xlabel(f"strength of {one.kind}")
    axes.set_ylabel("gap between effects" if one.of_gap else "average effect")


def _forest(
    axes: Axes, found: SensitivityRecord, refits: list[tuple[str, Estimate]], more: int
) -> None:
    style.tidy(axes)
    for row, (_, ate) in enumerate(refits):
        axes.plot([ate.lower, ate.upper], [row, row], color=style.BLUE)
        axes.plot(ate.estimate, row, "o", color=style.BLUE)
    axes.axvline(0, color=style.GREY, linewidth=0.8)
    axes.axvline(found.ate.estimate, color=style.INK, linewidth=0.8, linestyle=":")
    least, most = axes.get_xlim()
    band = np.clip([found.range.lower, found.range.upper], 2 * least - most, 2 * most - least)
    axes.axvspan(*band, color=style.GREEN, alpha=0.15, linewidth=0, zorder=0)
    if band[0] > found.range.lower or band[1] < found.range.upper:
        axes.margins(x=0)  # the range goes on past the edge
    labels = [style.plain(filled(label, 48)) for label, _ in refits]
    axes.set_yticks(range(len(refits)), labels, fontsize="small")
    axes.set_ylim(len(refits) - 0.5, -0.5)
    title = "Refits" + f", leaving out {more} that move it less" * bool(more)
    axes.set_title(title, loc="left", fontsize="medium")
    axes.set_xlabel("average effect")
