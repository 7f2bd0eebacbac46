"""The maxima that poLCA and mirt report. These tables have no treatment and no outcome."""

import numpy as np
import pandas as pd
import pytest

from hierarchy_models.data.hidden import LatentClasses, LatentTrait
from hierarchy_models.estimators.latent.model import item
from hierarchy_models.estimators.latent.model.block_factors import Form
from hierarchy_models.estimators.latent.model.mixture import Mixture
from hierarchy_models.estimators.latent.search.maximisation import EXACTLY, maximise
from hierarchy_models.estimators.latent.search.starting_values import StartingValues


@pytest.fixture(autouse=True)
def keep_rare_answers(monkeypatch):
    """The published fits pool no categories."""
    monkeypatch.setattr(item, "least_share", lambda n: 0)


def best_fit(batches, hidden):
    mixture = Mixture(batches.coding, Form(hidden)).smoothed(1e-6)
    (start,) = StartingValues(batches).starts(mixture)
    return maximise(batches, start, EXACTLY)


@pytest.mark.parametrize(
    ("name", "k", "published", "parameters"),
    [
        ("election", 2, -22127.913, 73),
        ("election", 3, -21311.55, 110),
        ("carcinoma", 2, -317.2568, 15),
        ("carcinoma", 3, -293.705, 23),
        ("values", 2, -504.4677, 9),
        ("gss82", 2, -2783.268, 13),
        ("gss82", 3, -2754.545, 20),
    ],
)
def test_polcas_log_likelihoods_with_the_blanks_kept(
    shared, batches_of, name, k, published, parameters
):
    optimum = best_fit(
        batches_of(pd.read_csv(shared / "data" / f"lca_{name}.csv")), LatentClasses(k)
    )
    # The weak prior holds a chance of 0 a little off it, which costs a few hundredths.
    assert optimum.log_likelihood == pytest.approx(published, abs=0.06)
    assert optimum.tables.mixture.size == parameters


@pytest.mark.parametrize(
    ("name", "published", "slopes"),
    [
        ("lsat7", -2658.805, [0.988, 1.081, 1.707, 0.765, 0.736]),
        ("science", -1612.682, [0.861, 0.840, 2.237, 0.720]),
    ],
)
def test_mirts_log_likelihoods_and_slopes(shared, batches_of, name, published, slopes):
    table = pd.read_csv(shared / "data" / f"trait_{name}.csv")
    counts = table.pop("count") if "count" in table else None
    optimum = best_fit(batches_of(table, ordered=True, counts=counts), LatentTrait(skewed=False))
    mixture = optimum.tables.mixture
    logs, trait = optimum.tables.logs[0], mixture.hidden.basis[:, 1]
    steps = [logs[first + 1] - logs[first] for first in mixture.starts[: len(slopes)]]
    assert optimum.log_likelihood == pytest.approx(published, abs=0.01)
    assert [abs(np.polyfit(trait, step, 1)[0]) for step in steps] == pytest.approx(slopes, abs=0.01)
