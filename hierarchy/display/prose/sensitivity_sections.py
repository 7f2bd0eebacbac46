"""How wrong a graph may be, in words."""

import math
from collections.abc import Iterator

from hierarchy.common.rounding import significant
from hierarchy.common.wording import count, joined, listed
from hierarchy.display.layout import numbers
from hierarchy.display.layout.blocks import Block, Bullets, Paragraph, Row, Section, TableBlock
from hierarchy.display.prose.findings import doubts
from hierarchy.display.prose.naming import comparison
from hierarchy.records.estimates import Estimate
from hierarchy.records.result_record import EFFECTS, PEOPLE, ResultRecord
from hierarchy.records.sensitivity_record import (
    Kind,
    OtherChoice,
    SensitivityRecord,
    Span,
    Violation,
)

_MOST_EDGES, _MOST_REFITS = 8, 8
_LONG_EDGE = 40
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


def sections(found: SensitivityRecord, result: ResultRecord) -> tuple[Section, ...]:
    """Return all that was `found` of the `result`."""
    kinds = {one.kind for one in found.violations}
    scales = (f"{kind}: {scale}." for kind, (_, scale) in _MEANINGS.items() if kind in kinds)
    edges = (_edges(found, _MOST_EDGES), *_yardsticks(found))
    return (
        Section("answer", "", _answer(found, result)),
        Section("effects", "Edges that the graph rules out", edges),
        *([Section("refits", "Refits", (_refits(found),))] * bool(found.without or found.choices)),
        Section("scales", "What a strength is", (Bullets(tuple(scales)),)),
        *([Section("notes", "Notes", (Bullets(found.notes),))] * bool(found.notes)),
    )


def brief(found: SensitivityRecord, result: ResultRecord) -> tuple[Section, ...]:
    """Return one screen, with the most fragile edge of each kind."""
    onward = Paragraph(
        "A yardstick is a violation as strong as any that the table shows, or else a mild one. "
        "Next: --details, or summary(details=True), has their sources, the scales and the refits."
    )
    return (Section("answer", "", (*_answer(found, result), _edges(found, 0), onward)),)


def _answer(found: SensitivityRecord, result: ResultRecord) -> tuple[Block, ...]:
    lead, basis = _lead(found)
    if found.contrast:
        basis = f"The effect here is that of {comparison(result)}. {basis}"
    if result.trimmed:
        basis += " That is among the rows kept after trimming."
    if names := list(dict.fromkeys(doubt.name for doubt in doubts(result))):
        basis += f" Read that analysis first: it warns of {joined(names)}."
    rest = (basis, _range(found), *_of_gap(found, result.hidden == "trait"))
    return (Paragraph(lead, strong=True), *map(Paragraph, rest))


def for_report(found: SensitivityRecord | None) -> Section:
    """Return the section of a result's report."""
    if found is None:
        text = (
            "This needs the table's rows, and a result keeps none once it is saved, or if the "
            "table is large. More than two arms, or a dose, need a contrast to be named. Run "
            "hierarchy sensitivity on the table for it."
        )
        return Section("sensitivity", _TITLE, (Paragraph(text),))
    kind = found.violations[0].kind
    text = f"The strength of {kind} is {_MEANINGS[kind][1]}."
    if sum(one.kind in ("Z -> Y", "X -> T") for one in found.violations) < len(found.z + found.x):
        text += " Only the proxies that weigh the most are followed here."
    text += " Run hierarchy sensitivity for every edge, and for refits under other choices."
    blocks = (Paragraph(_lead(found)[0]), *_yardsticks(found), Paragraph(text))
    return Section("sensitivity", _TITLE, blocks)


def of_each_kind(found: SensitivityRecord) -> list[Violation]:
    """Return the most fragile edge of each kind, the most fragile first."""
    first: dict[Kind, Violation] = {}
    for one in found.violations:
        first.setdefault(one.kind, one)
    return list(first.values())


def edge_name(found: SensitivityRecord, one: Violation) -> str:
    """Return an edge, or if it is long, the same with the treatment and the outcome so called."""
    if len(one.edge) <= _LONG_EDGE or one.kind == "Z <-> X":
        return one.edge
    if one.kind == "T <-> Y":
        return "treatment <-> outcome"
    end = "treatment" if one.kind == "X -> T" else "outcome"
    return one.edge.removesuffix(getattr(found, end)) + end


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


def _lead(found: SensitivityRecord) -> tuple[str, str]:
    first = found.violations[0]
    ends = first.edge.split(" <-> " if "<->" in first.kind else " -> ", 1)
    lead = f"The most fragile assumption is that {_MEANINGS[first.kind][0].format(*ends)}"
    what = "the gap between the effects" if first.of_gap else f"the {EFFECTS[found.estimand]}"
    if first.to_doubt:
        times = significant(abs(first.to_doubt) / first.yardstick, 2)
        lead += (
            f": at a strength of {_strength(first.to_doubt)}, {times} times the yardstick, the "
            f"interval of {what} would reach zero."
        )
    else:
        lead += (
            f": a violation as strong as the yardstick, {_strength(first.yardstick)}, would let "
            f"{what} be {_between(found, first.span, first.of_gap)}."
        )
    shown = numbers.show(found.ate)
    holds = ", which holds zero already" * (found.ate.lower <= 0 <= found.ate.upper)
    basis = (
        f"If the graph is right, the {_subject(found)} is "
        f"{shown.estimate} ({numbers.coverage(found.confidence)} {shown.interval}{holds}), at "
        f"level {found.level}."
    )
    return lead, basis


def _range(found: SensitivityRecord) -> str:
    refits = len({one.ate for one in found.without} | {one.ate for one in found.choices})
    over = f", and for {count(refits, 'refit')} under other choices" * bool(refits)
    return (
        f"Allowing for any one violation as strong as the yardstick{over}, it could be "
        f"{_between(found, found.range)}. A stronger violation, or several at once, could take "
        "it further."
    )


def _of_gap(found: SensitivityRecord, is_trait: bool) -> Iterator[str]:
    one = next((one for one in found.violations if one.of_gap), None)
    if one is None or found.gap is None or one.to_doubt == 0:
        return
    parts = "thirds" if is_trait else "classes"
    text = f"The {parts}' effects are up to {numbers.show(found.gap).estimate} apart."
    edge = edge_name(found, one)
    if one.to_doubt and one is not found.violations[0]:
        text += f" {edge} puts that in doubt at a strength of {_strength(one.to_doubt)}."
        edge = "it"
    ends = [one.unbroken.lower, one.unbroken.upper]
    end = ends[one.to_doubt > 0] if one.to_doubt else min(ends, key=abs)
    if math.isfinite(end):
        text += f" With {edge} at {_strength(end)}, nothing is left to separate the {parts}."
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
    share = significant(100 * cause.correlation**2, 2)
    sentences.append(
        f"A missed cause as strong as the yardstick explains {share}% of the remaining variance of "
        f"{found.treatment} and of {found.outcome}, {source}."
    )
    yield Paragraph(" ".join(sentences))


def _edges(found: SensitivityRecord, most: int) -> TableBlock:
    def row(one: Violation) -> Row:
        strengths = map(_strength, (one.to_doubt, one.to_zero, one.yardstick))
        edge = edge_name(found, one) + " (gap)" * one.of_gap
        return (
            edge,
            one.kind,
            *strengths,
            _between(found, one.span, one.of_gap).removeprefix("from "),
        )

    leaders = {one.edge for one in of_each_kind(found)}
    others = [one for one in found.violations if one.edge not in leaders]
    rest = others[max(most - len(leaders), 0) :]
    shown = (row(one) for one in found.violations if not any(one is other for other in rest))
    header = ("", "kind", "to doubt", "to zero", "yardstick", "within the yardstick")
    name = count(len(rest), "less fragile edge")
    return TableBlock(header, tuple(shown), rest=tuple(map(row, rest)), rest_name=name)


def _refits(found: SensitivityRecord) -> TableBlock:
    parts = labelled_refits(found)
    shown, rest = (tuple((name, *numbers.show(ate)[::2]) for name, ate in part) for part in parts)
    header = ("", EFFECTS[found.estimand], numbers.coverage(found.confidence))
    name = count(len(rest), "proxy that matters less", "proxies that matter less")
    return TableBlock(header, shown, rest=rest, rest_name=name)


def _strength(value: float | None) -> str:
    return "none" if value is None else significant(value, 2)


def _between(found: SensitivityRecord, span: Span, of_gap: bool = False) -> str:
    """Round a span as the estimate that it surrounds, or more coarsely if it is much wider."""
    value = found.gap if of_gap and found.gap else found.ate
    se = max(value.se, (span.upper - span.lower) / 8)
    wide = Estimate(value.estimate, se if math.isfinite(se) else value.se, span.lower, span.upper)
    return f"from {numbers.show(wide).interval}"


def _subject(found: SensitivityRecord) -> str:
    among = f", among {PEOPLE[found.estimand]}," * (found.estimand != "ate")
    return f"average effect of {found.treatment} on {found.outcome}{among}"
