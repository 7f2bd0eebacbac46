"""The `plan` suite: the power of `analyze` at the sizes that `plan` names for 80%."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from hierarchy.api.analyzing import analyze
from hierarchy.api.planning import plan
from hierarchy.api.result import Result
from hierarchy.benchmarks.engine.case import Case, Row, Suite
from hierarchy.benchmarks.engine.scoring import column
from hierarchy.benchmarks.engine.targets import Finding, report_findings
from hierarchy.benchmarks.suites.realistic.attempts import share
from hierarchy.common.errors import HierarchyError
from hierarchy.scenarios import Scenario, families, get_scenario
from hierarchy.scenarios.numeric import regression_model
from hierarchy.scenarios.sketch import sketch

_TITLES = {
    "power": "The share of analyses that succeed at the size named for 80% (plan:power)",
    "pilots": "How often a pilot's 95% interval holds its scenario's figure (plan:pilots)",
}


def _studies() -> Iterator[tuple[str, Scenario, tuple[str, ...], int]]:
    """Yield each study's name, scenario, goals and runs. Slow analyses get fewer."""
    every, both = ("ate", "heterogeneity", "classes"), ("ate", "heterogeneity")
    yield "model-b", get_scenario("model-b"), every[1:], 800
    yield "model-c", get_scenario("model-c"), every[1:], 800
    yield "equal-effects", families.equal_effects(), ("ate",), 800
    yield "numeric-level4", regression_model("skewed", 4), both, 600
    yield (
        "two-items",
        sketch((0.6, 0.4), (0.05, 0.2), 2, 0.85, (0.3, 0.6), (0.2, 0.5), binary=True),
        every,
        600,
    )
    yield "four-items", sketch((0.6, 0.4), (0.1, 0.5), 4, 0.8, (0.3, 0.6), (0, 1)), both, 300
    yield "questionnaire", get_scenario("questionnaire"), every, 300
    yield "trait-binary", get_scenario("trait-binary"), ("ate",), 300


def _analysed(scenario: Scenario, n: int, rng: np.random.Generator) -> Result:
    return analyze(scenario.sample(n, rng), scenario.graph, bayes=False, **scenario.options)


def _succeeds(scenario: Scenario, goal: str, n: int, rng: np.random.Generator) -> bool:
    try:
        result = _analysed(scenario, n, rng)
    except HierarchyError:
        return False
    if goal == "ate":
        return result.ate.lower > 0 if scenario.ate > 0 else result.ate.upper < 0
    if goal == "heterogeneity":
        return any(one.name == goal and (one.p_value or 0) < 0.05 for one in result.checks)
    k = len(scenario.shares)
    return result.hidden != "trait" and result.k == k and len(result.classes) in (0, k)


def _power(
    scenario: Scenario, goals: tuple[str, ...], runs: int, rng: np.random.Generator
) -> Iterator[Row]:
    """Plan once with default options, and then analyse `runs` new tables at each size."""
    found = plan(scenario, rng=rng)
    for goal in goals:
        n, how = getattr(found.needed, goal), "runs" if getattr(found.runs, goal) else "formula"
        for _ in range(runs):
            yield {"goal": f"{goal}, {n:,} rows by {how}", "met": _succeeds(scenario, goal, n, rng)}


def _pilots(scenario: Scenario, n: int, runs: int, rng: np.random.Generator) -> Iterator[Row]:
    """Both plans are by formula, so that this measures the pilot's error alone."""
    truth = plan(scenario, rng=rng, runs=0).needed
    for _ in range(runs):
        found = plan(replace(_analysed(scenario, n, rng), model=None), runs=0)
        for goal in ("ate", "heterogeneity", "classes"):
            lower, upper = (getattr(end, goal) or np.inf for end in (found.lower, found.upper))
            yield {
                "goal": f"{goal}, pilots of {n:,}",
                "met": lower <= getattr(truth, goal) <= upper,
            }


def _cases(runs: int | None) -> list[Case]:
    studies = list(_studies())
    return [
        Case({"part": "power", "study": name}, partial(_power, scenario, goals, runs or own))
        for name, scenario, goals, own in studies
    ] + [
        Case({"part": "pilots", "study": name}, partial(_pilots, scenario, 1000, runs or own // 3))
        for name, scenario, _, own in studies
        if name in ("two-items", "four-items")
    ]


def _report(table: pd.DataFrame, folder: Path) -> str:
    def findings() -> Iterator[tuple[Row, Finding]]:
        groups = table.reindex(columns=["part", "study", "goal", "met"]).fillna({"goal": "failed"})
        for (part, study, goal), runs in groups.groupby(["part", "study", "goal"], sort=False):
            target = (0.75, 0.85) if part == "power" else (0.9,)
            labels = {"part": part, "study": study, "runs": len(runs)}
            yield labels, share(goal, column(runs, "met"), *target)

    return report_findings(findings(), _TITLES, folder)


SUITE = Suite(_cases, _report)
