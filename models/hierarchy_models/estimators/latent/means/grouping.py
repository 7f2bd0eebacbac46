"""From totals [arm, 1 + treatment, node] to the groups that are reported, and a trait's curve."""

import numpy as np

from hierarchy_models.data.sample import Floats
from hierarchy_models.inference.contrasts import Groups, closest_pair
from hierarchy_models.inference.influence import Uncertain


def node_shares(totals: Floats) -> Floats:
    return np.asarray(totals[..., 0, :].sum(axis=-2))


def distinct_groups(totals: Uncertain, alpha: float) -> Floats:
    """Join classes that do not differ in treatment or outcomes, and return [class, group].

    Classes that only absorb dependence between proxies are of that kind. The most alike go first.
    """
    groups = np.eye(totals.value.shape[-1])
    while len(groups.T) > 1:
        table = Groups.of(totals.linear(groups.__rmatmul__)).descriptions(with_rates=True)
        test, pair = closest_pair(table.value, table.covariance)
        if test.p_value < alpha:
            break
        groups = np.column_stack([np.delete(groups, pair, axis=1), groups[:, pair].sum(axis=1)])
    return groups


def curve_of(totals: Uncertain, levels: Floats) -> Uncertain:
    """Return the effects [quantile of a trait, treatment], between the nodes on either side."""

    def middles(sums: Floats) -> Floats:
        shares = node_shares(sums)
        return np.asarray(shares.cumsum(axis=-1) - shares / 2)

    above = np.searchsorted(middles(totals.value), levels).clip(1, totals.value.shape[-1] - 1)

    def curve(sums: Floats) -> Floats:
        low, high = (sums[..., at].sum(axis=1) for at in (above - 1, above))
        lower, upper = ((one[:, 2:] - one[:, 1:2]) / one[:, :1] for one in (low, high))
        start, end = middles(sums)[:, None, above - 1], middles(sums)[:, None, above]
        return np.asarray(lower + (upper - lower) * (levels - start) / (end - start)).swapaxes(1, 2)

    return totals.map(curve)
