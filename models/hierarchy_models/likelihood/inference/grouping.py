"""From totals [..., arm, 3, node] to what is reported: classes, a trait's thirds, and its curve."""

from itertools import combinations
from typing import Any

import numpy as np

from hierarchy_models.core.fit import TREATMENT_RATE, class_table
from hierarchy_models.core.sample import Floats
from hierarchy_models.core.significance import wald
from hierarchy_models.core.uncertainty import Uncertain


def table_of(totals: Floats) -> Floats:
    """Return the class table of the nodes, without the proxies' traits."""
    both = totals.sum(axis=-3)
    share = both[..., 0, :]
    outcomes = both[..., 1:, :] / both[..., :1, :]
    return class_table(share, totals[..., 1, 0, :] / share, outcomes, outcomes[..., :0, :])


def average_of(totals: Floats) -> Floats:
    """Return the average effect."""
    return np.asarray((totals[..., 2, :] - totals[..., 1, :]).sum(axis=(-2, -1)))


def overall_of(totals: Floats) -> Floats:
    """Return `Fit.overall`."""
    mass, untreated, treated = np.moveaxis(totals.sum(axis=-1), -1, 0)  # each [..., arm]
    gain = (treated - untreated)[..., 1]
    return np.stack([untreated.sum(axis=-1), treated.sum(axis=-1), mass[..., 1], gain], axis=-1)


def distinct_groups(totals: Uncertain, alpha: float) -> Floats:
    """Join classes that do not differ in treatment or outcomes, and return [class, group].

    Classes that only absorb dependence between proxies are of that kind. The most alike go first.
    """
    groups = np.eye(totals.value.shape[-1])
    while len(groups.T) > 1:
        table = totals.map(lambda sums, groups=groups: table_of(sums @ groups))[TREATMENT_RATE:]  # type: ignore[misc]
        p_value, pair = max(
            (wald(table[:, list(pair)].map(np.diff)[:, 0]).p_value, pair)
            for pair in combinations(range(len(groups.T)), 2)
        )
        if p_value < alpha:
            break
        groups = np.column_stack([np.delete(groups, pair, axis=1), groups[:, pair].sum(axis=1)])
    return groups


def thirds_of(totals: Floats) -> Floats:
    """Return how much of each node [..., node, third] lies in each third of a trait."""
    shares = totals[..., 0, :].sum(axis=-2)[..., None]
    tops = shares.cumsum(axis=-2) / shares.sum(axis=-2, keepdims=True)
    below: Any = (np.arange(4) / 3 - tops + shares) / (shares + 1e-30)
    below = np.where(below.real < 0, 0, np.where(below.real > 1, 1, below))
    below[..., 0], below[..., -1] = 0, 1
    return np.asarray(np.diff(below, axis=-1))


def curve_of(totals: Uncertain, levels: Floats) -> Uncertain:
    """Return the effect at some quantiles of a trait, between the nodes on either side of each."""

    def middles(sums: Floats) -> Floats:
        shares = sums[..., 0, :].sum(axis=-2)
        return np.asarray(shares.cumsum(axis=-1) - shares / 2)

    above = np.searchsorted(middles(totals.value), levels).clip(1, totals.value.shape[-1] - 1)

    def curve(sums: Floats) -> Floats:
        low, high = (sums[..., at].sum(axis=-3) for at in (above - 1, above))
        lower, upper = ((one[..., 2, :] - one[..., 1, :]) / one[..., 0, :] for one in (low, high))
        start, end = middles(sums)[..., above - 1], middles(sums)[..., above]
        return np.asarray(lower + (upper - lower) * (levels - start) / (end - start))

    return totals.map(curve)
