"""The data choose k and may lower the level; weak or contrary data are warned of or refused."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import hierarchy
from hierarchy.api.result import as_result
from hierarchy.records.result_record import ResultRecord
from hierarchy.scenarios import families, get_scenario
from hierarchy.scenarios.numeric import regression_model
from hierarchy.storage.documents import from_json
from hierarchy_models.estimators import solver
from hierarchy_models.estimators.latent.cells.cell_model import Tabular

MODEL_A = get_scenario("model-a").graph


def analyze(data, graph=MODEL_A, **options):
    return hierarchy.analyze(data, graph, bayes=False, rng=0, **options)


def assert_near(result, scenario, reach=3.5):
    pairs = [(result.ate, scenario.ate)]
    pairs += zip([group.effect for group in result.classes], scenario.effects, strict=True)
    pairs += zip([group.share for group in result.classes], scenario.shares, strict=True)
    for found, truth in pairs:
        assert abs(found.estimate - truth) < reach * found.se < 0.5


@pytest.mark.parametrize(
    ("name", "method"), [("model-a", "parafac"), ("model-b", "spo-mte"), ("model-c", "spo-ate")]
)
def test_the_papers_models_go_to_their_methods(name, method):
    result = analyze(hierarchy.simulate(name, 5000, rng=0), get_scenario(name).graph)
    assert (result.method, result.k) == (method, 2)
    assert result.ate.lower < 0 < result.ate.upper


@pytest.mark.parametrize("swap", [False, True])
def test_model_b_under_model_as_graph_steps_down_and_finds_which_side_is_z(checks, swap):
    rows = hierarchy.simulate("model-b", 20_000, rng=0)
    result = analyze(rows.rename(columns={"Z": "X", "X": "Z"}) if swap else rows)
    assert (result.level, result.verdict.level) == (3, 2)
    assert result.z == (("X",) if swap else ("Z",))
    assert "reject level 2" in checks(result)["step-down"].detail
    assert_near(result, get_scenario("model-b"))


def test_a_pinned_level_warns_and_stays(checks):
    result = analyze(hierarchy.simulate("model-b", 20_000, rng=0), level=2)
    assert (result.level, checks(result)["fit"].status) == (2, "warn")


def test_level_3_steps_down_to_4_and_level_4_only_warns(population, checks):
    truth = population(2, 4, 3)
    stepped = truth.analyze(assume=3)
    assert (stepped.level, stepped.classes) == (4, ())
    assert stepped.ate.estimate == pytest.approx(truth.ate, abs=1e-6)
    too_few = population(3, 4).analyze(classes=2)
    assert (too_few.level, checks(too_few)["fit"].status) == (4, "warn")
    assert "at least 3 classes" in checks(too_few)["rank"].detail


def test_no_level_above_the_graph():
    with pytest.raises(hierarchy.NotIdentifiable, match="does not permit level 2"):
        analyze(hierarchy.simulate("model-a", 1000, rng=0), get_scenario("model-b").graph, level=2)


def test_proxies_that_the_graph_wrongly_holds_independent_are_joined(checks):
    rows = hierarchy.simulate("model-a", 20_000, rng=0)
    noisy = rows["Z"] ^ (np.random.default_rng(0).random(len(rows)) < 0.05)
    graph = "T [exposure] Y [outcome] U [latent] U -> {T Y Z Z2 X} T -> Y"
    result = analyze(rows.assign(Z2=noisy), graph, z=["Z", "Z2"], x="X")
    assert result.level == 2
    assert "independences among the proxies" in checks(result)["step-down"].detail
    assert_near(result, get_scenario("model-a"))


@pytest.mark.parametrize("classes", ["auto", 2])
def test_noise_is_refused(classes):
    rows = hierarchy.simulate("model-a", 5000, rng=0)
    rows["Z"] = np.random.default_rng(1).integers(2, size=len(rows))
    with pytest.raises(hierarchy.NotIdentifiable, match="no association between Z and X"):
        analyze(rows, classes=classes)
    with pytest.raises(hierarchy.NotIdentifiable, match="no variation in X"):
        analyze(rows.assign(X=1), classes=classes)


def test_noise_falls_back_to_adjustment_where_that_is_valid(checks):
    rng = np.random.default_rng(0)
    z, x, w = rng.integers(2, size=(3, 20_000))
    treated = rng.random(len(w)) < 0.2 + 0.6 * w
    rows = pd.DataFrame({"Z": z, "X": x, "W": w, "T": treated, "Y": rng.normal(treated + 3 * w)})
    graph = "T [exposure] Y [outcome] U [latent] U -> {W Y Z X} W -> T -> Y"
    result = analyze(rows, graph, z="Z", x="X")
    assert (result.level, result.method) == (4, "adjustment")
    assert abs(result.ate.estimate - 1) < 3 * result.ate.se
    assert "no association" in checks(result)["step-down"].detail


def test_a_k_that_the_data_do_not_support_is_honoured_with_a_warning(population, checks):
    truth = population(2, 3, 4)
    result = truth.analyze(truth.draw(5000), classes=3)
    assert (result.k, checks(result)["rank"].status) == (3, "warn")
    assert [row.k for row in result.ate_by_k] == [1, 2, 3, 4]


def test_weak_proxies_warn(checks):
    result = analyze(families.proxy_strength(0.35, 2).sample(1500, 0), classes=2)
    assert checks(result)["strength"].status == "warn"


def test_a_tiny_class_and_poor_overlap_warn(checks):
    rng = np.random.default_rng(0)
    rare = rng.random(40_000) < 0.03
    treated = rng.random(len(rare)) < np.where(rare, 0.97, 0.5)
    z, x, y = rng.normal([5 * rare, 5 * rare, treated * (1 - 4 * rare)])
    found = checks(analyze(pd.DataFrame({"Z": z, "X": x, "T": treated, "Y": y})))
    assert (found["class-size"].status, found["overlap"].status) == ("warn", "warn")


def test_classes_that_nothing_tells_apart_are_not_split(checks):
    scenario = families.equal_effects(3, confounded=False)
    result = analyze(scenario.sample(20_000, 0), scenario.graph)
    (everyone,) = result.classes
    assert everyone.share.estimate == pytest.approx(1)
    assert vars(everyone.effect) == pytest.approx(vars(result.ate))
    assert abs(result.ate.estimate - 0.25) < 3 * result.ate.se
    assert checks(result)["heterogeneity"].status == checks(result)["separation"].status == "warn"


def test_an_impossible_unrefined_estimate_is_shown_and_flagged(checks):
    draws = (hierarchy.simulate("model-a", 1000, rng=seed) for seed in range(100))
    for rows in draws:
        raw = analyze(rows, level=3, classes=2, refine=False)
        if max(abs(group.effect.estimate) for group in raw.classes) > 1:
            break
    assert checks(raw)["range"].status == "fail"
    assert all(abs(group.effect.estimate) <= 1 for group in analyze(rows, level=3).classes)


@pytest.mark.parametrize("numeric", [None, "Z"])
def test_a_failure_to_converge_is_never_hidden(monkeypatch, checks, population, numeric):
    step = solver._step
    monkeypatch.setattr(solver, "_step", lambda *given: (0, step(*given)[1]))  # it never moves
    monkeypatch.setattr(Tabular, "_improve", lambda _, starts, steps: starts)  # nor does EM
    truth = population(2, 3, 3)
    result = truth.analyze(truth.draw(20_000), numeric=numeric, level=3)
    assert checks(result)["convergence"].status == "fail"


@pytest.mark.parametrize(
    "scenario",
    [
        regression_model("skewed", 2, covariate="numeric"),
        regression_model("heavy", 3, covariate="numeric"),
        regression_model("skewed", 3, covariate="categorical"),
        regression_model("binary", 3, covariate="numeric"),
        regression_model("binary", 2, covariate="categorical"),
    ],
    ids=lambda scenario: scenario.name,
)
def test_covariates_mend_what_ignoring_them_gets_badly_wrong(scenario):
    rows = scenario.sample(12_000, 0)
    result = analyze(rows, scenario.graph)
    assert result.level == scenario.level
    assert_near(result, scenario)
    ignoring = analyze(scenario.sample(200_000, 1), level=scenario.level, classes=2)
    assert abs(ignoring.ate.estimate - scenario.ate) > 10 * ignoring.ate.se


def test_a_questionnaire_of_30_items():
    scenario = families.questionnaire()
    result = analyze(scenario.sample(1500, 0), scenario.graph)
    assert (result.k, result.estimator) == (3, "maximum likelihood")
    assert_near(result, scenario)


@pytest.mark.parametrize("numeric", [None, "Y"])
def test_a_category_in_one_arm_only_and_empty_cells(population, numeric):
    truth = population(2, 3, 3)
    rows = truth.draw(30_000)
    chosen = (rows["T"] == 1) & (rows["Z"] == 2) & (np.arange(len(rows)) % 2 == 0)
    rows.loc[chosen, "Z"] = 3
    assert_near(truth.analyze(rows, numeric=numeric), truth)


def test_covariates_that_settle_the_treatment_warn_or_are_refused(checks):
    scenario = regression_model("normal", 4, covariate="categorical")
    rows = scenario.sample(6000, 0)
    treated = rows.index[rows["T"] == 1]
    rows.loc[treated[:20], "C"] = "other"
    result = analyze(rows, scenario.graph)
    assert checks(result)["overlap"].status == "warn"
    assert abs(result.ate.estimate - scenario.ate) < 0.2 and result.ate.se < 0.1
    rows.loc[treated[:1200], "C"] = "other"
    with pytest.raises(hierarchy.NotIdentifiable, match="For 20% of rows"):
        analyze(rows, scenario.graph)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"classes": 1}, "from 2 to 12"),
        ({"classes": 10**6}, "from 2 to 12"),
        ({"classes": np.arange(2, 5)}, r"from 2 to 12, not \[2, 3, 4\]"),
        ({"level": 5}, "1, 2, 3 or 4"),
        ({"solver": "guess"}, "prony"),
        ({"confidence": 95}, "such as 0.95"),
        ({"features": {"Zz": np.exp}}, "Did you mean 'Z'"),
        ({"features": {"Z": lambda z: z[:1] == "1"}}, "one row for each value"),
        ({"features": {"Z": np.log}}, "feature map of 'Z' failed"),
    ],
)
def test_bad_options_say_what_is_wanted(options, message):
    with pytest.raises(hierarchy.InputError, match=message):
        analyze(hierarchy.simulate("model-a", 2000, rng=0), **options)


@pytest.mark.parametrize("kind", [np.array, iter])
def test_numpy_values_and_iterators_are_taken_as_numbers_and_lists(kind):
    rows = hierarchy.simulate("model-a", 2000, rng=0)
    rows.loc[:9, "Y"] = 88
    own = {"classes": 2, "bayes": False, "missing_values": [77, 88], "rng": 0}
    theirs = own | {"classes": np.int64(2), "bayes": np.False_, "missing_values": kind([77, 88])}
    one, other = (hierarchy.analyze(rows, MODEL_A, **options) for options in (own, theirs))
    assert other.dropped == 10
    assert one.to_dict() == other.to_dict()


def test_a_result_survives_strict_json():
    result = analyze(hierarchy.simulate("model-a", 2000, rng=0))
    document = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert as_result(from_json(ResultRecord, document)) == result
    unknown = replace(result, ate=replace(result.ate, se=float("nan")))
    assert unknown.to_dict()["ate"]["se"] is None


def test_classes_are_split_if_either_proxy_predicts_the_outcome(population):
    truth = population(2, 3)
    counts = [7, 51, 203, 32, 51, 4, 29, 139, 29, 117, 37, 15, 183, 34, 17, 52]
    result = truth.analyze(truth.cells.assign(count=counts), counts="count", classes=2, level=3)
    assert len(result.classes) == 2


def test_the_fit_test_of_a_questionnaire_objects_only_to_related_items(checks):
    scenario = families.questionnaire()
    tables = [scenario.sample(1000, seed) for seed in range(8)]
    tables[0].loc[:200, "Q2"] = tables[0].loc[:200, "Q1"]
    results = (analyze(rows, scenario.graph, classes=3, level=2) for rows in tables)
    related, *sound = (checks(result)["fit"].p_value for result in results)
    assert related < 1e-6
    assert np.median(sound) > 0.2


@pytest.mark.parametrize("items", [5, 10], ids=["full table", "too many cells to list"])
def test_answers_that_a_class_never_gives_are_not_taken_for_misfit(checks, items):
    scenario = families.questionnaire(items, 2, rare=True)
    tables = (scenario.sample(1000, seed) for seed in range(20))
    results = (analyze(rows, scenario.graph, classes=2, level=2) for rows in tables)
    p_values = [checks(result)["fit"].p_value for result in results]
    assert min(p_values) > 1e-3
    assert 0.25 < np.median(p_values) < 0.85


@pytest.mark.parametrize("weights", [None, "w"])
def test_answers_that_a_class_never_gives_leave_its_share_as_precise_as_a_count(weights):
    scenario = families.questionnaire(10, 2, rare=True)
    rows = scenario.sample(1500, 59).assign(w=2.5)
    result = analyze(rows, scenario.graph, classes=2, level=2, weights=weights)
    assert min(trait.mean.estimate for trait in result.classes[1].profile) < 1e-4
    binomial = np.sqrt(np.prod(scenario.shares) / 1500)  # these items all but reveal the class
    assert result.classes[0].share.se == pytest.approx(binomial, rel=0.1)


def test_too_few_classes_are_warned_of_with_the_answer_for_one_more(checks):
    scenario = families.questionnaire(10, 3)
    result = analyze(scenario.sample(3000, 0), scenario.graph, classes=2)
    offered = re.search(
        r"3 classes, with an average effect of (\S+) ", checks(result)["rank"].detail
    )
    assert float(offered[1]) == pytest.approx(scenario.ate, abs=0.05)


def test_a_step_down_offers_no_further_class_that_the_proxies_cannot_show():
    result = analyze(hierarchy.simulate("model-b", 20_000, rng=0))
    (step,) = (check for check in result.checks if check.name == "step-down")
    assert "3 classes" not in step.detail
