"""The least strengths at which a conclusion falls, by a search outwards from zero."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from hierarchy_models.data.sample import Floats
from hierarchy_models.sensitivity.curves import Curves

_OUTWARDS = np.r_[0, np.geomspace(1e-3, 100, 21)]
_SPLITS = np.linspace(0, 1, 9)
_REACHED = 0.02  # of the margin at zero strength, which is as good as none at the curve's end


class Tipping(NamedTuple):
    """Signed strengths [edge], which are NaN where the curve ends first."""

    to_zero: Floats
    to_doubt: Floats
    ends: Floats  # [edge, lower or upper]: of the unbroken stretch round zero; may be infinite


def tipping(curves: Curves, reach: float, *, of_gap: bool) -> Tipping:
    """Follow the average effect or the gap, whose interval goes `reach` standard errors out."""
    at = -1 if of_gap else 0

    def margins(some: Curves, reaches: Floats | float, strengths: Floats) -> Floats:
        found = some.at(np.pad(strengths, ((0, 0), (1, 0))), classes=of_gap)
        values, se = (part[..., at] for part in found)
        return np.asarray(np.sign(values[:, :1]) * values - reaches * se)[..., 1:]

    reaches = np.array([0, reach])
    ends, found = np.tile([-np.inf, np.inf], (len(curves), 1)), np.full((2, 2, len(curves)), np.nan)
    for end, falls in zip(ends.T, found, strict=True):
        grid = np.outer(np.sign(end), _OUTWARDS)
        holds = curves.unbroken(grid)
        if len(rows := np.flatnonzero(~holds[:, 1:].all(axis=1))):
            end[rows] = _bracket(curves[rows].unbroken, grid[rows], holds[rows], rounds=6)[0]
        is_within = np.abs(grid) < np.abs(end)[:, None]
        grid = np.where(is_within, grid, end[:, None])[:, : is_within.sum(axis=1).max() + 1]
        for own, seen, fall in zip(
            reaches, margins(curves, reaches[:, None, None], grid), falls, strict=True
        ):
            is_reached = np.isfinite(end) & (seen[:, -1] <= _REACHED * seen[:, 0])
            fall[is_reached] = end[is_reached]
            if len(rows := np.flatnonzero((seen[:, 0] > 0) & ~(seen > 0).all(axis=1))):
                fall[rows] = _root(partial(margins, curves[rows], own), grid[rows], seen[rows])
            fall[~(seen[:, 0] > 0)] = 0
    lower, upper = found
    least = np.array(
        np.where(np.isnan(lower) | (np.abs(upper) < np.abs(lower)), upper, lower), float
    )
    return Tipping(least[0], least[1], ends)


def _root(margin: Callable[[Floats], Floats], grid: Floats, seen: Floats) -> Floats:
    near, far, before, after = _bracket(margin, grid, seen, rounds=3)
    return np.where(np.isnan(after), near, near + (far - near) * before / (before - after))


def _bracket(
    margin: Callable[[Floats], Floats], grid: Floats, seen: Floats, rounds: int
) -> list[Floats]:
    """Return close strengths on either side of where each margin runs out, then its values."""
    rows = np.arange(len(grid))
    for done in range(rounds + 1):
        at = np.add.outer([0, 1], np.argmin(seen[:, 1:] > 0, axis=1))
        (near, far), (before, after) = grid[rows, at], seen[rows, at]
        if done < rounds:
            grid = near[:, None] + np.outer(far - near, _SPLITS)
            seen = np.column_stack([before, margin(grid[:, 1:-1]), after])
    return [near, far, before, after]
