"""More than two arms, through every function that takes a study."""

from dataclasses import astuple

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hierarchy
from hierarchy.scenarios import get_scenario

SCENARIO = get_scenario("three-arms")
BY_CLASS = {"drug": (-0.5, 1), "surgery": (1.5, 0.5)}  # in the smaller class, then the larger
TRUTH = {arm: 0.4 * small + 0.6 * large for arm, (small, large) in BY_CLASS.items()}
PLAIN = {"assume": 1, "treatment": "T", "outcome": "Y", "bayes": False}


@pytest.fixture(scope="module")
def table():
    return SCENARIO.sample(2500, rng=0)


@pytest.fixture(scope="module")
def found(table):
    return hierarchy.analyze(table, SCENARIO.graph, bayes=False)


def near(estimate, truth):
    return abs(estimate.estimate - truth) < 3 * estimate.se < 0.6


def test_with_nothing_to_adjust_for_the_arms_are_their_plain_means(table):
    result = hierarchy.analyze(table, **PLAIN)
    groups = table.groupby("T")["Y"]
    assert [arm.mean.estimate for arm in result.arms] == pytest.approx(groups.mean().tolist())
    assert [arm.mean.se for arm in result.arms] == pytest.approx(groups.sem().tolist())
    weights = groups.sem() ** -2
    statistic = weights @ (groups.mean() - np.average(groups.mean(), weights=weights)) ** 2
    assert np.log(result.arms_p_value) == pytest.approx(stats.chi2.logsf(statistic, 2))
    gap = result.contrast("surgery", "drug")
    assert gap.se == pytest.approx(np.hypot(*groups.sem()[1:]))


def test_each_class_gets_the_true_effect_of_each_arm_and_no_single_one(found):
    assert (found.ate, found.effect, found.contrasts.att, found.classes[0].effect) == (None,) * 4
    assert all(near(arm.effect, TRUTH[arm.label]) for arm in found.arms[1:])
    for at, one in enumerate(found.classes):
        assert all(near(arm.effect, BY_CLASS[arm.label][at]) for arm in one.arms[1:])
    assert "The reference is control, since its name" in " ".join(found.summary().split())


@pytest.mark.parametrize("keywords", [{"level": 4}, {"hidden": "traits"}, {"refine": False}])
def test_the_other_estimators_answer_for_everyone_too(table, keywords):
    result = hierarchy.analyze(table, SCENARIO.graph, bayes=False, **keywords)
    assert all(near(arm.effect, TRUTH[arm.label]) for arm in result.arms[1:])
    assert all(len(cause.moderation) == 2 for cause in result.causes)


def test_contrasts_add_up_and_outlast_saving(found, tmp_path):
    found.save(tmp_path / "arms.json")
    loaded = hierarchy.load(tmp_path / "arms.json")
    assert (loaded.to_dict(), loaded.to_dict()["format"]) == (found.to_dict(), 2)
    drug, surgery = (loaded.contrast(arm, "control") for arm in TRUTH)
    assert astuple(drug) == pytest.approx(astuple(found.arms[1].effect))
    assert loaded.contrast("surgery", "drug").estimate == pytest.approx(
        surgery.estimate - drug.estimate
    )
    with pytest.raises(hierarchy.InputError, match="'pill' is not an arm"):
        loaded.contrast("pill", "drug")


def test_joint_intervals_lie_between_the_single_ones_and_bonferronis(table):
    (_, one, _) = hierarchy.analyze(table, **PLAIN, joint=True).arms
    assert 2.1 < (one.effect.upper - one.effect.estimate) / one.effect.se < stats.norm.isf(0.0125)


def test_subgroups_and_rows_get_every_arms_effect(table):
    table = table.assign(g=table["score1"] > 0.5)
    result = hierarchy.analyze(table, **PLAIN, covariates="g", subgroups="g")
    means = table.pivot_table("Y", "g", "T")
    expected = means.sub(means["control"], axis=0)[["drug", "surgery"]].to_numpy()
    groups = result.subgroups[0].groups
    assert [[arm.effect.estimate for arm in one.arms[1:]] for one in groups] == pytest.approx(
        expected
    )
    rows = result.row_effects(pd.DataFrame({"g": [False, True]}))
    assert rows[["estimate_drug", "estimate_surgery"]].to_numpy() == pytest.approx(expected)


def test_a_policy_gives_each_class_its_best_arm_unless_that_costs_too_much(table, tmp_path):
    people = pd.DataFrame([[0.0] * 6, [1.5] * 6], columns=table.columns[:6])
    policy = hierarchy.policy(table, SCENARIO.graph)
    assert policy.treat(people).tolist() == ["drug", "surgery"]
    assert (policy.best_for_all, near(policy.gain_over_all, 0.27)) == ("surgery", True)
    hierarchy.policy(table, SCENARIO.graph, cost={"surgery": 2}).save(tmp_path / "policy.json")
    assert hierarchy.load(tmp_path / "policy.json").treat(people).tolist() == ["drug", "control"]
    with pytest.raises(hierarchy.InputError, match="'pill' is not an arm"):
        hierarchy.policy(table, **PLAIN, cost={"pill": 1})


def test_sensitivity_and_plan_need_a_contrast_and_are_then_about_it(table, found):
    for ask in (lambda: hierarchy.sensitivity(table, **PLAIN), lambda: hierarchy.plan(found)):
        with pytest.raises(hierarchy.InputError, match="--contrast"):
            ask()
    pair = ("surgery", "drug")
    doubted = hierarchy.sensitivity(table, **PLAIN, contrast=pair)
    alone = hierarchy.sensitivity(table, **PLAIN, treated="surgery", untreated="drug")
    assert doubted.violations[0].to_zero == pytest.approx(alone.violations[0].to_zero, rel=1e-3)
    gap = found.contrast(*pair)
    by_hand = found.n * (2.8016 * gap.se / gap.estimate) ** 2
    assert hierarchy.plan(found, contrast=pair).needed.ate == pytest.approx(by_hand, rel=0.05)


def test_the_report_and_frame_have_every_arm(found, tmp_path):
    found.report(tmp_path / "arms.html")
    assert "class 2: effect of surgery" in (tmp_path / "arms.html").read_text()
    effects = found.effects_frame().query("quantity == 'arm_effect'")
    assert effects["treatment"].tolist() == [*TRUTH] * 3
