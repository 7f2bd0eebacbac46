"""A mean outcome and a propensity for every stratum of categorical covariates."""

from typing import Any

import numpy as np
from scipy import sparse

from hierarchy_models.adjustment.row_effects import RowModel, StratumEffect
from hierarchy_models.core.sample import Floats, Rows, Sample, Sums
from hierarchy_models.covariates.strata import stratum_of


class ExactStrata:
    """The strata's sums. `counts` is [stratum, arm].

    A stratum with one arm only, which must be rare, is given the average effect of the others.
    """

    def __init__(self, sample: Sample, covariates: tuple[int, ...], counts: Floats) -> None:
        self._layout, self._covariates, self._counts = sample.layout, covariates, counts

        def summand(rows: Rows) -> Sums:
            cell = 2 * self._stratum(rows) + rows.arm
            return tuple(
                np.bincount(cell, rows.weight * term, counts.size).astype(float).reshape(-1, 2)
                for term in (1, self._outcome(rows))
            )

        self._weights, sums = sample.total(summand)
        means = sums / np.maximum(self._weights, 1e-300)
        full = counts.all(axis=1)
        sizes = self._weights[full].sum(axis=1)
        effect = sizes @ np.diff(means[full])[:, 0] / (sizes.sum() or 1)
        self._means = np.where(counts > 0, means, means[:, ::-1] + [-effect, effect])

    def _stratum(self, rows: Rows) -> Any:
        return stratum_of(rows, self._layout, self._covariates)

    def _outcome(self, rows: Rows) -> Floats:
        return rows.outcome - self._layout.outcome.mean

    def propensity(self, rows: Rows) -> Floats:
        weights = self._weights[self._stratum(rows)]
        return np.asarray(weights[:, 1] / weights.sum(axis=1))

    def outcomes(self, rows: Rows, *, for_variance: bool = False) -> Floats:
        """Return the scores [row, arm]. For a variance, residuals get Bessel's correction."""
        stratum = self._stratum(rows)
        scores = self._means[stratum]
        whole = self._weights[stratum].sum(axis=1)
        scores[np.arange(len(rows)), rows.arm] += whole * self._errors(rows, for_variance)
        return np.asarray(scores)

    def _errors(self, rows: Rows, corrected: bool) -> Floats:
        """Each row's part, for a unit of weight, in the error of its own cell's mean."""
        cell = self._stratum(rows), rows.arm
        errors = (self._outcome(rows) - self._means[cell]) / self._weights[cell]
        count = np.maximum(self._counts[cell], 2)
        return np.asarray(errors * np.sqrt(count / (count - 1)) if corrected else errors)

    def row_model(self, sample: Sample) -> RowModel:
        clusters, size = self._layout.clusters, len(self._counts)

        def summand(rows: Rows) -> Any:
            errors, stratum = self._errors(rows, True) * (2 * rows.arm - 1), self._stratum(rows)
            if not clusters:
                return (np.bincount(stratum, rows.weight_squared * errors**2, size),)
            return (
                sparse.csr_array((rows.weight * errors, (rows.cluster, stratum)), (clusters, size)),
            )

        sums: Any = sample.total(summand)[0]
        variances = sums.power(2).sum(axis=0) * clusters / (clusters - 1) if clusters else sums
        variables = tuple(self._layout.variables[at] for at in self._covariates)
        sizes = [variable.categories for variable in variables]
        strata = tuple(
            StratumEffect(
                tuple(map(int, np.unravel_index(at, sizes))),
                float(self._means[at, 1] - self._means[at, 0]),
                float(np.sqrt(variances[at])),
            )
            for at in np.flatnonzero(self._counts.all(axis=1))
        )
        return RowModel(variables, strata, degrees_of_freedom=self._layout.degrees_of_freedom)
