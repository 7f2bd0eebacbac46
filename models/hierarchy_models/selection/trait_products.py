"""Which products of a trait, with a trait or a covariate, bear on both treatment and outcome.

The bridges are straight lines in the traits, and are right if either is. So only a product that
both lack can bias them, and each product gets a score test in each.
"""

import numpy as np

from hierarchy_models.data.design import least_squares
from hierarchy_models.data.outcome import BINARY
from hierarchy_models.data.sample import Floats, Integers
from hierarchy_models.estimators.traits.factor_analysis import Factors, filled_in
from hierarchy_models.estimators.traits.measurements import Measurements
from hierarchy_models.estimators.traits.product_terms import products
from hierarchy_models.inference.variance import covariance_of_held_mean
from hierarchy_models.nuisance.glm import Observations, regress

_CLEAR = 3.3  # standard errors, in each of the two tests
_MOST = 6


def confounding_products(held: Measurements, factors: Factors, used: np.ndarray) -> Integers:
    """Return [product, 2], as `products` takes them. The features `used` give the scores."""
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
    return np.asarray(pairs[np.sort(found[order[clearest[order] > _CLEAR]])])


def _chances(design: Floats, treated: Floats, weights: Floats) -> Floats:
    seen = Observations(design, treated[:, None], weights[:, None], np.ones((1, 1)))
    precisions = np.full((1, design.shape[1]), BINARY.precision)
    fit = regress(lambda summand: summand(seen), lambda part: seen, BINARY, precisions)
    return BINARY.mean(design @ fit.coefficients[0])
