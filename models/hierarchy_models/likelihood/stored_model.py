"""What a result keeps of a fitted likelihood. Fields are plain, to be stored."""

from base64 import b64decode, b64encode
from dataclasses import dataclass

import numpy as np

from hierarchy_models.core.sample import Floats
from hierarchy_models.likelihood.inference.sandwich import Inference
from hierarchy_models.likelihood.model.block_factors import Form
from hierarchy_models.likelihood.model.hidden import Classes, Trait
from hierarchy_models.likelihood.model.mixture import Mixture, Tables
from hierarchy_models.likelihood.model.table_coding import Coding, Matrix, as_matrix


@dataclass(frozen=True)
class StoredModel:
    """The meaning of `point` is fixed by the order of the terms in `block_factors` and `hidden`."""

    coding: Coding
    classes: int | None  # None for a trait
    degree: int  # as in `Form`, like the next
    slopes_by_class: bool
    point: tuple[float, ...]
    coefficients: tuple[Matrix, ...]  # [arm, function of the node, design column]
    groups: Matrix  # [node, reported class]: how much of the node belongs to it
    packed_covariance: str  # the lower triangle by rows, as little-endian doubles in Base64
    shifts: tuple[float, ...] = ()  # [reported class]: its effect less this model's, if they differ
    degrees_of_freedom: int | None = None  # of intervals, if there are clusters

    @classmethod
    def of(cls, fit: Inference, groups: Floats) -> "StoredModel":
        mixture = fit.tables.mixture
        return cls(
            mixture.coding,
            mixture.hidden.k if isinstance(mixture.hidden, Classes) else None,
            mixture.form.degree,
            mixture.form.slopes_by_class,
            tuple(fit.tables.point.tolist()),
            tuple(map(as_matrix, fit.coefficients)),
            as_matrix(groups),
            packed(fit.covariance),
        )

    def tables(self) -> Tables:
        hidden = Trait() if self.classes is None else Classes(self.classes)
        form = Form(hidden, self.degree, self.slopes_by_class)
        return Tables(Mixture(self.coding, form), np.array(self.point))

    def covariance(self) -> Floats:
        """Return that of the point, and then of the flattened coefficients."""
        lower = np.zeros([len(self.point) + np.size(self.coefficients)] * 2)
        entries = np.frombuffer(b64decode(self.packed_covariance), "<f8")
        lower[np.tri(len(lower), dtype=bool)] = entries
        return lower + np.tril(lower, -1).T


def packed(covariance: Floats) -> str:
    entries = covariance[np.tri(len(covariance), dtype=bool)]
    return b64encode(entries.astype("<f8").tobytes()).decode()
