"""The keywords that say how to estimate."""

from argparse import BooleanOptionalAction
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from hierarchy.records.options.keywords import keyword, whole

if TYPE_CHECKING:
    from hierarchy.records.options.bayes_settings import BayesSettings

MAX_CLASSES = 12


def parse_classes(text: str) -> int | None:
    """Return the number of classes, or None to leave it to the data."""
    return None if text == "auto" else whole(1)(text)


@dataclass(frozen=True, kw_only=True)
class MethodOptions:
    """The model, the estimator and the cross-check."""

    classes: int | Literal["auto"] = keyword(
        "auto",
        'The number of hidden classes, or "auto" to let rank tests choose.',
        metavar="K", type=parse_classes,
    )  # fmt: skip
    level: int | None = keyword(
        None,
        "A level that the graph permits. A failed test of fit then warns, and does not step down.",
        metavar="LEVEL", type=int, choices=range(1, 5),
    )  # fmt: skip
    refine: bool = keyword(
        True,
        "Without the efficient step this is the paper's estimator, whose values may be impossible.",
        "--no-refine", action="store_false",
    )  # fmt: skip
    solver: Literal["pencil", "prony"] = keyword(
        "pencil", "How the paper's estimator finds a mixture.", choices=("pencil", "prony")
    )
    bayes: "bool | BayesSettings | None" = keyword(
        None,
        "Whether to cross-check, or in Python the settings for it. By default it runs unless it "
        "would take over about two minutes.",
        action=BooleanOptionalAction,
    )
