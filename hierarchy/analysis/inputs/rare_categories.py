"""Pooling rare categories, which would pass for hidden classes or leave a fit undetermined."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from hierarchy.common.errors import NotIdentifiable
from hierarchy.common.wording import listing, quoted, rows
from hierarchy.tables import Dataset
from hierarchy_models.data.sample import Floats, Integers, Rows, Sums, Variable, View

_FEWEST_IN_A_COVARIATE = 10
_MOST_MOVED = 0.05  # of the rows; pooling more would leave real confounding in


def pool_proxies(dataset: Dataset, proxies: Iterable[int]) -> Dataset:
    """Merge the categories of a proxy that have under √(n/2) rows, if there are several.

    Two categories of that size are expected to meet a quarter of a time in each arm. Any function
    of a proxy is a proxy too, so this can cost precision but never validity.
    """
    least = (dataset.sample.layout.n / 2) ** 0.5
    for at, (counts, _) in _tallies(dataset, proxies, fewest=3).items():
        column, rare = dataset.reading.columns[at], counts < least
        if rare.sum() < 2:
            continue
        if counts[rare].sum() > 0.75 * counts.sum():
            raise NotIdentifiable(
                f"The {len(counts)} categories of {column.name!r} are too many for "
                f"{counts.sum():,.0f} rows. Merge them into groups of at least {least:.0f} rows, "
                "or read the column as a number with --numeric (numeric=)."
            )
        codes = np.where(rare, np.sum(~rare), np.cumsum(~rare) - 1)
        labels = (*np.array(column.categories, object)[~rare], f"({rare.sum()} rare categories)")
        note = (
            f"Pooled the {rare.sum()} categories of {column.name!r} that have under {least:.0f} "
            "rows each."
        )
        dataset = _recoded(dataset, at, codes, labels, note)
    return dataset


def pool_covariates(dataset: Dataset, covariates: Iterable[int]) -> Dataset:
    """Count the few rows of a covariate's tiny categories with its commonest one.

    Left alone, each would need classes of its own in both arms.
    """
    for at, (counts, outcomes) in _tallies(dataset, covariates, fewest=2).items():
        column, rare = dataset.reading.columns[at], counts < _FEWEST_IN_A_COVARIATE
        if not 0 < counts[rare].sum() <= _MOST_MOVED * counts.sum():
            continue
        commonest, codes = np.lexsort([outcomes, counts])[-1], np.cumsum(~rare) - 1
        names = np.array(column.categories, object)
        note = (
            f"In {quoted(column.name)}, {listing(names[rare])} has too few rows to adjust for, so "
            f"{rows(counts[rare].sum())} counted as {quoted(names[commonest])}."
        )
        codes[rare] = codes[commonest]
        dataset = _recoded(dataset, at, codes, tuple(names[~rare]), note)
        lost = {(column.name, names[code]): round(counts[code]) for code in np.flatnonzero(rare)}
        dataset = replace(dataset, merged_rows={**dataset.merged_rows, **lost})
    return dataset


def _tallies(dataset: Dataset, columns: Iterable[int], fewest: int) -> dict[int, Floats]:
    """Return the rows and the outcomes' sum [2, category] of columns with `fewest` categories."""
    sizes = {at: dataset.sample.layout.variables[at].categories for at in columns}
    sizes = {at: size for at, size in sizes.items() if size >= fewest}

    def summand(part: Rows) -> Sums:
        codes = (
            np.nan_to_num(part.values[:, at], nan=size).astype(int) for at, size in sizes.items()
        )
        return tuple(
            np.stack([np.bincount(own, part.count * by, size + 1)[:-1] for by in (1, part.outcome)])
            for own, size in zip(codes, sizes.values(), strict=True)
        )

    return dict(zip(sizes, dataset.sample.total(summand), strict=True)) if sizes else {}


def _recoded(
    dataset: Dataset, at: int, codes: Integers, labels: tuple[str, ...], note: str
) -> Dataset:
    sample, reading = dataset.sample, dataset.reading
    columns, variables = list(reading.columns), list(sample.layout.variables)
    pairs = zip(columns[at].categories, codes.tolist(), strict=True)
    merged = tuple((label, code) for label, code in pairs if label != labels[code])
    columns[at] = replace(columns[at], categories=labels, merged=merged)
    variables[at] = Variable(len(labels), blanks=variables[at].blanks)
    layout = replace(sample.layout, variables=tuple(variables))
    return replace(
        dataset,
        sample=View(sample, layout, partial(_recode, at, np.append(codes, np.nan))),
        reading=replace(reading, columns=tuple(columns), notes=(*reading.notes, note)),
    )


def _recode(at: int, codes: Floats, part: Rows) -> Rows:
    values = part.values.copy()
    values[:, at] = codes[np.nan_to_num(values[:, at], nan=-1).astype(int)]
    return replace(part, values=values)
