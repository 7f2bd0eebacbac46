"""The named scenarios that look like users' tables: many proxies, numeric outcomes, blanks."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike
from scipy.special import logit

from hierarchy.scenarios.structural import (
    AnsweredItem,
    Classes,
    Curve,
    Mechanism,
    Score,
    StructuralScenario,
    Trait,
)
from hierarchy_models.data.sample import Floats


def _by_class(values: ArrayLike) -> Curve:
    return partial(np.take, np.asarray(values, dtype=float), axis=0)


def _yes_no(*chances: float) -> AnsweredItem:
    return AnsweredItem(_by_class(np.log([[1 - chance, chance] for chance in chances])))


def _answers(answers: Sequence[int] | Sequence[str], *weights: Sequence[float]) -> AnsweredItem:
    return AnsweredItem(_by_class(np.log(weights)), answers)


def _scores(stem: str, count: int, gap: float, *, log_normal: bool = False) -> dict[str, Score]:
    """The middle class is high on the first half only, so either half shows just two classes."""
    return {
        f"{stem}{place + 1}": Score(_by_class([0, gap * (place < count / 2), gap]), log_normal)
        for place in range(count)
    }


def _three_classes(proxies: dict[str, AnsweredItem] | dict[str, Score]) -> Mechanism:
    return Mechanism(
        Classes((0.5, 0.3, 0.2)),
        proxies,
        treatment=_by_class(logit([0.25, 0.5, 0.75])),
        untreated=_by_class([0, 1, 2]),
        gain=_by_class([0.5, 1, 1.5]),
    )


def _steps(slope: float, thresholds: Sequence[float], trait: Floats) -> Floats:
    """Adjacent-category logits: each answer is as likely as the one before at its threshold."""
    steps = slope * (trait[..., None] - np.asarray(thresholds))
    return np.concatenate([np.zeros((*trait.shape, 1)), steps.cumsum(axis=-1)], axis=-1)


_QUESTIONNAIRE = _three_classes(
    {f"q{place + 1:02}": _yes_no(0.2, 0.8 if place < 6 else 0.2, 0.8) for place in range(12)}
)

_MIXED = replace(
    _QUESTIONNAIRE,
    hidden=Classes((0.5, 0.3, 0.2), age_slope=0.4),
    proxies={
        "smokes": _yes_no(0.15, 0.8, 0.8),
        "falls": _yes_no(0.15, 0.2, 0.85),
        "housing": _answers(("owns", "rents", "shares"), (7, 2, 1), (2, 7, 1), (1, 2, 7)),
        "work": _answers(
            ("employed", "carer", "retired", "sick"), (7, 1, 1, 1), (1, 5, 3, 1), (1, 1, 2, 6)
        ),
        "pain": _answers(range(1, 6), (10, 6, 2, 1, 1), (1, 2, 4, 7, 6), (1, 1, 3, 7, 8)),
        "fatigue": _answers(range(1, 6), (8, 7, 3, 1, 1), (6, 7, 4, 2, 1), (1, 1, 2, 6, 10)),
        "stiffness": Score(_by_class([0, 1.8, 1.8])),
        "crp": Score(_by_class([0, 0, 1.8]), log_normal=True),
    },
    age_slopes=(0.4, 0.5),
    blanks=(0.1, 0.1),
)

_SYMPTOMS = replace(
    _QUESTIONNAIRE,
    proxies={
        "cough": _yes_no(0.15, 0.85, 0.85),
        "fever": _yes_no(0.15, 0.15, 0.85),
        "wheeze": _yes_no(0.15, 0.85, 0.15),
        **_scores("score", 4, 1.6),
    },
    treatment=_by_class([-1.3, -0.9, 0.1]),
    symptoms={"cough": 0.6, "fever": 0.6, "wheeze": 0.4},
)

_TRAIT = Mechanism(
    Trait(),
    {
        f"item{place + 1}": AnsweredItem(partial(_steps, slope, [threshold]))
        for place, (slope, threshold) in enumerate(
            [(1.6, -1.0), (2.0, -0.6), (1.8, -0.2), (2.2, 0.2), (1.6, 0.6), (2.0, 1.0)]
        )
    },
    treatment=Polynomial([0, 1]),
    untreated=Polynomial([0, 1]),
    gain=Polynomial([1, 0.5]),
)

_RATINGS = {
    f"rating{place + 1}": AnsweredItem(
        partial(_steps, 0.8 + 0.2 * (place % 3), [cut + shift for cut in (-1.2, -0.4, 0.4, 1.2)]),
        range(1, 6),
    )
    for place, shift in enumerate(np.linspace(-0.5, 0.5, 8).tolist())
}

_TRAIT_SCORES = {
    f"score{place + 1}": Score(Polynomial([0, slope]))
    for place, slope in enumerate([0.8, 0.9, 1.0, 1.1, 1.2])
}

_MARKERS = replace(_three_classes(_scores("marker", 6, 1.8, log_normal=True)), outcome="skewed")

CLASS_TABLES = {
    "profiles": (_three_classes(_scores("score", 6, 1.8)), 1500),
    "markers": (_MARKERS, 1500),
    "questionnaire": (_QUESTIONNAIRE, 1500),
    "questionnaire-blanks": (replace(_QUESTIONNAIRE, blanks=(0.01, 0.09)), 5000),
    "mixed-items": (_MIXED, 2000),
    "symptoms": (_SYMPTOMS, 2000),
}
"""Each name's mechanism, and the rows at which it is benchmarked."""

TRAIT_TABLES = {
    "trait": (_TRAIT, 3000),
    "trait-binary": (replace(_TRAIT, outcome="binary", untreated=Polynomial([-0.5, 1])), 3000),
    "trait-ratings": (replace(_TRAIT, hidden=Trait(skewness=1.0), proxies=_RATINGS), 2000),
    "trait-scores": (replace(_TRAIT, proxies=_TRAIT_SCORES), 2000),
}

TABLES = CLASS_TABLES | TRAIT_TABLES


def many_items(items: int) -> StructuralScenario:
    """Four classes behind any number of yes/no items, with a yes/no outcome, for timings."""
    chances = np.random.default_rng(0).uniform(0.15, 0.85, (items, 4))
    mechanism = Mechanism(
        Classes((0.35, 0.3, 0.2, 0.15)),
        {f"q{place + 1:03}": _yes_no(*by_class) for place, by_class in enumerate(chances)},
        treatment=_by_class([-1, -0.3, 0.3, 1]),
        untreated=_by_class([-1, -0.5, 0, 0.5]),
        gain=_by_class([-0.5, 0.2, 0.8, 1.8]),
        outcome="binary",
    )
    return mechanism.scenario(f"items-{items}", 20_000)


def realistic_scenario(name: str) -> StructuralScenario:
    """The scenario for one of the names in `TABLES`."""
    mechanism, rows = TABLES[name]
    return mechanism.scenario(name, rows)
