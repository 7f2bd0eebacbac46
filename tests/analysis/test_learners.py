"""Covariates of any shape, and many of them."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LogisticRegression

import hierarchy
from hierarchy.tables.passes import coding

QUICK = HistGradientBoostingRegressor(max_iter=30, learning_rate=0.3, max_leaf_nodes=12)


def study(n=3000, seed=0, *, size=5, shaped=1.0):
    """The effect is 1 on average. A ridge and a three-way rule confound it, as does a class."""
    rng = np.random.default_rng(seed)
    c, u = rng.normal(size=(size, n)), 1.0 * (rng.random(n) < 0.5)
    shape = shaped * (
        1.1 * np.sin(1.3 * (c[0] + c[1])) + 2 * ((c[2] > 0) & (c[3] > 0) & (c[4] < 0))
    )
    line = c.sum(axis=0) / size**0.5
    arm = 1 * (rng.random(n) < expit(0.6 * shape + 0.4 * line + u - 0.6))
    columns = {f"c{at}": own for at, own in enumerate(c)}
    columns |= {f"p{at}": rng.normal(2 * u + 0.3 * line) for at in range(4)}
    outcome = rng.normal(shape + 0.5 * line + u + arm * (0.5 + u), 0.7)
    return pd.DataFrame(columns).assign(u=u, T=arm, Y=outcome)


def graph(rows, level, proxies="p0 p1 p2 p3"):
    covariates = " ".join(name for name in rows if name.startswith("c"))
    if level == 1:
        return f"T [exposure] Y [outcome] T -> Y {{u {covariates}}} -> {{T Y}}"
    return (
        f"T [exposure] Y [outcome] U [latent] T -> Y {{U {covariates}}} -> {{T Y {proxies}}}"
        + " {p0 p1} -> T {p2 p3} -> Y" * (level == 4)
    )


def run(rows, level=1, **options):
    return hierarchy.analyze(rows, graph(rows, level), **{"bayes": False, "rng": 0} | options)


def is_near(found, truth=1):
    return abs(found.estimate - truth) < 3.3 * found.se < 0.4


@pytest.mark.parametrize("level", [1, 2, 4])
def test_the_default_names_the_option_and_a_learner_mends_it(level, checks):
    rows = study()
    plain, learned = run(rows, level), run(rows, level, learner=QUICK)
    assert not is_near(plain.ate) and "--learner" in checks(plain)["covariates"].detail
    assert is_near(learned.ate) and "covariates" not in checks(learned) and learned.level == level
    assert "covariates" not in checks(run(study(shaped=0), level))


@pytest.mark.parametrize("name", ["boosting", "forest", "lasso"])
def test_each_named_learner_removes_most_of_the_bias(name):
    rows = study(1500)
    result = run(rows, learner=name)
    assert abs(result.ate.estimate - 1) < abs(run(rows, curves=False).ate.estimate - 1) / 2
    assert name in result.summary()


def test_the_seed_fixes_the_folds_wherever_the_rows_are(monkeypatch):
    rows = study(1000)
    first = run(rows, learner=QUICK).ate
    assert run(rows, learner=QUICK, rng=1).ate.estimate != pytest.approx(first.estimate)
    monkeypatch.setattr(coding, "MAX_HELD_ROWS", 100)
    assert run(rows[::-1], learner=QUICK).ate.estimate == pytest.approx(first.estimate, abs=1e-3)


class Honest(RegressorMixin, BaseEstimator):
    """Fails if it is asked about a cluster that it was fitted to. The first feature names it."""

    def fit(self, features, target):
        self.seen_ = set(features[:, 0])
        return self

    def predict(self, features):
        if not self.seen_.isdisjoint(features[:, 0]):
            raise ValueError("A cluster is in two folds.")
        return features[:, 1] ** 2


def test_a_cluster_stays_in_one_fold():
    rows = study(600).assign(site=lambda own: own.index % 23, c0=lambda own: own["site"] / 7)
    assert run(rows, learner=Honest(), cluster="site").degrees_of_freedom == 22
    with pytest.raises(hierarchy.InputError, match="A cluster is in two folds"):
        run(rows, learner=Honest())


def test_a_classifier_is_no_learner():
    with pytest.raises(hierarchy.InputError, match="a regressor"):
        run(study(200), learner=LogisticRegression())


@pytest.mark.parametrize("level", [1, 2])
def test_a_policy_with_a_learner_is_saved_and_needs_only_the_tables_columns(level, tmp_path):
    rows = study(2000)
    hierarchy.policy(rows, graph(rows, level), learner=QUICK, cost=1, rng=0).save(
        tmp_path / "p.json"
    )
    policy = hierarchy.load(tmp_path / "p.json")
    assert policy.to_dict()["format"] == 2 and is_near(policy.gain_over_none, 0.25)
    assert (policy.treat(rows.drop(columns=["T", "Y"])) == rows["u"]).mean() > 0.9


@pytest.mark.parametrize("proxies", ["p0 p1 p2 p3", "p0 p1"])
def test_a_hundred_covariates_keep_the_classes(proxies):
    rows = study(4000, size=100, shaped=0)
    result = hierarchy.analyze(rows, graph(rows, 2, proxies), bayes=False)
    assert (result.level, result.hidden, result.k) == (2, "classes", 2) and is_near(result.ate)
    assert is_near(result.classes[0].effect, 0.5) and is_near(result.classes[1].effect, 1.5)
    assert np.corrcoef(result.membership(rows)["2"], rows["u"])[0, 1] > 0.8
