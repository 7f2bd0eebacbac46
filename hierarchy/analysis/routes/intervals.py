"""From values and standard errors to estimates with intervals."""

import math
from dataclasses import dataclass

from scipy.special import ndtri, stdtrit

from hierarchy.records.estimates import Estimate

Range = tuple[float, float]
ANYTHING: Range = (-math.inf, math.inf)
PROBABILITY: Range = (0.0, 1.0)
RISK_DIFFERENCE: Range = (-1.0, 1.0)


def critical_value(confidence: float, degrees_of_freedom: int | None) -> float:
    """Return how many standard errors an interval reaches to each side."""
    tail = (1 + confidence) / 2
    return float(ndtri(tail) if degrees_of_freedom is None else stdtrit(degrees_of_freedom, tail))


@dataclass(frozen=True)
class Intervals:
    """Makes Wald intervals, cut to what is possible unless the estimate itself is not."""

    reach: float

    def __call__(self, value: float, se: float, possible: Range = ANYTHING) -> Estimate:
        value, se = float(value), float(se)
        least, most = possible
        if not least - 1e-9 <= value <= most + 1e-9:
            return Estimate(value, se, value - self.reach * se, value + self.reach * se)
        value = min(max(value, least), most)
        return Estimate(
            value, se, max(value - self.reach * se, least), min(value + self.reach * se, most)
        )
