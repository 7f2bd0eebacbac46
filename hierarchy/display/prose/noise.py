"""A result without the rounding error that is left where an outcome never varies."""

import math
from dataclasses import replace
from typing import Any, TypeVar

from hierarchy.records.estimates import Estimate
from hierarchy.records.result_record import ResultRecord

R = TypeVar("R", bound=ResultRecord)

_NO_ERROR, _ZERO = 1e-6, 1e-12  # of a scale. An error is a root, so it has half the digits.
_MEANS = ("mean", "outcome_untreated", "outcome_treated")
_EFFECTS = ("effect", "ate", "att", "atu")
_PARTS = ("arms", "classes", "subgroups", "groups", "contrasts")


def without_noise(result: R) -> R:
    """Only the other figures tell noise from an outcome in small units.

    A mean that is left with no error has an unknown one: no events do not prove a risk of 0.
    """
    scale = max(filter(math.isfinite, (arm.mean.se for arm in result.arms)), default=0)

    def cleaned(part: Any, name: str) -> Any:
        if isinstance(part, Estimate):
            value = 0.0 if abs(part.estimate) < _ZERO * scale else part.estimate
            if not part.se < _NO_ERROR * min(scale, abs(value) or scale):
                return part
            rest = [math.nan] * 3 if name in _MEANS else [0.0, value, value]
            return Estimate(value, *rest)
        if isinstance(part, tuple):
            return tuple(cleaned(one, name) for one in part)
        names = [own for own in (*_MEANS, *_EFFECTS, *_PARTS) if getattr(part, own, None)]
        return replace(part, **{own: cleaned(getattr(part, own), own) for own in names})

    found: R = cleaned(result, "")
    return found
