"""How many classes the proxies show: tests on the canonical correlations of Z and X."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from operator import add

import numpy as np

from hierarchy_models.estimators.moments.canonical_correlations import (
    CanonicalAnalysis,
    stack_padded,
    times,
)
from hierarchy_models.estimators.moments.summary import MomentBlock
from hierarchy_models.inference.significance import SatterthwaiteTest

_MOST_PRODUCTS = 64
_MOST_BORROWED = 12
_STRONG = 9.0  # with one feature a side, the familiar first-stage F of 10


@dataclass(frozen=True)
class RankTest:
    """Tests that some number of classes is enough."""

    arms: tuple[SatterthwaiteTest, ...]
    pooled: SatterthwaiteTest

    @property
    def strong(self) -> list[bool]:
        """[arm]: whether it shows one more class clearly enough for an estimate to divide by."""
        return [one.excess > _STRONG * one.dof**0.5 for one in self.arms]

    def __add__(self, other: "RankTest") -> "RankTest":
        arms = tuple(map(add, self.arms, other.arms))
        return RankTest(arms, self.pooled + other.pooled)


def rank_tests(canonical: CanonicalAnalysis) -> list[RankTest]:
    """Test that 1, 2, ... classes are enough, for as long as there is a correlation to test.

    If k classes are enough, the canonical variates past the first k − 1 are uncorrelated. Their
    products' covariance is estimated and not assumed, so the tests hold for skewed and discrete
    features, weights and clusters. Where the products are many, the last few stand for them all,
    and a second test is added that has more power.
    """
    arms, moments = canonical.arms, canonical.moments
    depth = max(len(arm.correlations) for arm in arms)
    if not depth:
        return []
    z_kept = min(max(arm.z.shape[1] for arm in arms), round(_MOST_PRODUCTS**0.5))
    x_kept = _MOST_PRODUCTS // z_kept
    scales = np.sqrt(moments.counts) / moments.arm_shares
    left = stack_padded([arm.z[:, -z_kept:] for arm in arms]) * scales[:, None, None]
    right = stack_padded([arm.x[:, -x_kept:] for arm in arms])
    one = np.eye(moments.products.shape[3], 1)
    covariance = moments.covariance([MomentBlock(left, times(right, one), by_arm=True)])
    # Rare features that never happen to meet have products of almost no variance. The floor is
    # set by what it would be if Z and X were independent.
    constant = np.eye(len(canonical.z), 1) * scales[:, None, None]
    everyone = MomentBlock(constant, times(np.eye(right.shape[1], 1), one)[None], by_arm=True)
    independent = moments.covariance([everyone], clustered=False).diagonal()
    floor = np.repeat(independent / 2, len(covariance) // len(arms))
    covariance = covariance + np.diag(np.maximum(floor - covariance.diagonal(), 0))
    places = np.arange(len(covariance)).reshape(len(arms), left.shape[2], right.shape[2])

    many = any(arm.z.shape[1] > z_kept or arm.x.shape[1] > x_kept for arm in arms)
    borrowed = _borrowed_directions(canonical) if many else []

    def test(shown: int) -> RankTest:
        tests, kept = [], []
        for side, (arm, count) in enumerate(zip(arms, moments.counts, strict=True)):
            z_left, x_left = (max(part.shape[1] - shown, 0) for part in (arm.z, arm.x))
            z_end, x_end = min(arm.z.shape[1], z_kept), min(arm.x.shape[1], x_kept)
            at = places[
                side, max(z_end - z_left, 0) : z_end, max(x_end - x_left, 0) : x_end
            ].ravel()
            correlations = np.sqrt(count) * arm.correlations[shown:]
            if len(at) == z_left * x_left:
                kept.append(at)
                tests.append(SatterthwaiteTest.of(correlations, covariance[at][:, at]))
                continue
            variance = max(covariance.diagonal()[at].mean(), independent[side])
            overall = SatterthwaiteTest.chi_squared(
                correlations @ correlations / variance, z_left * x_left
            )
            aimed = [pair[side] for pair in borrowed[shown : shown + 1]]
            tests.append(SatterthwaiteTest.combining([overall.p_value, *aimed]))
        # Clusters that span the arms tie their tests together.
        between = sum(np.square(covariance[a][:, b]).sum() for a, b in combinations(kept, 2))
        return RankTest(tuple(tests), sum(tests, SatterthwaiteTest(half_variance=2 * between)))

    return [test(shown) for shown in range(depth)]


def _borrowed_directions(canonical: CanonicalAnalysis) -> list[list[float]]:
    """Return p-values [classes − 1, arm] for one product each, picked by the next arm.

    A sum over hundreds of products drowns a single real correlation. Another arm's canonical
    pairs say where to look, and are independent of the rows that are tested.
    """
    moments, arms = canonical.moments, canonical.arms
    size, one = len(canonical.z), np.eye(moments.products.shape[3], 1)
    blocks = []
    for shown in range(min(*(len(arm.correlations) for arm in arms), _MOST_BORROWED)):
        lefts, rights = [], []
        for own, other, gram in zip(arms, arms[1:] + arms[:1], moments.gram, strict=True):
            z, x = own.z[:, shown:], own.x[:, shown:]
            z_seen = z.T @ gram[:size, :size] @ other.z[:, : shown + 1]
            x_seen = x.T @ gram[size:, size:] @ other.x[:, : shown + 1]
            left, _, right = np.linalg.svd(z_seen * other.correlations[: shown + 1] @ x_seen.T)
            lefts.append(z @ left[:, :1] / gram[0, 0])
            rights.append(x @ right[:1].T)
        blocks.append(MomentBlock(np.stack(lefts), times(np.stack(rights), one), by_arm=True))
    if not blocks:
        return []
    variances = np.maximum(
        moments.covariance(blocks).diagonal().reshape(-1, len(arms)), 0.5 / moments.counts
    )
    squares = np.square(moments.mean(blocks).reshape(-1, len(arms))) / variances
    return [[SatterthwaiteTest.chi_squared(one, 1).p_value for one in pair] for pair in squares]


def classes_shown(tests: Sequence[RankTest], alpha: float) -> int:
    """Return the smallest number of classes that the pooled test does not reject."""
    enough = (k for k, test in enumerate(tests, 1) if test.pooled.p_value >= alpha)
    return next(enough, len(tests) + 1)


def outcome_test(canonical: CanonicalAnalysis, k: int) -> SatterthwaiteTest:
    """Test that the classes share one mean outcome in each arm, so that no proxy predicts Y."""
    moments = canonical.moments
    known, (arms, theta, phi, psi) = len(canonical.base), moments.products.shape
    residuals = np.zeros((arms, phi, psi))  # of Y on the covariates, as coefficients on Φ ⊗ Ψ
    residuals[:, 0, 1] = 1
    centred = residuals[:, 0, :, None].copy()  # Y less its mean, as coefficients on Ψ
    for at, (arm, share) in enumerate(zip(canonical.arms, moments.arm_shares, strict=True)):
        with_outcome = moments.products[at, :, 0, 1] / share
        residuals[at, :known, 0] = -(arm.base @ arm.base.T @ with_outcome)[:known]
        centred[at, 0] = -with_outcome[0]
    z = stack_padded([arm.z[:, : k - 1] for arm in canonical.arms])
    x = stack_padded([arm.x[:, : k - 1] for arm in canonical.arms])
    scales = moments.arm_shares[:, None, None] ** -0.5
    return _zero_test(
        canonical,
        MomentBlock(scales * z, residuals.reshape(arms, -1, 1), by_arm=True),
        MomentBlock(scales * np.eye(theta, 1), times(x, centred), by_arm=True),
    )


def treatment_test(canonical: CanonicalAnalysis, k: int) -> SatterthwaiteTest:
    """Test that the classes share one chance of treatment, so that X says nothing of the arm."""
    moments = canonical.moments
    _, theta, _, psi = moments.products.shape
    contrasts = moments.arms.contrasts
    centred_arm = np.eye(theta, 1) * (contrasts - moments.arm_shares @ contrasts)[:, None]
    x = times(canonical.x[:, : k - 1], np.eye(psi, 1))
    return _zero_test(canonical, MomentBlock(centred_arm, x[None], by_arm=False))


def _zero_test(canonical: CanonicalAnalysis, *blocks: MomentBlock) -> SatterthwaiteTest:
    moments = canonical.moments
    return SatterthwaiteTest.of(moments.mean(blocks), moments.covariance(blocks) + 1e-24)
