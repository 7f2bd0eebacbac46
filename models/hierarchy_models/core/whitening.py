"""Orthonormal combinations of features, from which collinear columns drop out."""

import numpy as np

from hierarchy_models.core.sample import Floats

NEGLIGIBLE = 1e-10


def whiten(gram: Floats, candidates: Floats, base: Floats) -> Floats:
    """Return orthonormal variates for what `candidates` add to the orthonormal `base`."""
    if not candidates.size:
        return candidates
    residual = candidates - base @ (base.T @ gram @ candidates)
    variances, directions = np.linalg.eigh(residual.T @ gram @ residual)
    keep = variances > NEGLIGIBLE
    return np.asarray(residual @ directions[:, keep] / np.sqrt(variances[keep]))
