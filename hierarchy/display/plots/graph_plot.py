"""Drawing a laid-out scene with matplotlib. One unit of the axes is an inch."""

from dataclasses import replace
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
from matplotlib.path import Path
from matplotlib.text import Text

from hierarchy.display.plots import fonts, style
from hierarchy.display.plots.graph_placement import Array, arrange, points_along
from hierarchy.display.plots.graph_scene import Box, Scene, stage
from hierarchy.display.prose.result_sections import covariates
from hierarchy.display.prose.verdict_sections import headline
from hierarchy.records.diagram import Edge
from hierarchy.records.result_record import ResultRecord
from hierarchy.records.verdict_record import VerdictRecord

_COLOURS = {
    "treatment": style.GREEN,
    "outcome": style.BLUE,
    "latent": style.PURPLE,
    "z": style.ORANGE,
    "x": style.SKY,
    "covariate": style.YELLOW,
}
_PADDING = np.array([0.22, 0.14])
_MARGIN = 0.2
_LEAST_WIDTH = 6.6
_DASHES = (0, (4, 2))


def plot_verdict(verdict: VerdictRecord) -> Figure:
    """Draw a graph with the roles that it permits, under its verdict."""
    return _draw(verdict, headline(verdict))


def plot_as_used(result: ResultRecord) -> Figure:
    """Draw a result's graph, with the roles that its columns had in the analysis."""
    verdict, adjusted = result.verdict, tuple(column.name for column in covariates(result))
    latent = verdict.roles.latent if result.z else ()
    roles = replace(verdict.roles, latent=latent, z=result.z, x=result.x, covariates=adjusted)
    return _draw(replace(verdict, roles=roles, nearest=None), "")


def _draw(verdict: VerdictRecord, title: str) -> Figure:
    scene = stage(verdict)
    figure = style.new_figure(_LEAST_WIDTH, _LEAST_WIDTH)
    figure.set_layout_engine("none")
    axes = figure.add_axes((0, 0, 1, 1))
    axes.set_axis_off()
    texts = {name: _box_texts(axes, box) for name, box in scene.boxes.items()}
    sizes = {name: _stacked_size(lines) + _PADDING for name, lines in texts.items()}
    layout = arrange(scene, sizes)
    for edge, curve in layout.curves.items():
        axes.add_artist(_arrow(edge, curve, edge in scene.offending))
    for name, centre in layout.centres.items():
        axes.add_artist(_frame(scene.boxes[name], centre, sizes[name]))
        _stack(texts[name], centre[0], centre[1] + (sizes[name][1] - _PADDING[1]) / 2)
    corners = [c + side * sizes[n] for n, c in layout.centres.items() for side in (-0.5, 0.5)]
    ink = np.vstack([*corners, *map(points_along, layout.curves.values())])
    _caption_and_fit(figure, axes, title, verdict, scene, ink)
    return figure


def _text(axes: Axes, words: str, size: float, **look: Any) -> Text:
    look = {"color": style.INK, "ha": "center", **look}
    text = axes.text(0, 0, style.plain(words), fontsize=size, va="top", zorder=4, **look)
    fonts.cover(text)  # before it is measured
    return text


def _box_texts(axes: Axes, box: Box) -> list[Text]:
    name = _text(axes, box.label, 11, fontweight="bold" if box.role else "normal")
    return [name, *(_text(axes, words, 8.5) for words in (box.tag, box.members) if words)]


def _size(text: Text) -> Array:
    with fonts.quietly():
        extent = text.get_window_extent()
    assert text.figure
    return np.array([extent.width / text.figure.dpi, extent.height / text.figure.dpi + 0.02])


def _stacked_size(texts: list[Text]) -> Array:
    sizes = np.array([_size(text) for text in texts]).reshape(-1, 2)
    return np.array([sizes[:, 0].max(initial=0), sizes[:, 1].sum()])


def _stack(texts: list[Text], x: float, top: float) -> None:
    for text in texts:
        text.set_position((x, top))
        top -= _size(text)[1]


def _frame(box: Box, centre: Array, size: Array) -> FancyBboxPatch:
    colour = np.array(to_rgb(_COLOURS.get(box.role, "white")))
    strength = 0.15 if box.tag.startswith("tried") else 0.45
    left, bottom = centre - size / 2
    return FancyBboxPatch(
        (left, bottom),
        size[0],
        size[1],
        boxstyle="round,pad=0,rounding_size=0.08",
        facecolor=tuple(1 - strength * (1 - colour)),
        edgecolor=style.INK if box.role else style.GREY,
        linestyle=_DASHES if box.hidden else "solid",
        linewidth=1.3 if box.role or box.hidden else 0.9,
        zorder=3,
    )


def _arrow(edge: Edge, curve: Array, offending: bool) -> FancyArrowPatch:
    return FancyArrowPatch(
        path=Path(curve, [Path.MOVETO, Path.CURVE3, Path.CURVE3]),
        arrowstyle="<|-|>" if edge.two_headed else "-|>",
        mutation_scale=17 if offending else 13,
        color=style.VERMILION if offending else style.GREY,
        linewidth=2.8 if offending else 1.1,
        zorder=2 if offending else 1,
    )


def _caption_and_fit(
    figure: Figure, axes: Axes, heading: str, verdict: VerdictRecord, scene: Scene, ink: Array
) -> None:
    """Add the title and captions around the points in `ink`, and size the figure to hold all."""
    (left, bottom), (right, top) = ink.min(axis=0), ink.max(axis=0)
    width = max(right - left, _LEAST_WIDTH)
    heading = fill(heading, int(width * 11.5), break_on_hyphens=False)
    title = [_text(axes, heading, 11.5, ha="left")] if heading else []
    captions = [(caption, style.INK) for caption in scene.captions]
    if any(box.hidden for box in scene.boxes.values()):
        captions.append(("Dashed nodes are hidden.", style.INK))
    if obstacle := verdict.obstacle:
        goal = f"level {verdict.level - 1}" if verdict.level else "every level"
        captions.insert(0, (f"Thick path, in the way of {goal}: {obstacle.path}", style.VERMILION))
    notes = [
        _text(axes, fill(words, int(width * 13), max_lines=4), 9.5, ha="left", color=colour)
        for words, colour in captions
    ]
    above, below = _stacked_size(title), _stacked_size(notes)
    width = max(width, above[0], below[0])
    left = (left + right - width) / 2
    top += above[1] + _MARGIN if title else 0
    _stack(title, left, top)
    _stack(notes, left, bottom - _MARGIN)
    bottom -= below[1] + _MARGIN if notes else 0
    axes.set_xlim(left - _MARGIN, left + width + _MARGIN)
    axes.set_ylim(bottom - _MARGIN, top + _MARGIN)
    figure.set_size_inches(width + 2 * _MARGIN, top - bottom + 2 * _MARGIN)
