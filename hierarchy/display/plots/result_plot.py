"""Effects and shares with their intervals, and the posterior beside them."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hierarchy.display.layout.numbers import coverage
from hierarchy.display.plots import hidden_plots, style
from hierarchy.display.plots.labels import filled, shortened
from hierarchy.display.prose.findings import comparison, outcome_name
from hierarchy.display.prose.result_sections import listed_classes, posterior_ate
from hierarchy.records.estimates import Estimate
from hierarchy.records.result_record import ResultRecord

_PANEL_WIDTH = 4.8  # inches, which is still legible on a phone
_ESTIMATE = (style.BLUE, "o")
_POSTERIOR = (style.ORANGE, "D")
_KEYS = {"estimate": _ESTIMATE, "posterior": _POSTERIOR}


@dataclass(frozen=True)
class Panel:
    """A forest plot: a label, an estimate and perhaps a posterior on each row."""

    title: str
    axis: str
    rows: tuple[tuple[str, Estimate, Estimate | None], ...]


def plot_result(result: ResultRecord) -> Figure:
    """Draw the effects beside the shares or the curve, and under them the proxies' profiles."""
    return _figure(result, list(_drawings(result)))


def separate_plots(result: ResultRecord) -> list[tuple[str, Figure]]:
    """Return each part of `plot_result` as a figure of its own, with its title."""
    return [(part.title, _figure(result, [part])) for part in _drawings(result)]


class _Drawing(NamedTuple):
    title: str
    height: float  # in inches
    draw: Callable[[Axes], None]
    keys: tuple[str, ...] = ()  # for the figure's legend


def _drawings(result: ResultRecord) -> Iterator[_Drawing]:
    shown = _panels(result)
    rows = max(len(panel.rows) for panel in shown)
    has_posterior = any(row[2] is not None for panel in shown for row in panel.rows)
    lines = max(_label(row[0]).count("\n") + 1 for panel in shown for row in panel.rows)
    height = 1.7 + rows * max(0.42 if has_posterior else 0.3, 0.21 * lines)
    keys = ("estimate", "posterior")[: 1 + has_posterior]
    for panel in shown:
        yield _Drawing(panel.title, height, partial(_draw_panel, panel=panel, rows=rows), keys)
    if result.curve:
        curve = partial(hidden_plots.draw_curve, result=result)
        yield _Drawing("The effect along the trait", 3.4, curve)
    for profile in hidden_plots.profiles(result):
        draw = partial(hidden_plots.draw_profile, profile=profile, result=result)
        step = 0.31 if profile.has_long_names else 0.22
        yield _Drawing(hidden_plots.PROFILE, 1.5 + step * len(profile.rows), draw)


def _figure(result: ResultRecord, parts: Sequence[_Drawing]) -> Figure:
    """Draw two parts to a row. One that is left over takes the whole of its row."""
    rows = [parts[at : at + 2] for at in range(0, len(parts), 2)]
    heights = [max(part.height for part in row) for row in rows]
    figure = style.new_figure(_PANEL_WIDTH * len(rows[0]), sum(heights))
    grid = figure.add_gridspec(len(rows), height_ratios=heights)
    for top, row in enumerate(rows):
        cells = grid[top].subgridspec(1, len(row))  # so long labels narrow their own row alone
        for left, part in enumerate(row):
            part.draw(figure.add_subplot(cells[left]))
    if keys := parts[0].keys:
        figure.legend(
            [Line2D([], [], color=_KEYS[key][0], marker=_KEYS[key][1]) for key in keys],
            [f"{key}, {coverage(result.confidence)}" for key in keys],
            loc="outside upper center" if len(rows) > 1 else "outside lower center",
            ncols=2,
            frameon=False,
            fontsize=9,
        )
    return figure


def _panels(result: ResultRecord) -> list[Panel]:
    """Return the one or two plots that show `result`."""
    shown = listed_classes(result)[0]
    effects = [(_by_values(one.name, result), one.item.effect, one.effect) for one in shown]
    shares = [(_by_values(one.name, result), one.item.share, one.share) for one in shown]
    average = ("average", result.ate, posterior_ate(result))
    axis = f"change in {outcome_name(result)}"
    title = f"Effect of {comparison(result)}"
    if 0 < len(shown) < len(result.classes):
        largest = f"The {len(shown)} largest of {len(result.classes):,} classes"
        title = f"{largest}: effect of {comparison(result)}"
    found = [Panel(title, axis, (*effects, average))]
    if result.curve:
        return found
    if shares:
        found.append(Panel("Size of each class", "share", tuple(shares)))
    elif result.ate_by_k:
        rows = tuple(
            (f"{item.k}{' (used)' if item.k == result.k else ''}", item.ate, None)
            for item in result.ate_by_k
        )
        found.append(Panel("Average effect for each k", axis, rows))
    return found


def _by_values(label: str, result: ResultRecord) -> str:
    """Observed classes differ in their values, so a long label loses its columns' names first."""
    for column in result.reading.columns:
        label = label.replace(f"{column.name}=", f"{shortened(column.name, 16)}=")
    return label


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
    axes.set_title(style.plain(filled(panel.title, width, 3)), loc="left", fontsize=11)
    axes.set_xlabel(style.plain(filled(panel.axis, width, 2)))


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
    return filled(text, 22, 4)
