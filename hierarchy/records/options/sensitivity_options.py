"""The keywords that `sensitivity` adds to those of `analyze`."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Real

from hierarchy.records.options.analysis_options import Options
from hierarchy.records.options.keywords import keyword, numbers, plain, split_names

Strengths = float | Iterable[float] | None

_MOST_STRENGTHS, _STRONGEST = 1000, 1000


@dataclass(frozen=True, kw_only=True)
class SensitivityOptions(Options):
    strengths: Strengths = keyword(
        None,
        "The strengths at which to give every curve. By default each edge gets its own, both ways "
        "from zero.",
        metavar="NUMBERS", type=numbers,
    )  # fmt: skip
    contrast: Sequence[object] | None = keyword(
        None,
        "Two arms or two doses, (a, b), whose difference is the effect. More arms or a dose need "
        "it.",
        metavar="A,B", type=split_names,
    )  # fmt: skip

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.strengths is None:
            return
        given = plain(self.strengths)
        values = tuple(given) if isinstance(given, Iterable) else (given,)
        are_numbers = all(isinstance(one, Real) and not isinstance(one, bool) for one in values)
        self._require(
            "strengths",
            are_numbers
            and 0 < len(values) <= _MOST_STRENGTHS
            and all(math.fabs(one) <= _STRONGEST for one in values),
            f"1 to {_MOST_STRENGTHS:,} numbers within ±{_STRONGEST:,}, such as [-0.1, 0, 0.1]",
        )
        object.__setattr__(self, "strengths", tuple(map(float, values)))
