"""Value labels: the words that SPSS, Stata, SAS and R attach to a column's codes."""

import math
import re
from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from hierarchy.tables.base.chunks import Labels, Ranges, Raw
from hierarchy.tables.base.limits import MAX_CATEGORIES
from hierarchy.tables.columns.fields import MISSING, Field, number_label, parse_field
from hierarchy.tables.columns.headers import fold, tidy

Declared = Mapping[Any, str | None]
"""Labels as a file has them, by codes that are numbers or text."""

_SHORT_RANGE = 100
_MARKED_NUMBER = re.compile(r"[-\d.]*\d,[\d.,]+|-?[1-9]\d?\d?(\.\d\d\d)+")
_NUMBER = re.compile(r"-?\d+(\.\d+)?(e[+-]\d+)?")
_ONE_REASON = (
    r"refus(ed|al|e)( to (answer|say))?|declined?( to (answer|say|state))|(prefer|rather) not "
    r"(to )?(answer|say)|(do not|don ?t|does not|doesn ?t) know|dk|can ?(no)?t choose|unknown|"
    r"no (answer|response)|non ?response|not (answered|applicable|asked|ascertained|available|"
    r"recorded|reported|stated|known|in universe)|inapplicable|iap|na|n a|(system )?missing"
    r"( data| value)?|(valid |legitimate )?skip(ped)?|keine angabe|weiss nicht|verweigert|"
    r"ne sait pas|refus|sans réponse|no sabe|no contesta|weet niet"
)
_NONRESPONSE = re.compile(rf"(\d+ )?({_ONE_REASON})( (or )?({_ONE_REASON}|not sure|blank))*")


def is_nonresponse(label: str) -> bool:
    """Whether a label, such as "Refused" or "-8. Don't know", says that there was no answer."""
    words = re.findall(r"[^\W_]+", label[:100].casefold())
    return bool(_NONRESPONSE.fullmatch(" ".join(words)))


def tidy_labels(declared: Declared) -> Labels:
    """Key the labels as their codes are read, so that `01` is 1, and drop those that say nothing.

    A label that is repeated gets its code added.
    """
    keys, labels = _text_keys(declared), {}
    for code, given in declared.items():
        key = keys[code] if isinstance(code, str) else number_label(float(code or 0))
        same = tidy(code) if isinstance(code, str) else key
        if code is not None and key != MISSING and (label := tidy(given or "")) not in ("", same):
            labels[key] = label
    uses = Counter(map(fold, labels.values()))
    return {
        code: label if uses[fold(label)] == 1 or is_nonresponse(label) else f"{label} ({code})"
        for code, label in labels.items()
    }


def distinct_codes(texts: Raw, declared: Declared) -> Raw:
    """A column of text, with its label in place of each code that parsing would lose."""
    keys = _text_keys(declared)
    lost = {code: key for code, key in keys.items() if key == tidy(declared[code] or "")}
    if not lost:
        return texts
    return pa.array([lost.get(text, text) for text in texts.to_pylist()], pa.large_string())


def _text_keys(declared: Declared) -> dict[str, str]:
    """What each code that is text is read as.

    That is its label if the code would be taken for another, as `1.10` for `1.1`, or for missing,
    as `NA` for Namibia, or if it depends on the decimal mark.
    """
    codes = [code for code in declared if isinstance(code, str)]
    parsed = parse_field(pa.array(codes, pa.string()), "", ".")[0]
    read = {code: parsed.label_at(row) for row, code in enumerate(codes)}
    uses, keys = Counter(read.values()), {}
    for code, key in read.items():
        label = tidy(declared[code] or "")
        if key == MISSING:
            lost = bool(code.strip(" .")) and not is_nonresponse(label)
        else:
            lost = uses[key] > 1 or bool(_MARKED_NUMBER.fullmatch(code.strip()))
        keys[code] = label if lost and label else key
    return keys


def numeric_codes(labels: Labels) -> dict[float, str]:
    """The labels whose codes are numbers, by those numbers."""
    return {float(code): label for code, label in labels.items() if _NUMBER.fullmatch(code)}


def declared_codes(ranges: Ranges, labels: Labels) -> list[str]:
    """Spell out what a file declares missing, with the labels of those codes.

    Of a long range, only the codes that have labels are listed.
    """
    codes: list[str] = []
    for low, high in ranges:
        if isinstance(low, str):
            codes += [low, high, *(code for code in labels if low <= code <= high)]
            continue
        numbers = {low} if low == high else {x for x in numeric_codes(labels) if low <= x <= high}
        if high - low <= _SHORT_RANGE:
            numbers.update(range(math.ceil(low), math.floor(high) + 1))
        codes += (number_label(float(number)) for number in sorted(numbers))
    return [*codes, *(labels[code] for code in codes if code in labels)]


def with_labels(field: Field, labels: Labels, name: str, keep: Collection[str] = ()) -> Field:
    """Put each label in place of its code. Numeric codes give the labels their order."""
    known = field.with_levels()
    numbered = list(numeric_codes(labels))
    levels = {*np.flatnonzero(np.isin(known.numbers, numbered)).tolist(), *known.words}
    texts = pa.array(labels.values(), pa.string())
    named = parse_field(texts, name, ".", keep=keep)[0].with_levels()
    place = dict(zip(labels, named.by_row(np.arange(len(named.numbers))).tolist(), strict=True))
    numbers, words = known.numbers.astype(float), dict(known.words)
    for level in levels:
        if (at := place.get(known.label(level))) is not None:
            numbers[level] = named.numbers[at]
            words[level] = named.words.get(at, "")
    words = {level: word for level, word in words.items() if word}
    if known.words or len(numbers) > MAX_CATEGORIES:
        return Field(known.codes, numbers, words, marks=known.marks)
    codes = map(number_label, np.union1d(known.numbers, numbered).tolist())
    order = (named.label(place[code]) if code in place else code for code in codes)
    return Field(known.codes, numbers, words, tuple(dict.fromkeys(map(fold, order))))
