"""Numbers written as text, with either decimal mark and with thousands separators.

Most numerals can mean only one thing. `1,234` and `1.234` can mean two, so parsing also returns
the evidence of which mark a column uses, and `settle_marks` weighs it over the whole table.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hierarchy.errors import InputError
from hierarchy.tables.pieces import Raw
from hierarchy.tables.request import option
from hierarchy.tables.wording import quoted
from hierarchy_models.sample import Floats

Evidence = dict[str, str]
"""An example of each style seen: "." or "," if that is surely the decimal mark, else ".?", ",?"."""

_OTHER = {".": ",", ",": "."}
_GAPS = " '’\u00a0\u2009\u202f"


def _pattern(mark: str) -> str:
    other = _OTHER[mark]
    thousands = rf"[1-9]\d?\d?(([{other}]\d\d\d)+|([{_GAPS}]\d\d\d)+)"
    lakhs = rf"[1-9]\d?([{other}]\d\d)+[{other}]\d\d\d"
    plain = rf"(\d+([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?"
    return rf"^[+−-]?({plain}|({thousands}|{lakhs})([{mark}]\d*)?)$"


def parse_numerals(texts: Raw, mark: str | None) -> tuple[Floats, Evidence]:
    """Read trimmed Arrow strings as numbers, with NaN for those that are not.

    If `mark` is None, both marks are accepted and a doubtful numeral is read with a decimal point.
    """
    numbers = np.full(len(texts), np.nan)
    if not _matching(texts, r"\d").any():
        return numbers, {}
    fits = {each: _matching(texts, _pattern(each)) for each in (mark or ",.")}
    taken = np.zeros(len(texts), bool)
    for each in mark or ".,":
        chosen = fits[each] & ~taken
        if chosen.any():
            numbers[chosen] = _convert(texts.filter(chosen), each)
        taken |= chosen
    if mark:
        return numbers, {}
    styles = {".": fits["."] & ~fits[","], ",": fits[","] & ~fits["."]}
    for each in ".,":
        styles[f"{each}?"] = fits["."] & fits[","] & _matching(texts, f"[{each}]")
    return numbers, {
        style: texts[int(seen.argmax())].as_py() for style, seen in styles.items() if seen.any()
    }


def _matching(texts: Raw, pattern: str) -> np.typing.NDArray[np.bool_]:
    return np.asarray(pc.match_substring_regex(texts, pattern))


def _convert(numerals: Raw, mark: str) -> Floats:
    bare = pc.replace_substring_regex(numerals, f"[{_OTHER[mark]}{_GAPS}]", "")
    plain = pc.replace_substring(pc.replace_substring(bare, "−", "-"), ",", ".")
    return np.asarray(plain.cast(pa.float64()))


def settle_marks(
    names: Sequence[str], evidence: Sequence[Evidence], semicolons: bool
) -> tuple[str | None, ...]:
    """Return "," for each column that must be read again with a decimal comma, else None.

    A column's own numerals decide, then those of the other columns. Except in a file with
    semicolons, `1.234` is presumed to have a decimal point, and others' commas only raise a doubt.
    """
    in_table = {style for seen in evidence for style in seen if style in _OTHER}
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
        presumed = set() if semicolons or ",?" in seen else {"."}
        candidates = own or in_table | presumed
        if doubtful and len(candidates) != 1:
            raise InputError(
                f"In column {quoted(name)}, {quoted(doubtful)} may have a decimal mark or a "
                f"thousands separator. Say which is the decimal mark, '.' or ',', with "
                f"{option('decimal')}."
            )
        marks.append("," if doubtful and candidates == {","} else None)
    return tuple(marks)
