"""Policies, against the gain that their rule truly has."""

import numpy as np
import pandas as pd
import pytest

import hierarchy
from hierarchy.scenarios import get_scenario

OBSERVED = {"assume": 1, "treatment": "T", "outcome": "Y", "covariates": "C"}
PAIRS = pd.DataFrame({"Z": [0, 0, 1, 1], "X": [0, 1, 0, 1]})


def decide(truth, data=None, **options):
    given = {"counts": "count"} if data is None else {}
    roles = {"assume": 3, "treatment": "T", "outcome": "Y", "z": "Z", "x": "X"}
    return hierarchy.policy(truth.cells if data is None else data, **roles, **given, **options)


@pytest.mark.parametrize(("better", "sign"), [("higher", 1), ("lower", -1)])
def test_an_exact_population_gives_the_true_rule_and_gains(population, better, sign):
    truth = population(2, 3)
    joint = truth.shares * truth.z.T[PAIRS["Z"]] * truth.x.T[PAIRS["X"]]
    net = joint @ (sign * truth.effects - 0.1)
    policy = decide(truth, better=better, cost=0.1)
    assert policy.treat(PAIRS).tolist() == (net > 0).tolist()
    found = policy.share_treated, policy.gain_over_none, policy.gain_over_all
    expected = joint[net > 0].sum(), net[net > 0].sum(), -net[net < 0].sum()
    assert [one.estimate for one in found] == pytest.approx(expected, abs=1e-3)
    order = np.argsort(-net / joint.sum(axis=1))
    corners = (np.r_[0, one[order].cumsum()] for one in (joint.sum(axis=1), net))
    curve = np.interp([point.share for point in policy.gain_curve], *corners)
    assert [point.gain.estimate for point in policy.gain_curve] == pytest.approx(curve, abs=1e-3)
    assert policy.summary().startswith("Choosing whom to treat beats")


def test_a_rule_fitted_to_noise_is_credited_with_nothing():
    """On its own rows, choosing among 100 strata seems to gain about 0.15."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"C": np.arange(3000) % 100, "T": rng.integers(2, size=3000)})
    policy = hierarchy.policy(rows.assign(Y=rng.normal(size=3000)), categorical="C", **OBSERVED)
    assert policy.row_effects(rows)["estimate"].clip(0).mean() > 0.12
    assert abs(policy.gain_over_none.estimate + policy.gain_over_all.estimate) < 0.12
    assert policy.summary().startswith("Choosing whom to treat is not clearly better")


def test_observed_confounding_and_clusters_are_allowed_for():
    rng = np.random.default_rng(0)
    site, cause = np.arange(3000) // 50, rng.normal(size=3000)
    arm = rng.random(3000) < 1 / (1 + np.exp(-cause))
    outcome = 2 * cause + arm * (cause + np.linspace(-2, 2, 60)[site]) + rng.normal(size=3000)
    rows = pd.DataFrame({"C": cause, "T": arm, "Y": outcome, "site": site})
    plain, clustered = (hierarchy.policy(rows, cluster=c, **OBSERVED) for c in (None, "site"))
    gain = clustered.gain_over_none
    assert gain.lower < 1 / np.sqrt(2 * np.pi) < gain.upper
    assert gain.se > 1.4 * plain.gain_over_none.se


def test_a_policy_is_saved_and_applied_later(tmp_path):
    scenario = get_scenario("questionnaire")
    policy = hierarchy.policy(scenario.sample(1500, rng=0), scenario.graph, cost=0.85)
    policy.save(tmp_path / "policy.json")
    loaded = hierarchy.load(tmp_path / "policy.json")
    assert isinstance(loaded, hierarchy.Policy) and loaded.to_dict() == policy.to_dict()
    rows, truth = scenario.mechanism.draw_with_truth(5000, 1)
    treated = loaded.treat(rows)
    assert treated.dtype == bool
    gain = loaded.gain_over_none
    assert gain.lower < ((truth["effect"] - 0.85) * treated).mean() < gain.upper
    assert loaded.treat(rows[:2].assign(q01=[1, 7])).isna().tolist() == [False, True]


def test_one_choice_for_all_is_said_first(population):
    policy = decide(population(2, 3), cost=-0.9)
    assert (policy.share_treated.estimate, policy.gain_over_all.upper) == pytest.approx((1, 0))
    assert "not clearly better than treating everybody" in policy.summary().splitlines()[0]


@pytest.mark.parametrize(
    ("options", "error", "cause"),
    [
        ({"level": 4}, hierarchy.NotIdentifiable, "level 4"),
        ({"cost": float("nan")}, hierarchy.InputError, "finite"),
        ({"better": "more"}, hierarchy.InputError, "higher"),
    ],
)
def test_what_cannot_give_a_policy_is_refused(population, options, error, cause):
    with pytest.raises(error, match=cause):
        decide(population(2, 3), **options)


def test_an_arm_in_one_cluster_cannot_judge_a_rule():
    site = np.arange(600) % 6
    rows = pd.DataFrame({"T": site == 0, "Y": np.sin(np.arange(600)), "site": site})
    with pytest.raises(hierarchy.NotIdentifiable, match="holds 100% of the treated"):
        hierarchy.policy(rows, "T -> Y", treatment="T", outcome="Y", cluster="site")
