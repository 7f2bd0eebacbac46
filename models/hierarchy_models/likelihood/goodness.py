"""Tests of a latent-class model's fit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from hierarchy_models.core.sample import Floats, Integers, Layout, Rows
from hierarchy_models.core.significance import Quadratic, misfit, smallest_of
from hierarchy_models.core.uncertainty import covariance_of_held_mean, inverse_root
from hierarchy_models.likelihood.items import Items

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


@dataclass(frozen=True)
class Scored:
    """Weighted rows, as a fitted model sees them."""

    weights: Floats  # [row], summing to 1
    memberships: Floats  # [row, class]: P(class | row)
    residuals: Sequence[Floats]  # for each item, [row, value, class]: indicators less chances
    scores: Floats  # [row, parameter]: the slopes of the row's log-probability

    def products(self, one: int, other: int, *, by_class: bool) -> Floats:
        """Return [row, term], whose mean is zero if two items are unrelated within classes."""
        left = self.memberships[:, None] * self.residuals[one][:, 1:]
        right = self.residuals[other][:, 1:]
        terms = left[:, :, None] * right[:, None] if by_class else left @ right.swapaxes(1, 2)
        return terms.reshape(len(terms), -1)


def rows_to_draw(n: float) -> int:
    """How many rows to draw from a fitted model, to learn what it expects of a table of n."""
    return int(np.clip(2 * n, 4_000, 10_000))


def pair_test(
    rows: Rows, layout: Layout, items: Items, seen: Scored, expected: Scored, drawn: float
) -> float | None:
    """Score tests that pairs of items are unrelated within a class, for sparse tables.

    A variance from the rows seen is too small when a rare combination fails to occur, and one from
    the model when it does occur. Two parts of the model's to one of the rows' cancel that skew, as
    they do in the likelihood ratio.

    Parameters
    ----------
    seen
        The entries of `rows`.
    expected, drawn
        Rows drawn from the fitted model, and their number, which is infinite for the full table.
    """
    pairs = [
        (one, other)
        for one, other in combinations(range(len(items.sizes)), 2)
        if one not in items.parents[other] and min(items.sizes[one], items.sizes[other]) > 1
    ]
    if not pairs:
        return None
    count = sum((items.sizes[one] - 1) * (items.sizes[other] - 1) for one, other in pairs)
    together = count * seen.memberships.shape[1] <= _MOST_TESTED_TOGETHER
    share = max(1 / 3, layout.n / (layout.n + drawn))
    weights = np.concatenate([share * seen.weights, (1 - share) * expected.weights])
    scores = np.vstack([seen.scores, expected.scores])
    fitted = scores @ inverse_root((scores.T * weights) @ scores).T

    def products(pair: tuple[int, int]) -> Floats:
        return np.vstack([part.products(*pair, by_class=together) for part in (seen, expected)])

    def p_values(groups: list[Floats]) -> Iterator[float]:
        terms = np.hstack(groups)
        # Each term gets variance 1, or less if it rests on a handful of rows.
        scales = np.sqrt(weights @ np.square(terms) + 1 / layout.n)
        terms = (terms - fitted @ ((terms.T * weights) @ fitted).T) / scales
        # Two rare values may meet in no row, seen or drawn. One such row is allowed for.
        unseen = 1e-6 + scales**-2 / (layout.n + drawn)
        ends = np.cumsum([group.shape[1] for group in groups])[:-1]
        for own, floor in zip(np.hsplit(terms, ends), np.split(unseen, ends), strict=True):
            spread, observed = (own.T * weights) @ own + np.diag(floor), own[: len(rows)]
            covariance = spread / layout.n
            if layout.weighted or layout.clusters:
                covariance += covariance_of_held_mean(rows, observed, layout.clusters)
                covariance -= (observed.T * seen.weights) @ observed / layout.n
            # The smallest of many p-values lies far in a tail, where a scaled chi-squared is
            # right only for terms that are uncorrelated.
            unit = np.eye(len(spread))
            whiten = unit if together else inverse_root(spread + 0.02 * unit)
            mean = whiten @ (seen.weights @ observed)
            yield Quadratic.of(mean, whiten @ covariance @ whiten.T).p_value

    if together:
        return next(p_values([np.hstack([products(pair) for pair in pairs])]))
    batches = (pairs[at : at + _PAIRS_AT_ONCE] for at in range(0, len(pairs), _PAIRS_AT_ONCE))
    return smallest_of([p for batch in batches for p in p_values(list(map(products, batch)))])
