"""Rows split by their categorical covariates, or into bands of a score."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import prod

import numpy as np

from hierarchy_models.data.features import quantiles
from hierarchy_models.data.memo import once
from hierarchy_models.data.sample import Floats, Integers, Layout, Rows, Sample, Sums, View

_MOST_STRATA = 32
_FEWEST_IN_AN_ARM = 100

Stratifier = Callable[[Rows], Integers]


@dataclass(frozen=True)
class Stratum(View):
    """The rows that have one `code`."""

    stratifier: Stratifier
    code: int


def stratum_of(rows: Rows, layout: Layout, columns: tuple[int, ...]) -> Integers:
    """Number each row's combination of categorical columns, the last running fastest."""
    code = np.zeros(len(rows), int)
    for at in columns:
        code = code * layout.variables[at].categories + rows.values[:, at].astype(int)
    return code


def combinations_of(layout: Layout, columns: tuple[int, ...]) -> int:
    """Count the combinations that some columns could take, or return 0 if one is numeric."""
    return prod(layout.variables[at].categories for at in columns)


def count_strata(sample: Sample, columns: tuple[int, ...]) -> Floats:
    """Count rows [combination of categorical columns, arm]."""
    return once(sample, _count_combinations, columns).copy()


def _count_combinations(sample: Sample, columns: tuple[int, ...]) -> Floats:
    stratifier = partial(stratum_of, layout=sample.layout, columns=columns)
    return _count(sample, stratifier, combinations_of(sample.layout, columns))


def split(sample: Sample, covariates: tuple[int, ...]) -> list[Stratum]:
    """Return the covariates' strata, or none unless they are few and large."""
    size = combinations_of(sample.layout, covariates)
    if not covariates or not 0 < size <= _MOST_STRATA:
        return []
    return _split(sample, partial(stratum_of, layout=sample.layout, columns=covariates), size)


def split_in_bands(sample: Sample, score: Callable[[Floats], Floats], bands: int) -> list[Stratum]:
    """Like `split`, for equal bands of a standard score [row, 1] of `Rows.values`."""
    (cuts,) = quantiles(sample, score, np.arange(1, bands) / bands)
    return _split(sample, lambda rows: np.digitize(score(rows.values)[:, 0], cuts), bands)


def _count(sample: Sample, stratifier: Stratifier, size: int) -> Floats:
    arms = len(sample.layout.treatment)

    def summand(rows: Rows) -> Sums:
        cell = arms * stratifier(rows) + rows.arm
        return (np.bincount(cell, rows.count, arms * size).astype(float),)

    return sample.total(summand)[0].reshape(size, arms)


def _split(sample: Sample, stratifier: Stratifier, size: int) -> list[Stratum]:
    counts = _count(sample, stratifier, size)
    present = np.flatnonzero(counts.any(axis=1)).tolist()
    if counts[present].min() < _FEWEST_IN_AN_ARM:
        return []
    layouts = {code: replace(sample.layout, n=float(counts[code].sum())) for code in present}
    return [
        Stratum(sample, layout, partial(_only, stratifier, code), stratifier, code)
        for code, layout in layouts.items()
    ]


def _only(stratifier: Stratifier, code: int, rows: Rows) -> Rows:
    return rows[stratifier(rows) == code]
