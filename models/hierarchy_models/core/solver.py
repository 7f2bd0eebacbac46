"""Damped Newton steps within bounds: Fisher scoring for likelihoods, Gauss-Newton for moments.

SciPy's bounded optimisers take no information matrix, or spend longer setting up than these small
problems take to solve.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hierarchy_models.core.sample import Floats

_ROUNDING = 1e-14  # of the loss; a step that promises less is the last
_PATIENCE = 25  # steps


@dataclass(frozen=True)
class Problem:
    """A loss per row, with its gradient and a positive semi-definite curvature."""

    loss: Callable[[Floats], float]
    slope: Callable[[Floats], tuple[Floats, Floats]]
    lower: Floats
    upper: Floats
    n: float
    tidy: Callable[[Floats], Floats] = np.asarray  # picks one of several equivalent points


@dataclass(frozen=True)
class Solution:
    point: Floats
    loss: float
    converged: bool


def minimise(problem: Problem, start: Floats, steps: int = 200) -> Solution:
    """Descend from `start`. The solution has converged if no step could matter statistically."""
    point = np.clip(start, problem.lower, problem.upper)
    loss = problem.loss(point)
    damping, earlier = 1e-6, np.inf
    for taken in range(steps):
        if taken % _PATIENCE == 0:
            if problem.n * (earlier - loss) < 1e-3:  # crawling along a flat ridge
                break
            earlier = loss
        gradient, curvature = problem.slope(point)
        while damping < 1e9:
            step, promised = _step(problem, point, gradient, curvature, damping)
            trial = problem.tidy(np.minimum(np.maximum(point + step, problem.lower), problem.upper))
            if abs(promised) < (noise := _ROUNDING * max(abs(loss), 1e-8)):
                point, damping = trial if problem.loss(trial) < loss + noise else point, np.inf
                continue
            if promised > 0 and (trial_loss := problem.loss(trial)) < loss:
                delivered = (loss - trial_loss) / promised
                damping *= 0.1 if delivered > 0.6 else 1.0 if delivered > 0.3 else 5.0
                point, loss, damping = trial, trial_loss, max(damping, 1e-10)
                break
            damping = max(damping * 8, 1e-5)
        else:
            break
    _, promised = _step(problem, point, gradient, curvature, 1e-3)
    return Solution(point, loss, promised < max(5e-3 / problem.n, 1e-12))


def _step(
    problem: Problem, point: Floats, gradient: Floats, curvature: Floats, damping: float
) -> tuple[Floats, float]:
    """Return a step that stays within the bounds, and the fall in loss that it promises."""
    down, up = problem.lower - point, problem.upper - point
    free = np.where(gradient > 0, down < -1e-9, (up > 1e-9) | (gradient == 0)) & (up > down)
    step: Floats = np.zeros(len(point))
    damped = curvature.copy()
    damped.flat[:: len(point) + 1] += damping * np.maximum(curvature.diagonal(), 1e-4)
    while moving := np.count_nonzero(free):
        if moving == len(point):
            step = np.linalg.solve(damped, -gradient)
        else:
            step[free], rows = 0, damped.compress(free, 0)
            step[free] = np.linalg.solve(rows.compress(free, 1), -gradient[free] - rows @ step)
        step, wanted = np.minimum(np.maximum(step, down), up), step
        if not np.count_nonzero(outside := step != wanted):
            break
        free &= ~outside
    return step, -float(step @ (gradient + curvature @ step / 2))
