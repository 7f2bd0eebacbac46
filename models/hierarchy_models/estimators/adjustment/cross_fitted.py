"""Means and propensities from a straight fit plus a learner's scores, taken at face value."""

import numpy as np

from hierarchy_models.data.features import Basis
from hierarchy_models.data.mixing import normalised
from hierarchy_models.data.sample import Floats, Rows, Sample
from hierarchy_models.estimators.adjustment.doubly_robust import Regressions

_LEAST_CHANCE = 0.01  # to which a learner may lower the straight fit's


class CrossFitted:
    """`scores` are the columns that `with_learned_scores` added."""

    def __init__(
        self, sample: Sample, covariates: tuple[int, ...], scores: tuple[int, ...]
    ) -> None:
        variables, arms = sample.layout.variables, len(sample.layout.treatment)
        seen = [at for at in covariates if at not in scores]
        self._straight = Regressions(sample, Basis.of(variables, seen))
        self._of_arms, self._of_outcome = scores[: arms - 1], scores[arms - 1 : 2 * arms - 1]
        self.basis, self.converged = Basis.of(variables, covariates), self._straight.converged

    def fitted(self, rows: Rows) -> tuple[Floats, Floats]:
        """Return the mean outcome less the overall one, and the propensity, each [row, arm]."""
        means, straight = self._straight.fitted(rows)
        logits = np.log(straight)
        logits[:, 1:] += rows.values[:, self._of_arms]
        chances = np.maximum(normalised(logits)[1], np.minimum(straight, _LEAST_CHANCE))
        return means + rows.values[:, self._of_outcome], chances
