"""The `traits` suite: a trait is found and its effect estimated, and true classes stay classes."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from hierarchy.benchmarks.engine.case import Case, Suite, shared_folder
from hierarchy.benchmarks.engine.scoring import column
from hierarchy.benchmarks.engine.targets import Measurement, report_findings, share
from hierarchy.benchmarks.suites.limit_suite import ROWS
from hierarchy.benchmarks.suites.realistic import attempts, trials_suite
from hierarchy.benchmarks.suites.realistic.attempts import QUARTILES, SimulatedStudy
from hierarchy.benchmarks.suites.realistic.trial_tables import trial
from hierarchy.scenarios import Scenario, families, get_scenario
from hierarchy.scenarios.numeric import regression_model
from hierarchy.scenarios.realistic import CLASS_TABLES, TRAIT_TABLES, realistic_scenario

_RUNS, _CLASS_RUNS = 200, 60
_TITLES = {
    "trait": "A trait behind the proxies, with default options (traits:trait)",
    "stay": "True classes, with default options (traits:stay)",
    "obeying": "A real graded score, shuffled so that the graph holds (traits:obeying)",
}


def _class_scenarios() -> Iterator[tuple[Scenario, int]]:
    yield from ((get_scenario(name), n) for name, n in ROWS.items())
    yield from ((found, found.rows) for found in map(realistic_scenario, CLASS_TABLES))
    yield from ((families.random_model(k, level), 5000) for k in (2, 3, 4) for level in (2, 3))
    yield from ((regression_model("skewed", level), 2000) for level in (2, 3))
    yield regression_model("skewed", 3, k=3), 5000
    yield regression_model("skewed", covariate="numeric"), 4000
    yield families.categorical_covariate(), 20_000
    yield families.questionnaire(), 2000


def _unseen(scenario: Scenario, n: int, rng: np.random.Generator) -> tuple[pd.DataFrame, None]:
    return scenario.sample(n, rng), None


def _cases(runs: int | None) -> list[Case]:
    cases = [
        attempts.simulated(realistic_scenario(name)).case("trait", runs or _RUNS)
        for name in TRAIT_TABLES
    ]
    cases += [
        SimulatedStudy(scenario, partial(_unseen, scenario, n)).case("stay", runs or _CLASS_RUNS)
        for scenario, n in _class_scenarios()
    ]
    if shared_folder("trials").is_dir():
        cases.append(trial("bfi", obeying=True).case("obeying", runs or trials_suite.RUNS))
    return cases


def findings(runs: pd.DataFrame, part: str) -> Iterator[Measurement]:
    """One case's figures. A run that gave no trait misses the curve."""
    trait = column(runs, "trait")
    if part == "stay":
        yield share("stay classes", 1 - trait, 0.95)
    elif part == "obeying":
        yield share("called a trait", trait)
        found = attempts.rmse("ate rmse", column(runs, "ate_error"), trials_suite.MOST_ON_BFI)
        yield replace(found, needs_every_run=True)
        yield attempts.rmse("regression's rmse", column(runs, "regression_error"))
    else:
        yield share("called a trait", trait, 0.9)
        yield from attempts.error_findings(runs, 1.35)
        yield share("ate coverage", column(runs, "ate_covered"), 0.92)
        for place in QUARTILES:
            yield share(f"curve coverage at {place}%", column(runs, f"curve{place}_covered"), 0.92)
        yield share("no warning", column(runs, "quiet"))


def _report(table: pd.DataFrame, folder: Path) -> str:
    found = (
        (labels, finding)
        for labels, runs in attempts.by_case(table)
        for finding in findings(runs, labels["part"])
    )
    summary = report_findings(found, _TITLES, folder)
    if not shared_folder("trials").is_dir():
        summary += f"\nThe real table, bfi, is left out: there is no {shared_folder('trials')}."
    return summary + attempts.commonest_warnings(table[table["part"] != "stay"])


SUITE = Suite(_cases, _report)
