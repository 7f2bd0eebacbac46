"""Pictures of several traits: what measures each, and the effect along each."""

import math

import numpy as np
from matplotlib.axes import Axes

from hierarchy.display.layout.numbers import coverage
from hierarchy.display.plots import style
from hierarchy.display.plots.labels import filled
from hierarchy.display.prose.naming import outcome_name
from hierarchy.records.estimates import Loading, by_arm
from hierarchy.records.result_record import ResultRecord, effect_of, has_dose

_MOST_ROWS = 36


def shown_loadings(result: ResultRecord) -> list[list[Loading]]:
    """Return each cause's strongest."""
    most = _MOST_ROWS // max(len(result.causes), 1)
    own = ([one for one in result.loadings if one.cause == cause.name] for cause in result.causes)
    return [sorted(found, key=lambda one: -abs(one.correlation))[:most] for found in own]


def draw_loadings(axes: Axes, result: ResultRecord) -> None:
    style.tidy(axes)
    axes.axvline(0, color=style.GREY, linewidth=1)
    labels = list[str]()
    for at, own in enumerate(shown_loadings(result)):
        places = range(len(labels), len(labels) + len(own))
        marker, name = style.MARKERS[at % len(style.MARKERS)], filled(result.causes[at].name, 16)
        axes.plot([one.correlation for one in own], places, marker, label=style.plain(name))
        labels += [style.plain(filled(one.column, 30, 1)) for one in own]
    axes.set_yticks(range(len(labels)), labels, fontsize=9)
    axes.set_ylim(len(labels) - 0.5, -0.5)
    axes.set_xlim(-1.02, 1.02)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    more = " (the strongest)" * (len(labels) < len(result.loadings))
    axes.set_xlabel(f"correlation with the trait{more}")
    style.legend_above(axes, "What measures each trait", len(result.causes))


def draw_moderation(axes: Axes, result: ResultRecord, at: int) -> None:
    """Draw the effect over two standard deviations either way, with the other traits at 0."""
    cause, ate, scores = result.causes[at], result.ate or effect_of(result), np.linspace(-2, 2, 41)
    slope, stored = by_arm(cause.moderation)[0], result.dose_model or result.factor_model
    place = at - len(result.causes)
    pair = np.array(stored.covariance if stored else np.eye(9))[np.ix_([0, place], [0, place])]
    correlation = pair[0, 1] / (math.sqrt(pair[0, 0] * pair[1, 1]) or 1)
    reach = (slope.upper - slope.estimate) / (slope.se or 1)
    spread = np.hypot(
        ate.se + correlation * slope.se * scores, math.sqrt(1 - correlation**2) * slope.se * scores
    )
    line = ate.estimate + slope.estimate * scores
    band = line - reach * spread, line + reach * spread
    style.tidy(axes)
    axes.axhline(0, color=style.GREY, linewidth=1)
    label = f"{coverage(result.confidence)} at each point"
    axes.fill_between(scores, *band, color=style.BLUE, alpha=0.2, linewidth=0, label=label)
    axes.plot(scores, line, color=style.BLUE, linewidth=2)
    axes.axhline(ate.estimate, color=style.INK, linewidth=1, linestyle="--", label="average")
    axes.set_xlim(-2, 2)
    axes.set_xlabel("standard deviations from the mean")
    axes.set_ylabel(
        style.plain(
            filled(
                f"{'slope of' if has_dose(result) else 'change in'} {outcome_name(result)}", 28, 3
            )
        )
    )
    axes.set_title(style.plain(filled(f"Effect along {cause.name}", 40)), loc="left", fontsize=11)
    axes.legend(frameon=False, fontsize=8)
