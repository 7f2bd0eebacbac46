"""Estimates, shares and p-values as a reader wants them."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from hierarchy.common.rounding import NOT_AVAILABLE, rounded, significant
from hierarchy.records.estimates import Estimate


class Shown(NamedTuple):
    """The parts of an estimate as text."""

    estimate: str
    se: str
    interval: str


def show(value: Estimate) -> Shown:
    """Return an estimate, its standard error and its interval, to the error's second digit."""
    text = partial(rounded, se=value.se, estimate=value.estimate)
    unknown = math.isnan(value.lower) or math.isnan(value.upper)
    interval = NOT_AVAILABLE if unknown else f"{text(value.lower)} to {text(value.upper)}"
    return Shown(text(value.estimate), significant(value.se, 2), interval)


def with_interval(value: Estimate, confidence: float) -> str:
    """Return "0.25 (95% interval 0.11 to 0.39)" or the like."""
    return f"{show(value).estimate} ({coverage(confidence)} {show(value).interval})"


def with_error(value: Estimate) -> str:
    """Return an estimate with its standard error in brackets."""
    if math.isnan(value.estimate):
        return NOT_AVAILABLE
    return f"{show(value).estimate} ({significant(value.se, 2)})"


def beside(number: float, value: Estimate) -> str:
    """Return a number to the same place as an estimate on its scale."""
    return show(replace(value, estimate=number)).estimate


def chance(value: Estimate) -> str:
    """Return a chance with its error, but not the many zeros of one that is all but 0 or 1."""
    if 0 <= min(value.estimate, 1 - value.estimate) < 0.001 and value.se < 0.001:
        return "under 0.001" if value.estimate < 0.5 else "over 0.999"
    return with_error(value)


def about(size: int, *, up: bool = True) -> str:
    """Return a study's size, rounded up or down to two significant digits."""
    step = 10 ** max(len(str(size)) - 2, 0)
    return f"{(size + up * (step - 1)) // step * step:,}"


def coverage(confidence: float) -> str:
    """Return the name of an interval, such as "95% interval"."""
    return f"{100 * confidence:.10g}% interval"


def p_value(value: float | None) -> str:
    """Return "p = 0.12" or the like, or "" where there was no test."""
    if value is None or math.isnan(value):
        return ""
    return "p < 0.0001" if value < 1e-4 else f"p = {significant(value, 2)}"
