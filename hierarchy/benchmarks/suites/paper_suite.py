"""The `paper` suite: both sweeps and the appendix's histograms, with the paper's three losses."""

import math
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from hierarchy.api.result import Result
from hierarchy.benchmarks.engine.case import Case, Row, Suite
from hierarchy.benchmarks.engine.csv_tables import text_table, with_error, write_csv
from hierarchy.benchmarks.engine.estimators import analyze_draw
from hierarchy.benchmarks.engine.scoring import column, mean_and_error, mixture_error, read_answer
from hierarchy.records.estimates import ClassResult, known
from hierarchy.scenarios.discrete import DiscreteScenario
from hierarchy.scenarios.named import discrete_scenario
from hierarchy_models.data.sample import Floats

LEVELS = {"parafac": 2, "spo-mte": 3, "spo-eigen": 3, "spo-ate": 4}
LOSSES = {"total_variation": 2, "mixture": 3, "ate": 4}
"""Each level's loss. A method is scored by its own level's and those of weaker ones."""

_STRENGTHS = (0.0, 0.25, 0.5, 0.75, 1.0)
_SETTING = ["scenario", "zt", "xy", "n"]


def _experiment(
    scenario: DiscreteScenario, n: int, method: str, refined: bool, rng: np.random.Generator
) -> Row:
    """Run the method under its own level's graph, whether or not the data obey it."""
    level, names = LEVELS[method], list(scenario.cells)
    z, x = (tuple(name for name in names if name.startswith(side)) for side in "ZX")
    roles = {"graph": None, "assume": level, "treatment": "T", "outcome": "Y", "z": z, "x": x}
    solver = "eigen" if method == "spo-eigen" else "pencil"
    options = {"level": level, "refine": refined, "solver": solver}
    result = analyze_draw(scenario, n, rng, **options, **roles)
    answer = read_answer(result)
    return {
        "total_variation": total_variation(result, scenario) if level == 2 else None,
        "mixture": mixture_error(answer, scenario),
        "ate": (answer.ate - scenario.ate) ** 2,
        "impossible": any(
            c.name == "range" and c.status in ("warn", "fail") for c in result.checks
        ),
        "ate_estimate": answer.ate,
        **{f"effect{place + 1}": value for place, value in enumerate(answer.effects)},
        **{f"share{place + 1}": value for place, value in enumerate(answer.shares)},
    }


def total_variation(result: Result, scenario: DiscreteScenario) -> float:
    """The distance from P(U, Z, X, T, Y) to a result's product form, under the best labelling.

    A result gives each proxy's own distribution, so a side with several is taken as their product.
    """
    truth = scenario.tables.joint().reshape(len(scenario.shares), -1)  # [class, cell]
    if len(result.classes) != len(truth):
        return math.nan
    found = np.array([_class_cells(group, scenario.cells) for group in result.classes])
    distances = np.abs(found[:, None] - truth).sum(axis=-1) / 2
    if not np.isfinite(distances).all():
        return math.nan
    return float(distances[linear_sum_assignment(distances)].sum())


def _class_cells(group: ClassResult, cells: pd.DataFrame) -> Floats:
    """The chance of being in a class and in each cell."""
    arm, event = cells["T"].to_numpy() == 1, cells["Y"].to_numpy() == 1
    treated = known(group.treatment_rate).estimate
    risk = np.where(
        arm, known(group.outcome_treated).estimate, known(group.outcome_untreated).estimate
    )
    chances: Floats = group.share.estimate * np.where(arm, treated, 1 - treated)
    chances *= np.where(event, risk, 1 - risk)
    traits = {(trait.column, trait.category): trait.mean.estimate for trait in group.profile}
    for name in cells.columns.difference(["T", "Y", "probability"]):
        chances *= [traits.get((name, str(value)), 0.0) for value in cells[name].tolist()]
    return chances


def _cases(runs: int | None) -> list[Case]:
    points = [(zt, 0.0) for zt in _STRENGTHS] + [(1.0, xy) for xy in _STRENGTHS[1:]]
    settings: list[tuple[str, float | None, float | None, int]]
    settings = [("paper", zt, xy, 1000) for zt, xy in points]
    settings += [("appendix", None, None, n) for n in (100_000, 500_000)]
    return [
        Case(
            {"scenario": name, "zt": zt, "xy": xy, "n": n, "method": method, "refined": refined},
            partial(_experiment, discrete_scenario(name, zt, xy), n, method, refined),
            runs or 100,
            stream=f"{name} {zt} {xy} {n}",
        )
        for name, zt, xy, n in settings
        for method in LEVELS
        for refined in (False, True)
        if not (refined and method == "spo-eigen")  # The solver matters only unrefined.
    ]


def _tidy(table: pd.DataFrame) -> pd.DataFrame:
    """One row for each run and loss. A run that failed keeps its rows, with no value."""
    labels = table[[*_SETTING, "run", "method", "refined"]].astype({"zt": float, "xy": float})
    losses = [
        labels.assign(loss=loss, value=column(table, loss))[table["method"].map(LEVELS) <= level]
        for loss, level in LOSSES.items()
    ]
    return pd.concat(losses).sort_index(kind="stable").reset_index(drop=True)


def _averages(results: pd.DataFrame) -> pd.DataFrame:
    keys = [*_SETTING, "method", "refined", "loss"]
    return pd.DataFrame(
        {
            **dict(zip(keys, labels, strict=True)),
            "runs": len(values),
            "failures": values.isna().sum(),
            **dict(zip(("mean", "se"), mean_and_error(values), strict=True)),
            "median": values.median(),
        }
        for labels, values in results.groupby(keys, sort=False, dropna=False)["value"]
    )


def _loss_table(averages: pd.DataFrame, refined: bool) -> str:
    """A row for each setting, and a column for each method and loss."""
    rows = []
    for setting, found in averages[averages["refined"] == refined].groupby(
        _SETTING, sort=False, dropna=False
    ):
        row = dict(zip(_SETTING, setting, strict=True))
        for entry in found.itertuples():
            failed = f" ({entry.failures} failed)" if entry.failures else ""
            row[f"{entry.method} {entry.loss}"] = with_error(entry.mean, entry.se) + failed
        rows.append(row)
    return text_table(pd.DataFrame(rows))


def _report(table: pd.DataFrame, folder: Path) -> str:
    from hierarchy.benchmarks.suites.paper_figures import draw_figures

    results = _tidy(table)
    averages = _averages(results)
    write_csv(results, folder / "results.csv")
    write_csv(averages, folder / "summary.csv")
    figures = draw_figures(results, table, folder)
    sections = []
    for refined, runs in table.groupby("refined"):
        title = "Refined" if refined else "Unrefined, as in the paper"
        impossible = f"{column(runs, 'impossible').sum():,.0f} of {len(runs):,} answers impossible"
        sections.append(f"{title} ({impossible})\n\n{_loss_table(averages, refined)}")
    legend = "Mean losses, ± a Monte Carlo standard error. Written: "
    return "\n\n".join([*sections, legend + ", ".join(["results.csv", *figures])])


SUITE = Suite(_cases, _report)
