"""Pooling a proxy's rare categories, whose chance meetings would pass for hidden classes.

Any function of a proxy is a proxy too, so pooling can cost precision but never validity.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from hierarchy.common.errors import NotIdentifiable
from hierarchy.tables import Dataset
from hierarchy_models.core.sample import Floats, Layout, Rows, Sample, Sums, Variable
from hierarchy_models.covariates.strata import count_strata


def pool_rare(dataset: Dataset, proxies: Iterable[int]) -> Dataset:
    """Merge the categories of a proxy that have under √(n/2) rows, if there are several.

    Two categories of that size are expected to meet a quarter of a time in each arm.
    """
    sample, reading = dataset.sample, dataset.reading
    columns, variables, notes = list(reading.columns), list(sample.layout.variables), []
    least = (sample.layout.n / 2) ** 0.5
    codes: dict[int, Floats] = {}
    for at in (at for at in proxies if variables[at].categories > 2):
        counts, column = count_strata(sample, (at,)).sum(axis=1), columns[at]
        rare = counts < least
        if rare.sum() < 2:
            continue
        if counts[rare].sum() > 0.75 * counts.sum():
            raise NotIdentifiable(
                f"The {len(counts)} categories of {column.name!r} are too many for "
                f"{counts.sum():,.0f} rows. Merge them into groups of at least {least:.0f} rows, "
                "or read the column as a number with --numeric (numeric=)."
            )
        kept = [name for name, pooled in zip(column.categories, rare, strict=True) if not pooled]
        codes[at] = np.where(rare, len(kept), np.cumsum(~rare) - 1.0)
        columns[at] = replace(column, categories=(*kept, f"({rare.sum()} rare categories)"))
        variables[at] = Variable(len(kept) + 1)
        notes.append(
            f"Pooled the {rare.sum()} categories of {column.name!r} that have under {least:.0f} "
            "rows each."
        )
    if not codes:
        return dataset
    pooled = _Recoded(sample, replace(sample.layout, variables=tuple(variables)), codes)
    reading = replace(reading, columns=tuple(columns), notes=(*reading.notes, *notes))
    return Dataset(pooled, reading, dataset.dropped)


@dataclass(frozen=True)
class _Recoded:
    original: Sample
    layout: Layout
    codes: dict[int, Floats]

    @cached_property
    def rows(self) -> Rows | None:
        rows = self.original.rows
        return None if rows is None else _recode(self.codes, rows)

    def total(self, summand: Callable[[Rows], Sums]) -> Sums:
        recode = partial(_recode, self.codes)
        return self.original.total(lambda rows: summand(recode(rows)))


def _recode(codes: dict[int, Floats], rows: Rows) -> Rows:
    values = rows.values.copy()
    for at, new in codes.items():
        values[:, at] = new[values[:, at].astype(int)]
    return replace(rows, values=values)
