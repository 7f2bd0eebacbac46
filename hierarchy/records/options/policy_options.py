"""The keywords that `policy` adds to those of `analyze`."""

from argparse import BooleanOptionalAction
from dataclasses import dataclass
from math import isfinite
from numbers import Real
from typing import TYPE_CHECKING, Literal

from hierarchy.records.options.analysis_options import Options, Seed
from hierarchy.records.options.keywords import keyword, whole

if TYPE_CHECKING:
    from hierarchy.records.options.bayes_settings import BayesSettings


@dataclass(frozen=True, kw_only=True)
class PolicyOptions(Options):
    better: Literal["higher", "lower"] = keyword(
        "higher",
        'Which way the outcome should move. For an event such as death, "lower".',
        choices=("higher", "lower"),
    )
    cost: float = keyword(
        0.0,
        "The least benefit that is worth a treatment, in the outcome's units.",
        metavar="AMOUNT", type=float,
    )  # fmt: skip
    rng: Seed = keyword(
        0, "A seed for the folds, or in Python a generator.", "--seed", metavar="N", type=whole(0)
    )
    bayes: "bool | BayesSettings | None" = keyword(
        False,
        "Whether to cross-check the effects as well, which by default is not done.",
        action=BooleanOptionalAction,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require("better", self.better in ("higher", "lower"), '"higher" or "lower"')
        self._require(
            "cost", isinstance(self.cost, Real) and isfinite(self.cost), "a finite number"
        )
