"""The least strengths at which a conclusion falls, by a search outwards from zero."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hierarchy_models.core.sample import Floats
from hierarchy_models.violations.corrections import Curve, Points

_OUTWARDS = np.geomspace(1e-3, 100, 21)
_SPLITS = np.linspace(0, 1, 9)
_ROUNDS = 4
_REACHED = 0.02  # of the margin at zero strength; with more left, the curve broke off first


class Tipping(NamedTuple):
    """Signed strengths, or None where the curve ends first."""

    to_zero: float | None
    to_doubt: float | None
    ends: tuple[float, float]  # of the unbroken stretch round zero, which may be infinite


def tipping(curve: Curve, reach: float, *, of_gap: bool) -> Tipping:
    """Follow the average effect or the gap, whose interval goes `reach` standard errors out."""
    at = -1 if of_gap else 0

    def points(strengths: Floats) -> Points:
        return curve.at(strengths, classes=of_gap)

    grids = [np.r_[0, side * _OUTWARDS] for side in (-1, 1)]
    scans = [(grid, points(grid)) for grid in grids]
    sign = np.sign(scans[0][1].values[0, at])

    def least(width: float) -> float | None:
        def margin(some: Points) -> Floats:
            clear = sign * some.values[:, at] - width * some.se[:, at]
            return np.where(some.unbroken, clear, np.nan)

        if (start := margin(scans[0][1])[0]) <= 0:
            return 0.0
        found = [_first(lambda s: margin(points(s)), grid, margin(scan)) for grid, scan in scans]
        return min((s for s, left in found if left <= _REACHED * start), key=abs, default=None)

    lower, upper = (
        _first(
            lambda s: np.where(points(s).unbroken, 1, np.nan),
            grid,
            np.where(scan.unbroken, 1, np.nan),
        )[0]
        for grid, scan in scans
    )
    return Tipping(least(0), least(reach), (lower, upper))


def _first(margin: Callable[[Floats], Floats], grid: Floats, seen: Floats) -> tuple[float, float]:
    """Return where a margin that starts positive first runs out or is NaN, and what is left."""
    if (seen > 0).all():
        return float(grid[-1] * np.inf), np.inf
    for done in range(_ROUNDS + 1):
        at = max(int(np.argmin(seen > 0)), 1)
        (near, far), (before, after) = grid[at - 1 : at + 1], seen[at - 1 : at + 1]
        if done < _ROUNDS:
            grid = near + (far - near) * _SPLITS
            seen = np.r_[before, margin(grid[1:-1]), after]
    if np.isnan(after):
        return float(near), float(before)
    return float(near + (far - near) * before / (before - after)), 0.0
