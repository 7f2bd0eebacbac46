"""Where the refinements start: guesses at the class indicators from the moments alone."""

import numpy as np

from hierarchy_models.data.hidden import LatentClasses
from hierarchy_models.data.sample import Floats
from hierarchy_models.estimators.moments.canonical_correlations import CanonicalAnalysis, padded
from hierarchy_models.estimators.paper.parafac import parafac_indicators
from hierarchy_models.estimators.paper.spo import algebraic_indicators

_GUESSES = 3


def indicator_starts(canonical: CanonicalAnalysis, k: int, level: int) -> list[Floats]:
    """Return a few guesses [bridge variate, class], the most promising first."""
    moments, bridge = canonical.moments, canonical.bridge(k)
    known, products = canonical.base.shape[1], moments.products[..., :2]
    if known == 1:
        guesses = algebraic_indicators(products, canonical.instruments(k), bridge)[:_GUESSES]
        if guesses and level == 2:
            guesses[0] = parafac_indicators(canonical, k, guesses[0])
        return [*guesses, _even_split(k)]

    # Two wrong models bracket the right one: C moves X only through the class, or only directly.
    first = len(canonical.base)
    z = np.stack([np.hstack([arm.base[:, :1], arm.z[:, : k - 1]]) for arm in canonical.arms])
    direct = np.delete(np.eye(bridge.shape[1]), slice(1, known), axis=1)
    size = products.shape[1]
    gram = moments.gram.sum(axis=0)[size:, size:]
    raw_x = bridge @ direct - padded((bridge @ direct)[:first], len(bridge))
    through_class = np.hstack([direct[:, :1], bridge.T @ gram @ raw_x[:, 1:]])
    return [
        variates @ guess
        for variates in (direct, through_class)
        for guess in [*algebraic_indicators(products, z, bridge @ variates)[:2], _even_split(k)]
    ]


def _even_split(k: int) -> Floats:
    """Return the indicators of equal classes at the corners of a regular simplex."""
    return np.asarray(LatentClasses(k).basis.T / k * np.c_[[1] + [1.5] * (k - 1)])
