"""What the columns hold, in a form that adds up over batches."""

from collections import Counter
from dataclasses import dataclass
from math import isqrt
from typing import NamedTuple

import numpy as np

from hierarchy.common.errors import InputError
from hierarchy.common.wording import listing, quoted
from hierarchy.tables.base.limits import MAX_CATEGORIES, MAX_LABEL_LENGTH, MAX_MAGNITUDE
from hierarchy.tables.columns.fields import Field, Mask, number_label
from hierarchy.tables.columns.headers import fold
from hierarchy.tables.columns.numerals import Evidence
from hierarchy.tables.columns.ratings import in_rating_order
from hierarchy.tables.passes.batches import Batch
from hierarchy_models.data.sample import Floats

_LISTED = 2 * MAX_CATEGORIES
_MAX_SPELLINGS = 10 * MAX_CATEGORIES
_LARGEST = 32
_FEW_LEVELS = 8  # up to which comparing bytes is faster than `bincount`


@dataclass(frozen=True)
class ColumnMoments:
    """A column's numbers. Squares are about the mean, so that a large mean costs no precision."""

    n: float = 0.0
    mean: float = 0.0
    squares: float = 0.0
    low: float = np.inf
    high: float = -np.inf
    whole: bool = True

    @classmethod
    def of(cls, numbers: Floats, counts: Floats) -> "ColumnMoments":
        if not len(numbers):
            return cls()
        n, low, high = float(counts.sum()), float(numbers.min()), float(numbers.max())
        if max(-low, high) > MAX_MAGNITUDE:  # refused once its row is found
            return cls(n, low=low, high=high, whole=False)
        mean = low + float(counts @ (numbers - low)) / n
        whole = low.is_integer() and bool((numbers == np.floor(numbers)).all())
        return cls(n, mean, float(counts @ (numbers - mean) ** 2), low, high, whole)

    def __add__(self, other: "ColumnMoments") -> "ColumnMoments":
        if not (self.n and other.n):
            return self if self.n else other
        n, gap = self.n + other.n, other.mean - self.mean
        return ColumnMoments(
            n,
            self.mean + gap * other.n / n,
            self.squares + other.squares + gap**2 * self.n * other.n / n,
            min(self.low, other.low),
            max(self.high, other.high),
            self.whole and other.whole,
        )


@dataclass(frozen=True)
class Tally:
    """One column's values on the rows that are kept, and the rows that have each."""

    name: str
    moments: ColumnMoments
    smallest: Floats  # [value]: the least distinct numbers, more than there may be categories
    repeats: Floats  # [value]
    top: tuple[Floats, Floats]  # likewise for the largest few, negated
    words: Counter[str]
    missing: int
    orders: frozenset[tuple[str, ...]]  # each batch's `Field.order`
    respaced: frozenset[str]  # the words that some batch had with more than one spacing

    def __post_init__(self) -> None:
        if len(self.words) > _MAX_SPELLINGS:  # no need to read on
            raise too_many_categories(self.name, list(self.words))
        if len(longest := max(self.words, key=len, default="")) > MAX_LABEL_LENGTH:
            raise InputError(
                f"Column {quoted(self.name)} has a value of {len(longest):,} characters, "
                f"{quoted(longest)}, and the limit is {MAX_LABEL_LENGTH:,}. If it is free text, "
                "leave it out. Otherwise shorten its labels."
            )

    def __add__(self, other: "Tally") -> "Tally":
        smallest, repeats = _least(
            np.concatenate([self.smallest, other.smallest]),
            np.concatenate([self.repeats, other.repeats]),
        )
        moments, words = self.moments + other.moments, self.words + other.words
        missing, orders = self.missing + other.missing, self.orders | other.orders
        negated, counts = map(np.concatenate, zip(self.top, other.top, strict=True))
        top = _least(negated, counts, _LARGEST)
        respaced = self.respaced | other.respaced
        return Tally(self.name, moments, smallest, repeats, top, words, missing, orders, respaced)

    @property
    def filled(self) -> float:
        """The rows that have a value."""
        return self.moments.n + self.words.total()

    def ends(self) -> tuple[Floats, Floats]:
        """The least and the largest distinct numbers, in order, and the rows that have each."""
        if len(self.smallest) < _LISTED:
            return self.smallest, self.repeats
        values, first = np.unique(np.append(self.smallest, -self.top[0]), return_index=True)
        return values, np.append(self.repeats, self.top[1])[first]

    def categories(self) -> dict[str, int]:
        """The rows in each category: numbers in order, then words in their commonest spelling."""
        numbers = zip(self.smallest.tolist(), self.repeats.tolist(), strict=True)
        found = {number_label(number): int(count) for number, count in numbers}
        spellings = {label: label for label in found}
        for word in sorted(self.words, key=lambda word: (fold(word), -self.words[word], word)):
            label = spellings.setdefault(fold(word), word)
            found[label] = found.get(label, 0) + self.words[word]
        return found

    def in_order(self, labels: list[str]) -> list[str] | None:
        """Sort labels as the column's type or else a rating scale does, if either can."""
        return self._in_declared_order(labels) or (in_rating_order(labels) if self.words else None)

    def _in_declared_order(self, labels: list[str]) -> list[str] | None:
        """Sort labels as the column's type orders them, unless its batches disagree on that."""
        longest = max(sorted(self.orders), key=len)
        rank = {label: at for at, label in enumerate(longest)}
        if not all(fold(label) in rank for label in labels):
            return None
        for order in self.orders:
            if (ranks := [rank[label] for label in order if label in rank]) != sorted(ranks):
                return None
        return sorted(labels, key=lambda label: rank[fold(label)])


def too_many_categories(name: str, labels: list[str]) -> InputError:
    return InputError(
        f"Column {quoted(name)} has more than {MAX_CATEGORIES} categories, the limit, such as "
        f"{listing(labels[:3])}. If it is an id or free text, leave it out. If it is a quantity or "
        "a date, write it as plain numbers. Otherwise group its rarer values."
    )


def _least(numbers: Floats, counts: Floats, most: int = _LISTED) -> tuple[Floats, Floats]:
    """The `most` least distinct numbers, and the count of each."""
    if len(numbers) > 8 * most:  # a cut from a sample spares most of the sorting
        sample = np.sort(numbers[: 2 * isqrt(len(numbers) * most)])
        rises = np.flatnonzero(sample[1:] != sample[:-1])
        if len(rises) >= most:
            small = np.flatnonzero(numbers <= sample[rises[most - 1]])
            numbers, counts = numbers[small], counts[small]
    if (numbers[1:] <= numbers[:-1]).any():
        order = numbers.argsort()
        numbers = numbers[order]
        starts = np.flatnonzero(np.append(True, numbers[1:] != numbers[:-1]))
        numbers, counts = numbers[starts], np.add.reduceat(counts[order], starts)
    return numbers[:most].copy(), counts[:most].copy()


def _tally(name: str, field: Field, count: Floats | None) -> Tally:
    numbers = field.numbers
    if field.codes is None:
        counts = np.ones(len(numbers)) if count is None else count
    elif count is None and len(numbers) <= _FEW_LEVELS:
        counts = np.array(
            [np.count_nonzero(field.codes == at) for at in range(len(numbers))], float
        )
    else:
        counts = np.bincount(field.codes, count, len(numbers)).astype(float)
    words: Counter[str] = Counter()
    respaced = set()
    for level, word in field.words.items():
        if counts[level]:
            if word in words:
                respaced.add(word)
            words[word] += int(counts[level])
    total = counts.sum()
    if not (present := (counts > 0) & (numbers == numbers)).all():
        numbers, counts = numbers[present], counts[present]
    moments = ColumnMoments.of(numbers, counts)
    smallest, repeats = _least(numbers, counts)
    missing = int(total - moments.n) - words.total()
    if len(smallest) < _LISTED:
        numbers, counts = smallest[::-1], repeats[::-1]
    top = _least(-numbers, counts, _LARGEST)
    orders = frozenset({field.order})
    return Tally(name, moments, smallest, repeats, top, words, missing, orders, frozenset(respaced))


@dataclass(frozen=True)
class Survey:
    """A table's columns and the rows that it loses."""

    tallies: tuple[Tally, ...]  # [variable]
    kept: int
    dropped: int
    other_arms: int
    empty: int  # rows with no value in any variable, which count nowhere else
    missing: Counter[int]  # by column, outside the other arms
    clusters: Floats  # [cluster]: the ids, in order
    evidence: tuple[Evidence, ...]  # [column]
    notes: frozenset[str]
    blanked: Counter[tuple[str, str]]  # as in a batch
    marked: Counter[tuple[int, str]]  # the rows with text such as NA, by column and spelling

    def __add__(self, other: "Survey") -> "Survey":
        return Survey(
            tuple(left + right for left, right in zip(self.tallies, other.tallies, strict=True)),
            self.kept + other.kept,
            self.dropped + other.dropped,
            self.other_arms + other.other_arms,
            self.empty + other.empty,
            self.missing + other.missing,
            np.union1d(self.clusters, other.clusters),
            join_evidence(self.evidence, other.evidence),
            self.notes | other.notes,
            self.blanked + other.blanked,
            self.marked + other.marked,
        )


def join_evidence(
    first: tuple[Evidence, ...], second: tuple[Evidence, ...]
) -> tuple[Evidence, ...]:
    return tuple(later | earlier for earlier, later in zip(first, second, strict=True))


class Sifted(NamedTuple):
    """What becomes of a batch's entries. Those in none of the three groups are in another arm."""

    kept: Mask
    dropped: Mask
    empty: Mask
    gaps: dict[int, Mask]  # by column: the entries with no value


@dataclass(frozen=True)
class Sieve:
    """Which rows are kept."""

    variables: int  # how many of the columns are not counts, weights or clusters
    complete: frozenset[int]  # the columns in which a missing value drops the row
    arms: frozenset[str] | None  # the treatment's folded labels to keep, or None for all

    def sift(self, batch: Batch) -> Sifted:
        eligible = np.ones(len(batch), bool)
        if self.arms is not None:
            eligible = batch.fields[0].lookup(dict.fromkeys(self.arms, 1.0)) == 1
        kept, gaps = eligible.copy(), {}
        for column, field in enumerate(batch.fields):
            if (absent := field.missing()) is not None:
                gaps[column] = absent
                if column in self.complete:
                    kept &= ~absent
        empty = np.zeros(len(batch), bool)
        if gaps.keys() >= set(range(self.variables)):
            empty = np.logical_and.reduce([gaps[column] for column in range(self.variables)])
        return Sifted(kept, (eligible | gaps.get(0, False)) & ~(kept | empty), empty, gaps)


@dataclass(frozen=True)
class Surveyor:
    """Makes a batch's survey."""

    names: tuple[str, ...]  # [variable]
    cluster: int | None  # the column of cluster ids
    sieve: Sieve

    def __call__(self, batch: Batch) -> Survey:
        kept, dropped, empty, gaps = self.sieve.sift(batch)
        counts, eligible = batch.counts(), kept | dropped
        missing = Counter({column: int(counts @ (gap & eligible)) for column, gap in gaps.items()})
        total, lost, blank = (int(own.sum()) for own in (counts, counts[dropped], counts[empty]))
        marked = {
            (column, mark): number
            for column, field in enumerate(batch.fields)
            for mark, number in field.marked(batch.count).items()
        }
        if not kept.all():
            batch = batch[np.flatnonzero(kept)]
        clusters = np.empty(0)
        if self.cluster is not None:
            ids = batch.fields[self.cluster]
            clusters = np.unique(ids.by_row(ids.numbers))
        tallies = tuple(
            _tally(name, field, batch.count)
            for name, field in zip(self.names, batch.fields, strict=False)
        )
        n = total if len(batch) == len(kept) else int(counts @ kept)
        return Survey(
            tallies,
            kept=n,
            dropped=lost,
            other_arms=total - n - lost - blank,
            empty=blank,
            missing=+missing,
            clusters=clusters,
            evidence=batch.evidence,
            notes=frozenset(batch.notes),
            blanked=batch.blanked,
            marked=Counter(marked),
        )
