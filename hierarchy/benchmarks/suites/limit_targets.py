"""What `limit` measures in each run, and how runs become figures with targets."""

import math
from collections.abc import Iterable, Iterator

import pandas as pd

from hierarchy.api.result import Result
from hierarchy.benchmarks.engine.case import Row
from hierarchy.benchmarks.engine.scoring import column, mean_and_error, mixture_error, read_answer
from hierarchy.benchmarks.engine.targets import Measurement, against, share
from hierarchy.benchmarks.suites.cramer_rao import Bound
from hierarchy.records.estimates import known
from hierarchy.records.result_record import RobustSpan, average_of
from hierarchy.scenarios import Scenario

TESTS = ("rank", "fit", "heterogeneity")

WEAKNESS_CHECKS = ("rank", "strength", "separation", "convergence")
"""The checks whose warning tells a user that the intervals may not hold."""


def holds(spans: Iterable[RobustSpan], truth: float) -> bool:
    ends = (
        (
            -math.inf if one.lower is None else one.lower,
            math.inf if one.upper is None else one.upper,
        )
        for one in spans
    )
    return any(lower <= truth <= upper for lower, upper in ends)


def observe(result: Result, scenario: Scenario) -> Row:
    """Everything that the findings need from one result."""
    statuses = {found.name: found.status for found in result.checks}
    warned = [name for name, status in statuses.items() if status in ("warn", "fail")]
    row: dict[str, object] = {"level": result.level, "warned": " ".join(warned)}
    row["weak"] = any(name in warned for name in WEAKNESS_CHECKS)
    row |= {f"p_{found.name}": found.p_value for found in result.checks if found.name in TESTS}
    row |= against("ate", average_of(result), scenario.ate)
    if result.robust is not None:
        row["robust_covered"] = holds(result.robust, scenario.ate)
    row["mixture"] = mixture_error(read_answer(result), scenario)
    if len(result.classes) == len(scenario.effects):
        for place, group in enumerate(result.classes):
            row |= against(f"share{place + 1}", group.share, scenario.shares[place])
            row |= against(f"effect{place + 1}", known(group.effect), scenario.effects[place])
    return row


def error_findings(runs: pd.DataFrame, bound: Bound) -> Iterator[Measurement]:
    """Mean squared errors over their bounds. One run without an answer misses the target.

    The paired figure estimates the same ratio with less noise, and has no target of its own. From
    each run it takes away the oracle's squared error on the same table, whose mean is the bound.
    """
    losses = {"ate": (column(runs, "ate_error") ** 2, bound.ate)}
    if not math.isnan(bound.mixture):
        losses["mixture"] = (column(runs, "mixture"), bound.mixture)
    for name, (loss, least) in losses.items():
        missing = int(loss.isna().sum())
        value, se = mean_and_error(loss / least)
        yield Measurement(
            f"{name} mse / bound", value, se, missing, upper=1.15, needs_every_run=True
        )
        paired = 1 + (loss - column(runs, f"oracle_{name}")) / least
        yield Measurement(f"{name} mse / bound, paired", *mean_and_error(paired), missing)


def coverage_findings(
    runs: pd.DataFrame, k: int, lower: float, upper: float = math.inf
) -> Iterator[Measurement]:
    """Coverage, averaged over the k classes, of which 0 means none. No interval is a miss."""
    for name, covered in _covered(runs, k).items():
        yield share(f"{name} coverage", covered, lower, upper)


def weakness_findings(runs: pd.DataFrame, k: int) -> Iterator[Measurement]:
    """The coverage of the intervals that came with no warning, and of every robust set."""
    told = runs["refused"] | (column(runs, "weak") == 1)
    crashes = int((runs["error"].notna() & ~runs["refused"]).sum())
    yield Measurement("warns or refuses", *mean_and_error(told.astype(float)), crashes)
    for name, covered in _covered(runs[~told], k).items():
        if len(covered):
            yield share(f"{name} coverage, unwarned", covered, 0.88)
    if len(robust := column(runs, "robust_covered").dropna()):
        yield share("robust set's coverage, of answers", robust, 0.9)


def size_finding(runs: pd.DataFrame, test: str) -> Measurement:
    """How often a test rejects at 5%. A run with no p-value counts as a rejection."""
    p_values = column(runs, f"p_{test}")
    rejected = (p_values.fillna(0) < 0.05).astype(float)
    missing = int(p_values.isna().sum())
    return Measurement(f"{test} test's size", *mean_and_error(rejected), missing, 0.03, 0.07)


def _covered(runs: pd.DataFrame, k: int) -> dict[str, pd.Series]:
    covered = {
        name: sum(column(runs, f"{name}{place + 1}_covered") for place in range(k)) / k
        for name in ("share", "effect")
        if k
    }
    return {**covered, "ate": column(runs, "ate_covered")}
