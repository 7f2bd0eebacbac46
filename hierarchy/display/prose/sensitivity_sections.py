"""How wrong a graph may be, in words."""

import math
from collections.abc import Iterator

from hierarchy.common.wording import count, joined, listed
from hierarchy.display.layout import numbers
from hierarchy.display.layout.blocks import Block, Bullets, Paragraph, Row, Section, Table
from hierarchy.records.estimates import Estimate
from hierarchy.records.sensitivity_record import (
    Kind,
    OtherChoice,
    SensitivityRecord,
    Span,
    Violation,
)

_MOST_EDGES, _MOST_REFITS = 8, 8
_TITLE = "If the graph is wrong"
_MEANINGS: dict[Kind, tuple[str, str]] = {  # the assumption, and the scale of a strength
    "Z -> Y": (
        "{0} has no effect of its own on {1}",
        "the change in the outcome, in standard deviations, for one of Z",
    ),
    "Z <-> X": (
        "{0} and {1} share nothing but the hidden cause",
        "their covariance within a class, in standard deviations of each",
    ),
    "X -> T": (
        "{0} has no bearing of its own on {1}",
        "the gap in X between the arms within a class, in standard deviations",
    ),
    "X -> Y": (
        "{0} does not itself change the treatment's effect on {1}",
        "the change in the effect, in standard deviations of the outcome for one of X",
    ),
    "T <-> Y": (
        "no cause of both {0} and {1} was missed",
        "the share of the remaining variance of each that the missed cause explains",
    ),
}


def sections(found: SensitivityRecord) -> tuple[Section, ...]:
    kinds = {one.kind for one in found.violations}
    scales = (f"{kind}: {scale}." for kind, (_, scale) in _MEANINGS.items() if kind in kinds)
    answer = (*_lead(found), Paragraph(_range(found)), *map(Paragraph, _of_gap(found)))
    return (
        Section("answer", "", answer),
        Section("effects", "Edges that the graph rules out", (_edges(found), *_yardsticks(found))),
        *([Section("refits", "Refits", (_refits(found),))] * bool(found.without or found.choices)),
        Section("scales", "What a strength is", (Bullets(tuple(scales)),)),
        *([Section("notes", "Notes", (Bullets(found.notes),))] * bool(found.notes)),
    )


def in_brief(found: SensitivityRecord | None) -> Section:
    """Return the section of a result's report."""
    if found is None:
        text = (
            "This needs the table's rows, and a result keeps none once it is saved, or if the "
            "table is large. Run hierarchy sensitivity on the table for it."
        )
        return Section("sensitivity", _TITLE, (Paragraph(text),))
    kind = found.violations[0].kind
    text = f"The strength of {kind} is {_MEANINGS[kind][1]}."
    if sum(one.kind in ("Z -> Y", "X -> T") for one in found.violations) < len(found.z + found.x):
        text += " Only the proxies that weigh the most are followed here."
    text += " Run hierarchy sensitivity for every edge, and for refits under other choices."
    blocks = (Paragraph(_lead(found)[0].text), *_yardsticks(found), Paragraph(text))
    return Section("sensitivity", _TITLE, blocks)


def of_each_kind(found: SensitivityRecord) -> list[Violation]:
    """Return the most fragile edge of each kind, the most fragile first."""
    first: dict[Kind, Violation] = {}
    for one in found.violations:
        first.setdefault(one.kind, one)
    return list(first.values())


def labelled_refits(
    found: SensitivityRecord,
) -> tuple[list[tuple[str, Estimate]], list[tuple[str, Estimate]]]:
    """Return the refits to show, and then those without a proxy that move the answer least."""
    without = sorted(found.without, key=lambda one: -abs(one.ate.estimate - found.ate.estimate))
    rows = [(f"without {one.column}", one.ate) for one in without]
    known = {found.ate, *(one.ate for one in without)}  # other sides may make the same model
    choices = [(_choice(found, one), one.ate) for one in found.choices if one.ate not in known]
    return [("as analysed", found.ate), *rows[:_MOST_REFITS], *choices], rows[_MOST_REFITS:]


def _choice(found: SensitivityRecord, choice: OtherChoice) -> str:
    """Name what differs from the analysis."""
    parts = [f"level {choice.level}" if choice.z else "adjustment"]
    roles = {"Z": (choice.z, found.z), "X": (choice.x, found.x)} if choice.z else {}
    for name, (own, usual) in (
        roles | {"covariates": (choice.covariates, found.covariates)}
    ).items():
        if set(own) != set(usual):
            dropped = [one for one in usual if one not in own]
            shorter = set(own) < set(usual) and len(dropped) < len(own)
            names = f"less {listed(dropped, most=3)}" if shorter else f"= {listed(own, most=3)}"
            parts.append(f"{name} {names}" if own else "no covariates")
    return "; ".join(parts)


def _lead(found: SensitivityRecord) -> tuple[Paragraph, ...]:
    first = found.violations[0]
    ends = first.edge.split(" <-> " if "<->" in first.kind else " -> ", 1)
    lead = f"The most fragile assumption is that {_MEANINGS[first.kind][0].format(*ends)}"
    what = "the gap between the classes' effects" if first.of_gap else "the average effect"
    if first.to_doubt:
        times = numbers.significant(abs(first.to_doubt) / first.yardstick, 2)
        lead += (
            f": at a strength of {_strength(first.to_doubt)}, {times} times the yardstick, the "
            f"interval of {what} would reach zero."
        )
    else:
        lead += (
            f": a violation as strong as the yardstick, {_strength(first.yardstick)}, would let "
            f"{what} be {_between(first.span)}."
        )
    shown = numbers.show(found.ate)
    holds = ", which holds zero already" * (found.ate.lower <= 0 <= found.ate.upper)
    basis = (
        f"If the graph is right, the average effect of {found.treatment} on {found.outcome} is "
        f"{shown.estimate} ({numbers.coverage(found.confidence)} {shown.interval}{holds}), at "
        f"level {found.level}."
    )
    return Paragraph(lead, strong=True), Paragraph(basis)


def _range(found: SensitivityRecord) -> str:
    refits = len({one.ate for one in found.without} | {one.ate for one in found.choices})
    over = f" and {count(refits, 'refit')}" * bool(refits)
    return (
        f"Allowing for any one violation as strong as the yardstick{over}, it could be "
        f"{_between(found.range)}. A stronger violation, or several at once, could take it further."
    )


def _of_gap(found: SensitivityRecord) -> Iterator[str]:
    one = next((one for one in found.violations if one.of_gap), None)
    if one is None or found.gap is None or one.to_doubt == 0:
        return
    text = f"The classes' effects are up to {numbers.significant(found.gap.estimate)} apart."
    if one.to_doubt and one is not found.violations[0]:
        text += f" {one.edge} puts that in doubt at a strength of {_strength(one.to_doubt)}."
    ends = [one.unbroken.lower, one.unbroken.upper]
    end = ends[one.to_doubt > 0] if one.to_doubt else min(ends, key=abs)
    if math.isfinite(end):
        text += f" With {one.edge} at {_strength(end)}, nothing is left to separate the classes."
    yield text


def _yardsticks(found: SensitivityRecord) -> Iterator[Block]:
    *proxies, cause = found.yardsticks
    sentences, usual = [], [one for one in proxies if not one.columns]
    for one in (one for one in proxies if one.columns):
        sentences.append(
            f"The yardstick of {one.kind} is the correlation of {one.correlation:.2f} seen within "
            f"a class between {joined(one.columns)}."
        )
    if usual:
        sentences.append(
            f"The yardstick of {joined([one.kind for one in usual])} is a correlation of "
            f"{usual[0].correlation:g} by convention, as the table shows no such dependence beyond "
            "that."
        )
    source = (
        f"as much as {joined(cause.columns)} adds to the other columns"
        if cause.columns
        else "by convention, as no column bears on both"
    )
    share = numbers.significant(100 * cause.correlation**2, 2)
    sentences.append(
        f"A missed cause as strong as the yardstick explains {share}% of the remaining variance of "
        f"{found.treatment} and of {found.outcome}, {source}."
    )
    yield Paragraph(" ".join(sentences))


def _edges(found: SensitivityRecord) -> Table:
    def row(one: Violation) -> Row:
        strengths = map(_strength, (one.to_doubt, one.to_zero, one.yardstick))
        edge = f"{one.edge} (class gap)" if one.of_gap else one.edge
        return edge, one.kind, *strengths, _between(one.span).removeprefix("from ")

    leaders = of_each_kind(found)
    others = [one for one in found.violations if not any(one is first for first in leaders)]
    rest = others[_MOST_EDGES - len(leaders) :]
    hidden = {id(one) for one in rest}
    return Table(
        ("", "kind", "to doubt", "to zero", "yardstick", "within the yardstick"),
        tuple(row(one) for one in found.violations if id(one) not in hidden),
        rest=tuple(map(row, rest)),
        rest_name=count(len(rest), "less fragile edge"),
    )


def _refits(found: SensitivityRecord) -> Table:
    shown, rest = (
        tuple((label, *numbers.show(ate)[::2]) for label, ate in part)
        for part in labelled_refits(found)
    )
    header = ("", "average effect", numbers.coverage(found.confidence))
    name = count(len(rest), "proxy that matters less", "proxies that matter less")
    return Table(header, shown, rest=rest, rest_name=name)


def _strength(value: float | None) -> str:
    return "none" if value is None else numbers.significant(value, 2)


def _between(span: Span) -> str:
    return f"from {numbers.significant(span.lower)} to {numbers.significant(span.upper)}"
