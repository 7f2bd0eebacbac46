"""The keywords that say how to estimate."""

from argparse import BooleanOptionalAction
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from hierarchy.records.options.keywords import keyword, whole

if TYPE_CHECKING:
    from hierarchy.records.options.bayes_settings import BayesSettings

MAX_CLASSES = 12
LEARNERS = ("auto", "boosting", "forest", "lasso")


def parse_classes(text: str) -> int | None:
    """Return the number of classes, or None to leave it to the data."""
    return None if text == "auto" else whole(1)(text)


@dataclass(frozen=True, kw_only=True)
class MethodOptions:
    """The model, the estimator and the cross-check."""

    estimand: Literal["ate", "att", "atu"] = keyword(
        "ate",
        "Whose effect is the answer, and for whom overlap is judged: everyone's, that of the "
        "treated, or that of the untreated.",
        choices=("ate", "att", "atu"),
    )
    trim: float | None = keyword(
        None,
        "Leave out rows whose chance of any arm, given the covariates, is under this.",
        metavar="P", type=float,
    )  # fmt: skip
    learner: Any = keyword(
        "auto",
        'How covariates enter: "auto" for curves and products, or cross-fitted by "boosting", '
        '"forest", "lasso" or, in Python, any regressor of scikit-learn\'s.',
        metavar="NAME",
    )
    classes: int | Literal["auto"] = keyword(
        "auto",
        'The number of hidden classes, or "auto" to let the data choose.',
        metavar="K", type=parse_classes,
    )  # fmt: skip
    hidden: Literal["auto", "classes", "trait", "traits"] = keyword(
        "auto",
        "Whether the hidden cause comes in classes, or is one continuous trait or up to eight. By "
        "default the graph and the data choose, unless a number of classes is given.",
        choices=("auto", "classes", "trait", "traits"),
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
