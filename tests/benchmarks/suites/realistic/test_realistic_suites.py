"""The suites' tables are as described, and each of their targets can be missed."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from hierarchy import InputError, check
from hierarchy.benchmarks import run_suite
from hierarchy.benchmarks.suites.realistic import (
    attempts,
    population_suite,
    tables_suite,
    traits_suite,
    trials_suite,
    yardsticks,
)
from hierarchy.benchmarks.suites.realistic.trial_tables import trial
from hierarchy.records.estimates import CurvePoint, Estimate
from hierarchy.scenarios import get_scenario
from hierarchy.scenarios.population import HIDDEN_KINDS, random_study


@pytest.fixture
def trials(shared, monkeypatch):
    monkeypatch.setenv("HIERARCHY_SHARED", str(shared))
    return shared / "trials"


def pooled(study, runs):
    drawn = [study.draw(np.random.default_rng(seed)) for seed in range(runs)]
    return pd.concat([table.assign(U=hidden) for table, hidden in drawn])


def verdicts(findings):
    return {found.figure: found.met for found in findings if found.target}


@pytest.mark.parametrize("name", ["mixed-items", "trait", "trait-binary"])
def test_someone_who_saw_the_hidden_cause_finds_the_truth_and_regression_does_not(name):
    scenario = get_scenario(name)
    table, truth = scenario.mechanism.draw_with_truth(40_000, 0)
    seen = yardsticks.seen_class if scenario.effects else yardsticks.seen_trait
    assert seen(table, truth["hidden"]).ate == pytest.approx(scenario.ate, rel=0.06)
    assert 1.15 < yardsticks.regression_by_arm(table).ate / scenario.ate < 1.5


def test_a_real_class_gets_the_stated_treatment_and_outcome(trials):
    study = trial("penguins", obeying=False)
    rows = pooled(study, 20)
    assert study.scenario.ate == pytest.approx((152 * 0.5 + 68 * 1 + 124 * 1.5) / 344)
    assert rows.groupby("U")["T"].mean().tolist() == pytest.approx([0.25, 0.5, 0.75], abs=0.02)
    means = rows.groupby(["U", "T"])["Y"].mean().tolist()
    assert means == pytest.approx([0, 0.5, 1, 2, 2, 3.5], abs=0.08)


def test_a_real_trial_is_confounded_and_keeps_its_hidden_cause(trials):
    rows = pooled(trial("opt", obeying=False), 20)
    assert rows.groupby("U")["T"].mean().tolist() == pytest.approx([0.25, 0.75], abs=0.02)
    assert rows["U"].mean() == pytest.approx(0.5, abs=0.02)
    assert "depth_start" not in rows


def test_obeying_keeps_each_proxys_values_and_loses_their_dependence(trials):
    real, shuffled = (pooled(trial("biopsy", obeying=form), 1) for form in (False, True))
    for name in ("bare_nuclei", "cell_size"):
        counts = [rows.value_counts(["U", name], dropna=False) for rows in (real, shuffled)]
        pd.testing.assert_series_equal(*(count.sort_index() for count in counts))
    related = [
        rows[rows["U"] == 1].corr().loc["cell_size", "cell_shape"] for rows in (real, shuffled)
    ]
    assert related[0] > 0.6 > 0.15 > abs(related[1])


def test_absent_trials_are_explained(tmp_path, monkeypatch):
    monkeypatch.setenv("HIERARCHY_SHARED", str(tmp_path))
    with pytest.raises(InputError, match=r"no file .*penguins\.csv.*HIERARCHY_SHARED"):
        run_suite("trials", tmp_path / "out")


def test_a_curve_covers_only_where_its_band_holds_the_truth(result):
    band = Estimate(1.15, 0.1, 0.9, 1.4)  # The truths are 0.66, 1 and 1.34.
    curve = tuple(CurvePoint(percentile, band) for percentile in range(5, 100, 5))
    row = attempts.observe(replace(result, hidden="trait", curve=curve), get_scenario("trait"))
    assert [row[f"curve{place}_covered"] for place in (25, 50, 75)] == [0, 1, 1]


def test_classes_are_scored_only_when_their_number_is_right(result):
    scenario = replace(get_scenario("profiles"), shares=(0.3, 0.7), effects=(-0.4, 0.5))
    row = attempts.observe(result, scenario)
    assert (row["k_right"], row["share_covered"], row["effect_covered"]) == (True, 1, 0.5)
    assert row["ate_class_error"] == pytest.approx(0.3 / math.sqrt(2))
    assert "ate_class_error" not in attempts.observe(result, get_scenario("profiles"))


def test_the_targets_of_tables_and_traits_can_be_met_and_missed():
    names = ["k_right", "quiet", "trait", "ate_covered", "share_covered", "effect_covered"]
    names += [f"curve{place}_covered" for place in (25, 50, 75)]
    names += ["ate_error", "seen_error", "ate_class_error", "seen_class_error"]
    good = pd.DataFrame(1.0, range(10), names).assign(error=None)
    bad = good.assign(ate_error=1.39, ate_class_error=1.39)
    bad.loc[:2, names[:9]] = 0
    assert set(verdicts(tables_suite.findings(good, "profiles", "hierarchy")).values()) == {True}
    assert set(verdicts(tables_suite.findings(bad, "profiles", "hierarchy")).values()) == {False}
    assert sum(verdicts(tables_suite.findings(bad, "symptoms", "hierarchy")).values()) == 2
    assert set(verdicts(traits_suite.findings(good, "trait")).values()) == {True}
    assert set(verdicts(traits_suite.findings(bad, "trait")).values()) == {False}
    refused = good.assign(trait=[0] * 9 + [None])
    assert verdicts(traits_suite.findings(refused, "stay")) == {"stay classes": False}


def test_trials_are_judged_together_and_a_warning_excuses_a_miss():
    runs = pd.DataFrame(
        {
            "scenario": ["votes", "opt", "bfi", "actg175"],
            "ate_error": [4, 1, 2, None],
            "ate_covered": [0, 1, 0, None],
            "quiet": [False, True, True, None],
            "cpu": [1, 1, 1, None],
            "error": [None, None, None, "NotIdentifiable"],
        }
    ).assign(seen_error=1, regression_error=4, seconds=3.5, refused=[False] * 3 + [True])
    obeying, as_is = (
        [found.value for _, found in trials_suite.overall(runs, part)]
        for part in ("obeying", "as-is")
    )
    assert obeying == pytest.approx([0, 2, 0.5])
    assert as_is == pytest.approx([0.5, 0.25, 3.5])
    assert [*trials_suite.overall(runs, "as-is")][-1][1].verdict == "MISSED"


def test_a_suite_runs_from_end_to_end(tmp_path):
    summary = run_suite("tables:profiles:hierarchy", tmp_path, runs=1, workers=1)
    assert pd.read_csv(tmp_path / "runs.csv")["error"].isna().all()
    assert "of 7 targets met" in summary


@pytest.mark.parametrize("kind", HIDDEN_KINDS)
def test_whoever_saw_the_causes_of_random_studies_finds_their_truths(kind):
    studies = [random_study(kind, np.random.default_rng([seed, 1])) for seed in range(8)]
    seen = map(population_suite.seen_cause, studies)
    scores = [(value - one.ate) / se for one, (value, se) in zip(studies, seen, strict=True)]
    assert 0.4 < np.sqrt(np.mean(np.square(scores))) < 1.8
    assert all(check(one.graph).level for one in studies)


def test_population_reports_each_target_of_several_traits(tmp_path):
    summary = run_suite("population:traits", tmp_path, runs=2, workers=1)
    runs = pd.read_csv(tmp_path / "runs.csv")
    assert len(runs) == 4 and runs["error"].isna().all() and "of 11 targets met" in str(summary)
