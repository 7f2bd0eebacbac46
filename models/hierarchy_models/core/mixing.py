"""Summing a hidden variable out."""

from functools import reduce

import numpy as np

from hierarchy_models.core.sample import Floats


def normalised(joint: Floats) -> tuple[Floats, Floats]:
    """Sum log P(row, class) [..., class] over the classes, and return it with P(class | row)."""
    # NumPy's own reductions are slow along a short last axis.
    top = reduce(np.maximum, joint.T).T[..., None]
    masses = np.exp(np.maximum(joint - top, -80))  # smaller ones would be slow, and add nothing
    sums = masses @ np.ones((joint.shape[-1], 1), masses.dtype)
    return (top + np.log(sums))[..., 0], masses / sums
