"""The `trials` suite: real measurements with a known effect, obeying the graph and as they are."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from hierarchy.benchmarks.engine.case import Case, Row, Suite
from hierarchy.benchmarks.engine.scoring import column
from hierarchy.benchmarks.engine.targets import Measurement, report_findings, share
from hierarchy.benchmarks.suites.realistic import attempts
from hierarchy.benchmarks.suites.realistic.attempts import ratio, rmse
from hierarchy.benchmarks.suites.realistic.trial_tables import TRIALS, trial

RUNS, _STEPMIX_RUNS = 60, 20
MOST_ON_BFI = 0.16

_MOST_SECONDS = 3
_UNANSWERABLE = "actg175"  # It has no second measure of what is hidden.
_TITLES = {
    "obeying": "Proxies shuffled within the hidden cause, so that the graph holds (trials:obeying)",
    "as-is": "Proxies as they are, so that the graph is wrong (trials:as-is)",
}


def _cases(runs: int | None) -> list[Case]:
    return [
        trial(name, obeying=part == "obeying").case(part, runs or usual, estimator)
        for part in _TITLES
        for name in TRIALS
        for estimator, usual in (("hierarchy", RUNS), ("stepmix", _STEPMIX_RUNS))
    ]


def _of_one_table(runs: pd.DataFrame, labels: Row) -> Iterator[Measurement]:
    ours, errors = labels["estimator"] == "hierarchy", column(runs, "ate_error")
    judged = ours and (labels["part"], labels["scenario"]) == ("obeying", "bfi")
    found = rmse("ate rmse", errors, MOST_ON_BFI if judged else math.inf)
    yield replace(found, needs_every_run=True)
    seconds = column(runs, "cpu")
    yield Measurement("median seconds", seconds.median(), math.nan, int(seconds.isna().sum()))
    if ours:
        yield rmse("a seen cause's rmse", column(runs, "seen_error"))
        yield rmse("regression's rmse", column(runs, "regression_error"))
        yield share("ate coverage", column(runs, "ate_covered"))
        yield share("warned or refused", runs["refused"] | (column(runs, "quiet") == 0))


def _mean_ratio(runs: pd.DataFrame, rival: str, most: float) -> Measurement:
    """The geometric mean over the tables of our error over a rival's."""
    ratios: Sequence[Measurement] = [
        ratio("", column(some, "ate_error"), column(some, f"{rival}_error"))
        for _, some in runs.groupby("scenario")
    ]
    value = float(np.exp(np.mean([np.log(found.value) for found in ratios])))
    spread = math.hypot(*(found.se / found.value for found in ratios)) / len(ratios)
    missing = sum(found.missing for found in ratios)
    figure = f"rmse / {rival}, geometric mean"
    return Measurement(figure, value, value * spread, missing, upper=most)


def overall(runs: pd.DataFrame, part: str) -> Iterator[tuple[pd.DataFrame, Measurement]]:
    """The targets of one form, each with our runs that it is judged on."""
    answerable = runs[runs["scenario"] != _UNANSWERABLE]
    if part == "obeying":
        if len(some := answerable[answerable["scenario"] != "bfi"]):
            yield some, share("refused or failed", some["error"].notna(), upper=0)
            yield some, _mean_ratio(some, "seen", 1.25)
            yield some, share("ate coverage", column(some, "ate_covered"), 0.9)
        return
    if len(answerable):
        yield answerable, _mean_ratio(answerable, "regression", 0.9)
    told = runs["refused"] | (column(runs, "quiet") == 0)
    silent = (column(runs, "ate_covered") != 1) & ~told
    yield runs, share("miss with no warning", silent, upper=0.05)
    slowest = column(runs, "cpu").fillna(runs["seconds"]).max()  # A refusal takes time too.
    yield runs, Measurement("slowest, seconds", slowest, math.nan, 0, upper=_MOST_SECONDS)


def _findings(table: pd.DataFrame) -> Iterator[tuple[Row, Measurement]]:
    for labels, runs in attempts.by_case(table):
        yield from ((labels, found) for found in _of_one_table(runs, labels))
    for part, ours in table[table["estimator"] == "hierarchy"].groupby("part", sort=False):
        for runs, found in overall(ours, part):
            scenario = f"{runs['scenario'].nunique()} together"
            labels = {"part": part, "scenario": scenario, "estimator": "hierarchy"}
            yield {**labels, "runs": len(runs)}, found


def _report(table: pd.DataFrame, folder: Path) -> str:
    return report_findings(_findings(table), _TITLES, folder) + attempts.commonest_warnings(table)


SUITE = Suite(_cases, _report)
