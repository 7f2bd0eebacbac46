"""A fitted likelihood's totals at each node, and each row's influence on them by every way."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from hierarchy_models.data.sample import Floats, Sums
from hierarchy_models.estimators.latent.means.outcome_regression import (
    OutcomeRegression,
    mean_outcomes,
)
from hierarchy_models.estimators.latent.model.batch import CodedBatch
from hierarchy_models.estimators.latent.model.covariate_indices import MOST_SLOPES
from hierarchy_models.estimators.latent.model.mixture import Mixture, Tables
from hierarchy_models.estimators.latent.model.row_posterior import RowPosterior
from hierarchy_models.estimators.latent.model.table_coding import Coding
from hierarchy_models.estimators.latent.search.coded_rows import Batches
from hierarchy_models.estimators.latent.search.score_products import ScoreProducts
from hierarchy_models.inference.influence import Influence, Uncertain

_PATTERNS = 300  # of the covariates, over which the totals' derivatives are averaged
_NUDGE = 1e-6
_ROWS_TO_CARRY = 10_000  # past it, a few rows give the derivatives between steps, if Y has no bins


@dataclass(frozen=True)
class MixtureMeans:
    """All that is estimated of one model. Totals are of the outcome less its overall mean."""

    tables: Tables
    coefficients: Floats  # [arm, function of the node, design column], for `mean_outcomes`
    parameters: Uncertain  # the tables' point, and then the coefficients
    totals: Uncertain  # the mean of `totals` over the rows
    at_centre: Uncertain  # the same, if every row had the average covariates
    classes_known: Uncertain  # `totals`, with only the influence that the outcomes' regression has
    products: ScoreProducts


def totals(tables: Tables, coefficients: Floats, design: Floats) -> Floats:
    """Return [row, arm, 1 + treatment, node]: P(arm, node | covariates), times 1 and each mean."""
    mixture = tables.mixture
    at = mixture.item.tolist().index(mixture.coding.treatment)
    given_node = tables.means(at, 0, design, np.eye(len(coefficients))).swapaxes(0, 1)
    joint = given_node * np.exp(tables.log_shares(design)).T
    means = mean_outcomes(mixture, coefficients, design).swapaxes(1, 2)
    found: Floats = joint[:, None] * np.stack([np.ones_like(means[0]), *means])
    return np.moveaxis(found, -1, 0)


def mixture_means(batches: Batches, tables: Tables, *, roughly: bool = False) -> MixtureMeans:
    """Estimate the outcomes' means. With `roughly`, part of the rows give their covariance."""
    n, mixture, outcome = batches.layout.n, tables.mixture, batches.layout.outcome
    outcomes = OutcomeRegression.of(batches, tables)
    coefficients, varies = outcomes.in_units(outcome.mean), mixture.coding.width > 1
    few_will_do = roughly or (not outcome.family.binned and n > _ROWS_TO_CARRY)
    through, carried = outcomes.carry(batches.pilot if few_will_do else batches)
    centre = np.eye(1, mixture.coding.width)
    mean = at_centre = totals(tables, coefficients, centre)[0]

    def weighted_totals(batch: CodedBatch) -> Sums:
        return (np.moveaxis(totals(tables, coefficients, batch.design), 0, -1) @ batch.rows.weight,)

    if varies:
        mean = batches.total(weighted_totals)[0] / n

    def more(posterior: RowPosterior) -> Sums:
        batch = posterior.batch
        terms = outcomes.equations(batch, posterior.memberships, through)
        if not varies:
            return (terms,)
        own = totals(tables, coefficients, batch.design) - mean
        return (np.vstack([terms.T, np.moveaxis(own, 0, -1).reshape(mean.size, len(own))]).T,)

    def every_term(batch: CodedBatch) -> Floats:
        posterior = RowPosterior(tables, batch)
        return np.hstack([posterior.jacobian(posterior.memberships), *more(posterior)])

    products = ScoreProducts.of(batches.for_errors if roughly else batches, tables, more)
    size, ends = len(products.meat), [0, mixture.size, mixture.size + coefficients.size]
    scores, equations, own = (slice(*pair) for pair in pairwise([*ends, size]))
    unseen = _root_of_priors(mixture, products.prior, outcomes.precisions.ravel(), size) / n
    source = Influence(
        batches.sample, batches.by_row(every_term), lambda: products.meat / n**2, unseen
    )
    times = n * _for_indices(mixture.coding, n)
    solve = times * outcome.scale * np.linalg.inv(outcomes.curvature)
    moves = np.zeros((size, equations.stop))  # [term, parameter]
    moves[scores, scores], moves[equations, equations] = times * products.bread, solve
    moves[scores, equations] = products.bread @ (solve @ carried.reshape(-1, mixture.size)).T

    def uncertain(value: Floats, jacobian: Floats) -> Uncertain:
        return Uncertain(value, jacobian.reshape(size, *value.shape), source)

    of_totals = of_centre = moves @ _jacobian(tables, coefficients, centre, np.ones(1))
    if varies:
        of_totals = moves @ _jacobian(tables, coefficients, *_patterns(batches.pilot))
        of_totals[own] += np.eye(mean.size)
    known = np.zeros_like(of_totals)
    known[equations] = of_totals[equations]
    in_units = outcomes.in_units()
    return MixtureMeans(
        tables,
        in_units,
        uncertain(np.r_[tables.point, in_units.ravel()], moves),
        uncertain(mean, of_totals),
        uncertain(at_centre, of_centre),
        uncertain(mean, known),
        products,
    )


def _root_of_priors(mixture: Mixture, prior: Floats, precisions: Floats, terms: int) -> Any:
    """Return a sparse root [parameter then coefficient, term]. Only a factor's own are related."""
    rest = np.arange(len(mixture.node), len(prior) + len(precisions))
    entries = [(np.sqrt(np.r_[prior.diagonal(), precisions][rest]), rest, rest)]
    for family in mixture.families:
        term, direction = np.broadcast_arrays(
            family.parameters[..., None], family.parameters[:, None]
        )
        entries.append((np.linalg.cholesky(prior[term, direction]), direction, term))
    roots, *places = (np.concatenate(own, axis=None) for own in zip(*entries, strict=True))
    return sparse.csr_array((roots, places), shape=(len(prior) + len(precisions), terms))


def _for_indices(coding: Coding, n: float) -> float:
    """Return how far the slopes that indices stand for have shrunk the residuals, inverted."""
    hidden = len(coding.arms) * (1 + coding.covariates.width - coding.width)
    return float(max(1 - hidden / n, 0.25) ** -0.5) if coding.covariates.width > MOST_SLOPES else 1


def _patterns(batches: Batches) -> tuple[Floats, Floats]:
    """Return some rows of the design that stand for all of them, and the share of each."""
    parts = [(batch.design, batch.rows.weight) for batch in batches.held or ()]
    design, weights = map(np.concatenate, zip(*parts, strict=True))
    order = np.lexsort([design[:, -1], np.square(design).sum(axis=1).round(9)])
    levels = (np.arange(_PATTERNS) + 0.5) / _PATTERNS * weights.sum()
    chosen = design[order[np.searchsorted(weights[order].cumsum(), levels)]]
    distinct, counts = np.unique(chosen, axis=0, return_counts=True)
    return distinct, counts / _PATTERNS


def _jacobian(tables: Tables, coefficients: Floats, design: Floats, shares: Floats) -> Floats:
    """Return the mean totals' derivatives [parameter then coefficient, total], by differences."""

    def mean(tables: Tables, coefficients: Floats) -> Floats:
        return np.asarray(np.moveaxis(totals(tables, coefficients, design), 0, -1) @ shares).ravel()

    mixture, base = tables.mixture, mean(tables, coefficients)
    items = mixture.item[mixture.factor]
    bearing = np.r_[items == mixture.coding.treatment, np.ones(len(tables.of_shares), bool)]
    found = np.zeros((mixture.size + coefficients.size, base.size))
    for at in np.flatnonzero(bearing).tolist():
        nudged = Tables(mixture, tables.point + _NUDGE * (np.arange(mixture.size) == at))
        found[at] = (mean(nudged, coefficients) - base) / _NUDGE
    step = _NUDGE * mixture.coding.outcome.scale
    for at, unit in enumerate(np.eye(coefficients.size), mixture.size):
        found[at] = (
            mean(tables, coefficients + step * unit.reshape(coefficients.shape)) - base
        ) / step
    return found
