import numpy as np
import pandas as pd
import pytest

from hierarchy_models.data.features import Basis
from hierarchy_models.data.sample import HeldSample, Layout, Rows, Variable
from hierarchy_models.data.structure import Structure
from hierarchy_models.data.treatment import Arms
from hierarchy_models.estimators.latent.model.table_coding import Coding
from hierarchy_models.estimators.latent.search.coded_rows import Batches


def make_batches(table, *, ordered=False, counts=None, arm=0, outcome=0, structure=None):
    """Every column is a categorical item, unless the structure makes it a numeric covariate."""
    structure = structure or Structure(2, x=tuple((at,) for at in range(table.shape[1])))
    columns, variables = [], []
    for at, (_, column) in enumerate(table.items()):
        codes, labels = pd.factorize(column, sort=True)
        numeric = at in structure.covariates
        columns.append(column if numeric else np.where(codes < 0, np.nan, codes))
        variables.append(Variable() if numeric else Variable(len(labels), ordered=ordered))
    zeros = np.zeros(len(table), int)
    counts = zeros + 1.0 if counts is None else np.asarray(counts, float)
    rows = Rows(np.column_stack(columns), zeros + arm, zeros + 1.0 * outcome, *[counts] * 3, zeros)
    arms = Arms(int(rows.arm.max()) + 1)
    sample = HeldSample(Layout(tuple(variables), Variable(2), counts.sum(), treatment=arms), rows)
    covariates = Basis.of(tuple(variables), structure.covariates)
    return Batches(sample, Coding.of(sample, structure, covariates))


@pytest.fixture
def batches_of():
    return make_batches
