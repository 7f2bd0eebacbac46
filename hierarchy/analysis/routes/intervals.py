"""From values and standard errors to estimates with intervals."""

import math
from dataclasses import dataclass

from scipy.special import ndtri, stdtrit

from hierarchy.records.estimates import Estimate
from hierarchy_models.core.sample import Floats

Range = tuple[float, float]
ANYTHING: Range = (-math.inf, math.inf)
PROBABILITY: Range = (0.0, 1.0)
RISK_DIFFERENCE: Range = (-1.0, 1.0)

_LEAST_RISK = 1e-9  # below this a fitted risk sits on its bound
_MOST_LOG = 200.0  # of how far an interval reaches, which keeps its end finite


@dataclass(frozen=True)
class Intervals:
    """Makes Wald intervals, cut to what is possible unless the estimate itself is not."""

    reach: float  # in standard errors, to each side

    @classmethod
    def of(cls, confidence: float, degrees_of_freedom: int | None) -> "Intervals":
        tail, freedom = (1 + confidence) / 2, degrees_of_freedom
        return cls(float(ndtri(tail) if freedom is None else stdtrit(freedom, tail)))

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
        untreated, treated = risks.tolist()
        rests = (1 - untreated, 1 - treated) if of_odds else (1, 1)
        if not min(untreated, treated, *rests) > _LEAST_RISK:
            return Estimate(math.nan, math.nan, math.nan, math.nan)
        value = treated / rests[1] * rests[0] / untreated
        se = math.hypot(*(errors @ (-1 / untreated / rests[0], 1 / treated / rests[1])).tolist())
        times = math.exp(min(self.reach * se, _MOST_LOG))
        return Estimate(value, value * se, value / times, value * times)
