"""The `tables` suite: three classes behind many proxies, against a seen class and StepMix."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import pandas as pd

from hierarchy.benchmarks.engine.case import Case, Suite
from hierarchy.benchmarks.engine.scoring import column
from hierarchy.benchmarks.engine.targets import Measurement, report_findings, share
from hierarchy.benchmarks.suites.realistic import attempts
from hierarchy.benchmarks.suites.realistic.attempts import ratio, rmse
from hierarchy.scenarios.realistic import CLASS_TABLES, realistic_scenario

_RUNS, _STEPMIX_RUNS = 200, 40
_MOST = {"mixed-items": (1.4, 1.5), "symptoms": (1.4, 1.5)}  # the average's and classes' ratios
_USUAL_MOST = (1.25, 1.35)
_TITLES = {"classes": "Three classes behind many proxies, with default options"}


def _cases(runs: int | None) -> list[Case]:
    cases = []
    for scenario in map(realistic_scenario, CLASS_TABLES):
        study = attempts.simulated(scenario)
        cases.append(study.case("classes", runs or _RUNS))
        if not scenario.mechanism.age_slopes:  # StepMix can't adjust an outcome for a covariate.
            cases.append(study.case("classes", runs or _STEPMIX_RUNS, "stepmix"))
    return cases


def findings(runs: pd.DataFrame, scenario: str, estimator: str) -> Iterator[Measurement]:
    """One case's figures. Those of the classes are over the runs that found the true number."""
    ours = estimator == "hierarchy"
    average, classes = _MOST.get(scenario, _USUAL_MOST) if ours else (math.inf, math.inf)
    errors = column(runs, "ate_class_error")
    yield from attempts.error_findings(runs, average)
    yield rmse("class effects rmse", errors)
    yield ratio("class effects rmse / seen", errors, column(runs, "seen_class_error"), classes)
    if not ours:
        return
    yield share("k right", column(runs, "k_right"), 0.9)
    yield share("ate coverage", column(runs, "ate_covered"), 0.93)
    for name in ("share", "effect"):
        covered = column(runs, f"{name}_covered")
        found = share(f"{name} coverage", covered.dropna(), 0.93)
        yield replace(found, missing=int(covered.isna().sum()))
    yield share("no warning", column(runs, "quiet"), 0.8)
    yield share("refused or failed", runs["error"].notna())


def _report(table: pd.DataFrame, folder: Path) -> str:
    found = (
        (labels, finding)
        for labels, runs in attempts.by_case(table)
        for finding in findings(runs, labels["scenario"], labels["estimator"])
    )
    return report_findings(found, _TITLES, folder) + attempts.commonest_warnings(table)


SUITE = Suite(_cases, _report)
