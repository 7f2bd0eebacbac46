"""The additive summary behind every moment method: sums of products, by arm.

Each row gives three vectors, with C the covariates' features and Y standardised:

    Θ = (1, C, Z)      Φ = (1, C, X)      Ψ = (1, Y)

The summary holds E[1{T=t} Θ ⊗ Φ ⊗ Ψ]. A class model with covariates widens Θ by products of Z and
C, and Ψ by C. While Θ ⊗ Φ ⊗ Ψ is short, the summary also holds its second moments, so that standard
errors need no further pass over the data.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from hierarchy_models.core.features import Basis, outer, weighted_square, with_constant
from hierarchy_models.core.fit import Unidentified
from hierarchy_models.core.sample import Floats, Rows, Sample, Sums, Variable
from hierarchy_models.core.uncertainty import Uncertain, covariance_of_mean

_LONGEST_STORED = 100
_LONGEST_TENSOR = 1024


@dataclass(frozen=True)
class Design:
    """How a row becomes Θ, Φ and Ψ."""

    z: Basis
    x: Basis
    covariates: Basis
    outcome: Variable
    crossed: Floats | None = None  # [Z feature, variate]: mixtures of Z to multiply by C
    proxies_only: bool = False  # makes Ψ = (1), which is all that the rank tests need

    @property
    def outcome_centre(self) -> float:
        return 0.5 if self.outcome.categories else self.outcome.mean

    @property
    def outcome_scale(self) -> float:
        return 0.5 if self.outcome.categories else self.outcome.scale

    def vectors(self, rows: Rows) -> tuple[Floats, Floats, Floats]:
        covariates, z = self.covariates(rows.values), self.z(rows.values)
        outcome = rows.outcome[:, None][:, : 0 if self.proxies_only else 1]
        outcome = (outcome - self.outcome_centre) / self.outcome_scale
        phi = with_constant(covariates, self.x(rows.values))
        if self.crossed is None:
            return with_constant(covariates, z), phi, with_constant(outcome)
        theta = with_constant(covariates, z, outer(z @ self.crossed, covariates))
        return theta, phi, with_constant(outcome, covariates)


@dataclass(frozen=True)
class Block:
    """Moment functions (Θᵀ left) ⊗ ((Φ ⊗ Ψ)ᵀ right), with coefficients that may differ by arm.

    Leading axes, if any, are a batch of coefficients.
    """

    left: Floats  # [..., arm or 1, Θ, function]
    right: Floats  # [..., arm or 1, Φ × Ψ, function]
    by_arm: bool  # True for one set of moments in each arm, False for their sum

    def in_arm(self, arm: int) -> tuple[Floats, Floats]:
        return self.left[arm % len(self.left)], self.right[arm % len(self.right)]

    @property
    def size(self) -> int:
        """The number of functions in one arm."""
        return int(self.left.shape[-1] * self.right.shape[-1])


@dataclass(frozen=True)
class Moments:
    """Weighted means over all rows, split by arm."""

    sample: Sample
    design: Design
    counts: Floats  # [arm]: rows
    gram: Floats  # [arm, Θ then Φ, Θ then Φ]
    products: Floats  # [arm, Θ, Φ, Ψ]
    squares: Floats | None  # [arm, Θ × Φ × Ψ, Θ × Φ × Ψ], on the scale of a mean's covariance

    @classmethod
    def of(cls, sample: Sample, design: Design) -> "Moments":
        """Summarise a sample in one pass."""

        def in_arm(rows: Rows) -> Sums:
            theta, phi, psi = design.vectors(rows)
            shape = theta.shape[1], phi.shape[1], psi.shape[1]
            squares: Floats = np.empty((0, 0))
            if prod(shape) <= _LONGEST_STORED:
                long = outer(theta, phi if design.proxies_only else outer(phi, psi))
                squares = weighted_square(long, rows.weight_squared)
            if squares.size and (rows.weight == rows.weight_squared).all():
                # Each vector starts with 1, so the lower moments are among these.
                places = np.arange(len(squares)).reshape(shape)
                both = np.append(places[:, 0, 0], places[0, :, 0])
                gram, products = squares[both][:, both], squares[0, places]
            else:
                gram = weighted_square(np.concatenate([theta.T, phi.T]).T, rows.weight)
                rest = outer(psi[:, 1:] * rows.weight[:, None], theta).T @ phi
                products = np.dstack([gram[: shape[0], shape[0] :], *rest.reshape(-1, *shape[:2])])
            return np.asarray(rows.count.sum()), gram, products, squares

        def summand(rows: Rows) -> Sums:
            if len(rows) and (rows.arm == rows.arm[0]).all():
                return tuple(np.multiply.outer(np.eye(2)[rows.arm[0]], own) for own in in_arm(rows))
            arms = (in_arm(rows.in_arm(arm)) for arm in (0, 1))
            return tuple(np.array(pair) for pair in zip(*arms, strict=True))

        counts, gram, products, squares = sample.total(summand)
        weight = gram[:, 0, 0].sum()
        stored = squares / weight**2 if squares.size else None
        return cls(sample, design, counts, gram / weight, products / weight, stored)

    @property
    def n(self) -> float:
        return float(self.counts.sum())

    @property
    def arm_shares(self) -> Floats:
        return self.gram[:, 0, 0]

    def mean(self, blocks: Sequence[Block]) -> Floats:
        """Return the blocks' means [..., moment]."""
        products = self.products.reshape(2, self.products.shape[1], -1)
        parts = []
        for block in blocks:
            means = block.left.swapaxes(-1, -2) @ products @ block.right
            means = means if block.by_arm else means.sum(axis=-3, keepdims=True)
            parts.append(means.reshape(*means.shape[:-3], -1))
        return np.concatenate(parts, axis=-1)

    def covariance(self, blocks: Sequence[Block], *, clustered: bool = True) -> Floats:
        """Return the uncentred covariance of `mean(blocks)`."""
        if self.squares is None or (clustered and self.sample.layout.clusters):
            design = self.design
            return covariance_of_mean(
                self.sample, lambda rows: _terms(design, blocks, rows), clustered=clustered
            )
        places, size = _places(blocks)
        maps = np.zeros((2, len(self.squares[0]), size))
        for block, by_arm in zip(blocks, places, strict=True):
            products = block.left[:, :, None, :, None] * block.right[:, None, :, None, :]
            for arm, own in enumerate(by_arm):
                maps[arm, :, own] = products[arm % len(products)].reshape(len(maps[0]), -1)
        return np.asarray((maps.swapaxes(1, 2) @ self.squares @ maps).sum(axis=0))

    def uncertain_products(self) -> Uncertain:
        """Return `products` with errors that are valid for functions that ignore their scale."""
        _, theta, phi, psi = self.products.shape
        if theta * phi > _LONGEST_TENSOR:
            raise Unidentified(
                f"The unrefined estimator takes at most {_LONGEST_TENSOR} pairs of features, and "
                f"these proxies have {theta * phi}. Use the refined one, or fewer proxies."
            )
        everything = Block(np.eye(theta)[None], np.eye(phi * psi)[None], by_arm=True)
        return Uncertain.from_covariance(self.products, self.covariance([everything]))


def _places(blocks: Sequence[Block]) -> tuple[list[tuple[slice, slice]], int]:
    """Return where each block lies among the moments in each arm, and how many there are."""
    places, end = [], 0
    for block in blocks:
        start, end = end, end + block.size * (1 + block.by_arm)
        places.append((slice(start, start + block.size), slice(end - block.size, end)))
    return places, end


def _terms(design: Design, blocks: Sequence[Block], rows: Rows) -> Floats:
    """Evaluate the blocks on each row [row, moment]."""
    theta, phi, psi = design.vectors(rows)
    rest = outer(phi, psi)
    places, size = _places(blocks)
    found = np.zeros((len(rows), size))
    for arm in (0, 1):
        at = np.flatnonzero(rows.arm == arm)
        own_theta, own_rest = theta[at], rest[at]
        for block, by_arm in zip(blocks, places, strict=True):
            left, right = block.in_arm(arm)
            found[at, by_arm[arm]] = outer(own_theta @ left, own_rest @ right)
    return found
