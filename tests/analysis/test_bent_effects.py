"""Rows' effects where the effect bends in a covariate, and the average does not show it."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.ensemble import HistGradientBoostingRegressor

import hierarchy

QUICK = HistGradientBoostingRegressor(max_iter=15, learning_rate=0.3, max_leaf_nodes=8)
SEEN = "T [exposure] Y [outcome] T -> Y {age u} -> {T Y}"
HIDDEN = "T [exposure] Y [outcome] U [latent] T -> Y U -> {p0 p1 p2 p3 T Y} age -> {T Y}"
LEVEL_4 = HIDDEN + " {p0 p1} -> T {p2 p3} -> Y"


def study(effect=lambda age: age**2 - 1, odds=lambda age: 0 * age, n=2000):
    rng = np.random.default_rng(1)
    age, u = rng.normal(size=n), 1.0 * (rng.random(n) < 0.5)
    arm = 1 * (rng.random(n) < expit(odds(age) + u - 0.5))
    table = pd.DataFrame({f"p{at}": rng.normal(2 * u) for at in range(4)})
    return table.assign(age=age, u=u, T=arm, Y=rng.normal(u + arm * effect(age)))


@pytest.mark.parametrize(("graph", "learner"), [(SEEN, "auto"), (SEEN, QUICK), (LEVEL_4, "auto")])
def test_rows_and_a_saved_rule_follow_the_bend(graph, learner, tmp_path):
    table = study()
    hierarchy.policy(table, graph, learner=learner, rng=0).save(tmp_path / "policy.json")
    policy, truth = hierarchy.load(tmp_path / "policy.json"), table["age"] ** 2 - 1
    found, gain = policy.row_effects(table), policy.gain_over_none
    assert truth.between(found["lower"], found["upper"]).mean() > 0.8
    assert abs(gain.estimate - truth.clip(0).mean()) < 3 * gain.se < 0.25


def test_rows_in_hidden_classes_follow_the_bend():
    table = study(lambda age: (age**2 - 1) / 2)
    found = hierarchy.analyze(table, HIDDEN, bayes=False).row_effects(table)
    assert np.corrcoef(found["estimate"], table["age"] ** 2)[0, 1] > 0.9


def test_the_average_keeps_its_straight_terms():
    table = study()
    curved, straight = (
        hierarchy.analyze(table, SEEN, bayes=False, curves=curves) for curves in (True, False)
    )
    assert curved.ate == straight.ate


def test_a_bend_in_the_treatment_alone_stays_out_of_the_rows():
    table = study(lambda age: age, lambda age: 0.4 * age**2)
    found = hierarchy.analyze(table, SEEN, bayes=False).row_effects(table)["estimate"]
    design = np.column_stack([np.ones(len(table)), table[["age", "u"]]])
    slopes = [
        np.linalg.lstsq(design[table["T"] == t], table["Y"][table["T"] == t])[0] for t in (0, 1)
    ]
    assert found.to_numpy() == pytest.approx(design @ (slopes[1] - slopes[0]), abs=1e-6)


def test_with_proxies_a_learner_leaves_the_rows_straight_and_says_so(checks):
    table = study(n=800)
    policy = hierarchy.policy(table, HIDDEN, learner=QUICK, rng=0)
    assert "learner is not stored" in checks(policy)["covariates"].detail
    with pytest.warns(UserWarning, match="learner is not stored"):
        policy.row_effects(table)


def test_rows_beyond_those_that_trimming_kept_are_not_placed():
    table = study(odds=lambda age: 2.5 * age)
    result = hierarchy.analyze(table, SEEN, bayes=False, trim=0.15)
    found = result.row_effects(pd.DataFrame({"age": [-2, 0, 2], "u": 1}))
    assert found["estimate"].isna().tolist() == [True, False, True]
    assert "2 rows with a value unlike those that trimming kept" in found.attrs["unplaced"][0]
