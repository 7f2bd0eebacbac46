"""Classes behind many proxies of every kind."""

import json
import re
from itertools import product

import cloudpickle
import dask.dataframe
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import hierarchy
from hierarchy.scenarios import get_scenario
from hierarchy.tables.passes import coding
from hierarchy_models.estimators.latent.search import coded_rows


@pytest.mark.parametrize(
    "name",
    ["profiles", "markers", "questionnaire", "questionnaire-blanks", "mixed-items", "symptoms"],
)
def test_three_classes_are_found_with_default_options(near, doubts, name):
    scenario = get_scenario(name)
    result = hierarchy.analyze(scenario.sample(scenario.rows, 1), scenario.graph, bayes=False)
    assert (result.hidden, result.k, result.dropped, doubts(result)) == ("classes", 3, 0, {})
    assert near(result.ate, scenario.ate)
    for group, share, effect in zip(result.classes, scenario.shares, scenario.effects, strict=True):
        assert near(group.share, share) and near(group.effect, effect)


@pytest.mark.parametrize("outcomes", [(0, 1), (-2.0, 0.5, 7.0)], ids=["binary", "numeric"])
def test_a_population_whose_blanks_follow_the_outcome_gives_the_truth(analyze, outcomes):
    shares, rates = np.array([0.65, 0.35]), np.array([0.3, 0.7])
    yes = np.array([[0.2, 0.9], [0.7, 0.1], [0.3, 0.8], [0.4, 0.9]])  # [item, class]
    laws = np.random.default_rng(3).dirichlet(np.full(len(outcomes), 2), (2, 2))  # [arm, class, y]
    cells = []
    for *answers, arm, y in product(*[(0, 1)] * 4, (0, 1), range(len(outcomes))):
        items = np.where(np.c_[answers], yes, 1 - yes).prod(axis=0)
        count = 1e12 * shares @ (items * (rates if arm else 1 - rates) * laws[arm, :, y])
        blank = 0.1 + 0.2 * y
        cells.append((*answers, arm, outcomes[y], round(count * (1 - blank))))
        cells.append((np.nan, *answers[1:], arm, outcomes[y], round(count * blank)))
    result = analyze(
        pd.DataFrame(cells, columns=["q0", "q1", "q2", "q3", "T", "Y", "n"]), counts="n"
    )
    effects = (laws[1] - laws[0]) @ outcomes
    order = np.argsort(effects)
    found = [(one.share.estimate, one.effect.estimate) for one in result.classes]
    np.testing.assert_allclose(found, np.c_[shares, effects][order], atol=1e-5)
    chances = [
        [t.mean.estimate for t in one.profile if t.category == "1"] for one in result.classes
    ]
    np.testing.assert_allclose(chances, yes.T[order], atol=1e-5)


def test_the_table_of_class_counts(study, analyze):
    made = study()
    rows = made.treated(made.two_classes()).assign(Y=lambda frame: 1 * (frame["Y"] > 1.5))
    result = analyze(rows)
    assert [one.k for one in result.class_counts] == [1, 2, 3]
    one, two, _ = result.class_counts
    margins = [rows[name].value_counts() for name in rows.columns[:8]] + [
        rows.value_counts(["T", "Y"])
    ]
    independent = sum(counts @ np.log(counts / len(rows)) for counts in margins)
    assert (one.log_likelihood, one.parameters) == (pytest.approx(independent, abs=0.01), 11)
    assert one.ate.estimate == pytest.approx(rows.groupby("T")["Y"].mean().diff()[1], abs=1e-3)
    assert two.bic == pytest.approx(-2 * two.log_likelihood + 23 * np.log(len(rows)))
    assert two == min(result.class_counts, key=lambda row: row.bic)
    assert (two.ate, two.smallest_share) == (result.ate, pytest.approx(made.u.mean(), abs=0.02))
    assert 0.8 < two.entropy < 1


def test_a_skewed_proxy_gets_its_true_mean_in_each_class(study, analyze, near):
    made = study(6000)
    proxies = made.two_classes(3).assign(q3=lambda _: made.rng.lognormal(made.u, 0.7))
    means = [one.profile[-1].mean for one in analyze(made.treated(proxies)).classes]
    assert near(means[0], np.exp(0.245)) and near(means[1], np.exp(1.245))


@pytest.mark.parametrize(
    ("edges", "options"),
    [("", {}), ("", {"refine": False}), ("", {"level": 3}), ("", {"level": 4}), ("q0 -> T", {})],
    ids=["likelihood", "unrefined", "level 3", "level 4", "a spare proxy"],
)
def test_no_answer_depends_on_names_or_order(study, analyze, numbers, edges, options):
    made = study(1500)
    proxies = made.two_classes(3).assign(q3=lambda _: made.rng.normal(2 * made.u))
    proxies = proxies.assign(q4=made.rng.exponential(1 + 3 * made.u))
    rows = made.treated(proxies.mask(made.rng.random(proxies.shape) < 0.03))
    names = {"q1": "q9", "q2": "q4", "q3": "q1", "q4": "q2"}
    renamed = rows.rename(columns=names).iloc[::-1, ::-1]
    one, other = analyze(rows, edges, **options), analyze(renamed, edges, **options)
    np.testing.assert_allclose(numbers(other), numbers(one), atol=2e-5)
    assert {names.get(name, name) for name in one.z} in (set(other.z), set(other.x))


def test_two_numeric_proxies_give_one_answer_whichever_is_called_what(study, analyze, numbers):
    made = study()
    made.two_classes()
    rows = made.treated(made.named([made.rng.normal(2 * made.u), made.rng.gamma(1 + 3 * made.u)]))
    swapped = rows.rename(columns={"q0": "q1", "q1": "q0"})
    np.testing.assert_allclose(numbers(analyze(swapped)), numbers(analyze(rows)), atol=1e-6)


@pytest.mark.parametrize(("items", "copied"), [(8, 0.35), (8, 0.9), (4, 0.9)])
def test_a_dependent_pair_is_named_and_makes_no_class(study, analyze, near, doubts, items, copied):
    made = study()
    proxies = made.two_classes(items)
    proxies["q1"] = proxies["q1"].mask(made.rng.random(made.n) < copied, proxies["q0"])
    rows = made.treated(proxies)
    result = analyze(rows)
    assert (result.k, len(result.classes)) == (2, 2) and near(result.ate, 1.4)
    assert [set(pair.columns) for pair in result.dependence] == [{"q0", "q1"}]
    assert result.dependence[0].correlation == pytest.approx(copied, abs=0.08)
    assert "q0 <-> q1" in doubts(result)["dependence"]
    assert doubts(analyze(rows, "q0 <-> q1")) == {}


@pytest.mark.parametrize(("target", "level"), [("T", 3), ("Y", 2)])
def test_a_proxy_that_bears_on_the_treatment_or_outcome(
    study, analyze, near, doubts, target, level
):
    made = study()
    proxies = made.two_classes()
    push = {"on_arm" if target == "T" else "on_outcome": 1.3 * (proxies["q0"] - 0.5)}
    result = analyze(made.treated(proxies, **push))
    assert (result.level, result.k, result.dependence[0].columns) == (level, 2, ("q0", target))
    assert near(result.ate, 1.4) and "q0" in doubts(result)["step-down"]


def test_classes_that_differ_only_in_their_answers_are_reported_as_one(study, analyze, doubts):
    made = study()
    style = made.rng.random(made.n) < 0.5
    proxies = made.two_classes(6).join(made.yes_no([0.1 + 0.8 * style] * 8).add_suffix("s"))
    rows = made.treated(proxies)
    result = analyze(rows)
    assert (result.k, len(result.classes)) == (4, 2) and "into 2." in doubts(result)["separation"]
    assert {name[-1] for pair in result.dependence for name in pair.columns} == {"s"}
    assert "dependence" not in doubts(result)  # the graph is true, and lacks no edge
    assert len(analyze(rows, classes=4).classes) == 4


def test_proxies_that_bear_on_the_treatment_still_serve_at_level_2(study, analyze, near):
    made = study()
    proxies = made.two_classes(7)
    rows = made.treated(proxies, on_arm=0.5 * (proxies.iloc[:, 2:] - 0.5).sum(axis=1))
    edges = "{q2 q3 q4 q5 q6} -> T"
    result, pinned = analyze(rows, edges), analyze(rows, edges, z="q0", x="q1")
    assert (result.level, len(result.z + result.x)) == (2, 7) and near(result.ate, 1.4)
    seen = np.sqrt(0.4 * 0.6 / made.n)
    assert result.classes[0].share.se < 1.1 * seen < pinned.classes[0].share.se


def test_proxies_of_something_else_are_warned_of_and_noise_is_refused(study, analyze, doubts):
    made = study()
    unrelated = made.two_classes()
    made.two_classes()
    assert "not measuring it" in doubts(analyze(made.treated(unrelated)))["relevance"]
    with pytest.raises(hierarchy.NotIdentifiable, match="no association among the 8 proxies"):
        analyze(made.treated(made.yes_no(np.full((8, made.n), 0.5))))


def test_an_answer_that_a_class_seldom_gives_is_not_taken_for_dependence(study, analyze):
    """Its few rows can agree on another item by chance, which leaves the pair no variance."""
    p_values = []
    for seed in range(12):
        made = study(600, seed)
        made.two_classes()
        chances = [0.015 + 0.97 * made.u] + [0.08 + 0.84 * made.u] * 9
        checks = analyze(made.treated(made.yes_no(chances)), classes=2, level=2).checks
        p_values += [check.p_value for check in checks if check.name == "fit"]
    assert min(p_values) > 1e-3


def test_weak_proxies_are_warned_of(study, analyze, doubts):
    made = study(3000)
    made.two_classes()
    assert "strength" in doubts(analyze(made.treated(made.yes_no([0.37 + 0.26 * made.u] * 5))))


def test_a_curved_covariate_that_also_moves_the_class(study, analyze, near):
    made = study(3000)
    age = made.rng.normal(size=made.n)
    made.u = 1.0 * (made.rng.random(made.n) < expit(age))
    proxies = made.named(made.rng.normal(1.6 * made.u + np.c_[[0.7, 0, 0, 0, 0]] * age))
    rows = made.treated(proxies, 0.6 * (age**2 - 1), age**2).assign(age=age)
    result = analyze(rows, "age -> {U T Y q0}")
    assert result.k == 2 and near(result.ate, 1.5) and near(result.classes[1].effect, 2)
    assert not near(analyze(rows, "age -> {U T Y q0}", curves=False, classes=2).ate, 1.5)


def test_copies_within_clusters_add_no_class_and_no_precision(study, analyze, numbers):
    made = study(800)
    rows = made.treated(made.two_classes()).rename_axis("id").reset_index()
    result = analyze(pd.concat([rows] * 6), cluster="id")
    assert result.k == 2
    np.testing.assert_allclose(numbers(result), numbers(analyze(rows)), rtol=0.1)


def test_weights_undo_a_biased_sample_and_counts_repeat_rows(study, analyze, near, numbers):
    made = study(7000)
    rows = made.treated(made.two_classes())
    chance = np.where(rows["Y"] > 1.5, 0.1, 0.5)
    biased = rows.assign(w=1 / chance)[made.rng.random(made.n) < chance]
    assert near(analyze(biased, weights="w").ate, 1.4) and not near(analyze(biased).ate, 1.4)
    some = rows[:900].assign(n=1 + np.arange(900) % 3)
    repeated = some.loc[some.index.repeat(some["n"])]
    np.testing.assert_allclose(
        numbers(analyze(some, counts="n")), numbers(analyze(repeated)), atol=1e-4
    )


def test_a_table_too_large_to_hold_gets_the_same_answer(study, analyze, numbers, monkeypatch):
    made = study(6000)
    rows = made.treated(made.two_classes())
    held = analyze(rows)
    monkeypatch.setattr(coded_rows, "_MOST_HELD_NUMBERS", 480_000)
    streamed = analyze(rows)
    np.testing.assert_allclose(numbers(streamed)[:, 0], numbers(held)[:, 0], atol=5e-4)
    np.testing.assert_allclose(numbers(streamed)[:, 1], numbers(held)[:, 1], rtol=0.03)


@pytest.mark.parametrize("outcome", ["numeric", "binary"])
def test_a_dask_frame_gets_the_answer_of_one_in_memory(
    study, analyze, numbers, monkeypatch, outcome
):
    """With a binary outcome most rows have copies, which lie in several partitions."""
    made = study(6000)
    rows = made.treated(made.two_classes())
    rows = rows.assign(Y=1 * (rows["Y"] > 1.5)) if outcome == "binary" else rows
    held = analyze(rows)
    monkeypatch.setattr(coding, "MAX_HELD_ROWS", 100)
    monkeypatch.setattr(coded_rows, "_MOST_HELD_NUMBERS", 480_000)
    streamed, spread = analyze(rows), analyze(dask.dataframe.from_pandas(rows[::-1], 3, sort=False))
    assert spread.k == streamed.k == 2 and spread.estimator == held.estimator
    np.testing.assert_allclose(numbers(spread), numbers(streamed), rtol=1e-6)
    assert [one.bic for one in spread.class_counts] == pytest.approx(
        [one.bic for one in streamed.class_counts]
    )
    np.testing.assert_allclose(numbers(spread)[:, 0], numbers(held)[:, 0], atol=5e-4)
    np.testing.assert_allclose(numbers(spread)[:, 1], numbers(held)[:, 1], rtol=0.03)


@pytest.mark.parametrize("hidden", ["classes", "trait"])
def test_what_is_sent_to_workers_never_holds_the_table(study, analyze, near, monkeypatch, hidden):
    made, total = study(2500), coding.StreamedSample.total

    def refuse(sample, protocol):
        raise AssertionError("A function that is summed refers to the sample.")

    def sent(sample, summand):
        return total(sample, cloudpickle.loads(cloudpickle.dumps(summand)))

    monkeypatch.setattr(coding, "MAX_HELD_ROWS", 100)
    monkeypatch.setattr(coding.StreamedSample, "__reduce_ex__", refuse)
    monkeypatch.setattr(coding.StreamedSample, "total", sent)
    if hidden == "classes":
        proxies = made.two_classes(5)
    else:
        proxies = made.named(made.rng.normal([made.trait()] * 5, 0.7))
    age, site = made.rng.normal(size=made.n), made.rng.integers(80, size=made.n)
    rows = made.treated(proxies.mask(made.rng.random(proxies.shape) < 0.05), age / 2, age)
    rows = rows.assign(age=age, site=site, w=made.rng.uniform(1, 2, made.n))
    result = analyze(rows, "age -> {T Y}", cluster="site", weights="w")
    assert result.hidden == hidden and near(result.ate, 1 + made.u.mean())


def test_a_named_k_beats_a_hopeless_rival_without_tabling_a_rough_fit(study, analyze):
    made = study(9000)
    made.u = made.rng.integers(0, 3, made.n) / 2
    chances = made.rng.uniform(0.1, 0.9, (12, 3))[:, (2 * made.u).astype(int)]
    rows = made.treated(made.yes_no(chances))
    named, chosen = analyze(rows, classes=3), analyze(rows)
    exact = {one.k: one.bic for one in chosen.class_counts}
    assert [one.k for one in named.class_counts] == [3] and chosen.k == 3
    assert named.ate.estimate == pytest.approx(chosen.ate.estimate, abs=1e-5)
    (detail,) = (check.detail for check in named.checks if check.name == "rank")
    lead = re.fullmatch(r"BIC supports 3 classes, by about ([\d,]+) over 2\.", detail)[1]
    assert float(lead.replace(",", "")) == pytest.approx(exact[2] - exact[3], rel=0.1)


def test_the_saved_model_and_covariance_give_the_errors_again(study, analyze, tmp_path):
    made = study()
    result = analyze(made.treated(made.two_classes()))
    result.save(tmp_path / "result.json")
    loaded = hierarchy.load(tmp_path / "result.json")
    assert loaded == result and json.dumps(loaded.to_dict(), allow_nan=False)
    first = loaded.classes[0]
    assert np.sqrt(np.diag(loaded.covariance))[:3] == pytest.approx(
        [loaded.ate.se, first.share.se, first.effect.se]
    )
    model = loaded.model
    shares = np.exp(model.tables().log_shares(np.ones((1, 1))))[0] @ np.array(model.groups)
    assert shares == pytest.approx([one.share.estimate for one in loaded.classes])
    assert np.linalg.eigvalsh(model.covariance()).min() > -1e-12


def test_more_parameters_than_rows_bring_no_false_warning(study, analyze, doubts):
    """So many proxies leave no doubt of the classes, so it is as if they were seen."""
    small = study(300)
    rows = small.treated(small.two_classes(items=160))
    result = analyze(rows)
    graph = "T [exposure] Y [outcome] U -> {T Y} T -> Y"
    seen = hierarchy.analyze(rows.assign(U=small.u), graph, bayes=False).ate
    assert (result.k, doubts(result)) == (2, {}) and len(result.model.point) > len(rows)
    assert result.ate.estimate == pytest.approx(seen.estimate, abs=0.2 * seen.se)
    assert result.ate.se == pytest.approx(seen.se, rel=0.1)
