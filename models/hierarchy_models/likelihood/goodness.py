"""Tests of a latent-class model's fit."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from hierarchy_models.likelihood.items import Items
from hierarchy_models.sample import Floats, Integers, Layout, Rows
from hierarchy_models.significance import Quadratic, misfit, smallest_of
from hierarchy_models.uncertainty import covariance_of_held_mean, inverse_root

_MOST_TESTED_TOGETHER = 100
_PAIRS_AT_ONCE = 25


def cell_test(
    rows: Rows, layout: Layout, cell_of_row: Integers, log_p: Floats, scores: Floats, bound: int
) -> float | None:
    """Pearson's test on the full table, with Rao and Scott's correction for a sampling design."""
    expected = np.exp(log_p)
    observed = np.bincount(cell_of_row, rows.weight, len(expected)) / rows.weight.sum()
    possible = (expected * layout.n > 1e-4) | (observed > 0)
    spread = np.sqrt(np.maximum(expected[possible], 1e-100))
    residual = np.sqrt(layout.n) * (observed - expected)[possible] / spread
    slopes = np.column_stack([scores[possible], np.ones(len(spread))]) * spread[:, None]
    covariance = None
    if layout.weighted or layout.clusters:
        in_cell = (cell_of_row[:, None] == np.flatnonzero(possible)) / spread
        covariance = layout.n * covariance_of_held_mean(rows, in_cell, layout.clusters)
    return misfit(residual, slopes, covariance, bound)


def pair_test(
    rows: Rows,
    layout: Layout,
    items: Items,
    memberships: Floats,
    residuals: Sequence[Floats],
    scores: Floats,
) -> float | None:
    """Score tests that pairs of items are unrelated within a class, for sparse tables.

    Parameters
    ----------
    memberships
        P(class | row), as [row, class].
    residuals
        For each item, its indicators less their chances, as [row, value, class].
    scores
        The slopes of each row's log-probability, as [row, parameter].
    """
    weights = rows.weight / rows.weight.sum()
    fitted = scores @ inverse_root((scores.T * weights) @ scores).T
    pairs = [
        (residuals[one][:, 1:], residuals[other][:, 1:])
        for one, other in combinations(range(len(residuals)), 2)
        if one not in items.parents[other] and min(items.sizes[one], items.sizes[other]) > 1
    ]
    together = sum(one[0].size * other.shape[1] for one, other in pairs) <= _MOST_TESTED_TOGETHER

    def products(one: Floats, other: Floats) -> Floats:
        one = memberships[:, None] * one
        terms = one[:, :, None] * other[:, None] if together else one @ other.swapaxes(1, 2)
        terms = terms.reshape(len(rows), -1)
        return np.asarray(terms / np.sqrt(weights @ np.square(terms) + 0.1 / layout.n))

    def p_values(groups: list[Floats]) -> Iterator[float]:
        terms = np.hstack(groups)
        terms -= fitted @ ((terms.T * weights) @ fitted).T
        for own in np.hsplit(terms, np.cumsum([group.shape[1] for group in groups])[:-1]):
            covariance = covariance_of_held_mean(rows, own, layout.clusters)
            yield Quadratic.of(weights @ own, covariance + 1e-6 / layout.n).p_value

    if not pairs:
        return None
    if together:
        return next(p_values([np.hstack([products(*pair) for pair in pairs])]))
    batches = (
        pairs[start : start + _PAIRS_AT_ONCE] for start in range(0, len(pairs), _PAIRS_AT_ONCE)
    )
    return smallest_of(
        [p for batch in batches for p in p_values([products(*pair) for pair in batch])]
    )
