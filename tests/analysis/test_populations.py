"""Whom an answer is about: estimands, overlap, trimming, subgroups and missing outcomes."""

import dask.dataframe
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import expit

import hierarchy
from hierarchy.cli import main
from hierarchy.tables.passes import coding

ENDS = "T [exposure] Y [outcome] T -> Y "
SEEN = ENDS + "{age sex} -> {T Y}"
LALONDE = "age educ black hisp marr nodegree re74 re75"
ROUTES = {
    "level 1": ("u", SEEN + " u -> {T Y}", {}),
    "likelihood": ("", SEEN + " U [latent] U -> {T Y p1 p2 p3 p4}", {}),
    "class gmm": ("", SEEN + " U [latent] U -> {T Y p1 p2} p1 -> T", {}),
    "bridge": ("", SEEN + " U [latent] U -> {T Y p1 p2} p1 -> T p2 -> Y", {}),
    "both bridges": ("", SEEN + " U [latent] U -> {T Y p1 p2 p3 p4}", {"hidden": "traits"}),
}
LEVELS = pytest.mark.parametrize("route", ROUTES)


def people(n=4000, seed=0, treat=None):
    """The effect is 1 + u + (sex is "m") + age / 2, and `effect` holds it."""
    rng = np.random.default_rng(seed)
    age, male, u = rng.normal(size=n), rng.random(n) < 0.5, rng.random(n) < 0.4
    chances = expit(0.6 * age - 0.5 * male + u - 0.3) if treat is None else treat(age)
    arm, effect = 1 * (rng.random(n) < chances), 1.0 + u + male + age / 2
    rows = pd.DataFrame({f"p{j}": rng.normal(2.0 * u) for j in (1, 2, 3, 4)})
    outcome = rng.normal(age + male + 1.5 * u + arm * effect)
    return rows.assign(
        age=age, sex=np.where(male, "m", "f"), u=1 * u, T=arm, Y=outcome, effect=effect
    )


def run(rows, route="level 1", **options):
    kept, graph, own = ROUTES[route]
    return hierarchy.analyze(
        rows if kept else rows.drop(columns="u"), graph, bayes=False, rng=0, **own | options
    )


def near(found, truth, most=0.2):
    return abs(found.estimate - truth) < 3.3 * found.se and found.se < most


@LEVELS
def test_each_subgroup_of_the_treated_gets_its_own_effect(route):
    rows = people()
    result = run(rows, route, subgroups=["sex", "age"], estimand="att")
    treated = rows[rows["T"] == 1]
    assert near(result.effect, treated["effect"].mean()) and near(result.ate, rows["effect"].mean())
    assert result.effect == result.contrasts.att == result.contrast(1, 0)
    assert result.arms[1].effect.estimate == pytest.approx(result.effect.estimate)
    cuts = {"sex": rows["sex"], "age": pd.qcut(rows["age"], 4)}
    for one in result.subgroups:
        truths = treated.groupby(cuts[one.column], observed=True)["effect"].mean()
        assert [own.n for own in one.groups] == list(cuts[one.column].value_counts().sort_index())
        assert all(map(near, (own.effect for own in one.groups), truths)) and one.p_value < 1e-3
    assert result.summary().startswith("Among the treated")
    assert "differs by sex" in result.summary()


@pytest.mark.parametrize("route", ["level 1", "likelihood"])
def test_subgroups_add_up_to_everyone_and_survive_saving(route, tmp_path):
    result = run(people(), route, subgroups="age")
    groups = result.subgroups[0].groups
    pooled = np.average([own.effect.estimate for own in groups], weights=[own.n for own in groups])
    assert pooled == pytest.approx(result.ate.estimate)
    result.save(tmp_path / "r.json")
    assert hierarchy.load(tmp_path / "r.json").to_dict() == result.to_dict()


def test_subgroups_of_a_column_that_confounds_nothing_raise_no_warning():
    graph = ENDS + "sex -> Y U [latent] U -> {T Y p1 p2 p3 p4}"
    rows = people(treat=lambda age: 0.5)
    result = hierarchy.analyze(rows, graph, subgroups="sex", bayes=False)
    assert (result.level, result.verdict.notes) == (2, ())


def test_with_exact_strata_a_subgroup_is_its_own_welch_test():
    rows = people(600)
    result = hierarchy.analyze(rows, ENDS + "sex -> {T Y}", subgroups="sex", bayes=False)
    frame = result.effects_frame().query("quantity == 'subgroup'").set_index("class")
    for sex, own in rows.groupby("sex"):
        treated, untreated = (own.loc[own["T"] == arm, "Y"] for arm in (1, 0))
        score, found = stats.ttest_ind(treated, untreated, equal_var=False)[0], frame.loc[sex]
        assert found["estimate"] == pytest.approx(treated.mean() - untreated.mean())
        assert np.log(found["p_value"]) == pytest.approx(np.log(2 * stats.norm.sf(score)))
        assert (found["n"], found["column"]) == (len(own), "sex")


def test_a_column_outside_the_adjustment_set_joins_it_and_joint_intervals_widen():
    rows = people().assign(ward=lambda own: own.index % 3)
    graph = ROUTES["level 1"][1] + " ward -> Y"
    alone, joint = (
        hierarchy.analyze(rows, graph, subgroups="ward", joint=one, bayes=False).subgroups[0]
        for one in (False, True)
    )
    widths = [own.groups[0].effect.upper - own.groups[0].effect.lower for own in (alone, joint)]
    sidak = stats.norm.isf((1 - 0.95 ** (1 / 3)) / 2)
    assert alone.p_value > 0.01 and widths[1] / widths[0] == pytest.approx(sidak / 1.96, rel=0.01)


@pytest.mark.parametrize(
    ("column", "reason"),
    [
        ("effect", "no node 'effect'"),
        ("later", "affected by it"),
        ("U", "hidden"),
        ("T", "it is T"),
    ],
)
def test_a_column_that_cannot_make_subgroups_is_refused(column, reason):
    graph = ROUTES["likelihood"][1] + " T -> later"
    with pytest.raises(hierarchy.InputError, match=reason):
        hierarchy.analyze(people(200).assign(later=1), graph, subgroups=column)


@pytest.mark.parametrize("route", ["level 1", "likelihood"])
def test_a_tiny_subgroup_gets_a_reason(route):
    rows = people(1500)
    rows.loc[:3, "sex"] = "x"
    result = run(rows, route, subgroups="sex")
    *_, tiny = result.subgroups[0].groups
    assert (tiny.label, tiny.n, tiny.effect) == ("x", 4, None) and "only" in tiny.reason
    assert "no estimate for x" in result.summary()


def test_each_disease_of_the_heart_data_gets_an_estimate_or_a_reason(shared):
    covariates = "{cat1 age sex aps1 surv2md1}"
    graph = f"""swang1 [exposure] dth30 [outcome] U [latent] {{pafi1 paco21}} -> swang1 -> dth30
        {{ph1 hema1}} -> dth30 U -> {{swang1 dth30 pafi1 paco21 ph1 hema1}}
        {covariates} -> {{U swang1 dth30 pafi1 paco21 ph1 hema1}}"""
    path = shared / "data" / "rhc_raw.csv"
    result = hierarchy.analyze(path, graph, subgroups="cat1", treated="RHC", bayes=False)
    groups = result.subgroups[0].groups
    assert {own.label: own.n for own in groups} == dict(pd.read_csv(path)["cat1"].value_counts())
    assert {own.label for own in groups if own.reason} == {"Colon Cancer", "Lung Cancer"}
    assert all(own.reason or own.effect.se < 0.2 for own in groups)


@LEVELS
def test_a_threshold_that_decides_the_treatment_is_refused_at_every_level(route):
    with pytest.raises(hierarchy.NotIdentifiable, match=r"age.* settles the treatment"):
        run(people(2000, treat=lambda age: age > 0), route)


@LEVELS
def test_where_only_the_treated_have_counterparts_only_their_effect_is_given(route, tmp_path):
    rows = people(5000, treat=lambda age: expit(6 * np.minimum(age, 0)))
    with pytest.raises(hierarchy.NotIdentifiable, match='estimand="att"'):
        run(rows, route)
    result = run(rows, route, estimand="att")
    assert near(result.effect, rows.loc[rows["T"] == 1, "effect"].mean())
    document = result.to_dict()
    assert (document["ate"], document["contrasts"]["atu"], document["format"]) == (None, None, 2)
    assert "effect on everyone cannot be had" in result.summary(details=True)
    result.report(tmp_path / "report.html")
    result.save(tmp_path / "r.json")
    assert hierarchy.load(tmp_path / "r.json").to_dict() == document
    with pytest.raises(hierarchy.NotIdentifiable, match="Only the effect on the treated"):
        result.row_effects(rows)


def test_the_effect_on_the_untreated_mirrors_that_on_the_treated():
    rows = people(3000, treat=lambda age: expit(6 * np.minimum(age, 0)))
    att, atu = run(rows, estimand="att"), run(rows.assign(T=1 - rows["T"]), estimand="atu")
    assert (atu.effect.estimate, atu.effect.se) == pytest.approx(
        (-att.effect.estimate, att.effect.se)
    )


def test_lalonde_covers_its_experiment_for_the_treated(shared):
    path = shared / "data" / "lalonde_cps.csv"
    graph = f"treat [exposure] re78 [outcome] treat -> re78 {{{LALONDE}}} -> {{treat re78}}"
    with pytest.raises(hierarchy.NotIdentifiable, match='estimand="att"'):
        hierarchy.analyze(path, graph)
    result = hierarchy.analyze(path, graph, estimand="att")
    assert result.effect.lower < 1794 < result.effect.upper and result.effect.se < 1000
    straight = hierarchy.analyze(path, graph, estimand="att", curves=False)
    assert straight.effect.estimate == pytest.approx(1274, abs=30)
    learned = hierarchy.analyze(path, graph, estimand="att", learner="boosting", rng=0).effect
    assert learned.lower < 1794 < learned.upper and learned.se < 1500
    assert hierarchy.sensitivity(path, graph, estimand="att").ate == result.effect
    size = hierarchy.plan(result, n=[4 * result.n]).sizes[0]
    assert size.ate_se == pytest.approx(result.effect.se / 2)


def chances_of(rows):
    design = np.c_[np.ones(len(rows)), rows["age"], rows["sex"] == "m", rows["u"]].astype(float)
    arm = rows["T"].to_numpy()
    slopes = optimize.root(lambda own: (arm - expit(design @ own)) @ design, np.zeros(4)).x
    return expit(design @ slopes)


def test_trimming_counts_its_rows_and_changes_the_population():
    rows = people(treat=lambda age: expit(1.5 * age - 1.5))
    result, chances = run(rows, trim=0.1, curves=False), chances_of(rows)
    kept = (chances > 0.1) & (chances < 0.9)
    assert result.trimmed == pytest.approx(np.sum(~kept), abs=5)
    assert result.n + result.trimmed == len(rows) and near(result.ate, rows["effect"][kept].mean())
    assert "population has changed" in " ".join(result.summary().split())
    with pytest.raises(hierarchy.NotIdentifiable, match="too few"):
        run(people(500, treat=lambda age: age > 0), trim=0.2)


def test_balance_and_propensities_match_a_logistic_regression():
    rows = people()
    result, chances, treated = run(rows, curves=False), chances_of(rows), rows["T"] == 1
    ages, weights = rows["age"], 1 / np.where(treated, chances, 1 - chances)
    spread = np.sqrt((ages[treated].var(ddof=0) + ages[~treated].var(ddof=0)) / 2)
    gaps = [
        abs(np.subtract(*(np.average(ages, weights=own * arm) for arm in (treated, ~treated))))
        for own in (1.0, weights)
    ]
    (age,) = (one for one in result.balance if one.column == "age")
    assert (age.before, age.after) == pytest.approx(np.divide(gaps, spread), abs=1e-3)
    shares = np.histogram(chances[treated], 20, (0, 1))[0] / treated.sum()
    assert result.propensities[1].shares == pytest.approx(shares, abs=3e-3)


@pytest.mark.parametrize("route", ["level 1", "likelihood", "bridge"])
def test_missing_outcomes_that_follow_a_covariate_are_made_up_for(route, checks):
    rows = people(12_000)
    lost = np.random.default_rng(1).random(len(rows)) < expit(1.2 * rows["age"] - 1 + rows["T"] / 2)
    rows = rows.assign(Y=rows["Y"].mask(lost))
    result, truth = run(rows, route), rows["effect"].mean()
    assert near(result.ate, truth) and not near(run(rows, route, missing="drop").ate, truth)
    assert result.dropped == lost.sum() and "weighted" in checks(result)["missing"].detail
    assert "Weighted the rows" in result.summary()


def test_outcomes_that_are_missing_by_chance_change_nothing():
    rows = people().assign(Y=lambda own: (own["Y"] > 2).where(own.index % 7 > 0))
    assert run(rows).ate == run(rows.dropna()).ate


def test_streaming_and_dask_give_the_same_subgroups_after_trimming_and_weighting(monkeypatch):
    rows = people(3000)
    rows["Y"] = rows["Y"].mask((rows["age"] > 0.5) & (rows.index % 2 == 0))

    def figures(table):
        result = run(table, subgroups="age", trim=0.2)
        found = [(own.n, own.effect.estimate, own.effect.se) for own in result.subgroups[0].groups]
        return np.array(found)

    held = figures(rows)
    monkeypatch.setattr(coding, "MAX_HELD_ROWS", 100)
    for table in (rows, dask.dataframe.from_pandas(rows[::-1], 3, sort=False)):
        np.testing.assert_allclose(figures(table), held, rtol=1e-5)


def test_a_level_4_policy_goes_by_the_covariates_and_says_so(tmp_path):
    rows = people().drop(columns="u")
    policy = hierarchy.policy(rows, ROUTES["bridge"][1], cost=1.9, rng=0)
    net = (rows["sex"] == "m") + rows["age"] / 2 - 0.5
    policy.save(tmp_path / "p.json")
    chosen = hierarchy.load(tmp_path / "p.json").treat(rows[["age", "sex"]])
    assert (chosen == (net > 0)).mean() > 0.9 and near(policy.gain_over_none, net.clip(0).mean())
    assert "cannot use the hidden cause" in " ".join(policy.summary().split())


def test_groups_that_were_asked_for_are_on_the_first_screen_and_are_no_classes():
    rows = people(600).assign(Y=lambda own: own["p4"].to_numpy()[::-1])
    result = hierarchy.analyze(rows, SEEN, by="sex", bayes=False)
    assert "sex=m" in result.summary() and "class" not in result.summary(details=True)


def test_each_part_is_drawn_alone_under_the_files_variable_labels(tmp_path):
    labels = {"age": "Age at entry", "Y": "Days well"}
    people(800).to_stata(path := tmp_path / "study.dta", variable_labels=labels)
    result = hierarchy.analyze(path, SEEN, subgroups="age", bayes=False)
    (axes,) = result.plot("balance").axes
    assert [one.get_text() for one in axes.get_yticklabels()] == ["Age at entry", "sex"]
    (axes,) = result.plot("subgroups").axes
    assert "Days well" in axes.get_xlabel() and len(axes.get_yticklabels()) == 5
    with pytest.raises(hierarchy.InputError, match='"balance" or "propensities"'):
        result.plot("forest")
    (tmp_path / "g.dag").write_text(SEEN)
    words = [path, "--graph", tmp_path / "g.dag", "--no-bayes", "--plot", tmp_path / "p.svg"]
    assert main(["analyze", *map(str, words), "--part", "propensities"]) == 0
    assert "Propensities in each arm" in (tmp_path / "p.svg").read_text()


@pytest.mark.parametrize("options", [{"trim": 0.5}, {"estimand": "ATT"}, {"learner": "boost"}])
def test_a_bad_keyword_names_itself(options):
    with pytest.raises(hierarchy.InputError, match=f"--{next(iter(options))}"):
        run(people(100), **options)
