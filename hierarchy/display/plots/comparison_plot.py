"""The picture of a comparison: a row for each model, and for each of several arms."""

from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy.ndimage import gaussian_filter1d

from hierarchy.display.layout.numbers import coverage
from hierarchy.display.plots import style
from hierarchy.display.plots.labels import shortened
from hierarchy.display.prose.comparison_sections import effects_of
from hierarchy.records.comparison_record import Candidate, ComparisonRecord
from hierarchy.records.estimates import Estimate
from hierarchy.records.result_record import ResultRecord
from hierarchy_models.data.sample import Floats

_HEIGHT = 0.62  # of a density, in rows
_AVERAGES = "att", "atu", "ate", "slope", "arm_effect"  # the first that a posterior has is drawn


def plot_comparison(comparison: ComparisonRecord[ResultRecord]) -> Figure:
    """Draw the average effect, the classes' effects where there are any, and the scores."""
    models = comparison.models
    with_classes = any(one.classes for one in models)
    arms = [arm for arm, _, _ in effects_of(None, models[0])]
    rows = list(product(models, range(len(arms))))
    figure = style.new_figure(10 if with_classes else 7, 1.4 + 0.8 * len(rows))
    widths = [3, 4, 2] if with_classes else [3, 2]
    panels = figure.subplots(1, len(widths), sharey=True, width_ratios=widths)
    parts = {"third" if one.hidden == "trait" else "class" for one in models if one.classes}
    each = f"{'Slope' if models[0].response else 'Effect'} in each {' or '.join(sorted(parts))}"
    titles = [
        "Average slope" if models[0].response else "Average effect",
        *[each] * with_classes,
        "Score behind the best",
    ]
    for axes, title in zip(panels, titles, strict=True):
        style.tidy(axes)
        axes.locator_params(axis="x", nbins=5)
        axes.set_title(title, loc="left", fontsize="medium")
    for row, (one, arm) in enumerate(rows):
        posterior, estimate = one.bayes["posterior"], one.estimate
        name = next(name for name in _AVERAGES if name in posterior)
        groups = [(posterior[name].values, estimate, one)] + [
            (posterior["effect"].values[:, :, at], estimate and estimate.classes[at], group)
            for at, group in enumerate(one.classes)
        ]
        for series, (draws, ours, theirs) in enumerate(groups):
            own, point = draws.reshape(-1, len(arms))[:, arm], effects_of(ours, theirs)[arm][1]
            _posterior(panels[min(series, 1)], row, own, point, series)
        if with_classes and not one.classes:
            where = panels[1].get_yaxis_transform()
            panels[1].text(
                0.5, row - 0.2, "average only", ha="center", color=style.GREY, transform=where
            )
        colour = style.VERMILION if one.loo.loses else style.INK
        if arm == 0:
            reach = 2 * one.loo.behind_se
            panels[-1].errorbar(one.loo.behind, row, xerr=reach, fmt="s", color=colour)
    panels[-1].axvline(0, color=style.GREY, linewidth=0.8)
    panels[-1].set_xlabel("± 2 standard errors")
    panels[0].set_yticks(range(len(rows)), [_label(one, arms[arm]) for one, arm in rows])
    panels[0].set_ylim(len(rows) - 0.6, -0.8)
    label = f"estimate, {coverage(comparison.confidence)}"
    key = [
        Patch(color=style.GREY, alpha=0.45, label="posterior"),
        Line2D([], [], color=style.INK, marker="o", label=label),
    ]
    figure.legend(handles=key, loc="outside lower center", ncols=2, frameon=False)
    return figure


def _label(one: Candidate[ResultRecord], arm: str) -> str:
    flaws = ["not permitted"] * (not one.permitted) + ["not converged"] * (not one.converged)
    named = [f"arm {shortened(arm, 16)}"] * bool(arm)
    return "\n".join([one.label, *named, *(f"({flaw})" for flaw in flaws)])


def _posterior(axes: Axes, row: int, draws: Floats, estimate: Estimate | None, series: int) -> None:
    """Draw a density that stands on the row's line, and the estimate on the line."""
    heights, edges = np.histogram(draws, 80, range=tuple(np.quantile(draws, [0.0005, 0.9995])))
    density = gaussian_filter1d(heights.astype(float), 2.5)
    colour = style.PALETTE[series % len(style.PALETTE)]
    top = row - _HEIGHT * density / density.max()
    axes.fill_between((edges[1:] + edges[:-1]) / 2, row, top, color=colour, alpha=0.45, linewidth=0)
    if estimate is not None:
        level = row + 0.07 * (max(series - 1, 0) % 4)  # so that overlapping intervals stay apart
        axes.plot([estimate.lower, estimate.upper], [level, level], color=style.INK, linewidth=1.2)
        marker = style.MARKERS[series % len(style.MARKERS)]
        axes.plot(estimate.estimate, level, marker=marker, color=colour, markeredgecolor=style.INK)
