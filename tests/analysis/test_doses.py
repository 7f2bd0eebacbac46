"""The response to a dose."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import hierarchy
from hierarchy.scenarios import get_scenario
from hierarchy.scenarios.scenario import level_graph

SCENARIO = get_scenario("dose")
PLAIN = {"assume": 1, "treatment": "T", "outcome": "Y", "bayes": False}


def scores(points, truth):
    """Return the largest error of a curve, in standard errors."""
    return max(abs(one.mean.estimate - truth(one.dose)) / one.mean.se for one in points)


def status(result, name):
    return next(check for check in result.checks if check.name == name)


@pytest.fixture(scope="module")
def table():
    return SCENARIO.sample(2500, rng=0)


@pytest.fixture(scope="module")
def found(table):
    return hierarchy.analyze(table, SCENARIO.graph, bayes=False)


@pytest.fixture
def confounded():
    rng = np.random.default_rng(0)
    c = rng.normal(size=3000)
    return pd.DataFrame(
        {"c": c, "T": c / 2 + rng.normal(size=3000), "e": c + rng.normal(size=3000)}
    )


def test_each_class_has_its_true_curve_and_slope(found):
    assert (found.ate, found.arms) == (None, ())
    assert abs(found.effect.estimate - SCENARIO.ate) < 3 * found.effect.se < 0.1
    assert scores(found.response, lambda d: 0.8 + 0.56 * d - 0.05 * d**2) < 3
    low, high = found.classes
    assert scores(low.response, lambda d: 2 + 0.2 * d - 0.05 * d**2) < 3
    assert scores(high.response, lambda d: 0.8 * d - 0.05 * d**2) < 3
    assert [low.effect.estimate, high.effect.estimate] == pytest.approx(SCENARIO.effects, abs=0.1)


def test_any_two_doses_are_contrasted_after_loading_and_a_far_one_is_flagged(found, tmp_path):
    found.save(tmp_path / "dose.json")
    loaded, (first, *_, last) = hierarchy.load(tmp_path / "dose.json"), found.response
    assert loaded.to_dict() == found.to_dict()
    assert loaded.contrast(last.dose, first.dose).estimate == pytest.approx(
        last.mean.estimate - first.mean.estimate
    )
    assert loaded.contrast(5, 3).estimate == pytest.approx(0.32, abs=0.12)
    with pytest.warns(UserWarning, match="extrapolated"):
        loaded.contrast(50, 3)


def test_rows_get_their_class_slope_and_a_policy_its_best_dose(table, found):
    people = pd.DataFrame([[0.0] * 6, [1.5] * 6], columns=table.columns[:6])
    assert found.row_effects(people)["estimate"].tolist() == pytest.approx([0.32, -0.28], abs=0.1)
    policy = hierarchy.policy(table, SCENARIO.graph, doses=[2, 5, 8])
    assert policy.treat(people).tolist() == [8, 2]
    assert hierarchy.policy(table, SCENARIO.graph, doses=[2, 5, 8], cost=0.3).treat(people)[0] == 5


@pytest.mark.parametrize("truth", [np.square, lambda d: np.sin(2 * d), np.abs])
def test_the_data_choose_how_much_it_bends(confounded, truth):
    table = confounded.assign(Y=truth(confounded["T"]) + confounded["e"])
    result = hierarchy.analyze(table, **PLAIN, covariates="c")
    assert scores(result.response, lambda d: truth(d) + table["e"].mean()) < 3.5
    assert max(one.mean.se for one in result.response) < 0.1
    assert result.balance[0].before == pytest.approx(table["c"].corr(table["T"]))


def test_a_straight_response_has_the_slope_and_about_the_error_of_least_squares(confounded):
    table = confounded.assign(Y=confounded["T"] + confounded["e"])
    design = np.c_[table["T"], table["c"], np.ones(len(table))]
    (slope, *_), (left,), *_ = np.linalg.lstsq(design, table["Y"])
    se = (left / len(table) * np.linalg.inv(design.T @ design)[0, 0]) ** 0.5
    effect = hierarchy.analyze(table, **PLAIN, covariates="c").effect
    assert (effect.estimate, effect.se) == (
        pytest.approx(slope, abs=se / 2),
        pytest.approx(se, rel=0.15),
    )


def test_a_pile_at_zero_may_jump_and_is_left_out_of_the_slope(confounded):
    dose = np.where(confounded["T"] < 0, 0, 1 + confounded["T"])
    table = confounded.assign(T=dose, Y=3 * (dose > 0) + dose / 2 + confounded["e"])
    result = hierarchy.analyze(table, **PLAIN, covariates="c")
    assert result.response[0].dose == 0
    assert scores(result.response, lambda d: 3 * (d > 0) + d / 2) < 3.5
    assert abs(result.effect.estimate - 0.5) < 3 * result.effect.se < 0.4
    assert len(result.plot().axes[0].lines) == 2


@pytest.mark.parametrize("level", [2, 3, 4])
def test_a_trait_moderates_the_slope_and_subgroups_have_their_own(level):
    rng = np.random.default_rng(level)
    trait, g = rng.normal(size=2500), rng.integers(2, size=2500)
    z1, z2, x1, x2 = rng.normal(trait, 0.6, (4, 2500))
    dose = rng.normal(trait + z1 / 3 * (level > 2))
    outcome = rng.normal(trait + x1 / 3 * (level > 3) + dose * (0.5 + 0.4 * trait + g))
    table = pd.DataFrame({"z1": z1, "z2": z2, "x1": x1, "x2": x2, "g": g, "T": dose, "Y": outcome})
    graph = level_graph(level, ["z1", "z2"], ["x1", "x2"], ["g"])
    result = hierarchy.analyze(table, graph, subgroups="g", bayes=False)
    assert [one.effect.estimate for one in result.subgroups[0].groups] == pytest.approx(
        [0.5, 1.5], abs=0.12
    )
    assert len(result.causes) == (result.level < 4)
    for cause in result.causes:
        assert cause.moderation.estimate == pytest.approx(0.4, abs=0.06)
        assert cause.imbalance.estimate == pytest.approx(np.corrcoef(trait, dose)[0, 1], abs=0.06)


def test_counts_units_and_order_change_nothing(confounded):
    table = confounded[:600].assign(Y=lambda own: np.sin(own["T"]) + own["e"], n=2)
    repeated = hierarchy.analyze(pd.concat([table, table[::-1]]), **PLAIN, covariates="c").effect
    moved = table.assign(T=1e4 + 100 * table["T"], Y=table["Y"] + 1e6)
    counted = hierarchy.analyze(moved, **PLAIN, covariates="c", counts="n").effect
    assert (100 * counted.estimate, 100 * counted.se) == pytest.approx(
        (repeated.estimate, repeated.se), rel=1e-4
    )


def test_doses_that_are_unseen_for_all_or_for_some_are_flagged(confounded):
    table = confounded.assign(Y=confounded["e"])
    assert status(hierarchy.analyze(table, **PLAIN, covariates="c"), "overlap").status == "pass"
    assert "not to 9" in status(hierarchy.analyze(table, **PLAIN, doses=[0, 9]), "overlap").detail
    split = table.assign(c=table["c"] > 0, T=table["T"] + 8 * (table["c"] > 0))
    assert (
        "like covariates"
        in status(hierarchy.analyze(split, **PLAIN, covariates="c"), "overlap").detail
    )
    with pytest.raises(hierarchy.NotIdentifiable, match="all but settled by c"):
        hierarchy.analyze(table.assign(T=2 * table["c"]), **PLAIN, covariates="c")


@pytest.mark.parametrize("keywords", [{"estimand": "att"}, {"trim": 0.1}, {"refine": False}])
def test_what_needs_arms_is_refused(table, keywords):
    with pytest.raises(hierarchy.InputError, match="is a dose"):
        hierarchy.analyze(table[:300], **PLAIN, **keywords)


def test_sensitivity_is_about_the_two_doses_named(table, found):
    doubted = hierarchy.sensitivity(table, SCENARIO.graph, contrast=(5, 3), level=4, strengths=[0])
    assert doubted.contrast == ("5", "3")
    assert doubted.ate.estimate == pytest.approx(found.contrast(5, 3).estimate, abs=0.1)
    assert all(abs(one.ate.estimate - 0.32) < 0.2 for one in doubted.without)


def test_the_band_holds_the_textbooks_curve_for_smoking(shared):
    table = pd.read_csv(shared / "data" / "nhefs_dose.csv")
    dose, outcome, *covariates = table.columns
    roles = {"treatment": dose, "outcome": outcome, "covariates": covariates}
    for one in hierarchy.analyze(table, **PLAIN | roles, doses=range(-20, 21, 5)).response:
        assert one.mean.lower < 2.005 - 0.109 * one.dose + 0.0027 * one.dose**2 < one.mean.upper


def behind_a_trait(rng, outcome, proxies=6, loading=1.0, n=2000):
    """The dose follows the trait, and does nothing."""
    trait, names = rng.normal(size=n), [f"p{at}" for at in range(proxies)]
    table = pd.DataFrame(rng.normal(loading * trait[:, None], size=(n, proxies)), columns=names)
    graph = "T [exposure] Y [outcome] U [latent] T -> Y U -> {T Y " + " ".join(names) + "}"
    graph += " p0 -> T p1 -> Y" * (proxies == 2)
    return table.assign(T=rng.normal(5 + trait), Y=outcome(trait)), graph


def test_an_outcome_that_bends_in_the_hidden_cause_gives_no_bend_in_the_dose():
    rng = np.random.default_rng(0)
    table, graph = behind_a_trait(rng, lambda u: rng.binomial(1, expit(1.8 * u - 2.5)))
    risk = stats.norm.expect(lambda u: expit(1.8 * u - 2.5))
    result = hierarchy.analyze(table, graph, bayes=False)
    assert scores(result.response, lambda dose: risk) < 3
    assert result.arms_p_value > 0.01


def test_moderate_proxies_give_the_slope_of_plain_two_stage_least_squares():
    rng, gaps = np.random.default_rng(0), []
    for _ in range(10):
        table, graph = behind_a_trait(rng, lambda u: rng.normal(2 * u), 2, 0.55, 1500)
        z, x = (np.c_[np.ones(1500), table[["T", name]]] for name in ("p0", "p1"))
        plain = np.linalg.solve(z.T @ x, z.T @ table["Y"])[1]
        gaps.append(hierarchy.analyze(table, graph, bayes=False).effect.estimate - plain)
    assert abs(np.median(gaps)) < 0.05


def test_a_jump_with_no_slope_is_not_called_no_effect():
    rng = np.random.default_rng(0)
    dose = rng.uniform(1, 30, 1500) * (rng.random(1500) < 0.6)
    table = pd.DataFrame({"T": dose, "Y": rng.normal(3 * (dose > 0))})
    text = " ".join(
        hierarchy.analyze(table, "T -> Y", treatment="T", outcome="Y", bayes=False)
        .summary()
        .split()
    )
    assert "the curve is not flat" in text and "leaves out any jump" in text


def test_a_skewed_dose_is_reported_where_its_rows_are():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"T": rng.lognormal(0, 2, 1500), "Y": rng.normal(size=1500)})
    result = hierarchy.analyze(table, "T -> Y", treatment="T", outcome="Y", bayes=False)
    expected = table["T"].quantile(np.linspace(0.05, 0.95, 19))
    np.testing.assert_allclose([one.dose for one in result.response], expected, rtol=0.05)


def test_a_dose_that_one_cluster_gives_is_flagged():
    rng = np.random.default_rng(0)
    site = rng.integers(40, size=1500)
    table = pd.DataFrame({"T": np.where(site, site % 4 * 5, 50), "site": site})
    table["Y"] = rng.normal(rng.normal(size=40)[site])
    roles = {"treatment": "T", "outcome": "Y", "numeric": "T", "cluster": "site", "bayes": False}
    (found,) = (
        c for c in hierarchy.analyze(table, "T -> Y", **roles).checks if c.name == "overlap"
    )
    assert (
        found.status == "warn" and "one cluster gives most of what is known at 50," in found.detail
    )


@pytest.mark.parametrize("seed", [1, 5])
def test_the_tail_of_a_skewed_dose_does_not_unsettle_the_slope(seed):
    slope = hierarchy.analyze(SCENARIO.sample(2000, rng=seed), SCENARIO.graph, bayes=False).effect
    assert abs(slope.estimate - SCENARIO.ate) < 3 * slope.se < 0.1


def test_the_band_allows_for_a_bend_that_two_proxies_cannot_place():
    rng, truth, errors = np.random.default_rng(0), np.exp(0.7**2 / 2), []
    for _ in range(5):
        table, graph = behind_a_trait(rng, lambda u: rng.normal(np.exp(0.7 * u)), 2)
        response = hierarchy.analyze(table, graph, bayes=False).response
        errors.append(scores(response, lambda dose: truth))
    assert max(errors) < 3
