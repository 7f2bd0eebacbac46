"""A result on one screen: the answer, the table, what to doubt, and what to run next."""

from hierarchy.common.wording import count
from hierarchy.display.layout.blocks import Block, Bullets, Paragraph, Row, Section, Table
from hierarchy.display.layout.numbers import NOT_AVAILABLE, coverage, percent, show
from hierarchy.display.prose.findings import basis, class_name, headline, shows_classes, warnings
from hierarchy.display.prose.result_sections import largest_classes, posterior_classes
from hierarchy.records.estimates import Estimate
from hierarchy.records.result_record import ResultRecord

_MOST_NOTES = 2
_LOSSES = ("Dropped", "Left out")  # the notes that come first


def brief(result: ResultRecord) -> tuple[Section, ...]:
    """Return one section, with no title."""
    lead = headline(result, _table(result) if shows_classes(result) else ())
    rest = (basis(result), *_notes(result), _next_steps(result))
    return (Section("answer", "Answer", (*lead, *warnings(result, brief=True), *rest)),)


def _table(result: ResultRecord) -> tuple[Block, ...]:
    check, posteriors, shown = (
        result.cross_check,
        posterior_classes(result),
        largest_classes(result),
    )

    def row(label: str, share: float, effect: Estimate, posterior: Estimate | None) -> Row:
        beside = show(posterior).estimate if posterior else NOT_AVAILABLE
        return (label, percent(share), *show(effect), *[beside] * bool(check))

    def of_class(at: int) -> Row:
        item, posterior = result.classes[at], posteriors[at]
        effect = posterior.effect if posterior else None
        return row(class_name(item, result), item.share.estimate, item.effect, effect)

    header = ("", "share", "effect", "std. error", coverage(result.confidence))
    rest = tuple(of_class(at) for at in range(len(result.classes)) if at not in shown)
    table = Table(
        (*header, *["posterior"] * bool(check)),
        (*map(of_class, shown), row("average", 1, result.ate, check.ate if check else None)),
        rest=rest,
        rest_name=count(len(rest), "smaller class", "smaller classes"),
    )
    return (table,)


def _notes(result: ResultRecord) -> tuple[Block, ...]:
    """What was done to the table as it was read, which a user may not expect."""
    notes = tuple(sorted(result.reading.notes, key=lambda note: not note.startswith(_LOSSES)))
    if len(notes) > _MOST_NOTES + 1:
        rest = f"The details have {len(notes) - _MOST_NOTES} more notes on how the table was read."
        notes = (*notes[:_MOST_NOTES], rest)
    return (Bullets(notes),) if notes else ()


def _next_steps(result: ResultRecord) -> Paragraph:
    can_place = shows_classes(result) and (result.model or result.row_model)
    policy = ", and `policy` whom to treat" if can_place else ""
    return Paragraph(
        "Next: --details, or summary(details=True), has every check in full. `sensitivity` "
        f"says how wrong the graph may be{policy}."
    )
