"""More than two arms, and a dose's response, in words and tables."""

import math
from collections.abc import Sequence

from hierarchy.common.wording import count, listed
from hierarchy.display.layout.blocks import Block, Paragraph, Row, TableBlock
from hierarchy.display.layout.numbers import coverage, p_value, show, with_error
from hierarchy.display.prose.naming import (
    amount,
    class_name,
    measure,
    narrowed,
    outcome_name,
    people,
)
from hierarchy.records.estimates import ArmResult, ResponsePoint
from hierarchy.records.result_record import ResultRecord

_MOST_ROWS, _DOSES_SHOWN, _MOST_COLUMNS = 24, 5, 5
JOINT = " The intervals in a list are widened so that they hold together."


def finding(result: ResultRecord) -> str:
    """Say whether the arms differ, and which differ from the reference."""
    reference, *others = result.arms
    arms = f"{len(result.arms)} arms of {result.reading.treatment.name}"
    among = f"{whom}, the" if (whom := narrowed(result, "Among")) else "The"
    outcome, test = outcome_name(result), p_value(result.arms_p_value)
    if not (result.arms_p_value or 0) < 0.05:
        return f"{among} {arms} cannot be told to differ in {outcome} ({test})."
    ways = {
        "higher": [arm.label for arm in others if arm.effect.lower > 0],
        "lower": [arm.label for arm in others if arm.effect.upper < 0],
    }
    clear = ", and ".join(f"{way} under {listed(own)}" for way, own in ways.items() if own)
    against = f" Against {reference.label}, it is {clear}." * bool(clear)
    return f"{among} {arms} differ in {outcome} ({test}).{against}"


def overall(result: ResultRecord) -> tuple[Block, ...]:
    reference, *others = result.arms
    rows = (
        (reference.label, f"{reference.n:,}", with_error(reference.mean), "reference", "", ""),
        *((arm.label, f"{arm.n:,}", with_error(arm.mean), *show(arm.effect)) for arm in others),
    )
    header = "arm", "rows", "mean", "effect", "std. error", coverage(result.confidence)
    note = (
        f"A mean is as if {people(result)} got that arm, with its standard "
        f"error. The reference is {reference.label}, since {result.reading.reference}."
    )
    return TableBlock(header, rows), Paragraph(note + unvarying(result) + JOINT * result.joint)


def unvarying(result: ResultRecord) -> str:
    """Return a sentence on any arms whose means have no error, once noise is taken out."""
    arms = [arm.label for arm in result.arms if math.isnan(arm.mean.se)]
    if not 0 < len(arms) < len(result.arms):
        return ""
    return (
        f" The outcome never varies under {listed(arms)}, so these data cannot show that mean's "
        "error, and the effects' errors leave it out."
    )


def by_group(
    result: ResultRecord, title: str, groups: Sequence[tuple[str, Sequence[ArmResult]]]
) -> TableBlock:
    """Return each arm's effect in each of some named groups."""
    rows = [
        ("" if at else name, arm.label, *show(arm.effect))
        for name, arms in groups
        for at, arm in enumerate(arms[1:])
    ]
    header = title, "arm", "effect", "std. error", coverage(result.confidence)
    return folded(header, rows)


def folded(header: Row, rows: Sequence[Row]) -> TableBlock:
    shown, rest = tuple(rows[:_MOST_ROWS]), tuple(rows[_MOST_ROWS:])
    return TableBlock(header, shown, rest=rest, rest_name=count(len(rest), "more row"))


def response(result: ResultRecord) -> tuple[Block, ...]:
    """Return the curve at a few doses, or at all of them if they are few."""
    if not (points := result.response):
        return ()
    if len(points) > 2 * _DOSES_SHOWN:
        steps = range(_DOSES_SHOWN)
        points = tuple(points[round(at * (len(points) - 1) / steps[-1])] for at in steps)
    basis = result.means and result.means.dose
    over = "seen, and the curve may bend"
    if basis and basis.piled:
        over = f"over {amount(basis.seen[0])}, and leaves out any jump from there"
    lead = (
        f"The slope is averaged over the doses {over}. This is "
        f"{measure(result)} if everyone got each dose."
    )
    return Paragraph(lead + JOINT * result.joint), _curve(result, points)


def _curve(result: ResultRecord, points: Sequence[ResponsePoint]) -> TableBlock:
    header = (result.reading.treatment.name, "mean", "std. error", coverage(result.confidence))
    rows = [
        (amount(one.dose), *show(one.mean), *([with_error(one.survival)] if one.survival else []))
        for one in points
    ]
    return folded((*header, *["free of the event"] * bool(result.horizon)), rows)


def responses(result: ResultRecord) -> tuple[Block, ...]:
    """Return everyone's curve in full, and then those of the classes and subgroups."""
    if not result.response:
        return ()
    sets = [
        [(class_name(one, result), one.response) for one in result.classes if result.classes[1:]]
    ]
    sets += [
        [(f"{one.column} {own.label}", own.response) for own in one.groups if own.response]
        for one in result.subgroups
    ]
    tables = [
        folded(
            (result.reading.treatment.name, *(name for name, _ in own)),
            [
                (amount(point.dose), *(with_error(curve[at].mean) for _, curve in own))
                for at, point in enumerate(result.response)
            ],
        )
        for groups in sets
        for start in range(0, min(len(groups), 3 * _MOST_COLUMNS), _MOST_COLUMNS)
        for own in [groups[start : start + _MOST_COLUMNS]]
    ]
    return _curve(result, result.response), *tables
