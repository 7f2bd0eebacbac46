"""Covariates as strata that share their classes: fit each, match the classes, pool."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from math import prod

import numpy as np
from scipy.optimize import linear_sum_assignment

from hierarchy_models.core.features import quantiles
from hierarchy_models.core.fit import (
    FIRST_TRAIT,
    Fit,
    average_effect,
    by_rising_effect,
    from_totals,
    to_totals,
)
from hierarchy_models.core.sample import Floats, Integers, Layout, Rows, Sample, Sums, View
from hierarchy_models.core.significance import Quadratic
from hierarchy_models.core.uncertainty import Uncertain

_MOST_STRATA = 32
_FEWEST_IN_AN_ARM = 100
_NOISE_IN_VOTES = 5.0  # in squared standard errors


Classifier = Callable[[Rows], Integers]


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
    classify = partial(stratum_of, layout=sample.layout, columns=columns)
    return _count(sample, classify, combinations_of(sample.layout, columns))


def split(sample: Sample, covariates: tuple[int, ...]) -> list[Sample]:
    """Return the covariates' strata, or none unless they are few and large."""
    size = combinations_of(sample.layout, covariates)
    if not covariates or not 0 < size <= _MOST_STRATA:
        return []
    return _split(sample, partial(stratum_of, layout=sample.layout, columns=covariates), size)


def split_in_bands(sample: Sample, score: Callable[[Floats], Floats], bands: int) -> list[Sample]:
    """Like `split`, for equal bands of a standard score [row, 1] of `Rows.values`."""
    (cuts,) = quantiles(sample, score, np.arange(1, bands) / bands)
    return _split(sample, lambda rows: np.digitize(score(rows.values)[:, 0], cuts), bands)


def _count(sample: Sample, classify: Classifier, size: int) -> Floats:
    def summand(rows: Rows) -> Sums:
        return (np.bincount(2 * classify(rows) + rows.arm, rows.count, 2 * size).astype(float),)

    return sample.total(summand)[0].reshape(size, 2)


def _split(sample: Sample, classify: Classifier, size: int) -> list[Sample]:
    layout = sample.layout
    counts = _count(sample, classify, size)
    present = np.flatnonzero(counts.any(axis=1))
    if counts[present].min() < _FEWEST_IN_AN_ARM:
        return []
    return [
        View(
            sample,
            replace(layout, n=float(counts[code].sum())),
            partial(_only, classify, int(code)),
        )
        for code in present
    ]


def _only(classify: Classifier, code: int, rows: Rows) -> Rows:
    return rows[classify(rows) == code]


def pool(fits: Sequence[Fit], strata: Sequence[Sample]) -> Fit:
    """Average the strata's fits by their sizes, whose own sampling error counts too."""
    sizes = np.array([stratum.total(_weights) for stratum in strata])
    p_values = [fit.p_fit for fit in fits if fit.p_fit is not None]
    pooled = replace(
        fits[0],
        p_fit=Quadratic.combining(p_values).p_value if p_values else None,
        converged=all(fit.converged for fit in fits),
        complex_effects=tuple(effect for fit in fits for effect in fit.complex_effects),
        kruskal=all(fit.kruskal for fit in fits),
        means=_average([fit.overall for fit in fits], sizes),
        by_arm=None,
    )
    tables = [fit.classes for fit in fits if fit.classes is not None]
    if not tables:
        return replace(pooled, ate=_average([fit.ate for fit in fits], sizes))
    reference = tables[int(np.argmax(sizes[:, 0]))]
    orders, clear = zip(*(_matching(table, reference) for table in tables), strict=True)
    totals = [table[:, order].map(to_totals) for table, order in zip(tables, orders, strict=True)]
    classes = by_rising_effect(_average(totals, sizes).map(from_totals))
    return replace(pooled, ate=average_effect(classes), classes=classes, matched=all(clear))


def _weights(rows: Rows) -> Sums:
    return np.asarray(rows.weight.sum()), np.asarray(rows.weight_squared.sum())


def _average(parts: Sequence[Uncertain], sizes: Floats) -> Uncertain:
    weights, squares = sizes.T
    shares = weights / weights.sum()
    values = np.array([part.value for part in parts])
    mean = np.tensordot(shares, values, 1)
    within = (share * part.errors for share, part in zip(shares, parts, strict=True))
    between = ((values - mean).T * np.sqrt(squares) / weights.sum()).T
    return Uncertain(mean, np.concatenate([*within, between]))


def _matching(table: Uncertain, reference: Uncertain) -> tuple[Integers, bool]:
    """Order a stratum's classes like the reference's, by how their proxies stand out.

    Also say whether the order is clear, which it is not if much of the evidence is against it.
    """
    rows = slice(FIRST_TRAIT, None) if len(table.value) > FIRST_TRAIT else slice(None)
    own, other = (
        one.value[rows] - one.value[rows].mean(1, keepdims=True) for one in (table, reference)
    )
    noise = np.square(table.se[rows]).mean(axis=1) + np.square(reference.se[rows]).mean(axis=1)
    scaled = other.T / np.maximum(noise, 1e-30)
    order = np.asarray(linear_sum_assignment(np.nan_to_num(scaled @ own), maximize=True)[1])
    votes = np.nan_to_num(scaled.T * own[:, order]).sum(axis=1)  # [trait]
    against, in_favour = -votes[votes < 0].sum(), votes[votes > 0].sum()
    return order, bool(against < max(in_favour / 5, _NOISE_IN_VOTES))
