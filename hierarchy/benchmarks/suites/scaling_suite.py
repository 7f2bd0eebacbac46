"""The `scaling` suite: the ATE's error against rows, classes, proxy strength and the rarer arm.

The paper bounds the rows needed by O(k⁶ / (π λ²)), where π is the rarer arm's share and λ the
smallest eigenvalue of E[X | U]. At a fixed number of rows n that makes the squared error at most
proportional to k⁶ / (n π λ²). The bound has no constant, so only its slope can be compared.
"""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from hierarchy.benchmarks.engine.case import Case, Row, Suite
from hierarchy.benchmarks.engine.csv_tables import text_table, with_error, write_csv
from hierarchy.benchmarks.engine.estimators import analyze_draw
from hierarchy.benchmarks.engine.scoring import read_answer, score, summarise
from hierarchy.benchmarks.suites.cramer_rao import cramer_rao
from hierarchy.scenarios import families
from hierarchy.scenarios.discrete import DiscreteScenario

_ROWS = 100_000
_AXES = {
    "rows": "Rows",
    "classes": "Classes, k",
    "x-strength": "Strength of X, λ",
    "strength": "Strength of both Z and X",
    "rarer-arm": "Share of the rarer arm, π",
}


@dataclass(frozen=True)
class _Point:
    sweep: str
    value: float
    scenario: DiscreteScenario
    n: int = _ROWS

    @property
    def paper_rate(self) -> float:
        """k⁶ / (n π λ²)."""
        tables = self.scenario.tables
        rarer = tables.joint().sum(axis=(0, 1, 2, 4)).min()
        smallest = np.abs(np.linalg.eigvals(tables.x)).min()
        return float(len(tables.shares) ** 6 / (self.n * rarer * smallest**2))


def _attempt(point: _Point, refine: bool, rng: np.random.Generator) -> Row:
    scenario = point.scenario
    result = analyze_draw(scenario, point.n, rng, level=3, refine=refine)
    return score(read_answer(result), scenario)


def _points() -> list[_Point]:
    """Each sweep starts from its easiest model, or for rows from the fewest."""
    gaps = (0.8, 0.5, 0.3, 0.2)
    return [
        *(_Point("rows", 10**p, families.proxy_strength(0.5), 10**p) for p in (3, 4, 5, 6)),
        *(_Point("classes", k, families.evenly_spaced(k)) for k in (2, 3, 4, 5)),
        *(_Point("x-strength", gap, families.proxy_strength(gap, x_only=True)) for gap in gaps),
        *(_Point("strength", gap, families.proxy_strength(gap)) for gap in gaps),
        *(_Point("rarer-arm", p, families.rare_treatment(p)) for p in (0.5, 0.2, 0.05, 0.02)),
    ]


def _cases(runs: int | None) -> list[Case]:
    return [
        Case(
            {"sweep": point.sweep, "value": point.value, "n": point.n, "estimator": name},
            partial(_attempt, point, refine),
            runs or 200,
            stream=f"{point.sweep} {point.value}",
        )
        for point in _points()
        for name, refine in [("hierarchy", True), ("unrefined", False)]
    ]


def _report(table: pd.DataFrame, folder: Path) -> str:
    bounds = pd.DataFrame(
        {
            "sweep": point.sweep,
            "value": float(point.value),
            "cramer_rao": cramer_rao(point.scenario.tables, point.n).ate,
            "paper_rate": point.paper_rate,
        }
        for point in _points()
    )
    figures = summarise(table.astype({"value": float}), ["sweep", "value", "n", "estimator"])
    figures = figures.merge(bounds)
    write_csv(figures, folder / "summary.csv")
    write_csv(powers := _powers(figures), folder / "powers.csv")
    _draw(figures, folder / "scaling.png")
    shown = figures[["sweep", "value", "n", "estimator", "runs", "failures"]].assign(
        mse=list(map(with_error, figures["mse"], figures["mse_se"])),
        cramer_rao=figures["cramer_rao"],
        mixture=list(map(with_error, figures["mixture"], figures["mixture_se"])),
    )
    return (
        f"{text_table(shown)}\n\nThe power of each quantity in the ATE's mean squared error\n\n"
        f"{text_table(powers)}\n\n± is a Monte Carlo standard error."
    )


def _powers(figures: pd.DataFrame) -> pd.DataFrame:
    """Least-squares slopes on logarithmic axes."""
    rows = []
    for sweep, points in figures.groupby("sweep", sort=False):
        row = {"sweep": sweep, "runs": points["runs"].min()}
        for name, found in points.groupby("estimator", sort=False):
            weights = _slope_weights(found["value"])
            spread = np.linalg.norm(weights * found["mse_se"] / found["mse"])
            row[name] = with_error(weights @ np.log(found["mse"].to_numpy()), float(spread))
        for name in ("cramer_rao", "paper_rate"):
            row[name] = round(_slope_weights(points["value"]) @ np.log(points[name].to_numpy()), 2)
        rows.append(row)
    return pd.DataFrame(rows)


def _slope_weights(values: pd.Series) -> np.ndarray:
    if values.nunique() < 2:
        return np.full(len(values), np.nan)
    centred = np.log(values.to_numpy()) - np.log(values).mean()
    return np.asarray(centred / (centred @ centred))


def _draw(figures: pd.DataFrame, path: Path) -> None:
    from hierarchy.display.plots import style

    sweeps = figures.groupby("sweep", sort=False)
    figure = style.new_figure(max(7, 1 + 2.7 * len(sweeps)), 4)
    looks = {"hierarchy": (style.BLUE, "o"), "unrefined": (style.ORANGE, "D")}
    for place, (sweep, points) in enumerate(sweeps):
        axes = figure.add_subplot(1, len(sweeps), place + 1, xscale="log", yscale="log")
        style.tidy(axes)
        for name, found in points.groupby("estimator", sort=False):
            colour, marker = looks[name]
            margin = 2 * found["mse_se"].fillna(0)
            axes.errorbar(
                found["value"], found["mse"], margin, fmt=marker, color=colour, label=name
            )
        anchor = points.iloc[0]
        scaled = points["paper_rate"] * anchor["cramer_rao"] / anchor["paper_rate"]
        axes.plot(points["value"], points["cramer_rao"], color=style.INK, label="Cramér–Rao bound")
        label = "the paper's k⁶ / (n π λ²), scaled to meet it"
        axes.plot(points["value"], scaled, "--", color=style.GREY, label=label)
        ticks = points["value"].unique()
        axes.set_xticks(ticks, [f"{t / 1000:,.0f}k" if t >= 1000 else f"{t:g}" for t in ticks])
        axes.set_xticks([], minor=True)
        axes.tick_params(axis="y", which="minor", labelleft=False)
        axes.set_xlabel(_AXES[sweep])
    figure.axes[0].set_ylabel("Mean squared error of the ATE")
    style.legend_below(figure, figure.axes[0])
    style.save_figure(figure, path)


SUITE = Suite(_cases, _report)
