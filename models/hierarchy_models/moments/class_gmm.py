"""Levels 2 and 3 by GMM, which assumes nothing about the shape of any distribution."""

from dataclasses import replace
from functools import partial
from itertools import combinations, pairwise

import numpy as np

from hierarchy_models.core.fit import Fit, average_effect, by_rising_effect
from hierarchy_models.core.sample import Floats
from hierarchy_models.core.solver import Solution
from hierarchy_models.moments.bridge import spo_ate
from hierarchy_models.moments.class_model import ClassModel
from hierarchy_models.moments.geometry import Geometry
from hierarchy_models.moments.gmm import Equations, efficient_weight
from hierarchy_models.moments.starts import indicator_starts
from hierarchy_models.moments.summary import Moments


def class_gmm(geometry: Geometry, k: int, level: int) -> Fit:
    """Estimate each class's share, effect and profile.

    Classes with the same outcomes leave the conditions a false solution, which cuts one indicator
    into two copies. If there is no other, the classes are fitted as fewer groups, down to one.
    """
    geometry.require(k)
    crossed = _crossed(geometry, k)
    starts = indicator_starts(crossed, k, level)
    for groups in range(k, 1, -1):
        model = ClassModel(crossed, k, groups, level if groups == k else 3)
        fit, reached = _fit(model, starts)
        if fit is not None:
            return fit
        starts = [_merge_closest(indicators) for indicators in reached]
    return spo_ate(geometry, k, refine=True, as_one_class=True)


def _fit(model: ClassModel, starts: list[Floats]) -> tuple[Fit | None, list[Floats]]:
    """Return the best fit whose indicators are real ones, and the indicators that were reached."""
    equations = Equations(model.geometry.moments, model.parameters, model.blocks)
    solutions = []
    for indicators in starts:
        start = np.zeros(model.parameters.size)
        start[model.parameters.places["indicators"]] = indicators[:, :-1].ravel()
        solutions.append(equations.solve(equations.solve(start, hold="indicators").point))
    fits, reached = [], []
    for solution in _distinct(solutions):
        solution, weight = equations.reweighted(solution)
        reached.append(model.indicators(model.parameters.unpack(solution.point)))
        if _has_copies(reached[-1]):
            continue
        estimate, p_fit = equations.infer(solution.point, weight)
        if model.tests_spare:
            every = replace(equations, blocks=partial(model.blocks, testing=True))
            weight = efficient_weight(every.moments, every.blocks(solution.point))
            p_fit = every.infer(solution.point, weight)[1]
        classes = by_rising_effect(estimate.map(model.table))
        fit = Fit("gmm", average_effect(classes), classes, model.keys, p_fit, solution.converged)
        fits.append(replace(fit, means=estimate.map(model.overall)))
        if not fits[-1].doubtful:
            break
    return max(fits, key=lambda fit: (not fit.doubtful, fit.p_fit or 0), default=None), reached


def _has_copies(indicators: Floats) -> bool:
    """Real indicators are class membership plus noise, so E[wwᵀ] is at least diag(shares)."""
    shares = np.maximum(indicators[0], 1e-3)  # the variates are orthonormal, the constant first
    return bool(np.linalg.svd(indicators / np.sqrt(shares), compute_uv=False)[-1] ** 2 < 0.5)


def _merge_closest(indicators: Floats) -> Floats:
    """Add together the two indicators that are most nearly copies. An empty one copies any."""
    pairs = combinations(range(indicators.shape[1]), 2)
    one, other = min(
        pairs, key=lambda pair: np.linalg.svd(indicators[:, pair], compute_uv=False)[-1]
    )
    merged = indicators.copy()
    merged[:, one] += indicators[:, other]
    return np.delete(merged, other, axis=1)


def _distinct(solutions: list[Solution]) -> list[Solution]:
    """Rank the solutions, and drop those that are the same up to the classes' order."""
    ranked = sorted(solutions, key=lambda found: found.loss)
    new = (later for earlier, later in pairwise(ranked) if later.loss > earlier.loss * (1 + 1e-6))
    return [ranked[0], *new]


def _crossed(geometry: Geometry, k: int) -> Geometry:
    """Add products of Z and C, which separate C's effect on X from its effect on the class."""
    moments = geometry.moments
    if len(geometry.base) == 1:
        return geometry
    cross = moments.products[..., 0].sum(axis=0)
    order = np.linalg.svd(geometry.z.T @ cross @ geometry.x[:, : k - 1])[0]
    crossed = (geometry.z @ order)[len(geometry.base) :, : k - 1]
    return Geometry.of(Moments.of(moments.sample, replace(moments.design, crossed=crossed)))
