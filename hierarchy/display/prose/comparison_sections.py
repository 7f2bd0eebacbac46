"""What the scores of a comparison do and do not show."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

from hierarchy.common.rounding import NOT_AVAILABLE, percent
from hierarchy.common.wording import count, first_few, joined
from hierarchy.display.layout import numbers
from hierarchy.display.layout.blocks import Bullets, Paragraph, Row, Section, TableBlock
from hierarchy.records.comparison_record import Candidate, ComparisonRecord
from hierarchy.records.estimates import Estimate
from hierarchy.records.result_record import ResultRecord

POOR_PREDICTION = 0.01

_KINDS = {
    "trait": "A trait predicts clearly better than these classes.",
    "classes": "Classes predict clearly better than a trait.",
    "both": "A trait and classes predict about as well. Where their effects differ, report both.",
}


def sections(comparison: ComparisonRecord[ResultRecord]) -> tuple[Section, ...]:
    best, interval = comparison.best, numbers.coverage(comparison.confidence)
    unit, among = _unit(comparison), comparison.clusters or comparison.n
    lead = f"{best.label.capitalize()} best predicts a {unit} left out of the {among:,}."
    scores = TableBlock(
        ("", "score", "behind", "std. error", "standing", "predictive p", "R-hat", "ESS"),
        tuple(_score_row(one, best) for one in comparison.models),
    )
    width = 4 + any(one.classes for one in comparison.models)
    posteriors = TableBlock(
        ("", "estimate", "posterior", interval, "share")[:width],
        tuple(row[:width] for one in comparison.models for row in _effect_rows(one)),
    )
    answer = (Paragraph(lead, strong=True), scores, Bullets(tuple(notes(comparison))))
    return Section("answer", "", answer), Section("effects", "Effects", (posteriors,))


def _unit(comparison: ComparisonRecord[ResultRecord]) -> str:
    return "cluster" if comparison.clusters else "row"


def _score_row(one: Candidate[ResultRecord], best: Candidate[ResultRecord]) -> Row:
    standing = "best" if one is best else "loses" if one.loo.loses else "ties"
    return (
        one.label,
        *(f"{value:z,.1f}" for value in (one.loo.total, one.loo.behind, one.loo.behind_se)),
        standing if one.converged else "not converged",
        f"{one.predictive[0].p_value:.3f}" if one.predictive else NOT_AVAILABLE,
        f"{one.rhat:.3f}",
        f"{one.ess:,.0f}",
    )


def effects_of(ours: Any, theirs: Any) -> list[tuple[str, Estimate | None, Estimate]]:
    """Return a group's effect by the estimate, if there is one, and by the posterior.

    With more than two arms there is one for each but the reference, under its label.
    """
    if theirs.effect:
        return [("", ours and ours.effect, theirs.effect)]
    return [
        (arm.label, ours and ours.arms[at].effect, arm.effect)
        for at, arm in enumerate(theirs.arms[1:], 1)
    ]


def _effect_rows(one: Candidate[ResultRecord]) -> Iterator[Row]:
    def rows(name: str, ours: Any, theirs: Any, share: str = "") -> Iterator[Row]:
        for arm, estimate, posterior in effects_of(ours, theirs):
            label = f"{one.label}: {name}" + f", {arm}" * bool(arm)
            point = numbers.show(estimate).estimate if estimate else NOT_AVAILABLE
            yield label, point, *numbers.show(posterior)[::2], share

    yield from rows("average slope" if one.response else "average", one.estimate, one)
    for place, group in enumerate(one.classes):
        ours = one.estimate.classes[place] if one.estimate else None
        name = f"{ours.label} third" if ours and one.hidden == "trait" else f"class {place + 1}"
        yield from rows(name, ours, group, percent(group.share.estimate))
    groups = one.estimate.subgroups if one.estimate else ()
    estimates = {(column.column, own.label): own for column in groups for own in column.groups}
    for column in one.subgroups:
        for own in column.groups:
            yield from rows(
                f"{column.column} {own.label}", estimates[column.column, own.label], own
            )


def notes(comparison: ComparisonRecord[ResultRecord]) -> Iterator[str]:
    for one in comparison.models:
        yield from _faults(one, _unit(comparison))
    left = [one for one in comparison.models if one.converged and not one.loo.loses]
    if len({one.hidden for one in comparison.models}) > 1 and left:
        kinds = {one.hidden for one in left}
        yield _KINDS["both" if len(kinds) > 1 else kinds.pop()]
    standing = {(one.level, one.k) for one in left if one.hidden == "classes"}
    if any((4, k) in standing for level, k in standing if level == 3):
        yield (
            "Levels 3 and 4 tie. Level 4 only adds an arrow from X to the outcome, and data made "
            "with that arrow can have just the distribution of a level 3 model whose classes are "
            "wrong. So the tie is no evidence for level 3's class effects: only the graph can "
            "rule the arrow out."
        )
    if barred := sorted({one.level for one in comparison.models if not one.permitted}):
        yield (
            f"The graph does not permit level {' or '.join(map(str, barred))}. If the graph is "
            "right, the effects there may be wrong however well the model scores."
        )
    if alike := sorted(
        {
            own.level
            for pair in combinations(comparison.models, 2)
            if len({(one.effect, one.arms) for one in pair}) == 1
            for own in pair
        }
    ):
        yield (
            f"Levels {joined(list(map(str, alike)))} share one posterior, since it has only the "
            "arrows that the graph draws. Their scores come from models with all that each allows."
        )
    most = max((one.estimate.n for one in comparison.models if one.estimate), default=0)
    if most > comparison.n:
        yield (
            f"The scores leave out {count(most - comparison.n, 'row')} with a blank in X, which "
            "level 4 cannot predict. Leave that level out to score them."
        )
    if comparison.binned:
        yield "Some columns are binned. The scores are those of the bins, the same for every model."
    yield "Scores can refute a level, but cannot confirm one."


def _faults(one: Candidate[ResultRecord], unit: str) -> Iterator[str]:
    name = one.label.capitalize()
    if not one.converged:
        yield (
            f"{name} did not converge, so its score and effects are not to be relied on. That is "
            "usual where the hidden cause has another form, or they contradict the level."
        )
    if one.estimate is None and one.k > 1 and one.hidden != "traits":
        yield (
            f"{name} has no point estimate, as these proxies cannot identify it. The prior, not "
            "just the data, is speaking in its effects."
        )
    if one.converged and any(
        ours and abs(ours.estimate - theirs.estimate) > 2 * max(ours.se, theirs.se)
        for _, ours, theirs in effects_of(one.estimate, one)
    ):
        yield (
            f"{name} puts the average effect over two standard errors from its point estimate. "
            "The posterior leans harder on this form of the hidden cause, so doubt that."
        )
    if poor := [f"{p.first} by {p.second}" for p in one.predictive if p.p_value < POOR_PREDICTION]:
        yield f"{name} does not reproduce how these go together: {first_few(poor, 3)}."
    if one.loo.unreliable_rows:
        rows = count(one.loo.unreliable_rows, unit)
        yield f"{name} leans heavily on {rows}, whose scores are too hopeful."
