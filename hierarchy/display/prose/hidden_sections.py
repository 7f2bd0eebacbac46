"""The tables on the hidden cause: its classes or its trait, and what the graph missed."""

from hierarchy.common.rounding import significant
from hierarchy.common.wording import count, first_few, joined
from hierarchy.display.layout.blocks import Block, Paragraph, Table
from hierarchy.display.layout.numbers import coverage, p_value, percent, show, with_error
from hierarchy.records.result_record import ResultRecord

_SHOWN_PERCENTILES = (10, 25, 50, 75, 90)
_MOST_ROWS = 12


def meaning_of_high(result: ResultRecord) -> str:
    """Say which way a trait runs, by the proxies that reflect it most."""
    scores = {column.name: column.categories for column in result.reading.columns}
    strongest = sorted(result.loadings, key=lambda one: -abs(one.correlation))
    ways = []
    for loading in strongest:
        categories, is_up = scores[loading.column], loading.correlation > 0
        if len(categories) == 2:
            ways.append(f"{loading.column} = {categories[is_up]}")
        elif is_ordered(result, loading.column):
            ways.append(f"{'higher' if is_up else 'lower'} {loading.column}")
    named = ways[: 3 if len(joined(ways[:3])) <= 100 else 2]  # long names would fill the screen
    return f"Its high end goes with {joined(named)}." if ways else ""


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
    return (Table(header, rows),) if rows else ()


def proxies(result: ResultRecord) -> tuple[Block, ...]:
    """Return all that the proxies show of the hidden cause."""
    by_k = _class_counts(result) or _ate_by_k(result)
    return (*_loadings(result), *by_k, *_dependence(result), *_strength(result))


def _loadings(result: ResultRecord) -> tuple[Block, ...]:
    strongest = sorted(result.loadings, key=lambda one: -abs(one.correlation))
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
    header = ("k", "log-likelihood", "parameters", "BIC", "entropy", "smallest", "average effect")
    note = "Each row is a model with k groups, and a lower BIC is better."
    note += " With k = 1 there is no hidden cause." * (result.class_counts[0].k == 1)
    return (Table(header, rows), Paragraph(note + " The trait was used instead." * (not used)))


def _ate_by_k(result: ResultRecord) -> tuple[Block, ...]:
    if not result.ate_by_k:
        return ()
    rows = tuple(
        (f"{item.k}{' (used)' * (item.k == result.k)}", *show(item.ate)) for item in result.ate_by_k
    )
    header = ("k", "average effect", "std. error", coverage(result.confidence))
    meaning = "k − 1 hidden dimensions, or k groups" if result.level == 4 else "k hidden classes"
    note = (
        f"Each row allows for {meaning}, so k = 1 has no hidden cause. These are spo-ate's "
        "estimates before any refinement, so the row that was used can differ from the answer."
    )
    return (Table(header, rows), Paragraph(note))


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
    note = (
        f"The correlations are between {z} on one side and {x} on the other. The first k − 1 must "
        "be clearly above zero, in both arms."
    )
    header = ("arm", "rows", "canonical correlations", "condition number")
    return (Table(header, rows), Paragraph(note))


def _folded(header: tuple[str, ...], rows: tuple[tuple[str, ...], ...]) -> tuple[Block, ...]:
    rest = rows[_MOST_ROWS:]
    table = Table(header, rows[:_MOST_ROWS], rest=rest, rest_name=count(len(rest), "more row"))
    return (table,) if rows else ()
