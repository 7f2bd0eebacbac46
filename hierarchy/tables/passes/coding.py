"""From parsed batches to the rows that estimators sum over."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from hierarchy.records.estimates import Column, Reading
from hierarchy.tables.columns.fields import Field
from hierarchy.tables.columns.headers import fold
from hierarchy.tables.passes.batches import Batch
from hierarchy.tables.passes.spill import Pass, Store
from hierarchy.tables.passes.survey import Sieve
from hierarchy_models.data.sample import (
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


def known_labels(column: Column) -> tuple[str, ...]:
    """A column's categories, and the values that were pooled in them."""
    return (*column.categories, *(label for label, _ in column.merged))


def _narrow(field: Field, column: Column) -> NDArray[Any]:
    """Each row's number, or its category's code as a small integer with −1 for none."""
    if column.kind == "numeric":
        return field.by_row(field.numbers)
    field = field.with_levels()
    levels, places = np.arange(len(field.numbers)), enumerate(map(fold, column.categories))
    codes = {label: code for code, label in places} | {
        fold(label): code for label, code in column.merged
    }
    found = replace(field, codes=levels).lookup(codes)
    if field.codes is not None and (found == levels).all():
        return field.codes
    smallest = np.min_scalar_type(-1 - len(column.categories))
    return field.by_row(np.where(np.isnan(found), -1, found).astype(smallest))


def _widen(columns: Sequence[NDArray[Any]], rows: int) -> Floats:
    """Narrow columns as floats [row, column], stored by column, with NaN for a category's −1."""
    values = np.empty((len(columns), rows))
    for column, target in zip(columns, values, strict=True):
        target[:] = column
        if column.dtype.kind == "i" and column.min(initial=0) < 0:
            np.putmask(target, column < 0, np.nan)
    return values.T


def code_fields(parsed: Sequence[Field], columns: Sequence[Column], rows: int) -> Floats:
    """Numbers and category codes [row, column], with NaN where there is none."""
    return _widen(list(map(_narrow, parsed, columns)), rows)


@dataclass(frozen=True)
class NarrowRows:
    """Coded rows, in which a category takes a byte or two and not the eight that `Rows` gives."""

    keys: list[NDArray[Any]]  # [row]: each column, any status, the treatment, outcome and cluster
    amounts: Sequence[Floats]  # [row]: the count, the weight and its square
    has_status: bool

    def __len__(self) -> int:
        return len(self.keys[0])

    def slices(self) -> Iterator[Rows]:
        """These rows, a few at a time."""
        for start in range(0, len(self), BATCH_ROWS):
            part = slice(start, start + BATCH_ROWS)
            keys, amounts = ([one[part] for one in own] for own in (self.keys, self.amounts))
            yield NarrowRows(keys, amounts, self.has_status).wide()

    def wide(self) -> Rows:
        (*columns, arm, outcome, cluster), (count, weight, squared) = self.keys, self.amounts
        outcome, more = outcome.astype(float, copy=False), {}
        if self.has_status:
            more = {"time": outcome, "status": columns.pop().astype(float)}
        if arm.dtype.kind == "f":
            more["dose"], arm = arm, np.zeros(len(arm), np.intp)
        values = _widen(columns, len(self))
        return Rows(values, arm.astype(np.intp), outcome, count, weight, squared, cluster, **more)


@dataclass(frozen=True)
class Coder:
    """Codes batches as a reading says."""

    reading: Reading
    sieve: Sieve
    clusters: Floats  # [cluster]: the ids in order, which a batch has in its last field
    keeps_all: bool  # whether the survey found that no row fails the sieve

    @property
    def columns(self) -> tuple[Column, ...]:
        """How each of a batch's variables is read."""
        reading, status = self.reading, self.reading.status
        return (reading.treatment, reading.outcome, *reading.columns, *filter(None, [status]))

    def __call__(self, batch: Batch) -> NarrowRows:
        """Code the rows that are kept."""
        if not (self.keeps_all or (kept := self.sieve.sift(batch).kept).all()):
            batch = batch[np.flatnonzero(kept)]
        arm, outcome, *others = map(_narrow, batch.fields, self.columns)
        count, ids = batch.counts(), batch.fields[-1]
        weights = (count, count) if batch.weights is None else batch.weights
        cluster = np.zeros(len(batch), np.intp)
        if len(self.clusters):
            cluster = np.searchsorted(self.clusters, ids.by_row(ids.numbers))
        return NarrowRows(
            [*others, arm, outcome, cluster], (count, *weights), bool(self.reading.status)
        )


@dataclass(frozen=True)
class StreamedSample:
    """A sample with too many distinct rows to hold. It lasts while its table is open."""

    layout: Layout
    store: Store
    coder: Coder
    rows: None = None

    def total(self, summand: Callable[[Rows], Sums]) -> Sums:
        sums = self.store.reduce(Pass(partial(_sum_batch, self.coder, summand), add_two))
        assert sums is not None
        return sums


def _sum_batch(coder: Coder, summand: Callable[[Rows], Sums], batch: Batch) -> Sums | None:
    rows = coder(batch)
    return add(map(summand, rows.slices())) if len(rows) else None


def add_two(left: Sums, right: Sums) -> Sums:
    return add((left, right))


Gathered = list[tuple[NarrowRows, NDArray[np.uint64]]] | Literal["too many"]
"""Parts of distinct rows with their fingerprints, each in the order of those."""


def make_sample(store: Store, coder: Coder, layout: Layout) -> Sample:
    """Hold the distinct rows if there are at most `MAX_HELD_ROWS`, and otherwise stream them.

    Counting distinct rows makes the choice the same for every source, and for a table of counts
    and the rows that it stands for.
    """
    found = store.reduce(Pass(partial(_gather, coder), _pool, lambda found: found == "too many"))
    if isinstance(found, list) and isinstance(found := _as_one(found), list):
        return HeldSample(layout, found[0][0].wide())
    return StreamedSample(layout, store, coder)


def _gather(coder: Coder, batch: Batch) -> Gathered | None:
    rows = coder(batch)
    return _merged(rows, _fingerprints(rows.keys)) if len(rows) else None


def _pool(left: Gathered, right: Gathered) -> Gathered:
    """Parts wait until they outweigh the first, so that a row is merged only a few times."""
    if isinstance(left, str) or isinstance(right, str):
        return "too many"
    sizes = [len(rows) for rows, _ in left + right]
    return (
        _as_one(left + right)
        if sum(sizes) >= min(2 * sizes[0], sizes[0] + MAX_HELD_ROWS // 2)
        else left + right
    )


def _as_one(parts: list[tuple[NarrowRows, NDArray[np.uint64]]]) -> Gathered:
    if len(parts) == 1:
        return parts
    rows, prints = zip(*parts, strict=True)
    keys = [np.concatenate(own) for own in zip(*(one.keys for one in rows), strict=True)]
    amounts = list(np.hstack([one.amounts for one in rows]))
    return _merged(NarrowRows(keys, amounts, rows[0].has_status), np.concatenate(prints))


def _merged(rows: NarrowRows, prints: NDArray[np.uint64]) -> Gathered:
    """Merge equal rows. Their order comes from their values, and not from the table's."""
    order = np.argsort(prints)
    prints = prints[order]
    changes = np.append(True, prints[1:] != prints[:-1])
    if len(alike := np.flatnonzero(~changes)):
        one, other = order[alike], order[alike - 1]
        for key in map(_bits, rows.keys):
            changes[alike[key[one] != key[other]]] = True
    starts = np.flatnonzero(changes)
    if len(starts) > MAX_HELD_ROWS:
        return "too many"
    amounts = [np.add.reduceat(amount[order], starts) for amount in rows.amounts]
    first = order[starts]
    keys = [key.take(first) for key in rows.keys]
    return [(replace(rows, keys=keys, amounts=amounts), prints[starts])]


def _bits(key: NDArray[Any]) -> NDArray[Any]:
    """Integers that are equal where the values are: all blanks alike, and 0 like −0."""
    if key.dtype.kind != "f":
        return key
    return np.where(np.isnan(key), np.nan, key + 0.0).view(np.uint64)


def _fingerprints(keys: Sequence[NDArray[Any]]) -> NDArray[np.uint64]:
    """A hash of each row, in the order of the arms. It only brings equal rows together."""
    mixed = np.zeros(len(keys[0]), np.uint64)
    for key in keys:
        is_float = key.dtype.kind == "f"  # whose low bits may all be 0, and so needs a second round
        mixed ^= _bits(key) if is_float else key.astype(np.uint64)
        for _ in range(1 + is_float):
            mixed ^= mixed >> np.uint64(32)
            mixed *= np.uint64(0x9E3779B97F4A7C15)
    if keys[-3].dtype.kind == "f":
        return mixed
    return mixed >> np.uint64(4) | keys[-3].astype(np.uint64) << np.uint64(60)
