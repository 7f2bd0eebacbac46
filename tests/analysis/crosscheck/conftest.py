import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

from hierarchy.analysis.estimation import route
from hierarchy.analysis.inputs.study import open_study
from hierarchy.records.options.analysis_options import Options
from hierarchy.scenarios import get_scenario


@pytest.fixture(scope="session")
def answer():
    """Estimate a scenario, and return the answer that `cross_check` takes."""

    def make(name="model-b", n=1000):
        scenario = get_scenario(name)
        with open_study(scenario.sample(n, 0), scenario.graph, Options(rng=0)) as study:
            return route(study)

    return make


@pytest.fixture(scope="session")
def two_traits():
    """Draw two traits and a site. Each arm adds 1 to the last, or in the south 2."""

    def make(n=700, arms=2):
        rng = np.random.default_rng(0)
        (a, b), south = rng.normal(size=(2, n)), rng.integers(2, size=n)
        logits = np.outer(a - b + south - 0.5, np.linspace(0, 1, arms))
        arm = (rng.random((n, 1)) > softmax(logits, axis=1).cumsum(axis=1)).sum(axis=1)
        items = {
            f"{name}{at}": np.where(rng.random(n) < 0.05, np.nan, rng.normal(trait, 0.7))
            for name, trait in (("a", a), ("b", b))
            for at in (1, 2, 3)
        }
        outcome = rng.normal(arm * (1 + south) + a + b / 2)
        table = pd.DataFrame(
            {**items, "site": np.where(south, "south", "north"), "T": arm, "Y": outcome}
        )
        return table, (
            "dag { T [exposure] Y [outcome] A [latent] B [latent] {A B site} -> {T Y} T -> Y "
            "A -> {a1 a2 a3} B -> {b1 b2 b3} }"
        )

    return make
