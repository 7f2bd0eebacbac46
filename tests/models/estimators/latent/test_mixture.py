"""The likelihood and its slopes, against sums over every row and against differences."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

from hierarchy_models.data.hidden import LatentClasses, LatentTrait
from hierarchy_models.data.structure import Structure
from hierarchy_models.estimators.latent.model.block_factors import Form
from hierarchy_models.estimators.latent.model.mixture import Mixture, Tables
from hierarchy_models.estimators.latent.model.row_posterior import RowPosterior
from hierarchy_models.estimators.latent.search.curvature import complete_information

FORMS = [Form(LatentClasses(3), 2), Form(LatentClasses(2), 1, True), Form(LatentTrait(), 2)]
STRUCTURES = {
    "a block that moves": (((0, 1),), ((2,), (3,)), {3}),
    "a block that stays": (((0, 1),), ((2,), (3,)), {0, 1}),
    "a block of three": (((3,),), ((0, 1, 2),), set()),
}


@pytest.fixture(params=STRUCTURES.values(), ids=STRUCTURES)
def every_row(batches_of, request):
    """Each possible row, with and without blanks, at two values of the covariate."""
    values = [0, 1, 2, np.nan], [0, 1, np.nan], [0, 1, 2, np.nan], [0, 1, np.nan], [-1, 0.7]
    table = pd.DataFrame(product(*values, [0, 1], [0, 1]))
    arm, outcome = table.pop(5).to_numpy(), table.pop(6).to_numpy()
    z, x, apart = request.param
    structure = Structure(3, z, x, (4,), apart_from_covariates=frozenset(apart))
    return batches_of(table, ordered=True, arm=arm, outcome=outcome, structure=structure)


def anywhere(batches, form):
    mixture = Mixture(batches.coding, form)
    return Tables(mixture, np.random.default_rng(0).normal(0, 0.5, mixture.size))


@pytest.mark.parametrize("form", FORMS, ids=["classes", "own slopes", "trait"])
def test_rows_sum_to_one_and_a_blank_is_the_sum_over_its_answers(every_row, form):
    tables = anywhere(every_row, form)
    frame = pd.concat(
        pd.DataFrame(batch.rows.values).assign(
            T=batch.arm, Y=batch.rows.outcome, p=np.exp(RowPosterior(tables, batch).log_p)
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
def test_scores_match_differences(every_row, form):
    tables = anywhere(every_row, form)
    direction = np.random.default_rng(1).normal(size=len(tables.point))
    up, down = (Tables(tables.mixture, tables.point + step * direction) for step in (1e-6, -1e-6))
    for batch in every_row.held:
        posterior = RowPosterior(tables, batch)
        slopes = posterior.jacobian(posterior.memberships)
        differences = (RowPosterior(up, batch).log_p - RowPosterior(down, batch).log_p) / 2e-6
        np.testing.assert_allclose(slopes @ direction, differences, atol=1e-6)
        np.testing.assert_allclose(
            posterior.gradient(posterior.memberships), slopes.sum(0), atol=1e-9
        )
    change = (up.log_prior()[0] - down.log_prior()[0]) / 2e-6
    assert tables.log_prior()[1] @ direction == pytest.approx(change, abs=1e-6)


def test_with_one_class_the_complete_information_is_the_curvature(batches_of):
    """Nothing is then hidden. Without covariates or blanks, nothing is rough either."""
    rng = np.random.default_rng(2)
    table = pd.DataFrame(rng.integers(3, size=(200, 4)))
    arm, outcome = rng.integers(2, size=(2, 200))
    structure = Structure(3, ((0, 1),), ((2,), (3,)))
    batches = batches_of(table, ordered=True, arm=arm, outcome=outcome, structure=structure)
    tables = anywhere(batches, Form(LatentClasses(1)))

    def gradient(point):
        nudged = Tables(tables.mixture, point)
        posteriors = (RowPosterior(nudged, batch) for batch in batches.held)
        return nudged.log_prior()[1] + sum(one.gradient(one.memberships) for one in posteriors)

    steps = 1e-5 * np.eye(len(tables.point))
    falls = [(gradient(tables.point - one) - gradient(tables.point + one)) / 2e-5 for one in steps]
    found = np.zeros(steps.shape)
    for at, own in complete_information(batches, tables):
        found[at[:, :, None], at[:, None]] = own
    np.testing.assert_allclose(found, falls, atol=1e-6)
