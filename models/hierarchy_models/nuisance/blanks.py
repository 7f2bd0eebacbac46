"""Samples without blanks, for the methods that cannot sum over one."""

from dataclasses import replace

import numpy as np

from hierarchy_models.data.features import Basis, quantiles, with_constant
from hierarchy_models.data.outcome import BINARY
from hierarchy_models.data.sample import Floats, Layout, Rows, Sample, Sums, Unidentified, View
from hierarchy_models.nuisance.glm import Observations, regress

_PIECES = 5  # of the outcome's range, each with a chance of its own
_PRECISION = 0.25  # of a weak prior on the slopes, which keeps a chance off 0
_FEWEST_COMPLETE = 20  # in an arm


def has_blanks(sample: Sample) -> bool:
    return any(variable.blanks for variable in sample.layout.variables)


def reweighted(sample: Sample, covariates: tuple[int, ...]) -> Sample:
    """Return the complete rows, each weighted by one over its chance of being complete.

    That chance is logistic in the covariates and in bands and the value of the outcome, in each
    arm. Errors take the weights as known, which makes them a little too large.
    """
    if not has_blanks(sample):
        return sample
    layout, outcome, arms = sample.layout, sample.layout.outcome, sample.layout.treatment
    basis, cuts = Basis.of(layout.variables, covariates), np.array([0.5])
    centre, scale = outcome.mean, outcome.scale
    if outcome.family.binned:
        as_values = View(sample, layout, lambda rows: replace(rows, values=rows.outcome[:, None]))
        levels = np.arange(1, _PIECES) / _PIECES
        cuts = np.array(quantiles(as_values, lambda values: (values - centre) / scale, levels)[0])

    def features(rows: Rows) -> Floats:
        score = (rows.outcome[:, None] - centre) / scale
        return with_constant(basis(rows.values), np.tanh(score), (score >= cuts) - 0.5)

    def observe(rows: Rows) -> Observations:
        weights = arms.indicators(rows.arm) * rows.count[:, None]
        return Observations(features(rows), _complete(rows)[:, None], weights, np.eye(len(arms)))

    (kept,) = sample.total(
        lambda rows: ((rows.count * _complete(rows)) @ arms.indicators(rows.arm),)
    )
    if kept.min() < _FEWEST_COMPLETE:
        raise Unidentified(
            f"This method needs rows with no blank proxy, and one arm has only {kept.min():.0f}. "
            "Leave out the proxies that are most often blank."
        )
    precisions = np.full((len(arms), 2 + basis.width + len(cuts)), _PRECISION)
    precisions[:, 0] = 1e-4
    slopes = regress(sample.total, observe, BINARY, precisions).coefficients

    def weigh(rows: Rows) -> Rows:
        rows = rows[_complete(rows)]
        return rows.reweighted(1 / BINARY.mean((features(rows) * slopes[rows.arm]).sum(axis=1)))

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
