"""The picture of a policy: its gain against the share treated."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from hierarchy.display.layout.numbers import coverage
from hierarchy.display.plots import style
from hierarchy.display.plots.labels import filled, shortened
from hierarchy.display.prose.naming import outcome_name
from hierarchy.display.prose.policy_sections import least_benefit
from hierarchy.records.policy_record import PolicyRecord


def plot_policy(policy: PolicyRecord) -> Figure:
    """Draw the curve with its band, the line of a random choice, and the rule."""
    shares, gains, lower, upper = np.array(
        [(p.share, p.gain.estimate, p.gain.lower, p.gain.upper) for p in policy.gain_curve]
    ).T
    figure = style.new_figure(7, 4.4)
    axes, interval = figure.subplots(), coverage(policy.confidence)
    style.tidy(axes)
    axes.axhline(0, color=style.GREY, linewidth=0.8)
    axes.plot(shares, gains, color=style.BLUE, label="most promising first")
    axes.fill_between(shares, lower, upper, color=style.BLUE, alpha=0.18, lw=0, label=interval)
    axes.plot([0, 1], [0, gains[-1]], color=style.GREY, linestyle="--", label="at random")
    share, gain = policy.share_treated.estimate, policy.gain_over_none
    axes.plot([share, share], [gain.lower, gain.upper], color=style.VERMILION)
    axes.plot(share, gain.estimate, "D", color=style.VERMILION, label="the rule")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.set_xlabel("share treated")
    axes.set_ylabel(style.plain(filled(f"benefit in {outcome_name(policy)}, per person", 45, 3)))
    title = f"Gain over treating nobody, net of a cost of {least_benefit(policy):g}"
    if policy.means:
        first = shortened(policy.options[0].label, 20)
        title = style.plain(f"Gain over giving everybody {first}, net of costs")
        axes.set_xlabel(style.plain(f"share given their best option other than {first}"))
    axes.set_title(title, loc="left", fontsize="medium")
    style.legend_below(figure, axes)
    return figure
