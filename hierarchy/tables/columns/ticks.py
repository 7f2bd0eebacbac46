"""Ticked options such as `3,1` and `3,10`, which look like numbers with a decimal comma."""

import re
from collections.abc import Collection

import pyarrow.compute as pc

from hierarchy.tables.base.chunks import Raw

_LIST = re.compile(r"[1-9]\d?(,[1-9]\d?)+")
_MOST_OPTIONS = 30
_TICKED = "ticked "
_DENIED = "not ticked"


def tick_evidence(texts: Raw) -> dict[str, str]:
    """Each value that could list two options and one that lists more, or one that is no list."""
    found = {}
    for value in texts.filter(pc.match_substring_regex(texts, r"^\S?[\d.]*,[\d.,]*$")):
        text = value.as_py()
        options = text.split(",")
        if not _LIST.fullmatch(text) or len(set(options)) < len(options):
            return {_DENIED: text}
        found[_TICKED + (text if len(options) == 2 else "several")] = text
    return found


def ticked_example(evidence: dict[str, str], alone: Collection[float], doubted: bool) -> str | None:
    """A value that shows a column to list ticked options, if it does.

    Three options are no number, and no program writes both `3,1` and `3,10` as decimals. Short of
    that, most options must also stand `alone`, unless the table is known to use decimal commas.
    """
    lists = sorted(text for style, text in evidence.items() if style.startswith(_TICKED))
    if _DENIED in evidence or not lists:
        return None
    if several := evidence.get(_TICKED + "several"):
        return several
    firsts, seconds = zip(*(map(int, text.split(",")) for text in lists), strict=True)
    options = {*firsts, *seconds}
    if max(options) > _MOST_OPTIONS:
        return None
    if twin := next((f"{text}0" for text in lists if f"{text}0" in lists), None):
        return twin
    halves = set(seconds) == {5}
    familiar = 3 * len(options.intersection(alone)) > 2 * len(options)
    return lists[0] if familiar and not (halves or doubted) else None
