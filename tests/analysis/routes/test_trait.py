"""A hidden cause that is a continuum."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, ndtri

import hierarchy
from hierarchy.scenarios import get_scenario


@pytest.mark.parametrize("name", ["trait", "trait-binary", "trait-ratings", "trait-scores"])
def test_a_trait_is_found_with_default_options(near, doubts, name):
    scenario = get_scenario(name)
    result = hierarchy.analyze(scenario.sample(scenario.rows, 1), scenario.graph, bayes=False)
    assert (result.hidden, result.k, doubts(result)) == ("trait", 3, {})
    assert near(result.ate, scenario.ate)
    assert [one.share.estimate for one in result.classes] == pytest.approx([1 / 3] * 3)
    assert np.mean([one.effect.estimate for one in result.classes]) == pytest.approx(
        result.ate.estimate
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_the_curve_its_bend_and_the_loadings(study, analyze, near, sign):
    made = study(4000)
    trait, slopes = made.trait(), sign * np.array([0.6, 1, 1.5, 1.2, -0.8])
    rows = made.treated(made.named(made.rng.normal(np.outer(slopes, trait))))
    result = analyze(rows.assign(Y=rows["Y"] + 0.3 * rows["T"] * trait**2))
    for point in result.curve[1::4]:
        at = sign * ndtri(point.percentile / 100)
        assert near(point.effect, 1 + at / 2 + 0.3 * at**2)
    assert result.classes[-1].label == ("high" if sign > 0 else "low")
    correlations = sign * slopes / np.hypot(slopes, 1)
    assert [one.correlation for one in result.loadings] == pytest.approx(correlations, abs=0.04)


def test_the_text_says_which_end_is_high_and_calls_no_third_a_class(study, analyze):
    made = study()
    result = analyze(made.treated(made.yes_no(expit(np.outer([2, 2, 1.5, 1.5, -3], made.trait())))))
    text = " ".join(result.summary(details=True).split())
    assert re.search(r"high end goes with q4 = 0, q\d = 1", text)
    assert "low third" in text and "Beyond the graph" in text
    assert not re.search(r"class (low|middle|high|\d)|hidden class|each class|a class", text)
    assert any(axes.get_xlabel() == "percentile of the trait" for axes in result.plot().axes)


def test_ratings_with_blanks_and_a_covariate_at_level_3(study, analyze, near):
    made = study(2500)
    age = made.rng.normal(size=made.n)
    made.u = (made.trait() + 0.5 * age) / 2
    ratings = made.named(
        np.digitize(made.rng.normal([2 * made.u] * 6, 0.8), [-1.3, -0.4, 0.4, 1.3])
    )
    rows = made.treated(
        ratings.mask(made.rng.random(ratings.shape) < 0.1), 0.3 * ratings["q0"], age
    )
    result = analyze(rows.assign(age=age), "age -> {U T Y} q0 -> T", z="q0")
    assert (result.level, result.hidden) == (3, "trait") and near(result.ate, 1)


def test_named_kinds_are_honoured_with_a_warning(study, analyze, doubts):
    made = study()
    rows = made.treated(made.yes_no([expit(2 * made.trait())] * 7))
    for options in ({"classes": 2}, {"hidden": "classes"}):
        result = analyze(rows, **options)
        assert (result.hidden, result.curve) == ("classes", ())
        assert "clearly favour a trait" in doubts(result)["continuum"]
    forced = analyze(made.treated(made.two_classes()), hidden="trait")
    assert forced.hidden == "trait" and "clearly favour 2 classes" in doubts(forced)["continuum"]


def test_two_numeric_proxies_can_show_a_trait_and_two_binary_ones_cannot(study, analyze, near):
    made = study(3000)
    rows = made.treated(made.named(made.rng.normal([1.3 * made.trait()] * 2)))
    assert (result := analyze(rows)).hidden == "trait" and near(result.ate, 1)
    binary = analyze(rows.assign(q0=rows["q0"] > 0, q1=rows["q1"] > 0), level=3)
    assert binary.hidden == "classes"
    assert any("not a trait" in sentence for sentence in binary.assumptions)


def test_two_traits_and_a_trait_inside_classes_are_misfits(study, analyze, doubts):
    made = study(3000)
    one, other = made.trait(), made.trait()
    items = made.yes_no(expit(1.7 * np.array([one + other / 2] * 4 + [other] * 4)))
    assert "fit" in doubts(analyze(rows := made.treated(items), hidden="trait"))
    assert analyze(rows).hidden == "traits"
    made.two_classes()
    inside = made.rng.normal(size=made.n)
    items = made.yes_no([expit(3 * made.u - 1.5 + 0.8 * inside)] * 10)
    assert "trait inside" in doubts(analyze(made.treated(items, inside / 2, inside / 2)))["fit"]


def test_level_4_with_numeric_proxies_claims_no_classes(shared):
    files = shared / "data" / "wsc_observational.csv", shared / "graphs" / "wsc.dag"
    result = hierarchy.analyze(*files, bayes=False)
    assert result.hidden is None
    text = result.summary(details=True)
    assert not re.search(r"classes|their order", text)
    assert result.k == 2 and re.search(r"traits .*\n +0 .*\n +1 \(used\) +0\.77", text)


@pytest.mark.parametrize("options", [{"classes": 2}, {"refine": False}, {"level": 4}])
def test_a_trait_that_cannot_be_fitted_says_why(options):
    scenario = get_scenario("model-a")
    with pytest.raises(hierarchy.HierarchyError, match=r"--hidden \(hidden=\)"):
        hierarchy.analyze(scenario.sample(500, 0), scenario.graph, hidden="trait", **options)


def test_classes_in_a_row_are_no_trait_although_they_have_more_parameters(study, analyze, near):
    made = study(2500)
    made.u = made.rng.choice(4, made.n, p=[0.4, 0.3, 0.2, 0.1]) / 3
    scores = made.rng.normal(np.tile(2.7 * (made.u - 0.4), (24, 1)))
    rows = made.treated(made.named(np.digitize(scores, [-1.5, -0.5, 0.5, 1.5])))
    result = analyze(rows, classes=4), analyze(rows, hidden="trait"), analyze(rows)
    checks = [next(one for one in own.checks if one.name == "continuum") for own in result]
    assert [one.status for one in checks] == ["pass", "warn", "pass"]
    assert all(
        "favour 4 classes over a trait" in one.detail and "AIC" in one.detail for one in checks
    )
    assert (result[2].hidden, result[2].k) == ("classes", 4) and near(result[2].ate, 4 / 3)


def test_ratings_with_two_rare_answers_keep_all_their_categories(study, analyze):
    made = study(500)
    scores = made.rng.normal(made.trait(), 0.7, (5, made.n))
    rows = made.treated(made.named(np.digitize(scores, [-2.6, -0.6, 0.6, 2.6])))
    result = analyze(rows, hidden="trait")
    assert [one.correlation for one in result.loadings] == pytest.approx([0.75] * 5, abs=0.1)
    assert [one.category for one in result.classes[0].profile[:5]] == list("01234")


def test_a_count_that_rises_steeply_along_the_trait_shows_no_effect():
    """Unweighted curves put the estimates 2.3 standard errors too high, and weighted ones 1."""
    graph, found = "T [exposure] Y [outcome] U [latent] T -> Y U -> {T Y p0 p1 p2 p3}", []
    for rng in map(np.random.default_rng, range(6)):
        trait = rng.normal(size=3000)
        rows = pd.DataFrame({f"p{at}": rng.normal(trait, 0.7) for at in range(4)})
        rows = rows.assign(T=rng.logistic(2 * trait) > 0, Y=rng.poisson(np.exp(0.75 * trait)))
        ate = hierarchy.analyze(rows, graph, hidden="trait", bayes=False).ate
        found.append(ate.estimate / ate.se)
    assert abs(np.mean(found)) < 1.7
