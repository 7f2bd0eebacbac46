"""The `decisions` suite: memberships, row effects, contrasts and policies, judged on new rows."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial import Polynomial
from scipy.optimize import linear_sum_assignment

from hierarchy.api.analyzing import analyze
from hierarchy.api.deciding import policy
from hierarchy.api.result import Result
from hierarchy.benchmarks.engine.case import Case, Row, Suite
from hierarchy.benchmarks.engine.scoring import column, mean_and_error
from hierarchy.benchmarks.engine.targets import Measurement, against, report_findings, share
from hierarchy.benchmarks.suites.realistic.attempts import by_case
from hierarchy.scenarios.realistic import TABLES, realistic_scenario
from hierarchy.scenarios.structural import Classes, Mechanism, Score, StructuralScenario

_RUNS, _NEW_ROWS, _BINS = 60, 10_000, 10
_COVERED = ("gain_over_none", "gain_over_all", "att", "atu", "risk_ratio", "odds_ratio", "gaps")
_TITLES = {
    "rows": "New rows, with the true average effect as the cost",
    "coverage": "Coverage of 95% intervals, over all the scenarios",
}
_TWO_SCORES = Mechanism(
    Classes((0.6, 0.4)),
    dict.fromkeys("ZX", Score(Polynomial([0, 2]))),
    treatment=Polynomial([-0.7, 1.4]),
    untreated=Polynomial([-0.5, 1]),
    gain=Polynomial([-0.5, 2]),
    outcome="binary",
).scenario("two-scores", 2000)


def _cases(runs: int | None) -> list[Case]:
    """Two proxies go by the moments. With the class in the table, they are level 1."""
    seen = replace(_TWO_SCORES, name="seen-class", graph=None, level=1)
    weakest = replace(_TWO_SCORES, name="level-4", level=4)
    return [
        Case(
            {"part": "rows", "scenario": one.name, "estimator": "hierarchy"},
            partial(_attempt, one),
            runs or _RUNS,
        )
        for one in (*map(realistic_scenario, TABLES), _TWO_SCORES, seen, weakest)
    ]


def _attempt(scenario: StructuralScenario, rng: np.random.Generator) -> Row:
    mechanism, cost, options = scenario.mechanism, scenario.ate, dict(scenario.options)
    table, hidden = mechanism.draw_with_truth(scenario.rows, rng)
    if scenario.level == 4:
        return _contrasts(analyze(table, scenario.graph, level=4, bayes=False), scenario)
    new, truth = mechanism.draw_with_truth(_NEW_ROWS, rng)
    best = mechanism.row_effects(new)
    if scenario.level == 1:
        table["U"], new["U"], best = hidden["hidden"], truth["hidden"], truth["effect"].to_numpy()
        options = {"assume": 1, "treatment": "T", "outcome": "Y", "covariates": "U"}
    found = policy(table, scenario.graph, cost=cost, rng=rng, **options)
    effects, net = found.row_effects(new), truth["effect"] - cost
    placed, treated = effects["estimate"].notna(), found.treat(new).fillna(False).astype(bool)
    moments = np.cov(effects["estimate"][placed], truth["effect"][placed])
    return {
        "miscalibration": _miscalibration(found, new[placed], truth["hidden"][placed]),
        "spread": moments[0, 0],
        "covariance": moments[0, 1],
        "rows_covered": ((effects["lower"] <= best) & (best <= effects["upper"])).mean(),
        "gain": (net * treated).mean(),
        "best_gain": (net * (best > cost)).mean(),
        **against("gain_over_none", found.gain_over_none, (net * treated).mean()),
        **against("gain_over_all", found.gain_over_all, -(net * ~treated).mean()),
        **_contrasts(found, scenario),
    }


def _contrasts(result: Result, scenario: StructuralScenario) -> dict[str, Any]:
    row: dict[str, Any] = {}
    for name, truth in scenario.mechanism.contrasts()._asdict().items():
        row |= {} if truth is None else against(name, getattr(result.contrasts, name), truth)
    if len(result.classes) == len(scenario.effects):
        truths = dict(zip((one.label for one in result.classes), scenario.effects, strict=True))
        gaps = [(d.effect, truths[d.classes[0]] - truths[d.classes[1]]) for d in result.differences]
        row["gaps_covered"] = np.mean([found.lower <= gap <= found.upper for found, gap in gaps])
    return row


def _miscalibration(result: Result, rows: pd.DataFrame, hidden: pd.Series) -> float:
    """The gap between a membership and the share who are in that class, in tenths of the scale.

    It is averaged over rows and classes. With a wrong number of classes there is none.
    """
    is_trait = result.hidden == "trait"
    members = pd.get_dummies(pd.qcut(hidden, 3) if is_trait else hidden).to_numpy(float)
    if result.level == 1 or members.shape[1] != len(result.classes):
        return math.nan
    chances = result.membership(rows).to_numpy()
    chances = chances[:, linear_sum_assignment(members.T @ chances, maximize=True)[1]]
    pairs = zip((chances.T * _BINS).astype(int), (chances - members).T, strict=True)
    return float(np.mean([np.abs(np.bincount(*pair)).sum() for pair in pairs]) / len(rows))


def _quotient(
    figure: str, top: pd.Series, bottom: pd.Series, lower: float, upper: float = math.inf
) -> Measurement:
    value = top.mean() / bottom.mean()
    se = mean_and_error((top - value * bottom) / bottom.mean())[1]
    return Measurement(figure, value, se, int(top.isna().sum()), lower, upper)


def _coverages(runs: pd.DataFrame, least: float = -math.inf) -> Iterator[Measurement]:
    for name in _COVERED:
        if len(covered := column(runs, f"{name}_covered").dropna()):
            yield share(f"{'difference' if name == 'gaps' else name} coverage", covered, least)


def _findings(runs: pd.DataFrame) -> Iterator[Measurement]:
    if (gaps := column(runs, "miscalibration")).notna().any():
        yield Measurement(
            "miscalibration", *mean_and_error(gaps), int(gaps.isna().sum()), upper=0.02
        )
    if column(runs, "gain").notna().any():
        slopes = runs["covariance"] / runs["spread"]
        yield Measurement("mean slope", *mean_and_error(slopes), int(slopes.isna().sum()), 0.9, 1.1)
        yield _quotient("pooled slope", runs["covariance"], runs["spread"], 0.9, 1.1)
        yield _quotient("gain / true model's", runs["gain"], runs["best_gain"], 0.9)
        yield share("row effect coverage", runs["rows_covered"])
    yield from _coverages(runs)


def _report(table: pd.DataFrame, folder: Path) -> str:
    found = [(labels, one) for labels, runs in by_case(table) for one in _findings(runs)]
    together = {"part": "coverage", "scenario": "all", "estimator": "hierarchy", "runs": len(table)}
    found += [(together, one) for one in _coverages(table, 0.92)]
    return report_findings(found, _TITLES, folder)


SUITE = Suite(_cases, _report)
