"""The cross-check and `compare` on several traits, arms, a dose, a censored time and subgroups."""

import json

import numpy as np
import pytest

import hierarchy
from hierarchy import BayesSettings, InputError
from hierarchy.scenarios import get_scenario

BRIEF = BayesSettings(chains=2, draws=150, tune=100)


def assert_near(posterior, truth):
    assert abs(posterior.estimate - truth) < 3.5 * posterior.se


def assert_survives(result, folder):
    result.save(folder / "result.json")
    again = hierarchy.load(folder / "result.json")
    assert again.cross_check == result.cross_check
    assert again.bayes["posterior"].equals(result.bayes["posterior"])
    assert "The Bayesian cross-check agrees." in " ".join(again.summary(details=True).split())
    assert again.plot().axes


def test_several_traits_with_three_arms_and_subgroups(two_traits, tmp_path):
    data, graph = two_traits(arms=3)
    result = hierarchy.analyze(data, graph, subgroups="site", rng=0)
    found, posterior = result.cross_check, result.bayes["posterior"]
    assert (result.hidden, found.agrees, found.ate, found.effect) == ("traits", True, None, None)
    for at, arm in enumerate(found.arms[1:], 1):
        assert_near(arm.effect, 1.5 * at)
        assert arm.effect.se == pytest.approx(result.arms[at].effect.se, rel=0.25)
    north, south = found.subgroups[0].groups
    assert_near(north.arms[2].effect, 2)
    assert_near(south.arms[2].effect, 4)
    own = posterior["subgroup_effect"].sel(subgroup="site=south", contrast="2")
    assert float(own.mean()) == pytest.approx(south.arms[2].effect.estimate)
    (axes,) = result.plot("subgroups").axes
    diamonds = [line.get_xdata()[0] for line in axes.lines if line.get_marker() == "D"]
    assert diamonds == [
        one.effect.estimate for own in (north, south, found) for one in own.arms[1:]
    ]
    assert_survives(result, tmp_path)


def test_the_effect_on_the_treated_is_the_one_that_is_checked(two_traits):
    data, graph = two_traits()
    result = hierarchy.analyze(data, graph, estimand="att", rng=0)
    found, south = result.cross_check, data["site"] == "south"
    assert found.agrees
    gap = (result.bayes["posterior"]["att"] - result.bayes["posterior"]["ate"]).mean()
    assert float(gap) == pytest.approx(result.effect.estimate - result.ate.estimate, abs=0.07)
    assert_near(found.effect, 1 + south[data["T"] == 1].mean())


@pytest.mark.parametrize("name", ["three-arms", "dose", "survival"])
def test_each_class_is_checked_under_any_treatment_and_outcome(name, tmp_path):
    scenario = get_scenario(name)
    data = scenario.sample(1000, 0)
    result = hierarchy.analyze(data, scenario.graph, rng=0, **scenario.options)
    found = result.cross_check
    assert found.agrees, found.detail
    for group, effect, share in zip(found.classes, scenario.effects, scenario.shares, strict=True):
        assert_near(group.effect or group.arms[1].effect, effect)
        assert_near(group.share, share)
    assert [one.dose for one in found.response] == [one.dose for one in result.response]
    assert_survives(result, tmp_path)


def test_compare_finds_that_one_trait_is_too_few(two_traits):
    comparison = hierarchy.compare(*two_traits(), levels=(2, 3), bayes=BRIEF, rng=0)
    two, three, fewer = comparison.models
    assert [one.label for one in (three, fewer)] == ["level 3, 2 traits", "level 2, 1 trait"]
    assert (two.loo.loses, fewer.loo.loses, fewer.estimate) == (False, True, None)
    assert fewer.predictive[0].p_value < 1e-6 < 0.001 < two.predictive[0].p_value
    assert_near(two.ate, 1.5)
    assert len(comparison.plot().axes) == 2
    assert any(note.startswith("Levels 2 and 3 share one posterior") for note in comparison.notes)
    with pytest.raises(InputError, match="cannot be compared"):
        hierarchy.compare(*two_traits(), hidden="traits", classes=2)


@pytest.mark.parametrize("name", ["three-arms", "dose"])
def test_compare_finds_that_one_class_is_too_few(name):
    scenario = get_scenario(name)
    data = scenario.sample(600, 0)
    comparison = hierarchy.compare(
        data, scenario.graph, levels=2, classes=[1, 2], bayes=BRIEF, rng=0
    )
    one, two = comparison.models
    assert (one.loo.loses, two.loo.loses) == (True, False)
    assert_near(two.effect or two.arms[1].effect, np.dot(scenario.shares, scenario.effects))
    assert json.dumps(comparison.to_dict(), allow_nan=False)
    assert "level 2, k = 2: class 2" in comparison.summary(details=True)
    axes = comparison.plot().axes[0]
    assert len(axes.collections) == len(axes.get_yticks()) == 2 * max(len(two.arms) - 1, 1)


def test_compare_counts_the_rows_that_level_4_cannot_score():
    data = hierarchy.simulate("questionnaire", 400, rng=0)[["q01", "q04", "q08", "q12", "T", "Y"]]
    data = data.mask(np.eye(*data.shape, dtype=bool)[np.arange(400) % 20] & (data.columns > "Y"))
    graph = "T [exposure] Y [outcome] U [latent] T -> Y U -> {T Y q01 q04 q08 q12}"
    found = hierarchy.compare(data, graph, levels=(2, 4), classes=2, bayes=BRIEF, rng=0)
    assert found.n < 400 and f"leave out {400 - found.n} rows" in " ".join(found.notes)
