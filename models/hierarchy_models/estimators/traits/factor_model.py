"""What a result keeps of several traits, to give any row's effect later. Fields are plain."""

from dataclasses import dataclass

import numpy as np

from hierarchy_models.data.sample import Floats, Rows
from hierarchy_models.estimators.latent.model.table_coding import Matrix
from hierarchy_models.estimators.traits.factor_analysis import filled_in
from hierarchy_models.estimators.traits.proxy_features import ProxyFeatures
from hierarchy_models.inference.variance import standard_errors


@dataclass(frozen=True)
class FactorModel:
    """The effect as a straight line in the covariates, and in what they leave of the causes."""

    features: ProxyFeatures
    precision: Matrix  # of the features' residuals
    weights: Matrix  # [feature, cause]: from those to the best linear guess at each cause
    coefficients: tuple[float, ...]  # [arm but the reference × column of the design, then cause]
    covariance: Matrix
    degrees_of_freedom: int | None = None  # of intervals, if there are clusters


@dataclass(frozen=True)
class TraitEffects:
    """A stored model, ready for rows. `later` holds the columns not known before treatment."""

    model: FactorModel
    later: tuple[int, ...]

    def effects(self, values: Floats) -> Floats:
        """Return [effect or standard error, row, arm but the reference]. A proxy may be NaN."""
        terms = self._terms(values)
        slopes = np.reshape(self.model.coefficients, (-1, terms.shape[1]))
        covariance = np.reshape(self.model.covariance, slopes.shape * 2)
        errors = [standard_errors(terms, covariance[at, :, at]) for at in range(len(slopes))]
        return np.stack([terms @ slopes.T, np.transpose(errors)])

    def errors_of_sums(self, values: Floats, weights: Floats) -> Floats:
        """Return the standard errors of sums of `effects`, with weights [sum, row, arm]."""
        sums = (weights.swapaxes(1, 2) @ self._terms(values)).reshape(len(weights), -1)
        return standard_errors(sums, np.array(self.model.covariance))

    def expected(self, rows: Rows) -> Floats:
        terms = self._terms(rows.values)
        return np.asarray(terms @ np.reshape(self.model.coefficients, (-1, terms.shape[1])).T)

    evidence = expected  # a group that is chosen by both sides of proxies has no other estimate

    def causes(self, values: Floats) -> Floats:
        """Return the best linear guess at what the covariates leave of each [row, cause]."""
        return self._terms(values)[:, -len(self.model.weights[0]) :]

    def _terms(self, values: Floats) -> Floats:
        features = self.model.features
        design = features.design(values)
        known = np.where(
            np.isin(features.owner, self.later), np.nan, features.residuals(values, design)
        )
        return np.hstack(
            [design, filled_in(known, np.array(self.model.precision)) @ self.model.weights]
        )
