import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from hierarchy_models.estimators.paper.parafac import kruskal_rank
from hierarchy_models.estimators.paper.spo import matrix_pencil, prony
from hierarchy_models.estimators.solver import Problem, minimise
from hierarchy_models.inference.significance import SatterthwaiteTest, misfit, wald

seeds = st.integers(0, 10_000)


@pytest.mark.parametrize("solve", [matrix_pencil, prony])
@given(st.sets(st.integers(-5, 5), min_size=1, max_size=5), seeds)
def test_a_mixture_is_recovered_from_its_moments(solve, places, seed):
    points = np.array(sorted(places)) / 5
    shares = np.random.default_rng(seed).dirichlet(np.full(len(points), 5))
    moments = np.array([shares @ points**power for power in range(2 * len(points))])
    np.testing.assert_allclose(np.sort_complex(solve(moments)), points, atol=1e-7)


@given(seeds)
def test_the_solver_matches_scipys_bounded_least_squares(seed):
    rng = np.random.default_rng(seed)
    design, target = rng.normal(size=(9, 6)), 2 * rng.normal(size=9)
    problem = Problem(
        lambda point: float(np.square(design @ point - target).sum() / 2),
        lambda point: (design.T @ (design @ point - target), design.T @ design),
        np.zeros(6),
        np.ones(6),
        n=1000,
    )
    solution = minimise(problem, np.full(6, 0.5))
    expected = optimize.lsq_linear(design, target, (0, 1), method="bvls").x
    assert solution.converged
    np.testing.assert_allclose(solution.point, expected, atol=1e-6)


def test_quadratic_tests_match_their_distributions():
    assert wald(np.array([3.0]), np.array([[2.25]])).p_value == pytest.approx(2 * stats.norm.sf(2))
    variances = np.array([3.0, 1.0, 0.2])
    draws = np.random.default_rng(0).normal(0, np.sqrt(variances), (8000, 3))
    p_values = np.array([SatterthwaiteTest.of(draw, np.diag(variances)).p_value for draw in draws])
    assert 0.04 < (p_values < 0.05).mean() < 0.06


def test_misfit_counts_what_the_parameters_cannot_absorb():
    slopes = np.array([[1.0, 2.0], [0, 0], [0, 0]])
    assert misfit(np.array([0, 1.0, 2.0]), slopes, None, 0) == pytest.approx(stats.chi2.sf(5, 2))
    assert misfit(np.zeros(2), np.eye(2), None, 0) is None
    assert misfit(np.array([6.0, 0]), np.eye(2), None, 1) < 1e-6


def test_kruskal_rank_is_not_the_ordinary_rank():
    assert kruskal_rank(np.array([[1, 0, 1], [0, 1, 1.0]])) == 2
    assert kruskal_rank(np.array([[1, 2, 0], [0, 0, 1.0]])) == 1


def test_the_array_package_knows_no_names():
    code = (
        "import sys, hierarchy_models.selection.routing;"
        "print({'hierarchy', 'pandas', 'networkx', 'tensorly', 'pymc'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
