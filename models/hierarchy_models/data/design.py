"""The covariates as a regression takes them. Fields are plain, to be stored."""

from dataclasses import dataclass

import numpy as np

from hierarchy_models.data.features import Basis, weighted_square, with_constant
from hierarchy_models.data.mixing import by_column
from hierarchy_models.data.sample import Floats, Rows
from hierarchy_models.data.whitening import whitened_design


@dataclass(frozen=True)
class CovariateDesign:
    """The constant, and then uncorrelated standard scores of some features."""

    basis: Basis
    whitening: tuple[tuple[float, ...], ...]  # [1 + feature, column of the design]

    @classmethod
    def of(cls, rows: Rows, basis: Basis) -> "CovariateDesign":
        gram = weighted_square(with_constant(basis(rows.values)), rows.weight / rows.weight.sum())
        return cls(basis, tuple(map(tuple, whitened_design(gram).tolist())))

    def __call__(self, values: Floats) -> Floats:
        return by_column(with_constant(self.basis(values)), np.array(self.whitening))

    @property
    def width(self) -> int:
        return len(self.whitening[0])


def least_squares(design: Floats, targets: Floats, weights: Floats) -> Floats:
    """Return the coefficients [..., column, target]. Columns should be of like sizes."""
    weighted = design.swapaxes(-1, -2) * (weights / weights.sum())
    return np.linalg.solve(weighted @ design + 1e-10 * np.eye(design.shape[-1]), weighted @ targets)
