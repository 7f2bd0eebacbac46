"""Part of a sample that is small enough to fit again and again."""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from hierarchy_models.core.sample import Floats, HeldSample, Integers, Layout, Rows, Sample

_BUCKETS = 1 << 22

Key = Callable[[Rows], Floats]
"""A number of about 1 to 100 for each row, which differs between rows that differ."""


def thinned(sample: Sample, size: float, key: Key | None = None) -> HeldSample:
    """Return every row if at most `size` are distinct, and else about that many.

    A row's `key` decides, so neither the order of the table nor its division into batches matters.
    Equal rows share their luck, so their chance grows with their number, and their weight falls.
    """
    layout, held = sample.layout, sample.rows
    if held is not None and len(held) <= size:
        return HeldSample(layout, held)
    key, rate = key or partial(_contents, layout), min(size / layout.n, 1)
    if held is None:
        copies = _copies(sample, key)
        rate /= 1 + 0.4 * np.sqrt(layout.n / _BUCKETS)  # what the noise in `copies` adds

    def summand(rows: Rows) -> Any:
        keys = key(rows)
        chances = np.minimum(rate * (copies(keys) if held is None else rows.count), 1)
        lottery = keys * 1e4 * np.log(2 + layout.n) % 1  # so that a part's own parts are random too
        kept = scaled(rows, (lottery < chances) * rate / chances)
        return ([_merged(layout, [kept]) if held is None else kept],)  # lists add up by joining

    parts: Any = sample.total(summand)[0] if held is None else summand(held)[0]
    rows = _merged(layout, parts) if held is None else parts[0]
    return HeldSample(replace(layout, n=float(rows.count.sum())), rows)


def _copies(sample: Sample, key: Key) -> Callable[[Floats], Floats]:
    """Count rows by a hash of their keys, and return about how many there are of each."""

    def buckets(keys: Floats) -> Integers:
        return np.asarray(keys * 1e3 * np.pi % 1 * _BUCKETS, np.int32)

    def summand(rows: Rows) -> Any:
        places = np.zeros(len(rows), np.int32), buckets(key(rows))
        return (sparse.csr_array((rows.count, places), shape=(1, _BUCKETS)),)

    sums: Any = sample.total(summand)[0]
    counts = np.maximum(sums.toarray()[0] - sample.layout.n / _BUCKETS, 1)
    return lambda keys: counts[buckets(keys)]


def _contents(layout: Layout, rows: Rows) -> Floats:
    columns = zip((*layout.variables, layout.outcome), (*rows.values.T, rows.outcome), strict=True)
    key = np.e * rows.arm + np.log1p(rows.cluster)
    for at, (variable, values) in enumerate(columns):
        scores = (values - variable.mean) / (variable.scale or 1)
        key += np.sqrt(at + np.pi) * np.where(np.isnan(scores), -np.e, scores)
    return np.asarray(key)


def _merged(layout: Layout, parts: list[Rows]) -> Rows:
    rows = Rows(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Rows)))
    _, first, entry = np.unique(_contents(layout, rows), return_index=True, return_inverse=True)
    amounts = rows.count, rows.weight, rows.weight_squared
    count, weight, squared = (np.bincount(entry, one).astype(float) for one in amounts)
    return replace(rows[first], count=count, weight=weight, weight_squared=squared)


def scaled(rows: Rows, shares: Floats) -> Rows:
    """Keep a share of the table's rows that each entry stands for."""
    kept = np.flatnonzero(shares)
    rows, shares = rows[kept], shares[kept]
    return replace(
        rows,
        count=rows.count * shares,
        weight=rows.weight * shares,
        weight_squared=rows.weight_squared * shares,
    )
