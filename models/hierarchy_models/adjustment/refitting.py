"""An adjustment fitted again to other rows, so that a rule for whom to treat can be judged."""

import numpy as np

from hierarchy_models.adjustment.doubly_robust import Regressions
from hierarchy_models.adjustment.exact import ExactStrata
from hierarchy_models.adjustment.row_effects import RowModel
from hierarchy_models.core.features import Basis
from hierarchy_models.core.sample import Floats, Rows, Sample
from hierarchy_models.covariates.strata import count_strata


class Refitted:
    """The strata or the regressions of a row model, with its curves and products."""

    def __init__(self, form: RowModel, sample: Sample) -> None:
        columns = tuple(range(len(form.variables)))
        self._fit = (
            ExactStrata(sample, columns, count_strata(sample, columns))
            if form.strata
            else Regressions(
                sample, Basis(form.variables, columns, (), form.splines, form.products)
            )
        )
        self._model = self._fit.row_model(sample)

    def expected(self, rows: Rows) -> Floats:
        return self._model(rows.values)[0]

    def evidence(self, rows: Rows) -> Floats:
        """Return the doubly robust scores of the effect."""
        return np.diff(self._fit.outcomes(rows))[:, 0]
