"""The least strengths at which a conclusion falls, by a search outwards from zero."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hierarchy_models.core.sample import Floats
from hierarchy_models.violations.corrections import Curve

_OUTWARDS = np.geomspace(1e-3, 100, 21)
_SPLITS = np.linspace(0, 1, 9)
_REACHED = 0.02  # of the margin at zero strength, which is as good as none at the curve's end


class Tipping(NamedTuple):
    """Signed strengths, or None where the curve ends first."""

    to_zero: float | None
    to_doubt: float | None
    ends: tuple[float, float]  # of the unbroken stretch round zero, which may be infinite


def tipping(curve: Curve, reach: float, *, of_gap: bool) -> Tipping:
    """Follow the average effect or the gap, whose interval goes `reach` standard errors out."""
    at = -1 if of_gap else 0

    def margins(strengths: Floats) -> Floats:
        values, se = (part[:, at] for part in curve.at(np.r_[0, strengths], classes=of_gap))
        return np.asarray(np.sign(values[0]) * values - np.outer([0, reach], se))[:, 1:]

    ends, found = [], (list[float](), list[float]())
    for grid in (np.r_[0, -_OUTWARDS], np.r_[0, _OUTWARDS]):
        ends.append(float(grid[-1]) * np.inf)
        if not (holds := curve.unbroken(grid))[1:].all():
            ends[-1] = _bracket(curve.unbroken, grid, holds, rounds=6)[0]
            grid = np.r_[grid[np.abs(grid) < abs(ends[-1])], ends[-1]]
        for row, (seen, own) in enumerate(zip(margins(grid), found, strict=True)):
            if not seen[0] > 0:
                own.append(0.0)
            elif not (seen > 0).all():
                own.append(_root(lambda some, row=row: margins(some)[row], grid, seen))  # type: ignore[misc]
            elif np.isfinite(ends[-1]) and seen[-1] <= _REACHED * seen[0]:
                own.append(ends[-1])
    to_zero, to_doubt = (min(own, key=abs, default=None) for own in found)
    return Tipping(to_zero, to_doubt, (ends[0], ends[1]))


def _root(margin: Callable[[Floats], Floats], grid: Floats, seen: Floats) -> float:
    near, far, before, after = _bracket(margin, grid, seen, rounds=3)
    return near if np.isnan(after) else near + (far - near) * before / (before - after)


def _bracket(
    margin: Callable[[Floats], Floats], grid: Floats, seen: Floats, rounds: int
) -> list[float]:
    """Return close strengths on either side of where a margin first runs out, then its values."""
    for done in range(rounds + 1):
        at = 1 + int(np.argmin(seen[1:] > 0))
        (near, far), (before, after) = grid[at - 1 : at + 1], seen[at - 1 : at + 1]
        if done < rounds:
            grid = near + (far - near) * _SPLITS
            seen = np.r_[before, margin(grid[1:-1]), after]
    return [float(one) for one in (near, far, before, after)]
