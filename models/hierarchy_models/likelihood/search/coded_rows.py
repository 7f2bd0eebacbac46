"""A sample's rows, coded for the likelihood, and random parts of them to search on."""

from collections.abc import Callable, Iterator
from dataclasses import fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from hierarchy_models.core.sample import Floats, HeldSample, Rows, Sample, Sums, add
from hierarchy_models.likelihood.model.block_factors import Form
from hierarchy_models.likelihood.model.hidden import Classes
from hierarchy_models.likelihood.model.mixture import Batch, Mixture
from hierarchy_models.likelihood.model.table_coding import Coding

_MOST_HELD_NUMBERS = 20_000_000  # rows × lines, which is 160 MB
_PILOT_ROWS = 3_000, 15_000  # a tenth of the rows, within these limits
_BATCH_ROWS = 1024  # so that a batch of scores stays in the cache
_GOLDEN = (5**0.5 - 1) / 2


class Batches:
    """Rows to sum over, whose weights have a mean of 1. They are coded once if there is room."""

    def __init__(self, sample: Sample, coding: Coding, size: float = 0) -> None:
        self.size = size or sample.layout.n  # the rows that were drawn, if these stand for more
        self.sample, self.coding, self.layout = sample, coding, sample.layout
        self._coder = Mixture(coding, Form(Classes(1)))
        self._scale = 1.0
        if self.layout.weighted:
            (weight,) = sample.total(lambda rows: (np.asarray(rows.weight.sum()),))
            self._scale = self.layout.n / float(weight)
        self.room = _MOST_HELD_NUMBERS // max(int(self._coder.starts[-1]), 100)
        rows = sample.rows
        fits = rows is not None and len(rows) <= self.room
        self.held = list(_coded(self._coder, rows, self._scale)) if rows and fits else None

    def total(self, summand: Callable[[Batch], Sums]) -> Sums:
        """Add up `summand` over the batches."""
        if self.held is not None:
            return add(map(summand, self.held))
        coder, scale = self._coder, self._scale  # so that the sample is not sent to workers
        return self.sample.total(lambda rows: add(map(summand, _coded(coder, rows, scale))))

    @cached_property
    def pilot(self) -> "Batches":
        """Few enough rows to try many starts on, weighted to stand for all of them."""
        size = np.clip(self.layout.n / 10, *_PILOT_ROWS)
        if self.held is not None and sum(len(batch.rows) for batch in self.held) < 1.5 * size:
            return self
        return Batches(self.part(size, stands_for_all=True), self.coding, size)

    @property
    def for_errors(self) -> "Batches":
        """The fewest rows that give a rough variance. Clusters must be whole."""
        return self if self.layout.clusters else self.pilot

    def part(self, size: float, *, stands_for_all: bool) -> HeldSample:
        """Return about `size` rows, chosen by their contents and so by no name or order."""
        rate, scale, coding = size / self.layout.n, self._scale, self.coding

        def summand(rows: Rows) -> Any:
            chances = np.minimum(rate * rows.count, 1)
            chosen = _lottery(coding, rows) < chances
            kept, times = rows[chosen], (1 if stands_for_all else rate) / chances[chosen]
            weight, squared = kept.weight * scale * times, kept.weight_squared * scale**2 * times
            kept = replace(kept, count=kept.count * times, weight=weight, weight_squared=squared)
            return ([kept],)  # lists add up by joining

        held = self.sample.rows
        parts: Any = (self.sample.total(summand) if held is None else summand(held))[0]
        rows = Rows(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Rows)))
        return HeldSample(replace(self.layout, n=float(rows.count.sum())), rows)


def _coded(coder: Mixture, rows: Rows, scale: float) -> Iterator[Batch]:
    rows = replace(rows, weight=rows.weight * scale, weight_squared=rows.weight_squared * scale**2)
    arms = [np.flatnonzero(rows.arm == arm) for arm in (0, 1)]
    for arm, own in enumerate(arms):
        # No rows at all still make one batch, so that their sums have a shape.
        for start in range(0, max(len(own), arm * (not len(rows))), _BATCH_ROWS):
            yield coder.batch(rows[own[start : start + _BATCH_ROWS]], arm)


def _lottery(coding: Coding, rows: Rows) -> Floats:
    """Return a number in [0, 1) for each row that is as good as random, even for copies."""
    key = np.sqrt(np.abs(rows.outcome - coding.outcome.mean) / (coding.outcome.scale or 1))
    key += np.linalg.norm(coding.design(rows.values), axis=1)
    for item, codes in zip(coding.items, coding.codes(rows).T, strict=True):
        key += np.sqrt([*item.shares, 0])[codes]
    key = np.round(key, 9)
    order = np.argsort(key, kind="stable")
    copy = np.arange(len(key)) - np.searchsorted(key[order], key[order])
    key[order] = key[order] * 1e5 * _GOLDEN + copy * (_GOLDEN + key.sum() % 1 / 100)
    return np.asarray(key % 1)
