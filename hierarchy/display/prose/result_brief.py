"""A result on one screen: the answer, the table, what to doubt, and what to run next."""

from dataclasses import replace

from hierarchy.common.rounding import NOT_AVAILABLE, percent
from hierarchy.display.layout.blocks import Block, Bullets, Paragraph, Row, Section
from hierarchy.display.layout.numbers import coverage, show
from hierarchy.display.prose.findings import basis, headline, shows_classes, warnings
from hierarchy.display.prose.naming import average_name
from hierarchy.display.prose.noise import without_noise
from hierarchy.display.prose.result_sections import class_table, posterior_ate
from hierarchy.records.estimates import Estimate, known
from hierarchy.records.result_record import ResultRecord, effect_of, has_dose, has_many_arms

_MOST_NOTES = 2
_LOSSES = ("Dropped", "Left out", "Weighted")  # the notes that come first


def brief(result: ResultRecord) -> tuple[Section, ...]:
    """Return one section, with no title."""
    result = without_noise(result)
    lead = headline(
        result, _table(result) if shows_classes(result) and not has_many_arms(result) else ()
    )
    rest = (basis(result), *_notes(result), _next_steps(result))
    return (Section("answer", "Answer", (*lead, *warnings(result, brief=True), *rest)),)


def _table(result: ResultRecord) -> tuple[Block, ...]:
    def row(label: str, share: float, effect: Estimate, posterior: Estimate | None) -> Row:
        second = show(posterior).estimate if posterior else NOT_AVAILABLE
        return (label, percent(share), *show(effect), *[second] * bool(result.cross_check))

    header = (
        "",
        "share",
        "slope" if has_dose(result) else "effect",
        "std. error",
        coverage(result.confidence),
    )
    table = class_table(
        result,
        (*header, *["posterior"] * bool(result.cross_check)),
        lambda one: [row(one.name, one.item.share.estimate, known(one.item.effect), one.effect)],
    )
    average = row(average_name(result), 1, result.ate or effect_of(result), posterior_ate(result))
    return (replace(table, rows=(*table.rows, average)),)


def _notes(result: ResultRecord) -> tuple[Block, ...]:
    """What was done to the table as it was read, which a user may not expect."""
    notes = tuple(sorted(result.reading.notes, key=lambda note: not note.startswith(_LOSSES)))
    if len(notes) > _MOST_NOTES + 1:
        rest = f"The details have {len(notes) - _MOST_NOTES} more notes on how the table was read."
        notes = (*notes[:_MOST_NOTES], rest)
    return (Bullets(notes),) if notes else ()


def _next_steps(result: ResultRecord) -> Paragraph:
    can_place = (
        shows_classes(result) and (result.model or result.row_model or result.dose_model)
    ) or result.causes
    policy = ", and `policy` whom to treat" if can_place else ""
    return Paragraph(
        "Next: --details, or summary(details=True), has every check in full. `sensitivity` "
        f"says how wrong the graph may be{policy}."
    )
