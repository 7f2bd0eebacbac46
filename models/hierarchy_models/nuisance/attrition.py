"""Weights for outcomes that are missing at random, given the treatment and the other columns."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from hierarchy_models.data.features import Basis, with_constant
from hierarchy_models.data.outcome import BINARY
from hierarchy_models.data.sample import Floats, Rows, Sample, View, weighted_mean
from hierarchy_models.data.thinning import thinned
from hierarchy_models.nuisance.glm import Observations, regress
from hierarchy_models.nuisance.predictors import predictors

_ROWS_TO_FIT = 100_000
_PRECISIONS = 1.0, 4.0  # of priors on the slopes that the arms share, and on those of each arm
_LEAST_CHANCE = 0.02


class Attrition:
    """A logistic regression of whether the outcome is seen, with each arm's own slopes."""

    def __init__(self, responses: Sample, basis: Basis) -> None:
        """Take every row, with an outcome of 1 where the real one is seen."""
        layout, self._basis = responses.layout, basis
        self._units = np.c_[np.ones(len(layout.treatment)), layout.treatment.contrasts]
        part = thinned(responses, _ROWS_TO_FIT)
        # Centred, so that the test sees an arm's own intercept apart from its slopes.
        self._centre = weighted_mean(part, lambda rows: basis(predictors(basis, rows)))
        scale = part.rows.weight.sum() / part.rows.weight_squared.sum()

        def observe(rows: Rows) -> Observations:
            weights = layout.treatment.indicators(rows.arm) * (scale * rows.weight)[:, None]
            return Observations(self._design(rows), rows.outcome[:, None], weights, self._units)

        precisions = np.full((len(self._units), 1 + self._basis.width), _PRECISIONS[1])
        precisions[0], precisions[:, 0] = _PRECISIONS[0], 0.01
        self._fit = regress(part.total, observe, BINARY, precisions)
        self.lost = float(responses.total(lambda rows: (rows.count @ (1 - rows.outcome),))[0])
        is_rare = self.chances(part.rows) < _LEAST_CHANCE
        self.unreached = float(np.average(is_rare, weights=part.rows.weight))

    def _design(self, rows: Rows) -> Floats:
        return with_constant(self._basis(predictors(self._basis, rows)) - self._centre)

    def chances(self, rows: Rows) -> Floats:
        slopes = (self._units @ self._fit.coefficients)[rows.arm]
        return BINARY.mean(np.vecdot(self._design(rows), slopes))

    @property
    def evidence(self) -> tuple[float, int, float]:
        """Wald's statistic for no slopes, their number, and the least p-value of a single one."""
        slopes = self._fit.coefficients.ravel()[1:]
        covariance = np.linalg.inv(self._fit.curvature)[1:, 1:]
        largest = np.abs(slopes / np.sqrt(covariance.diagonal())).max()
        return float(slopes @ np.linalg.solve(covariance, slopes)), len(slopes), 2 * ndtr(-largest)

    def weighted(self, sample: Sample) -> Sample:
        """Weight each row by one over its chance of having been seen."""
        return View(sample, replace(sample.layout, weighted=True), self._weigh)

    def _weigh(self, rows: Rows) -> Rows:
        return rows.reweighted(1 / self.chances(rows).clip(_LEAST_CHANCE))
