"""Estimates that carry their sampling error, and the design-based variance of a mean."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from hierarchy_models.core.sample import Floats, Rows, Sample, Sums

_COMPLEX_STEP = 1e-30
_FLAT_PRIOR = 1e-11


@dataclass(frozen=True)
class Uncertain:
    """An array whose error is, to first order, a sum of independent directions."""

    value: Floats  # [...]
    errors: Floats  # [direction, ...]: the covariance is the sum of their outer products

    @classmethod
    def from_covariance(cls, value: Floats, covariance: Floats) -> "Uncertain":
        """Pair `value` with the covariance of its flattened entries."""
        return cls(value, root(covariance).reshape(-1, *value.shape))

    @property
    def se(self) -> Floats:
        return np.asarray(np.sqrt(np.square(self.errors).sum(axis=0)))

    def __getitem__(self, index: Any) -> "Uncertain":
        parts = index if isinstance(index, tuple) else (index,)
        return Uncertain(np.asarray(self.value[index]), self.errors[(slice(None), *parts)])

    def map(self, function: Callable[[Floats], Floats]) -> "Uncertain":
        """Apply the delta method, differentiating by a complex step.

        `function` must be analytic and treat its argument's first axis as a batch.
        """
        nudged: Any = self.value + 1j * _COMPLEX_STEP * self.errors
        images = function(nudged)
        return Uncertain(np.asarray(images[0].real), images.imag / _COMPLEX_STEP)

    def map_by_differences(self, function: Callable[[Floats], Floats]) -> "Uncertain":
        """Apply the delta method to a function of one real array, by forward differences."""
        value = function(self.value)
        step = 1e-7 / max(np.abs(self.errors).max(), 1e-300)
        moved = np.array([function(self.value + step * error) for error in self.errors])
        return Uncertain(value, (moved - value) / step)


def root(covariance: Floats) -> Floats:
    """Return R with RᵀR equal to a covariance matrix, which may be singular."""
    scale = np.sqrt(np.maximum(covariance.diagonal(), 1e-14 * covariance.max() + 1e-300))
    variances, directions = np.linalg.eigh(covariance / scale / scale[:, None])
    return np.asarray((directions * np.sqrt(np.maximum(variances, 0))).T * scale)


def inverse_root(information: Floats) -> Floats:
    """Return R with RᵀR the inverse of one row's information.

    A direction that the data do not determine gets an enormous variance. A pseudo-inverse would
    give it none, and so a narrow interval round an arbitrary number.
    """
    scale = np.sqrt(np.maximum(np.diag(information), 1e-4))
    precisions, directions = np.linalg.eigh(information / scale / scale[:, None])
    return np.asarray((directions / np.sqrt(np.maximum(precisions, _FLAT_PRIOR))).T / scale)


def covariance_of_mean(
    sample: Sample, terms: Callable[[Rows], Floats], *, clustered: bool = True
) -> Floats:
    """Return the covariance of the weighted mean of `terms` [row, term], in one pass.

    The terms are not centred: pass ones whose mean is zero, or use the result only for ratios.
    """
    clusters = sample.layout.clusters if clustered else 0

    def summand(rows: Rows) -> Sums:
        return np.asarray(rows.weight.sum()), _spread(rows, terms(rows), clusters)

    weight, spread = sample.total(summand)
    return _finish(weight, spread, clusters)


def covariance_of_held_mean(rows: Rows, terms: Floats, clusters: int) -> Floats:
    """Like `covariance_of_mean`, for terms that are already computed."""
    return _finish(np.asarray(rows.weight.sum()), _spread(rows, terms, clusters), clusters)


def _spread(rows: Rows, terms: Floats, clusters: int) -> Floats:
    if not clusters:
        return np.asarray((terms.T * rows.weight_squared) @ terms)
    members = (rows.weight, (rows.cluster, np.arange(len(rows))))
    return np.asarray(sparse.csr_array(members, shape=(clusters, len(rows))) @ terms)


def _finish(weight: Floats, spread: Floats, clusters: int) -> Floats:
    if clusters:
        spread = spread.T @ spread * clusters / (clusters - 1)
    return np.asarray(spread / weight**2)
