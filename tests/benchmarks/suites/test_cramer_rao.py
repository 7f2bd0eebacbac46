import math
from dataclasses import replace

import numpy as np
import pytest

from hierarchy.benchmarks.suites.cramer_rao import cramer_rao, efficient_influence, rows_for
from hierarchy.scenarios import families, get_scenario


@pytest.mark.parametrize(
    ("name", "n", "mixture", "ate"),
    [
        ("model-a", 1000, 0.0276, 0.00235),
        ("model-b", 1000, 0.0184, 0.00116),
        ("model-c", 1000, math.nan, 0.00115),
        ("appendix", 100_000, 0.000350, 0.0000252),
        ("three-classes", 20_000, 0.00199, 0.0000585),
    ],
)
def test_bounds_are_the_reference_figures(name, n, mixture, ate):
    bound = cramer_rao(get_scenario(name).tables, n)
    assert float(f"{bound.mixture:.3g}") == pytest.approx(mixture, nan_ok=True)
    assert float(f"{bound.ate:.3g}") == ate


def test_with_perfect_proxies_the_bound_is_that_of_observed_classes():
    nearly = np.where(np.eye(2), 1 - 1e-10, 1e-10)
    tables = replace(get_scenario("model-a").tables, z=nearly, x=nearly)
    within = 7 / 64 * (4 + 4 / 3)  # p(1 − p) over each arm's share
    bound = cramer_rao(tables)
    assert bound.ate == pytest.approx(within + 0.75**2, rel=1e-4)
    assert bound.mixture == pytest.approx(2 * 0.25 + 2 * within / 0.5, rel=1e-4)


@pytest.mark.parametrize("k", [2, 3, 4])
def test_sizes_bring_the_bound_just_under_the_mark(k):
    tables = families.random_model(k, 3).tables
    assert 0.009 < cramer_rao(tables, rows_for(tables, 0.01)).mixture < 0.01


@pytest.mark.parametrize("name", ["model-c", "three-classes"])
def test_the_oracle_is_unbiased_and_follows_a_small_change_of_the_model(name):
    tables = get_scenario(name).tables
    influence = efficient_influence(tables)[:, 0]
    moved = replace(tables, outcome=tables.outcome + np.array([0, 1e-3]))
    assert tables.joint().sum(axis=0).ravel() @ influence == pytest.approx(0, abs=1e-12)
    assert moved.joint().sum(axis=0).ravel() @ influence == pytest.approx(1e-3)
