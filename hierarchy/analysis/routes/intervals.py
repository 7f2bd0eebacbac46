"""From values and standard errors to estimates with intervals."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from hierarchy.records.estimates import Estimate
from hierarchy_models.core.sample import Floats

Range = tuple[float, float]
ANYTHING: Range = (-math.inf, math.inf)
PROBABILITY: Range = (0.0, 1.0)
RISK_DIFFERENCE: Range = (-1.0, 1.0)

_LEAST_RISK = 1e-9  # below this a fitted risk sits on its bound
_MOST_LOG = 200.0  # of how far an interval reaches, which keeps its end finite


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

    def ratio(self, risks: Floats, errors: Floats, *, of_odds: bool = False) -> Estimate:
        """Return the treated's risk over the untreated's, from [arm] and errors [direction, arm].

        The interval is made for the logarithm. A ratio with none, as at a risk of 0, is NaN.
        """
        rests = 1 - risks if of_odds else np.ones(2)
        if not min(*risks, *rests) > _LEAST_RISK:
            return Estimate(math.nan, math.nan, math.nan, math.nan)
        value = float(risks[1] / rests[1] * rests[0] / risks[0])
        se = float(np.linalg.norm(errors @ (np.array([-1, 1]) / risks / rests)))
        times = math.exp(min(self.reach * se, _MOST_LOG))
        return Estimate(value, value * se, value / times, value * times)
