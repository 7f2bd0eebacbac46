"""Weighted transforms of columns. A row with a count of n acts exactly as n rows."""

import numpy as np
from scipy.linalg import helmert

from hierarchy_models.data.sample import Floats, Integers


def distinct(values: Floats | Integers) -> tuple[Integers, Integers]:
    """Return one row number for each distinct row, in sorted order, and each row's place there."""
    if values.shape[1] == 0:
        return np.zeros(1, dtype=int), np.zeros(len(values), dtype=int)
    order = np.lexsort(values.T[::-1])
    ordered = values[order]
    is_new = np.concatenate([[True], (ordered[1:] != ordered[:-1]).any(axis=1)])
    place = np.empty(len(values), dtype=int)
    place[order] = np.cumsum(is_new) - 1
    return order[is_new], place


def totals(group: Integers, values: Floats, groups: int = 0) -> Floats:
    """Return the sum of `values` in each group, for at least `groups` groups."""
    return np.asarray(np.bincount(group, values, groups), dtype=float)


def mid_ranks(values: Floats, count: Floats) -> Floats:
    """Return the share of the rows below each value, counting half of those equal to it."""
    _, place = np.unique(values, return_inverse=True)
    mass = totals(place, count)
    return np.asarray((np.cumsum(mass) - mass / 2)[place] / mass.sum())


def indicators(codes: Integers | Floats, size: int) -> Floats:
    """Return [row, code], with a one at each row's code."""
    return np.asarray(codes[:, None] == np.arange(size), dtype=float)


def principal_components(features: Floats, count: Floats) -> Floats:
    """Return uncorrelated scores of mean 0 and variance 1, without collinear directions."""
    weight = count / count.sum()
    centred = features - weight @ features
    variances, directions = np.linalg.eigh((centred.T * weight) @ centred)
    kept = np.flatnonzero(variances > 1e-9 * variances.max(initial=1.0))[::-1]
    directions = directions[:, kept] / np.sqrt(variances[kept])
    # An eigenvector's sign is arbitrary, and would otherwise depend on rounding.
    return np.asarray(
        centred @ (directions * np.sign(np.cos(np.arange(len(variances))) @ directions))
    )


def contrasts(size: int) -> Floats:
    """Return orthonormal contrasts [size, size − 1]. They leave out a level that nothing fixes."""
    return np.asarray(helmert(size).T)
