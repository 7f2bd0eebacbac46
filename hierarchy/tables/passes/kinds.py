"""Whether a column is categorical or numeric, and when it can be neither."""

import math
import re
import shlex
from collections.abc import Callable
from dataclasses import replace

from hierarchy.common.errors import InputError
from hierarchy.common.wording import listing, option, quoted, rows
from hierarchy.records.estimates import Column
from hierarchy.records.options.table_options import spell_missing_values
from hierarchy.tables.base.limits import MAX_CATEGORIES, MAX_MAGNITUDE, MAX_WHOLE_CATEGORIES
from hierarchy.tables.base.request import Request
from hierarchy.tables.columns.fields import MISSING, number_label
from hierarchy.tables.columns.headers import fold
from hierarchy.tables.passes.survey import Tally, too_many_categories
from hierarchy_models.data.sample import Variable

Locate = Callable[[str, list[str]], tuple[str, str]]
"""Given a column and labels, returns the first of them in the table and where it is."""

_INFINITY = re.compile(r"[+−-]?(inf|infinity|∞)", re.IGNORECASE)
_ID_NAME = re.compile(r"(^|[\W_])(?i:id|identifier)$|[a-z]I[dD]$")
_AMOUNT = re.compile(r"[+−-]?([$€£¥₹]?) ?[+−-]?\d(?:[\d.,' ]*\d)?( ?[%$€£¥₹]| [^\W\d][^\d ]{0,7}|)")
_BRACKETED = re.compile(r"\(\d[\d.,]*\)")
_NEGATIVES = "If brackets mark negative numbers, write a minus sign instead."
_FRACTION = re.compile(r"[+−-]?\d+[.,]\d+")
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4}")


def is_numeric(tally: Tally, request: Request) -> bool:
    """Whether the numbers of a proxy or a covariate are quantities."""
    if tally.name in request.categorical or not tally.moments.n:
        return False
    few = tally.moments.whole and len(tally.smallest) <= MAX_WHOLE_CATEGORIES
    mostly_words = tally.words.total() > tally.moments.n
    return tally.name in request.numeric or not (few or mostly_words)


def read_column(
    tally: Tally, request: Request, missing: int, locate: Locate
) -> tuple[Column, Variable]:
    """Decide what a proxy or a covariate is."""
    name, numeric = tally.name, is_numeric(tally, request)
    blanks = request.missing == "keep" and tally.missing > 0
    if blanks and not tally.filled:
        raise InputError(
            f"Column {quoted(name)} is blank on every usable row. Fill it in, or leave it out."
        )
    if name not in request.categorical and (numeric or not any(tally.orders)):
        refuse_strays(tally, numeric or name in request.numeric, locate, can_be_categorical=True)
        refuse_amounts(tally, can_be_categorical=True)
    if numeric and tally.moments.low < tally.moments.high:
        if name in request.proxies and name not in request.numeric:
            _refuse_numbered_rows(tally)
        return Column(name, "numeric", missing=missing), replace(
            numeric_variable(tally), blanks=blanks
        )
    labels = [number_label(tally.moments.low)] if numeric else list(tally.categories())
    if len(labels) > max(20, tally.filled / 2):
        raise InputError(
            f"Column {quoted(name)} looks like an id: most rows have a value of their own, such as "
            f"{listing(labels[:3])}. An id says nothing of a row's class, so leave it out. If it is"
            " a quantity or a date, write it as plain numbers."
        )
    if len(labels) > MAX_CATEGORIES:
        raise too_many_categories(name, labels)
    declared = tally.in_order(labels)
    labels = declared or labels
    scores = () if tally.words else tuple(map(float, labels))
    if tally.missing and not blanks:
        labels, declared, scores = [*labels, MISSING], None, ()
    variable = Variable(len(labels), blanks=blanks, ordered=bool(declared or scores), scores=scores)
    return Column(name, "categorical", tuple(labels), missing), variable


def lookalike_notes(column: Column) -> list[str]:
    """Point out categories that differ only by a last punctuation mark, which may be a slip."""
    seen: dict[str, str] = {}
    return [
        f"In {quoted(column.name)}, {quoted(first)} and {quoted(label)} were read as different "
        "categories. If they are one, correct the table."
        for label in column.categories
        if (first := seen.setdefault(fold(label).rstrip(".,;"), label)) != label
    ][:3]


def date_notes(column: Column, request: Request) -> list[str]:
    """Point out many dates read as categories, where a trend may have been meant."""
    dates = sum(bool(_DATE.match(label)) for label in column.categories)
    if dates <= MAX_WHOLE_CATEGORIES or column.name in request.categorical:
        return []
    return [
        f"Each of the {dates} dates in {quoted(column.name)} was read as a category. For a trend, "
        "write them as numbers, such as days since the start."
    ]


def numeric_variable(tally: Tally) -> Variable:
    moments = tally.moments
    scale = math.sqrt(moments.squares / moments.n)
    if scale < 1 / MAX_MAGNITUDE:
        raise InputError(
            f"Column {quoted(tally.name)} varies by less than {1 / MAX_MAGNITUDE:g}. Rescale it."
        )
    return Variable(0, moments.mean, scale)


def refuse_strays(
    tally: Tally,
    numeric: bool,
    locate: Locate,
    *,
    can_be_categorical: bool = False,
    is_dose: bool = False,
) -> None:
    """Refuse infinity, and words among numbers.

    Among a few whole numbers a word can be a category, as in 0, 1, 2, "3+". It is a stray there
    only if words are on one row, or on at most one in a hundred.
    """
    moments, worded = tally.moments, tally.words.total()
    extremes = [end for end in (moments.low, moments.high) if abs(end) > MAX_MAGNITUDE]
    infinite = [word for word in tally.words if _INFINITY.fullmatch(word)]
    if moments.n and (extremes or (infinite and len(infinite) == len(tally.words))):
        label, place = locate(tally.name, [*map(number_label, extremes), *infinite])
        size = "infinite" if _INFINITY.fullmatch(label) else f"beyond {MAX_MAGNITUDE:g}"
        raise InputError(
            f"Column {quoted(tally.name)} has {quoted(label)} in {place}, which is {size}. "
            "Correct it, or leave the cell empty if the value is missing."
        )
    rare = worded < moments.n and worded <= max(1, moments.n / 100)
    if worded and (numeric or rare):
        label, place = locate(tally.name, list(tally.words))
        others = f" Text is on {rows(worded)} in all." if worded > 1 else ""
        advice = f" If the values are categories, say so with {option('categorical')}."
        if _BRACKETED.fullmatch(label):
            others += f" {_NEGATIVES}"
        elif is_dose:
            others += " If it means no dose, write 0, since a missing dose drops its row."
        raise InputError(
            f"Column {quoted(tally.name)} has {quoted(label)} in {place}, which is not a number."
            f"{others} Correct it, or if it means missing give --missing-values "
            f"{shlex.quote(spell_missing_values({tally.name: [label[:60]]}))} (missing_values=)."
            f"{advice if can_be_categorical else ''}"
        )


def refuse_amounts(tally: Tally, *, can_be_categorical: bool = False) -> None:
    """Refuse many words that are all numbers with one unit, or with the other decimal mark."""
    words = sorted(tally.words)
    if len(words) <= MAX_WHOLE_CATEGORIES:
        return
    units = {amount and (amount[1], amount[2].strip()) for amount in map(_AMOUNT.fullmatch, words)}
    if all(map(_FRACTION.fullmatch, words)):
        fault = f"numbers with another decimal mark than {option('decimal')} gives. Correct that."
    elif all(map(_BRACKETED.fullmatch, words)):
        fault = f"numbers in brackets. {_NEGATIVES}"
    elif len(units) == 1 and any(units.pop() or ()):
        fault = "numbers with a unit. Remove the unit."
    else:
        return
    advice = f" If they are categories, say so with {option('categorical')}."
    raise InputError(
        f"Column {quoted(tally.name)} has values such as {listing(words[:3])}, which are "
        f"{fault}{advice if can_be_categorical else ''}"
    )


def _refuse_numbered_rows(tally: Tally) -> None:
    """Refuse whole numbers that never repeat, if a measurement would have, or the name says id."""
    if not tally.moments.whole or tally.repeats.max() > 1:
        return
    expected_ties = len(tally.smallest) ** 2 / (2 * (tally.smallest[-1] - tally.smallest[0] + 1))
    if expected_ties >= 15 or _ID_NAME.search(tally.name):
        raise InputError(
            f"Column {quoted(tally.name)} looks like an id: whole numbers that never repeat. An id "
            "says nothing of a row's class, so it cannot be a proxy. Leave it out or, if it is a "
            f"measurement, say so with {option('numeric')}."
        )
