"""How far past the numbers in a table a new row's may lie, before they are taken for mistakes."""

from typing import Any

import numpy as np

from hierarchy.records.estimates import Limits
from hierarchy.tables import Dataset
from hierarchy_models.data.sample import Rows

_LEAST_REACH = 4.0


def limits_of(dataset: Dataset, covariates: tuple[int, ...]) -> tuple[Limits, ...]:
    """Allow four times as far from the mean as the extreme on each side.

    An extreme at z standard deviations, for z over 4, shows a long tail, and allows z times as far.
    After trimming, a covariate gets no room: the rows beyond its extremes may be those left out.
    """
    layout, reading = dataset.sample.layout, dataset.reading
    columns, variables = (*reading.columns, reading.outcome), (*layout.variables, layout.outcome)
    numeric = [at for at, variable in enumerate(variables) if not variable.categories]
    if not numeric:
        return ()

    def summand(rows: Rows) -> Any:
        own = np.array([[*rows.values.T, rows.outcome][at] for at in numeric])
        return ([[side.reduce(own, axis=1, initial=np.nan) for side in (np.fmin, np.fmax)]],)

    seen = np.concatenate(dataset.sample.total(summand)[0])  # lists add up by joining
    mean, scale = np.array([(variables[at].mean, variables[at].scale or 1) for at in numeric]).T
    extremes = np.array([np.nanmin(seen, axis=0), np.nanmax(seen, axis=0)])
    gaps = extremes - mean
    ends = mean + gaps * np.maximum(np.abs(gaps) / scale, _LEAST_REACH)
    ends = np.where(np.isin(numeric, covariates) & bool(dataset.trimmed), extremes, ends)
    return tuple(
        Limits(columns[at].name, *own) for at, own in zip(numeric, ends.T.tolist(), strict=True)
    )
