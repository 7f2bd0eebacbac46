"""Numbers written as text, with either decimal mark and with thousands separators.

Most numerals can mean only one thing. `1,234` and `1.234` can mean two, so parsing also returns
the evidence of which mark a column uses, and `settle_marks` weighs it over the whole table.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hierarchy.common.errors import InputError
from hierarchy.common.wording import option, quoted
from hierarchy.tables.base.chunks import Raw
from hierarchy.tables.columns.ticks import tick_evidence
from hierarchy_models.data.sample import Floats

Evidence = dict[str, str]
"""An example of each style seen. The styles, with a comma's like a point's:

"."         surely a decimal point
".?"        either, as in 12.345
".?0"       either, and ends in a zero, as in 12.340
".?1"       either, with one digit in front, as in 1.234
"zero", "whole", "hundreds"
            no mark: 0, any other whole number, and one from 100 to 999

`ticks` adds styles of its own.
"""

_OTHER = {".": ",", ",": "."}
_GAPS = " '’\u00a0\u2009\u202f"


def _pattern(mark: str) -> str:
    other = _OTHER[mark]
    thousands = rf"[1-9]\d?\d?(([{other}]\d\d\d)+|([{_GAPS}]\d\d\d)+)"
    lakhs = rf"[1-9]\d?([{other}]\d\d)+[{other}]\d\d\d"
    plain = rf"(\d+([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?"
    return rf"^[+−-]?({plain}|({thousands}|{lakhs})([{mark}]\d*)?)$"


def parse_numerals(texts: Raw, mark: str | None, lists: bool = False) -> tuple[Floats, Evidence]:
    """Read trimmed Arrow strings as numbers, with NaN for those that are not.

    If `mark` is None, both marks are accepted and a doubtful numeral is read with a decimal point.
    In a column of `lists`, nothing with a comma is a number.
    """
    numbers = np.full(len(texts), np.nan)
    if not _matching(texts, r"\d").any():
        return numbers, {}
    ticks = {}
    if (commas := np.asarray(pc.match_substring(texts, ","))).any():
        if lists:
            texts = pc.replace_substring(texts, ",", "and")
        else:
            ticks = tick_evidence(texts.filter(commas))
    fits = {each: _matching(texts, _pattern(each)) for each in (mark or ",.")}
    taken = np.zeros(len(texts), bool)
    for each in mark or ".,":
        chosen = fits[each] & ~taken
        if chosen.any():
            numbers[chosen] = _convert(texts.filter(chosen), each)
        taken |= chosen
    if mark:
        return numbers, ticks
    styles = {".": fits["."] & ~fits[","], ",": fits[","] & ~fits["."]}
    either = fits["."] & fits[","]
    for each, two_digits in ((".", 10), (",", 10_000)):  # as read with a decimal point
        styles[f"{each}?"] = doubtful = either & np.asarray(pc.match_substring(texts, each))
        if doubtful.any():
            styles[f"{each}?0"] = doubtful & np.asarray(pc.ends_with(texts, "0"))
            styles[f"{each}?1"] = doubtful & (np.abs(numbers) < two_digits)
    examples = {
        style: texts[int(seen.argmax())].as_py() for style, seen in styles.items() if seen.any()
    }
    return numbers, ticks | examples | whole_evidence(
        numbers[either & ~styles[".?"] & ~styles[",?"]]
    )


def whole_evidence(numbers: Floats) -> Evidence:
    """The evidence of numbers that were written with no mark. The largest speaks for them all."""
    ends = (extreme.reduce(numbers, initial=np.nan) for extreme in (np.fmax, np.fmin))
    largest = float(max(ends, key=abs))
    if np.isnan(largest):
        return {}
    styles = (
        ["whole", "hundreds"] if 100 <= abs(largest) < 1000 else ["whole" if largest else "zero"]
    )
    return dict.fromkeys(styles, f"{largest:.0f}")


def _matching(texts: Raw, pattern: str) -> np.typing.NDArray[np.bool_]:
    return np.asarray(pc.match_substring_regex(texts, pattern))


def _convert(numerals: Raw, mark: str) -> Floats:
    bare = pc.replace_substring_regex(numerals, f"[{_OTHER[mark]}{_GAPS}]", "")
    plain = pc.replace_substring(pc.replace_substring(bare, "−", "-"), ",", ".")
    return np.asarray(plain.cast(pa.float64()))


def settle_marks(
    names: Sequence[str], evidence: Sequence[Evidence], semicolons: bool, usual: str | None = None
) -> tuple[str | None, ...]:
    """Return "," for each column that must be read again with a decimal comma, else None.

    A column's own numerals decide, then those of the other columns. Except in a file with
    semicolons, `1.234` is presumed to have a decimal point, and others' commas only raise a doubt.
    A column that looks grouped in thousands is never read as decimals on such grounds.
    The `usual` mark, an earlier table's, counts as another column's and replaces any presumption.
    """
    in_table = {style for seen in evidence for style in seen if style in _OTHER}
    in_table |= {usual} if usual else set()
    marks: list[str | None] = []
    for name, seen in zip(names, evidence, strict=True):
        own = seen.keys() & _OTHER.keys()
        if len(own) == 2:
            raise InputError(
                f"Column {quoted(name)} mixes decimal points with decimal commas, as in "
                f"{quoted(seen[','])}. Write its numbers one way, or give {option('decimal')} to "
                "be shown the first row that differs."
            )
        doubtful = seen.get(",?") or seen.get(".?")
        presumed = set() if usual or semicolons or ",?" in seen else {"."}
        grouped = None if own or usual else _grouping(seen, in_table)
        if grouped and in_table != {_OTHER[grouped[0]]}:
            raise _looks_grouped(name, *grouped)
        candidates = own or (in_table if grouped else in_table | presumed)
        if doubtful and len(candidates) != 1:
            raise InputError(
                f"In column {quoted(name)}, {quoted(doubtful)} may have a decimal mark or a "
                f"thousands separator. Say which is the decimal mark, '.' or ',', with "
                f"{option('decimal')}."
            )
        marks.append("," if doubtful and candidates == {","} else None)
    return tuple(marks)


def common_mark(
    marks: Sequence[str | None], evidence: Sequence[Evidence]
) -> Literal[".", ","] | None:
    """The one decimal mark that columns were parsed with or showed, if there is one."""
    found = {mark for mark in marks if mark} | {
        style if style in _OTHER else "."
        for seen in evidence
        for style in seen.keys() & {".", ",", ".?", ",?"}
    }
    return None if len(found) != 1 else "," if "," in found else "."


def _grouping(seen: Evidence, in_table: set[str]) -> tuple[str, str, str] | None:
    """The mark that seems to group thousands, with a numeral that has it and one that does not.

    Fixed decimals give every number a mark, and trimmed ones never end in a zero, so `987` beside
    `1.620` is neither. Beside `1.621` it could be trimmed, but would be far out of scale.
    """
    for mark in _OTHER:
        zero = None if mark in in_table else seen.get("zero")  # some formats write a bare 0
        for marked, bare in (
            (seen.get(f"{mark}?0"), seen.get("whole", zero)),
            (seen.get(f"{mark}?1"), seen.get("hundreds")),
        ):
            if marked and bare:
                return mark, marked, bare
    return None


def _looks_grouped(name: str, mark: str, marked: str, bare: str) -> InputError:
    return InputError(
        f"In column {quoted(name)}, {quoted(marked)} may have a thousands separator: {mark!r} is "
        f"always followed by three digits, and other values, such as {quoted(bare)}, have none. If "
        f"it means {marked.replace(mark, '')}, remove the separators or give {option('decimal')} "
        f"as {_OTHER[mark]!r}. If {mark!r} is the decimal mark, give that."
    )
