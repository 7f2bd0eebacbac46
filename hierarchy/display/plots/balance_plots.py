"""How the covariates differ between the arms, and the chances of treatment that they give."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from hierarchy.display.plots import style
from hierarchy.display.plots.labels import filled
from hierarchy.display.prose.population_sections import BALANCED
from hierarchy.records.result_record import ResultRecord, has_dose

BALANCE, PROPENSITIES = "Balance of the covariates", "Propensities in each arm"
MOST_ROWS = 40


def draw_balance(axes: Axes, result: ResultRecord) -> None:
    shown = sorted(result.balance, key=lambda one: -one.before)[:MOST_ROWS]
    places, (before, after) = range(len(shown)), np.array([(b.before, b.after) for b in shown]).T
    style.tidy(axes)
    axes.axvline(BALANCED, color=style.GREY, linewidth=1, linestyle="--")
    axes.plot(
        before, places, "o", color=style.ORANGE, fillstyle="none", label="before", clip_on=False
    )
    axes.plot(after, places, "D", color=style.BLUE, markersize=4.5, label="after", clip_on=False)
    axes.set_yticks(places, [style.plain(filled(one.column, 30, 1)) for one in shown], fontsize=9)
    axes.set_ylim(len(shown) - 0.5, -0.5)
    axes.set_xlim(left=0)
    axes.tick_params(axis="y", length=0)
    more = f" (the widest {len(shown)})" * (len(shown) < len(result.balance))
    gap = (
        "correlation with the dose"
        if has_dose(result)
        else "gap between the arms, in standard deviations"
    )
    axes.set_xlabel(filled(gap + more, 34))
    style.legend_above(axes, BALANCE, 2)


def draw_propensities(axes: Axes, result: ResultRecord) -> None:
    style.tidy(axes)
    for at, one in enumerate(result.propensities):
        edges, line = np.linspace(0, 1, len(one.shares) + 1), style.line(at, is_arm=True)
        label = style.plain(filled(f"{result.reading.treatment.name} = {one.arm}", 24, 2))
        axes.stairs(one.shares, edges, fill=True, color=line["color"], alpha=0.2)
        axes.stairs(one.shares, edges, label=label, **line)
    axes.set_xlim(0, 1)
    axes.yaxis.set_major_formatter(PercentFormatter(1, 0))
    what = "any arm but the reference" if result.propensities[2:] else "treatment"
    axes.set_xlabel(f"chance of {what}, given the covariates")
    axes.set_ylabel("share of the arm")
    style.legend_above(axes, PROPENSITIES, len(result.propensities))
