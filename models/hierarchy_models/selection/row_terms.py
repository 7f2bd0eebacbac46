"""The terms behind a row's effect, which can matter to each row and yet not to the average."""

from collections.abc import Callable

import numpy as np

from hierarchy_models.data.features import Basis
from hierarchy_models.data.sample import Floats, Sample
from hierarchy_models.estimators.adjustment.doubly_robust import Regressions
from hierarchy_models.estimators.adjustment.projection import Projection, with_pseudo_outcomes
from hierarchy_models.estimators.adjustment.row_effects import RowModel
from hierarchy_models.inference.contrasts import Groups
from hierarchy_models.inference.significance import wald
from hierarchy_models.selection.shapes import needed_terms

_SHOWN = 0.05  # the search has already tested each term, and more strictly
_CLEAR = 0.001  # for terms that a likelihood would then carry in every factor


def curved_row_model(
    sample: Sample,
    plain: Basis,
    fit: Callable[[Basis], RowModel],
    mixtures: Floats,
    alpha: float = _SHOWN,
) -> RowModel | None:
    """Fit all the terms that the data call for, if some `mixtures` [arm, ·] of means follow them.

    Otherwise they were the treatment's, or are alike in the arms, and would only add noise.
    """
    if (richest := needed_terms(sample, plain, None)[0][-1]) == plain:
        return None
    model = fit(richest)
    added = np.kron(mixtures, np.eye(1 + richest.width)[:, 1 + plain.width :])
    test = wald(np.ravel(model.coefficients) @ added, added.T @ np.array(model.covariance) @ added)
    return model if test.p_value < alpha else None


def bends_effect(sample: Sample, plain: Basis) -> bool:
    """Whether the arms' regressions differ in the curves or products that the data call for."""

    def fit(basis: Basis) -> RowModel:
        return Regressions(sample, basis).row_model(sample)

    contrasts = sample.layout.treatment.against_reference
    return curved_row_model(sample, plain, fit, contrasts, _CLEAR) is not None


def projected(received: Groups, covariates: tuple[int, ...], *, curves: bool) -> RowModel:
    """Regress pseudo-outcomes on some covariates, and on any terms that bend the effect."""
    part = with_pseudo_outcomes(received)
    plain, arms = Basis.of(part.layout.variables, covariates), part.layout.treatment

    def fit(basis: Basis) -> RowModel:
        return Projection(basis, part).row_model()

    curved = curved_row_model(part, plain, fit, arms.against_reference) if curves else None
    return curved or fit(plain)
