"""Tests whose statistic is a squared length, referred to a scaled chi-squared distribution."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, fdtrc

from hierarchy_models.data.sample import Floats

ALPHA = 0.01
"""The level of every test that changes which model is fitted."""

_BOUNDARY_CAUTION = 20


@dataclass(frozen=True)
class SatterthwaiteTest:
    """A squared length, with its mean and half its variance under the null.

    Matching those two moments (Satterthwaite) is exact for a whitened vector. For any other it
    needs no inverse, so it survives empty cells, heavy tails and few clusters. A vector that was
    whitened by an estimated covariance, of some degrees of `freedom`, follows Hotelling's T².
    """

    statistic: float = 0.0
    mean: float = 0.0
    half_variance: float = 0.0
    freedom: float | None = None

    @classmethod
    def of(cls, vector: Floats, covariance: Floats) -> "SatterthwaiteTest":
        return cls(
            float(np.square(vector).sum()),
            float(np.trace(covariance)),
            float(np.square(covariance).sum()),
        )

    @classmethod
    def chi_squared(cls, statistic: float, dof: float) -> "SatterthwaiteTest":
        return cls(statistic, dof, dof)

    @classmethod
    def combining(cls, p_values: Sequence[float]) -> "SatterthwaiteTest":
        """Fisher's combination of independent tests."""
        return cls.chi_squared(-2 * np.log(np.maximum(p_values, 1e-300)).sum(), 2 * len(p_values))

    def __add__(self, other: "SatterthwaiteTest") -> "SatterthwaiteTest":
        """Pool two independent tests."""
        return SatterthwaiteTest(
            self.statistic + other.statistic,
            self.mean + other.mean,
            self.half_variance + other.half_variance,
        )

    @property
    def dof(self) -> float:
        return self.mean**2 / self.half_variance if self.half_variance > 0 else 0.0

    @property
    def scaled(self) -> float:
        """The statistic on the chi-squared scale."""
        return self.statistic * self.dof / self.mean if self.dof else 0.0

    @property
    def excess(self) -> float:
        """How far the scaled statistic is above its mean under the null."""
        return self.scaled - self.dof

    @property
    def p_value(self) -> float:
        if self.freedom is None or not self.dof:
            return float(chdtrc(self.dof, self.scaled)) if self.dof else 1.0
        if (left := self.freedom - self.dof + 1) <= 0:
            return 1.0
        return float(fdtrc(self.dof, left, self.scaled / self.dof * left / self.freedom))


def whitening(covariance: Floats) -> Floats:
    """Return a map to unit errors. Directions with no sampling error count as almost exact."""
    variances, directions = np.linalg.eigh(covariance)
    floor = max(float(variances.max()) * 1e-14, 1e-24)
    return np.asarray(directions / np.sqrt(np.maximum(variances, floor)))


def wald(contrasts: Floats, covariance: Floats) -> SatterthwaiteTest:
    """Test that a vector is zero, taking its covariance as known."""
    squares = np.square(contrasts @ whitening(covariance))
    return SatterthwaiteTest.chi_squared(float(squares.sum()), len(covariance))


def misfit(
    residual: Floats, jacobian: Floats, covariance: Floats | None, bound: int
) -> float | None:
    """Return the p-value of a fit, or None if the model has nothing left to test.

    Parameters
    ----------
    residual, jacobian
        What the fit leaves [moment], with errors of about 1, and its slopes [moment, parameter].
    covariance
        The residual's covariance at the true parameters, if it is not the identity.
    bound
        How many parameters sit on a bound. The part of the residual that only a bound keeps
        there is tested apart, and cautiously, as true values near a bound are common.
    """
    lengths = np.linalg.norm(jacobian, axis=0)
    moving = lengths > 1e-12
    directions, slopes, _ = np.linalg.svd(
        jacobian[:, moving] / lengths[moving], full_matrices=False
    )
    span = directions[:, slopes > 1e-7]
    within = span.T @ residual
    beyond = residual - span @ within
    if covariance is None:
        test = SatterthwaiteTest.chi_squared(float(beyond @ beyond), len(residual) - span.shape[1])
        inflation = 1.0
    else:
        projection = np.eye(len(residual)) - span @ span.T
        test = SatterthwaiteTest.of(beyond, projection @ covariance @ projection)
        inflation = max(1.0, float(np.trace(span.T @ covariance @ span)) / span.shape[1])
    held = SatterthwaiteTest.chi_squared(float(within @ within) / inflation, bound)
    p_held = _BOUNDARY_CAUTION * held.p_value
    if test.mean < 1e-6:
        return p_held if p_held < 1 else None
    return min(test.p_value, p_held)


def smallest_of(p_values: list[float], among: int = 0) -> float:
    """Return the p-value of the smallest of several nearly independent p-values (Šidák).

    `among` is their number, if only the smallest are given.
    """
    return float(-np.expm1((among or len(p_values)) * np.log1p(-min(*p_values, 1 - 1e-16))))
