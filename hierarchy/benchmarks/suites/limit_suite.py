"""The `limit` suite: errors against the Cramér–Rao bound, coverage, and the size of each test."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hierarchy.benchmarks.engine.case import Case, Row, Suite
from hierarchy.benchmarks.engine.estimators import analyze_draw
from hierarchy.benchmarks.engine.targets import Measurement, report_findings
from hierarchy.benchmarks.suites import limit_targets
from hierarchy.benchmarks.suites.cramer_rao import cramer_rao, efficient_influence, rows_for
from hierarchy.scenarios import Scenario, families, get_scenario
from hierarchy.scenarios.designs import surveyed
from hierarchy.scenarios.discrete import DiscreteScenario
from hierarchy.scenarios.numeric import regression_model
from hierarchy_models.data.sample import Floats

ROWS = {
    "model-a": 1000,
    "model-b": 1000,
    "model-c": 1000,
    "appendix": 100_000,
    "three-classes": 20_000,
}
"""The five scenarios, and the sizes at which their figures are usually quoted."""

_TITLES = {
    "error": "Error against the Cramér–Rao bound, and coverage, on categorical data",
    "numeric": "Coverage on numeric data",
    "weak": "Weak proxies",
    "size": "Each test at 5% when its null holds, and coverage with weights and clusters",
    "covariates": "Coverage with covariates, and on a questionnaire",
}


@dataclass(frozen=True)
class _Trial:
    """A scenario in a part of the suite. `test` names the test whose null it satisfies."""

    part: str
    scenario: Scenario
    n: int
    runs: int
    test: str = ""
    options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def labels(self) -> Row:
        return {"part": self.part, "scenario": self.scenario.name, "n": self.n, "test": self.test}

    def __call__(self, rng: np.random.Generator) -> Row:
        options = {"level": self.scenario.level, **self.options}
        oracle = self._oracle(deepcopy(rng)) if self.part == "error" else {}
        result = analyze_draw(self.scenario, self.n, rng, **options)
        return {**limit_targets.observe(result, self.scenario), **oracle}

    def _oracle(self, rng: np.random.Generator) -> Row:
        """The squared errors of an efficient oracle on the table that `rng` draws."""
        errors = self._discrete.count_cells(self.n, rng) @ self._influence / self.n
        return {"oracle_ate": errors[0] ** 2, "oracle_mixture": errors[1:] @ errors[1:]}

    @property
    def _discrete(self) -> DiscreteScenario:
        assert isinstance(self.scenario, DiscreteScenario)
        return self.scenario

    @cached_property
    def _influence(self) -> Floats:
        return efficient_influence(self._discrete.tables)

    def findings(self, runs: pd.DataFrame) -> Iterator[Measurement]:
        scenario = self.scenario
        k = 0 if scenario.level == 4 or self.test == "heterogeneity" else len(scenario.effects)
        if self.test:
            yield limit_targets.size_finding(runs, self.test)
        if self.part == "weak":
            yield from limit_targets.weakness_findings(runs, k)
        elif self.part == "error":
            yield from limit_targets.error_findings(runs, cramer_rao(self._discrete.tables, self.n))
            yield from limit_targets.coverage_findings(runs, k, 0.93, 0.975)
        elif self.test != "rank":
            yield from limit_targets.coverage_findings(runs, k, 0.93)


def _error_trials() -> Iterator[_Trial]:
    for name, n in ROWS.items():
        yield _Trial("error", get_scenario(name), n, 1500)
    for k in (2, 3, 4):
        for level in (2, 3, 4):
            # Level 4 has no mixture to bound, so it takes the size of the level 3 model.
            n = rows_for(families.random_model(k, min(level, 3)).tables, mixture=0.01)
            yield _Trial("error", families.random_model(k, level), n, 800)


def _numeric_trials() -> Iterator[_Trial]:
    for level in (2, 3, 4):
        yield _Trial("numeric", regression_model("skewed", level), 2000, 800)
        yield _Trial("numeric", regression_model("heavy", level), 2000, 800)
    yield _Trial("numeric", regression_model("skewed", 3, k=3), 5000, 800)


def _weak_trials() -> Iterator[_Trial]:
    """These leave the level to the routing, as a user would."""
    scenarios: list[Scenario] = [families.proxy_strength(gap) for gap in (0.1, 0.2, 0.3, 0.4)]
    scenarios += [families.proxy_strength(0.3, level) for level in (2, 4)]
    scenarios += [regression_model("skewed", strength=0.4)]
    for scenario in scenarios:
        yield _Trial("weak", scenario, 1000, 300, options={"level": None})


def _size_trials() -> Iterator[_Trial]:
    two_classes = _under_designs(families.random_model(2, 3))
    two_classes.append(regression_model("skewed", proxies=2))
    for scenario in two_classes:
        # The rank test is the same at every level, and level 4 fits no third class in vain.
        yield _Trial("size", scenario, 4000, 600, "rank", {"classes": 3, "level": 4})
    for scenario in [families.random_model(2, 2), *two_classes, families.random_model(2, 4)]:
        yield _Trial("size", scenario, 4000, 800, "fit")
    for items in (5, 10):
        yield _Trial("size", families.questionnaire(items, 2, rare=True), 1500, 500, "fit")
    equal = [families.equal_effects(2), *_under_designs(families.equal_effects(3))]
    for scenario in [*equal, regression_model("skewed", equal_effects=True)]:
        yield _Trial("size", scenario, 4000, 800, "heterogeneity")


def _under_designs(base: DiscreteScenario) -> list[Scenario]:
    return [base, surveyed(base, weights=True), surveyed(base, cluster=True)]


def _covariate_trials() -> Iterator[_Trial]:
    for level in (2, 3, 4):
        yield _Trial("covariates", families.categorical_covariate(level), 20_000, 400)
    for level in (3, 4):
        yield _Trial(
            "covariates", regression_model("skewed", level, covariate="numeric"), 4000, 400
        )
    yield _Trial("covariates", regression_model("binary", covariate="numeric"), 4000, 150)
    yield _Trial("covariates", families.questionnaire(), 2000, 600, "fit")


def _trials() -> list[_Trial]:
    parts = (_error_trials, _numeric_trials, _weak_trials, _size_trials, _covariate_trials)
    return [trial for part in parts for trial in part()]


def _cases(runs: int | None) -> list[Case]:
    return [Case(trial.labels, trial, runs or trial.runs) for trial in _trials()]


def _findings(table: pd.DataFrame) -> Iterator[tuple[Row, Measurement]]:
    trials = {tuple(trial.labels.values()): trial for trial in _trials()}
    for labels, runs in table.groupby(["part", "scenario", "n", "test"], sort=False):
        trial = trials[labels]
        row = {"part": trial.part, "scenario": trial.scenario.name, "n": trial.n, "runs": len(runs)}
        yield from ((row, found) for found in trial.findings(runs))


def _report(table: pd.DataFrame, folder: Path) -> str:
    titles = {part: f"{title} (limit:{part})" for part, title in _TITLES.items()}
    return (
        f"{report_findings(_findings(table), titles, folder)}\n"
        "Missing runs gave no such figure: each misses its interval, counts as a rejection, and\n"
        "fails an error target outright."
    )


SUITE = Suite(_cases, _report)
