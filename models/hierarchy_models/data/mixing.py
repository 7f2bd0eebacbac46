"""Summing a hidden variable out, over arrays of many rows and few columns.

NumPy is several times faster along a long axis than along a short one. So these arrays are stored
column by column, which its elementwise operations preserve and `@` does not.
"""

import numpy as np

from hierarchy_models.data.sample import Floats


def by_column(tall: Floats, small: Floats) -> Floats:
    """Return `tall @ small`, stored column by column."""
    return np.asarray(small.T @ tall.T).T


def normalised(joint: Floats) -> tuple[Floats, Floats]:
    """Sum log P(row, class) [..., class] over the classes, and return it with P(class | row)."""
    top = joint.max(axis=-1, keepdims=True)
    masses = joint - top
    np.exp(masses.clip(-80, 0, out=masses), out=masses)  # less is slow, and adds nothing
    sums = masses.sum(axis=-1, keepdims=True)
    return (top + np.log(sums))[..., 0], np.multiply(masses, 1 / sums, out=masses)
