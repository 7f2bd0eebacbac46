"""One run of an estimator on one table, and the figures that such runs give."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hierarchy.api.analyzing import analyze
from hierarchy.api.result import Result
from hierarchy.benchmarks.engine.case import Case, Row
from hierarchy.benchmarks.engine.scoring import EstimatorOutput, column, mean_and_error, read_answer
from hierarchy.benchmarks.engine.targets import Measurement, against
from hierarchy.benchmarks.engine.user_benchmark import built_in
from hierarchy.benchmarks.suites.realistic import yardsticks
from hierarchy.records.result_record import average_of
from hierarchy.scenarios import Scenario
from hierarchy.scenarios.structural import StructuralScenario

QUARTILES = (25, 50, 75)

_STEPMIX_CLASSES = 3  # where the truth has none


@dataclass(frozen=True)
class SimulatedStudy:
    """A scenario, and a way to draw its table with each row's hidden value.

    Where nobody is to see the hidden value, `draw` gives None for it.
    """

    scenario: Scenario
    draw: Callable[[np.random.Generator], tuple[pd.DataFrame, pd.Series | None]]
    is_trait: bool = False
    classes: int = 0  # for StepMix, if the scenario has no class effects

    def case(self, part: str, runs: int, estimator: str = "hierarchy") -> Case:
        """Runs of "hierarchy" or "stepmix", which both get the same tables."""
        labels = {"part": part, "scenario": self.scenario.name, "estimator": estimator}
        stream = f"{part} {self.scenario.name}"
        return Case(labels, partial(self._attempt, estimator), runs, stream=stream)

    def _attempt(self, estimator: str, rng: np.random.Generator) -> Row:
        scenario = self.scenario
        row: dict[str, Any] = {}
        table, hidden = self.draw(rng)
        if hidden is not None:
            seen = yardsticks.seen_trait if self.is_trait else yardsticks.seen_class
            row |= _errors("seen", seen(table, hidden), scenario)
            row |= _errors("regression", yardsticks.regression_by_arm(table), scenario)
        start = time.process_time()
        if estimator == "stepmix":
            classes = self.classes or len(scenario.effects) or _STEPMIX_CLASSES
            answer = built_in(estimator)(table, scenario, rng, classes)
            return row | _errors("ate", answer, scenario) | {"cpu": time.process_time() - start}
        result = analyze(table, scenario.graph, bayes=False, rng=rng, **scenario.options)
        return row | {"cpu": time.process_time() - start} | observe(result, scenario)


def simulated(scenario: StructuralScenario) -> SimulatedStudy:
    """A scenario at the size that it is benchmarked at."""

    def draw(rng: np.random.Generator) -> tuple[pd.DataFrame, pd.Series]:
        table, truth = scenario.mechanism.draw_with_truth(scenario.rows, rng)
        return table, truth["hidden"]

    return SimulatedStudy(scenario, draw, is_trait=not scenario.effects)


def observe(result: Result, scenario: Scenario) -> dict[str, Any]:
    """What a result says, against the truth."""
    is_trait = result.hidden == "trait"
    warned = sorted({found.name for found in result.checks if found.status in ("warn", "fail")})
    row: dict[str, Any] = {"level": result.level, "k": len(result.classes), "trait": is_trait}
    row |= {"warned": " ".join(warned), "quiet": not warned}
    row |= against("ate", average_of(result), scenario.ate)
    row["k_right"] = not is_trait and len(result.classes) == len(scenario.effects) > 0
    if row["k_right"]:
        row |= _errors("ate", read_answer(result), scenario)
        for name, truths in (("share", scenario.shares), ("effect", scenario.effects)):
            pairs = zip((getattr(group, name) for group in result.classes), truths, strict=True)
            row[f"{name}_covered"] = np.mean([e.lower <= truth <= e.upper for e, truth in pairs])
    if is_trait and isinstance(scenario, StructuralScenario) and not scenario.effects:
        for point in (point for point in result.curve if point.percentile in QUARTILES):
            truth = scenario.mechanism.effect_at(point.percentile)
            row |= against(f"curve{point.percentile}", point.effect, truth)
    return row


def rmse(figure: str, errors: pd.Series, upper: float = math.inf) -> Measurement:
    """The root mean squared error over the runs that answered."""
    mean, se = mean_and_error(errors**2)
    missing = int(errors.isna().sum())
    return Measurement(figure, math.sqrt(mean), se / 2 / math.sqrt(mean), missing, upper=upper)


def ratio(
    figure: str, errors: pd.Series, theirs: pd.Series, upper: float = math.inf
) -> Measurement:
    """One root mean squared error over another, on the runs that have both."""
    both = errors.notna() & theirs.notna()
    ours, others = errors[both] ** 2, theirs[both] ** 2
    value = math.sqrt(ours.mean() / others.mean())
    _, spread = mean_and_error(ours / ours.mean() - others / others.mean())
    return Measurement(figure, value, value * spread / 2, int((~both).sum()), upper=upper)


def error_findings(runs: pd.DataFrame, most: float = math.inf) -> Iterator[Measurement]:
    """The average effect's error, and its ratio to that of someone who saw the hidden cause."""
    errors = column(runs, "ate_error")
    yield rmse("ate rmse", errors)
    yield ratio("ate rmse / seen", errors, column(runs, "seen_error"), most)


def by_case(table: pd.DataFrame) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    """Yield each case's labels, with its number of runs, and its runs."""
    names = ["part", "scenario", "estimator"]
    for labels, runs in table.groupby(names, sort=False):
        yield {**dict(zip(names, labels, strict=True)), "runs": len(runs)}, runs


def commonest_warnings(table: pd.DataFrame) -> str:
    """Say which checks warned, and in how many runs of each scenario."""
    lines = []
    for labels, runs in by_case(table.reindex(columns=["part", "scenario", "estimator", "warned"])):
        counts = pd.Series(" ".join(runs["warned"].dropna()).split()).value_counts()
        if len(counts):
            listed = ", ".join(f"{name} {count}" for name, count in counts.items())
            lines.append(f"  {labels['part']} {labels['scenario']}, of {len(runs)}: {listed}")
    return "\n".join(["", "", "Runs in which each check warned", *lines]) if lines else ""


def _errors(name: str, answer: EstimatorOutput, scenario: Scenario) -> dict[str, float]:
    """The average's error and, with the true k, the classes' in order of effect."""
    errors = {f"{name}_error": answer.ate - scenario.ate}
    if len(answer.effects) == len(scenario.effects) > 0:
        misses = np.sort(answer.effects) - scenario.effects
        errors[f"{name}_class_error"] = math.sqrt(np.mean(misses**2))
    return errors
