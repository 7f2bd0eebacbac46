"""Whether the rows dropped for a missing value differ from those kept.

Each column's mean, or each category's share, is compared between the two groups of rows. A gap
warns only if it is beyond chance, given the number of comparisons, and if leaving the rows out
moves the column's mean by half its standard error or more. Rows count as independent even in
clusters: the question is whether chance chose which rows of this table have a blank.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from hierarchy.common.rounding import percent
from hierarchy.common.wording import joined, quoted, rows
from hierarchy.records.estimates import Check
from hierarchy.tables import Dataset, DroppedSums

_ALPHA = 0.01
_MATTERS = 0.5
_FEWEST_ROWS = 10
_MOST_UNREACHED = 0.02


class _MeanDifference(NamedTuple):
    z: float
    shift: float  # of the whole column's mean, in its standard errors
    words: str


def dropped_rows(dataset: Dataset) -> list[Check]:
    """Return the check named "missing", or none if no row was dropped."""
    if not dataset.dropped:
        return []
    if dataset.unreached > _MOST_UNREACHED:
        detail = (
            f"For {percent(dataset.unreached)} of rows, the outcome is almost never seen in any "
            "like them, so no weights can make up for them. The estimate describes the rest, and "
            "may be biased for the whole table."
        )
        return [Check("missing", "warn", None, detail)]
    if dataset.missing_shapes:
        detail = (
            f"Which rows lack the outcome follows {joined(dataset.missing_shapes)} in a shape that "
            "curves, steps and products miss, so the estimate may be biased, with a learner too. "
            "Add a covariate that holds the shape."
        )
        return [Check("missing", "warn", None, detail)]
    if dataset.made_up == dataset.dropped:
        detail = (
            f"Which {rows(dataset.dropped)} lack the outcome follows the other columns, so the "
            "rest are weighted to make up for them."
        )
        return [Check("missing", "pass", None, detail)]
    gaps = [gap for column in dataset.dropped_sums for gap in _gaps(column)]
    lost = f"The {rows(dataset.dropped)} dropped for a missing value"
    if not gaps:
        return [
            Check("missing", "pass", None, "Too few rows were dropped to compare with the rest.")
        ]

    def p_value(gap: _MeanDifference) -> float:
        return min(1.0, len(gaps) * 2 * float(ndtr(-gap.z)))

    if clear := [gap for gap in gaps if p_value(gap) < _ALPHA and gap.shift >= _MATTERS]:
        detail = (
            f"{lost} differ from those kept: {max(clear).words}. The estimate describes the rows "
            "kept, and may be biased for the whole table. Fill in the missing values, or leave out "
            "the columns that lose the most rows."
        )
        return [Check("missing", "warn", p_value(max(clear)), detail)]
    least = p_value(max(gaps))
    finding = "differ from those kept, but too little to matter"
    if least >= _ALPHA:
        finding = "do not clearly differ from those kept, in the values that they have"
    return [Check("missing", "pass", least, f"{lost} {finding}.")]


def _gaps(column: DroppedSums) -> list[_MeanDifference]:
    """Compare each feature that varies. Of two categories, one tells all."""
    sums = np.stack([column.kept, column.dropped])  # [group, weighting, power, feature]
    weight, squared = sums[:, 0, 0, :1], sums[:, 1, 0, :1]  # [group, 1]
    if not squared.all() or (weight**2 / squared).min() < _FEWEST_ROWS:
        return []
    means, overall = sums[:, 0, 1] / weight, sums[:, 0, 1].sum(axis=0) / weight.sum()
    own, pooled = (
        sums[:, 1, 2] - 2 * centre * sums[:, 1, 1] + centre**2 * squared
        for centre in (means, overall)
    )
    spread = pooled.sum(axis=0) / squared.sum()
    # The larger variance keeps a rare category or a long tail in a small group from alarming.
    variance = (np.maximum(own, spread * squared) / weight**2).sum(axis=0)
    error = np.sqrt(np.maximum(spread, 0) * squared.sum()) / weight.sum()
    varied = np.flatnonzero(spread > 1e-12)
    return [
        _MeanDifference(
            abs(means[1, at] - means[0, at]) / np.sqrt(variance[at]),
            abs(overall[at] - means[0, at]) / error[at],
            _describe(column, at, means[1, at], means[0, at]),
        )
        for at in (varied[1:] if len(varied) == 2 else varied)
    ]


def _describe(column: DroppedSums, at: int, dropped: float, kept: float) -> str:
    name, variable = quoted(column.name), column.variable
    if not column.categories:
        means = (variable.mean + variable.scale * score for score in (dropped, kept))
        return "the mean of {} is {:.4g} among them, against {:.4g}".format(name, *means)
    value = quoted(column.categories[at]) if at < len(column.categories) else "another value"
    return f"{name} is {value} on {dropped:.0%} of them, against {kept:.0%}"
