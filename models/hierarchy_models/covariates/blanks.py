"""Samples without blanks, for the methods that cannot sum over one."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import expit

from hierarchy_models.core.features import Basis, outer, quantiles, with_constant
from hierarchy_models.core.fit import Unidentified
from hierarchy_models.core.sample import Floats, Layout, Rows, Sample, Sums, View

_PIECES = 5  # of the outcome's range, each with a chance of its own
_PRECISION = 0.25  # of a weak prior on the slopes, which keeps a chance off 0
_FEWEST_COMPLETE = 20  # in an arm
_MOST_STEPS = 25


def has_blanks(sample: Sample) -> bool:
    return any(variable.blanks for variable in sample.layout.variables)


def reweighted(sample: Sample, covariates: tuple[int, ...]) -> Sample:
    """Return the complete rows, each weighted by one over its chance of being complete.

    That chance is logistic in the covariates and in bands and the value of the outcome, in each
    arm. Errors take the weights as known, which makes them a little too large.
    """
    if not has_blanks(sample):
        return sample
    layout, outcome = sample.layout, sample.layout.outcome
    basis, cuts = Basis.of(layout.variables, covariates), np.array([0.5])
    centre, scale = (0.0, 1.0) if outcome.categories else (outcome.mean, outcome.scale)
    if not outcome.categories:
        as_values = View(sample, layout, lambda rows: replace(rows, values=rows.outcome[:, None]))
        levels = np.arange(1, _PIECES) / _PIECES
        cuts = np.array(quantiles(as_values, lambda values: (values - centre) / scale, levels)[0])

    def features(rows: Rows) -> Floats:
        score = (rows.outcome[:, None] - centre) / scale
        own = with_constant(basis(rows.values), np.tanh(score), (score >= cuts) - 0.5)
        return outer(np.eye(2)[rows.arm], own)

    def summand(slopes: Floats | None, rows: Rows) -> Sums:
        design, complete = features(rows), _complete(rows)
        chances = np.full(len(rows), 0.5) if slopes is None else expit(design @ slopes)
        weighted = design.T * rows.count
        square = (weighted * (chances * (1 - chances))) @ design
        kept = np.bincount(rows.arm, rows.count * complete, 2).astype(float)
        return square, weighted @ (complete - chances), kept

    square, pull, kept = sample.total(partial(summand, None))
    if kept.min() < _FEWEST_COMPLETE:
        raise Unidentified(
            f"This method needs rows with no blank proxy, and one arm has only {kept.min():.0f}. "
            "Leave out the proxies that are most often blank."
        )
    slopes = np.zeros(len(pull))
    prior = np.where(np.arange(len(pull)) % (len(pull) // 2), _PRECISION, 1e-4)
    for _ in range(_MOST_STEPS):
        step = np.linalg.solve(square + np.diag(prior), pull - prior * slopes)
        slopes = slopes + step
        if np.abs(step).max() < 1e-5:
            break
        square, pull, _ = sample.total(partial(summand, slopes))

    def weigh(rows: Rows) -> Rows:
        rows = rows[_complete(rows)]
        times = 1 / expit(features(rows) @ slopes)
        return replace(
            rows, weight=rows.weight * times, weight_squared=rows.weight_squared * times**2
        )

    return View(sample, replace(_unblanked(layout), n=float(kept.sum()), weighted=True), weigh)


def filled(sample: Sample) -> Sample:
    """Return every row, with each blank replaced by its column's mean or commonest category.

    This serves to look at the proxies, as in sharing them out. No estimate is made from it.
    """
    if not has_blanks(sample):
        return sample
    variables = sample.layout.variables

    def summand(rows: Rows) -> Sums:
        pairs = zip(rows.values.T, variables, strict=True)
        return tuple(
            rows.weight @ (own[:, None] == np.arange(one.categories)) for own, one in pairs
        )

    counts = zip(sample.total(summand), variables, strict=True)
    usual = np.array([own.argmax() if one.categories else one.mean for own, one in counts])

    def fill(rows: Rows) -> Rows:
        return replace(rows, values=np.where(np.isnan(rows.values), usual, rows.values))

    return View(sample, _unblanked(sample.layout), fill)


def _complete(rows: Rows) -> np.ndarray:
    return np.asarray(~np.isnan(rows.values).any(axis=1))


def _unblanked(layout: Layout) -> Layout:
    return replace(layout, variables=tuple(replace(one, blanks=False) for one in layout.variables))
