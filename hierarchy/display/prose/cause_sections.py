"""Several hidden traits in words and tables: which drives treatment, and which the effect."""

import numpy as np

from hierarchy.common.wording import count, first_few, joined
from hierarchy.display.layout.blocks import Block, Paragraph
from hierarchy.display.layout.numbers import coverage, show
from hierarchy.display.prose.arm_sections import folded
from hierarchy.display.prose.hidden_sections import has_words
from hierarchy.records.estimates import Cause, Estimate, by_arm
from hierarchy.records.result_record import ResultRecord, has_dose, has_many_arms


def causes(result: ResultRecord) -> tuple[Block, ...]:
    """Return what the traits do, in a sentence and a table."""
    if not result.causes:
        return ()
    varies = any(one.name == "heterogeneity" and (one.p_value or 0) < 0.05 for one in result.checks)
    driving = [one.name for one in result.causes if any(map(_is_clear, by_arm(one.imbalance)))]
    changing = [
        one.name for one in result.causes if varies and any(map(_is_clear, by_arm(one.moderation)))
    ]
    arms = f"differ in {joined(driving)}" if driving else "do not clearly differ in any"
    effect = f"changes with {joined(changing)}" if changing else "is not tied clearly to any one"
    if not changing and any(
        _is_clear(own) for one in result.causes for own in by_arm(one.moderation)
    ):
        effect += ": several are tested, so an interval below may miss 0 by chance"
    subject, noun = ("The doses", "slope") if has_dose(result) else ("The arms", "effect")
    lead = (
        f"This allows for {count(len(result.causes), 'hidden trait')}. {subject} {arms}, and the "
        f"{noun} {effect}."
    )
    interval, others = coverage(result.confidence), result.reading.treatment.categories[1:]
    many = has_many_arms(result)
    rows = tuple(
        (one.name, *others[at : at + 1] * many, *show(gap)[::2], *show(slope)[::2])
        for one in result.causes
        for at, (gap, slope) in enumerate(
            zip(by_arm(one.imbalance), by_arm(one.moderation), strict=True)
        )
    )
    gap = "the arm less the reference" if many else "the treated less the untreated"
    note = (
        f"Imbalance is {gap}, in the trait's standard deviations. Moderation is the change in the "
        "effect for one of those, with the other traits held."
        if others
        else "Imbalance is the trait's correlation with the dose. Moderation is the change in the "
        "slope for one standard deviation of it, with any other traits held."
    )
    table = folded(("trait", *["arm"] * many, "imbalance", interval, "moderation", interval), rows)
    ways = " ".join(_meaning(result, one) for one in result.causes)
    return (
        Paragraph(lead),
        table,
        Paragraph(f"{note} A name does not fix which end is high. {ways}"),
    )


def _is_clear(one: Estimate) -> bool:
    return one.lower > 0 or one.upper < 0


def _meaning(result: ResultRecord, cause: Cause) -> str:
    own = [one for one in result.loadings if one.cause == cause.name]
    own.sort(key=lambda one: -abs(one.correlation))
    rising = [one.column for one in own if one.correlation > 0]
    verb, names = ("rises", rising) if rising else ("falls", [one.column for one in own])
    ways = [name + _answer(result, cause, name, is_rising=bool(rising)) for name in names[:2]]
    return f"{cause.name} {verb} most with {first_few(ways)}."


def _answer(result: ResultRecord, cause: Cause, name: str, *, is_rising: bool) -> str:
    """Name the answer with which a trait rises or falls, if a proxy's answers are words."""
    at, column = next(pair for pair in enumerate(result.reading.columns) if pair[1].name == name)
    model = result.factor_model
    if not has_words(column.categories) or model is None:
        return ""
    own = model.features.owner == at
    (scores,) = (one.values for one in model.features.proxies if one.column == at)
    if len(scores) == 1:  # a scale, whose loading has a sign
        pulls = np.array(scores[0])
    else:
        pulls = np.array(model.weights)[own, result.causes.index(cause)] @ np.array(scores)
        pulls *= 1 if is_rising else -1
    return f" = {column.categories[len(pulls) - 1 - int(pulls[::-1].argmax())]}"
