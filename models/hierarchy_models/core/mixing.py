"""Summing a hidden variable out."""

from functools import reduce

import numpy as np

from hierarchy_models.core.sample import Floats


def normalised(joint: Floats) -> tuple[Floats, Floats]:
    """Sum log P(row, class) [..., class] over the classes, and return it with P(class | row)."""
    # NumPy's own reductions are slow along a short last axis.
    top = (reduce(np.maximum, joint.T).T if joint.shape[-1] < 16 else joint.max(-1))[..., None]
    masses = joint - top
    np.exp(np.maximum(masses, -80, out=masses), out=masses)  # less is slow, and adds nothing
    sums = masses @ np.ones((joint.shape[-1], 1), masses.dtype)
    return (top + np.log(sums))[..., 0], np.multiply(masses, 1 / sums, out=masses)
