"""Levels 2 and 3 by GMM, which assumes nothing about the shape of any distribution."""

from dataclasses import replace
from functools import partial
from itertools import combinations, pairwise

import numpy as np

from hierarchy_models.data.sample import Floats
from hierarchy_models.estimators.bridge import efficient_bridge
from hierarchy_models.estimators.class_moments.class_model import ClassModel
from hierarchy_models.estimators.class_moments.gmm import Equations
from hierarchy_models.estimators.fit import Fit
from hierarchy_models.estimators.moments.canonical_correlations import CanonicalAnalysis
from hierarchy_models.estimators.moments.summary import Moments
from hierarchy_models.estimators.paper.starts import indicator_starts
from hierarchy_models.estimators.solver import Solution
from hierarchy_models.inference.contrasts import Groups

_ROUGHLY, _FINELY, _EXACTLY = 1e-3, 1e-6, 1e-10
"""Shares of the loss not worth a step: to compare starts, to go on from one, and to report it."""

_SAME = 0.02  # a gap between two rough losses, as a share


def class_gmm(canonical: CanonicalAnalysis, k: int, level: int) -> Fit:
    """Estimate each class's share, effect and profile.

    Classes with the same outcomes leave the conditions a false solution, which cuts one indicator
    into two copies. If there is no other, the classes are fitted as fewer groups, down to one.
    """
    canonical.require(k)
    crossed = _crossed(canonical, k)
    starts = indicator_starts(crossed, k, level)
    while (groups := max(start.shape[1] for start in starts)) > 1:
        model = ClassModel(crossed, k, groups, level if groups == k else 3)
        fit, reached = _fit(model, [start for start in starts if start.shape[1] == groups])
        if fit is not None:
            return fit
        starts = [_without_copies(indicators) for indicators in reached]
    fit = efficient_bridge(canonical, k)
    return replace(fit, classes=fit.everyone)


def _fit(model: ClassModel, starts: list[Floats]) -> tuple[Fit | None, list[Floats]]:
    """Return the best fit whose indicators are real ones, and the indicators that were reached."""
    equations = Equations(model.canonical.moments, model.parameters, model.blocks)

    def indicators_at(solution: Solution) -> Floats:
        return model.indicators(model.parameters.unpack(solution.point))

    solutions = []
    for indicators in starts:
        start = np.zeros(model.parameters.size)
        start[model.parameters.places["indicators"]] = indicators[:, :-1].ravel()
        held = equations.solve(start, hold="indicators", enough=_ROUGHLY).point
        solutions.append(equations.solve(held, enough=_ROUGHLY))
    fits, reached = list[Fit](), list[Floats]()
    for solution in _distinct(solutions, equations.moments.n):
        if _has_copies(indicators_at(solution)):
            if reached:
                continue
            # The efficient weight may part them. If not, it is not worth crawling to the end.
            solution = equations.reweighted(solution, _ROUGHLY)[0]
            if _has_copies(indicators_at(solution)):
                reached.append(indicators_at(solution))
                continue
        solution, weight = equations.reweighted(
            equations.solve(solution.point, enough=_FINELY), _FINELY
        )
        reached.append(indicators_at(solution))
        if _has_copies(reached[-1]):
            continue
        solution = equations.solve(solution.point, weight, enough=_EXACTLY)
        estimate, p_fit = equations.estimate(solution.point, weight)
        if model.tests_spare:
            every = replace(equations, blocks=partial(model.blocks, testing=True))
            p_fit = every.estimate(solution.point, every.weight(solution.point))[1]
        totals, origin = estimate.map(model.totals), model.family.centre
        fit = Fit.of(
            "gmm", totals, origin, keys=model.keys, p_fit=p_fit, converged=solution.converged
        )
        fits.append(fit.with_classes(Groups.of(totals, origin), estimate.map(model.described)))
        if not fits[-1].doubtful:
            break
    return max(fits, key=lambda fit: (not fit.doubtful, fit.p_fit or 0), default=None), reached


def _has_copies(indicators: Floats) -> bool:
    """Real indicators are class membership plus noise, so E[wwᵀ] is at least diag(shares)."""
    shares = np.maximum(indicators[0], 1e-3)  # the variates are orthonormal, the constant first
    return bool(np.linalg.svd(indicators / np.sqrt(shares), compute_uv=False)[-1] ** 2 < 0.5)


def _without_copies(indicators: Floats) -> Floats:
    """Add together the indicators that are most nearly copies. An empty one copies any.

    A fit may part some again, so at least half of them stay.
    """
    fewest = (indicators.shape[1] + 1) // 2
    while indicators.shape[1] > fewest and _has_copies(indicators):
        pairs = np.array(list(combinations(range(indicators.shape[1]), 2)))
        sizes = np.linalg.svd(indicators[:, pairs].swapaxes(0, 1), compute_uv=False)[:, -1]
        one, other = pairs[sizes.argmin()]
        indicators = indicators.copy()
        indicators[:, one] += indicators[:, other]
        indicators = np.delete(indicators, other, axis=1)
    return indicators


def _distinct(solutions: list[Solution], n: float) -> list[Solution]:
    """Rank the solutions, and drop those that are the same up to the classes' order."""
    ranked = sorted(solutions, key=lambda found: found.loss)
    new = (
        later
        for earlier, later in pairwise(ranked)
        if later.loss - earlier.loss > _SAME * (later.loss + 1 / n)
    )
    return [ranked[0], *new]


def _crossed(canonical: CanonicalAnalysis, k: int) -> CanonicalAnalysis:
    """Add products of Z and C, which separate C's effect on X from its effect on the class."""
    moments = canonical.moments
    if len(canonical.base) == 1:
        return canonical
    cross = moments.products[..., 0].sum(axis=0)
    order = np.linalg.svd(canonical.z.T @ cross @ canonical.x[:, : k - 1])[0]
    crossed = (canonical.z @ order)[len(canonical.base) :, : k - 1]
    return CanonicalAnalysis.of(
        Moments.of(moments.sample, replace(moments.design, crossed=crossed))
    )
