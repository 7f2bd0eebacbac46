"""What a table says of the size of an edge: the yardsticks, and what a missed cause could move."""

import math
from collections.abc import Iterator

import numpy as np

from hierarchy.analysis.routes.named_estimates import class_estimates
from hierarchy.records.result_record import ResultRecord
from hierarchy.records.sensitivity_record import BenchmarkCovariate, Kind
from hierarchy_models.sensitivity.proxy_scores import Scores

CONVENTIONAL = 0.1
"""The partial correlation that serves as a yardstick where the table shows none as strong."""


def yardsticks(result: ResultRecord, scores: Scores) -> Iterator[BenchmarkCovariate]:
    """Yield each kind's, like for like, with that of a missed cause last."""
    treatment, outcome = result.reading.treatment.name, result.reading.outcome.name
    ends: dict[Kind, set[str]] = {
        "Z -> Y": {outcome},
        "Z <-> X": set(),
        "X -> T": {treatment},
        "X -> Y": {outcome},
    }
    for kind, end in ends.items():
        seen = [
            BenchmarkCovariate(kind, abs(one.correlation), one.columns)
            for one in result.dependence
            if {treatment, outcome}.intersection(one.columns) == end
        ]
        yield max(
            [BenchmarkCovariate(kind, CONVENTIONAL, ()), *seen], key=lambda one: one.correlation
        )
    usual = BenchmarkCovariate("T <-> Y", CONVENTIONAL, ())
    yield max(_of_columns(result, scores), key=lambda one: one.correlation, default=usual)


def _of_columns(result: ResultRecord, scores: Scores) -> Iterator[BenchmarkCovariate]:
    """Yield the equal shares that would bias least squares as much as leaving a column out can."""
    left = np.array(scores.left())
    for at in (*scores.covariates.plain, *scores.columns):
        treatment, outcome = np.clip(1 - left / scores.left(without=at), 0, 1 - 1e-9)
        bias = treatment * outcome / (1 - treatment)  # squared; for equal shares, s² / (1 − s)
        if (share := (math.sqrt(bias**2 + 4 * bias) - bias) / 2) > 1e-6:
            yield BenchmarkCovariate(
                "T <-> Y", math.sqrt(share), (result.reading.columns[at].name,)
            )


def spread_left(result: ResultRecord, scores: Scores) -> float:
    """Return the remaining standard deviation of Y over that of T.

    Least squares on noisy proxies leaves too much of each, and so do hidden classes without the
    covariates, so each is the smaller of the two.
    """
    left = np.array(scores.left())
    if result.z and len(result.classes) > 1:
        parts = [(own[0], *own[2:]) for own in class_estimates(result)]
        share, rate, *means = np.array([[part.estimate for part in own] for own in parts]).T
        joint, outcomes = share * np.array([1 - rate, rate]), np.array(means)
        between = (joint * (outcomes - (joint * outcomes).sum()) ** 2).sum()
        within = np.array([share @ (rate * (1 - rate)), 1 - between / scores.outcome_scale**2])
        left = np.where(within > 0, np.minimum(left, within), left)
    return float(np.sqrt(left[1] / left[0]))
