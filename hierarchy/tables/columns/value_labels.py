"""Value labels: the words that SPSS, Stata, SAS and R attach to a column's codes."""

import re
from collections import Counter
from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from hierarchy.tables.base.chunks import Labels
from hierarchy.tables.base.limits import MAX_CATEGORIES
from hierarchy.tables.columns.fields import MISSING, Field, number_label, parse_field
from hierarchy.tables.columns.headers import fold, tidy

_NUMBER = re.compile(r"-?\d+(\.\d+)?")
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


def tidy_labels(declared: Mapping[float | str, str]) -> Labels:
    """Drop the labels that say nothing, and add its code to each label that is repeated."""
    coded = (
        (tidy(code) if isinstance(code, str) else number_label(float(code)), tidy(label or ""))
        for code, label in declared.items()
    )
    labels = {code: label for code, label in coded if label not in ("", code) and code != MISSING}
    uses = Counter(map(fold, labels.values()))
    return {
        code: label if uses[fold(label)] == 1 or is_nonresponse(label) else f"{label} ({code})"
        for code, label in labels.items()
    }


def numeric_codes(labels: Labels) -> dict[float, str]:
    """The labels whose codes are numbers, by those numbers."""
    return {float(code): label for code, label in labels.items() if _NUMBER.fullmatch(code)}


def with_labels(field: Field, labels: Labels, name: str) -> Field:
    """Put each label in place of its code. Numeric codes give the labels their order."""
    known = field.with_levels()
    numbered = list(numeric_codes(labels))
    levels = {*np.flatnonzero(np.isin(known.numbers, numbered)).tolist(), *known.words}
    named = parse_field(pa.array(labels.values(), pa.string()), name, ".")[0].with_levels()
    place = dict(zip(labels, named.by_row(np.arange(len(named.numbers))).tolist(), strict=True))
    numbers, words = known.numbers.astype(float), dict(known.words)
    for level in levels:
        if (at := place.get(known.label(level))) is not None:
            numbers[level] = named.numbers[at]
            words[level] = named.words.get(at, "")
    words = {level: word for level, word in words.items() if word}
    if known.words or len(numbers) > MAX_CATEGORIES:
        return Field(known.codes, numbers, words)
    codes = map(number_label, np.union1d(known.numbers, numbered).tolist())
    order = (named.label(place[code]) if code in place else code for code in codes)
    return Field(known.codes, numbers, words, tuple(dict.fromkeys(map(fold, order))))
