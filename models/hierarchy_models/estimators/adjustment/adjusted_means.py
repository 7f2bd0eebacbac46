"""Mean outcomes in each observed class, from a model of the outcome and of the treatment."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import TypeVar

import numpy as np

from hierarchy_models.data.features import outer
from hierarchy_models.data.sample import Floats, Integers, Layout, Rows, Sample, Sums
from hierarchy_models.data.strata import count_strata, stratum_of
from hierarchy_models.estimators.adjustment.cross_fitted import CrossFitted
from hierarchy_models.estimators.adjustment.doubly_robust import Regressions
from hierarchy_models.estimators.adjustment.exact import ExactStrata
from hierarchy_models.estimators.adjustment.row_effects import RowModel
from hierarchy_models.estimators.fit import Estimator, Fit
from hierarchy_models.inference.contrasts import Groups
from hierarchy_models.inference.influence import Influence, Uncertain, joined
from hierarchy_models.inference.subgroups import Members

F = TypeVar("F", bound=Fit)
Nuisances = ExactStrata | Regressions | CrossFitted


@dataclass(frozen=True)
class Adjustment:
    """An adjusted estimate, with its observed classes."""

    fit: Fit
    codes: Integers  # [class]: each one's combination of the `by` columns
    counts: Floats  # [class, arm]
    row_model: RowModel | None  # a learner's scores give none, as new rows lack them
    members: Members  # of the classes, in their order
    unresolved: tuple[int, ...] = ()  # covariates that act in more ways than the regressions take


def scores(layout: Layout, model: Nuisances, rows: Rows, scale: Floats | float = 1.0) -> Floats:
    """Return each row's terms [row, arm received, 1 + treatment] in the totals of `Groups.of`.

    That of arm s and treatment t is 1{T=s} mₜ + 1{T=t} (Y − mₜ) eₛ / eₜ, with the residual scaled.
    """
    (means, chances), own = model.fitted(rows), (np.arange(len(rows)), rows.arm)
    got = layout.treatment.indicators(rows.arm)
    left = scale * (rows.outcome - layout.outcome.mean - means[own]) / chances[own]
    totals = got[:, :, None] * means[:, None] + chances[:, :, None] * (got.T * left).T[:, None]
    return np.dstack([got, totals])


def adjusted(sample: Sample, model: Nuisances, by: tuple[int, ...]) -> Adjustment:
    """Estimate the means in each combination of `by`, which must have rows in every arm."""
    layout, counts = sample.layout, count_strata(sample, by)
    codes, arms = np.flatnonzero(counts.any(axis=1)), len(layout.treatment)

    members = partial(_members, layout, by, codes)

    def terms(rows: Rows, scale: Floats | float = 1.0) -> Floats:
        own = scores(layout, model, rows, scale)
        return outer(own.reshape(len(rows), arms * (1 + arms)), members(rows))

    def summand(rows: Rows) -> Sums:
        sums = np.asarray(rows.weight.sum()), rows.weight @ terms(rows)
        if not isinstance(model, Regressions):
            return sums
        return *sums, np.insert(model.jacobian(rows, members(rows) * rows.weight[:, None]), 0, 0, 2)

    weight, sums, *jacobian = sample.total(summand)

    def influence(rows: Rows) -> Floats:
        if isinstance(model, ExactStrata):
            return terms(rows, model.bessel(rows))
        if isinstance(model, CrossFitted):
            return terms(rows)
        # The regressions' own errors matter whenever one of them is wrong.
        carried = model.influence(rows) @ jacobian[0].reshape(-1, len(sums))
        return np.asarray(terms(rows) + carried / weight)

    totals = Uncertain.of(sums.reshape(arms, 1 + arms, -1) / weight, Influence(sample, influence))
    estimator: Estimator = "strata" if isinstance(model, ExactStrata) else "doubly-robust"
    fit = Fit.of(estimator, totals, layout.outcome.mean, converged=model.converged)
    # A doubly robust mean can stray past 0 or 1.
    classes = Groups.of(totals, layout.outcome.mean).within(layout.outcome.family.bounds)
    fit, kept = replace(fit, everyone=classes.pooled()).with_classes(classes), codes[classes.order]
    row_model = None if isinstance(model, CrossFitted) else model.row_model(sample)
    return Adjustment(fit, kept, counts[kept], row_model, partial(_members, layout, by, kept))


def _members(layout: Layout, by: tuple[int, ...], codes: Integers, rows: Rows) -> Floats:
    return np.asarray(stratum_of(rows, layout, by)[:, None] == codes, float)


def undiluted(fit: F, covariates: tuple[int, ...], scores: tuple[int, ...]) -> F:
    """Correct a fit that took a learner's `scores` as covariates, whose noise dilutes their slopes.

    Adjustment for the covariates alone is diluted as much, and taking the scores at face value is
    not. The hidden cause biases those two alike, so their gap is the correction.
    """
    sample = fit.received.table.source.sample
    model = CrossFitted(sample, covariates, scores)
    both = [adjusted(sample, own, ()).fit for own in (model, Regressions(sample, model.basis))]
    groups = [own for own in (fit.received, fit.everyone, fit.classes) if own is not None]
    gaps = [own.means for one in both for own in (one.received, one.everyone)]
    arms, ends = fit.received.arms, np.cumsum([len(own) for own in groups])
    which = np.arange(ends[-1]).clip(max=arms)  # a class takes everyone's

    def moved(flat: Floats) -> Floats:
        tables, means = np.split(flat, [ends[-1] * (1 + 2 * arms)], axis=-1)
        tables = tables.reshape(*flat.shape[:-1], ends[-1], -1).copy()
        means = means.reshape(*flat.shape[:-1], 2, 1 + arms, arms)
        tables[..., -arms:] += (means[..., 0, :, :] - means[..., 1, :, :])[..., which, :]
        return tables

    table = joined(*(own.table for own in groups), *gaps).linear(moved)
    received, everyone, *classes = (Groups(table[a:b]) for a, b in pairwise([0, *ends]))
    return replace(fit, received=received, everyone=everyone, classes=next(iter(classes), None))
