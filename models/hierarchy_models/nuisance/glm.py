"""Linear and logistic regression by Newton's method, with one pass over the rows for each step.

A row has several *units*, each with a response and a weight: the arms, say, or the hidden classes.
Unit u has the linear predictor Σ basis[u, f] · coefficients[f, c] · design[c].
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from hierarchy_models.data.features import weighted_square
from hierarchy_models.data.outcome import Family
from hierarchy_models.data.sample import Floats, Sums

Part = TypeVar("Part")
_ROUNDING = 1e-14  # of a curvature; a prior weaker than this would be lost in it
_SETTLED = 1e-4  # a step; the next would be the square of this


class Observations(NamedTuple):
    """One batch's part in a regression."""

    design: Floats  # [row, column]
    responses: Floats  # [row, unit or 1]
    weights: Floats  # [row, unit]
    basis: Floats  # [unit, function]


class Regression(NamedTuple):
    coefficients: Floats  # [function, column]
    curvature: Floats  # of the flattened coefficients, with the prior's
    converged: bool


def regress(
    total: Callable[[Callable[[Part], Sums]], Sums],
    observe: Callable[[Part], Observations],
    family: Family,
    precisions: Floats,
    start: Floats | None = None,
) -> Regression:
    """Fit coefficients that have normal priors, of `precisions` [function, column]."""
    coefficients = np.zeros_like(precisions) if start is None else start
    for _ in range(family.steps):
        gradient, curvature = total(partial(_sums, observe, family, coefficients))
        curvature = curvature + np.diag(precisions.ravel() + _ROUNDING * curvature.diagonal())
        step = np.linalg.solve(curvature, (gradient - precisions * coefficients).ravel())
        step = step.reshape(coefficients.shape)
        longest = np.linalg.norm(step, axis=1).max()
        coefficients = coefficients + step / max(longest / family.longest_step, 1)
        if np.abs(step).max() < _SETTLED:
            return Regression(coefficients, curvature, True)
    return Regression(coefficients, curvature, family.steps == 1)


def _sums(
    observe: Callable[[Part], Observations], family: Family, coefficients: Floats, part: Part
) -> Sums:
    design, responses, weights, basis = observe(part)
    means = family.mean(basis @ coefficients @ design.T).T
    by_unit = np.array([weighted_square(design, own) for own in (weights * family.slope(means)).T])
    pairs = basis[:, :, None] * basis[:, None]
    curvature = np.tensordot(pairs, by_unit, (0, 0)).swapaxes(1, 2)
    gradient = basis.T @ ((weights * (responses - means)).T @ design)
    return gradient, curvature.reshape(gradient.size, -1)
