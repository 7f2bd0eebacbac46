"""The likelihood and its slopes, against sums over every row and against differences."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

from hierarchy_models.core.structure import Structure
from hierarchy_models.likelihood.model.block_factors import Form
from hierarchy_models.likelihood.model.hidden import Classes, Trait
from hierarchy_models.likelihood.model.mixture import Mixture, Tables
from hierarchy_models.likelihood.model.row_posterior import Posterior

FORMS = [Form(Classes(3), 2), Form(Classes(2), 1, True), Form(Trait(), 2)]
STRUCTURE = Structure(3, ((0, 1),), ((2,), (3,)), (4,), apart_from_covariates=frozenset({3}))


@pytest.fixture
def every_row(batches_of):
    """Each possible row, with and without blanks, at two values of the covariate."""
    values = [0, 1, 2, np.nan], [0, 1, np.nan], [0, 1, 2, np.nan], [0, 1, np.nan], [-1, 0.7]
    table = pd.DataFrame(product(*values, [0, 1], [0, 1]))
    arm, outcome = table.pop(5).to_numpy(), table.pop(6).to_numpy()
    return batches_of(table, ordered=True, arm=arm, outcome=outcome, structure=STRUCTURE)


def anywhere(batches, form):
    mixture = Mixture(batches.coding, form)
    return Tables(mixture, np.random.default_rng(0).normal(0, 0.5, mixture.size))


@pytest.mark.parametrize("form", FORMS, ids=["classes", "own slopes", "trait"])
def test_rows_sum_to_one_and_a_blank_is_the_sum_over_its_answers(every_row, form):
    tables = anywhere(every_row, form)
    frame = pd.concat(
        pd.DataFrame(batch.rows.values).assign(
            T=batch.arm, Y=batch.rows.outcome, p=np.exp(Posterior(tables, batch).log_p)
        )
        for batch in every_row.held
    )
    complete = frame.dropna()
    assert complete.groupby(4)["p"].sum().to_numpy() == pytest.approx(1)
    for blank in ([0], [1, 2], [3], [0, 1, 2, 3]):
        rest = [name for name in frame if name not in (*blank, "p")]
        given = frame[frame[blank].isna().all(axis=1)].dropna(subset=rest).groupby(rest)["p"].sum()
        np.testing.assert_allclose(given, complete.groupby(rest)["p"].sum())


@pytest.mark.parametrize("form", FORMS, ids=["classes", "own slopes", "trait"])
def test_slopes_match_differences(every_row, form):
    tables = anywhere(every_row, form)
    direction = np.random.default_rng(1).normal(size=len(tables.point))
    up, down = (Tables(tables.mixture, tables.point + step * direction) for step in (1e-6, -1e-6))
    for batch in every_row.held:
        posterior = Posterior(tables, batch)
        slopes = posterior.slopes(posterior.memberships)
        differences = (Posterior(up, batch).log_p - Posterior(down, batch).log_p) / 2e-6
        np.testing.assert_allclose(slopes @ direction, differences, atol=1e-6)
        np.testing.assert_allclose(
            posterior.total_slope(posterior.memberships), slopes.sum(0), atol=1e-9
        )
    change = (up.log_prior()[0] - down.log_prior()[0]) / 2e-6
    assert tables.log_prior()[1] @ direction == pytest.approx(change, abs=1e-6)
