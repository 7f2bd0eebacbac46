"""A time to an event in words and tables: how the times ended, and survival to the horizon."""

from hierarchy.common.wording import count
from hierarchy.display.layout.blocks import Block, Paragraph, Row, TableBlock
from hierarchy.display.layout.numbers import coverage, show, with_error, with_interval
from hierarchy.display.prose.arm_sections import folded
from hierarchy.display.prose.naming import amount, class_name
from hierarchy.records.estimates import ArmResult, FollowUp
from hierarchy.records.result_record import ResultRecord

_RIVALS = (
    " A competing event counts as time free of the event, so an arm can look good by causing it."
)


def endings(result: ResultRecord) -> str:
    """Count the events and the censored rows under their labels, so that a reversal shows."""
    status = result.reading.status
    assert status is not None
    events, others, lost = (
        sum(getattr(own, name) for own in result.follow_up)
        for name in ("events", "competing", "censored")
    )
    censored, event, *competing = status.categories
    said = (
        f"By {amount(result.horizon or 0)} there are {count(events, 'event')} ({status.name} = "
        f"{event})"
    )
    if competing:
        said += f", {count(others, 'competing event')} ({competing[0]})"
    return f"{said} and {count(lost, 'censored row')}{f' ({censored})' * bool(censored)}."


def survival(result: ResultRecord) -> tuple[Block, ...]:
    """Return the first screen's counts and figures at the horizon."""
    if result.horizon is None:
        return ()
    text = endings(result)
    command = result.provenance.command
    if "horizon" not in command and not command.startswith("hierarchy demo"):  # which has its own
        text += " That horizon was chosen as one that every arm's follow-up supports."
    has_rivals = any(own.competing for own in result.follow_up)
    text += _RIVALS * has_rivals
    if not result.arms:
        return (Paragraph(text),)
    if (
        len(result.arms) == 2
        and (second := result.arms[1]).survival_difference
        and second.risk_ratio
    ):
        text += (
            " The chance of being free of the event then changes by "
            f"{with_interval(second.survival_difference, result.confidence)}, and the risk ratio "
            f"is {with_interval(second.risk_ratio, result.confidence)}."
        )
    many, counted = len(result.arms) > 2, ("events", *["competing"] * has_rivals, "censored")

    def row(arm: ArmResult, own: FollowUp) -> Row:
        last = with_error(arm.survival[-1].probability)
        return (
            arm.label,
            *(f"{getattr(own, name):,}" for name in counted),
            *((last, *_against(arm)) if many else (with_error(arm.mean), last)),
        )

    figures = (
        ("free of the event", "difference", "risk ratio") if many else ("mean", "free of the event")
    )
    rows = tuple(map(row, result.arms, result.follow_up))
    return Paragraph(text), TableBlock(("arm", *counted, *figures), rows)


def _against(arm: ArmResult) -> Row:
    return tuple(
        with_error(one) if one else "" for one in (arm.survival_difference, arm.risk_ratio)
    )


def curves(result: ResultRecord) -> tuple[Block, ...]:
    """Return each arm's curve, and each class's and subgroup's figures at the horizon."""
    if not (result.arms and result.arms[0].survival):
        return ()
    rows = [
        (
            arm.label if at == 0 else "",
            amount(point.time),
            f"{own.at_risk[5 * at + 5]:,}",
            *show(point.probability),
        )
        for arm, own in zip(result.arms, result.follow_up, strict=True)
        for at, point in enumerate(arm.survival[5::5])
    ]
    header = (
        "arm",
        "time",
        "at risk",
        "free of the event",
        "std. error",
        coverage(result.confidence),
    )
    groups = [(class_name(one, result), one.arms) for one in result.classes if result.classes[1:]]
    groups += [
        (f"{one.column} {own.label}", own.arms) for one in result.subgroups for own in one.groups
    ]
    ends = [
        ("" if at else name, arm.label, with_error(arm.survival[-1].probability), *_against(arm))
        for name, arms in groups
        for at, arm in enumerate(arms)
        if arm.survival
    ]
    by_group = folded(
        ("at the horizon", "arm", "free of the event", "difference", "risk ratio"), ends
    )
    return folded(header, rows), *[by_group] * bool(ends)
