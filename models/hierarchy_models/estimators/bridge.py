"""Level 4: mean outcomes from a synthetic potential outcome in each arm.

The *bridge* of arm t is the mixture αₜᵀΦ whose mean in every class is that class's mean outcome
under t. It solves E[1{T=t} Θ (Y − αₜᵀΦ)] = 0, and any group's mean under t is its mean of αₜᵀΦ.

The paper takes as many conditions as there are parameters. The efficient step is GMM on every
feature of Z, and on the conditions that the spare features of X follow from the bridge's.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hierarchy_models.data.sample import Floats
from hierarchy_models.estimators.fit import Fit
from hierarchy_models.estimators.moments.canonical_correlations import CanonicalAnalysis
from hierarchy_models.estimators.moments.summary import MomentBlock
from hierarchy_models.inference.influence import Uncertain
from hierarchy_models.inference.significance import SatterthwaiteTest, misfit, wald

_SINGULAR = 3e-6  # a derivative below this determines nothing, and is taken to be this for errors


def spo_ate(canonical: CanonicalAnalysis, k: int) -> Fit:
    """Estimate the means as the paper does, from k features a side."""
    conditions = canonical.once(_Conditions, k)
    totals = conditions.totals(conditions.unweighted)
    return Fit.of("paper", totals, canonical.moments.design.outcome.mean)


def average_effects(canonical: CanonicalAnalysis, ranks: Sequence[int]) -> Uncertain:
    """Return the average effect of `spo_ate` at each rank, so that one pass gives their errors."""
    moments, values, blocks, unseen = canonical.moments, [], [], []
    for k in ranks:
        conditions = canonical.once(_Conditions, k)
        effect = Fit.of("paper", conditions.totals(conditions.unweighted)).ate
        own, totals = conditions.blocks(conditions.unweighted.point)
        parts = np.split(effect.jacobian, [len(conditions.means)])
        of_own, of_totals = (part.reshape(len(moments.arms), -1, 1) for part in parts)
        blocks.append(MomentBlock(own.left @ of_own, own.right, by_arm=False))
        blocks.append(MomentBlock(totals.left, totals.right @ of_totals, by_arm=False))
        values.append(effect.value)
        unseen.append(np.linalg.norm(effect.unseen))
    jacobian = np.eye(len(values)).repeat(2, axis=0)
    source = replace(moments.influence(blocks), unseen=np.diag(unseen) @ jacobian.T / 2)
    return Uncertain(np.array(values), jacobian, source)


def efficient_bridge(canonical: CanonicalAnalysis, k: int) -> Fit:
    """Weight efficiently and solve again, twice, so that the first weight is forgotten."""
    conditions, moments = _Conditions(canonical, k, efficient=True), canonical.moments
    solution, size = conditions.unweighted, len(conditions.means)
    for _ in range(2):
        covariance = moments.covariance(conditions.blocks(solution.point), clustered=False)
        weight = moments.efficient_weight(covariance[:size, :size])
        solution = conditions.solve(weight)
    # What the conditions miss by also tells how far the sample's own means are out.
    totals = conditions.totals(solution, moments.n * weight.T @ weight @ covariance[:size, size:])
    missed = weight @ (conditions.means + conditions.jacobian @ solution.point)
    noise = moments.n * weight @ totals.source.covariance[:size, :size] @ weight.T
    p_fit = misfit(np.sqrt(moments.n) * missed, weight @ conditions.jacobian, noise, bound=0)
    return Fit.of("gmm", totals, moments.design.outcome.mean, p_fit=p_fit)


def equal_effects_test(canonical: CanonicalAnalysis, k: int) -> SatterthwaiteTest:
    """Test that all classes have one effect, so that the bridges do not differ in X.

    The classes need not be recovered. The variance is taken under the null, which keeps the test's
    size and power when the proxies are weak.
    """
    conditions, moments = canonical.once(_Conditions, k), canonical.moments
    solution, tested = conditions.unweighted, conditions.differences_in_x

    def under_null(weight: Floats) -> list[MomentBlock]:
        held = weight @ conditions.jacobian * ~tested
        return conditions.blocks(np.linalg.lstsq(held, -weight @ conditions.means, 1e-12)[0])[:1]

    first = moments.covariance(under_null(np.eye(len(conditions.means))), clustered=False)
    noise = moments.covariance(under_null(moments.efficient_weight(first)))
    reach, undetermined = solution.reach[:, tested], solution.undetermined[:, tested]
    return wald(solution.point[tested], reach.T @ noise @ reach + undetermined.T @ undetermined)


class _Solution(NamedTuple):
    point: Floats  # [parameter]
    reach: Floats  # [condition, parameter]: how an error in each condition moves the point
    undetermined: Floats  # [direction, parameter]: errors that no condition bounds


class _Conditions:
    """Conditions whose means are `means + jacobian @ point`, and are 0 at the true point."""

    def __init__(self, canonical: CanonicalAnalysis, k: int, *, efficient: bool = False) -> None:
        self._moments = moments = canonical.moments
        arms, _, phi, psi = moments.products.shape
        middle, differing = canonical.bridge(k), _differing(canonical, k)
        spare = canonical.x[:, k - 1 :]
        spare = spare if efficient and canonical.affords(1 + spare.shape[1]) else spare[:, :0]
        self._instruments = canonical.instruments(k, every=efficient and canonical.affords(1))
        self._targets = np.zeros((phi, psi, 1 + spare.shape[1]))  # the outcome, then the spare
        self._targets[0, 1, 0], self._targets[:, 0, 1:] = 1, spare
        # Each target has a mixture that the arms share, and the outcome also has their differences.
        each = np.eye(1 + spare.shape[1])
        shared = (each[:, :, None] * middle[:, None, None]).reshape(phi, len(each), -1)
        apart = np.zeros((arms, *shared.shape[:2], (arms - 1) * differing.shape[1]))
        apart[:, :, 0] = (moments.arms.contrasts[:, None, :, None] * differing[:, None]).reshape(
            arms, phi, -1
        )
        self._maps = np.concatenate([[shared] * arms, apart], axis=3)  # [arm, Φ, target, parameter]
        in_x = np.arange(differing.shape[1]) > differing.shape[1] - k
        self.differences_in_x = np.array([False] * shared.shape[2] + [*in_x] * (arms - 1))
        seen = self._instruments.swapaxes(1, 2) @ moments.products[..., 0]
        self.jacobian = -(seen @ self._maps.reshape(arms, phi, -1)).reshape(-1, self._maps.shape[3])
        targets = self._targets.reshape(1, phi * psi, -1)
        self.means = moments.mean([MomentBlock(self._instruments, targets, by_arm=True)])
        self.unweighted = self.solve(np.eye(len(self.means)))

    def solve(self, weight: Floats) -> _Solution:
        left, sizes, directions = np.linalg.svd(weight @ self.jacobian, full_matrices=False)
        left = -weight.T @ left
        point = self.means @ left / np.where(sizes > 1e-12, sizes, np.inf) @ directions
        reach = left * sizes / np.maximum(sizes, _SINGULAR) ** 2 @ directions
        return _Solution(
            point, reach, directions[sizes < _SINGULAR] / _SINGULAR / self._moments.n**0.5
        )

    def blocks(self, point: Floats) -> list[MomentBlock]:
        """Return the conditions at a point, and then each arm's totals of 1 and of the bridges."""
        arms, theta, phi, psi = self._moments.products.shape
        fitted, residuals = self._maps @ point, self._targets[None].repeat(arms, axis=0)
        residuals[:, :, 0] -= fitted
        own = np.zeros((phi, psi, 1 + arms))
        own[0, 0, 0], own[:, 0, 1:] = 1, fitted[:, :, 0].T
        return [
            MomentBlock(self._instruments, residuals.reshape(arms, phi * psi, -1), by_arm=True),
            MomentBlock(np.eye(theta, 1)[None], own.reshape(1, phi * psi, -1), by_arm=True),
        ]

    def totals(self, solution: _Solution, regression: Floats | None = None) -> Uncertain:
        """Return the totals, less their `regression` [condition, total] on the conditions."""
        moments, blocks, size = self._moments, self.blocks(solution.point), len(self.means)
        arms, outcome = len(moments.arms), moments.design.outcome
        moves: Floats = np.zeros((len(solution.point), arms, 1 + arms))  # [parameter, total]
        moves[..., 1:] = np.einsum("sp,tpq->qst", moments.products[:, 0, :, 0], self._maps[:, :, 0])
        moves, means = moves.reshape(len(moves), -1), moments.mean(blocks)
        regression = np.zeros((size, len(moves.T))) if regression is None else regression
        moves = moves - self.jacobian.T @ regression
        jacobian = np.vstack([solution.reach @ moves - regression, np.eye(len(moves.T))])
        unseen = solution.undetermined @ moves @ np.eye(len(moves.T), len(jacobian), size)
        source = replace(moments.influence(blocks), unseen=unseen)
        units = np.diag([1.0] + [outcome.family.scale] * arms)
        units[0, 1:] = outcome.family.centre - outcome.mean
        value = (means[size:] - means[:size] @ regression).reshape(arms, -1) @ units
        return Uncertain(value, jacobian.reshape(-1, *value.shape) @ units, source)[..., None]


def _differing(canonical: CanonicalAnalysis, k: int) -> Floats:
    """Return those of `bridge` that the arms' bridges may differ by, with the k − 1 of X last.

    A covariate pattern that an arm lacks is given the effect of the rest.
    """
    bridge, known, one_armed = canonical.bridge(k), canonical.base.shape[1], canonical.one_armed[1:]
    if not one_armed.size:
        return bridge
    comparable = np.linalg.svd(one_armed)[0][:, one_armed.shape[1] :]
    return np.hstack([np.eye(len(bridge), 1), bridge[:, 1:known] @ comparable, bridge[:, known:]])
