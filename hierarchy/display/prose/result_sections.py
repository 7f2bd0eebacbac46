"""The tables and lists that follow the answer."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from hierarchy.common.rounding import NOT_AVAILABLE
from hierarchy.common.wording import count, first_few, joined
from hierarchy.display.layout.blocks import (
    Block,
    Bullets,
    Findings,
    Paragraph,
    Row,
    Section,
    TableBlock,
)
from hierarchy.display.layout.numbers import chance, coverage, show, with_error
from hierarchy.display.prose import (
    arm_sections,
    cross_check_sections,
    hidden_sections,
    survival_sections,
)
from hierarchy.display.prose.findings import answer, finding, robust_words, warnings
from hierarchy.display.prose.naming import class_name, comparison, is_risk, measure, people
from hierarchy.display.prose.noise import without_noise
from hierarchy.display.prose.population_sections import balance
from hierarchy.records.estimates import ClassResult, Column, Estimate, known
from hierarchy.records.paired_figures import paired
from hierarchy.records.posterior_figures import PosteriorArm
from hierarchy.records.result_record import (
    EFFECTS,
    ResultRecord,
    effect_name,
    effect_of,
    has_dose,
    has_many_arms,
)
from hierarchy_models.data.hidden import LatentTrait

_MOST_CLASSES = 12
_MOST_DIFFERENCES = 10
_MOST_TRAITS = 24
_MOST_COVARIATES = 8


def sections(result: ResultRecord) -> tuple[Section, ...]:
    """Return everything there is to say about `result`, in reading order."""
    result = without_noise(result)
    part = "third of the trait" if result.hidden == "trait" else "class"
    part = "group" if result.level == 1 else part
    assumed = (Bullets(result.assumptions),) * bool(result.assumptions)
    rest = (
        Section("effects", "Effects", _effects(result)),
        Section("classes", f"Who is in each {part}", _membership(result)),
        Section("balance", "Balance and overlap", balance(result)),
        Section("proxies", "What the proxies show", hidden_sections.proxies(result)),
        Section("checks", "Checks", _checks(result)),
        Section("data", "How the data were read", _reading(result)),
        Section("assumptions", "Assumptions that these data cannot test", assumed),
    )
    return (answer(result), *(section for section in rest if section.blocks))


class Listed(NamedTuple):
    """A class as it is shown, with its posterior if the cross-check has a match."""

    name: str
    item: ClassResult
    effect: Estimate | None
    share: Estimate | None
    arms: tuple[PosteriorArm, ...]


def listed_classes(result: ResultRecord) -> tuple[list[Listed], list[Listed]]:
    """Return the largest classes and the rest, by effect or along a trait. One is the average."""
    classes = result.classes if len(result.classes) > 1 else ()
    posteriors = result.cross_check.classes if result.cross_check else ()
    shares = [0 if math.isnan(item.share.estimate) else item.share.estimate for item in classes]
    largest = sorted(range(len(classes)), key=lambda at: -shares[at])[:_MOST_CLASSES]
    parts: tuple[list[Listed], list[Listed]] = [], []
    for at, item in enumerate(classes):
        one = posteriors[at] if len(posteriors) == len(classes) else None
        second = (one.effect, one.share, one.arms) if one else (None, None, ())
        parts[at not in largest].append(Listed(class_name(item, result), item, *second))
    if result.hidden == "trait":
        parts[0].sort(key=lambda one: low_to_high(one.item))
    return parts


def low_to_high(item: ClassResult) -> int:
    """Return the place of a trait's third, or 0 for a class."""
    labels = LatentTrait().labels
    return labels.index(item.label) if item.label in labels else 0


def posterior_ate(result: ResultRecord) -> Estimate | None:
    """Return the average effect's or, where the result has none, that of its `effect`."""
    check = result.cross_check
    return (check.ate or check.effect) if check else None


def covariates(result: ResultRecord) -> list[Column]:
    """Return the columns that were adjusted for."""
    proxies = _proxy_roles(result)
    return [column for column in result.reading.columns if column.name not in proxies]


def class_table(
    result: ResultRecord, header: Row, rows_of: Callable[[Listed], list[Row]]
) -> TableBlock:
    """Return a table with rows for each class, those of the smaller classes folded away."""
    parts = listed_classes(result)
    shown, rest = (tuple(row for one in part for row in rows_of(one)) for part in parts)
    nouns = ("smaller group",) if result.level == 1 else ("smaller class", "smaller classes")
    name = count(len(parts[1]), *nouns)
    return TableBlock(header, shown, rest=rest, rest_name=name)


def _effects(result: ResultRecord) -> tuple[Block, ...]:
    check, interval = result.cross_check, coverage(result.confidence)
    header = ("", "estimate", "std. error", interval, *(("posterior", interval) if check else ()))

    def row(label: str, value: Estimate, posterior: Estimate | None) -> Row:
        second = show(posterior)[::2] if posterior else (NOT_AVAILABLE,) * 2 * bool(check)
        return (label, *show(value), *second)

    def rows_of(one: Listed) -> list[Row]:
        share = [row(f"{one.name}: share", one.item.share, one.share)] * (result.hidden != "trait")
        return [*effects_of(one.item, one, f"{one.name}: "), *share]

    def effects_of(ours: ClassResult | ResultRecord, theirs: Any, lead: str) -> list[Row]:
        if not has_many_arms(result):
            name = "slope" if has_dose(result) else "effect"
            return [row(lead + name, known(ours.effect), theirs.effect)]
        posteriors = {arm.label: arm.effect for arm in (theirs.arms if theirs else ())}
        return [
            row(f"{lead}effect of {arm.label}", arm.effect, posteriors.get(arm.label))
            for arm in ours.arms[1:]
        ]

    whose, table = result.estimand or "ate", class_table(result, header, rows_of)
    first = effects_of(result, check, "") if has_many_arms(result) else []
    if not first and (whose != "ate" or has_dose(result)):
        first = [row(effect_name(result), effect_of(result), check.effect if check else None)]
    first += [row(EFFECTS["ate"], result.ate, posterior_ate(result))] if result.ate else []
    later = (one for one in paired(result, check) if one.part == "subgroup") if check else ()
    last = (row(one.name.removeprefix("the "), one.estimate, one.posterior) for one in later)
    table = replace(table, rows=(*first, *table.rows, *last))
    return (
        table,
        *hidden_sections.curve(result),
        Paragraph(" ".join(_effect_notes(result, table))),
        *_arms(result),
        *arm_sections.responses(result),
        *survival_sections.curves(result),
        *_contrasts(result),
    )


def _effect_notes(result: ResultRecord, table: TableBlock) -> list[str]:
    notes = [f"An effect is the change in {measure(result)} under {comparison(result)}."]
    if result.trimmed:
        notes.append("Every figure is about the rows kept after trimming.")
    if len(result.classes) == 1 and (result.k or 1) > 1:
        notes.append(f"The {result.k} hidden classes could not be separated, so none is listed.")
    if result.robust is not None:
        words = (
            f"the {effect_name(result)} {robust_words(result)}"
            if result.robust
            else "no effect fits, so the data reject a linear bridge"
        )
        notes.append(f"By a set that holds however weak the proxies are, {words}.")
    if result.cross_check:
        notes.append("The posterior is given as its mean and equal-tailed interval.")
    if any(NOT_AVAILABLE in row[1:] for row in table.rows + table.rest):
        notes.append(f"{NOT_AVAILABLE} means not available from these data.")
    return [*notes, f"Estimator: {result.estimator.rstrip('.')}."]


def _arms(result: ResultRecord) -> tuple[Block, ...]:
    if not result.arms:
        return ()
    name, interval = result.reading.treatment.name, coverage(result.confidence)
    rows = tuple((f"{name} = {arm.label}", f"{arm.n:,}", *show(arm.mean)) for arm in result.arms)
    note = f"Each estimate is {measure(result)} if {people(result)} got that arm."
    note += arm_sections.unvarying(result)
    note += " These intervals are widened so that they hold together." * result.joint
    return TableBlock(("arm", "rows", "estimate", "std. error", interval), rows), Paragraph(note)


def _contrasts(result: ResultRecord) -> tuple[Block, ...]:
    if not (found := result.contrasts):
        return ()
    names = {item.label: class_name(item, result) for item in result.classes}
    overall = {
        "effect on the treated": found.att,
        "effect on the untreated": found.atu,
        "survival difference": found.survival_difference,
        "risk ratio": found.risk_ratio,
        "odds ratio": found.odds_ratio,
    }
    measures = [one for one in overall.items() if one[0] != EFFECTS[result.estimand or "ate"]]
    if 1 < len(result.classes) <= _MOST_CLASSES:
        measures += [(f"{names[one.label]}: risk ratio", one.risk_ratio) for one in result.classes]
    if len(result.differences) <= _MOST_DIFFERENCES:
        measures += [
            (" less ".join(map(names.__getitem__, one.classes)), one.effect)
            for one in result.differences
        ]
    rows = tuple((name, *show(value)) for name, value in measures if value)
    header = "other measures", "estimate", "std. error", coverage(result.confidence)
    return (TableBlock(header, rows),) * bool(rows)


def _membership(result: ResultRecord) -> tuple[Block, ...]:
    if len(result.classes) < 2:
        return ()

    if has_dose(result):
        return (*_profiles(result), Paragraph("Standard errors are in brackets."))

    def rows_of(one: Listed) -> list[Row]:
        item = one.item
        if has_many_arms(result):
            return [
                ("" if at else one.name, arm.label, f"{arm.n:,}", with_error(arm.mean))
                for at, arm in enumerate(item.arms)
            ]
        values = (item.treatment_rate, item.outcome_untreated, item.outcome_treated)
        return [(one.name, *(with_error(known(own)) for own in values))]

    header = ("", "chance of treatment", "outcome if untreated", "outcome if treated")
    header = ("", "arm", "rows", "outcome") if has_many_arms(result) else header
    note = Paragraph(f"The outcome is {measure(result)}. Standard errors are in brackets.")
    return (class_table(result, header, rows_of), *_profiles(result), note)


def _profiles(result: ResultRecord) -> tuple[Block, ...]:
    """Return the proxies' means, a class to a column. Of two categories, one tells all."""
    classes = listed_classes(result)[0]
    cells: dict[str, dict[str | None, list[str]]] = defaultdict(dict)  # by proxy, then category
    for position, one in enumerate(classes):
        for trait in one.item.profile:
            row = cells[trait.column].setdefault(trait.category, [NOT_AVAILABLE] * len(classes))
            row[position] = (with_error if trait.category is None else chance)(trait.mean)
    shown: list[Row] = []
    rest: list[Row] = []
    for name, rows in cells.items():
        part, lead = shown if len(shown) < _MOST_TRAITS else rest, f"chance of {name}"
        for category, row in list(rows.items())[len(rows) == 2 :]:
            part.append((f"mean of {name}" if category is None else f"{lead} = {category}", *row))
            lead = "…"
    header = ("", *(one.name for one in classes))
    table = TableBlock(
        header, tuple(shown), rest=tuple(rest), rest_name=count(len(rest), "more row")
    )
    return (table,) if shown else ()


def _checks(result: ResultRecord) -> tuple[Block, ...]:
    blocks: list[Block] = []
    told = [doubt.text for block in warnings(result) for doubt in block.items]  # in the answer
    if rest := tuple(one for one in map(finding, result.checks) if one.text not in told):
        blocks.append(Findings(rest))
    return (*blocks, *cross_check_sections.diagnostics(result))


def _reading(result: ResultRecord) -> tuple[Block, ...]:
    reading = result.reading
    roles = _proxy_roles(result)
    adjusted = covariates(result)
    is_many = len(adjusted) > _MOST_COVARIATES
    arms, status = reading.treatment.categories, reading.status
    given = (
        f"arms: {joined(arms)}"
        if arms[2:]
        else f"{arms[1]} is treated, {arms[0]} is untreated"
        if arms
        else "a dose"
    )
    event = f"binary: the event is {reading.outcome.categories[1]}" if is_risk(result) else ""
    rows = [
        (reading.treatment, "treatment", given),
        (reading.outcome, "outcome", event or ("a time" if status else "numeric")),
        *([(status, "status", f"the event is {status.categories[1]}")] if status else []),
        *(
            (column, roles.get(column.name, "covariate"), _kind(column))
            for column in reading.columns
            if not (is_many and column in adjusted)
        ),
    ]
    notes = [*(_covariate_lists(adjusted) if is_many else ()), *reading.notes]
    used = f"{count(result.n, 'row')} used and {result.dropped:,} dropped, from {reading.source}."
    cells = tuple((column.name, role, f"{column.missing:,}", kind) for column, role, kind in rows)
    table = TableBlock(("column", "role", "missing", "read as"), cells, numeric=False)
    return (Paragraph(used), table, *([Bullets(tuple(notes))] if notes else []))


def _proxy_roles(result: ResultRecord) -> dict[str, str]:
    offered = result.verdict.roles
    adjusted = result.verdict.adjustment or () if result.method == "adjustment" else ()
    roles = {name: "proxy, not used" for name in (*offered.z, *offered.x) if name not in adjusted}
    return roles | dict.fromkeys(result.z, "proxy Z") | dict.fromkeys(result.x, "proxy X")


def _kind(column: Column) -> str:
    if column.learned:
        return "learned, and not in the table"
    return column.kind + f": {first_few(column.categories, spare=1)}" * (column.kind != "numeric")


def _covariate_lists(columns: Sequence[Column]) -> list[str]:
    lists = []
    for kind in ("numeric", "categorical"):
        if names := [_with_gaps(column) for column in columns if column.kind == kind]:
            lists.append(f"{count(len(names), f'{kind} covariate')}: {joined(names)}.")
    return lists


def _with_gaps(column: Column) -> str:
    return column.name + f" ({column.missing:,} missing)" * bool(column.missing)
