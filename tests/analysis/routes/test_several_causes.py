"""Several continuous hidden causes, drawn here and not by the package's own scenarios."""

import json

import cloudpickle
import dask.dataframe
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import hierarchy
from hierarchy.scenarios import get_scenario
from hierarchy.tables.passes import coding

ENDS = "T [exposure] Y [outcome] T -> Y "
NAMED = ENDS + "A [latent] B [latent] {A B} -> {T Y} A -> {a1 a2 a3 a4} B -> {b1 b2 b3 b4}"
ONE_NODE = ENDS + "U [latent] U -> {T Y a1 a2 a3 a4 b1 b2 b3 b4}"
GAP = 0.727  # E[A | T = 1] − E[A | T = 0] = 4 E[A expit(A − B)], by quadrature


def two_traits(n=3000, seed=0, *, binary=False, on_arm=None, on_outcome=None):
    """The effect is 1 + A / 2. The raw difference of means is about 0.55 too high."""
    rng = np.random.default_rng(seed)
    a, b = 2.0 * rng.integers(2, size=(2, n)) - 1 if binary else rng.normal(size=(2, n))
    rows = pd.DataFrame(
        {f"{k}{j}": rng.normal(u, 0.7) for k, u in (("a", a), ("b", b)) for j in range(1, 5)}
    )
    arm = 1 * (rng.random(n) < expit(a - b + (rows.eval(on_arm) if on_arm else 0)))
    outcome = arm * (1 + a / 2) + a + b / 2 + (rows.eval(on_outcome) if on_outcome else 0)
    return rows.assign(T=arm, Y=rng.normal(outcome))


def run(rows, graph=NAMED, **options):
    return hierarchy.analyze(rows, graph, bayes=False, **options)


def figures(result):
    parts = [result.ate, *(p for one in result.causes for p in (one.imbalance, one.moderation))]
    return np.array([(part.estimate, part.se) for part in parts])


@pytest.fixture(scope="module")
def found():
    return run(two_traits())


def test_each_named_cause_gets_its_imbalance_and_moderation(found, near, doubts):
    assert (found.hidden, found.level, found.classes, doubts(found)) == ("traits", 2, (), {})
    a, b = found.causes
    assert (a.name, a.proxies, b.name) == ("A", ("a1", "a2", "a3", "a4"), "B")
    assert near(found.ate, 1) and near(a.moderation, 0.5) and near(b.moderation, 0)
    assert near(a.imbalance, GAP) and near(b.imbalance, -GAP)
    assert near(found.contrasts.att, 1 + GAP / 4) and near(found.contrasts.atu, 1 - GAP / 4)
    assert [one.correlation for one in found.loadings] == pytest.approx([1.49**-0.5] * 8, abs=0.03)


def test_one_node_with_two_dimensions_is_no_fault_in_the_graph(found, near, doubts, checks):
    result = run(two_traits(), ONE_NODE)
    assert [one.name for one in result.causes] == ["U 1", "U 2"] and doubts(result) == {}
    assert {one.proxies for one in result.causes} == {one.proxies for one in found.causes}
    assert "no fault in the graph" in checks(result)["rank"].detail
    assert "promax" in " ".join(result.assumptions)
    assert result.ate.estimate == pytest.approx(found.ate.estimate, abs=found.ate.se / 2)


def test_intervals_cover_and_errors_are_the_estimates_spread():
    fits = [run(two_traits(1100, seed)).ate for seed in range(40)]
    assert sum(one.lower < 1 < one.upper for one in fits) >= 35
    spread = np.sqrt(np.mean([(one.estimate - 1) ** 2 for one in fits]))
    assert spread / np.mean([one.se for one in fits]) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("level", [3, 4])
def test_proxies_that_bear_on_the_treatment_and_the_outcome(near, doubts, level):
    to_y = "(a3 + a4 - b3 - b4) / 2" if level == 4 else None
    to_t = "(a1 + a2 + b1 + b2) / 3" + " + b3 / 3" * (level == 3)
    rows = two_traits(5000, on_arm=to_t, on_outcome=to_y)
    edges = " {a1 a2 b1 b2} -> T " + ("{a3 a4 b3 b4} -> Y" if to_y else "b3 -> T")
    result = run(rows, NAMED + edges)
    assert (result.level, result.hidden, doubts(result)) == (level, "traits", {})
    assert near(result.ate, 1) and {"a1", "a2", "b1", "b2"} <= set(result.z)
    assert len(result.causes) == (2 if level == 3 else 0)


def test_an_edge_to_the_treatment_that_the_graph_lacks_is_named_and_allowed_for(near, doubts):
    result = run(two_traits(5000, on_arm="1.5 * a1"))
    assert result.level == 3 and "a1" in result.z and near(result.ate, 1)
    assert "a1" in doubts(result)["step-down"]


def test_proxies_of_every_kind_with_blanks_and_a_covariate(near, doubts):
    rows, rng = two_traits(5000), np.random.default_rng(1)
    age = rng.normal(size=len(rows))
    rows = rows.assign(
        a1=rows["a1"] > 0.3,
        a2=np.exp(rows["a2"]),
        a3=rows["a3"] + age,
        b1=np.digitize(rows["b1"], [-1.5, -0.5, 0.5, 1.5]),
        b2=np.array(["pear", "fig", "plum"])[np.digitize(rows["b2"], [-0.5, 0.5])],
        Y=rows["Y"] + age,
        age=age,
    )
    for name in ("a2", "a4", "b2", "b3"):  # blanks follow the outcome
        rows[name] = rows[name].mask(rng.random(len(rows)) < 0.03 + 0.2 * (rows["Y"] > 1.5))
    result = run(rows, NAMED + " age -> {a3 T Y}")
    assert (result.hidden, result.dropped, doubts(result)) == ("traits", 0, {})
    assert near(result.ate, 1) and near(result.causes[0].moderation, 0.5)


def test_eight_traits(near):
    rng, names = np.random.default_rng(0), "ABCDEFGH"
    traits = rng.normal(size=(8, 4000))
    rows = pd.DataFrame(
        {f"{k}{j}": rng.normal(u, 0.6) for k, u in zip(names, traits, strict=True) for j in "123"}
    )
    arm = 1 * (rng.random(4000) < expit(traits.sum(axis=0) / 3))
    graph = ENDS + f"U [latent] U -> {{T Y {' '.join(rows)}}}"
    result = run(rows.assign(T=arm, Y=rng.normal(arm + traits.sum(axis=0) / 2)), graph)
    assert len(result.causes) == 8 and near(result.ate, 1)


def test_two_binary_causes_stay_with_the_likelihood(near):
    result = run(two_traits(binary=True))
    assert (result.hidden, result.k) == ("classes", 4) and near(result.ate, 1)


def test_classes_that_leave_a_trait_inside_them_give_way_to_the_bridges(near, doubts):
    """Four classes, two for each half of B, come near enough to be tried."""
    rng = np.random.default_rng(0)
    a, b = 2.0 * rng.integers(2, size=3000) - 1, rng.uniform(-1.7, 1.7, 3000)
    rows = pd.DataFrame({f"a{j}": rng.normal(a, 0.7) for j in range(1, 5)})
    rows = rows.assign(**{f"b{j}": rng.normal(b, 0.7) > 0 for j in range(1, 5)})
    arm = 1 * (rng.random(3000) < expit(a - b))
    result = run(rows.assign(T=arm, Y=rng.normal(arm + a + b)))
    assert (result.hidden, doubts(result)) == ("traits", {}) and near(result.ate, 1)


def test_a_faint_trait_beside_a_clear_one_is_not_taken_for_missing_edges(near, doubts):
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(2, 6000))
    rows = pd.DataFrame({f"a{j}": rng.normal(a, 0.4) for j in range(1, 5)})
    rows = rows.assign(**{f"b{j}": rng.normal(b, 1.9) for j in range(1, 5)})
    arm = 1 * (rng.random(6000) < expit(a + b))
    result = run(rows.assign(T=arm, Y=rng.normal(arm + a + b)), ONE_NODE)
    assert (len(result.causes), doubts(result)) == (2, {}) and near(result.ate, 1)


def few_clean_items(cause, rng):
    """Three items are all that the likelihood can use, and two sharp scores bear on the outcome."""
    rows = pd.DataFrame({f"q{j}": rng.normal(cause) > 0 for j in range(3)})
    rows = rows.assign(x0=rng.normal(cause, 0.5), x1=rng.normal(cause, 0.5))
    arm = 1 * (rng.random(len(cause)) < expit(cause))
    rows = rows.assign(T=arm, Y=rng.normal(arm + cause + (rows["x0"] + rows["x1"]) / 5))
    return run(rows, ENDS + "U [latent] U -> {T Y q0 q1 q2 x0 x1} {x0 x1} -> Y")


def test_proxies_that_bear_on_the_outcome_correct_a_trait_that_few_items_measure():
    """The likelihood alone has an error of 0.15 over many such tables, and the bridges of 0.06."""
    rng = np.random.default_rng(0)
    found = [few_clean_items(rng.uniform(-1.7, 1.7, 1500), rng).ate for _ in range(16)]
    assert np.mean([(one.estimate - 1) ** 2 for one in found]) ** 0.5 < 0.11
    assert few_clean_items(rng.choice([-1.0, 1.0], 1500), rng).hidden == "classes"


def test_the_order_of_rows_and_the_units_play_no_part(found):
    rows = two_traits()
    changed = rows.sample(frac=1, random_state=0).assign(a2=50 + 10 * rows["a2"], Y=rows["Y"] + 1e6)
    np.testing.assert_allclose(figures(run(changed)), figures(found), atol=1e-3)


def test_counts_are_repeated_rows_and_copies_in_a_cluster_are_one_row():
    rows = two_traits(1500).assign(n=np.resize([1, 2, 3], 1500), id=range(1500))
    repeated = rows.loc[rows.index.repeat(rows["n"])]
    np.testing.assert_allclose(figures(run(rows, counts="n")), figures(run(repeated)), atol=2e-3)
    clustered, weighted = run(repeated, cluster="id"), run(rows, weights="n")
    np.testing.assert_allclose(figures(clustered), figures(weighted), rtol=0.03, atol=0.01)


def test_weights_undo_sampling_on_the_outcome(near):
    rows = two_traits(12_000)
    rows["w"] = np.where((rows["Y"] > 1) & (rows["T"] == 1), 4, 1)
    rows = rows[np.random.default_rng(1).random(len(rows)) < 1 / rows["w"]]
    assert near(run(rows, weights="w").ate, 1) and not near(run(rows).ate, 1)


def test_streaming_and_dask_give_the_answer_in_memory(found, monkeypatch):
    rows, total = two_traits(), coding.StreamedSample.total

    def refuse(sample, protocol):
        raise AssertionError("A function that is summed refers to the sample.")

    monkeypatch.setattr(coding, "MAX_HELD_ROWS", 100)
    spread = run(dask.dataframe.from_pandas(rows[::-1], 3, sort=False))
    monkeypatch.setattr(coding.StreamedSample, "__reduce_ex__", refuse)
    monkeypatch.setattr(
        coding.StreamedSample,
        "total",
        lambda sample, summand: total(sample, cloudpickle.loads(cloudpickle.dumps(summand))),
    )
    for result in (spread, run(rows)):
        np.testing.assert_allclose(figures(result), figures(found), atol=1e-3)


def test_a_saved_result_gives_each_row_its_effect(found, tmp_path):
    found.save(tmp_path / "result.json")
    assert json.loads((tmp_path / "result.json").read_text())["format"] == 2
    loaded, rows = hierarchy.load(tmp_path / "result.json"), two_traits(300, 1)
    assert loaded.to_dict() == found.to_dict()
    # E[A | a1…a4] is their sum over 4 + 0.7².
    truth = 1 + rows[["a1", "a2", "a3", "a4"]].sum(axis=1) / 4.49 / 2
    effects = loaded.row_effects(rows.drop(columns=["T", "Y"]))
    assert ((effects["estimate"] - truth).abs() < 3.3 * effects["se"]).all()
    assert np.corrcoef(effects["estimate"], truth)[0, 1] > 0.95
    with pytest.raises(hierarchy.HierarchyError, match="row_effects"):
        loaded.membership(rows)


def test_a_policy_treats_those_who_are_high_on_the_moderator(near):
    rows = two_traits(5000)
    policy = hierarchy.policy(rows, NAMED, cost=1)
    assert (policy.treat(rows) == (rows.eval("a1 + a2 + a3 + a4") > 0)).mean() > 0.85
    assert near(policy.gain_over_none, 0.5 * (4 / 4.49) ** 0.5 / (2 * np.pi) ** 0.5)


def test_a_plan_and_a_sensitivity_start_from_the_same_answer(found):
    point = hierarchy.plan(found, n=[12_000]).curve[-1]
    assert (point.n, point.ate_se) == (12_000, pytest.approx(found.ate.se / 2, rel=0.02))
    assert hierarchy.sensitivity(two_traits(), NAMED).ate == found.ate


def test_the_text_and_the_picture_name_each_cause(found):
    text = " ".join(found.summary().split())
    assert "The arms differ in A and B, and the effect changes with A." in text
    titles = {axes.get_title(loc="left") for axes in found.plot().axes}
    assert {"Effect along A", "Effect along B", "What measures each trait"} <= titles


def test_traits_are_refused_where_the_level_holds_only_for_classes():
    graph = ENDS + "A [latent] B [latent] {A B} -> {T Y a1 b1}"
    with pytest.raises(hierarchy.NotIdentifiable, match="only if A and B come in classes"):
        run(two_traits(500), graph, hidden="traits")


def test_a_cause_whose_proxies_are_noise_is_refused():
    rows = two_traits(1000)
    rows[["b1", "b2", "b3", "b4"]] = np.random.default_rng(1).normal(size=(1000, 4))
    with pytest.raises(hierarchy.NotIdentifiable, match="do not both show 2 traits"):
        run(rows)


def test_the_items_of_the_within_study_comparison_cover_its_experiment(shared):
    result = run(shared / "data" / "wsc_items.csv", shared / "graphs" / "wsc_items.dag")
    assert result.hidden == "traits" and result.ate.se < 0.3
    assert result.ate.lower < 0.83 < result.ate.upper


def test_a_close_pair_of_proxies_is_no_dimension():
    scenario = get_scenario("mixed-items")
    rows = scenario.sample(1500, 0)
    result = run(rows.assign(stiffness=rows["crp"] * (1 + rows.index % 2)), scenario.graph)
    assert (result.hidden, result.k) == ("classes", 3)
    assert result.dependence[0].columns == ("crp", "stiffness")


def no_effect(index, *, dose=False, items="ab", seed=0):
    """`index` of the traits and sex drives both the treatment and the outcome."""
    rng = np.random.default_rng(seed)
    (a, b), sex = rng.normal(size=(2, 3000)), rng.integers(2, size=3000)
    causes, own = {"a": a, "b": b}, index(a, b, sex)
    rows = {f"{k}{j}": rng.normal(causes[k], 0.7) for k in items for j in range(1, 5)}
    arm = rng.normal(own) if dose else 1 * (rng.random(3000) < expit(own))
    return pd.DataFrame(rows | {"sex": sex, "T": arm, "Y": rng.normal(1.3 * own)})


@pytest.mark.parametrize(
    ("index", "dose"),
    [
        (lambda a, b, sex: a * sex + b / 2, False),
        (lambda a, b, sex: a * sex + b / 2, True),
        (lambda a, b, sex: 0.6 * (a**2 - 1) + b / 2, False),
        (lambda a, b, sex: 0.7 * a * b + a / 2, False),
    ],
)
def test_a_product_of_traits_or_with_a_covariate_is_no_effect(near, index, dose):
    result = run(no_effect(index, dose=dose), NAMED + " sex -> {T Y}", subgroups="sex")
    assert near(result.effect, 0) and result.effect.se < 0.1
    assert all(near(one.effect, 0) for one in result.subgroups[0].groups)


def test_one_trait_that_confounds_in_one_sex_goes_to_the_bridges(near):
    rows = no_effect(lambda a, b, sex: 1.3 * a * sex, items="a")
    result = run(rows, ENDS + "U [latent] U -> {T Y a1 a2 a3 a4} sex -> {T Y}")
    assert (result.hidden, result.k) == ("traits", 2) and near(result.ate, 0)


def test_blanks_that_follow_the_outcome_leave_a_slope_unbiased(near):
    rng, rows = np.random.default_rng(1), two_traits(6000)
    a, b = (rows.filter(like=k).mean(axis=1) for k in "ab")
    a, b = (rng.normal(own / 1.1225, 0.33) for own in (a, b))  # the traits, given their proxies
    rows["T"] = rng.normal(2 + a - b / 2)
    rows["Y"] = rng.normal(rows["T"] * (1 + 0.6 * a) + a + b / 2)
    for name in ("a1", "a2", "a3", "b1"):
        rows.loc[rng.random(6000) < 0.7 * expit((rows["Y"] - 3) / 2), name] = np.nan
    assert near(run(rows).effect, 1 + 0.6 * a.mean())
