"""Which of a column's values a user means, and which of two is evidently the 1.

A wrong guess would reverse the answer, so only pairs that can mean one thing are taken as read.
"""

from collections.abc import Sequence

import pyarrow as pa

from hierarchy.common.errors import InputError
from hierarchy.common.wording import listing, option, quoted, rows
from hierarchy.records.estimates import Column
from hierarchy.records.options.keywords import one_or_more, split_names
from hierarchy.tables.base.limits import MAX_ARMS
from hierarchy.tables.columns.fields import parse_field
from hierarchy.tables.columns.headers import fold
from hierarchy.tables.passes.kinds import Locate
from hierarchy.tables.passes.survey import Tally

_EVIDENT = {
    ("0", "1"),
    ("false", "true"),
    ("f", "t"),
    ("no", "yes"),
    ("n", "y"),
    ("0", "yes"),
    ("unchecked", "checked"),
    ("absent", "present"),
    *(
        (control, treated)
        for control in ("control", "ctrl", "untreated", "placebo")
        for treated in ("treated", "treatment", "treat", "intervention")
    ),
    ("unexposed", "exposed"),
}
_NEGATIONS = ("no ", "no_", "no-", "not ", "not_", "non-", "non ", "without ")
_SYNONYMS = {"1": "true", "true": "1", "0": "false", "false": "0"}


def spellings(value: object) -> set[str]:
    """The folded labels that a user may mean by `value`. True and 1 are the same."""
    parsed = parse_field(pa.array([str(value)]), "", None)[0]
    label = fold(parsed.label_at(0))
    return {
        label,
        fold(parsed.as_typed().label_at(0)),
        fold(str(value)),
        _SYNONYMS.get(label, label),
    }


def picked(value: object, keyword: str, tally: Tally) -> list[str]:
    """Return the labels of one value or a list. Text that is no label may be a list with commas."""
    found, labels = tally.categories(), list[str]()
    for one in one_or_more(value):
        meant = spellings(one)
        if same := [label for label in found if fold(label) in meant]:
            labels.append(same[0])
        elif isinstance(one, str) and len(parts := split_names(one)) > 1:
            labels += picked(parts, keyword, tally)
        else:
            raise InputError(
                f"{option(keyword)} is {quoted(str(one))}, but no usable row of "
                f"{quoted(tally.name)} has that value. Its values are {listing(found)}."
            )
    return list(dict.fromkeys(labels))


def pooled(name: str, groups: Sequence[Sequence[str]], missing: int) -> Column:
    """Return a column with a category for each group of labels."""
    merged = tuple((label, code) for code, own in enumerate(groups) for label in own if own[1:])
    return Column(name, "categorical", tuple(map(" + ".join, groups)), missing, merged=merged)


def ordered(labels: list[str], one: str | None) -> tuple[str, str] | None:
    """Put two labels in the order 0, 1, or return None if nothing says which is which."""
    for low, high in (labels, labels[::-1]):
        if high == one or (one is None and _is_evident(fold(low), fold(high))):
            return low, high
    return None


def _is_evident(low: str, high: str) -> bool:
    thing = high.removeprefix("with ")
    return (low, high) in _EVIDENT or any(low == negation + thing for negation in _NEGATIONS)


def census(tally: Tally, locate: Locate, doubted: str | None = None) -> str:
    """List a column's values, and where a `doubted` one is, or the rarest, which may be a typo."""
    if len(found := tally.categories()) > MAX_ARMS:
        words_first = sorted(found, key=lambda label: label not in tally.words)
        return f"{listing(words_first[:6])} and more"
    rarest = doubted or min(found, key=found.__getitem__)
    counts = ", ".join(f"{quoted(label)} ({rows(count)})" for label, count in found.items())
    return f"{counts}. The first {quoted(rarest)} is in {locate(tally.name, [rarest])[1]}"
