"""Numbers with the digits that mean something, on any scale."""

import math

NOT_AVAILABLE = "n/a"
_SMALL, _LARGE = 1e-5, 1e15  # outside these, numbers take an exponent
_MOST_DIGITS = 13  # beyond these a float's digits are rounding error


def significant(value: float | None, digits: int = 3) -> str:
    """Return `value` to `digits` significant digits, with trailing zeros and whole thousands."""
    if value is None or math.isnan(value):
        return NOT_AVAILABLE
    if math.isinf(value):
        return "infinity" if value > 0 else "-infinity"
    if value == 0:
        return "0"
    if not _SMALL <= abs(value) < _LARGE:
        return f"{value:.{digits - 1}e}"
    return _fixed(value, digits - 1 - _magnitude(value, digits))


def percent(share: float) -> str:
    """Return a share as a percentage that is rounded to neither none nor all."""
    if not math.isfinite(share):
        return NOT_AVAILABLE
    if 0 < share < 0.005:
        return "under 1%"
    return "over 99%" if 0.995 <= share < 1 - 1e-12 else f"{share:z.0%}"


def with_ends(estimate: float, se: float, lower: float, upper: float) -> str:
    """Return "0.25 (0.11 to 0.39)" or the like."""
    return f"{rounded(estimate, se)} ({rounded(lower, se)} to {rounded(upper, se)})"


def rounded(number: float, se: float, estimate: float | None = None) -> str:
    """Return a number to a standard error's second digit, in the style of its `estimate`.

    With no error to go by, that place gives four significant digits.
    """
    if not math.isfinite(number):
        return significant(number)
    parts = (number if estimate is None else estimate, se)
    scale = max((abs(part) for part in parts if math.isfinite(part)), default=0.0) or 1.0
    places = _places(scale, se)
    if _SMALL <= scale < _LARGE and abs(number) < _LARGE:
        return _fixed(number, places)
    decimals = min(max(_magnitude(number or scale, 4) + places, 1), _MOST_DIGITS)
    return f"{number:z.{decimals}e}"


def _places(scale: float, se: float) -> int:
    if math.isfinite(se) and se > scale * 10.0 ** (1 - _MOST_DIGITS):
        return 1 - _magnitude(se, 2)
    return 3 - _magnitude(scale, 4)


def _magnitude(value: float, digits: int) -> int:
    """Return the power of ten of `value` once it is rounded to `digits`."""
    return int(f"{value:.{digits - 1}e}".partition("e")[2])


def _fixed(value: float, places: int) -> str:
    return f"{round(value, places):z,.{max(places, 0)}f}"
