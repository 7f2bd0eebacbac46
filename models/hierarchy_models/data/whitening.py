"""Orthonormal combinations of features, from which collinear columns drop out."""

import numpy as np

from hierarchy_models.data.sample import Floats

NEGLIGIBLE = 1e-10


def orthonormal(gram: Floats) -> Floats:
    """Return orthonormal variates [feature, variate] that span the features."""
    if len(gram) == 1:  # as for any yes/no column
        return gram**-0.5 if gram[0, 0] > NEGLIGIBLE else gram[:, :0]
    variances, directions = np.linalg.eigh(gram)
    keep = variances > NEGLIGIBLE
    return np.asarray(directions[:, keep] / np.sqrt(variances[keep]))


def inverse_square_root(matrix: Floats) -> Floats:
    variances, axes = np.linalg.eigh(matrix)
    return np.asarray(axes / np.sqrt(variances.clip(1e-9)) @ axes.T)


def whitened_design(gram: Floats) -> Floats:
    """Map a constant and some features to the constant and uncorrelated standard scores."""
    unit = np.eye(len(gram)) / np.sqrt(np.maximum(gram.diagonal(), 1e-300))
    return np.hstack([unit[:, :1], whiten(gram, unit[:, 1:], unit[:, :1])])


def whiten(gram: Floats, candidates: Floats, base: Floats) -> Floats:
    """Return orthonormal variates for what `candidates` add to the orthonormal `base`."""
    if not candidates.size:
        return candidates
    residual = candidates - base @ (base.T @ gram @ candidates)
    return residual @ orthonormal(residual.T @ gram @ residual)
