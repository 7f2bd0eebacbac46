"""From values and standard errors to intervals, one at a time or jointly."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtr, fdtr, ndtri, stdtrit

from hierarchy_models.data.outcome import ANYTHING, Range
from hierarchy_models.data.sample import Floats

_MOST_LOG = 200.0  # of how far an interval reaches, which keeps its end finite
_DIRECTIONS = 20_000  # which give a joint critical value to about 0.002


class Interval(NamedTuple):
    estimate: float
    se: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Intervals:
    """Makes Wald intervals, cut to what is possible unless the estimate itself is not."""

    confidence: float
    degrees_of_freedom: int | None
    reach: float  # in standard errors, to each side

    @classmethod
    def of(cls, confidence: float, degrees_of_freedom: int | None) -> "Intervals":
        tail, freedom = (1 + confidence) / 2, degrees_of_freedom
        reach = ndtri(tail) if freedom is None else stdtrit(freedom, tail)
        return cls(confidence, freedom, float(reach))

    def __call__(self, value: float, se: float, possible: Range = ANYTHING) -> Interval:
        value, se = float(value), float(se)
        least, most = possible
        if not least - 1e-9 <= value <= most + 1e-9:
            return Interval(value, se, value - self.reach * se, value + self.reach * se)
        value = min(max(value, least), most)
        return Interval(
            value, se, max(value - self.reach * se, least), min(value + self.reach * se, most)
        )

    def of_each(self, values: Floats, se: Floats, possible: Range = ANYTHING) -> Floats:
        """The same for arrays, as [field of `Interval`, ...]."""
        is_possible = (possible[0] - 1e-9 <= values) & (values <= possible[1] + 1e-9)
        values = np.where(is_possible, values.clip(*possible), values)
        ends = np.array([values - self.reach * se, values + self.reach * se])
        return np.array([values, se, *np.where(is_possible, ends.clip(*possible), ends)])

    def ratio(self, logarithm: float, se: float) -> Interval:
        """Make the interval for a ratio's logarithm."""
        value, times = math.exp(logarithm), math.exp(min(self.reach * se, _MOST_LOG))
        return Interval(value, value * float(se), value / times, value * times)

    def jointly(self, covariance: Floats) -> "Intervals":
        """Widen the intervals until they all hold together, by the largest of their t statistics.

        A normal vector is a direction times an independent length. Directions are drawn, with a
        fixed seed, and the length's distribution is known.
        """
        varies = covariance.diagonal() > 0
        if varies.sum() < 2 or not np.isfinite(covariance).all():
            return self
        scales = np.sqrt(covariance.diagonal()[varies])
        variances, axes = np.linalg.eigh(covariance[varies][:, varies] / scales / scales[:, None])
        factor = (axes * np.sqrt(variances.clip(0))).T
        size, freedom = len(factor), self.degrees_of_freedom
        draws = np.random.default_rng(0).normal(size=(_DIRECTIONS, size))
        largest = np.abs(draws @ factor).max(axis=1) / np.linalg.norm(draws, axis=1)

        def excess(reach: float) -> float:
            squares = np.square(reach / largest)
            held = chdtr(size, squares) if freedom is None else fdtr(size, freedom, squares / size)
            return float(held.mean() - self.confidence)

        if excess(self.reach) >= 0:
            return self
        bonferroni = Intervals.of(1 - (1 - self.confidence) / (2 * size), freedom).reach
        return replace(self, reach=brentq(excess, self.reach, bonferroni))
