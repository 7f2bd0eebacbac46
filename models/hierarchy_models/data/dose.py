"""A dose as the terms of a smooth curve: a quadratic, and a spline for what that misses.

The spline's third derivative is constant between knots, and each of its terms sets one such
constant. A penalty on those terms therefore draws the curve towards a quadratic.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hierarchy_models.data.design import least_squares
from hierarchy_models.data.features import weighted_square
from hierarchy_models.data.sample import Floats, Rows, Sample, View
from hierarchy_models.data.thinning import thinned
from hierarchy_models.data.treatment import Arms

ROWS_TO_DESCRIBE = 50_000
_PIECES = np.linspace(0.005, 0.995, 11)
_PILE = 0.05  # the share of rows at the lowest dose, past which the curve may jump there
_LOPSIDED = 0.15
_FEW_DOSES, _GRID = 12, 19


@dataclass(frozen=True)
class DoseBasis:
    """Uncorrelated terms, the smoothest first. Fields are plain, to be stored."""

    mean: float
    scale: float
    seen: tuple[float, float]  # the lowest dose and the highest
    piled: bool  # whether so many rows have the lowest that it gets a term of its own
    median: float  # the highest dose of the lower half
    grid: tuple[float, ...]  # where the curve is reported, unless the user says
    knots: tuple[float, ...]  # as standard scores
    mixing: tuple[tuple[float, ...], ...]  # [raw term, term]

    @classmethod
    def of(cls, sample: Sample) -> "DoseBasis":
        """The dose must have at least three values."""
        rows, variable = thinned(sample, ROWS_TO_DESCRIBE).rows, sample.layout.dose
        assert variable is not None
        values, place = np.unique(rows.dose, return_inverse=True)
        shares = np.bincount(place, rows.weight) / rows.weight.sum()
        ends: Any = sample.total(_ends)[0]
        seen = float(min(ends)), float(max(ends))
        is_few = len(values) <= _FEW_DOSES
        is_one_cluster = sample.layout.clusters and not np.ptp(rows.cluster[place == 0])
        piled = bool(shares[0] > _PILE and values[0] == seen[0] and not (is_few or is_one_cluster))
        rest, levels = slice(int(piled), None), [*_PIECES, *np.linspace(0.05, 0.95, _GRID)]
        quantiles = np.quantile(values[rest], levels, weights=shares[rest], method="inverted_cdf")
        knots, points = np.split(quantiles, [len(_PIECES)])
        grid = (
            values
            if is_few or points[0] == points[-1]
            else np.r_[values[: rest.start], _spaced(points, seen)]
        )
        found = cls(
            variable.mean,
            variable.scale,
            seen,
            piled,
            float(values[np.abs(shares.cumsum()[:-1] - 0.5).argmin()]),
            tuple(grid[:: -(-len(grid) // (_GRID + 1))].tolist()),
            tuple(((np.unique(knots) - variable.mean) / variable.scale).tolist()),
            (),
        )
        mixing = _mixing(found._raw(values), shares, 3 + piled)
        return replace(found, mixing=tuple(map(tuple, mixing.tolist())))

    def __call__(self, doses: Floats) -> Floats:
        """Return [dose, term]."""
        return np.asarray(self._raw(doses) @ np.array(self.mixing))

    def terms(self, rows: Rows) -> Floats:
        return self(rows.dose)

    @property
    def orders(self) -> tuple[int, ...]:
        """[term]: 0 for the constant, 1 for the line, 2 for the square or pile, and then rising."""
        return (0, 1, *[2] * self.piled, *range(2, len(self.mixing[0]) - self.piled))

    def rates(self, rows: Rows) -> Floats:
        """Return the terms' derivatives [row, term], and last 1. All are 0 on a pile."""
        scores, knots = (rows.dose[:, None] - self.mean) / self.scale, np.array(self.knots)
        ramps = -3 * np.diff((scores - knots).clip(0) ** 2) / np.diff(knots)
        flat = [0 * scores] * self.piled
        raw = np.hstack([0 * scores, scores**0, 2 * scores, *flat, ramps]) / self.scale
        is_smooth = rows.dose[:, None] > (self.seen[0] if self.piled else -np.inf)
        return np.asarray(np.hstack([raw @ np.array(self.mixing), scores**0]) * is_smooth)

    def _raw(self, doses: Floats) -> Floats:
        scores, knots = (doses[:, None] - self.mean) / self.scale, np.array(self.knots)
        ramps = -np.diff((scores - knots).clip(0) ** 3) / np.diff(knots)
        pile = [doses[:, None] <= self.seen[0]] * self.piled
        return np.hstack([scores**0, scores, scores**2, *pile, ramps])

    def from_one_cluster(self, rows: Rows, doses: Floats) -> Floats:
        """Return the largest weight that a cluster has in a smooth curve's mean at each dose."""
        kept = slice(None if len(self.grid) <= _FEW_DOSES else 4 + self.piled)
        terms = self.terms(rows)[:, kept]
        weights = (
            terms @ np.linalg.pinv(weighted_square(terms, rows.weight)) @ self(doses)[:, kept].T
        )
        return np.array([np.bincount(rows.cluster, rows.weight * own).max() for own in weights.T])

    def halved(self, sample: Sample) -> Sample:
        """Give the rows two arms, the lower doses and the higher."""
        layout = replace(sample.layout, treatment=Arms(2))
        return View(sample, layout, self._in_halves)

    def _in_halves(self, rows: Rows) -> Rows:
        return replace(rows, arm=(rows.dose > self.median).astype(np.intp))


def _ends(rows: Rows) -> Any:
    return ([rows.dose.min(), rows.dose.max()] if len(rows) else [],)  # lists add up by joining


def _spaced(quantiles: Floats, seen: tuple[float, float]) -> Floats:
    """Return a rounded, even grid over them, unless half of the rows would lie at one end of it."""
    low, middle, high = quantiles[[0, _GRID // 2, -1]]
    is_even = min(middle - low, high - middle) > _LOPSIDED * (high - low)
    grid = np.linspace(low, high, _GRID) if is_even else np.unique(quantiles)
    spans = np.full(_GRID, high - low) if is_even else 10 * np.gradient(grid)
    units = 2 - np.floor(np.log10(spans)).astype(int)
    return np.unique(np.clip(list(map(round, grid.tolist(), units.tolist())), *seen))


def _mixing(raw: Floats, shares: Floats, free: int) -> Floats:
    """Make the first terms orthonormal, and turn the rest to their principal axes beyond those.

    The turn leaves a penalty on their squares as it was.
    """
    unit = np.eye(raw.shape[1])
    gram = weighted_square(raw[:, :free], shares) + 1e-12 * np.eye(free)
    first = unit[:, :free] @ np.linalg.inv(np.linalg.cholesky(gram)).T
    rest = unit[:, free:] - first @ least_squares(raw @ first, raw[:, free:], shares)
    variances, axes = np.linalg.eigh(weighted_square(raw @ rest, shares))
    kept = np.flatnonzero(variances > 1e-9)[::-1]
    return np.hstack([first, rest @ axes[:, kept] / np.sqrt(variances.max(initial=1e-9))])
