"""How many classes the proxies show: tests on the canonical correlations of Z and X."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hierarchy_models.core.significance import Quadratic
from hierarchy_models.moments.geometry import Geometry, stack_padded, times
from hierarchy_models.moments.summary import Block

_MOST_PRODUCTS = 64
_MOST_BORROWED = 12


@dataclass(frozen=True)
class RankTest:
    """Tests that some number of classes is enough."""

    arms: tuple[Quadratic, Quadratic]
    pooled: Quadratic

    def __add__(self, other: "RankTest") -> "RankTest":
        arms = self.arms[0] + other.arms[0], self.arms[1] + other.arms[1]
        return RankTest(arms, self.pooled + other.pooled)


def rank_tests(geometry: Geometry) -> list[RankTest]:
    """Test that 1, 2, ... classes are enough, for as long as there is a correlation to test.

    If k classes are enough, the canonical variates past the first k − 1 are uncorrelated. Their
    products' covariance is estimated and not assumed, so the tests hold for skewed and discrete
    features, weights and clusters. Where the products are many, the last few stand for them all,
    and a second test is added that has more power.
    """
    arms, moments = geometry.arms, geometry.moments
    depth = max(len(arm.correlations) for arm in arms)
    if not depth:
        return []
    z_kept = min(max(arm.z.shape[1] for arm in arms), round(_MOST_PRODUCTS**0.5))
    x_kept = _MOST_PRODUCTS // z_kept
    scales = np.sqrt(moments.counts) / moments.arm_shares
    left = stack_padded([arm.z[:, -z_kept:] for arm in arms]) * scales[:, None, None]
    right = stack_padded([arm.x[:, -x_kept:] for arm in arms])
    one = np.eye(moments.products.shape[3], 1)
    covariance = moments.covariance([Block(left, times(right, one), by_arm=True)])
    # Rare features that never happen to meet have products of almost no variance. The floor is
    # set by what it would be if Z and X were independent.
    constant = np.eye(len(geometry.z), 1) * scales[:, None, None]
    everyone = Block(constant, times(np.eye(right.shape[1], 1), one)[None], by_arm=True)
    independent = moments.covariance([everyone], clustered=False).diagonal()
    floor = np.repeat(independent / 2, len(covariance) // 2)
    covariance = covariance + np.diag(np.maximum(floor - covariance.diagonal(), 0))
    places = np.arange(len(covariance)).reshape(2, left.shape[2], right.shape[2])

    many = any(arm.z.shape[1] > z_kept or arm.x.shape[1] > x_kept for arm in arms)
    borrowed = _borrowed_directions(geometry) if many else []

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
                tests.append(Quadratic.of(correlations, covariance[at][:, at]))
                continue
            variance = max(covariance.diagonal()[at].mean(), independent[side])
            overall = Quadratic.chi_squared(correlations @ correlations / variance, z_left * x_left)
            aimed = [pair[side] for pair in borrowed[shown : shown + 1]]
            tests.append(Quadratic.combining([overall.p_value, *aimed]))
        # Clusters that span the arms tie the two tests together.
        between = np.square(covariance[kept[0]][:, kept[1]]).sum() if len(kept) == 2 else 0
        pooled = tests[0] + tests[1] + Quadratic(half_variance=2 * float(between))
        return RankTest((tests[0], tests[1]), pooled)

    return [test(shown) for shown in range(depth)]


def _borrowed_directions(geometry: Geometry) -> list[list[float]]:
    """Return p-values [classes − 1, arm] for one product each, picked by the other arm.

    A sum over hundreds of products drowns a single real correlation. The other arm's canonical
    pairs say where to look, and are independent of the rows that are tested.
    """
    moments, arms = geometry.moments, geometry.arms
    size, one = len(geometry.z), np.eye(moments.products.shape[3], 1)
    blocks = []
    for shown in range(min(*(len(arm.correlations) for arm in arms), _MOST_BORROWED)):
        lefts, rights = [], []
        for own, other, gram in zip(arms, arms[::-1], moments.gram, strict=True):
            z, x = own.z[:, shown:], own.x[:, shown:]
            z_seen = z.T @ gram[:size, :size] @ other.z[:, : shown + 1]
            x_seen = x.T @ gram[size:, size:] @ other.x[:, : shown + 1]
            left, _, right = np.linalg.svd(z_seen * other.correlations[: shown + 1] @ x_seen.T)
            lefts.append(z @ left[:, :1] / gram[0, 0])
            rights.append(x @ right[:1].T)
        blocks.append(Block(np.stack(lefts), times(np.stack(rights), one), by_arm=True))
    if not blocks:
        return []
    variances = np.maximum(
        moments.covariance(blocks).diagonal().reshape(-1, 2), 0.5 / moments.counts
    )
    squares = np.square(moments.mean(blocks).reshape(-1, 2)) / variances
    return [[Quadratic.chi_squared(one, 1).p_value for one in pair] for pair in squares]


def classes_shown(tests: Sequence[RankTest], alpha: float) -> int:
    """Return the smallest number of classes that the pooled test does not reject."""
    enough = (k for k, test in enumerate(tests, 1) if test.pooled.p_value >= alpha)
    return next(enough, len(tests) + 1)


def outcome_test(geometry: Geometry, k: int) -> Quadratic:
    """Test that the classes share one mean outcome in each arm, so that no proxy predicts Y."""
    moments = geometry.moments
    known, (_, theta, phi, psi) = len(geometry.base), moments.products.shape
    residuals = np.zeros((2, phi, psi))  # of Y on the covariates, as coefficients on Φ ⊗ Ψ
    residuals[:, 0, 1] = 1
    centred = residuals[:, 0, :, None].copy()  # Y less its mean, as coefficients on Ψ
    for at, (arm, share) in enumerate(zip(geometry.arms, moments.arm_shares, strict=True)):
        with_outcome = moments.products[at, :, 0, 1] / share
        residuals[at, :known, 0] = -(arm.base @ arm.base.T @ with_outcome)[:known]
        centred[at, 0] = -with_outcome[0]
    z = stack_padded([arm.z[:, : k - 1] for arm in geometry.arms])
    x = stack_padded([arm.x[:, : k - 1] for arm in geometry.arms])
    scales = moments.arm_shares[:, None, None] ** -0.5
    return _zero_test(
        geometry,
        Block(scales * z, residuals.reshape(2, -1, 1), by_arm=True),
        Block(scales * np.eye(theta, 1), times(x, centred), by_arm=True),
    )


def treatment_test(geometry: Geometry, k: int) -> Quadratic:
    """Test that the classes share one chance of treatment, so that X says nothing of the arm."""
    moments = geometry.moments
    _, theta, _, psi = moments.products.shape
    centred_arm = np.eye(theta, 1) * (np.arange(2) - moments.arm_shares[1])[:, None, None]
    x = times(geometry.x[:, : k - 1], np.eye(psi, 1))
    return _zero_test(geometry, Block(centred_arm, x[None], by_arm=False))


def _zero_test(geometry: Geometry, *blocks: Block) -> Quadratic:
    moments = geometry.moments
    return Quadratic.of(moments.mean(blocks), moments.covariance(blocks) + 1e-24)
