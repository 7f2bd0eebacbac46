"""From parsed batches to the rows that estimators sum over."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from itertools import chain
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from hierarchy.records.estimates import Column, Reading
from hierarchy.tables.columns.fields import Field
from hierarchy.tables.columns.headers import fold
from hierarchy.tables.passes.batches import Batch
from hierarchy.tables.passes.spill import Store
from hierarchy.tables.passes.survey import Sieve
from hierarchy_models.core.sample import (
    BATCH_ROWS,
    MAX_HELD_ROWS,
    Floats,
    HeldSample,
    Layout,
    Rows,
    Sample,
    Sums,
    add,
)


def code_field(field: Field, column: Column) -> Floats:
    """Each row's number or category code, with NaN where it has none."""
    if column.kind == "numeric":
        return field.by_row(field.numbers)
    return field.lookup({fold(label): code for code, label in enumerate(column.categories)})


def code_fields(parsed: Sequence[Field], columns: Sequence[Column], rows: int) -> Floats:
    """Code several columns as one array [row, column], in which each column is contiguous."""
    values = np.empty((rows, len(columns)), order="F")
    for index, (field, column) in enumerate(zip(parsed, columns, strict=False)):
        values[:, index] = code_field(field, column)
    return values


@dataclass(frozen=True)
class Coder:
    """Codes batches as a reading says."""

    reading: Reading
    sieve: Sieve
    clusters: Floats  # [cluster]: the ids in order, which a batch has in its last field

    @property
    def columns(self) -> tuple[Column, ...]:
        """How each of a batch's variables is read."""
        return (self.reading.treatment, self.reading.outcome, *self.reading.columns)

    def slices(self, batch: Batch) -> Iterator[Rows]:
        """The rows that are kept, a few at a time."""
        kept = self.sieve.sift(batch).kept
        if not kept.all():
            batch = batch[kept]
        for start in range(0, len(batch), BATCH_ROWS):
            yield self._code(batch[start : start + BATCH_ROWS])

    def _code(self, batch: Batch) -> Rows:
        treatment, outcome, *others = batch.fields
        count = batch.counts()
        weight, weight_squared = (count, count) if batch.weights is None else batch.weights
        cluster = np.zeros(len(batch), np.intp)
        if len(self.clusters):
            cluster = np.searchsorted(self.clusters, others[-1].by_row(others[-1].numbers))
        return Rows(
            values=code_fields(others, self.reading.columns, len(batch)),
            arm=code_field(treatment, self.reading.treatment).astype(np.intp),
            outcome=code_field(outcome, self.reading.outcome),
            count=count,
            weight=weight,
            weight_squared=weight_squared,
            cluster=cluster,
        )


@dataclass(frozen=True)
class StreamedSample:
    """A sample with too many distinct rows to hold. It lasts while its table is open."""

    layout: Layout
    store: Store
    coder: Coder
    rows: None = None

    def total(self, summand: Callable[[Rows], Sums]) -> Sums:
        sums = self.store.reduce(partial(_sum_batch, self.coder, summand), add_two)
        assert sums is not None
        return sums


def _sum_batch(coder: Coder, summand: Callable[[Rows], Sums], batch: Batch) -> Sums | None:
    parts = map(summand, coder.slices(batch))
    first = next(parts, None)
    return None if first is None else add(chain([first], parts))


def add_two(left: Sums, right: Sums) -> Sums:
    return add((left, right))


Gathered = Rows | Literal["too many"]


def make_sample(store: Store, coder: Coder, layout: Layout) -> Sample:
    """Hold the distinct rows if there are at most `MAX_HELD_ROWS`, and otherwise stream them.

    Counting distinct rows makes the choice the same for every source, and for a table of counts
    and the rows that it stands for.
    """
    rows = store.reduce(partial(_gather, coder), _pool, until=lambda rows: rows == "too many")
    if isinstance(rows, Rows):
        return HeldSample(layout, rows)
    return StreamedSample(layout, store, coder)


def _gather(coder: Coder, batch: Batch) -> Gathered | None:
    parts = list(coder.slices(batch))
    return _pool(*parts) if parts else None


def _pool(*parts: Gathered) -> Gathered:
    """Merge equal rows. Their order comes from their values, and not from the table's."""
    if not all(isinstance(part, Rows) for part in parts):
        return "too many"
    rows = Rows(
        *(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Rows))
    )
    keys = [_bits(key) for key in (*rows.values.T, rows.arm, rows.outcome, rows.cluster)]
    order = np.argsort(_fingerprints(keys))
    changes = np.zeros(len(rows), bool)
    changes[0] = True
    for key in keys:
        ordered = key[order]
        changes[1:] |= ordered[1:] != ordered[:-1]
    starts = np.flatnonzero(changes)
    if len(starts) > MAX_HELD_ROWS:
        return "too many"
    count, weight, weight_squared = (
        np.add.reduceat(amount[order], starts)
        for amount in (rows.count, rows.weight, rows.weight_squared)
    )
    return replace(rows[order[starts]], count=count, weight=weight, weight_squared=weight_squared)


def _bits(values: NDArray[Any]) -> NDArray[np.uint64]:
    """Bits that are equal where the values are: all blanks alike, and 0 like −0."""
    numbers: Floats = values + 0.0
    numbers[np.isnan(numbers)] = np.nan
    return numbers.view(np.uint64)


def _fingerprints(keys: Sequence[NDArray[np.uint64]]) -> NDArray[np.uint64]:
    """A hash of each row. It only brings equal rows together, so a collision is harmless."""
    mixed = np.zeros(len(keys[0]), np.uint64)
    for key in keys:
        mixed ^= key
        for _ in range(2):
            mixed ^= mixed >> np.uint64(32)
            mixed *= np.uint64(0x9E3779B97F4A7C15)
    return mixed
