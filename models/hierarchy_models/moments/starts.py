"""Where the refinements start: guesses at the class indicators from the moments alone."""

import numpy as np

from hierarchy_models.core.sample import Floats
from hierarchy_models.moments.geometry import Geometry, padded
from hierarchy_models.moments.parafac import parafac_indicators
from hierarchy_models.moments.spo import algebraic_indicators

_GUESSES = 3


def indicator_starts(geometry: Geometry, k: int, level: int) -> list[Floats]:
    """Return a few guesses [bridge variate, class], the most promising first."""
    moments, bridge = geometry.moments, geometry.bridge(k)
    known, products = geometry.base.shape[1], moments.products[..., :2]
    if known == 1:
        guesses = algebraic_indicators(products, geometry.instruments(k), bridge)[:_GUESSES]
        if guesses and level == 2:
            guesses[0] = parafac_indicators(geometry, k, guesses[0])
        return [*guesses, _even_split(k)]

    # Two wrong models bracket the right one: C moves X only through the class, or only directly.
    first = len(geometry.base)
    z = np.stack([np.hstack([arm.base[:, :1], arm.z[:, : k - 1]]) for arm in geometry.arms])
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
    corners = np.linalg.svd(np.ones((1, k)))[2][1:]
    return np.vstack([np.full(k, 1 / k), 1.5 * corners / np.sqrt(k)])
