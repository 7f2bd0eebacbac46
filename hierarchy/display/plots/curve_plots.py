"""Curves with their bands: the response to a dose, and survival with the numbers at risk."""

import math
from collections.abc import Sequence
from itertools import chain
from typing import Any

from matplotlib.axes import Axes

from hierarchy.display.plots import style
from hierarchy.display.plots.labels import filled, shortened
from hierarchy.display.prose.naming import measure
from hierarchy.records.estimates import ArmResult, Estimate, ResponsePoint
from hierarchy.records.result_record import ResultRecord

MOST_CURVES = 8
_MOST_BANDS = 4  # which can be told apart where they overlap
_EVERY = 5  # of a curve's times, for the numbers at risk


def _draw(
    axes: Axes,
    line: dict[str, Any],
    label: str,
    xs: Sequence[float],
    ys: Sequence[Estimate],
    count: int,
) -> None:
    colour = line["color"]
    lower, upper = [one.lower for one in ys], [one.upper for one in ys]
    if count <= _MOST_BANDS and len(xs) > _EVERY:
        axes.fill_between(xs, lower, upper, color=colour, alpha=0.16, linewidth=0)
    elif count <= _MOST_BANDS:
        axes.vlines(xs, lower, upper, color=colour, alpha=0.6)
    axes.plot(
        xs, [one.estimate for one in ys], **line,
        marker="o" if len(xs) <= _EVERY else "", label=style.plain(shortened(label, 20)),
    )  # fmt: skip


def _titled(axes: Axes, result: ResultRecord, title: str, count: int) -> None:
    band = f", {100 * result.confidence:.10g}% {'joint ' * result.joint}band"
    title = style.plain(filled(title + band * (count <= _MOST_BANDS), 44, 2))
    if count > 1:
        style.legend_above(axes, title, count)
    else:
        axes.set_title(title, loc="left", fontsize=11)


def draw_responses(
    axes: Axes,
    result: ResultRecord,
    title: str,
    curves: Sequence[tuple[str, Sequence[ResponsePoint]]],
) -> None:
    style.tidy(axes)
    basis = result.means and result.means.dose
    for at, (label, whole) in enumerate(curves):
        is_piled = bool(basis and basis.piled and whole[0].dose <= basis.seen[0] and whole[1:])
        if is_piled:  # which the curve may jump from
            _draw(axes, style.line(at), "", [whole[0].dose], [whole[0].mean], len(curves))
        points = whole[is_piled:]
        _draw(
            axes,
            style.line(at),
            label,
            [one.dose for one in points],
            [one.mean for one in points],
            len(curves),
        )
    axes.set_xlabel(style.plain(filled(result.reading.treatment.name, 44, 2)))
    axes.set_ylabel(style.plain(filled(measure(result).removeprefix("the "), 30, 3)))
    axes.locator_params(nbins=6)
    _titled(axes, result, title, len(curves))


def _floor(result: ResultRecord) -> float:
    """Return the foot of every survival plot's axis, so that like gaps look alike."""
    subgroups = (own.arms for one in result.subgroups for own in one.groups)
    arms = chain(result.arms, *(one.arms for one in result.classes), *subgroups)
    ends = (point.probability.lower for arm in arms for point in arm.survival)
    floor = 1 - 1.05 * (1 - min(filter(math.isfinite, ends), default=0))
    return floor if 0.6 <= floor < 1 else 0


def draw_survival(
    axes: Axes, result: ResultRecord, title: str, arms: Sequence[ArmResult], *, at_risk: bool
) -> None:
    style.tidy(axes)
    times = [one.time for one in arms[0].survival]
    for at, arm in enumerate(arms):
        chances = [one.probability for one in arm.survival]
        _draw(axes, style.line(at, is_arm=True), arm.label, times, chances, len(arms))
    axes.set_xlim(0, times[-1])
    axes.set_ylim(_floor(result), 1)
    axes.set_xticks(
        times[::_EVERY],
        [f"{time:,.4g}" if time < 1e4 else f"{time:,.0f}" for time in times[::_EVERY]],
    )
    axes.set_xlabel(style.plain(filled(result.reading.outcome.name, 44, 1)))
    axes.set_ylabel("chance of being free of the event")
    _titled(axes, result, title, len(arms))
    lines = [("at risk", [""] * len(times), style.INK)]
    lines += [
        (own.arm, [f"{n:,}" for n in own.at_risk], style.line(at, is_arm=True)["color"])
        for at, own in enumerate(result.follow_up)
    ]
    for line, (label, counts, colour) in enumerate(lines * at_risk):
        texts = [(style.plain(shortened(label, 14)), 0.0, -24, "right")]
        texts += [
            (n, time / times[-1], 0, "center") for time, n in zip(times, counts, strict=True)
        ][::_EVERY]
        for text, place, shift, side in texts:
            axes.annotate(
                text, (place, 0), (shift, -44 - 12 * line), "axes fraction", "offset points",
                ha=side, va="center", fontsize=8, color=colour if shift else style.INK,
            )  # fmt: skip
