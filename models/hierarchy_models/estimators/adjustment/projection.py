"""The effect as a regression on the covariates' terms, from any estimator's pseudo-outcomes.

This is all that level 4 can say of whom to treat. Nor does it need a learner to be stored.
"""

from dataclasses import replace

import numpy as np

from hierarchy_models.data.features import Basis, outer, weighted_square, with_constant
from hierarchy_models.data.sample import BATCH_ROWS, Floats, HeldSample, Rows
from hierarchy_models.data.thinning import thinned
from hierarchy_models.estimators.adjustment.row_effects import RowModel
from hierarchy_models.inference.contrasts import Groups
from hierarchy_models.inference.policy_value import MOST_ROWS_TO_JUDGE
from hierarchy_models.inference.subgroups import PseudoOutcomes
from hierarchy_models.inference.variance import covariance_of_held_mean


def with_pseudo_outcomes(received: Groups) -> HeldSample:
    """Return a fit's rows, or a part of very many, ending in a column for each treatment."""
    pseudo = PseudoOutcomes.of(received)
    part = thinned(received.table.source.sample, MOST_ROWS_TO_JUDGE)
    batches = (part.rows[at : at + BATCH_ROWS] for at in range(0, len(part.rows), BATCH_ROWS))
    own = pseudo.origin + np.vstack(list(map(pseudo.under_each, batches)))
    return replace(part, rows=replace(part.rows, values=np.hstack([part.rows.values, own])))


class Projection:
    """Least squares on some rows, whose last columns are a pseudo-outcome for each treatment."""

    def __init__(self, basis: Basis, sample: HeldSample) -> None:
        self._sample, self._arms, rows = sample, sample.layout.treatment, sample.rows
        self._basis = basis
        design, shares = self._design(rows), rows.weight / rows.weight.sum()
        self._inverse = np.linalg.pinv(weighted_square(design, shares), 1e-10, hermitian=True)
        self._slopes = self._inverse @ ((design.T * shares) @ self._pseudo(rows))

    def _design(self, rows: Rows) -> Floats:
        return with_constant(self._basis(rows.values))

    def _pseudo(self, rows: Rows) -> Floats:
        return rows.values[:, -len(self._arms) :]

    def expected(self, rows: Rows) -> Floats:
        return np.asarray(self._design(rows) @ self._slopes @ self._arms.against_reference)

    def evidence(self, rows: Rows) -> Floats:
        return np.asarray(self._pseudo(rows) @ self._arms.against_reference)

    def row_model(self) -> RowModel:
        rows, design = self._sample.rows, self._design(self._sample.rows)
        influence = outer(self._pseudo(rows) - design @ self._slopes, design @ self._inverse)
        return RowModel(
            self._basis.variables,
            splines=self._basis.splines,
            products=self._basis.products,
            coefficients=tuple(map(tuple, self._slopes.T.tolist())),
            covariance=tuple(map(tuple, covariance_of_held_mean(self._sample, influence).tolist())),
            degrees_of_freedom=self._sample.layout.degrees_of_freedom,
            columns=self._basis.plain,
        )
