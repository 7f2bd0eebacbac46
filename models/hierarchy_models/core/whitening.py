"""Orthonormal combinations of features, from which collinear columns drop out."""

import numpy as np

from hierarchy_models.core.sample import Floats

NEGLIGIBLE = 1e-10


def orthonormal(gram: Floats) -> Floats:
    """Return orthonormal variates [feature, variate] that span the features."""
    if len(gram) == 1:  # as for any yes/no column
        return gram**-0.5 if gram[0, 0] > NEGLIGIBLE else gram[:, :0]
    variances, directions = np.linalg.eigh(gram)
    keep = variances > NEGLIGIBLE
    return np.asarray(directions[:, keep] / np.sqrt(variances[keep]))


def whiten(gram: Floats, candidates: Floats, base: Floats) -> Floats:
    """Return orthonormal variates for what `candidates` add to the orthonormal `base`."""
    if not candidates.size:
        return candidates
    residual = candidates - base @ (base.T @ gram @ candidates)
    return residual @ orthonormal(residual.T @ gram @ residual)
