"""Damped Newton steps within bounds: Fisher scoring for likelihoods, Gauss-Newton for moments.

SciPy's bounded optimisers take no information matrix, or spend longer setting up than these small
problems take to solve.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from hierarchy_models.data.sample import Floats

_ROUNDING = 1e-14  # of the loss; a step that promises less is the last
_PATIENCE = 25  # steps


@dataclass(frozen=True)
class Problem:
    """A loss per row, with its gradient and a positive semi-definite curvature."""

    loss: Callable[[Floats], float]
    derivatives: Callable[[Floats], tuple[Floats, Floats]]
    lower: Floats
    upper: Floats
    n: float
    tidy: Callable[[Floats], Floats] = np.asarray  # picks one of several equivalent points


@dataclass(frozen=True)
class Solution:
    point: Floats
    loss: float
    converged: bool


def minimise(problem: Problem, start: Floats, steps: int = 200, enough: float = 0.0) -> Solution:
    """Descend from `start`, until a step would take less than the share `enough` off the loss.

    The solution has converged if no step could matter statistically.
    """
    point = np.clip(start, problem.lower, problem.upper)
    loss = problem.loss(point)
    damping, earlier = 1e-6, np.inf
    for taken in range(steps):
        if taken % _PATIENCE == 0:
            if problem.n * (earlier - loss) < 1e-3:  # crawling along a flat ridge
                break
            earlier = loss
        if damping == np.inf:
            break
        gradient, curvature = problem.derivatives(point)
        while damping < 1e9:
            step, promised = _step(problem, point, gradient, curvature, damping)
            trial = problem.tidy(np.minimum(np.maximum(point + step, problem.lower), problem.upper))
            if abs(promised) < (noise := _ROUNDING * max(abs(loss), 1e-8)):
                point, damping = trial if problem.loss(trial) < loss + noise else point, np.inf
                continue
            if promised > 0 and (trial_loss := problem.loss(trial)) < loss:
                delivered = (loss - trial_loss) / promised
                damping *= 0.1 if delivered > 0.6 else 1.0 if delivered > 0.3 else 5.0
                is_last = promised < enough * (loss + 1 / problem.n) and damping < 1e-3
                point, loss, damping = trial, trial_loss, np.inf if is_last else max(damping, 1e-10)
                break
            damping = max(damping * 8, 1e-5)
        else:
            break
    _, promised = _step(problem, point, gradient, curvature, 1e-3)
    return Solution(point, loss, promised < max(5e-3 / problem.n, 1e-12))


def _step(
    problem: Problem, point: Floats, gradient: Floats, curvature: Floats, damping: float
) -> tuple[Floats, float]:
    """Return a step that stays within the bounds, and the fall in loss that it promises.

    Parameters that would cross a bound are held on it by Lagrange's multipliers, so that the
    curvature is factorised once.
    """
    down, up = problem.lower - point, problem.upper - point
    free = np.where(gradient > 0, down < -1e-9, (up > 1e-9) | (gradient == 0)) & (up > down)
    step: Floats = np.zeros(len(point))
    if not (size := np.count_nonzero(free)):
        return step, 0.0
    damped = curvature.copy() if size == len(point) else curvature[free].compress(free, 1)
    damped.flat[:: size + 1] += damping * np.maximum(damped.diagonal(), 1e-4)
    factors, down, up = dgetrf(damped.T, overwrite_a=True)[:2], down[free], up[free]
    wanted = newton = dgetrs(*factors, -gradient[free])[0]
    held = np.zeros(size, bool)
    while np.count_nonzero(outside := ((wanted < down) | (wanted > up)) & ~held):
        held |= outside
        ends, units = np.clip(wanted, down, up)[held], np.equal.outer(range(size), *held.nonzero())
        pulls = dgetrs(*factors, units)[0]
        wanted = newton + pulls @ np.linalg.solve(pulls[held], ends - newton[held])
        wanted[held] = ends
    step[free] = wanted
    return step, -float(step @ (gradient + curvature @ step / 2))
