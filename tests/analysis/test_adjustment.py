"""Level 1, against group means and simulated truths."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import hierarchy
from hierarchy.api.result import as_result
from hierarchy.records.result_record import ResultRecord
from hierarchy.storage.documents import from_json

GRAPH = "T [exposure] Y [outcome] {U C} -> {T Y} T -> Y"


def analyze(rows, graph=GRAPH, **options):
    return hierarchy.analyze(rows, graph, bayes=False, rng=0, **options)


def study(n, seed=0, *, numeric=False, bend_outcome=0.0, bend_treatment=0.0):
    """The effect is 2 in class a and −1 in class b, plus half of C."""
    rng = np.random.default_rng(seed)
    second = rng.random(n) < 0.4
    c = rng.normal(size=n) if numeric else rng.integers(-1, 2, n)
    treated = rng.random(n) < expit(second - 0.5 + 0.6 * c + bend_treatment * np.cos(2 * c))
    effect = 2 - 3 * second + 0.5 * c
    outcome = rng.normal(2 * second + c + bend_outcome * c**2 + treated * effect)
    rows = pd.DataFrame({"U": np.where(second, "b", "a"), "C": c, "T": treated, "Y": outcome})
    return rows, effect


def test_exact_strata_are_differences_of_group_means():
    rows, _ = study(3000)
    groups = rows.groupby(["U", "C", "T"])["Y"]
    effects = groups.mean().unstack().diff(axis=1)[True]
    variances = (groups.var() / groups.size()).unstack().sum(axis=1)
    shares = rows.value_counts(["U", "C"], normalize=True)
    result = analyze(rows)
    assert (result.level, result.method, result.estimator) == (1, "adjustment", "exact strata")
    assert result.ate.estimate == pytest.approx((shares * effects).sum())
    found = {group.label: group for group in result.classes}
    for u, c in effects.index:
        group = found[f"C={c}, U={u}"]
        assert group.share.estimate == pytest.approx(shares[u, c])
        assert group.effect.estimate == pytest.approx(effects[u, c])
        assert group.effect.se == pytest.approx(variances[u, c] ** 0.5)
    each = result.row_effects(rows)
    keys = list(zip(rows["U"], rows["C"], strict=True))
    np.testing.assert_allclose(each[["estimate", "se"]].T, [effects[keys], variances[keys] ** 0.5])


@pytest.mark.parametrize("bend", [{"bend_outcome": 1.0}, {"bend_treatment": 1.0}])
def test_one_right_regression_is_enough_and_the_errors_are_right(bend):
    found = [analyze(study(1000, seed, numeric=True, **bend)[0]).ate for seed in range(80)]
    estimates, errors = np.array([(ate.estimate, ate.se) for ate in found]).T
    assert abs(estimates.mean() - 0.8) < 3 * estimates.std() / 80**0.5
    assert errors.mean() == pytest.approx(estimates.std(), rel=0.2)


def test_effects_by_class_and_by_row_with_a_numeric_covariate():
    rows, effect = study(20_000, numeric=True)
    result = analyze(rows, by="U")
    assert result.estimator == "doubly robust regression"
    assert [group.label for group in result.classes] == ["U=b", "U=a"]
    for group, truth in zip(result.classes, (-1, 2), strict=True):
        assert abs(group.effect.estimate - truth) < 3 * group.effect.se < 0.1
    rows.loc[0, "C"] = np.nan
    each = as_result(from_json(ResultRecord, result.to_dict())).row_effects(rows)
    assert each.loc[0].isna().all()
    assert (np.abs(each["estimate"] - effect) < 4 * each["se"])[1:].all()
    assert each["se"].max() < 0.1


def test_a_binary_outcome_keeps_row_effects_possible():
    rows, _ = study(4000, numeric=True)
    each = analyze(rows.assign(Y=rows["Y"] > 1)).row_effects(rows.assign(C=rows["C"] * 20))
    assert each["lower"].min() >= -1 and each["upper"].max() <= 1


@pytest.mark.parametrize("numeric", [False, True])
def test_clusters_of_copies_give_the_errors_of_the_originals(numeric):
    rows, _ = study(2000, numeric=numeric)
    plain = analyze(rows)
    copies = analyze(pd.concat([rows.assign(id=rows.index)] * 4), cluster="id")
    assert copies.ate.se == pytest.approx(plain.ate.se, rel=0.01)
    np.testing.assert_allclose(copies.row_effects(rows), plain.row_effects(rows), atol=0.01)


def test_an_experiment_needs_no_covariates():
    rows, _ = study(500)
    result = analyze(rows, "T [exposure] Y [outcome] T -> Y")
    groups = rows.groupby("T")["Y"]
    assert result.ate.estimate == pytest.approx(groups.mean().diff().iloc[1])
    assert result.ate.se == pytest.approx((groups.var() / groups.size()).sum() ** 0.5)
    assert result.row_effects(rows)["estimate"].to_numpy() == pytest.approx(result.ate.estimate)


def test_a_class_in_one_arm_is_refused():
    rows, _ = study(2000)
    rows.loc[rows["U"] == "b", "T"] = True
    with pytest.raises(hierarchy.NotIdentifiable, match="No row with U=b is untreated"):
        analyze(rows, by="U")
    with pytest.raises(hierarchy.NotIdentifiable, match="settles the treatment"):
        analyze(rows)


def test_a_sharp_threshold_is_refused():
    rows, _ = study(2000, numeric=True)
    with pytest.raises(hierarchy.NotIdentifiable, match="settles the treatment"):
        analyze(rows.assign(T=rows["C"] > 0))


def test_a_hidden_class_without_proxies_gives_the_average_alone():
    rows, _ = study(5000)
    result = analyze(rows, GRAPH + " H [latent] H -> {U Y}")
    assert (result.level, result.method, result.classes) == (4, "adjustment", ())
    assert abs(result.ate.estimate - 0.8) < 3 * result.ate.se
    with pytest.raises(hierarchy.NotIdentifiable, match="level 1"):
        result.row_effects(rows)


def stored(name):
    return hierarchy.load(Path(__file__).parent / "format_1" / f"{name}.json")


def test_a_regression_stored_in_format_1_still_gives_row_effects():
    found = stored("regression").row_effects(pd.DataFrame({"C": [0.0, 1.5]}))
    assert found["estimate"].tolist() == pytest.approx([0, 2.25], abs=0.05)  # the truth was C²


def test_strata_stored_in_format_1_still_give_row_effects():
    result = stored("strata")
    found = result.row_effects(pd.DataFrame({"C": ["near", "far"]}))
    assert found["estimate"].tolist() == pytest.approx([g.effect.estimate for g in result.classes])
