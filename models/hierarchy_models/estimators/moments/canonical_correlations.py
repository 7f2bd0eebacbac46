"""Whitened features, their canonical correlations, and the projection onto rank k.

A *variate* is a linear combination of features, held as its coefficients on Θ or on Φ. Variates
are whitened, so collinear columns drop out here and units of measurement stop mattering.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from hierarchy_models.data.sample import Floats, Unidentified
from hierarchy_models.data.whitening import NEGLIGIBLE, whiten
from hierarchy_models.estimators.moments.summary import Moments

T = TypeVar("T")

_ROWS_PER_MOMENT = 25


@dataclass(frozen=True)
class ArmVariates:
    """One arm's variates, orthonormal within it, with Z and X in canonical order."""

    base: Floats  # [Θ, variate]: the constant, then the covariates
    z: Floats  # [Θ, variate]
    x: Floats  # [Φ, variate]
    crossed: Floats  # [Θ, variate]: what the products of Z and C add
    cross: Floats  # [Θ, Φ]: E[Θ Φᵀ | arm]
    correlations: Floats  # [pair], falling


@dataclass(frozen=True)
class CanonicalAnalysis:
    """The variates of a summary. Those held directly are orthonormal over all rows."""

    moments: Moments
    arms: tuple[ArmVariates, ...]
    base: Floats  # [1 + C feature, variate]: the constant, then the covariates
    z: Floats  # [Θ, variate]
    x: Floats  # [Φ, variate], those that say most about Z first
    _known: dict[Hashable, Any] = field(default_factory=dict, repr=False, compare=False)

    @classmethod
    def of(cls, moments: Moments) -> "CanonicalAnalysis":
        size = moments.products.shape[1]
        known = 1 + moments.design.covariates.width
        z_end = known + moments.design.z.width
        pooled = moments.gram.sum(axis=0)
        scales = np.sqrt(np.maximum(pooled.diagonal(), 1e-300))
        unit = np.eye(len(pooled)) / scales
        theta, phi = unit[:size, :size], unit[size:, size:]

        def sides(gram: Floats) -> tuple[Floats, Floats, Floats]:
            on_theta, on_phi = gram[:size, :size], gram[size:, size:]
            base = np.hstack([theta[:, :1], whiten(on_theta, theta[:, 1:known], theta[:, :1])])
            z = whiten(on_theta, theta[:, known:z_end], base)
            return base, z, whiten(on_phi, phi[:, known:], padded(base[:known], len(phi)))

        def arm(gram: Floats) -> ArmVariates:
            base, z, x = sides(gram)
            cross = gram[:size, size:]
            left, correlations, right = np.linalg.svd(z.T @ cross @ x)
            crossed = whiten(gram[:size, :size], theta[:, z_end:], np.hstack([base, z]))
            return ArmVariates(
                base, z @ left, x @ right.T, crossed, cross, np.minimum(correlations, 1)
            )

        arms = tuple(arm(gram / gram[0, 0]) for gram in moments.gram)
        base, z, x = sides(pooled)
        stacked = np.vstack(
            [
                np.sqrt(share) * one.z.T @ one.cross @ x
                for share, one in zip(moments.arm_shares, arms, strict=True)
            ]
        )
        return cls(moments, arms, base[:known], z, x @ np.linalg.svd(stacked)[2].T)

    @property
    def most_classes(self) -> int:
        """The largest k that the features allow in every arm."""
        return 1 + min(len(arm.correlations) for arm in self.arms)

    def require(self, k: int) -> None:
        """Refuse more classes than the features allow."""
        if k > self.most_classes:
            raise Unidentified(
                f"{k} classes need {k} independent features a side in each arm, counting the "
                f"constant, and the proxies give {self.most_classes}. Use fewer classes, or more "
                "proxies."
            )

    def once(self, work: Callable[..., T], *arguments: Hashable) -> T:
        """Return `work(self, *arguments)`, which is done only the first time."""
        if (key := (work, *arguments)) not in self._known:
            self._known[key] = work(self, *arguments)
        return cast("T", self._known[key])

    def bridge(self, k: int) -> Floats:
        """Return the variates [Φ, variate] that can mimic a class: 1, C and k − 1 of X."""
        self.require(k)
        return np.hstack([padded(self.base, len(self.x)), self.x[:, : k - 1]])

    def instruments(self, k: int, *, every: bool = False) -> Floats:
        """Return each arm's variates [arm, Θ, variate], padded with zeros to one number.

        They are 1, C, the k − 1 of Z that say most about the bridge (or `every` one), and the
        products. They are scaled so that their moments over all rows have like variances.
        """
        return self.once(CanonicalAnalysis._project, k, every)

    def _project(self, k: int, every: bool) -> Floats:
        chosen = []
        for share, arm in zip(self.moments.arm_shares, self.arms, strict=True):
            z = arm.z
            if not every and z.shape[1] >= k:
                z = z @ np.linalg.svd(z.T @ arm.cross @ self.x[:, : k - 1])[0][:, : k - 1]
            chosen.append(np.hstack([arm.base, z, arm.crossed]) / np.sqrt(share))
        return stack_padded(chosen)

    def affords(self, functions: int) -> bool:
        """Whether each arm has the rows to weight `functions` moments for every instrument."""
        return all(
            functions * (arm.base.shape[1] + arm.z.shape[1]) * _ROWS_PER_MOMENT <= count
            for arm, count in zip(self.arms, self.moments.counts, strict=True)
        )

    @cached_property
    def one_armed(self) -> Floats:
        """The mixtures of `base` [variate, mixture] that are zero throughout one arm."""
        known = len(self.base)
        if known == 1:
            return np.empty((1, 0))
        found = []
        for gram in self.moments.gram:
            sizes, mixtures = np.linalg.eigh(self.base.T @ gram[:known, :known] @ self.base)
            found.append(mixtures[:, sizes < NEGLIGIBLE])
        return np.hstack(found)


def padded(variates: Floats, length: int) -> Floats:
    """Extend coefficients on the first features with zeros for the rest."""
    longer = np.zeros((length, variates.shape[1]))
    longer[: len(variates)] = variates
    return longer


def stack_padded(by_arm: list[Floats]) -> Floats:
    """Stack the arms' variates, adding variates of zeros to any that has fewer."""
    found = np.zeros((len(by_arm), len(by_arm[0]), max(variates.shape[1] for variates in by_arm)))
    for own, variates in zip(found, by_arm, strict=True):
        own[:, : variates.shape[1]] = variates
    return found


def times(on_phi: Floats, on_psi: Floats) -> Floats:
    """Multiply variates [..., Φ, function] and [..., Ψ, function] into a block's right side."""
    product = on_phi[..., :, None, :] * on_psi[..., None, :, :]
    *batch, phi, psi, functions = product.shape
    return product.reshape(*batch, phi * psi, functions)
