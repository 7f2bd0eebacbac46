import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hierarchy_models.bayes.base.guest import quietly
from hierarchy_models.bayes.chains.diagnostics import diagnose
from hierarchy_models.bayes.chains.relabelling import match, relabel
from hierarchy_models.bayes.chains.sampling import Chains


@given(st.integers(2, 6), st.integers(0, 1000))
def test_relabelling_undoes_any_switching(k, seed):
    rng = np.random.default_rng(seed)
    switched = np.array([rng.permutation(k) for _ in range(40)])
    profiles = np.eye(k)[switched] + rng.normal(scale=0.1, size=(40, k, k))
    restored = np.take_along_axis(switched, relabel(profiles, pivot=3), axis=1)
    assert (restored == switched[3]).all()


def test_relabelling_invents_no_gap_between_equal_effects():
    rng = np.random.default_rng(0)
    effects = rng.normal(0.25, 0.1, size=(2000, 2))
    proxy = rng.permuted(np.tile([0.2, 0.8], (2000, 1)), axis=1)
    relabelled = np.take_along_axis(effects, relabel(np.dstack([effects, proxy]), 0), axis=1)
    assert abs(np.diff(relabelled).mean()) < 0.01  # sorting would give 0.11


def test_matching_passes_over_what_is_unknown():
    reference = np.array([[np.nan, 1.0], [np.nan, 3.0], [np.nan, 2.0]])
    others = np.array([[0.0, 2.1], [9.0, 0.9], [5.0, 3.2]])
    assert match(reference, others, np.ones(2)).tolist() == [1, 2, 0]


@pytest.mark.parametrize("fault", [None, "shifted", "constant", "sticky", "mode", "diverging"])
def test_each_fault_is_a_failure_to_converge(az, fault):
    rng = np.random.default_rng(0)
    quantities, density = rng.normal(size=(4, 500, 3)), rng.normal(size=(4, 500))
    quantities[0, :, 1] += fault == "shifted"
    density[2] -= 30 * (fault == "mode")
    if fault == "constant":
        quantities[:, :, 2] = 1
    if fault == "sticky":
        quantities = np.repeat(quantities[:, :25], 20, axis=1)
    diverging = rng.random((4, 500)) < (0.05 if fault == "diverging" else 0.001)
    with quietly():
        found = diagnose(quantities, Chains(quantities, density, diverging, density))
    assert found.converged == (fault is None)
    assert found.stray_chains == (fault == "mode")
