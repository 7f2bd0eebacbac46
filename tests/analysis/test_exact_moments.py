"""From exact population moments, every estimator returns the truth to rounding."""

import numpy as np
import pandas as pd
import pytest

import hierarchy

SHAPES = [(2, 2), (2, 4), (3, 3), (3, 5), (4, 4), (5, 6)]


def assert_truth(result, truth, tolerance=1e-6):
    assert result.level == truth.level
    assert result.ate.estimate == pytest.approx(truth.ate, abs=tolerance)
    if truth.level < 4:
        found = [(group.share.estimate, group.effect.estimate) for group in result.classes]
        np.testing.assert_allclose(found, np.c_[truth.shares, truth.effects], atol=tolerance)
    assert not [check for check in result.checks if check.status == "fail"]


@pytest.mark.parametrize("refine", [True, False])
@pytest.mark.parametrize("outcome", [(0, 1), (-3.5, 8.25)], ids=["binary", "numeric"])
@pytest.mark.parametrize("level", [2, 3, 4])
@pytest.mark.parametrize(("k", "categories"), SHAPES)
def test_categorical_proxies(population, k, categories, level, outcome, refine):
    truth = population(k, level, categories, outcome=outcome)
    result = truth.analyze(refine=refine)
    assert (result.k, result.refined) == (k, refine)
    assert result.method == {2: "parafac", 3: "spo-mte", 4: "spo-ate"}[level]
    assert_truth(result, truth)


@pytest.mark.parametrize(("k", "categories"), SHAPES)
def test_prony(population, k, categories):
    truth = population(k, 3, categories)
    assert_truth(truth.analyze(refine=False, solver="prony"), truth)


@pytest.mark.parametrize("refine", [True, False])
@pytest.mark.parametrize("level", [2, 3, 4])
@pytest.mark.parametrize("numeric", [["Z", "X"], ["X"], ["Z"]], ids="".join)
def test_numeric_and_mixed_proxies(population, numeric, level, refine):
    truth = population(2, level)
    assert_truth(truth.analyze(numeric=numeric, refine=refine), truth)


@pytest.mark.parametrize("classes", [3, "auto"])
@pytest.mark.parametrize("level", [2, 3, 4])
def test_splines_supply_the_features_that_one_numeric_proxy_lacks(population, level, classes):
    truth = population(3, level)
    assert_truth(truth.analyze(numeric=["Z", "X"], classes=classes), truth)


def test_a_callers_own_features_in_any_units(population):
    truth = population(3, 3)
    features = {
        "Z": lambda z: 1e9 + 1e3 * np.c_[z, z**2],
        "X": lambda x: np.c_[x == "1", x == "2"],
    }
    result = truth.analyze(numeric="Z", features=features)
    assert_truth(result, truth)


@pytest.mark.parametrize("refine", [True, False])
@pytest.mark.parametrize("outcome", [(0, 1), (2.5, 7.5)])
@pytest.mark.parametrize("level", [2, 3])
def test_each_class_is_described(population, level, outcome, refine):
    truth = population(3, level, 4, outcome=outcome)
    for u, group in enumerate(truth.analyze(refine=refine).classes):
        profile = {(trait.column, trait.category): trait.mean.estimate for trait in group.profile}
        expected = {("Z", str(at)): chance for at, chance in enumerate(truth.z[u])}
        expected |= {("X", str(at)): chance for at, chance in enumerate(truth.x[u])}
        assert profile == pytest.approx(expected, abs=1e-6)
        found = [group.treatment_rate, group.outcome_untreated, group.outcome_treated]
        assert [one.estimate for one in found] == pytest.approx(
            [truth.treatment_rates[u], *truth.outcomes[u]], abs=1e-6
        )


@pytest.mark.parametrize("outcome", [(0, 1), (0.5, 1.5)])
@pytest.mark.parametrize("level", [2, 3])
@pytest.mark.parametrize("effects", [(0.2, 0.2), (-0.2, 0.3, 0.3)])
def test_classes_with_one_effect(population, checks, effects, level, outcome):
    truth = population(len(effects), level, effects=effects, outcome=outcome)
    result = truth.analyze()
    assert result.ate.estimate == pytest.approx(truth.ate, abs=1e-6)
    assert [group.effect.estimate for group in result.classes] == pytest.approx(effects, abs=1e-6)
    assert sorted(g.share.estimate for g in result.classes) == pytest.approx(sorted(truth.shares))
    assert checks(result)["heterogeneity"].status == ("warn" if len(effects) == 2 else "pass")


@pytest.mark.parametrize(
    ("level", "refine"), [(2, True), (2, False), (3, True), (3, False), (4, True)]
)
def test_strata_share_their_classes_even_if_their_effects_change_order(population, level, refine):
    strata = [
        population(2, level, seed=1, effects=(-0.3, 0.4)),
        population(2, level, seed=2, effects=(0.2, 0.1)),
    ]
    cells = pd.concat(one.cells.assign(C=name) for one, name in zip(strata, "ab", strict=True))
    result = strata[0].analyze(cells, counts="count", covariates="C", refine=refine)
    shares = sum(one.shares for one in strata) / 2
    effects = sum(one.shares * one.effects for one in strata) / 2 / shares
    strata[0].shares, strata[0].effects = shares, effects
    assert_truth(result, strata[0])


@pytest.mark.parametrize("level", [2, 3, 4])
def test_a_numeric_covariate_that_shifts_everything(population, level):
    truth = population(2, level, outcome=(0.5, 1.5))
    parts = [
        truth.cells.assign(
            C=c,
            Z=truth.cells["Z"] + 0.4 * c,
            X=truth.cells["X"] - 0.7 * c,
            Y=truth.cells["Y"] + c * (1 + 0.3 * truth.cells["T"]),
        )
        for c in (-1.5, 0.25, 1.25)
    ]
    assert_truth(truth.analyze(pd.concat(parts), counts="count", covariates="C"), truth, 1e-5)


def test_kruskals_condition_lets_level_2_do_with_a_poor_proxy(population):
    truth = population(3, 2)
    truth.cells["Z"] = truth.cells["Z"].clip(upper=1)
    result = truth.analyze(classes=3)
    assert_truth(result, truth, 1e-4)
    with pytest.raises(hierarchy.NotIdentifiable, match=r"3 classes need 3.*Too few come from Z"):
        truth.analyze(classes=3, assume=3)
