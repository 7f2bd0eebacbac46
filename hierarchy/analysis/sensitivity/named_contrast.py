"""The rows of a contrast between two of several arms, or two doses, as a study of two arms."""

from dataclasses import replace
from functools import partial

import numpy as np

from hierarchy_models.data.sample import Rows, Sample, View, weighted_mean, with_outcome
from hierarchy_models.data.treatment import Arms

OF_ARMS = (
    "Each edge is taken to move everyone's contrast as far as it would move that of the people in "
    "the two arms, which is approximate. The refits are exact."
)
OF_DOSES = (
    "Each edge is taken to tilt the response as it would move the gap between the lower and the "
    "higher doses, and a strength is in terms of those halves. That is approximate. The refits are "
    "exact."
)


def rows_of_pair(sample: Sample, a: float, b: float) -> Sample:
    """Keep two arms. Or scale the outcome, so that a gap between the halves is one from b to a."""
    if sample.layout.dose is None:
        kept = partial(_in_pair, int(a), int(b))
        (n,) = sample.total(lambda rows: (np.asarray(kept(rows).count.sum()),))
        return View(sample, replace(sample.layout, n=float(n), treatment=Arms(2)), kept)
    share, whole, higher = weighted_mean(
        sample, lambda rows: np.c_[rows.arm, rows.dose, rows.arm * rows.dose]
    )
    times = (a - b) / (higher / share - (whole - higher) / (1 - share))
    return with_outcome(sample, lambda rows: times * rows.outcome)


def _in_pair(a: int, b: int, rows: Rows) -> Rows:
    rows = rows[(rows.arm == a) | (rows.arm == b)]
    return replace(rows, arm=(rows.arm == a).astype(np.intp))
