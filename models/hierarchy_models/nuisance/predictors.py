"""What censoring or a missing outcome may follow within an arm: some columns, and any dose."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from hierarchy_models.data.features import Basis
from hierarchy_models.data.sample import Floats, Layout, Rows

_FARTHEST = 4.0  # standard deviations, past which a number is held


def plain_predictors(layout: Layout, columns: Iterable[int]) -> Basis:
    """Return the straight terms of the columns, and of any dose as one more after the last."""
    dose = [layout.dose] if layout.dose else []
    variables = tuple(replace(one, blanks=False) for one in (*layout.variables, *dose))
    return Basis.of(variables, [*columns, *range(len(layout.variables), len(variables))])


def predictors(basis: Basis, rows: Rows) -> Floats:
    """Return the values that such a basis takes, with blanks filled and far numbers held."""
    dose = [rows.dose] if len(rows.dose) else []
    values = np.vstack([rows.values.T[: len(basis.variables) - len(dose)], *dose], dtype=float)
    for at in basis.plain if len(rows) else ():
        own, one = values[at], basis.variables[at]
        own[~np.isfinite(own)] = 0 if one.categories else one.mean
        if not one.categories:
            own.clip(one.mean - _FARTHEST * one.scale, one.mean + _FARTHEST * one.scale, out=own)
    return values.T if len(rows) else np.empty((0, len(basis.variables)))
