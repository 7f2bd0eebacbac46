"""The joint errors of a fitted likelihood, its outcomes and its totals, from one sandwich."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag

from hierarchy_models.core.sample import Floats, Sums
from hierarchy_models.core.uncertainty import Uncertain
from hierarchy_models.likelihood.inference.grouping import average_of
from hierarchy_models.likelihood.inference.outcomes import Outcomes, mean_outcomes
from hierarchy_models.likelihood.model.batch import Batch
from hierarchy_models.likelihood.model.mixture import Tables
from hierarchy_models.likelihood.model.row_posterior import Posterior
from hierarchy_models.likelihood.search.coded_rows import Batches
from hierarchy_models.likelihood.search.squares import Squares

_PATTERNS = 300  # of the covariates, over which the totals' slopes are averaged
_NUDGE = 1e-6
_ROWS_TO_CARRY = 10_000  # past it, a few rows give the slopes between the steps, if Y has no bins


@dataclass(frozen=True)
class Inference:
    """All that is estimated of one model."""

    tables: Tables
    coefficients: Floats  # [arm, function of the node, design column], for `mean_outcomes`
    covariance: Floats  # of the tables' point, and then the coefficients
    inverse_information: Floats  # of the point, for independent rows
    totals: Uncertain  # the mean of `totals` over the rows
    at_centre: Uncertain  # the same, if every row had the average covariates
    design_effect: float  # by which weights and clusters multiply the average parameter's variance
    inflation: float  # of the average effect's variance, by having to estimate the memberships


def totals(tables: Tables, coefficients: Floats, design: Floats) -> Floats:
    """Return [row, arm, 3, node]: P(arm, node | covariates), and that times each mean outcome."""
    mixture = tables.mixture
    at = mixture.item.tolist().index(mixture.coding.treatment)
    joint = (
        tables.means(at, 0, design, np.eye(2)).swapaxes(0, 1) * np.exp(tables.log_shares(design)).T
    )
    binary = bool(mixture.coding.outcome.categories)
    means = mean_outcomes(coefficients, mixture.hidden.basis, design, binary=binary).swapaxes(1, 2)
    found: Floats = joint[:, None] * np.stack([np.ones_like(means[0]), *means])
    return np.moveaxis(found, -1, 0)


def infer(batches: Batches, tables: Tables, *, roughly: bool = False) -> Inference:
    """Estimate the outcomes' means, and every error.

    With `roughly`, the errors come from part of the rows.
    """
    layout, mixture = batches.layout, tables.mixture
    outcomes = Outcomes.of(batches, tables)
    coefficients, scale = outcomes.in_units()
    few_will_do = roughly or (outcomes.binary and layout.n > _ROWS_TO_CARRY)
    through, carried = outcomes.carry(batches.pilot if few_will_do else batches)
    varies = mixture.coding.width > 1
    patterns = _patterns(batches.pilot)
    mean = totals(tables, coefficients, patterns)[0]

    def weighted_totals(batch: Batch) -> Sums:
        return (np.moveaxis(totals(tables, coefficients, batch.design), 0, -1) @ batch.rows.weight,)

    if varies:
        mean = batches.total(weighted_totals)[0] / layout.n

    def more(posterior: Posterior) -> Sums:
        batch = posterior.batch
        terms = outcomes.equations(batch, posterior.memberships, through)
        if not varies:
            return (terms,)
        own = totals(tables, coefficients, batch.design) - mean
        return (np.vstack([terms.T, np.moveaxis(own, 0, -1).reshape(mean.size, len(own))]).T,)

    squares = Squares.of(batches.for_errors if roughly else batches, tables, more)
    bread, meat = squares.bread, squares.meat.copy()
    ends = [0, mixture.size, mixture.size + coefficients.size, None]
    scores, equations, own = (slice(*pair) for pair in pairwise(ends))

    # Each row's influence on the point and the coefficients, as a map of its terms.
    influence = np.zeros((mixture.size + coefficients.size, len(meat)))
    influence[scores, scores] = bread
    solve = scale * block_diag(*np.linalg.inv(outcomes.curvature))
    influence[equations, equations] = solve
    influence[equations, scores] = solve @ carried.reshape(-1, mixture.size) @ bread
    meat[scores, scores] += squares.prior
    meat[equations, equations] += np.diag(np.tile(outcomes.ridge, 2))
    of_totals = _slopes(tables, coefficients, patterns) @ influence
    of_average = average_of(of_totals.T.reshape(-1, *mean.shape))
    known = of_average[equations] @ meat[equations, equations] @ of_average[equations]
    overall = at_centre = Uncertain.from_covariance(mean, of_totals @ meat @ of_totals.T)
    if varies:
        of_totals[:, own] += np.eye(mean.size) / layout.n
        overall = Uncertain.from_covariance(mean, of_totals @ meat @ of_totals.T)
        centre = np.eye(1, mixture.coding.width)
        of_centre = _slopes(tables, coefficients, centre) @ influence
        at_centre = Uncertain.from_covariance(
            totals(tables, coefficients, centre)[0], of_centre @ meat @ of_centre.T
        )
    return Inference(
        tables,
        coefficients,
        influence @ meat @ influence.T,
        bread,
        overall,
        at_centre,
        squares.design_effect,
        float(of_average @ meat @ of_average / known),
    )


def _patterns(batches: Batches) -> Floats:
    """Return some rows of the design that stand for all of them."""
    if batches.coding.width == 1:
        return np.ones((1, 1))
    parts = [(batch.design, batch.rows.weight) for batch in batches.held or ()]
    design, weights = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(np.square(design).sum(axis=1), kind="stable")
    levels = (np.arange(_PATTERNS) + 0.5) / _PATTERNS * weights.sum()
    return np.asarray(design[order[np.searchsorted(weights[order].cumsum(), levels)]])


def _slopes(tables: Tables, coefficients: Floats, design: Floats) -> Floats:
    """Return the mean totals' slopes [total, parameter, then coefficient], by differences."""
    mixture, base = tables.mixture, totals(tables, coefficients, design).mean(axis=0)
    items = mixture.item[mixture.factor]
    bearing = np.r_[items == mixture.coding.treatment, np.ones(len(tables.of_shares), bool)]
    found = np.zeros((mixture.size + coefficients.size, base.size))
    for at in np.flatnonzero(bearing).tolist():
        nudged = Tables(mixture, tables.point + _NUDGE * (np.arange(mixture.size) == at))
        found[at] = (totals(nudged, coefficients, design).mean(axis=0) - base).ravel() / _NUDGE
    step = _NUDGE * (1 if mixture.coding.outcome.categories else 1e6 * mixture.coding.outcome.scale)
    for at, unit in enumerate(np.eye(coefficients.size), mixture.size):
        moved = totals(tables, coefficients + step * unit.reshape(coefficients.shape), design)
        found[at] = (moved.mean(axis=0) - base).ravel() / step
    return found.T
