"""The data as the estimators see it: coded rows that can be summed over, wherever they are kept."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from hierarchy_models.data.outcome import BINARY, Family, NumericOutcome
from hierarchy_models.data.treatment import Arms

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

    @cached_property
    def family(self) -> Family:
        """What the column is as an outcome."""
        return BINARY if self.categories else NumericOutcome(self.mean, self.scale)


def _nothing() -> Floats:
    return np.empty(0)


@dataclass(frozen=True)
class Rows:
    """Coded rows. One entry may stand for many identical rows of the table."""

    values: Floats  # [row, column]: category codes, or numbers in their own units; NaN if blank
    arm: Integers  # [row]: its code, which is 0 for the reference
    outcome: Floats  # [row]: 0 or 1, or a number in its own units
    count: Floats  # [row]: how many rows of the table this entry stands for, above 0
    weight: Floats  # [row]: the sum of their sampling weights; `count` if there are none
    weight_squared: Floats  # [row]: the sum of their squared sampling weights; likewise
    cluster: Integers  # [row]: codes from 0, all 0 if there are no clusters
    # These are [row] where they apply, and else empty.
    dose: Floats = field(default_factory=_nothing)  # the treatment, of which `arm` is then a half
    time: Floats = field(default_factory=_nothing)  # how long the row was followed
    status: Floats = field(default_factory=_nothing)  # censored (0), the event (1), or another (2)

    def __len__(self) -> int:
        return len(self.arm)

    def __getitem__(self, which: slice | NDArray[Any]) -> "Rows":
        arrays = vars(self).values()
        if isinstance(which, slice):
            return Rows(*(array[which] for array in arrays))
        places = np.flatnonzero(which) if which.dtype == bool else which
        return Rows(*(own.T.take(places, -1).T if len(own) else own for own in arrays))  # by column

    def reweighted(self, times: Floats | float) -> "Rows":
        """Multiply the sampling weights."""
        return replace(
            self, weight=self.weight * times, weight_squared=self.weight_squared * times**2
        )

    def in_arm(self, arm: int) -> "Rows":
        """Return one arm's rows. Tables keep those together, so that they need no copy."""
        places = np.flatnonzero(self.arm == arm)
        together = len(places) and places[-1] - places[0] < len(places)
        return self[slice(places[0], places[-1] + 1) if together else places]

    def by_arm(self, arms: Arms, terms: Callable[[int, "Rows"], Floats]) -> Floats:
        """Return [row, ...], from `terms` of each arm and its rows."""
        if not (self.arm[1:] >= self.arm[:-1]).all():
            return arms.by_row(self.arm, lambda arm, at: terms(arm, self[at]))
        ends = np.searchsorted(self.arm, range(len(arms) + 1))
        seen = [arm for arm in arms if ends[arm] < ends[arm + 1]] or [0]
        parts = [terms(arm, self[ends[arm] : ends[arm + 1]]) for arm in seen]
        return np.concatenate(parts) if parts[1:] else parts[0]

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
    treatment: Arms = field(default_factory=Arms)
    dose: Variable | None = None
    # These two allow for a few clusters or weights that count for much.
    leverages: Floats | None = field(default=None, compare=False)  # [cluster]
    effective_freedom: int | None = None

    @property
    def is_simple(self) -> bool:
        """Whether rows are independent and equally likely to be drawn."""
        return not (self.weighted or self.clusters)

    @property
    def degrees_of_freedom(self) -> int | None:
        """Those of Student's t for an interval, or None where the normal distribution serves."""
        return self.effective_freedom or (self.clusters - 1 if self.clusters else None)


class Unidentified(Exception):
    """These data do not determine what was asked. The message says why."""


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


def weighted_mean(sample: Sample, terms: Callable[[Rows], Floats]) -> Floats:
    """Return that of some terms [row, ...], in one pass."""
    weight, sums = sample.total(
        lambda rows: (np.asarray(rows.weight.sum()), np.tensordot(rows.weight, terms(rows), 1))
    )
    return np.asarray(sums / weight)


def with_outcome(sample: Sample, outcome: Callable[[Rows], Floats]) -> Sample:
    """Put a number in the outcome's place. Its mean and scale take a pass."""
    origin = sample.layout.outcome.mean
    shift, square = weighted_mean(sample, lambda rows: (outcome(rows)[:, None] - origin) ** [1, 2])
    variable = Variable(0, float(origin + shift), float(max(square - shift**2, 0) ** 0.5) or 1.0)
    layout = replace(sample.layout, outcome=variable)
    return View(sample, layout, lambda rows: replace(rows, outcome=outcome(rows)))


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
