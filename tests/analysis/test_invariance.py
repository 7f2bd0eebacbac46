"""Changes to a table that must not change the answer, or must change it in a known way."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import hierarchy
from hierarchy.scenarios.numeric import regression_model

few = settings(max_examples=8, suppress_health_check=[HealthCheck.function_scoped_fixture])
levels = st.sampled_from([2, 3, 4])
seeds = st.integers(0, 1000)
outcomes = st.sampled_from([(0, 1), (0.5, 4.5)])


@few
@given(levels, seeds, outcomes)
def test_counts_equal_repeated_rows(population, numbers, level, seed, outcome):
    truth = population(2, level, 3, outcome=outcome)
    rows = truth.draw(3000, seed)
    counted = rows.value_counts().reset_index()
    np.testing.assert_allclose(
        numbers(truth.analyze(counted, counts="count")), numbers(truth.analyze(rows)), atol=1e-7
    )


@few
@given(levels, seeds, outcomes, st.permutations("abc"))
def test_row_order_and_category_names(population, numbers, level, seed, outcome, names):
    truth = population(2, level, 3, outcome=outcome)
    rows = truth.draw(3000, seed)
    renamed = rows.assign(X=np.array(names)[rows["X"]]).sample(frac=1, random_state=seed)
    np.testing.assert_allclose(
        numbers(truth.analyze(renamed)), numbers(truth.analyze(rows)), atol=1e-5
    )


@few
@given(levels, seeds, outcomes)
def test_swapping_the_arms_negates_the_effects(population, level, seed, outcome):
    truth = population(2, level, 3, outcome=outcome)
    rows = truth.draw(3000, seed)
    one, other = truth.analyze(rows, classes=2), truth.analyze(rows, classes=2, treated=0)
    assert (-other.ate.estimate, other.ate.se) == pytest.approx(
        (one.ate.estimate, one.ate.se), abs=1e-5
    )
    assert [-group.effect.estimate for group in other.classes[::-1]] == pytest.approx(
        [group.effect.estimate for group in one.classes], abs=1e-5
    )


@pytest.mark.parametrize("level", [2, 3, 4])
def test_columns_on_scales_a_billion_apart(numbers, level):
    scenario = regression_model("skewed", level, covariate="numeric")
    rows = scenario.sample(3000, 0)
    scaled = rows.assign(Z=rows["Z"] * 1e-9, X=rows["X"] * 1e9, C=rows["C"] + 1e9)
    scaled["Y"] = 1e3 * rows["Y"] - 1e9
    plain, moved = (hierarchy.analyze(data, scenario.graph, bayes=False) for data in (rows, scaled))
    units = [1e3, *[1, 1e3] * len(plain.classes)]
    np.testing.assert_allclose(numbers(moved).T, numbers(plain).T * units, rtol=1e-4)


@pytest.mark.parametrize("level", [2, 3, 4])
def test_collinear_and_constant_columns_add_nothing(numbers, level):
    rows = regression_model("normal", level, covariate="numeric").sample(3000, 1)
    rows = rows.assign(Z2=3 - 2 * rows["Z"], X2=rows["X"], C2=0.5 * rows["C"], C3=7.5)
    roles = {"assume": level, "treatment": "T", "outcome": "Y", "bayes": False}
    plain = hierarchy.analyze(rows, z="Z", x="X", covariates="C", **roles)
    padded = hierarchy.analyze(
        rows, z=["Z", "Z2"], x=["X", "X2"], covariates=["C", "C2", "C3"], **roles
    )
    np.testing.assert_allclose(numbers(padded), numbers(plain), atol=1e-5)


@pytest.mark.parametrize("outcome", [(0, 1), (0.5, 4.5)])
@pytest.mark.parametrize("level", [2, 3, 4])
def test_copying_rows_within_clusters_adds_no_information(population, numbers, level, outcome):
    truth = population(2, level, outcome=outcome)
    rows = truth.draw(4000)
    copied = pd.concat([rows.assign(id=rows.index)] * 3)
    plain, clustered = numbers(truth.analyze(rows)), numbers(truth.analyze(copied, cluster="id"))
    # The likelihood's imagined rows weigh a third as much among the copies.
    np.testing.assert_array_less(abs(clustered[:, 0] - plain[:, 0]), 0.05 * plain[:, 1])
    np.testing.assert_allclose(clustered[:, 1], plain[:, 1], rtol=0.1)


@pytest.mark.parametrize("outcome", [(0, 1), (0.5, 4.5)])
def test_weights_undo_a_biased_sample_whatever_their_scale(population, numbers, outcome):
    truth = population(2, 3, outcome=outcome)
    rows = truth.draw(60_000)
    chance = np.where((rows["T"] == 1) & (rows["Y"] == outcome[1]), 0.25, 1.0)
    biased = rows.assign(w=1 / chance)[np.random.default_rng(1).random(len(rows)) < chance]
    weighted = truth.analyze(biased, weights="w")
    assert abs(weighted.ate.estimate - truth.ate) < 3 * weighted.ate.se
    assert abs(truth.analyze(biased).ate.estimate - truth.ate) > 10 * weighted.ate.se
    rescaled = truth.analyze(biased.assign(w=biased["w"] * 1e6), weights="w")
    np.testing.assert_allclose(numbers(rescaled), numbers(weighted), atol=1e-6)


@settings(max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.integers(0, 60), min_size=36, max_size=36), levels, st.booleans(), st.booleans())
def test_any_table_gets_a_possible_answer_or_a_reason(population, counts, level, numeric, auto):
    truth = population(3, level)
    cells = truth.cells.assign(count=np.array(counts) ** 2 // 20)
    options = {"numeric": ["Z"] if numeric else None, "classes": "auto" if auto else 3}
    try:
        result = truth.analyze(cells, counts="count", **options)
    except hierarchy.HierarchyError as error:
        assert len(str(error)) > 40
        return
    for estimate in (result.ate, *(group.effect for group in result.classes)):
        assert -1 <= estimate.lower <= estimate.estimate <= estimate.upper <= 1
    shares = [group.share.estimate for group in result.classes]
    assert not shares or (min(shares) >= 0 and sum(shares) == pytest.approx(1))
