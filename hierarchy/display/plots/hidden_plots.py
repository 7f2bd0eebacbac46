"""Pictures of the hidden cause: the classes' profiles, and the effect along a trait."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np
from matplotlib.axes import Axes

from hierarchy.display.layout.numbers import coverage
from hierarchy.display.plots import style
from hierarchy.display.plots.labels import filled
from hierarchy.display.prose.hidden_sections import is_ordered
from hierarchy.display.prose.naming import class_name, outcome_name
from hierarchy.display.prose.result_sections import low_to_high
from hierarchy.records.result_record import ResultRecord, average_of

PROFILE = "Profile of the proxies"
_MOST_ROWS = 30


@dataclass(frozen=True)
class Profile:
    """A row for each of some proxies, with a value for each class, on one scale."""

    axis: str
    rows: tuple[tuple[str, tuple[float, ...]], ...]
    is_chance: bool
    left_out: int

    @property
    def labels(self) -> list[str]:
        return [filled(label, 34) for label, _ in self.rows]

    @property
    def has_long_names(self) -> bool:
        return any("\n" in label for label in self.labels)


def profiles(result: ResultRecord) -> list[Profile]:
    """Return one profile of the categorical proxies and one of the numeric, where there are any."""
    if not (result.class_counts and result.model) or len(result.classes) < 2:
        return []
    names = [column.name for column in result.reading.columns]
    shares = np.array([item.share.estimate for item in result.classes])
    chances, numbers = [], []
    by_trait = zip(*(item.profile for item in result.classes), strict=True)
    for name, group in groupby(by_trait, key=lambda traits: traits[0].column):
        traits = list(group)
        means = np.array([[trait.mean.estimate for trait in row] for row in traits])
        labels = [row[0].category for row in traits]
        if labels == [None]:
            variable = result.model.coding.covariates.variables[names.index(name)]
            numbers.append((name, tuple((means[0] - variable.mean) / variable.scale)))
        elif len(labels) > 2 and is_ordered(result, name):  # the upper half of a scale
            above = means[::-1].cumsum(axis=0)[::-1]
            at = 1 + int(np.abs(above[1:] @ shares - 0.5).argmin())
            chances.append((f"{name} ≥ {labels[at]}", tuple(above[at])))
        else:  # the category that most tells the classes apart
            at = 1 if len(labels) == 2 else int(np.ptp(means, axis=1).argmax())
            chances.append((f"{name} = {labels[at]}", tuple(means[at])))
    found = []
    for axis, rows in (("chance", chances), ("standard deviations from the mean", numbers)):
        widest = sorted(rows, key=lambda row: -np.ptp(row[1]))[:_MOST_ROWS]
        shown = tuple(row for row in rows if row in widest)
        found += [Profile(axis, shown, rows is chances, len(rows) - len(shown))] * bool(rows)
    return found


def draw_profile(axes: Axes, profile: Profile, result: ResultRecord) -> None:
    style.tidy(axes)
    places = range(len(profile.rows))
    for u, item in sorted(enumerate(result.classes), key=lambda pair: low_to_high(pair[1])):
        axes.plot(
            [values[u] for _, values in profile.rows],
            places,
            marker=style.MARKERS[u % len(style.MARKERS)],
            markersize=5,
            linewidth=0.8,
            label=style.plain(class_name(item, result)),
            clip_on=False,
        )
    size = 8 if profile.has_long_names else 9
    axes.set_yticks(places, map(style.plain, profile.labels), fontsize=size, linespacing=1)
    axes.set_ylim(len(places) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    if profile.is_chance:
        axes.set_xlim(0, 1)
    more = f" (the {len(places)} that differ most)" if profile.left_out else ""
    axes.set_xlabel(filled(profile.axis + more, 34))
    style.legend_above(axes, PROFILE, len(result.classes))


def draw_curve(axes: Axes, result: ResultRecord) -> None:
    """Draw the effect at each percentile of a trait, with its band and the average."""
    style.tidy(axes)
    places = [point.percentile for point in result.curve]
    effects = [point.effect for point in result.curve]
    lower, upper = [one.lower for one in effects], [one.upper for one in effects]
    band = f"{coverage(result.confidence)} at each point"
    axes.axhline(0, color=style.GREY, linewidth=1)
    axes.fill_between(places, lower, upper, color=style.BLUE, alpha=0.2, linewidth=0, label=band)
    axes.plot(places, [one.estimate for one in effects], color=style.BLUE, linewidth=2)
    axes.axhline(
        average_of(result).estimate, color=style.INK, linewidth=1, linestyle="--", label="average"
    )
    axes.set_xlim(0, 100)
    axes.set_xlabel("percentile of the trait")
    axes.set_ylabel(style.plain(filled(f"change in {outcome_name(result)}", 28, 3)))
    axes.set_title("Effect along the trait", loc="left", fontsize=11)
    axes.legend(frameon=False, fontsize=8)
