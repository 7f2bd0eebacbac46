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
        'The number of hidden classes, or "auto" to let the data choose.',
        metavar="K", type=parse_classes,
    )  # fmt: skip
    hidden: Literal["auto", "classes", "trait"] = keyword(
        "auto",
        "Whether the hidden cause comes in classes or is a continuous trait. By default the data "
        "choose, unless a number of classes is given.",
        choices=("auto", "classes", "trait"),
    )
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
    curves: bool = keyword(
        True,
        "Without curves, covariates enter as straight lines, as published analyses have them.",
        "--no-curves", action="store_false",
    )  # fmt: skip
    solver: Literal["pencil", "prony", "eigen"] = keyword(
        "pencil", "How the paper's estimator finds a mixture.", choices=("pencil", "prony", "eigen")
    )
    bayes: "bool | BayesSettings | None" = keyword(
        None,
        "Whether to cross-check, or in Python the settings for it. By default it runs unless it "
        "would take over about two minutes.",
        action=BooleanOptionalAction,
    )
