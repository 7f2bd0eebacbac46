"""Part of a sample that is small enough to fit again and again."""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from hierarchy_models.data.memo import once
from hierarchy_models.data.sample import Floats, HeldSample, Integers, Layout, Rows, Sample

_BUCKETS = 1 << 22
_COARSE_BUCKETS = 1 << 12  # whose variance over their mean is a row's mean copies, to about 2%
_FEW_COPIES = 1.2

Key = Callable[[Rows], Floats]
"""A number of about 1 to 100 for each row, which differs between rows that differ."""


def thinned(sample: Sample, size: float, key: Key | None = None) -> HeldSample:
    """Return every row if at most `size` are distinct, and else about that many.

    A row's `key` decides, so neither the order of the table nor its division into batches matters.
    Equal rows share their luck, so their chance grows with their number, and their weight falls.
    """
    layout, held = sample.layout, sample.rows
    if held is not None and len(held) <= size:
        return sample if isinstance(sample, HeldSample) else HeldSample(layout, held)
    return _drawn(sample, size, key) if key else once(sample, _drawn, size, None)


def _drawn(sample: Sample, size: float, key: Key | None) -> HeldSample:
    layout, held = sample.layout, sample.rows
    key, rate = key or partial(_contents, layout), min(size / layout.n, 1)

    def drawn(rows: Rows, keys: Floats, copies: Any, rate: float) -> Rows:
        chances = np.minimum(rate * copies, 1)
        lottery = scrambled(keys * np.log(2 + layout.n))  # so that a part's parts are random too
        return scaled(rows, (lottery < chances) * (rate / chances))

    def as_if_distinct(rows: Rows) -> Any:
        keys = key(rows)
        crowds = np.bincount(_buckets(keys, _COARSE_BUCKETS), rows.count, _COARSE_BUCKETS)
        return [_merged(layout, [drawn(rows, keys, 1, rate)])], crowds  # lists add up by joining

    def by_copies(copies: Floats, rows: Rows) -> Any:
        keys, lower = key(rows), rate / (1 + 0.4 * np.sqrt(layout.n / _BUCKETS))  # for their noise
        return (
            [_merged(layout, [drawn(rows, keys, copies[_buckets(keys)].astype(float), lower)])],
        )

    if held is None:
        parts: Any
        parts, crowds = sample.total(as_if_distinct)
        if crowds.var() > _FEW_COPIES * crowds.mean():
            (parts,) = sample.total(partial(by_copies, _copies(sample, key)))
    rows = _merged(layout, parts) if held is None else drawn(held, key(held), held.count, rate)
    return HeldSample(replace(layout, n=float(rows.count.sum())), rows)


def scrambled(keys: Floats) -> Floats:
    """Return numbers in [0, 1). Were they linear in the keys, some columns would seem related."""
    return _fraction(np.square(100 + 100 * _fraction(31.7 * keys)))


def _fraction(numbers: Floats) -> Floats:
    return numbers - np.floor(numbers)  # ten times as fast as `% 1`


def _buckets(keys: Floats, size: int = _BUCKETS) -> Integers:
    return (scrambled(keys) * size).astype(np.int32) & (size - 1)


def _copies(sample: Sample, key: Key) -> Floats:
    """Count rows by a hash of their keys, and return about how many copies a row in each has."""

    def summand(rows: Rows) -> Any:
        places = np.zeros(len(rows), np.int32), _buckets(key(rows))
        return (sparse.csr_array((rows.count, places), shape=(1, _BUCKETS)),)

    sums: Any = sample.total(summand)[0]
    copies = np.clip(sums.toarray()[0] - sample.layout.n / _BUCKETS, 1, np.finfo(np.float16).max)
    return np.asarray(copies, np.float16)  # which is small enough to send to workers


def _contents(layout: Layout, rows: Rows) -> Floats:
    columns = zip((*layout.variables, layout.outcome), (*rows.values.T, rows.outcome), strict=True)
    key = np.e * rows.arm + (np.log1p(rows.cluster) if layout.clusters else 0)
    for at, (variable, values) in enumerate(columns):
        scores = (values - variable.mean) / (variable.scale or 1)
        if variable.blanks:
            scores[np.isnan(scores)] = -np.e
        key += np.sqrt(at + np.pi) * scores
    if layout.dose:
        key += np.sqrt(2) * (rows.dose - layout.dose.mean) / layout.dose.scale
    if len(rows.time):
        key += np.log1p(rows.time / (layout.outcome.scale or 1)) + np.log(3) * rows.status
    return np.asarray(key)


def _merged(layout: Layout, parts: list[Rows]) -> Rows:
    rows = Rows(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Rows)))
    _, first, entry = np.unique(_contents(layout, rows), return_index=True, return_inverse=True)
    amounts = rows.count, rows.weight, rows.weight_squared
    count, weight, squared = (np.bincount(entry, one).astype(float) for one in amounts)
    return replace(rows[first], count=count, weight=weight, weight_squared=squared)


def scaled(rows: Rows, shares: Floats) -> Rows:
    """Keep a share of the table's rows that each entry stands for."""
    kept = np.flatnonzero(shares != 0)
    rows, shares = rows[kept], shares[kept]
    return replace(
        rows,
        count=rows.count * shares,
        weight=rows.weight * shares,
        weight_squared=rows.weight_squared * shares,
    )
