"""A logistic propensity and a regression of the outcome in each arm, fitted by passes over rows."""

import numpy as np
from scipy.special import expit

from hierarchy_models.adjustment.row_effects import RowModel
from hierarchy_models.core.features import Basis, outer, weighted_square, with_constant
from hierarchy_models.core.sample import Floats, Rows, Sample, Sums
from hierarchy_models.core.uncertainty import covariance_of_mean
from hierarchy_models.core.whitening import whiten

_LEAST_PROPENSITY = 1e-4
_SLOPE_SD = 10.0
_MOST_STEPS = 50


class Regressions:
    """Three regressions on whitened covariates: the outcome in each arm, then the treatment.

    A very weak prior keeps a slope finite where a covariate separates the arms or the outcomes.
    """

    def __init__(self, sample: Sample, basis: Basis) -> None:
        layout = self._layout = sample.layout
        self._basis = basis
        self._logistic = np.array([layout.outcome.categories > 0] * 2 + [True])
        (gram,) = sample.total(
            lambda rows: (weighted_square(with_constant(basis(rows.values)), rows.weight),)
        )
        self._weight, gram = gram[0, 0], gram / gram[0, 0]
        unit = np.eye(len(gram)) / np.sqrt(np.maximum(gram.diagonal(), 1e-300))
        self._variates = np.hstack([unit[:, :1], whiten(gram, unit[:, 1:], unit[:, :1])])
        size = self._variates.shape[1]
        self._coefficients = np.zeros((3, size))
        precisions = np.where(self._logistic, _SLOPE_SD**-2 / layout.n, 1e-12)
        self._prior = np.outer(precisions, np.arange(size) > 0) + 1e-13
        self.converged = any(self._newton_step(sample) < 1e-14 for _ in range(_MOST_STEPS))

    def _newton_step(self, sample: Sample) -> float:
        """Improve all three regressions in one pass, and return how much there was to gain."""

        def summand(rows: Rows) -> Sums:
            design, _, rates, residuals = self._fitted(rows)
            used = np.column_stack([1 - rows.arm, rows.arm, np.ones(len(rows))])
            curvature = [weighted_square(design, rows.weight * rate) for rate in (rates * used).T]
            return (residuals.T * rows.weight) @ design, np.stack(curvature)

        gradient, curvature = (part / self._weight for part in sample.total(summand))
        gradient = gradient - self._prior * self._coefficients
        self._inverse = np.linalg.inv(curvature + self._prior[:, None] * np.eye(gradient.shape[1]))
        step = (self._inverse @ gradient[:, :, None])[..., 0]
        longest = np.where(self._logistic, 2.0, np.inf)
        shrink = np.maximum(np.linalg.norm(step, axis=1) / longest, 1)
        self._coefficients = self._coefficients + step / shrink[:, None]
        scales = np.where(self._logistic, 1.0, self._layout.outcome.scale**2)
        return float(((step * gradient).sum(axis=1) / scales).max())

    def _fitted(self, rows: Rows) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the design, and each regression's means, their rates of change, and residuals."""
        design = with_constant(self._basis(rows.values)) @ self._variates
        linear = design @ self._coefficients.T
        means = np.where(self._logistic, expit(linear), linear)
        rates = np.where(self._logistic, means * (1 - means), 1.0)
        if self._logistic[0]:
            means[:, :2] -= self._layout.outcome.mean
        outcome = rows.outcome[:, None] - self._layout.outcome.mean
        own = (outcome - means[:, :2]) * np.eye(2)[rows.arm]
        return design, means, rates, np.column_stack([own, rows.arm - means[:, 2]])

    def propensity(self, rows: Rows) -> Floats:
        return self._fitted(rows)[1][:, 2]

    def outcomes(self, rows: Rows, *, for_variance: bool = False) -> Floats:
        """Return the scores [row, arm]."""
        _, means, _, residuals = self._fitted(rows)
        return np.asarray(means[:, :2] + residuals[:, :2] / _arm_chances(means))

    def slopes(self, rows: Rows) -> Floats:
        """Return the scores' slopes [row, arm, regression × coefficient]."""
        design, means, rates, residuals = self._fitted(rows)
        chances = _arm_chances(means)
        by_mean = (1 - np.eye(2)[rows.arm] / chances) * rates[:, :2]
        by_propensity = residuals[:, :2] / chances**2 * rates[:, 2:] * [1, -1]
        factors = np.concatenate(
            [by_mean[:, :, None] * np.eye(2), by_propensity[:, :, None]], axis=2
        )
        return np.stack([outer(factors[:, arm], design) for arm in (0, 1)], axis=1)

    def influence(self, rows: Rows) -> Floats:
        """Return each row's part in the coefficients' error [row, regression × coefficient]."""
        design, _, _, residuals = self._fitted(rows)
        return np.hstack(list(residuals.T[:, :, None] * (design @ self._inverse)))

    def row_model(self, sample: Sample) -> RowModel:
        to_features = np.kron(np.eye(2, 3), self._variates)
        covariance = covariance_of_mean(sample, lambda rows: self.influence(rows) @ to_features.T)
        return RowModel(
            self._basis.variables,
            splines=self._basis.splines,
            products=self._basis.products,
            logistic=bool(self._logistic[0]),
            coefficients=tuple(map(tuple, (self._coefficients[:2] @ self._variates.T).tolist())),
            covariance=tuple(map(tuple, covariance.tolist())),
            degrees_of_freedom=self._layout.degrees_of_freedom,
        )


def _arm_chances(means: Floats) -> Floats:
    treated = np.clip(means[:, 2], _LEAST_PROPENSITY, 1 - _LEAST_PROPENSITY)
    return np.column_stack([1 - treated, treated])
