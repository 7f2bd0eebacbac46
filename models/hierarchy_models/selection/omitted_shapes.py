"""Whether the covariates confound in a shape that curves and products of two do not follow.

An omitted shape biases an effect by the covariance of its parts in the treatment and the outcome.
Both residuals are projected on products of up to three covariates, and the projections' covariance
estimates that bias, as in a second-order influence function.
"""

from itertools import combinations_with_replacement

import numpy as np

from hierarchy_models.data.features import Basis, weighted_square, with_constant
from hierarchy_models.data.sample import Floats, HeldSample
from hierarchy_models.inference.variance import covariance_of_held_mean
from hierarchy_models.selection.overlap import Propensity

_MOST_FEATURES = 10
_ROWS_PER_PRODUCT = 8
_CLEAR = 3.0  # of the bias's own standard errors
_INVOLVED = 0.4  # of the part that the most involved column has in the bias


def omitted_shapes(propensity: Propensity, n: float) -> tuple[int, ...]:
    """Return the columns of a shape that could move an estimate from `n` rows by its error."""
    part, basis, rows = propensity.part, propensity.basis, propensity.part.rows
    if basis is None or len(basis.plain) < 2:
        return ()
    of_arm = propensity.chances(rows)[:, 0] - (rows.arm == 0)
    return shared_shapes(part, basis, of_arm, rows.outcome - part.layout.outcome.mean, n)


def shared_shapes(
    part: HeldSample, basis: Basis, of_arm: Floats, of_outcome: Floats, n: float
) -> tuple[int, ...]:
    """The same for any outcome [row], and the residuals [row] of whatever selects the rows."""
    if len(basis.plain) < 2:
        return ()
    rows, shares = part.rows, part.rows.weight / part.rows.weight.sum()
    got, design = part.layout.treatment.indicators(rows.arm), with_constant(basis(rows.values))
    for own in got.T:
        of_outcome = of_outcome - own * _projected(design, shares * own, of_outcome[:, None])[:, 0]
    products, members = _products(part, basis)
    products -= _projected(design, shares, products)
    inverse = _inverse(weighted_square(products, shares))
    of_products = (shares * of_outcome) @ products @ inverse
    leverage = shares * np.vecdot(products @ inverse, products)
    pair = of_arm[:, None] * np.c_[products @ of_products - leverage * of_outcome, of_outcome]
    bias = shares @ pair[:, 0]
    noise, error = np.sqrt(covariance_of_held_mean(part, pair - shares @ pair).diagonal())
    if not abs(bias) > max(_CLEAR * noise, error * (part.layout.n / n) ** 0.5, 1e-12):
        return ()
    parts = ((shares * of_arm) @ products * of_products / bias) @ members
    return tuple(np.flatnonzero(parts > _INVOLVED * parts.max()).tolist())


def _products(part: HeldSample, basis: Basis) -> tuple[Floats, Floats]:
    """Return products [row, product] of the most telling features, and [product, column] whose."""
    rows, variables = part.rows, basis.variables
    owner = np.repeat(basis.plain, [(variables[at].categories or 2) - 1 for at in basis.plain])
    features = np.tanh(basis.straight(rows.values) / 2)  # so that no far value decides
    features = features - np.average(features, 0, rows.weight)
    features /= np.sqrt(np.average(features**2, 0, rows.weight)) + 1e-12
    ends = np.c_[rows.arm > 0, rows.outcome].astype(float)
    ends = (ends - np.average(ends, 0, rows.weight)) / np.where(
        np.ptp(ends, 0), ends.std(axis=0), 1
    )
    telling = np.argsort(-np.square((features.T * rows.weight) @ ends).sum(axis=1))
    size = int(np.clip((6 * part.layout.n / _ROWS_PER_PRODUCT) ** (1 / 3) - 2, 2, _MOST_FEATURES))
    sets = [list(own) for k in (2, 3) for own in combinations_with_replacement(telling[:size], k)]
    members = [np.isin(np.arange(len(variables)), owner[own]) for own in sets]
    return np.array([features.T[own].prod(axis=0) for own in sets]).T, np.array(members, float)


def _projected(design: Floats, shares: Floats, targets: Floats) -> Floats:
    return design @ (_inverse(weighted_square(design, shares)) @ ((design.T * shares) @ targets))


def _inverse(gram: Floats) -> Floats:
    return np.linalg.inv(gram + 1e-8 * (1 + gram.diagonal().max()) * np.eye(len(gram)))
