"""The outcome of `hierarchy.benchmark`, as tables, text and a figure."""

import math
from dataclasses import dataclass
from functools import cached_property
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from hierarchy.benchmarks.engine.csv_tables import failure_note, text_table, with_error, write_csv
from hierarchy.benchmarks.engine.scoring import column, summarise

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEGEND = (
    "Bias, MSE and coverage are the ATE's; mixture is the squared error of shares and effects.\n"
    "± is a Monte Carlo standard error. Errors are over the runs that answered; for coverage, a\n"
    "failure is a miss. Seconds are the median run's."
)


@dataclass(frozen=True, eq=False, repr=False)
class Benchmark:
    """How estimators did on scenarios.

    Attributes
    ----------
    runs
        One row for each scenario, n, estimator and run, failed ones included.
    table
        One row for each scenario, n and estimator: `runs`, `failures`, the ATE's `bias`, `mse`
        and `coverage`, the `mixture` error and the median `seconds`, each with a Monte Carlo error
        `_se`. `mixture_failures` counts the runs that did not give the true number of classes.
    """

    runs: pd.DataFrame

    @cached_property
    def table(self) -> pd.DataFrame:
        return summarise(self.runs, ["scenario", "n", "estimator"])

    def summary(self) -> str:
        """The table as text, with the commonest reasons for failure."""
        return "\n\n".join(filter(None, [standings_text(self), failure_note(self.runs)]))

    def plot(self) -> "Figure":
        """Each estimator's errors in the ATE, with a panel for each scenario and n."""
        from hierarchy.display.plots.style import BLUE, INK, new_figure, plain, tidy

        panels = self.runs.groupby(["scenario", "n"], sort=False)
        names = list(self.runs["estimator"].unique())
        across = min(len(panels), 3)
        down = math.ceil(len(panels) / across)
        figure = new_figure(2 + 3.2 * across, down * (1.1 + 0.32 * len(names)))
        for place, ((scenario, n), runs) in enumerate(panels):
            axes = figure.add_subplot(down, across, place + 1)
            tidy(axes)
            errors = [column(runs[runs["estimator"] == name], "ate_error") for name in names]
            for row, values in enumerate(errors):
                quantiles = values.quantile([0.05, 0.25, 0.5, 0.75, 0.95]).to_numpy()
                axes.plot(quantiles[[0, 4]], [row, row], color=BLUE, linewidth=1)
                axes.plot(quantiles[[1, 3]], [row, row], color=BLUE, linewidth=5)
                axes.plot(quantiles[2], row, "o", color="white", markeredgecolor=INK, markersize=5)
                if failed := values.isna().sum():
                    note, where = f"{failed} failed", axes.get_yaxis_transform()
                    axes.text(1, row - 0.15, note, transform=where, ha="right", fontsize=8)
            axes.axvline(0, color=INK, linewidth=0.8, zorder=1)
            axes.set_yticks(range(len(names)), [plain(name) for name in names])
            axes.tick_params(labelleft=place % across == 0)
            axes.locator_params(axis="x", nbins=5)
            axes.set_ylim(len(names) - 0.5, -0.7)
            axes.set_title(plain(f"{scenario}, {n:,} rows"), fontsize=10)
        figure.supxlabel("Error in the ATE: median, middle 50% and 90% of runs", fontsize=10)
        return figure

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        notes = "".join(
            f"<pre>{escape(note)}</pre>" for note in (_LEGEND, failure_note(self.runs)) if note
        )
        table = _readable(self.table).to_html(index=False, border=0)
        return f'<div class="tex2jax_ignore mathjax_ignore">{table}{notes}</div>'


def standings_text(standings: Benchmark) -> str:
    """The table of figures as text, with its legend."""
    return f"{text_table(_readable(standings.table))}\n\n{_LEGEND}"


def write_standings(standings: Benchmark, folder: Path) -> None:
    """Write `summary.csv` and `errors.png`."""
    from hierarchy.display.plots.style import save_figure

    write_csv(standings.table, folder / "summary.csv")
    save_figure(standings.plot(), folder / "errors.png")


def _readable(table: pd.DataFrame) -> pd.DataFrame:
    shown = table[["scenario", "n", "estimator", "runs", "failures"]].copy()
    for name in ("bias", "mse", "coverage", "mixture", "seconds"):
        shown[name] = list(map(with_error, table[name], table[f"{name}_se"]))
    missing = table["mixture_failures"].fillna(0).astype(int)
    shown["mixture"] += [f" ({count} without)" if count else "" for count in missing]
    return shown
