"""A mean outcome and a propensity for every stratum of categorical covariates and every arm."""

import numpy as np
from scipy import sparse

from hierarchy_models.data.sample import Floats, Integers, Rows, Sample, Sums
from hierarchy_models.data.strata import combinations_of, count_strata, stratum_of
from hierarchy_models.estimators.adjustment.row_effects import RowModel, StratumEffect
from hierarchy_models.inference.variance import errors_of_sums

_MOST_STRATA = 1 << 16


def strata_counts(sample: Sample, covariates: tuple[int, ...]) -> Floats | None:
    """Count rows [stratum, arm], if the covariates are categories with few enough combinations."""
    is_few = 0 < combinations_of(sample.layout, covariates) <= _MOST_STRATA
    return count_strata(sample, covariates) if is_few else None


def are_well_filled(counts: Floats) -> bool:
    """Whether nearly every row's stratum has each arm, and most have two rows of each."""
    shares, fewest = counts.sum(axis=1) / counts.sum(), counts.min(axis=1)
    return bool(shares[fewest == 0].sum() <= 0.01 and shares[fewest == 1].sum() <= 0.25)


class ExactStrata:
    """The strata's sums. `counts` is [stratum, arm].

    A stratum that lacks an arm, which must be rare, is given the average effect of the others.
    """

    converged = True

    def __init__(self, sample: Sample, covariates: tuple[int, ...], counts: Floats) -> None:
        self._layout, self._covariates, self._counts = sample.layout, covariates, counts

        def summand(rows: Rows) -> Sums:
            cell = counts.shape[1] * self._stratum(rows) + rows.arm
            terms = rows.weight, rows.weight * (rows.outcome - self._layout.outcome.mean)
            return tuple(
                np.bincount(cell, own, counts.size).astype(float).reshape(counts.shape)
                for own in terms
            )

        self._weights, sums = sample.total(summand)
        means, seen = sums / np.maximum(self._weights, 1e-300), counts > 0
        sizes = self._weights.sum(axis=1) * seen.all(axis=1)
        usual = sizes @ means / (sizes.sum() or 1)
        shifts = ((means - usual) * seen).sum(axis=1) / np.maximum(seen.sum(axis=1), 1)
        self._means = np.where(seen, means, usual + shifts[:, None])

    def _stratum(self, rows: Rows) -> Integers:
        return stratum_of(rows, self._layout, self._covariates)

    def fitted(self, rows: Rows) -> tuple[Floats, Floats]:
        """Return the mean outcome less the overall one, and the propensity, each [row, arm]."""
        stratum = self._stratum(rows)
        weights = self._weights[stratum]
        return self._means[stratum], weights / weights.sum(axis=1, keepdims=True)

    def bessel(self, rows: Rows) -> Floats:
        """Return what each row's residual is multiplied by, for having drawn its own mean to it."""
        count = np.maximum(self._counts[self._stratum(rows), rows.arm], 2)
        return np.asarray(np.sqrt(count / (count - 1)))

    def row_model(self, sample: Sample) -> RowModel:
        contrasts = self._layout.treatment.against_reference

        def terms(rows: Rows) -> sparse.csr_array:
            cell = self._stratum(rows), rows.arm
            left = rows.outcome - self._layout.outcome.mean - self._means[cell]
            own = (self.bessel(rows) * left / self._weights[cell])[:, None] * contrasts[rows.arm]
            places = np.arange(len(rows)), cell[0]
            shape = len(rows), len(self._counts)
            return sparse.hstack([sparse.csr_array((one, places), shape) for one in own.T], "csr")

        variables = tuple(self._layout.variables[at] for at in self._covariates)
        sizes = [variable.categories for variable in variables]
        errors = errors_of_sums(sample, terms).reshape(-1, len(self._counts)).T
        found = np.dstack([self._means @ contrasts, errors])

        def effects(at: int) -> StratumEffect:
            (effect, se), *further = found[at].tolist()
            codes = tuple(map(int, np.unravel_index(at, sizes)))
            return StratumEffect(codes, effect, se, tuple(map(tuple, further)))

        strata = tuple(map(effects, np.flatnonzero(self._counts.all(axis=1)).tolist()))
        return RowModel(variables, strata, degrees_of_freedom=self._layout.degrees_of_freedom)
