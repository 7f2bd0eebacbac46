"""The paper's figures, redrawn from the `paper` suite's runs."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from hierarchy.benchmarks.engine.scoring import column
from hierarchy.display.plots import style
from hierarchy.scenarios import get_scenario

_LOOKS = {
    "parafac": (style.ORANGE, "D"),
    "spo-mte": (style.BLUE, "o"),
    "spo-eigen": (style.PURPLE, "^"),
    "spo-ate": (style.GREEN, "s"),
}
_LOSS_TITLES = {
    "total_variation": "Level 2: total variation",
    "mixture": "Level 3: squared error of shares and effects",
    "ate": "Level 4: squared error of the ATE",
}


def draw_figures(results: pd.DataFrame, runs: pd.DataFrame, folder: Path) -> list[str]:
    """Write each figure that there are runs for, and return the files' names."""
    figures = {}
    results = results.dropna(subset="value")
    for name, along, rows in [
        ("From Model A to Model B", "zt", results[results["xy"] == 0]),
        ("From Model B to Model C", "xy", results[results["zt"] == 1]),
    ]:
        if len(rows):
            figures[f"sweep_{along}.png"] = _sweep(rows, along, name)
    truth, appendix = get_scenario("appendix"), runs[runs["scenario"] == "appendix"]
    of_classes = {
        "Smaller effect": ("effect1", truth.effects[0]),
        "Larger effect": ("effect2", truth.effects[1]),
        "Share with the larger effect": ("share2", truth.shares[1]),
    }
    for name, method, n, panels in [
        ("ate", "spo-ate", 100_000, {"ATE": ("ate_estimate", truth.ate)}),
        ("mte", "spo-mte", 500_000, of_classes),
    ]:
        rows = appendix[(appendix["method"] == method) & (appendix["n"] == n)]
        if len(rows):
            figures[f"appendix_{name}.png"] = _histograms(rows, panels, f"{method}, {n:,} rows")
    for name, figure in figures.items():
        style.save_figure(figure, folder / name)
    return list(figures)


def _sweep(results: pd.DataFrame, along: str, title: str) -> Figure:
    figure = style.new_figure(12, 4.4)
    for axes, (loss, heading) in zip(figure.subplots(1, 3), _LOSS_TITLES.items(), strict=True):
        style.tidy(axes)
        for (method, refined), rows in results[results["loss"] == loss].groupby(
            ["method", "refined"], sort=False
        ):
            _curve(axes, rows.groupby(along)["value"], method, refined)
        axes.set_title(heading, fontsize=10)
        axes.set_xticks(results[along].unique())
        axes.set_xlabel(rf"$\mu_{{{along}}}$")
        if loss == "total_variation":
            axes.set_ylim(bottom=0)
        else:
            axes.set_yscale("log")
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axes.yaxis.set_major_formatter("{x:g}")
            axes.minorticks_off()
    figure.axes[0].set_ylabel("Mean loss, with 2 Monte Carlo errors")
    style.legend_below(figure, figure.axes[-1])
    figure.suptitle(f"{title}, 1,000 rows")
    return figure


def _curve(axes: Axes, losses: pd.api.typing.SeriesGroupBy, method: str, refined: bool) -> None:
    colour, marker = _LOOKS[method]
    mean, margin = losses.mean(), 2 * losses.sem().fillna(0)
    aside = 0.008 * (2 * list(_LOOKS).index(method) + refined - 3.5)  # so none hides another
    axes.errorbar(
        mean.index + aside,
        mean,
        margin,
        color=colour,
        marker=marker,
        linestyle="-" if refined else "--",
        markerfacecolor=colour if refined else "white",
        elinewidth=0.7,
        label=f"{method}, {'refined' if refined else 'unrefined'}",
    )


def _histograms(runs: pd.DataFrame, panels: dict[str, tuple[str, float]], title: str) -> Figure:
    figure = style.new_figure(1.5 + 3.5 * len(panels), 3.8)
    for place, (heading, (name, truth)) in enumerate(panels.items()):
        axes = figure.add_subplot(1, len(panels), place + 1)
        style.tidy(axes)
        values = column(runs, name)
        bins = np.histogram_bin_edges([*values.dropna(), truth], bins=20).tolist()
        for refined, found in values.dropna().groupby(runs["refined"]):
            if refined:
                axes.hist(found, bins, color=style.BLUE, alpha=0.55, label="refined")
            else:
                axes.hist(
                    found,
                    bins,
                    color=style.ORANGE,
                    histtype="step",
                    lw=2,
                    label="unrefined",
                    zorder=2,
                )
        axes.axvline(truth, color=style.INK, label="truth")
        failed = values.isna().sum()
        axes.set_xlabel(heading + (f" ({failed} runs failed)" if failed else ""))
        axes.locator_params(nbins=5)
    figure.axes[0].set_ylabel("Runs")
    style.legend_below(figure, figure.axes[0])
    figure.suptitle(f"The appendix's model: {title}")
    return figure
