"""The tables on the hidden cause: its classes or its trait, and what the graph missed."""

import re

from hierarchy.common.rounding import percent, significant
from hierarchy.common.wording import count, first_few, joined
from hierarchy.display.layout.blocks import Block, Paragraph, TableBlock
from hierarchy.display.layout.numbers import coverage, p_value, show, with_error
from hierarchy.display.prose.naming import sizes_tried
from hierarchy.records.arm_names import ArmNames
from hierarchy.records.result_record import ResultRecord, has_factors
from hierarchy_models.data.hidden import LatentTrait

_SHOWN_PERCENTILES = (10, 25, 50, 75, 90)
_MOST_ROWS = 12
_RARE = 0.02  # added to both chances, so that an answer which few give cannot stand out


def meaning_of_high(result: ResultRecord) -> str:
    """Say which way a trait runs, by the proxies that reflect it most."""
    scores = {column.name: column.categories for column in result.reading.columns}
    strongest = sorted(result.loadings, key=lambda one: -abs(one.correlation))
    ways = []
    for loading in strongest:
        categories, is_up = scores[loading.column], loading.correlation > 0
        if len(categories) == 2:
            ways.append(f"{loading.column} = {categories[is_up]}")
        elif not is_ordered(result, loading.column):
            ways += [f"{loading.column} = {one}" for one in _most_telling(result, loading.column)]
        elif has_words(categories):
            ways.append(f"{loading.column} towards {categories[-is_up]}")
        else:
            ways.append(f"{'higher' if is_up else 'lower'} {loading.column}")
    named = ways[: 3 if len(joined(ways[:3])) <= 100 else 2]  # long names would fill the screen
    return f"Its high end goes with {joined(named)}." if ways else ""


def has_words(categories: tuple[str, ...]) -> bool:
    """Return whether "higher" would leave a reader to guess which answers are meant."""
    return not all(re.fullmatch(r"-?[\d.]+(e[+-]\d+)?", label) for label in categories)


def _most_telling(result: ResultRecord, name: str) -> list[str]:
    """Return the answer that most favours a trait's top third over its bottom one, if any."""
    thirds, (bottom, *_, top) = {one.label: one for one in result.classes}, LatentTrait().labels
    if not thirds.keys() >= {bottom, top}:
        return []
    odds = {
        high.category: (high.mean.estimate + _RARE) / (low.mean.estimate + _RARE)
        for low, high in zip(thirds[bottom].profile, thirds[top].profile, strict=True)
        if high.column == name and high.category is not None
    }
    return sorted(odds, key=odds.__getitem__)[-1:]


def is_ordered(result: ResultRecord, name: str) -> bool:
    """Return whether a proxy of the likelihood is a number or a scale."""
    at = [column.name for column in result.reading.columns].index(name)
    coding = result.model and result.model.coding
    return bool(coding and coding.items[coding.columns.index(at)].scores)


def curve(result: ResultRecord) -> tuple[Block, ...]:
    rows = tuple(
        (f"{point.percentile}th", *show(point.effect))
        for point in result.curve
        if point.percentile in _SHOWN_PERCENTILES
    )
    header = ("percentile of the trait", "effect", "std. error", coverage(result.confidence))
    return (TableBlock(header, rows),) if rows else ()


def proxies(result: ResultRecord) -> tuple[Block, ...]:
    """Return all that the proxies show of the hidden cause."""
    by_k = _class_counts(result) or _ate_by_k(result)
    return (*_loadings(result), *by_k, *_dependence(result), *_strength(result))


def _loadings(result: ResultRecord) -> tuple[Block, ...]:
    strongest = sorted(result.loadings, key=lambda one: -abs(one.correlation))
    if has_factors(result):
        named = tuple((one.column, one.cause or "", f"{one.correlation:z.2f}") for one in strongest)
        return _folded(("proxy", "trait", "correlation"), named)
    rows = tuple((one.column, f"{one.correlation:z.2f}") for one in strongest)
    return _folded(("proxy", "correlation with the trait"), rows)


def _class_counts(result: ResultRecord) -> tuple[Block, ...]:
    if not result.class_counts:
        return ()
    used = result.k if result.hidden == "classes" else None
    rows = tuple(
        (
            f"{one.k}{' (used)' * (one.k == used)}",
            f"{one.log_likelihood:,.1f}",
            f"{one.parameters:,}",
            f"{one.bic:,.1f}",
            f"{one.entropy:.2f}" if one.k > 1 else "",
            percent(one.smallest_share),
            with_error(one.ate),
        )
        for one in result.class_counts
    )
    scores = ("log-likelihood", "parameters", "BIC", "entropy")
    header = ("classes", *scores, "smallest", "average effect")
    note = "Each row is a model with that many classes, and a lower BIC is better."
    note += " With one there is no hidden cause." * (result.class_counts[0].k == 1)
    table = TableBlock(header, rows)
    if result.ate is None:
        table = TableBlock(header[:-1], tuple(row[:-1] for row in rows))
    return (table, Paragraph(note + " The trait was used instead." * (not used)))


def _ate_by_k(result: ResultRecord) -> tuple[Block, ...]:
    if not result.ate_by_k:
        return ()
    noun, labels = sizes_tried(result)
    rows = tuple((at, *show(one.ate)) for at, one in zip(labels, result.ate_by_k, strict=True))
    header = (noun, "average effect", "std. error", coverage(result.confidence))
    note = (
        f"Each row allows for that many {noun}, so the first has no hidden cause. These are "
        "spo-ate's estimates before any refinement, so the row that was used can differ from the "
        "answer."
    )
    return (TableBlock(header, rows), Paragraph(note))


def _dependence(result: ResultRecord) -> tuple[Block, ...]:
    rows = tuple(
        (" <-> ".join(one.columns), f"{one.correlation:z.2f}", p_value(one.p_value))
        for one in result.dependence
    )
    return _folded(("edge that the graph lacks", "correlation", "test"), rows)


def _strength(result: ResultRecord) -> tuple[Block, ...]:
    if not result.strength or result.class_counts:  # the likelihood does not rest on two sides
        return ()
    rows = tuple(
        (
            arm.arm,
            f"{arm.n:,.0f}",
            first_few([f"{value:.3f}" for value in arm.canonical_correlations], spare=1) or "none",
            significant(arm.condition_number),
        )
        for arm in result.strength
    )
    z, x = first_few(result.z, spare=1), first_few(result.x, spare=1)
    first = f"first {result.k - 1}" if result.k and result.k > 2 else "first"
    note = (
        f"The correlations are between {z} on one side and {x} on the other. The {first} must be "
        f"clearly above zero, in {ArmNames.of(result.reading.treatment).every}."
    )
    header = ("arm", "rows", "canonical correlations", "condition number")
    return (TableBlock(header, rows), Paragraph(note))


def _folded(header: tuple[str, ...], rows: tuple[tuple[str, ...], ...]) -> tuple[Block, ...]:
    rest = rows[_MOST_ROWS:]
    table = TableBlock(header, rows[:_MOST_ROWS], rest=rest, rest_name=count(len(rest), "more row"))
    return (table,) if rows else ()
