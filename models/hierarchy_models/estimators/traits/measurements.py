"""The proxies' features on some rows in memory, and a guess at any row's blanks."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hierarchy_models.data.design import least_squares
from hierarchy_models.data.features import outer
from hierarchy_models.data.sample import Floats, HeldSample, Layout, Rows
from hierarchy_models.estimators.traits.factor_analysis import Factors, filled_in, positive
from hierarchy_models.estimators.traits.proxy_features import ProxyFeatures, slopes_where_seen


@dataclass(frozen=True)
class Measurements:
    """Some rows in memory, with their proxies' features."""

    sample: HeldSample
    features: ProxyFeatures

    @cached_property
    def design(self) -> Floats:
        return self.features.design(self.sample.rows.values)

    @cached_property
    def residuals(self) -> Floats:
        return self.features.residuals(self.sample.rows.values, self.design)

    @cached_property
    def shares(self) -> Floats:
        return np.asarray(self.sample.rows.weight / self.sample.rows.weight.sum())

    @cached_property
    def covariance(self) -> Floats:
        return positive(self.pairwise(self.residuals, self.residuals))

    @cached_property
    def third_moments(self) -> Floats:
        own = np.nan_to_num(self.residuals)
        return np.asarray(self.shares @ (own * own * own))  # a power takes twenty times as long

    def pairwise(self, left: Floats, right: Floats) -> Floats:
        """Return the mean products of two sets of columns, each over the rows that have both."""
        sums = np.nan_to_num(left).T * self.shares @ np.nan_to_num(right)
        return np.asarray(sums / (np.isfinite(left).T * self.shares @ np.isfinite(right) + 1e-12))


@dataclass(frozen=True)
class Imputer:
    """Reads rows for the bridges. A blank is guessed from its row, treatment and outcome included.

    Its products with all of those are then right on average, even where blanks follow them. So the
    guess starts from a regression on them, which the rows that answered estimate without bias.
    """

    features: ProxyFeatures
    layout: Layout
    trends: Floats  # [arm, column of the design or power of a dose]: the outcome's
    slopes: Floats  # [predictor, feature]
    precision: Floats  # of what those leave

    @classmethod
    def of(cls, held: Measurements, factors: Factors) -> "Imputer":
        layout, rows, nothing = held.sample.layout, held.sample.rows, np.zeros(0)
        known, outcome = _known(layout, rows, held.design)
        got = layout.treatment.indicators(rows.arm).T * rows.weight
        trends = np.array([least_squares(known, outcome, own) for own in got])
        found = cls(held.features, layout, trends, nothing, nothing)
        predictors = found._predictors(rows, held.design)
        slopes = slopes_where_seen(predictors, held.residuals, rows.weight)
        left = held.residuals - predictors @ slopes
        covariance = factors.covariance + held.pairwise(left, left) - held.covariance
        return replace(found, slopes=slopes, precision=np.linalg.inv(positive(covariance)))

    def _predictors(self, rows: Rows, design: Floats) -> Floats:
        """The outcome counts by how far it is from its trend, in each arm and along any dose."""
        known, outcome = _known(self.layout, rows, design)
        got, dose = self.layout.treatment.indicators(rows.arm), known[:, design.shape[1] :]
        left = outcome - np.vecdot(known, self.trends[rows.arm])
        return np.hstack([known, got[:, 1:], outer(np.hstack([got, dose]), left[:, None])])

    def __call__(self, rows: Rows) -> tuple[Floats, Floats, Floats]:
        """Return the design, the features' residuals, and the outcome less its mean."""
        design = self.features.design(rows.values)
        residuals = self.features.residuals(rows.values, design)
        if np.isnan(residuals).any():
            expected = self._predictors(rows, design) @ self.slopes
            residuals = expected + filled_in(residuals - expected, self.precision)
        return design, residuals, rows.outcome - self.layout.outcome.mean


def _known(layout: Layout, rows: Rows, design: Floats) -> tuple[Floats, Floats]:
    """Return the design with any dose and its square, and the outcome, as standard scores."""
    family = layout.outcome.family
    if layout.dose:
        dose = (rows.dose - layout.dose.mean) / layout.dose.scale
        design = np.column_stack([design, dose, dose**2])
    return design, (rows.outcome - family.centre) / family.scale
