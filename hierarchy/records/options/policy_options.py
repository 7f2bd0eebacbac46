"""The keywords that `policy` adds to those of `analyze`."""

from argparse import ArgumentTypeError, BooleanOptionalAction
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from hierarchy.records.options.analysis_options import Options, Seed
from hierarchy.records.options.keywords import is_finite, keyword, split_names, whole

if TYPE_CHECKING:
    from hierarchy.records.options.bayes_settings import BayesSettings


def _costs(text: str) -> float | dict[str, float]:
    pairs = [part.rpartition("=") for part in split_names(text)]
    try:
        return {arm.strip(): float(cost) for arm, _, cost in pairs} if "=" in text else float(text)
    except ValueError:
        raise ArgumentTypeError(
            f"{text!r} is not a number, or a list such as A=0.1,B=0.3"
        ) from None


@dataclass(frozen=True, kw_only=True)
class PolicyOptions(Options):
    better: Literal["higher", "lower"] = keyword(
        "higher",
        'Which way the outcome should move. For an event such as death, "lower".',
        choices=("higher", "lower"),
    )
    cost: float | Mapping[Any, float] = keyword(
        0.0,
        "The least benefit that is worth a treatment, or a unit of a dose, in the outcome's units. "
        "Or one for each arm or dose: A=0.1,B=0.3, or in Python a dict.",
        metavar="AMOUNT", type=_costs,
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
        costs = self.cost.values() if isinstance(self.cost, Mapping) else [self.cost]
        self._require("cost", all(map(is_finite, costs)), "a finite number, or a dict of them")
