import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chisquare

import hierarchy
from hierarchy.scenarios import Scenario, get_scenario
from hierarchy.scenarios.named import DISCRETE_NAMES

unit = st.floats(0, 1)


@pytest.mark.parametrize(
    ("name", "level", "shares", "effects", "ate"),
    [
        ("model-a", 2, (0.5, 0.5), (-0.75, 0.75), 0),
        ("model-b", 3, (0.5, 0.5), (-0.75, 0.75), 0),
        ("model-c", 4, (0.5, 0.5), (-0.375, 0.375), 0),
        ("appendix", 2, (0.5, 0.5), (0, 0.5), 0.25),
        ("three-classes", 3, (0.25, 0.35, 0.4), (-0.5, 0.1, 0.6), 0.15),
    ],
)
def test_truths_are_the_published_ones(name, level, shares, effects, ate):
    scenario = get_scenario(name)
    assert (scenario.level, scenario.shares, scenario.effects) == (level, shares, effects)
    assert scenario.ate == ate


@given(unit, unit)
def test_the_family_has_the_papers_matrices(zt, xy):
    proxy = np.array([[3, 1], [1, 3]]) / 4  # rows are the proxy and columns the class
    treated = np.array([[3, 1 + 2 * zt], [3 - 2 * zt, 1]]) / 4
    events = np.array([[[7, 1 + 6 * xy], [7 - 6 * xy, 1]], [[1, 7 - 6 * xy], [1 + 6 * xy, 7]]]) / 8
    for z, x, t, y, found in get_scenario("paper", zt=zt, xy=xy).population().itertuples(False):
        arm = treated[z] if t else 1 - treated[z]
        outcome = events[t, x] if y else 1 - events[t, x]
        assert found == pytest.approx((proxy[z] * proxy[x] * arm * outcome).mean())


def test_the_appendix_has_the_papers_margins():
    cells = get_scenario("appendix").population()
    means = cells.drop(columns="probability").T @ cells["probability"]
    expected = {"Z1": 0.35, "Z2": 0.43, "X1": 0.51, "X2": 0.59, "T": 0.5, "Y": 0.4375}
    assert means.to_dict() == pytest.approx(expected)


@pytest.mark.parametrize("name", DISCRETE_NAMES)
def test_rows_follow_the_population_and_add_up_to_the_counts(name):
    scenario = get_scenario(name)
    rows = hierarchy.simulate(name, 50_000, rng=1)
    assert list(rows) == (["Z1", "Z2", "X1", "X2"] if name == "appendix" else ["Z", "X"]) + list(
        "TY"
    )
    counted = rows.groupby(list(rows)).size().reset_index(name="count")
    pd.testing.assert_frame_equal(counted, scenario.sample_counts(50_000, rng=1))
    assert chisquare(counted["count"], 50_000 * scenario.population()["probability"]).pvalue > 0.001
    assert abs(rows.iloc[:, 0].autocorr()) < 0.02


def test_the_seed_decides_the_table():
    first = hierarchy.simulate("model-b", rng=3)
    assert len(first) == 1000
    assert first.equals(hierarchy.simulate("paper", zt=1, rng=np.random.default_rng(3)))
    assert not first.equals(hierarchy.simulate("model-b", rng=4))


def test_counts_need_no_rows():
    assert get_scenario("model-a").sample_counts(10**12, rng=0)["count"].sum() == 10**12


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scenario": "model_b"}, "Did you mean 'model-b'"),
        ({"scenario": None}, "no scenario None"),
        ({"scenario": "model-a", "zt": 0.5}, "use the scenario 'paper'"),
        ({"scenario": "paper", "xy": 1.5}, "xy must be a number from 0 to 1"),
        ({"scenario": "paper", "zt": float("nan")}, "zt must be a number from 0 to 1"),
        ({"scenario": "paper", "n": 0}, "at least 1"),
        ({"scenario": "paper", "n": 2.5}, "whole number"),
        ({"scenario": "paper", "n": 10**12}, "at most"),
        ({"scenario": "paper", "rng": -1}, "seed"),
    ],
)
def test_bad_input_is_explained(arguments, message):
    with pytest.raises(hierarchy.InputError, match=message):
        hierarchy.simulate(**arguments)


def test_a_users_classes_are_put_in_order_of_effect():
    scenario = Scenario("mine", lambda n, rng: None, 0.5, np.array([0.75, 0.25]), [1, -1])
    assert (scenario.shares, scenario.effects) == ((0.25, 0.75), (-1, 1))


@pytest.mark.parametrize(
    ("truth", "message"),
    [
        ({"ate": float("nan")}, "finite"),
        ({"ate": 0, "shares": [1]}, "one share for each effect"),
        ({"ate": 0, "shares": [0.5, 0.2], "effects": [0, 0]}, "sum to 1"),
    ],
)
def test_an_impossible_truth_is_refused(truth, message):
    with pytest.raises(hierarchy.InputError, match=message):
        Scenario("mine", lambda n, rng: None, **truth)


@given(unit, unit)
def test_comparing_means_is_unbiased_on_the_papers_own_models(zt, xy):
    for scenario in get_scenario("paper", zt=zt, xy=xy), get_scenario("appendix"):
        arms = scenario.population().groupby(["T", "Y"])["probability"].sum().unstack()
        assert (arms[1] / arms.sum(axis=1)).diff()[1] == pytest.approx(scenario.ate)
