"""Whether hidden dimensions are spanned by a few classes, or are continuous.

Classes at the corners of a simplex account for all the dependence between proxies. As many slices
of a continuum leave much of its last dimension within them. Comparing the two by BIC would need a
likelihood over several traits, which takes many seconds.
"""

from dataclasses import replace

import numpy as np

from hierarchy_models.data.features import Basis
from hierarchy_models.data.hidden import LatentClasses
from hierarchy_models.data.sample import Floats
from hierarchy_models.data.structure import Structure
from hierarchy_models.data.thinning import thinned
from hierarchy_models.data.whitening import inverse_square_root
from hierarchy_models.estimators.latent.model.row_posterior import RowPosterior
from hierarchy_models.estimators.latent.model.table_coding import Coding
from hierarchy_models.estimators.traits.factor_analysis import (
    Factors,
    filled_in,
)
from hierarchy_models.estimators.traits.measurements import Measurements
from hierarchy_models.selection.dealing import FeatureRoles
from hierarchy_models.selection.model_selection import ModelSelection

_ROWS = 1500
_CORNERS, _BINARY_CAUSES = 0.33, 0.18
"""What may be left of the weakest dimension. In random studies, one class more than the dimensions
seldom left over 0.25 of it where that was the truth, and else at least 0.37. Four classes left at
most 0.16 of two binary causes, and mostly over 0.2 of anything continuous."""


class ClassFits:
    """Latent classes of any number, fitted to a part of the rows."""

    def __init__(self, held: Measurements, factors: Factors, roles: FeatureRoles) -> None:
        self._factors, self._apart = factors, roles.as_drawn != roles.as_drawn[:, None]
        self._white = inverse_square_root(held.covariance * ~self._apart)
        self._axes = np.linalg.qr(self._white @ factors.loadings)[0]
        structure = replace(roles.structure, level=3, covariates=())
        held = _less_covariates(held, structure)
        none = Basis.of(held.sample.layout.variables, ())
        self._selection = ModelSelection(thinned(held.sample, _ROWS), structure, none)
        self._held = _binned(held, self._selection.coding)

    def suffice(self) -> bool:
        """Whether the fewest classes that could, or one or two binary causes, leave little."""
        size, most = self._factors.count, self._selection.most_classes
        tries = {2**size: _BINARY_CAUSES} if size <= 2 else {}
        tries = {size + 1: _CORNERS} | tries
        return any(k <= most and self.left_by(k) < bound for k, bound in tries.items())

    def left_by(self, k: int) -> float:
        """Return the dependence within k classes along the factors, over the weakest factor's."""
        weakest = max(self._strengths(self._held.covariance)[0], 1e-9)
        return float(self._strengths(self._within(k))[-1] / weakest)

    def _between(self, covariance: Floats) -> Floats:
        return np.asarray(self._white @ covariance @ self._white * self._apart)

    def _strengths(self, covariance: Floats) -> Floats:
        return np.asarray(np.linalg.eigvalsh(self._axes.T @ self._between(covariance) @ self._axes))

    def _within(self, k: int) -> Floats:
        """Return the features' covariance, given the class and the covariates."""
        held, tables = self._held, self._selection[LatentClasses(k)].optimum.tables
        place = self._selection.batches.by_row(lambda own: RowPosterior(tables, own).memberships)
        weighted = place(held.sample.rows).T * held.shares
        sums = weighted @ filled_in(held.residuals, np.linalg.inv(self._factors.covariance))
        cross = weighted @ held.design[:, 1:]
        means = np.linalg.solve(np.diag(weighted.sum(axis=1) + 1e-9) - cross @ cross.T, sums)
        return np.asarray(held.covariance - means.T @ sums)


def _less_covariates(held: Measurements, structure: Structure) -> Measurements:
    """Take the covariates' part from each number, as they would slow the likelihood tenfold."""
    features, values = held.features, held.sample.rows.values.copy()
    left = held.residuals + features.slopes[0]
    for one in features.proxies:
        is_number = not held.sample.layout.variables[one.column].categories
        if is_number and one.column not in structure.apart_from_covariates:
            own = left[:, features.owner == one.column][:, 0]
            values[:, one.column] = np.interp(own, one.values[0], one.knots)
    return _with_values(held, values)


def _binned(held: Measurements, coding: Coding) -> Measurements:
    """Give each number its bin's mean, since the likelihood's classes know no more of it."""
    rows, values = held.sample.rows, held.sample.rows.values.copy()
    for column, item in zip(coding.columns, coding.items, strict=False):
        if item.cuts:
            seen = np.isfinite(own := values[:, column])
            bins = np.unique(item(own[seen]), return_inverse=True)[1]
            weights = rows.weight[seen]
            own[seen] = (np.bincount(bins, weights * own[seen]) / np.bincount(bins, weights))[bins]
    return _with_values(held, values)


def _with_values(held: Measurements, values: Floats) -> Measurements:
    sample = replace(held.sample, rows=replace(held.sample.rows, values=values))
    return Measurements(sample, held.features.fitted(sample))
