"""Part of a sample that is small enough to fit again and again."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from hierarchy_models.core.sample import Floats, HeldSample, Rows, Sample


def thinned(sample: Sample, size: int) -> HeldSample:
    """Return every row if at most `size` are distinct, and else about that many.

    They are chosen by their contents, so the order of the table does not matter.
    """
    layout, rows = sample.layout, sample.rows
    if rows is not None and len(rows) <= size:
        return HeldSample(layout, rows)
    rate, mixer = min(size / layout.n, 1), np.sqrt(np.arange(len(layout.variables)) + np.pi)
    mixer /= [one.scale or 1 for one in layout.variables]

    def summand(rows: Rows) -> Any:
        key = np.nan_to_num(rows.values, nan=-1) @ mixer + np.e * rows.arm
        key += rows.outcome / (layout.outcome.scale or 1)
        lottery = np.square(key % 1 * 1e4) % 1
        return ([scaled(rows, np.floor(rate * rows.count + lottery) / rows.count)],)

    parts: Any = sample.total(summand)[0]  # lists add up by joining
    rows = Rows(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Rows)))
    return HeldSample(replace(layout, n=float(rows.count.sum())), rows)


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
