"""Numbers that stand for a missing value, such as 77, 88 and 99 beside a scale from 0 to 10.

Surveys draw their codes from a small stock and set them apart from the real values. So a family of
codes is a run of such numbers at one end of a column, beyond a gap that the column's own spacing
cannot explain. A table that has one is refused, since only its codebook can settle the matter.
"""

import re
import shlex
from collections.abc import Sequence

import numpy as np

from hierarchy.common.errors import InputError
from hierarchy.common.wording import listing, option, quoted, verb
from hierarchy.records.options.table_options import spell_missing_values
from hierarchy.tables.base.chunks import Labels
from hierarchy.tables.base.request import Request
from hierarchy.tables.columns.fields import number_label
from hierarchy.tables.columns.value_labels import numeric_codes
from hierarchy.tables.passes.kinds import Locate
from hierarchy.tables.passes.survey import Tally
from hierarchy_models.data.sample import Floats

_LONG_CODE = re.compile(r"([5-9])\1+|9+[5-9]|9{3,}[0-4]|9{2,}\.9+")
_SHORT_HIGH, _SHORT_LOW = range(6, 10), range(-9, 0)
_CHANCE = 0.005
_RARE = 0.1
_NEAREST = 10  # the values that show how a column is spaced at one end


def check_missing_codes(
    tallies: Sequence[Tally], labels: Sequence[Labels], request: Request, locate: Locate
) -> list[str]:
    """Refuse the codes of every column at once. Return notes on those in a numeric column."""
    found, ranges, notes, kept = {}, {}, [], request.codes()[1]
    for tally, own in zip(tallies, labels, strict=True):
        if tally.name in request.categorical:
            continue
        values, counts = _numbers(tally, own)
        codes = find_codes(values, counts, tally.filled)
        spelled = [number_label(code) for code in codes if code in tally.ends()[0]]
        spelled = [code for code in spelled if code not in kept.get(tally.name, ())]
        if spelled and tally.name in request.numeric:
            notes.append(
                f"Took {listing(spelled)} in {quoted(tally.name)} as true values. If they mean "
                f"missing, give {option('missing_values')}."
            )
        elif spelled:
            found[tally.name], ranges[tally.name] = spelled, np.setdiff1d(values, codes)
    if not found:
        return notes
    (name, spelled), *others = found.items()
    label, place = locate(name, spelled)
    also = [code for code in spelled if code != label]
    likewise = f", as {verb(also, 'does', 'do')} {listing(also, 12)}" if also else ""
    message = (
        f"Column {quoted(name)} has {quoted(label)} in {place}, which looks like a code for a "
        f"missing value{likewise}: the other numbers run from {ranges[name][0]:g} to "
        f"{ranges[name][-1]:g}."
    )
    if others:
        more = "; ".join(f"{listing(codes)} in {quoted(other)}" for other, codes in others[:5])
        message += f" Other columns have such codes too: {more}."
    in_python = {name: [float(c) if "." in c else int(c) for c in cs] for name, cs in found.items()}
    raise InputError(
        f"{message} If they mean missing, add --missing-values "
        f"{shlex.quote(spell_missing_values(found))} (missing_values={in_python}). If they are "
        f"true values, name the column with {option('numeric')} or {option('categorical')}."
    )


def _numbers(tally: Tally, labels: Labels) -> tuple[Floats, Floats]:
    """The values at a column's ends and their counts, with labels put back as their codes."""
    values, counts = tally.ends()
    if not tally.words:
        return values, counts
    codes = {label: code for code, label in numeric_codes(labels).items()}
    if not tally.words.keys() <= codes.keys():
        return values[:0], counts[:0]
    values = np.append(values, [codes[word] for word in tally.words])
    distinct, which = np.unique(values, return_inverse=True)
    return distinct, np.bincount(which, np.append(counts, list(tally.words.values()))).astype(float)


def find_codes(values: Floats, counts: Floats, rows: float) -> list[float]:
    """The codes among a column's distinct values, which are in order. It has `rows` rows in all."""
    found: list[float] = []
    while len(values) > 2:
        family = _family(values, counts, rows, 1) or _family(-values[::-1], counts[::-1], rows, -1)
        if not family:
            break
        found += family
        rest = ~np.isin(values, family)
        values, counts, rows = values[rest], counts[rest], rows - float(counts[~rest].sum())
    negative = values < 0  # a rare −1 beside −9 is a code too
    rare = counts[negative].sum() < _RARE * rows
    if rare and set(found) & set(_SHORT_LOW) and all(map(_is_code, values[negative])):
        found += values[negative].tolist()
    return sorted(found)


def _family(values: Floats, counts: Floats, rows: float, sign: int) -> list[float]:
    """The codes at the top of `values`, which are the column's own times `sign`."""
    first = 0  # past the codes at the other end, which would widen the column
    while first < len(values) and values[first] < 0 and _is_long(values[first]):
        first += 1
    start = len(values)
    while start > first + 2 and values[start - 1] > 0 and _is_code(sign * values[start - 1]):
        start -= 1
    for cut in range(start, len(values)):
        rest, family, on_rows = values[first:cut], values[cut:], float(counts[cut:].sum())
        spacing, share = np.diff(rest[-_NEAREST:]), on_rows / rows
        if (
            _is_far(rest, family, on_rows, spacing)
            or _is_heap(rest, family, on_rows)
            or (sign > 0 and _is_past_a_scale(rest, family, on_rows, share))
            or (sign < 0 and _is_below_zero(rest, family, on_rows, share, spacing))
        ):
            return list((sign * family).tolist())
    return []


def _is_long(number: float) -> bool:
    return bool(_LONG_CODE.fullmatch(number_label(abs(float(number)))))


def _is_code(number: float) -> bool:
    return float(number) in (*_SHORT_HIGH, *_SHORT_LOW) or _is_long(number)


def _is_far(rest: Floats, family: Floats, on_rows: float, spacing: Floats) -> bool:
    """Long codes, further from the rest than it is wide, or a quarter as far if they are several.

    A single row needs a run of nines, three digits or five widths: 77 can be a true outlier.
    """
    gap, width, top = family[0] - rest[-1], rest[-1] - rest[0], number_label(float(family[-1]))
    if not _is_long(family[0]) or top in ("55", "95"):
        return False
    if "." in top and len(rest) < _NEAREST and (rest % 1).any():  # a price among prices
        return False
    nines = set(top) <= set("9.")
    if rest[-1] > 0.8 * family[0] or gap <= 2 * spacing.max():
        return nines and gap > width and len(family) == 1
    if gap > width:
        return bool(on_rows > 1 or nines or len(top) > 2 or gap > 5 * width)
    return bool(len(family) > 1 and on_rows >= 5 and gap > width / 4)


def _is_heap(rest: Floats, family: Floats, on_rows: float) -> bool:
    """A code on several rows, well beyond a measurement whose values are nearly all fractions."""
    measured = len(rest) >= 2 * _NEAREST and np.mean(rest % 1 != 0) > 0.8
    far = family[0] - rest[-1] > (rest[-1] - rest[0]) / 2
    return bool(measured and far and family[-1] >= 8 and on_rows >= 3)


def _is_past_a_scale(rest: Floats, family: Floats, on_rows: float, share: float) -> bool:
    """Digits up to 9 after a yes/no or a short scale, and rarer than its answers.

    A count may stray to 8 or 9 too, but not on many rows while leaving the numbers below empty.
    """
    if family[-1] > 9 or rest[0] > 1 or (rest % 1).any():
        return False
    binary = rest.tolist() in ([0, 1], [1, 2])
    if family[-1] < 8 and not binary:  # a count of days in a week heaps at 7
        return False
    rarer = share / len(family) < (1 - share) / len(rest) * 0.9
    return bool(binary and family[-1] >= 8) or (
        rarer and _beyond_chance(family, family[0] - rest[-1], on_rows)
    )


def _is_below_zero(
    rest: Floats, family: Floats, on_rows: float, share: float, spacing: Floats
) -> bool:
    """Codes that are a column's only negative numbers, or the far ones. Signs are reversed here."""
    balanced = -rest[0] == family[-1] != 9 and share > _RARE  # as in −2, −1, 1, 2
    if balanced or rest[0] >= 0 or not all(map(_is_code, -rest[rest > 0])):
        return False
    gap, step = family[0] - rest[-1], spacing.mean()
    if family[-1] >= 8 and gap > rest[-1] - rest[0] and gap > 2 * spacing.max():
        return True
    steps = max(gap / step, step / gap) if len(rest) >= _NEAREST else gap / spacing.max()
    return share < 0.5 and _beyond_chance(family, steps, on_rows)


def _beyond_chance(family: Floats, steps: float, on_rows: float) -> bool:
    """Whether a tail that thins out would seldom put so many rows past so many empty steps."""
    empty = max(round(steps) - 1, 0)
    return bool((len(family) / (len(family) + empty)) ** on_rows < _CHANCE)
