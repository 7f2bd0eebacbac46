"""Which products of a trait, with a trait or a covariate, bear on both treatment and outcome.

The bridges are straight lines in the traits, and are right if either is. So only a product that
both lack can bias them, and each product gets a score test in each.
"""

from collections.abc import Callable

import numpy as np

from hierarchy_models.data.design import least_squares
from hierarchy_models.data.outcome import BINARY
from hierarchy_models.data.sample import Floats, Integers, Sums
from hierarchy_models.data.whitening import inverse_square_root
from hierarchy_models.estimators.traits.factor_analysis import Factors, filled_in
from hierarchy_models.estimators.traits.measurements import Measurements
from hierarchy_models.estimators.traits.product_terms import products
from hierarchy_models.inference.variance import covariance_of_held_mean
from hierarchy_models.nuisance.glm import Observations, regress

_CLEAR = 3.3  # standard errors, in each of the two tests
_STRONG = 10.0  # a first-stage F
_MOST = 6


def confounding_products(held: Measurements, factors: Factors, used: np.ndarray) -> Integers:
    """Return [product, 2] as `products` takes them, clearest first. Scores are of those `used`."""
    rows, arms, size = held.sample.rows, held.sample.layout.treatment, factors.count
    values = filled_in(held.residuals, np.linalg.inv(factors.covariance))
    scores, covariates = values @ factors.unbiased_weights(used), held.features.covariates.straight
    pairs = np.argwhere(np.tri(size + covariates.width, size).T)
    terms = products(scores, covariates(rows.values), pairs)
    design, got = np.hstack([held.design, scores]), arms.indicators(rows.arm).T

    def statistics(parts: Floats) -> Floats:
        """Test that the mean of each of [row, term] is 0."""
        means = held.shares @ parts
        variances = covariance_of_held_mean(held.sample, parts - means).diagonal()
        return np.asarray(np.abs(means) / np.sqrt(variances + 1e-300))

    of_outcome = np.zeros(terms.shape)
    for own in got > 0:
        both = np.column_stack([terms[own], rows.outcome[own]])
        both -= design[own] @ least_squares(design[own], both, rows.weight[own])
        of_outcome[own] = both[:, :-1] * both[:, -1:]
    rough = np.abs(held.shares @ of_outcome) / np.sqrt(held.shares @ of_outcome**2 + 1e-300)
    found = np.argsort(-rough, kind="stable")[: 4 * _MOST]
    found = found[statistics(of_outcome[:, found]) > _CLEAR]
    clearest = np.zeros(len(found))
    for own in got[1:] if len(found) else ():  # each arm is logistic against the reference
        weights = held.shares * held.sample.layout.n * (own + got[0])
        chances = _chances(design, own, weights)
        slopes = least_squares(design, terms[:, found], weights * BINARY.slope(chances))
        parts = (terms[:, found] - design @ slopes) * ((own - chances) * (own + got[0]))[:, None]
        clearest = np.maximum(clearest, statistics(parts))
    order = np.argsort(-clearest, kind="stable")[:_MOST]
    return np.asarray(pairs[found[order[clearest[order] > _CLEAR]]])


def shown_by_both_sides(
    held: Measurements, factors: Factors, deal: np.ndarray, pairs: Integers
) -> Integers:
    """Keep each product that leaves the sides' last canonical correlation strong in every arm.

    That of two classes' square is 0, as it is a straight line in them, although a score's is not.
    """
    rows, kept = held.sample.rows, pairs[:0]
    values = filled_in(held.residuals, np.linalg.inv(factors.covariance))
    scores = [values @ factors.unbiased_weights(side) for side in deal]
    covariates = held.features.covariates.straight(rows.values)

    def first_stage(tried: Integers, own: np.ndarray) -> float:
        design, weights = held.design[own], rows.weight[own]
        sides = (np.hstack([one, products(one, covariates, tried)])[own] for one in scores)
        left = (side - design @ least_squares(design, side, weights) for side in sides)
        z, x = (side @ inverse_square_root(side.T * weights @ side) for side in left)
        last = np.linalg.svd(z.T * weights @ x, compute_uv=False)[-1]
        return float(last**2 * weights.sum() ** 2 / rows.weight_squared[own].sum())

    for pair in pairs:
        tried = np.vstack([kept, pair])
        if all(
            first_stage(tried, rows.arm == arm) > _STRONG for arm in held.sample.layout.treatment
        ):
            kept = tried
    return kept


def _chances(design: Floats, treated: Floats, weights: Floats) -> Floats:
    seen = Observations(design, treated[:, None], weights[:, None], np.ones((1, 1)))
    precisions = np.full((1, design.shape[1]), BINARY.precision)

    def total(summand: Callable[[Observations], Sums]) -> Sums:
        return summand(seen)

    fit = regress(total, lambda part: part, BINARY, precisions)
    return BINARY.mean(design @ fit.coefficients[0])
