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
_IMPOSSIBLE = 1e-4  # expected rows


def is_dense(log_p: Floats, n: float) -> bool:
    """Whether a full table has few enough nearly empty cells for Pearson's test to hold."""
    expected = n * np.exp(log_p)
    return bool(expected.mean() >= 5 and np.mean(1 / expected[expected > _IMPOSSIBLE]) <= 1)


def cell_test(
    rows: Rows, layout: Layout, cell_of_row: Integers, log_p: Floats, scores: Floats, bound: int
) -> float | None:
    """Pearson's test on the full table, with Rao and Scott's correction for a sampling design."""
    expected = np.exp(log_p)
    observed = np.bincount(cell_of_row, rows.weight, len(expected)) / rows.weight.sum()
    possible = (expected * layout.n > _IMPOSSIBLE) | (observed > 0)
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
        """Scale to variance 1, or less where values meet more seldom than chance would have it."""
        one = memberships[:, None] * one
        terms = one[:, :, None] * other[:, None] if together else one @ other.swapaxes(1, 2)
        spreads = [
            np.tensordot(weights, np.square(part), 1)
            for part in (one, memberships[:, None] * other)
        ]
        by_chance = spreads[0][:, None] * spreads[1] / (weights @ np.square(memberships) + 1e-300)
        by_chance = by_chance if together else by_chance.sum(axis=-1)
        terms = terms.reshape(len(rows), -1)
        variances = np.maximum(weights @ np.square(terms), by_chance.ravel() / 2)
        return np.asarray(terms / np.sqrt(variances + 1e-3 / layout.n))

    # Regressing on many scores also fits noise, and so understates what is left.
    overfit = 1 / max(1 - fitted.shape[1] / layout.n, 0.1)

    def p_values(groups: list[Floats]) -> Iterator[float]:
        terms = np.hstack(groups)
        terms -= fitted @ ((terms.T * weights) @ fitted).T
        ends = np.cumsum([group.shape[1] for group in groups])[:-1]
        for raw, own in zip(groups, np.hsplit(terms, ends), strict=True):
            seen = (raw.T * weights) @ raw
            unseen = np.diag(1 + 1e-6 - seen.diagonal())
            covariance = overfit * covariance_of_held_mean(rows, own, layout.clusters)
            # The smallest of many p-values lies far in a tail, where a scaled chi-squared is
            # right only for terms that are uncorrelated.
            unit = np.eye(len(seen))
            whiten = unit if together else inverse_root(seen + unseen + 0.02 * unit)
            covariance = whiten @ (covariance + unseen / layout.n) @ whiten.T
            yield Quadratic.of(whiten @ (weights @ own), covariance).p_value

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
