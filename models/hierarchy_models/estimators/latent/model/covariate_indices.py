"""Many covariates as a few indices, so that each factor of the likelihood has only a few slopes.

The indices are the least-squares predictions of the treatment and of each arm's outcome, and the
leading directions of the proxies' predictions. What is left of the covariates is uncorrelated with
the treatment and the outcome, so it confounds nothing, and an error in one index matters only
times an error in another.
"""

from collections.abc import Sequence

import numpy as np

from hierarchy_models.data.features import Basis, with_constant
from hierarchy_models.data.sample import Floats, Rows, Sample, Sums
from hierarchy_models.data.whitening import whiten
from hierarchy_models.estimators.latent.model.item import Item

MOST_SLOPES = 12
"""The most covariate features that enter the likelihood one by one."""

_MOST_OF_PROXIES = 4


def indices(
    sample: Sample,
    covariates: Basis,
    whitening: Floats,
    grams: Floats,
    proxies: Sequence[tuple[int, Item]],
) -> Floats:
    """Narrow a `whitening` [1 + feature, column] to the constant and uncorrelated indices.

    `grams` are the sums [arm, 1 + feature, 1 + feature and then the outcome] of products.
    """
    scores = [np.vstack([item.features, 0 * item.features[:1]]) for _, item in proxies]  # or blank

    def summand(rows: Rows) -> Sums:
        pairs = zip(proxies, scores, strict=True)
        own = np.hstack([table[item(rows.values[:, at])] for (at, item), table in pairs])
        design = with_constant(covariates(rows.values)) @ whitening
        return (design.T * rows.weight) @ own, rows.weight @ own**2

    weight, (cross, squares) = grams[:, 0, 0].sum(), sample.total(summand)
    by_arm = whitening.T @ grams[:, :, :-1] @ whitening / weight
    gram, unit = by_arm.sum(axis=0), np.eye(whitening.shape[1])
    white = whiten(gram, unit[:, 1:], unit[:, :1])
    correlations = white.T @ cross / np.sqrt(weight * squares + 1e-300)
    axes, sizes, _ = np.linalg.svd(correlations, full_matrices=False)
    by_chance = np.sqrt(correlations.shape).sum() / np.sqrt(sample.layout.n)
    leading = axes[:, : np.clip(np.sum(sizes > by_chance), 1, _MOST_OF_PROXIES)]
    of_outcome = [
        np.linalg.lstsq(square, whitening.T @ own[:, -1] / weight, 1e-10)[0]
        for square, own in zip(by_arm, grams, strict=True)
    ]
    found = np.hstack(
        [white.T @ by_arm[1:, 0].T, white.T @ gram @ np.transpose(of_outcome), leading]
    )
    axes, sizes, _ = np.linalg.svd(found / (np.linalg.norm(found, axis=0) + 1e-300), False)
    return whitening @ np.hstack([unit[:, :1], white @ axes[:, sizes > 1e-6]])
