"""The additive summary behind every moment method: sums of products, by arm.

Each row gives three vectors, with C the covariates' features and Y standardised:

    Θ = (1, C, Z)      Φ = (1, C, X)      Ψ = (1, Y)

The summary holds E[1{T=t} Θ ⊗ Φ ⊗ Ψ]. A class model with covariates widens Θ by products of Z and
C, and Ψ by C. While Θ ⊗ Φ ⊗ Ψ is short, the summary also holds its second moments, so that a
covariance needs no further pass over the data.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from math import prod

import numpy as np

from hierarchy_models.data.features import Basis, outer, weighted_square, with_constant
from hierarchy_models.data.sample import Floats, Rows, Sample, Sums, Unidentified, Variable
from hierarchy_models.data.treatment import Arms
from hierarchy_models.inference.influence import Influence, Uncertain
from hierarchy_models.inference.variance import RowTerms, covariance_of_mean, spread

_LONGEST_STORED = 100
_LONGEST_TENSOR = 1024


@dataclass(frozen=True)
class MomentDesign:
    """How a row becomes Θ, Φ and Ψ."""

    z: Basis
    x: Basis
    covariates: Basis
    outcome: Variable
    crossed: Floats | None = None  # [Z feature, variate]: mixtures of Z to multiply by C
    proxies_only: bool = False  # makes Ψ = (1), which is all that the rank tests need

    def vectors(self, rows: Rows) -> tuple[Floats, Floats, Floats]:
        covariates, family = self.covariates(rows.values), self.outcome.family
        outcome = rows.outcome[:, None][:, : 0 if self.proxies_only else 1]
        outcome, z = (outcome - family.centre) / family.scale, self.z(rows.values)
        phi = with_constant(covariates, self.x(rows.values))
        if self.crossed is None:
            return with_constant(covariates, z), phi, with_constant(outcome)
        theta = with_constant(covariates, z, outer(z @ self.crossed, covariates))
        return theta, phi, with_constant(outcome, covariates)


@dataclass(frozen=True)
class MomentBlock:
    """Moment functions (Θᵀ left) ⊗ ((Φ ⊗ Ψ)ᵀ right), with coefficients that may differ by arm.

    Leading axes, if any, are a batch of coefficients.
    """

    left: Floats  # [..., arm or 1, Θ, function]
    right: Floats  # [..., arm or 1, Φ × Ψ, function]
    by_arm: bool  # True for one set of moments in each arm, False for their sum
    less: Floats | None = None  # [..., moment]: taken from every row, whichever its arm
    centres: Floats | None = None  # [..., left function, right function]: taken from the left one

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
    design: MomentDesign
    counts: Floats  # [arm]: rows
    gram: Floats  # [arm, Θ then Φ, Θ then Φ]
    products: Floats  # [arm, Θ, Φ, Ψ]
    squares: Floats | None  # [arm, Θ × Φ × Ψ, Θ × Φ × Ψ], on the scale of a mean's covariance

    @classmethod
    def of(cls, sample: Sample, design: MomentDesign) -> "Moments":
        """Summarise a sample in one pass."""
        arms = sample.layout.treatment

        def in_arm(rows: Rows) -> Sums:
            theta, phi, psi = design.vectors(rows)
            shape = theta.shape[1], phi.shape[1], psi.shape[1]
            squares: Floats = np.empty((0, 0))
            if prod(shape) <= _LONGEST_STORED:
                long = outer(theta, phi if design.proxies_only else outer(phi, psi))
                squares = spread(rows, long)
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
                return arms.placed(int(rows.arm[0]), in_arm(rows))
            parts = (in_arm(rows.in_arm(arm)) for arm in arms)
            return tuple(np.array(part) for part in zip(*parts, strict=True))

        counts, gram, products, squares = sample.total(summand)
        weight = gram[:, 0, 0].sum()
        stored = squares / weight**2 if squares.size else None
        return cls(sample, design, counts, gram / weight, products / weight, stored)

    @property
    def arms(self) -> Arms:
        return self.sample.layout.treatment

    @property
    def n(self) -> float:
        return float(self.counts.sum())

    @property
    def arm_shares(self) -> Floats:
        return self.gram[:, 0, 0]

    def mean(self, blocks: Sequence[MomentBlock]) -> Floats:
        """Return the blocks' means [..., moment]."""
        products = self.products.reshape(*self.products.shape[:2], -1)
        parts = []
        for block in blocks:
            left, right = block.left.swapaxes(-1, -2), block.right
            means = left @ (products @ right) if left.ndim > 3 else left @ products @ right
            if block.centres is not None:
                means = means - block.centres[..., None, :, :] * (products[:, :1] @ right)
            means = means if block.by_arm else means.sum(axis=-3, keepdims=True)
            means = means.reshape(*means.shape[:-3], -1)
            parts.append(means if block.less is None else means - block.less)
        return np.concatenate(parts, axis=-1)

    def terms(self, blocks: Sequence[MomentBlock]) -> RowTerms:
        """Return the map from rows to their terms in `mean(blocks)`."""
        return partial(_terms, self.design, self.arms, blocks)

    def covariance(self, blocks: Sequence[MomentBlock], *, clustered: bool = True) -> Floats:
        """Return the uncentred covariance of `mean(blocks)`."""
        if self.squares is None or (clustered and self.sample.layout.clusters):
            return covariance_of_mean(self.sample, self.terms(blocks), clustered=clustered)
        places, size = _places(blocks, self.arms)
        maps = np.zeros((*self.squares.shape[:2], size))
        for block, by_arm in zip(blocks, places, strict=True):
            products = block.left[:, :, None, :, None] * block.right[:, None, :, None, :]
            if block.centres is not None:
                products[:, 0] -= block.centres * block.right[:, :, None]
            for arm, own in enumerate(by_arm):
                maps[arm, :, own] = products[arm % len(products)].reshape(len(maps[0]), -1)
            if block.less is not None:  # the first product is the constant
                maps[:, 0, by_arm[0].start : by_arm[-1].stop] -= block.less
        return np.asarray((maps.swapaxes(1, 2) @ self.squares @ maps).sum(axis=0))

    def efficient_weight(self, covariance: Floats) -> Floats:
        """Return the matrix that whitens one row's moments, from their unclustered `covariance`.

        Clusters can be too few to estimate it. One row's worth of ridge keeps it finite where a
        moment has no variance.
        """
        variances, directions = np.linalg.eigh(self.n * covariance)
        return np.asarray((directions / np.sqrt(variances.clip(0) + max(1 / self.n, 1e-7))).T)

    def influence(self, blocks: Sequence[MomentBlock]) -> Influence:
        """The terms are not centred, which is right for functions that ignore their scale."""
        return Influence(self.sample, self.terms(blocks), partial(self.covariance, blocks))

    def uncertain_products(self) -> Uncertain:
        _, theta, phi, psi = self.products.shape
        if theta * phi > _LONGEST_TENSOR:
            raise Unidentified(
                f"The unrefined estimator takes at most {_LONGEST_TENSOR} pairs of features, and "
                f"these proxies have {theta * phi}. Use the refined one, or fewer proxies."
            )
        everything = MomentBlock(np.eye(theta)[None], np.eye(phi * psi)[None], by_arm=True)
        return Uncertain.of(self.products, self.influence([everything]))


def _places(blocks: Sequence[MomentBlock], arms: Arms) -> tuple[list[list[slice]], int]:
    """Return where each block lies among the moments in each arm, and how many there are."""
    places, end = [], 0
    for block in blocks:
        starts = [end + arm * block.size * block.by_arm for arm in arms]
        places.append([slice(start, start + block.size) for start in starts])
        end = starts[-1] + block.size
    return places, end


def _terms(design: MomentDesign, arms: Arms, blocks: Sequence[MomentBlock], rows: Rows) -> Floats:
    places, size = _places(blocks, arms)

    def in_arm(arm: int, own: Rows) -> Floats:
        theta, phi, psi = design.vectors(own)
        lefts, rights = zip(*(block.in_arm(arm) for block in blocks), strict=True)
        first, second = np.hstack(lefts).T @ theta.T, np.hstack(rights).T @ outer(phi, psi).T
        found = np.zeros((size, len(own)))
        for block, by_arm in zip(blocks, places, strict=True):
            a, b = block.left.shape[-1], block.right.shape[-1]
            left = first[:a, None] - (0 if block.centres is None else block.centres[..., None])
            np.multiply(left, second[:b], out=found[by_arm[arm]].reshape(a, b, len(own)))
            first, second = first[a:], second[b:]
            if block.less is not None:
                found[by_arm[0].start : by_arm[-1].stop] -= block.less[:, None]
        return found.T

    return rows.by_arm(arms, in_arm)
