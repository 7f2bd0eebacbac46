"""A sample's rows, coded for the likelihood, and random parts of them to search on."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from hierarchy_models.data.sample import Floats, Rows, Sample, Sums, add
from hierarchy_models.data.thinning import scaled, thinned
from hierarchy_models.estimators.latent.model.batch import CodedBatch, batches_of
from hierarchy_models.estimators.latent.model.table_coding import Coding
from hierarchy_models.inference.variance import RowTerms, covariance_of_sums, spread

_MOST_HELD_NUMBERS = 40_000_000  # rows × cells, which is 320 MB at most
_FEW_ROWS = 3_000, 15_000  # a tenth of the rows, within these limits


class Batches:
    """Rows to sum over, whose weights have a mean of 1. They are coded once if there is room."""

    def __init__(self, sample: Sample, coding: Coding, *, hold: bool = False) -> None:
        self.size = sample.layout.n  # the rows that were drawn, even if they come to stand for more
        self.sample, self.coding, self.layout = sample, coding, sample.layout
        self._scale = 1.0
        if self.layout.weighted:
            (weight,) = sample.total(lambda rows: (np.asarray(rows.weight.sum()),))
            self._scale = self.layout.n / float(weight)
        self._room = _MOST_HELD_NUMBERS // max(sum(map(len, coding.cells.values())), 160)
        rows = sample.rows
        fits = rows is not None and (hold or len(rows) <= self._room)
        self._few_rows = float(np.clip(self.layout.n / 10, *_FEW_ROWS))
        self.held = list(_coded(coding, rows, self._scale)) if rows and fits else None
        self._are_few = self.held is not None and len(rows or ()) < 1.5 * self._few_rows

    def total(self, summand: Callable[[CodedBatch], Sums]) -> Sums:
        """Add up `summand` over the batches."""
        if self.held is not None:
            return add(map(summand, self.held))
        coding, scale = self.coding, self._scale  # so that the sample is not sent to workers
        return self.sample.total(lambda rows: add(map(summand, _coded(coding, rows, scale))))

    def by_row(self, terms: Callable[[CodedBatch], Floats]) -> RowTerms:
        """Let a function of coded batches take any rows."""
        return partial(by_row, self.coding, terms)

    def covariance(self, terms: Callable[[CodedBatch], Floats]) -> Floats:
        """Return that of the mean of some terms [row, term]."""
        clusters = self.layout.clusters
        (total,) = self.total(lambda batch: (spread(batch.rows, terms(batch), clusters),))
        return np.asarray(covariance_of_sums(total, self.layout) / self.layout.n**2)

    @property
    def part(self) -> "Batches":
        """All the rows if they are held, and else a random part that is, as a table of its own."""
        return self._part if self.held is None else self

    @property
    def few(self) -> "Batches":
        """Few enough rows to try many starts on, as a table of their own."""
        return self if self._are_few else self._few

    @property
    def pilot(self) -> "Batches":
        """The `few` rows, weighted to stand for all of them."""
        return self if self._are_few else self._pilot

    @property
    def for_errors(self) -> "Batches":
        """The fewest rows that give a rough variance. Clusters must be whole."""
        return self if self.layout.clusters else self.pilot

    @cached_property
    def _part(self) -> "Batches":
        return self._thinned(self.sample, self._room / 2)

    @cached_property
    def _few(self) -> "Batches":
        return self._thinned(self.part.sample, self._few_rows)

    @cached_property
    def _pilot(self) -> "Batches":
        found, times = copy(self.few), self.layout.n / self.few.layout.n
        found.layout = self.layout
        found.held = [
            replace(batch, rows=scaled(batch.rows, np.full(len(batch.rows), times)))
            for batch in found.held or ()
        ]
        return found

    def _thinned(self, sample: Sample, size: float) -> "Batches":
        return Batches(thinned(sample, size, partial(_key, self.coding)), self.coding, hold=True)


def _coded(coding: Coding, rows: Rows, scale: float) -> Iterator[CodedBatch]:
    return batches_of(coding, rows.reweighted(scale))


def by_row(coding: Coding, terms: Callable[[CodedBatch], Floats], rows: Rows) -> Floats:
    return rows.by_arm(coding.arms, lambda arm, own: terms(CodedBatch.of(coding, own, arm)))


def _key(coding: Coding, rows: Rows) -> Floats:
    """Tell rows apart by nothing that depends on a column's name, order or unit.

    Each code gets a random number, by the rank of its share. Only ties go by the columns' order.
    """
    numbers = np.empty(len(coding.shares))
    ranked = np.argsort(coding.shares.round(12), kind="stable")
    numbers[ranked] = np.random.default_rng(0).random(len(ranked))
    key = np.sqrt(np.abs(rows.outcome - coding.outcome.mean) / (coding.outcome.scale or 1))
    key += np.linalg.norm(coding.design(rows.values), axis=1) + np.log1p(rows.cluster)
    for at, (item, codes) in enumerate(zip(coding.items, coding.codes(rows).T, strict=True)):
        key += np.append(numbers[slice(*coding.starts[at : at + 2])], 0).take(codes)
        if len(item.cuts) > 1 and at < coding.treatment:
            scores = (rows.values[:, coding.columns[at]] - np.mean(item.cuts)) / np.ptp(item.cuts)
            key += np.nan_to_num(np.tanh(scores) ** 2)
    return np.asarray(key)
