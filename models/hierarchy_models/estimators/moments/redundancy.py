"""How well the other blocks of proxies predict each one. Proxies with noise of their own cannot."""

import numpy as np

from hierarchy_models.data.sample import Floats
from hierarchy_models.data.structure import Blocks
from hierarchy_models.estimators.moments.summary import Moments

_ROWS_PER_FEATURE = 10  # with fewer, chance predicts much
_FEWEST_DIFFERING = 10  # rows; rarer answers can coincide by chance
_RIDGE = 1e-7


def redundancies(moments: Moments, blocks: Blocks) -> Floats:
    """Return each block's largest canonical correlation with the rest, given the covariates.

    One that is under the root of a half may be given as 0.
    """
    design, gram, found = moments.design, moments.gram.sum(axis=0), np.zeros(len(blocks))
    known, places = 1 + design.covariates.width, {c: b for b, own in enumerate(blocks) for c in own}
    starts = (known, design.z), (moments.products.shape[1] + known, design.x)
    variances = gram.diagonal() - gram[0] ** 2
    block = {
        at: places[column]
        for start, side in starts
        for at, column in enumerate(side.owner, start)
        if column in places and variances[at] * moments.n > _FEWEST_DIFFERING
    }
    if not block or moments.n <= _ROWS_PER_FEATURE * (known + len(block)):
        return found
    used, owner = list(block), np.array(list(block.values()))
    cross, scales = gram[:known, used], np.sqrt(variances[used])
    left = gram[used][:, used] - cross.T @ np.linalg.lstsq(gram[:known, :known], cross)[0]
    left = left / scales / scales[:, None] + _RIDGE * np.eye(len(used))
    together = owner == owner[:, None]
    # Its eigenvalues are 1 / (1 − ρ²), for each block's correlations ρ.
    inflation = (np.linalg.inv(left) * together) @ (left * together)
    for at in np.flatnonzero(np.bincount(owner, inflation.diagonal() - 1, len(blocks)) > 1):
        own = np.flatnonzero(owner == at)
        found[at] = np.sqrt(1 - 1 / np.linalg.eigvals(inflation[own][:, own]).real.max())
    return found
