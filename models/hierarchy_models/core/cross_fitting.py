"""What a rule for whom to treat gains on rows that it was not fitted to.

Each fold has a rule, fitted to the other folds. That rule's gain is estimated from all the rows,
and again from those that made it. What the fold adds to the estimate, its jackknife pseudo-value,
depends to first order on the fold's rows alone. So a fold judges a rule although it is far too
small to show the hidden classes by itself, and the folds' spread gives the standard error.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from hierarchy_models.core.sample import Floats, HeldSample, Rows
from hierarchy_models.core.thinning import scaled
from hierarchy_models.core.uncertainty import Uncertain

SHARES = np.linspace(0, 1, 21)
"""The shares treated at which the curve is drawn."""

_FOLDS = 20


class Learned(Protocol):
    """A model, fitted to some rows."""

    def expected(self, rows: Rows) -> Floats:
        """Return each row's effect as known before treatment, or NaN."""

    def evidence(self, rows: Rows) -> Floats:
        """Return terms that average to the effect in any group chosen before treatment."""


@dataclass(frozen=True)
class Gains:
    """Means per person, net of cost. Each fold is one direction of their errors."""

    share: Uncertain  # of those treated
    over_none: Uncertain
    over_all: Uncertain
    curve: Uncertain  # [share]: over none, if those who are expected to gain most go first
    folds: int


def cross_fitted_gains(
    sample: HeldSample,
    learn: Callable[[HeldSample], Learned],
    net: Callable[[Floats], Floats],
    treated: Floats,
    rng: np.random.Generator,
) -> Gains:
    """Judge the rule that treats where the `net` benefit of the expected effect is above zero.

    `treated` is that rule's choice for each row, when it is fitted to all of them.
    """
    rows = sample.rows
    weights, folds = rows.weight / rows.weight.sum(), _folds(sample, rng)
    by_all, added = weights * net(learn(sample).evidence(rows)), []
    for in_fold in folds:
        others, left = scaled(rows, 1 - in_fold), weights * (1 - in_fold)
        own = learn(HeldSample(replace(sample.layout, n=float(others.count.sum())), others))
        terms, benefits = by_all.copy(), np.nan_to_num(net(own.expected(rows)), nan=-np.inf)
        terms[in_fold < 1] -= left[in_fold < 1] * net(own.evidence(others))
        rank = np.unique(-benefits, return_inverse=True)[1]
        reached, gained = (np.r_[0, np.bincount(rank, one).cumsum()] for one in (weights, terms))
        gains = terms[benefits > 0].sum(), -terms[benefits <= 0].sum()
        added.append([weights * in_fold @ treated, *gains, *np.interp(SHARES, reached, gained)])
    value = np.sum(added, axis=0)
    errors = (added - np.outer(folds @ weights, value)) * np.sqrt(len(folds) / (len(folds) - 1))
    found = Uncertain(value, errors)
    return Gains(found[0], found[1], found[2], found[3:], len(folds))


def _folds(sample: HeldSample, rng: np.random.Generator) -> Floats:
    """Return the share of each entry in each fold [fold, entry]. A cluster stays together."""
    rows, clusters = sample.rows, sample.layout.clusters
    if clusters:
        fold = rng.permutation(clusters)[rows.cluster] % _FOLDS
        return np.asarray(np.unique(fold)[:, None] == fold, float)
    independent = np.maximum(np.rint(rows.weight**2 / rows.weight_squared), 1).astype(np.int64)
    shares = rng.multinomial(independent, np.full(_FOLDS, 1 / _FOLDS)).T / independent
    return np.asarray(shares[shares.any(axis=1)])
