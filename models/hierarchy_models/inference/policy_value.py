"""What a rule for choosing each row's treatment gains on rows that it was not fitted to.

Each fold has a rule, fitted to the other folds. That rule's gain is estimated from all the rows,
and again from those that made it. What the fold adds to the estimate, its jackknife pseudo-value,
depends to first order on the fold's rows alone. So a fold judges a rule although it is far too
small to show the hidden classes by itself, and the folds' spread gives the standard error.

Where the rule is a close call, each fold also sways the others' rules, which that spread misses.
The correction for optimism is then large and erratic, so its square is added to the variance.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from hierarchy_models.data.sample import Floats, HeldSample, Integers, Rows, Unidentified
from hierarchy_models.data.thinning import scaled

SHARES = np.linspace(0, 1, 21)
"""The shares treated at which the curve is drawn."""

MOST_ROWS_TO_JUDGE = 100_000
"""Distinct ones, since the model is fitted again for each fold."""

_FOLDS = 20


class Learned(Protocol):
    """A model, fitted to some rows."""

    def expected(self, rows: Rows) -> Floats:
        """Return effects [row, treatment but the reference] as known before treatment, or NaN."""

    def evidence(self, rows: Rows) -> Floats:
        """Return terms that average to the effects in any group chosen before treatment."""


@dataclass(frozen=True)
class Gains:
    """Means per person, net of cost, each as a value and its standard error."""

    shares: Floats  # [treatment, 2]: of those who are given each
    over_none: Floats  # giving everyone the reference
    over_all: Floats  # giving everyone the best of the others
    single: int  # which that is
    curve: Floats  # [share, 2]: over none, if those who are expected to gain most go first
    folds: int


def cross_fitted_gains(
    sample: HeldSample,
    learn: Callable[[HeldSample], Learned],
    net: Callable[[Floats], Floats],
    expected: Floats,
    rng: np.random.Generator,
    least_errors: Callable[[Floats], Floats] | None = None,
) -> Gains:
    """Judge the rule that picks the best `net` benefit of a row's `expected` effects, if over 0.

    `least_errors` maps weights [sum, row, effect] to the model's own errors of those sums. They
    are a floor, since a refit hardly moves a probability that is near 0 or 1.
    """
    rows, folds = sample.rows, _folds(sample, rng)
    weights = rows.weight / rows.weight.sum()
    by_all = weights[:, None] * net(learn(sample).evidence(rows))
    chosen, added = _Choices(net(expected), weights), list[list[float]]()
    added = []
    for in_fold in folds:
        others, terms = scaled(rows, 1 - in_fold), by_all.copy()
        if len(np.unique(others.arm)) < len(sample.layout.treatment):
            raise Unidentified(
                "One arm has so few rows or clusters that they fall in one fold, so a rule cannot "
                "be judged on rows that it was not fitted to. It needs more of that arm."
            )
        own = learn(HeldSample(replace(sample.layout, n=float(others.count.sum())), others))
        terms[in_fold < 1] -= others.weight[:, None] / rows.weight.sum() * net(own.evidence(others))
        gains = _Choices(net(own.expected(rows)), weights).gains(terms)
        added.append([*weights * in_fold @ chosen.given, *gains])
    value = np.sum(added, axis=0)
    variances = np.square(added - np.outer(folds @ weights, value)).sum(axis=0)
    variances *= len(folds) / (len(folds) - 1)
    first = chosen.given.shape[1]
    if least_errors is not None:
        least = least_errors(chosen.in_full() * weights[:, None])
        variances[first:] = np.maximum(variances[first:], least**2)
    variances[first:] += (chosen.gains(by_all) - value[first:]) ** 2
    shares, gains = np.split(np.column_stack([value, np.sqrt(variances)]), [first])
    return Gains(shares, gains[0], gains[1], 1 + chosen.single, gains[2:], len(folds))


def best_of(benefits: Floats) -> Integers:
    """Return each row's treatment, from the others' benefits over the reference [row, ·]."""
    return np.asarray(np.pad(np.nan_to_num(benefits, nan=-np.inf), ((0, 0), (1, 0))).argmax(axis=1))


class _Choices:
    """What a rule gives each row, in its gains over none, over all, and on the curve."""

    def __init__(self, benefits: Floats, weights: Floats) -> None:
        self.given = np.eye(1 + benefits.shape[1])[best_of(benefits)]  # [row, treatment]
        self.single = int((weights @ np.nan_to_num(benefits)).argmax())
        benefits = np.nan_to_num(benefits, nan=-np.inf)
        self._best = np.eye(benefits.shape[1])[benefits.argmax(axis=1)]
        rank = np.unique(-benefits.max(axis=1), return_inverse=True)[1]
        masses = np.bincount(rank, weights)
        first = np.clip((SHARES[:, None] - masses.cumsum() + masses) / masses, 0, 1)[:, rank]
        self._parts = np.vstack([*[1 - self.given[:, 0]] * 2, first])  # [gain, row]

    def gains(self, terms: Floats) -> Floats:
        found = self._parts @ np.vecdot(self._best, terms)
        found[1] = np.vecdot(self.given[:, 1:] - np.eye(terms.shape[1])[self.single], terms).sum()
        return np.asarray(found)

    def in_full(self) -> Floats:
        """Return the weight of each effect in each gain [gain, row, effect]."""
        found = self._parts[..., None] * self._best
        found[1, :, self.single] -= 1
        return np.asarray(found)


def _folds(sample: HeldSample, rng: np.random.Generator) -> Floats:
    """Return the share of each entry in each fold [fold, entry]. A cluster stays together."""
    rows, clusters = sample.rows, sample.layout.clusters
    if clusters:
        fold = rng.permutation(clusters)[rows.cluster] % _FOLDS
        return np.asarray(np.unique(fold)[:, None] == fold, float)
    independent = np.maximum(np.rint(rows.weight**2 / rows.weight_squared), 1).astype(np.int64)
    shares = rng.multinomial(independent, np.full(_FOLDS, 1 / _FOLDS)).T / independent
    return np.asarray(shares[shares.any(axis=1)])
