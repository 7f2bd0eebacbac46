"""Effects and shares with their intervals, and the posterior beside them."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import astuple, dataclass
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hierarchy.common.errors import InputError
from hierarchy.common.wording import joined
from hierarchy.display.layout.numbers import coverage, p_value
from hierarchy.display.plots import balance_plots, cause_plots, curve_plots, hidden_plots, style
from hierarchy.display.plots.labels import filled, shortened
from hierarchy.display.plots.variable_labels import with_variable_labels
from hierarchy.display.prose.naming import (
    average_name,
    comparison,
    narrowed,
    outcome_name,
    people,
    sizes_tried,
)
from hierarchy.display.prose.result_sections import listed_classes, posterior_ate
from hierarchy.records.estimates import ClassResult, Estimate, Subgroup, by_arm
from hierarchy.records.result_record import (
    ResultRecord,
    RobustSpan,
    effect_of,
    has_dose,
    has_many_arms,
)

_PANEL_WIDTH = 4.8  # inches, which is still legible on a phone
_MOST_ROWS = 50
_ROBUST = "allowing for\nweak proxies"
_ESTIMATE = (style.BLUE, "o")
_POSTERIOR = (style.ORANGE, "D")
_KEYS = {"estimate": _ESTIMATE, "posterior": _POSTERIOR}


class _Interval(NamedTuple):
    label: str
    value: Estimate
    posterior: Estimate | None = None
    arm: int = 1  # whose colour it has


@dataclass(frozen=True)
class Panel:
    """A forest plot: a label, an estimate and perhaps a posterior on each row."""

    title: str
    axis: str
    rows: tuple[_Interval, ...]
    robust: tuple[RobustSpan, ...] = ()  # drawn on one more row


def plot_result(result: ResultRecord, part: str | None = None) -> Figure:
    """Draw the effects beside the shares or the curve, and then the rest, or else one `part`."""
    result = with_variable_labels(result)
    if part is None:
        return _figure(result, [*_drawings(result), *_of_subgroups(result)])
    parts = _parts(result)
    if not isinstance(part, str) or not parts.get(part):
        has = joined([f'"{name}"' for name, own in parts.items() if own], "or")
        raise InputError(
            f"This result has no plot of {part!r}. "
            + (f"Choose {has}, or name no part." if has else "It has no covariates or subgroups.")
        )
    return _figure(result, parts[part])


def separate_plots(result: ResultRecord) -> list[tuple[str, Figure]]:
    """Return every drawing as a figure of its own, with its title."""
    result = with_variable_labels(result)
    every = chain(_drawings(result), *_parts(result).values())
    return [(part.title, _figure(result, [part])) for part in every]


class _Drawing(NamedTuple):
    title: str
    height: float  # in inches
    draw: Callable[[Axes], None]
    keys: tuple[str, ...] = ()  # for the figure's legend


def _parts(result: ResultRecord) -> dict[str, list[_Drawing]]:
    tall = 1.6 + 0.2 * min(len(result.balance), balance_plots.MOST_ROWS)
    gaps = partial(balance_plots.draw_balance, result=result)
    chances = partial(balance_plots.draw_propensities, result=result)
    return {
        "subgroups": list(_of_subgroups(result)),
        "balance": [_Drawing(balance_plots.BALANCE, tall, gaps)] * bool(result.balance),
        "propensities": [_Drawing(balance_plots.PROPENSITIES, 3.2, chances)]
        * bool(result.propensities),
    }


def _of_subgroups(result: ResultRecord) -> Iterator[_Drawing]:
    columns = result.cross_check.subgroups if result.cross_check else ()
    posteriors = {(one.column, own.label): own for one in columns for own in one.groups}
    for one in result.subgroups:
        rows = []
        for own in one.groups:
            posterior = posteriors.get((one.column, own.label))
            rows += _rows(result, f"{own.label} (n={own.n:,})", own, posterior)
        test = f" (common effect: {p_value(one.p_value).replace(' ', '')})" * (
            one.p_value is not None
        )
        title = f"Effect{narrowed(result, ' on')} by {one.column}{test}"
        rows = rows[:_MOST_ROWS] + _rows(result, "all", result, result.cross_check)
        yield from _forests([Panel(title, _axis(result), tuple(rows))])
        yield from _curves(result, one.column, [(own.label, own) for own in one.groups])


def _axis(result: ResultRecord) -> str:
    per = f", for {comparison(result)}" if has_dose(result) else ""
    return f"change in {outcome_name(result)}{per}"


def _rows(
    result: ResultRecord,
    label: str,
    group: ResultRecord | ClassResult | Subgroup,
    posterior: Any = None,
) -> list[_Interval]:
    """Return a group's effect, or that of each arm but the reference, beside its `posterior`'s."""
    if has_many_arms(result) and group.arms:
        theirs = {arm.label: arm.effect for arm in (posterior.arms if posterior else ())}
        return [
            _Interval(f"{label}: {one.label}", one.effect, theirs.get(one.label), at)
            for at, one in enumerate(group.arms[1:], 1)
        ]
    effect = effect_of(group) if isinstance(group, ResultRecord) else group.effect
    return [_Interval(label, effect or Estimate(*[math.nan] * 4), posterior and posterior.effect)]


def _survival(result: ResultRecord) -> str:
    """Those who had a competing event are free of the event, and have not survived."""
    return (
        "Freedom from the event" if any(own.competing for own in result.follow_up) else "Survival"
    )


def _curves(
    result: ResultRecord, by: str, groups: Sequence[tuple[str, ClassResult | Subgroup]]
) -> Iterator[_Drawing]:
    """Yield some groups' responses together, or their survival one by one."""
    groups = groups[: curve_plots.MOST_CURVES]
    if curves := [(label, own.response) for label, own in groups if own.response]:
        title = f"Response by {by}"
        yield _Drawing(
            title,
            3.8,
            partial(curve_plots.draw_responses, result=result, title=title, curves=curves),
        )
    for label, own in groups:
        if own.arms and own.arms[0].survival:
            whose = f": {label}" if isinstance(own, ClassResult) else f" where {by} is {label}"
            title = _survival(result) + whose
            draw = partial(
                curve_plots.draw_survival,
                result=result,
                title=title,
                arms=own.arms,
                at_risk=False,
            )
            yield _Drawing(title, 3.6, draw)


def _forests(shown: Sequence[Panel]) -> Iterator[_Drawing]:
    """Yield panels that have one height."""
    rows = max(len(panel.rows) + bool(panel.robust) for panel in shown)
    has_posterior = any(row.posterior is not None for panel in shown for row in panel.rows)
    lines = max(_label(row.label).count("\n") + 1 for panel in shown for row in panel.rows)
    height = 1.7 + rows * max(0.42 if has_posterior else 0.3, 0.21 * lines)
    for panel in shown:
        keys = ("estimate", "posterior")[: 1 + any(row.posterior is not None for row in panel.rows)]
        yield _Drawing(panel.title, height, partial(_draw_panel, panel=panel, rows=rows), keys)


def _drawings(result: ResultRecord) -> Iterator[_Drawing]:
    if result.response:
        title, own = "Response to the dose", [("", result.response)]
        yield _Drawing(
            title, 3.8, partial(curve_plots.draw_responses, result=result, title=title, curves=own)
        )
    elif result.horizon:
        title = _survival(result)
        title = f"Adjusted {title.lower()}" if result.reading.columns else title
        draw = partial(
            curve_plots.draw_survival, result=result, title=title, arms=result.arms, at_risk=True
        )
        yield _Drawing(title, 4.0 + 0.17 * len(result.arms), draw)
    classes = [(_by_values(one.name, result), one.item) for one in listed_classes(result)[0]]
    classes = [] if result.level == 1 and result.subgroups and not result.by else classes
    curves = list(_curves(result, "group" if result.level == 1 else "class", classes))
    yield from curves if result.response else ()
    yield from _forests(_panels(result))
    yield from () if result.response else curves
    if result.curve:
        curve = partial(hidden_plots.draw_curve, result=result)
        yield _Drawing("The effect along the trait", 3.4, curve)
    if result.causes:
        tall = 1.5 + 0.2 * sum(map(len, cause_plots.shown_loadings(result)))
        draw = partial(cause_plots.draw_loadings, result=result)
        yield _Drawing("What measures each trait", tall, draw)
    for at, cause in enumerate(() if has_many_arms(result) else result.causes):
        draw = partial(cause_plots.draw_moderation, result=result, at=at)
        yield _Drawing(f"The effect along {cause.name}", 3.2, draw)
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
    if keys := max((part.keys for part in parts), key=len):
        looks = _KEYS | ({"estimate": (style.INK, _ESTIMATE[1])} if has_many_arms(result) else {})
        figure.legend(
            [Line2D([], [], color=looks[key][0], marker=looks[key][1]) for key in keys],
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
    effects = [
        row for one in shown for row in _rows(result, _by_values(one.name, result), one.item, one)
    ][:_MOST_ROWS]
    shares = [_Interval(_by_values(one.name, result), one.item.share, one.share) for one in shown]
    whose = result.estimand or "ate"
    effects += (
        [_Interval(average_name(result), result.ate, posterior_ate(result))] if result.ate else []
    )
    if whose != "ate" or result.means:
        effects += _rows(
            result,
            average_name(result) if whose == "ate" else people(result),
            result,
            result.cross_check,
        )
    noun, plural = ("group", "groups") if result.level == 1 else ("class", "classes")
    axis = _axis(result)
    title = f"Effect of {comparison(result)}"
    if 0 < len(shown) < len(result.classes):
        largest = f"The {len(shown)} largest of {len(result.classes):,} {plural}"
        title = f"{largest}: effect of {comparison(result)}"
    is_weak = any((one.name, one.status) == ("strength", "warn") for one in result.checks)
    found = [Panel(title, axis, tuple(effects), (result.robust or ()) * is_weak)]
    if result.curve:
        return found
    if result.causes:
        found += _of_causes(result)
    elif shares:
        found.append(Panel(f"Size of each {noun}", "share", tuple(shares)))
    elif result.ate_by_k:
        counted, labels = sizes_tried(result)
        rows = tuple(
            _Interval(at, one.ate) for at, one in zip(labels, result.ate_by_k, strict=True)
        )
        found.append(Panel(f"Average effect for each number of {counted}", axis, rows))
    return found


def _of_causes(result: ResultRecord) -> list[Panel]:
    arms = result.reading.treatment.categories[1:]

    def rows(figure: str) -> tuple[_Interval, ...]:
        return tuple(
            _Interval(one.name + (f": {arms[at]}" if arms[1:] else ""), own, arm=at + 1)
            for one in result.causes
            for at, own in enumerate(by_arm(getattr(one, figure)))
        )[:_MOST_ROWS]

    if not arms:
        return [Panel("Each trait and the dose", "correlation", rows("imbalance"))]
    title = "Each arm less the reference" if arms[1:] else "Treated less untreated"
    gaps = Panel(title, "standard deviations of the trait", rows("imbalance"))
    slopes = Panel(
        "Moderation", "change in the effect for one standard deviation", rows("moderation")
    )
    return [gaps, slopes] if arms[1:] else [gaps]


def _by_values(label: str, result: ResultRecord) -> str:
    """Observed classes differ in their values, so a long label loses its columns' names first."""
    for column in result.reading.columns:
        label = label.replace(f"{column.name}=", f"{shortened(column.name, 16)}=")
    return label


def _draw_panel(axes: Axes, panel: Panel, rows: int) -> None:
    style.tidy(axes)
    axes.grid(visible=False, axis="y")
    axes.axvline(0, color=style.GREY, linewidth=1)
    for position, (_, value, posterior, arm) in enumerate(panel.rows):
        colour = style.line(arm, is_arm=True)["color"]
        _draw_interval(axes, value, position - 0.16 * bool(posterior), colour, _ESTIMATE[1])
        if posterior:
            _draw_interval(axes, posterior, position + 0.16, *_POSTERIOR)
    labels = [style.plain(_label(row.label)) for row in panel.rows] + [_ROBUST] * bool(panel.robust)
    axes.set_yticks(range(len(labels)), labels)
    _draw_robust(axes, panel.robust, len(panel.rows))
    axes.set_ylim(rows - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.locator_params(axis="x", nbins=5)
    axes.ticklabel_format(axis="x", scilimits=(-3, 5), useOffset=False)
    # A long label narrows the axes, and the title must still fit over them.
    longest = max(len(line) for label in labels for line in label.split("\n"))
    width = 50 - longest
    axes.set_title(style.plain(filled(panel.title, width, 3)), loc="left", fontsize=11)
    axes.set_xlabel(style.plain(filled(panel.axis, width, 2)))


def _draw_robust(axes: Axes, spans: Sequence[RobustSpan], height: float) -> None:
    """An open end runs to the edge, and gets an arrowhead."""
    if not spans:
        return
    ends = [*axes.get_xlim(), *(end for one in spans for end in astuple(one) if end is not None)]
    margin = 0.1 * (max(ends) - min(ends))
    edges = min(ends) - margin, max(ends) + margin
    for one in spans:
        own = [edge if end is None else end for end, edge in zip(astuple(one), edges, strict=True)]
        axes.plot(own, [height] * 2, color=style.VERMILION, linewidth=3, solid_capstyle="butt")
        for end, place, head in zip(astuple(one), own, "<>", strict=True):
            axes.plot(
                place, height, head if end is None else "|", color=style.VERMILION, markersize=8
            )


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
