"""Power against rows."""

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter

from hierarchy.display.layout.numbers import about
from hierarchy.display.plots.style import GREY, MARKERS, PALETTE, new_figure, plain, tidy
from hierarchy.display.prose.plan_sections import AIMS, goals
from hierarchy.records.plan_record import PlanRecord

_POWERS = {"ate": "ate_power", "heterogeneity": "heterogeneity_power", "classes": "classes_found"}


def plot_plan(plan: PlanRecord) -> Figure:
    """Draw a curve for each goal, and under them the rows needed with their interval."""
    figure, shown = new_figure(7.5, 5), goals(plan)
    curves, bars = figure.subplots(2, sharex=True, height_ratios=[9, len(shown)])
    sizes = [size.n for size in plan.curve]
    tidy(curves)
    tidy(bars)
    curves.axhline(plan.power, color=GREY, linestyle=":", linewidth=1)
    for place, (goal, colour, marker) in enumerate(zip(shown, PALETTE, MARKERS, strict=False)):
        rows, lower, upper = (getattr(one, goal) for one in (plan.needed, plan.lower, plan.upper))
        curves.plot(sizes, [getattr(size, _POWERS[goal]) for size in plan.curve], color=colour)
        label = f"{AIMS[goal]}: {f'about {about(rows)} rows' if rows else 'no size'}"
        curves.plot(
            rows or [], plan.power if rows else [], color=colour, marker=marker, label=label
        )
        if rows:
            bars.plot([lower, upper or sizes[-1]], [place, place], color=colour)
            bars.plot(rows, place, color=colour, marker=marker)
    curves.set(xscale="log", xlim=(sizes[0], sizes[-1]), ylim=(0, 1.02), ylabel="power")
    curves.set_title(plain(f"Power against rows, from {plan.source}"), loc="left")
    curves.yaxis.set_major_formatter(PercentFormatter(1))
    bars.set(xlabel="rows", ylabel="95%\ninterval", yticks=[], ylim=(len(shown) - 0.4, -0.6))
    bars.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if sizes[-1] < 500 * sizes[0] else (1,)))
    bars.xaxis.set_major_formatter("{x:,.0f}")
    bars.xaxis.set_minor_formatter(NullFormatter())
    figure.legend(loc="outside lower left", frameon=False)
    return figure
