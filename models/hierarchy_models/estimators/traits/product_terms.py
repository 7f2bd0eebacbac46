"""Products of a trait with a trait or a covariate, as further scores of each side.

The sides' noises are independent, so one side's product is an instrument for the other's.
"""

from dataclasses import dataclass, replace

import numpy as np

from hierarchy_models.data.design import least_squares
from hierarchy_models.data.features import Basis
from hierarchy_models.data.sample import Floats, Integers, Rows
from hierarchy_models.data.whitening import inverse_square_root
from hierarchy_models.estimators.traits.proximal import Reader

_FAR = 5.0  # standard deviations, past which a factor of a product is held


def products(scores: Floats, covariates: Floats, pairs: Integers) -> Floats:
    """Return [row, product]. `pairs` [product, 2] count the traits, and then the covariates."""
    both = np.hstack([scores, covariates]).clip(-_FAR, _FAR).T
    return np.asarray(both[pairs[:, 0]] * both[pairs[:, 1]]).T


@dataclass(frozen=True)
class ProductReader:
    """Reads the proxies' features, and then each side's products, less the covariates' part."""

    read: Reader
    covariates: Basis
    pairs: Integers
    guesses: Floats  # [side of any deal, feature, trait]
    centring: Floats  # [column of the design, side × product]

    def __call__(self, rows: Rows) -> tuple[Floats, Floats, Floats]:
        design, features, outcome = self.read(rows)
        covariates = self.covariates(rows.values)
        more = np.hstack([products(features @ own, covariates, self.pairs) for own in self.guesses])
        return design, np.hstack([features, more - design @ self.centring]), outcome


def with_products(
    read: Reader, sides: Floats, guesses: Floats, covariates: Basis, pairs: Integers, rows: Rows
) -> tuple[Reader, Floats]:
    """Widen the maps [side, feature, score] by products, which `rows` make standard scores.

    They are uncorrelated with the side's own scores, whose slopes so keep their meaning.
    """
    count, width, size = sides.shape
    nothing = np.zeros((read(rows[:1])[0].shape[1], count * len(pairs)))
    wider = ProductReader(read, covariates, pairs, guesses, nothing)
    design, features, _ = wider(rows)
    centring = least_squares(design, features[:, width:], rows.weight)
    features[:, width:] -= design @ centring
    found = np.zeros((count, features.shape[1], size + len(pairs)))
    found[:, :width, :size] = sides
    found[:, width:, size:] = np.eye(count * len(pairs)).reshape(count, len(pairs), -1).mT
    own, more = (features @ part for part in (found[..., :size], found[..., size:]))
    found[..., size:] -= found[..., :size] @ least_squares(own, more, rows.weight)
    for side in found:
        more = features @ side[:, size:]
        side[:, size:] @= inverse_square_root(more.T * rows.weight @ more / rows.weight.sum())
    return replace(wider, centring=centring), found
