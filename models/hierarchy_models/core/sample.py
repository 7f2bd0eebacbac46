"""The data as the estimators see it: coded rows that can be summed over, wherever they are kept."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Sums = tuple[Floats, ...]

BATCH_ROWS = 1 << 13
"""Rows handed to a summing function at once, which bounds the size of its temporaries.

With more, the allocator maps them afresh for each batch, and page faults take up to a third of the
time. With fewer, Python's own overhead grows.
"""

MAX_HELD_ROWS = 250_000
"""The most distinct rows that a sample holds in memory for the methods that need them."""


@dataclass(frozen=True)
class Variable:
    """One column: categorical with codes 0 to `categories` − 1, or numeric if that is 0.

    `mean` and `scale` are a numeric column's mean and standard deviation, weighted by counts,
    over the rows on which it is not blank.
    """

    categories: int = 0
    mean: float = 0.0
    scale: float = 1.0
    blanks: bool = False  # whether some row has NaN here, which only a proxy can
    ordered: bool = False  # whether the codes run in an order that means something
    scores: tuple[float, ...] = ()  # [category]: its own number, if every category is one


@dataclass(frozen=True)
class Rows:
    """Coded rows. One entry may stand for many identical rows of the table."""

    values: Floats  # [row, column]: category codes, or numbers in their own units; NaN if blank
    arm: Integers  # [row]: 1 if treated, else 0
    outcome: Floats  # [row]: 0 or 1, or a number in its own units
    count: Floats  # [row]: how many rows of the table this entry stands for, above 0
    weight: Floats  # [row]: the sum of their sampling weights; `count` if there are none
    weight_squared: Floats  # [row]: the sum of their squared sampling weights; likewise
    cluster: Integers  # [row]: codes from 0, all 0 if there are no clusters

    def __len__(self) -> int:
        return len(self.arm)

    def __getitem__(self, which: slice | NDArray[Any]) -> "Rows":
        arrays = (getattr(self, field.name) for field in fields(self))
        if isinstance(which, slice):
            return Rows(*(array[which] for array in arrays))
        places = np.flatnonzero(which) if which.dtype == bool else which
        return Rows(*(array.T.take(places, axis=-1).T for array in arrays))  # still by column

    def in_arm(self, arm: int) -> "Rows":
        """Return one arm's rows. Tables keep those together, so that they need no copy."""
        places = np.flatnonzero(self.arm == arm)
        together = len(places) and places[-1] - places[0] < len(places)
        return self[slice(places[0], places[-1] + 1) if together else places]

    def total(self, summand: Callable[["Rows"], Sums]) -> Sums:
        """Add up `summand` over batches of these rows."""
        starts = range(0, max(len(self), 1), BATCH_ROWS)
        return add(summand(self[start : start + BATCH_ROWS]) for start in starts)


@dataclass(frozen=True)
class Layout:
    """What a sample's columns are, and how its rows were drawn."""

    variables: tuple[Variable, ...]  # one for each column of `Rows.values`
    outcome: Variable  # binary or numeric
    n: float  # the sum of the counts
    weighted: bool = False
    clusters: int = 0  # 0 if rows are independent

    @property
    def degrees_of_freedom(self) -> int | None:
        """Those of Student's t for an interval, or None where the normal distribution serves."""
        return self.clusters - 1 if self.clusters else None


class Sample(Protocol):
    """Rows in memory, in files or on a cluster."""

    @property
    def layout(self) -> Layout:
        """The columns and the sampling design."""

    @property
    def rows(self) -> Rows | None:
        """Every row, or None past `MAX_HELD_ROWS` entries.

        Where all columns are categorical, equal rows are merged, so these are the cell counts.
        """

    def total(self, summand: Callable[[Rows], Sums]) -> Sums:
        """Add up `summand` over batches of all the rows. This is one pass over the data."""


@dataclass(frozen=True)
class HeldSample:
    """A sample whose rows are in memory."""

    layout: Layout
    rows: Rows

    def total(self, summand: Callable[[Rows], Sums]) -> Sums:
        return self.rows.total(summand)


@dataclass(frozen=True)
class View:
    """Another sample's rows, changed or thinned out on the way."""

    original: Sample
    layout: Layout
    change: Callable[[Rows], Rows]

    @cached_property
    def rows(self) -> Rows | None:
        rows = self.original.rows
        return None if rows is None else self.change(rows)

    def total(self, summand: Callable[[Rows], Sums]) -> Sums:
        if self.rows is not None:
            return self.rows.total(summand)
        change = self.change  # so that the sample is not sent to workers
        return self.original.total(lambda rows: summand(change(rows)))


def add(parts: Iterable[Sums]) -> Sums:
    """Add tuples of arrays term by term, holding two at a time."""
    remaining = iter(parts)
    sums = next(remaining)
    for part in remaining:
        sums = tuple(left + right for left, right in zip(sums, part, strict=True))
    return sums


def choose(chances: Floats, uniform: Floats) -> Integers:
    """Turn uniform numbers, [row], into categories with the given chances, [row, category]."""
    return np.asarray((uniform[:, None] > chances.cumsum(axis=-1)[..., :-1]).sum(axis=1))
