"""What a rule for whom to treat gains on rows that it was not fitted to.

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

from hierarchy_models.core.fit import Unidentified
from hierarchy_models.core.sample import Floats, HeldSample, Rows
from hierarchy_models.core.thinning import scaled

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
    """Means per person, net of cost, each as a value and its standard error."""

    share: Floats  # of those treated
    over_none: Floats
    over_all: Floats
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
    """Judge the rule that treats where the `net` benefit of a row's `expected` effect is over 0.

    `least_errors` maps weights [sum, row] to the model's own errors of those sums of effects. They
    are a floor, since a refit hardly moves a probability that is near 0 or 1.
    """
    rows, folds = sample.rows, _folds(sample, rng)
    weights = rows.weight / rows.weight.sum()
    by_all, chosen = weights * net(learn(sample).evidence(rows)), _chosen(net(expected), weights)
    added = []
    for in_fold in folds:
        others, terms = scaled(rows, 1 - in_fold), by_all.copy()
        if len(np.unique(others.arm)) < 2:
            raise Unidentified(
                "One arm has so few rows or clusters that they fall in one fold, so a rule cannot "
                "be judged on rows that it was not fitted to. It needs more of that arm."
            )
        own = learn(HeldSample(replace(sample.layout, n=float(others.count.sum())), others))
        terms[in_fold < 1] -= others.weight / rows.weight.sum() * net(own.evidence(others))
        gains = _chosen(net(own.expected(rows)), weights) @ terms
        added.append([weights * in_fold @ chosen[0], *gains])
    value = np.sum(added, axis=0)
    variances = np.square(added - np.outer(folds @ weights, value)).sum(axis=0)
    variances *= len(folds) / (len(folds) - 1)
    if least_errors is not None:
        variances[1:] = np.maximum(variances[1:], least_errors(chosen * weights) ** 2)
    variances[1:] += (chosen @ by_all - value[1:]) ** 2
    found = np.column_stack([value, np.sqrt(variances)])
    return Gains(found[0], found[1], found[2], found[3:], len(folds))


def _chosen(benefits: Floats, weights: Floats) -> Floats:
    """Return each row's part [gain, row] in the gains over none, over all, and on the curve."""
    benefits = np.nan_to_num(benefits, nan=-np.inf)
    rank = np.unique(-benefits, return_inverse=True)[1]
    masses = np.bincount(rank, weights)
    first = np.clip((SHARES[:, None] - masses.cumsum() + masses) / masses, 0, 1)[:, rank]
    return np.vstack([benefits > 0, (benefits > 0) - 1.0, first])


def _folds(sample: HeldSample, rng: np.random.Generator) -> Floats:
    """Return the share of each entry in each fold [fold, entry]. A cluster stays together."""
    rows, clusters = sample.rows, sample.layout.clusters
    if clusters:
        fold = rng.permutation(clusters)[rows.cluster] % _FOLDS
        return np.asarray(np.unique(fold)[:, None] == fold, float)
    independent = np.maximum(np.rint(rows.weight**2 / rows.weight_squared), 1).astype(np.int64)
    shares = rng.multinomial(independent, np.full(_FOLDS, 1 / _FOLDS)).T / independent
    return np.asarray(shares[shares.any(axis=1)])
