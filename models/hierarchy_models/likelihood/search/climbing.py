"""Maximising the likelihood by quasi-Newton steps, from the curvature of the rows' scores."""

from dataclasses import dataclass
from math import inf

import numpy as np

from hierarchy_models.core.sample import Floats, Sums
from hierarchy_models.likelihood.model.batch import Batch
from hierarchy_models.likelihood.model.mixture import Tables
from hierarchy_models.likelihood.model.row_posterior import Posterior
from hierarchy_models.likelihood.search.coded_rows import Batches
from hierarchy_models.likelihood.search.squares import Squares

ROUGHLY, EXACTLY = 2e-2, 1e-8
"""Gains in log-likelihood that are not worth a step: to compare models, and to report one."""

_MOST_STEPS = 150
_STEPS_TO_REFRESH = 15
_LONGEST_STEP = 3.0  # in any one logit
_HOPELESS = 0.1  # of the shortfall
_CONVERGED = 5e-3  # a gain that moves no estimate by a tenth of its standard error


@dataclass(frozen=True)
class Peak:
    """The top of a climb."""

    tables: Tables
    log_likelihood: float
    height: float  # the same, with the weak prior
    converged: bool
    inverse: Floats  # of the curvature, as far as the climb has learnt it
    gave_up: bool = False  # whether it was so far behind that it stopped short


def climb(
    batches: Batches,
    tables: Tables,
    tolerance: float,
    steps: int = _MOST_STEPS,
    to_beat: float = -inf,
    inverse: Floats | None = None,
) -> Peak:
    """Climb until a step promises less than `tolerance`, or for at most `steps`.

    A climb that falls far short of a log-likelihood `to_beat` stops early, at what it promises.
    It starts from an `inverse` curvature if one is known. Such a guess, often from few rows, is
    replaced as soon as it leads downhill.
    """
    mixture, rounding = tables.mixture, 1e-15 * batches.layout.n
    log_likelihood, height, slope = _survey(batches, tables)
    age, is_guess = 0, inverse is not None and batches.few is not batches
    for _ in range(steps):
        if inverse is None or age >= _STEPS_TO_REFRESH:
            inverse, age, is_guess = Squares.of(batches, tables).bread, 0, False
        step = inverse @ slope
        promised = float(step @ slope) / 2
        if promised < max(tolerance, 1e-3 * rounding):
            break
        if promised < _HOPELESS * (to_beat - log_likelihood):
            return Peak(tables, log_likelihood + promised, height + promised, False, inverse, True)
        step *= min(1, _LONGEST_STEP / np.abs(step).max())
        for _ in range(12):
            trial = Tables(mixture, tables.point + step)
            found = _survey(batches, trial)
            if (gain := found[1] - height) >= 1e-4 * step @ slope - 100 * rounding:
                break
            age += _STEPS_TO_REFRESH * is_guess
            step *= np.clip(step @ slope / (2 * (step @ slope - gain)), 0.1, 0.5)
        else:
            break
        inverse, age = _updated(inverse, step, slope - found[2]), age + 1
        tables, (log_likelihood, height, slope) = trial, found
    assert inverse is not None
    converged = promised < max(_CONVERGED, tolerance, rounding)
    return Peak(tables, log_likelihood, height, converged, inverse)


def _survey(batches: Batches, tables: Tables) -> tuple[float, float, Floats]:
    """Return the log-likelihood, and the height and its slope."""

    def summand(batch: Batch) -> Sums:
        posterior, weights = Posterior(tables, batch), batch.rows.weight
        tallies = posterior.tallies(posterior.memberships * weights[:, None])
        return np.asarray(weights @ posterior.log_p), *tallies

    log_likelihood, *tallies = batches.total(summand)
    prior, of_prior = tables.log_prior()
    return float(log_likelihood), float(log_likelihood) + prior, tables.slope(*tallies) + of_prior


def _updated(inverse: Floats, step: Floats, change: Floats) -> Floats:
    """The BFGS update, skipped where the slope did not fall."""
    bend, image = step @ change, inverse @ change
    if not bend > 1e-8 * change @ image:
        return inverse
    half = ((1 + change @ image / bend) / 2 * step - image) / bend
    return np.asarray(inverse + np.outer(half, step) + np.outer(step, half))
