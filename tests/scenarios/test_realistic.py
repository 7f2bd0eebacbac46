"""The stated truths, against brute force on many simulated people."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hierarchy
from hierarchy.scenarios import get_scenario
from hierarchy.scenarios.realistic import CLASS_TABLES, TABLES, TRAIT_TABLES

ROWS = 30_000


@cache
def drawn(name):
    scenario = get_scenario(name)
    return scenario, *scenario.mechanism.draw_with_truth(ROWS, 0)


def assert_mean(values, truth):
    assert abs(np.mean(values) - truth) < 4 * stats.sem(values)


@pytest.mark.parametrize("name", TABLES)
def test_the_table_has_the_graphs_observed_nodes_and_nothing_hidden(name):
    scenario = get_scenario(name)
    table = hierarchy.simulate(name, 50, rng=3)
    verdict = hierarchy.check(scenario.graph, **scenario.options)
    assert set(table) == set(verdict.observed) == {*verdict.graph} - {"U"}
    assert verdict.level == scenario.level == (3 if name == "symptoms" else 2)
    pd.testing.assert_frame_equal(table, scenario.mechanism.draw_with_truth(50, 3)[0])


@pytest.mark.parametrize("name", TABLES)
def test_average_effects_are_those_of_the_people_drawn_and_confounding_is_large(name):
    scenario, table, truth = drawn(name)
    contrasts = scenario.mechanism.contrasts()
    assert_mean(truth["effect"], scenario.ate)
    assert_mean(truth["effect"][table["T"] == 1], contrasts.att)
    assert_mean(truth["effect"][table["T"] == 0], contrasts.atu)
    assert table.groupby("T")["Y"].mean().diff()[1] > 1.7 * scenario.ate


@pytest.mark.parametrize("name", CLASS_TABLES)
def test_someone_who_saw_the_class_finds_its_share_and_effect(name):
    scenario, table, truth = drawn(name)
    assert scenario.effects == (0.5, 1, 1.5)
    for place, rows in table.groupby(truth["hidden"]):
        assert_mean(truth["hidden"] == place, scenario.shares[place])
        design = rows.filter(["T", "age"]).assign(one=1).to_numpy(float)
        slopes, squares, *_ = np.linalg.lstsq(design, rows["Y"])
        assert slopes[0] == pytest.approx(scenario.effects[place], abs=0.1)
        assert squares[0] / len(rows) == pytest.approx(1, abs=0.1)


# Where blanks follow the outcome they are a clue to the class, but none known before treatment.
@pytest.mark.parametrize("name", sorted(CLASS_TABLES.keys() - {"questionnaire-blanks"}))
def test_true_memberships_are_calibrated_and_sharp(name):
    scenario, table, truth = drawn(name)
    chances = scenario.mechanism.membership(table.drop(columns=["T", "Y"]))
    misses = np.eye(3)[truth["hidden"]] - chances
    assert np.abs(pd.Series(misses.ravel()).groupby(chances.ravel() // 0.25).mean()).max() < 0.02
    assert (chances.argmax(axis=1) == truth["hidden"]).mean() > 0.9


@pytest.mark.parametrize("name", TABLES)
def test_true_effects_regress_on_the_true_models_with_slope_one(name):
    scenario, table, truth = drawn(name)
    line = stats.linregress(scenario.mechanism.row_effects(table[:8000]), truth["effect"][:8000])
    assert line.slope == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("name", TRAIT_TABLES)
def test_the_effect_at_a_percentile_is_that_of_the_person_there(name):
    scenario, _, truth = drawn(name)
    ranked = truth.sort_values("hidden")["effect"].to_numpy()
    for percentile in (25, 50, 75):
        there = ranked[ROWS * percentile // 100]
        assert scenario.mechanism.effect_at(percentile) == pytest.approx(there, abs=0.015)
    assert stats.skew(truth["hidden"]) == pytest.approx(1.0 * (name == "trait-ratings"), abs=0.1)
    assert truth["hidden"].std() == pytest.approx(1, abs=0.02)


def test_ratios_are_those_of_a_randomised_trial():
    mechanism = get_scenario("trait-binary").mechanism
    trial = replace(mechanism, treatment=np.zeros_like).draw(200_000, np.random.default_rng(0))
    counts = pd.crosstab(trial["T"], trial["Y"])
    risks = trial.groupby("T")["Y"].mean()
    found = mechanism.contrasts()
    assert found.risk_ratio == pytest.approx(risks[1] / risks[0], rel=0.02)
    assert found.odds_ratio == pytest.approx(stats.fisher_exact(counts).statistic, rel=0.04)
    assert get_scenario("trait").mechanism.contrasts().risk_ratio is None


def test_blanks_fall_where_they_are_said_to():
    _, table, _ = drawn("questionnaire-blanks")
    blank = table.filter(like="q").isna().mean(axis=1).groupby(table["Y"] > 1).mean()
    assert blank.tolist() == pytest.approx([0.01, 0.09], abs=0.003)
    blank = drawn("mixed-items")[1].isna().mean()
    assert blank.tolist() == pytest.approx([0.1] * 8 + [0] * 3, abs=0.007)
