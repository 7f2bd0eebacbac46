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

from hierarchy_models.data.sample import Floats, Integers, Rows
from hierarchy_models.estimators.latent.model.item import BLANK, CODE
from hierarchy_models.estimators.latent.model.table_coding import Coding, ItemBlock

_MOST_ROWS = 3400  # with more, a batch leaves the cache; with fewer, Python's own overhead grows


@dataclass(frozen=True)
class CodedBatch:
    """Rows of one arm, coded. Its arrays are stored column by column."""

    rows: Rows
    arm: int
    codes: Integers  # [row, item]
    design: Floats  # [row, column]
    marks: Floats  # [row, mark]
    unfold: Floats  # [mark, code of any item]: `marks @ unfold` are the codes' indicators
    has_blanks: bool
    possible: tuple[Floats, ...]  # for each of the coding's stacks, as `_possible` has them

    @classmethod
    def of(cls, coding: Coding, rows: Rows, arm: int) -> "CodedBatch":
        """Code rows that are all in one arm. Any model with this coding can use the batch."""
        codes = coding.codes(rows)
        return _Marker(coding, codes).batch(rows, arm, codes)

    def answered(self, items: Integers) -> Floats | float:
        """Return whether each of some items is not blank [row, item], or 1 if none is."""
        return (self.codes.T[items].T != BLANK).astype(float) if self.has_blanks else 1.0


def batches_of(coding: Coding, rows: Rows) -> Iterator[CodedBatch]:
    """Code any rows, in batches that share their `unfold`."""
    arms = [rows.in_arm(arm) for arm in coding.arms]
    codes = [coding.codes(own) for own in arms]
    marker = _Marker(coding, *codes)
    for arm, own in enumerate(arms):
        # No rows at all still make one batch, so that their sums have a shape.
        count = max(ceil(len(own) / _MOST_ROWS), not (arm or len(rows)))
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

    def batch(self, rows: Rows, arm: int, codes: Integers) -> CodedBatch:
        coding, marks = self._coding, np.empty((len(self._unfold), len(rows)))
        marks[0], marks[1:] = 1, codes.T[self._item] == self._code[:, None]
        return CodedBatch(
            rows,
            arm,
            codes,
            coding.design(rows.values),
            marks.T,
            self._unfold,
            bool(len(self._blanks)),
            tuple(_possible(coding, blocks, codes) for blocks in coding.stacks),
        )


def _possible(coding: Coding, blocks: tuple[ItemBlock, ...], codes: Integers) -> Floats:
    """Return lone items' indicators [item, code, row], which are 0 for a blank.

    For a larger block, return the heads and then the tails [1, ·, row] that agree with the row.
    """
    items, cells = blocks[0].items, coding.cells[blocks[0]].astype(codes.dtype)
    if len(items) == 1:
        return np.asarray(codes.T[[block.items[0] for block in blocks], None] == cells, float)
    (count, heads), own = coding.heads(blocks[0]), codes.T[list(items)]
    cells = cells.reshape(heads, -1, len(items), 1)
    halves = (cells[:, 0, :count], own[:count]), (cells[0, :, count:], own[count:])
    agree = [((cell == seen) | (seen == BLANK)).all(axis=1) for cell, seen in halves]
    return np.vstack(agree, dtype=float)[None]
