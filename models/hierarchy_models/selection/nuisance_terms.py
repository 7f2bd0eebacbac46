"""The terms of the models of censoring and of being seen, by the search that serves any other.

The search is given each model's own residuals, so a bend that the link explains adds no term.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from hierarchy_models.data.features import Basis, outer, with_constant
from hierarchy_models.data.sample import Floats, HeldSample, Rows, Sample, View
from hierarchy_models.data.thinning import thinned
from hierarchy_models.nuisance.attrition import Attrition
from hierarchy_models.nuisance.censoring import CENSORED, Censoring
from hierarchy_models.nuisance.predictors import plain_predictors, predictors
from hierarchy_models.selection.misfits import Misfit, misfits
from hierarchy_models.selection.omitted_shapes import shared_shapes
from hierarchy_models.selection.shapes import grown

_ROWS_TO_SEARCH = 50_000


def chosen_censoring(
    sample: Sample, covariates: tuple[int, ...], horizon: float, *, curves: bool
) -> tuple[Censoring, tuple[int, ...]]:
    """Return the Cox models, and the columns of any shape that censoring and events share still."""
    plain = plain_predictors(sample.layout, covariates)
    if not (curves and plain.width):
        return Censoring.of(sample, plain, horizon), ()
    few = thinned(sample, _ROWS_TO_SEARCH)
    if not ((few.rows.status == CENSORED) & (few.rows.time < horizon)).any():
        return Censoring.of(sample, plain, horizon), ()
    part = thinned(_as_predictors(few, plain), np.inf)
    fit = cache(lambda basis: Censoring.of(few, basis, horizon))

    def lacking(basis: Basis) -> list[Misfit]:
        def sides(rows: Rows) -> tuple[Floats, Floats]:
            lost, event, other = fit(basis).martingales(rows).T
            return (
                np.c_[_by_arm(part, rows, lost), 0 * other],  # as the sides must be equally wide
                np.c_[_by_arm(part, rows, event), other],
            )

        return misfits(part, basis, sides, alone=True)

    (*_, basis), left = grown(part, plain, lacking)
    model = fit(basis)
    for rows in map(part.rows.in_arm, part.layout.treatment):
        own = HeldSample(replace(part.layout, n=float(rows.count.sum())), rows)
        n = own.layout.n * sample.layout.n / part.layout.n
        left += shared_shapes(own, basis, model.weights(rows) - 1, model.restricted_time(rows), n)
    is_whole = few.rows is sample.rows
    return model if is_whole else Censoring.of(sample, basis, horizon), tuple(sorted(set(left)))


def chosen_attrition(responses: Sample, *, curves: bool) -> tuple[Attrition, tuple[int, ...]]:
    """Return the model of being seen, and the columns of any shape that it misses.

    The outcomes are not among these rows, so they are taken to follow such a shape too.
    """
    plain = plain_predictors(responses.layout, range(len(responses.layout.variables)))
    responses = _as_predictors(responses, plain)
    if not (curves and plain.width):
        return Attrition(responses, plain), ()
    part = thinned(responses, _ROWS_TO_SEARCH)
    fit = cache(lambda basis: Attrition(part, basis))

    def lacking(basis: Basis) -> list[Misfit]:
        def sides(rows: Rows) -> tuple[Floats, Floats]:
            left = _by_arm(part, rows, rows.outcome - fit(basis).chances(rows))
            return left, left

        return misfits(part, basis, sides, alone=True)

    (*_, basis), left = grown(part, plain, lacking)
    unseen = part.rows.outcome - fit(basis).chances(part.rows)
    left += shared_shapes(part, basis, unseen, unseen, responses.layout.n)
    is_whole = part.rows is responses.rows
    return fit(basis) if is_whole else Attrition(responses, basis), tuple(sorted(set(left)))


def _as_predictors(sample: Sample, basis: Basis) -> Sample:
    layout = replace(sample.layout, variables=basis.variables)
    return View(sample, layout, lambda rows: replace(rows, values=predictors(basis, rows)))


def _by_arm(part: Sample, rows: Rows, residuals: Floats) -> Floats:
    """Return them for all rows, and then for each arm's alone."""
    return outer(with_constant(part.layout.treatment.indicators(rows.arm)), residuals[:, None])
