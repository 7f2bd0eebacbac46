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
from hierarchy.benchmarks.engine.targets import Measurement, report_findings, share
from hierarchy.common.errors import HierarchyError
from hierarchy.records.plan_record import GOALS
from hierarchy.records.result_record import average_of
from hierarchy.scenarios import Scenario, families, get_scenario
from hierarchy.scenarios.numeric import regression_model
from hierarchy.scenarios.population import HIDDEN_KINDS, random_study
from hierarchy.scenarios.sketch import sketch

_TITLES = {
    "power": "The share of analyses that succeed at the size named for 80% (plan:power)",
    "pilots": "How often a pilot's 95% interval holds its scenario's figure (plan:pilots)",
    "population": "Success at the size that a random study's pilot names (plan:population)",
}
_TWO_ITEMS = sketch((0.6, 0.4), (0.05, 0.2), 2, 0.85, (0.3, 0.6), (0.2, 0.5), binary=True)
_FOUR_ITEMS = sketch((0.6, 0.4), (0.1, 0.5), 4, 0.8, (0.3, 0.6), (0, 1))
_QUICK, _SLOW = 600, 250  # runs
_PILOT, _STUDIES = 2000, 100
_LARGE_PILOT, _SMALL_PILOT = 50_000, 1_000


def _analysed(scenario: Scenario, n: int, rng: np.random.Generator) -> Result:
    return analyze(scenario.sample(n, rng), scenario.graph, bayes=False, **scenario.options)


def _succeeds(scenario: Scenario, goal: str, n: int, rng: np.random.Generator) -> bool:
    try:
        result = _analysed(scenario, n, rng)
    except HierarchyError:
        return False
    if goal == "ate":
        return average_of(result).lower > 0 if scenario.ate > 0 else average_of(result).upper < 0
    if goal == "heterogeneity":
        return any(one.name == goal and (one.p_value or 0) < 0.05 for one in result.checks)
    k = len(scenario.shares)
    return result.hidden != "trait" and result.k == k and len(result.classes) in (0, k)


def _power(
    scenario: Scenario, goals: tuple[str, ...], runs: int, pilot: int, rng: np.random.Generator
) -> Iterator[Row]:
    """Plan once with default options, and then analyse `runs` new tables at each size."""
    found = plan(_analysed(scenario, pilot, rng) if pilot else scenario, rng=rng)
    for goal in goals:
        n, how = getattr(found.needed, goal), "runs" if getattr(found.runs, goal) else "formula"
        for _ in range(runs):
            yield {"goal": f"{goal}, {n:,} rows by {how}", "met": _succeeds(scenario, goal, n, rng)}


def _pilots(scenario: Scenario, n: int, runs: int, rng: np.random.Generator) -> Iterator[Row]:
    """Both plans are by formula, so that this measures the pilot's error alone."""
    truth = plan(scenario, rng=rng, runs=0).needed
    for _ in range(runs):
        found = plan(replace(_analysed(scenario, n, rng), model=None), runs=0)
        for goal in GOALS:
            lower, upper = (getattr(end, goal) or np.inf for end in (found.lower, found.upper))
            yield {
                "goal": f"{goal}, pilots of {n:,}",
                "met": lower <= getattr(truth, goal) <= upper,
            }


def _from_the_population(rng: np.random.Generator) -> Row:
    """Plan from part of a random study's rows, and analyse as many others as that names."""
    study = random_study(HIDDEN_KINDS[rng.integers(len(HIDDEN_KINDS))], rng, rows=2 * _PILOT)
    pilot = analyze(study.table[:_PILOT], study.graph, bayes=False)
    n = plan(replace(pilot, model=None), runs=0).needed.ate
    if n is None or n > _PILOT / 2:
        return {"goal": "too faint to try"}
    scenario = Scenario("rest", lambda n, _: study.table[-n:], study.ate, graph=study.graph)
    size = "under 300" if n < 300 else "300 or more"
    return {"goal": f"ate, {size} rows by formula", "met": _succeeds(scenario, "ate", n, rng)}


def _cases(runs: int | None) -> list[Case]:
    studies = [
        ("model-b", get_scenario("model-b"), GOALS[1:], _QUICK, 0),
        ("model-b-pilot", get_scenario("model-b"), GOALS[1:], _QUICK, _LARGE_PILOT),
        ("model-c", get_scenario("model-c"), GOALS[1:], _QUICK, 0),
        ("equal-effects", families.equal_effects(), GOALS[:1], _QUICK, 0),
        ("numeric-level4", regression_model("skewed", 4), GOALS[:2], _QUICK, 0),
        ("two-items", _TWO_ITEMS, GOALS, _QUICK, 0),
        ("four-items", _FOUR_ITEMS, GOALS[:2], _SLOW, 0),
        ("three-classes", get_scenario("three-classes"), GOALS[2:], _SLOW, 0),
        ("questionnaire", get_scenario("questionnaire"), GOALS, _SLOW, 0),
        ("trait-binary", get_scenario("trait-binary"), GOALS[:1], _SLOW, 0),
    ]
    piloted = [("two-items", _TWO_ITEMS, _QUICK // 2), ("four-items", _FOUR_ITEMS, _SLOW // 2)]
    return (
        [
            Case({"part": "power", "study": name}, partial(_power, one, goals, runs or own, pilot))
            for name, one, goals, own, pilot in studies
        ]
        + [
            Case(
                {"part": "pilots", "study": name}, partial(_pilots, one, _SMALL_PILOT, runs or own)
            )
            for name, one, own in piloted
        ]
        + [Case({"part": "population", "study": "random"}, _from_the_population, runs or _STUDIES)]
    )


def _report(table: pd.DataFrame, folder: Path) -> str:
    def findings() -> Iterator[tuple[Row, Measurement]]:
        groups = table.reindex(columns=["part", "study", "goal", "met"]).fillna({"goal": "failed"})
        for (part, study, goal), runs in groups.groupby(["part", "study", "goal"], sort=False):
            target = {"power": (0.75, 0.85), "pilots": (0.9,)}.get(str(part), ())
            labels = {"part": part, "study": study, "runs": len(runs)}
            yield labels, share(goal, column(runs, "met"), *target)

    return report_findings(findings(), _TITLES, folder)


SUITE = Suite(_cases, _report)
