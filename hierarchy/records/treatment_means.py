"""What a result keeps to compare any two of several arms, or any two doses."""

from dataclasses import dataclass

import numpy as np

from hierarchy_models.data.dose import DoseBasis
from hierarchy_models.data.sample import Floats
from hierarchy_models.estimators.latent.model.table_coding import as_matrix
from hierarchy_models.inference.influence import Uncertain


@dataclass(frozen=True)
class TreatmentMeans:
    """The groups are the estimand's people, then the classes. A term is an arm, or the dose's."""

    coefficients: tuple[tuple[float, ...], ...]  # [group, term]
    covariance: tuple[tuple[float, ...], ...]  # of the flattened coefficients
    dose: DoseBasis | None = None

    @classmethod
    def of(cls, coefficients: Uncertain, dose: DoseBasis | None = None) -> "TreatmentMeans":
        return cls(as_matrix(coefficients.value), as_matrix(coefficients.covariance), dose)

    def first_alone(self) -> "TreatmentMeans":
        size = len(self.coefficients[0])
        covariance = as_matrix(np.array(self.covariance)[:size, :size])
        return TreatmentMeans(self.coefficients[:1], covariance, self.dose)

    def between(self, a: float, b: float) -> tuple[Floats, Floats]:
        """Return each group's mean under `a` less that under `b`, and their covariance.

        An arm is given by its place.
        """
        groups, size = np.shape(self.coefficients)
        first, second = self.dose(np.array([a, b])) if self.dose else np.eye(size)[[int(a), int(b)]]
        gaps = np.kron(np.eye(groups), first - second)
        return gaps @ np.ravel(self.coefficients), gaps @ np.array(self.covariance) @ gaps.T
