"""Each arm's mean, `contrast` and joint intervals."""

import json
from dataclasses import astuple
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hierarchy
from hierarchy.cli import main
from hierarchy.scenarios import get_scenario

ROLES = {"treatment": "drug", "outcome": "score", "bayes": False}


@pytest.fixture(scope="module")
def trial():
    rng = np.random.default_rng(0)
    drug = rng.choice(["placebo", "Active 10"], 500, p=[0.7, 0.3])
    return pd.DataFrame({"drug": drug, "score": rng.normal(5 + 0.2 * (drug != "placebo"))})


def analyze(rows, **options):
    return hierarchy.analyze(rows, "drug -> score", untreated="placebo", **ROLES, **options)


def test_a_trials_arms_are_its_means_and_welchs_test(trial):
    result, by_arm = analyze(trial), trial.groupby("drug")["score"]
    assert [arm.label for arm in result.arms] == ["placebo", "Active 10"]
    for arm in result.arms:
        own = by_arm.get_group(arm.label)
        assert (arm.n, arm.mean.estimate, arm.mean.se) == pytest.approx(
            (len(own), own.mean(), own.sem())
        )
    assert astuple(result.arms[0].effect) == (0, 0, 0, 0)
    assert (result.estimand, result.effect, result.arms[1].effect) == (
        "ate",
        result.ate,
        result.ate,
    )
    welch = stats.ttest_ind(*(own for _, own in by_arm), equal_var=False).statistic
    assert result.arms_p_value == pytest.approx(2 * stats.norm.sf(abs(welch)))


@pytest.mark.parametrize("level", [2, 3, 4])
@pytest.mark.parametrize("outcome", [(0, 1), (2.5, 7.5)])
def test_each_class_has_its_true_arms(population, level, outcome):
    truth = population(2, level, outcome=outcome)
    result = truth.analyze()
    assert [arm.mean.estimate for arm in result.arms] == pytest.approx(
        truth.shares @ truth.outcomes
    )
    assert [arm.n for arm in result.arms] == truth.cells.groupby("T")["count"].sum().tolist()
    for u, group in enumerate(result.classes):
        assert [arm.mean.estimate for arm in group.arms] == pytest.approx(
            truth.outcomes[u], abs=1e-6
        )
        assert group.arms[1].n / result.n == pytest.approx(
            truth.shares[u] * truth.treatment_rates[u]
        )


def test_a_contrast_takes_either_order_also_after_loading(trial, tmp_path):
    analyze(trial).save(tmp_path / "trial.json")
    result = hierarchy.load(tmp_path / "trial.json")
    swapped = hierarchy.analyze(trial, "drug -> score", treated="placebo", **ROLES)
    assert result.contrast("Active 10", "placebo") == result.ate
    assert astuple(result.contrast("placebo", "active 10")) == pytest.approx(astuple(swapped.ate))
    assert result.contrast("placebo", "placebo").estimate == 0
    with pytest.raises(
        hierarchy.InputError, match=r"'Active' is not an arm of 'drug'.*'Active 10'"
    ):
        result.contrast("Active", "placebo")


@pytest.mark.parametrize("arms", [(1, 0), ("1", "0"), (True, False), (np.int64(1), 0.0)])
def test_a_result_of_the_last_release_has_no_arms_but_has_its_contrast(arms):
    result = hierarchy.load(Path(__file__).parents[1] / "storage/release_3c49202/cells.json")
    assert (result.arms, result.effect, result.estimand) == ((), None, None)
    assert result.contrast(*arms) == result.ate


def test_joint_intervals_of_independent_arms_are_sidaks(trial, tmp_path, capsys):
    trial.to_csv(path := tmp_path / "trial.csv", index=False)
    roles = ["--assume", "1", "--treatment", "drug", "--outcome", "score", "--untreated", "placebo"]
    assert main(["analyze", str(path), *roles, "--joint", "--no-bayes", "--json"]) == 0
    for arm in json.loads(capsys.readouterr().out)["arms"]:
        reach = (arm["mean"]["upper"] - arm["mean"]["estimate"]) / arm["mean"]["se"]
        assert reach == pytest.approx(stats.norm.ppf((1 + 0.95**0.5) / 2), abs=0.005)
    result = analyze(trial, joint=True)
    assert result.arms[1].effect == result.ate == analyze(trial).ate
    assert "hold together" in " ".join(result.summary(details=True).split())
    with pytest.raises(hierarchy.InputError, match="True or False"):
        analyze(trial, joint="yes")


@pytest.mark.parametrize("name", ["profiles", "trait-scores"])
def test_a_huge_constant_in_the_outcome_moves_no_error(name):
    scenario = get_scenario(name)
    rows = scenario.sample(800, 0)
    plain, moved = (
        hierarchy.analyze(rows.assign(Y=rows["Y"] + by), scenario.graph, bayes=False)
        for by in (0, 1e9)
    )
    assert astuple(moved.ate) == pytest.approx(astuple(plain.ate), rel=1e-3)


def test_a_bridge_that_puts_a_risk_below_zero_is_held_there_with_a_warning(checks):
    """Among the treated, the risk falls so fast with X that it is negative at the others' mean."""
    rng = np.random.default_rng(0)
    treated = rng.random(20_000) < 0.2
    u = rng.normal(4 * ~treated)
    rows = pd.DataFrame({"Z": rng.normal(u, 0.3), "X": rng.normal(u, 0.3), "drug": treated})
    rows["score"] = rng.random(len(u)) < np.where(treated, 0.3 - 0.2 * u, 0.5)
    result = hierarchy.analyze(rows, assume=4, z="Z", x="X", classes=2, **ROLES)
    assert (result.arms[1].mean.estimate, checks(result)["range"].status) == (0, "warn")
