"""One column of one chunk, parsed into numbers, words and missing values."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from hierarchy.common.errors import InputError
from hierarchy.common.wording import quoted
from hierarchy.tables.base.chunks import Raw
from hierarchy.tables.columns.headers import INVISIBLE, fold, tidy
from hierarchy.tables.columns.numerals import Evidence, parse_numerals, whole_evidence
from hierarchy_models.data.sample import Floats, Integers

Mask = NDArray[np.bool_]

MISSING = "(missing)"
"""The category of a missing value, where missing values are kept."""

SPELLED_MARKS = frozenset({".", "na", "n/a", "#n/a", "<na>", "nan", "null", "#null!", "\\n"})
"""Text that is missing unless a column is known to have it as a value."""

MISSING_MARKS = SPELLED_MARKS | {"", MISSING}

ERROR_CELL = re.compile(
    r"#(DIV/0!|NULL!|N/[AD]|NV|[¡¿]?[A-ZÄÖÜ_]{3,12}[!?]|GETTING_DATA)|Err:5\d\d"
)
"""What a spreadsheet shows for a formula that failed, such as #REF! or, in German, #BEZUG!."""


@dataclass(frozen=True)
class Field:
    """Each row has a level, and each level is a number, a word or missing.

    Work on text is done once for each level. Numbers that seldom repeat have no `codes`: there,
    each row is its own level.
    """

    codes: Integers | None  # [row]
    numbers: Floats  # [level]: NaN for a word or a missing value
    words: dict[int, str] = field(default_factory=dict)  # by level
    order: tuple[str, ...] = ()  # the folded labels of an ordered type, as it declares them
    marks: dict[int, str] = field(default_factory=dict)  # by level: text that was taken for missing

    def __len__(self) -> int:
        return len(self.numbers if self.codes is None else self.codes)

    def __getitem__(self, which: slice | NDArray[Any]) -> "Field":
        if self.codes is None:
            return Field(None, self.numbers[which])
        return replace(self, codes=self.codes[which])

    def by_row(self, by_level: NDArray[Any]) -> NDArray[Any]:
        return by_level if self.codes is None else by_level.take(self.codes)

    def missing(self) -> Mask | None:
        """Which rows have no value, or None where no level is missing."""
        absent = np.isnan(self.numbers)
        if self.words:
            absent[list(self.words)] = False
        return self.by_row(absent) if absent.any() else None

    def filled(self) -> Mask:
        """Which rows have a value."""
        absent = self.missing()
        return np.ones(len(self), bool) if absent is None else ~absent

    def marked(self, count: Floats | None) -> Counter[str]:
        """The rows that have each of the `marks`, if each entry stands for `count` of them."""
        cells: Counter[str] = Counter()
        if self.marks and self.codes is not None:
            counts = np.bincount(self.codes, count, len(self.numbers))
            for level, mark in self.marks.items():
                cells[mark] += int(counts[level])
        return +cells

    def without(
        self, codes: Collection[str], keep: Collection[str] = ()
    ) -> tuple["Field", Counter[str]]:
        """Blank the values that `codes` spell, and error cells not in `keep`. Count their cells."""
        if not (codes or self.words):
            return self, Counter()
        sought = set(map(fold, codes))
        hit = np.zeros(len(self.numbers), bool)
        if codes:
            numbers = parse_numerals(pa.array(list(sought), pa.string()), ".")[0]
            with np.errstate(over="ignore"):  # 99.9 is another number in single precision
                rounded = numbers[numbers % 1 != 0].astype(np.float32)
            hit = np.isin(self.numbers, np.append(numbers, rounded))
        for level, word in self.words.items():
            failed = ERROR_CELL.fullmatch(word) and fold(word) not in keep
            hit[level] = bool(failed or (codes and fold(word) in sought))
        if not hit.any():
            return self, Counter()
        found = self[self.by_row(hit)].with_levels()
        cells: Counter[str] = Counter()
        for level, number in enumerate(np.bincount(found.by_row(np.arange(len(found.numbers))))):
            if number:
                cells[found.label(level)] += int(number)
        words = {level: word for level, word in self.words.items() if not hit[level]}
        return replace(self, numbers=np.where(hit, np.nan, self.numbers), words=words), cells

    def with_levels(self) -> "Field":
        """The same field, with one level for each distinct number if it has no `codes`."""
        return self if self.codes is not None else _factorized(self.numbers)

    def as_typed(self) -> "Field":
        """The same field with 0.1 for what single precision or a sum has left of it, and so on."""
        if self.codes is None:
            return self
        short = np.array([float(f"{number:.6g}") for number in self.numbers.tolist()])
        with np.errstate(over="ignore", invalid="ignore"):
            near = (short.astype(np.float32) == self.numbers) | (
                abs(short - self.numbers) < abs(short) * 1e-15
            )
            near &= self.numbers % 1 != 0
        return replace(self, numbers=np.where(near, short, self.numbers))

    def truths_as_numbers(self) -> "Field":
        """The same field with 1 and 0 in place of true and false."""
        if not self.words:
            return self
        numbers, words = self.numbers.copy(), {}
        for level, word in self.words.items():
            if word.casefold() in ("false", "true"):
                numbers[level] = word.casefold() == "true"
            else:
                words[level] = word
        return Field(self.codes, numbers, words)

    def label(self, level: int) -> str:
        return self.words.get(level) or number_label(float(self.numbers[level]))

    def label_at(self, row: int) -> str:
        return self.label(row if self.codes is None else int(self.codes[row]))

    def lookup(self, table: Mapping[str, float]) -> Floats:
        """Each row's entry in `table`, which is keyed by folded labels, or NaN."""
        known = self.with_levels()
        labels = (fold(known.label(level)) for level in range(len(known.numbers)))
        return known.by_row(np.array([table.get(label, np.nan) for label in labels], float))


def number_label(number: float) -> str:
    """A number as a category: 2 and 2.0 are the same one."""
    if number != number:
        return MISSING
    return str(int(number)) if number.is_integer() and abs(number) < 1e16 else repr(number)


def parse_field(
    raw: Raw, name: str, mark: str | None, lists: bool = False, keep: Collection[str] = ()
) -> tuple[Field, Evidence]:
    """Parse a column, given its decimal mark if that is known, and whether commas make lists.

    Those of the `SPELLED_MARKS` that are in `keep` are words.
    """
    if isinstance(raw, np.ndarray):
        return _from_numbers(raw), {}
    if _holds_numbers(raw.type):
        parsed = _from_numbers(_as_numbers(raw))
        return parsed, whole_evidence(parsed.numbers) if pa.types.is_integer(raw.type) else {}
    parsed, evidence = _from_levels(*_encode(raw, name), name, mark, lists, keep)
    if pa.types.is_dictionary(raw.type) and raw.type.ordered and parsed.codes is not None:
        labels = (fold(parsed.label(level)) for level in range(len(parsed.numbers)))
        parsed = replace(parsed, order=tuple(dict.fromkeys(labels)))
    return parsed, evidence


def as_text(raw: Raw, name: str) -> list[str]:
    """A column's values as they were written, with "" for none."""
    codes, levels = _encode(pa.array(raw) if isinstance(raw, np.ndarray) else raw, name)
    if pa.types.is_floating(levels.type):
        texts = [number_label(x) if x == x else "" for x in _as_numbers(levels).tolist()]
    else:
        texts = _cast_to_text(levels, name).to_pylist()
    return list(np.array([*texts, ""], object)[codes])


def _from_levels(
    codes: Integers, levels: Raw, name: str, mark: str | None, lists: bool, keep: Collection[str]
) -> tuple[Field, Evidence]:
    if _holds_numbers(levels.type):
        return Field(codes, np.append(_as_numbers(levels).astype(float), np.nan)), {}
    texts = _as_texts(levels, name)
    numbers, evidence = parse_numerals(texts, mark, lists)
    others = np.flatnonzero(np.isnan(numbers))
    spelled = zip(others.tolist(), map(tidy, texts.take(others).to_pylist()), strict=True)
    words, marks = {}, {}
    for level, word in spelled:
        if (folded := fold(word)) in SPELLED_MARKS and folded not in keep:
            marks[level] = word
        elif folded not in ("", MISSING):
            words[level] = word
    if len(numbers) > 1024 and not words:
        return Field(None, np.append(numbers, np.nan)[codes]), evidence
    return Field(codes, np.append(numbers, np.nan), words, marks=marks), evidence


def parse_ids(raw: Raw, name: str, missing: Collection[str], keep: Collection[str] = ()) -> Field:
    """Parse cluster ids. Each becomes a number made from a 62-bit hash of its text.

    So chunks agree on an id without sharing a dictionary, which could have millions of entries.
    """
    codes, levels = _encode(pa.array(raw) if isinstance(raw, np.ndarray) else raw, name)
    if pa.types.is_floating(levels.type):
        levels = pa.array(map(number_label, _as_numbers(levels).tolist()), pa.string())
    texts = pc.replace_substring_regex(_as_texts(levels, name), r"^(-?\d+)\.0$", r"\1")
    hashes = pd.util.hash_array(texts.to_numpy(zero_copy_only=False), categorize=False)
    numbers = (hashes >> np.uint64(2)).view(np.float64)
    lower = pc.utf8_lower(texts)

    def among(values: Iterable[str]) -> Mask:
        return np.asarray(pc.is_in(lower, pa.array(list(values), pa.large_string())))

    failed = np.asarray(pc.match_substring_regex(texts, f"^({ERROR_CELL.pattern})$"))
    spelled = among(SPELLED_MARKS.difference(keep))
    numbers[among({"", MISSING, *map(str.lower, missing)}) | spelled | failed & ~among(keep)] = (
        np.nan
    )
    marks = {level: texts[level].as_py() for level in np.flatnonzero(spelled).tolist()}
    return Field(codes, np.append(numbers, np.nan), marks=marks)


def _holds_numbers(kind: Any) -> bool:
    return bool(
        pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    )


def _as_numbers(array: Raw) -> NDArray[Any]:
    if pa.types.is_decimal(array.type):
        array = array.cast(pa.string()).cast(pa.float64())  # a direct cast is a digit off
    return np.asarray(array.to_numpy(zero_copy_only=False))


def _as_texts(levels: Raw, name: str) -> Raw:
    return pc.utf8_trim(pc.utf8_trim_whitespace(_cast_to_text(levels, name)), f" {INVISIBLE}")


def _cast_to_text(levels: Raw, name: str) -> Raw:
    try:
        return levels.cast(pa.large_string()).fill_null("")
    except pa.ArrowException:
        raise _unusable(name, levels.type) from None


def _encode(array: Raw, name: str) -> tuple[Integers, Raw]:
    """Return codes and distinct values. A null has the code after the last value's."""
    try:
        if not pa.types.is_dictionary(array.type):
            array = array.cast(pa.string()) if pa.types.is_null(array.type) else array
            array = array.dictionary_encode()
        if isinstance(array, pa.ChunkedArray):
            array = array.combine_chunks()
    except pa.ArrowException:
        raise _unusable(name, array.type) from None
    size = len(array.dictionary)
    indices = array.indices.cast(pa.int32()).fill_null(size) if array.null_count else array.indices
    return np.asarray(indices).astype(np.min_scalar_type(size)), array.dictionary


def _unusable(name: str, kind: Any) -> InputError:
    return InputError(
        f"Column {quoted(name)} has the type {kind}, which is neither numbers nor text. Convert it."
    )


def _from_numbers(numbers: NDArray[Any]) -> Field:
    if len(numbers) and (offsets := _as_offsets(numbers)) is not None:
        return offsets
    numbers = numbers.astype(float, copy=False)
    if len(pd.unique(numbers[:256])) <= 32:
        repeated = _factorized(numbers)
        if len(repeated.numbers) <= 1024:
            return repeated
    return Field(None, numbers)


def _as_offsets(numbers: NDArray[Any]) -> Field | None:
    """Code whole numbers in a narrow range by their distance from the least, with no hashing."""
    low, high = float(numbers.min()), float(numbers.max())
    if not (high - low < 128 and low.is_integer() and abs(low) < 2**52):
        return None
    offsets = numbers - int(low) if low else numbers
    codes = offsets.astype(np.uint8)
    if numbers.dtype.kind == "f" and not (codes + low == numbers).all():
        return None
    return Field(codes, np.arange(low, high + 1))


def _factorized(numbers: Floats) -> Field:
    codes, levels = pd.factorize(numbers, use_na_sentinel=False)
    return Field(codes.astype(np.min_scalar_type(len(levels))), levels)
