"""An adjustment fitted again to other rows, so that a rule for whom to treat can be judged."""

import numpy as np

from hierarchy_models.data.sample import Floats, Rows, Sample
from hierarchy_models.data.strata import count_strata
from hierarchy_models.estimators.adjustment.adjusted_means import scores
from hierarchy_models.estimators.adjustment.doubly_robust import Regressions
from hierarchy_models.estimators.adjustment.exact import ExactStrata
from hierarchy_models.estimators.adjustment.row_effects import RowModel


class Refitted:
    """The strata or the regressions of a row model, with its curves and products."""

    def __init__(self, form: RowModel, sample: Sample) -> None:
        columns = tuple(range(len(form.variables)))
        self._fit = (
            ExactStrata(sample, columns, count_strata(sample, columns))
            if form.strata
            else Regressions(sample, form.basis)
        )
        self._model, self._layout = self._fit.row_model(sample), sample.layout

    def expected(self, rows: Rows) -> Floats:
        return np.asarray(self._model(rows.values)[0])

    def evidence(self, rows: Rows) -> Floats:
        """Return the doubly robust scores of the effects."""
        means = scores(self._layout, self._fit, rows)[..., 1:].sum(axis=1)
        return np.asarray(means @ self._layout.treatment.against_reference)
