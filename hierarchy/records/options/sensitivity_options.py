"""The keyword that `sensitivity` adds to those of `analyze`."""

import math
from argparse import ArgumentTypeError
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real

from hierarchy.records.options.analysis_options import Options
from hierarchy.records.options.keywords import keyword, plain

Strengths = float | Iterable[float] | None

_MOST_STRENGTHS, _STRONGEST = 1000, 1000


def parse_strengths(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a list of numbers, such as -0.1,0,0.1") from None


@dataclass(frozen=True, kw_only=True)
class SensitivityOptions(Options):
    strengths: Strengths = keyword(
        None,
        "The strengths at which to give every curve. By default each edge gets its own, both ways "
        "from zero.",
        metavar="NUMBERS", type=parse_strengths,
    )  # fmt: skip

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.strengths is None:
            return
        given = plain(self.strengths)
        values = tuple(given) if isinstance(given, Iterable) else (given,)
        numbers = all(isinstance(one, Real) and not isinstance(one, bool) for one in values)
        self._require(
            "strengths",
            numbers
            and 0 < len(values) <= _MOST_STRENGTHS
            and all(math.fabs(one) <= _STRONGEST for one in values),
            f"1 to {_MOST_STRENGTHS:,} numbers within ±{_STRONGEST:,}, such as [-0.1, 0, 0.1]",
        )
        object.__setattr__(self, "strengths", tuple(map(float, values)))
