"""Maximising the likelihood by quasi-Newton steps."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from hierarchy_models.data.sample import Floats, Sums
from hierarchy_models.estimators.latent.model.batch import CodedBatch
from hierarchy_models.estimators.latent.model.mixture import Tables
from hierarchy_models.estimators.latent.model.row_posterior import RowPosterior
from hierarchy_models.estimators.latent.search.coded_rows import Batches
from hierarchy_models.estimators.latent.search.curvature import InverseCurvature

ROUGHLY, EXACTLY = 2e-2, 1e-8
"""Gains in log-likelihood that are not worth a step: to compare models, and to report one."""

_MOST_STEPS = 150
_RENEWALS = 1, 3, 7  # the steps that take the complete information afresh
_STEPS_OF_CLASSES, _STEPS_ALONG_A_TRAIT = 16, 4  # before the scores take over; a trait is vaguer
_STEPS_TO_RENEW = 15  # those
_LONGEST_STEP = 3.0  # in any one logit
_FAR_BEHIND, _HOPELESS = 1.5e-3, 0.03  # of a shortfall: gains that are not worth a step
_CONVERGED = 5e-3  # a gain that moves no estimate by a tenth of its standard error


@dataclass(frozen=True)
class Optimum:
    """Where the steps ended."""

    tables: Tables
    log_likelihood: float
    objective: float  # the same, with the weak prior
    converged: bool
    curvature: InverseCurvature
    steps: int  # that were taken, with those of any search that this one went on from
    gave_up: bool = False  # whether it was so far behind that it stopped short


def maximise(
    batches: Batches,
    tables: Tables,
    tolerance: float,
    steps: int = _MOST_STEPS,
    to_beat: float = -inf,
    earlier: Optimum | None = None,
    *,
    gives_up: bool = False,
) -> Optimum:
    """Go on until a step promises less than `tolerance`, or for at most `steps`.

    A run that falls short of a log-likelihood `to_beat` needs less precision, the farther it is
    behind. If it `gives_up` it stops much sooner. It goes on from what an `earlier` search, of
    these rows or a part of them, has learnt of the curvature.
    """
    mixture, n, rounding = tables.mixture, batches.layout.n, 1e-15 * batches.layout.n
    log_likelihood, objective, gradient = _evaluate(batches, tables)
    curvature, first = (earlier.curvature, earlier.steps) if earlier else (None, 0)
    for taken in range(first, first + steps):
        curvature = _renewed(curvature, taken, batches, tables)
        step = curvature.step(gradient, n)
        promised, behind = float(step @ gradient) / 2, to_beat - log_likelihood
        if promised < max(tolerance, 1e-3 * rounding, _FAR_BEHIND * behind):
            break
        if gives_up and promised < _HOPELESS * behind:
            reached = log_likelihood + promised, objective + promised
            return Optimum(tables, *reached, False, curvature, taken, True)
        step *= min(1, _LONGEST_STEP / np.abs(step).max())
        for _ in range(12):
            trial = Tables(mixture, tables.point + step)
            found = _evaluate(batches, trial)
            if (gain := found[1] - objective) >= 1e-4 * step @ gradient - 100 * rounding:
                break
            step *= np.clip(step @ gradient / (2 * (step @ gradient - gain)), 0.1, 0.5)
        else:
            break
        curvature = curvature.after(step, gradient - found[2], n)
        tables, (log_likelihood, objective, gradient) = trial, found
    assert curvature is not None
    converged = promised < max(_CONVERGED, tolerance, rounding)
    return Optimum(tables, log_likelihood, objective, converged, curvature, taken)


def _renewed(
    curvature: InverseCurvature | None, taken: int, batches: Batches, tables: Tables
) -> InverseCurvature:
    """Return the curvature for the next step. The first few steps are too long to learn from."""
    late = taken - (_STEPS_ALONG_A_TRAIT if tables.mixture.hidden.dimensions else _STEPS_OF_CLASSES)
    if late >= 0 and late % _STEPS_TO_RENEW == 0:
        fresh = InverseCurvature.of_scores(batches.pilot, tables)
    elif curvature is None or (late < 0 and taken in _RENEWALS):
        fresh = InverseCurvature.complete(batches.pilot, tables)
    else:
        return curvature
    return replace(fresh, pairs=curvature.pairs) if curvature and taken > _RENEWALS[1] else fresh


def _evaluate(batches: Batches, tables: Tables) -> tuple[float, float, Floats]:
    """Return the log-likelihood, and the objective and its gradient."""

    def summand(batch: CodedBatch) -> Sums:
        posterior, weights = RowPosterior(tables, batch), batch.rows.weight
        tallies = posterior.tallies(posterior.memberships * weights[:, None])
        return np.asarray(weights @ posterior.log_p), *tallies

    log_likelihood, *tallies = batches.total(summand)
    prior, gradient = tables.log_prior(*tallies)
    return float(log_likelihood), float(log_likelihood) + prior, gradient
