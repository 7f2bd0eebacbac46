"""Rows as the likelihood reads them.

Its sums are linear in the indicators of the items' codes, but many of those are redundant: of a
yes/no item, one says all. So rows keep only their *marks*: a constant, the indicators of every code
but an item's first, and one of a blank for each item that has any. Sums over the marks are then
*unfolded* into sums over the codes.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from math import ceil

import numpy as np

from hierarchy_models.core.sample import Floats, Integers, Rows
from hierarchy_models.likelihood.model.item import BLANK, CODE
from hierarchy_models.likelihood.model.table_coding import Block, Coding

_MOST_ROWS = 3400  # with more, a batch leaves the cache; with fewer, Python's own overhead grows


@dataclass(frozen=True)
class Batch:
    """Rows of one arm, coded. Its arrays are stored column by column."""

    rows: Rows
    arm: int
    codes: Integers  # [row, item]
    design: Floats  # [row, column]
    marks: Floats  # [row, mark]
    unfold: Floats  # [mark, code of any item]: `marks @ unfold` are the codes' indicators
    has_blanks: bool
    possible: tuple[Floats, ...]  # for each block that is not plain, [row, cell]

    @classmethod
    def of(cls, coding: Coding, rows: Rows, arm: int) -> "Batch":
        """Code rows that are all in one arm. Any model with this coding can use the batch."""
        codes = coding.codes(rows)
        return _Marker(coding, codes).batch(rows, arm, codes)

    def answered(self, items: Integers) -> Floats | float:
        """Return whether each of some items is not blank [row, item], or 1 if none is."""
        return (self.codes.T[items].T != BLANK).astype(float) if self.has_blanks else 1.0


def batches_of(coding: Coding, rows: Rows) -> Iterator[Batch]:
    """Code any rows, in batches that share their `unfold`."""
    arms = [rows.in_arm(arm) for arm in (0, 1)]
    codes = [coding.codes(own) for own in arms]
    marker = _Marker(coding, *codes)
    for arm, own in enumerate(arms):
        # No rows at all still make one batch, so that their sums have a shape.
        count = max(ceil(len(own) / _MOST_ROWS), arm * (not len(rows)))
        for start, end in pairwise(np.linspace(0, len(own), count + 1).round().astype(int)):
            yield marker.batch(own[start:end], arm, codes[arm][start:end])


class _Marker:
    """The marks that some rows need."""

    def __init__(self, coding: Coding, *codes: Integers) -> None:
        self._coding, starts = coding, coding.starts
        owner = coding.owner
        further = np.flatnonzero(np.arange(len(owner)) > starts[owner])
        self._blanks = np.flatnonzero(sum(own.min(axis=0, initial=0) for own in codes))
        self._item = np.concatenate([owner[further], self._blanks])
        own = further - starts[owner[further]]
        self._code = np.r_[own, np.full(len(self._blanks), BLANK)].astype(CODE)
        marks = 1 + np.arange(len(self._item))
        self._unfold = np.zeros((1 + len(marks), len(owner)))
        self._unfold[0, starts[:-1]] = 1
        self._unfold[marks, starts[self._item]] = -1
        self._unfold[marks[: len(further)], further] = 1

    def batch(self, rows: Rows, arm: int, codes: Integers) -> Batch:
        coding, marks = self._coding, np.empty((len(self._unfold), len(rows)))
        marks[0], marks[1:] = 1, codes.T[self._item] == self._code[:, None]
        tangled = (block for block in coding.blocks if not coding.is_plain(block))
        return Batch(
            rows,
            arm,
            codes,
            coding.design(rows.values),
            marks.T,
            self._unfold,
            bool(len(self._blanks)),
            tuple(_possible(coding, block, codes) for block in tangled),
        )


def _possible(coding: Coding, block: Block, codes: Integers) -> Floats:
    """Return the cells [row, cell] that agree with all that is seen of codes [row, item]."""
    cells = coding.cells[block].astype(codes.dtype)
    agrees = np.ones((len(cells), len(codes)), bool)
    for at, own in zip(block.items, cells.T, strict=True):
        agrees &= (codes[:, at] == own[:, None]) | (codes[:, at] == BLANK)
    return agrees.astype(float).T
