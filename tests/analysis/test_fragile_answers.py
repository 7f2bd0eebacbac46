"""Tables that cannot bear a confident number: a few rows decide, or the proxies are weak."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import expit

import hierarchy
from hierarchy.scenarios.scenario import level_graph

PLAIN = {"assume": 1, "treatment": "T", "outcome": "Y", "bayes": False}
PAIR = level_graph(3)


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    hidden, age = rng.integers(2, size=1500), rng.normal(50, 12, 1500)
    z, x = rng.binomial(1, 0.15 + 0.7 * hidden, (2, 1500))
    arm = rng.binomial(1, expit(1.5 * hidden - 0.7))
    outcome = rng.normal(hidden + arm * (hidden + (age - 50) / 25))
    columns = {"Z": z, "X": x, "T": arm, "Y": outcome, "age": age, "w": 1.0}
    return pd.DataFrame(columns).assign(site=[f"s{at % 40}" for at in range(1500)])


def said(name, *study, **keywords):
    """Return a check's warning, or the refusal."""
    try:
        checks = hierarchy.analyze(*study, **{"bayes": False} | keywords).checks
    except hierarchy.NotIdentifiable as refusal:
        return str(refusal)
    return " ".join(one.detail for one in checks if one.name == name and one.status != "pass")


@pytest.mark.parametrize(
    ("column", "value", "keywords"),
    [
        ("age", 500.3, PLAIN | {"covariates": "age"}),
        ("Y", 12345.6, {"graph": PAIR}),
        ("w", 10000, {"graph": PAIR, "weights": "w"}),
        ("w", 10000, PLAIN | {"weights": "w"}),
    ],
)
def test_one_row_that_decides_is_named_with_the_answer_without_it(table, column, value, keywords):
    assert not said("influence", table, **keywords)
    clean = hierarchy.analyze(table.drop(7), **{"bayes": False} | keywords).ate
    table.loc[7, column] = value
    text = said("influence", table, **keywords)
    assert f"{value} (data row 8) in '{column}'" in text
    assert float(re.search(r"effect is (\S+) ", text)[1]) == pytest.approx(clean.estimate, abs=1e-3)


def test_a_heavy_row_is_found_among_equal_ones(table):
    table = table.assign(Y=table["Y"] > 1)
    clean = hierarchy.analyze(table.drop(7), **PLAIN).ate.estimate
    table.loc[7, "w"] = 10000
    assert f"effect is {clean:.3f}" in said("influence", table, **PLAIN, weights="w")


def test_two_treated_clusters_have_the_error_of_two_means(table):
    table = table[:1480].assign(T=table["site"].isin(["s1", "s2"]))
    result = hierarchy.analyze(table, **PLAIN, cluster="site")
    means = table.groupby(["T", "site"])["Y"].mean().groupby("T")
    assert result.ate.se == pytest.approx(np.hypot(*means.sem()), rel=0.02)
    assert result.ate.upper - result.ate.estimate == pytest.approx(
        stats.t.ppf(0.975, 1) * result.ate.se
    )
    assert re.match(
        "The clusters 's[12]' and 's[12]' of 'site' hold 100% of the treated",
        said("influence", table, **PLAIN, cluster="site"),
    )
    assert "needs more clusters" in said(
        "", table.assign(T=table["site"] == "s1"), **PLAIN, cluster="site"
    )


def test_a_cluster_that_is_most_of_the_table_is_named_and_left_out(table):
    rest = hierarchy.analyze(table[1200:], **PLAIN, cluster="site").ate
    table.loc[:1199, "site"] = "large"
    text = said("influence", table, **PLAIN, cluster="site")
    assert "'large' of 'site' holds" in text
    assert f"{rest.estimate:.2f} ({rest.lower:.2f} to {rest.upper:.2f})" in text
    assert hierarchy.analyze(table, **PLAIN, cluster="site").degrees_of_freedom == 1


def test_no_events_give_no_ratio_and_no_noise_no_traceback(shared):
    folder = shared / "inputs"
    result = hierarchy.analyze(folder / "no_events.csv", folder / "items.dag", bayes=False)
    ratios = [result.contrasts.risk_ratio, *(one.risk_ratio for one in result.classes)]
    assert np.isnan([one.estimate for one in ratios if one]).all() and ratios[0]
    assert "leaves no noise" in said("", folder / "no_noise.csv", folder / "items_c.dag")


@pytest.mark.parametrize(
    "keywords", [{"graph": PAIR}, {"graph": PAIR, "cluster": "site", "level": 4}]
)
def test_a_large_constant_in_the_outcome_changes_no_error(table, keywords):
    one, other = (
        hierarchy.analyze(table.assign(Y=table["Y"] + c), **keywords, bayes=False) for c in (0, 1e9)
    )
    assert other.ate.se == pytest.approx(one.ate.se, rel=1e-4)


def scores(loading, seed):
    rng = np.random.default_rng(seed)
    trait = rng.normal(size=1000)
    z, x = rng.normal(loading * trait, (1 - loading**2) ** 0.5, (2, 1000))
    arm = rng.binomial(1, expit(trait))
    return pd.DataFrame({"Z": z, "X": x, "T": arm, "Y": rng.normal(arm + trait)})


def least_misfit(table, effect):
    """The continuously updated statistic, minimised over a grid of both slopes and then locally."""
    z, x, y = table[["Z", "X", "Y"]].to_numpy().T
    arms = [(table["T"] == t) / (table["T"] == t).mean() for t in (0, 1)]

    def misfit(angles):
        terms, means = [], []
        for own, slope in zip(map(np.asarray, arms), np.tan(angles), strict=True):
            left = y - slope * x - np.mean(own * (y - slope * x))
            product = (z - np.mean(own * z)) * left
            means += [np.mean(own * product), np.mean(own * (y - slope * x)) + slope * x.mean()]
            terms += [own * (product - means[-2]), own * left + slope * (x - x.mean())]
        missed = np.array([means[0], means[2], means[3] - means[1] - effect])
        return (
            1000
            * missed
            @ np.linalg.solve(np.cov([terms[0], terms[2], terms[3] - terms[1]]), missed)
        )

    return misfit(optimize.brute(misfit, [(-1.55, 1.55)] * 2, Ns=15))


@pytest.mark.parametrize(("loading", "seed"), [(0.35, 0), (0.45, 0), (0.7, 1)])
def test_the_robust_set_ends_where_the_test_starts_to_reject(loading, seed):
    table = scores(loading, seed)
    result = hierarchy.analyze(table, level_graph(4), bayes=False)
    ends = [end for one in result.robust for end in (one.lower, one.upper) if end is not None]
    assert [least_misfit(table, end) for end in ends] == pytest.approx([3.84] * 2, rel=0.1)


def test_with_weak_proxies_the_robust_set_is_the_headline_and_is_drawn(tmp_path):
    result = hierarchy.analyze(scores(0.35, 0), level_graph(4), bayes=False)
    assert re.match(
        r"The proxies are weak, .* could be under \S+ or over", " ".join(result.summary().split())
    )
    assert "weak proxies" in result.plot().axes[0].get_yticklabels()[-1].get_text()
    result.save(tmp_path / "weak.json")
    assert hierarchy.load(tmp_path / "weak.json").to_dict()["robust"][0]["lower"] is None


def test_a_column_and_its_copy_are_refused():
    table = scores(0.7, 0)
    assert "as if one column were a copy" in said("", table.assign(X=3 - 2 * table["Z"]), PAIR)


def test_a_near_copy_is_named_and_so_is_a_copy_or_a_sum_among_more_proxies(table):
    near = table.assign(X=table["Z"].mask(table.index < 3, 1 - table["Z"]))
    assert "(X and Z) all but settle each other" in said("dependence", near, PAIR)
    assert not said("dependence", table, PAIR)
    rows, three = scores(0.7, 0), level_graph(2, ["W", "X", "Z"], ())
    assert "(W and Z) all but" in said("", rows.assign(W=rows["Z"]), three)
    assert "(W, X and Z) all but" in said("", rows.assign(W=rows["Z"] + rows["X"]), three)


def test_repairs_that_disagree_are_refused_and_an_absurd_one_is_no_headline(shared):
    path = shared / "data" / "wsc_observational.csv"
    graph = "U [latent] mathGrp [exposure] mathPost [outcome] mathGrp -> mathPost "
    graph += "U -> {mathGrp mathPost mathPre mathLike}"
    text = said("", path, graph)
    assert "With mathPre -> mathGrp the effect is -11.1" in text
    assert "With mathLike -> mathGrp the effect is 0.72" in text


def test_an_effect_that_the_range_cannot_hold_fails_and_is_no_headline():
    rng = np.random.default_rng(0)
    trait, arm = rng.normal(size=2000), rng.integers(2, size=2000)
    z, x = rng.normal(trait, 0.5, (2, 2000))
    table = pd.DataFrame({"Z": z, "X": x + 12 * arm, "T": arm, "Y": np.tanh(trait)})
    result = hierarchy.analyze(table, level_graph(4), bayes=False)
    assert result.ate.estimate > 2
    assert ("range", "fail") in {(one.name, one.status) for one in result.checks}
    assert result.summary().startswith("These data give no usable estimate")


def test_a_plan_from_many_items_is_not_held_up_by_their_number():
    rng = np.random.default_rng(0)
    hidden = rng.integers(2, size=400)
    table = pd.DataFrame(rng.binomial(1, 0.3 + 0.4 * hidden[:, None], (400, 100))).add_prefix("q")
    graph, arm = (
        level_graph(2, table.columns[:50], table.columns[50:]),
        rng.binomial(1, 0.3 + 0.4 * hidden),
    )
    pilot = hierarchy.analyze(table.assign(T=arm, Y=rng.normal(arm + hidden)), graph, bayes=False)
    by_hand = 400 * (2.8016 * pilot.ate.se / pilot.ate.estimate) ** 2
    assert hierarchy.plan(pilot, runs=0).needed.ate == pytest.approx(by_hand, rel=0.25)


@pytest.mark.parametrize("is_bent", [False, True])
def test_splines_warn_of_more_dimensions_only_if_they_change_the_answer(is_bent):
    rng = np.random.default_rng(0)
    hidden = rng.integers(3, size=1000) if is_bent else rng.normal(size=1000)
    cause, age = hidden == 1 if is_bent else hidden, rng.normal(size=1000)
    arm = rng.binomial(1, expit(1.7 * cause - 0.8 * is_bent))
    z, x = rng.normal(2 * hidden, size=(2, 1000))
    table = pd.DataFrame({"Z": z, "X": x, "age": age, "T": arm})
    table["Y"] = rng.normal(arm + 2 * cause + age)
    roles = {"treatment": "T", "outcome": "Y", "z": "Z", "x": "X", "covariates": "age"}
    result = hierarchy.analyze(table, assume=4, bayes=False, **roles)
    is_warned = any(one.name == "rank" and one.status == "warn" for one in result.checks)
    is_covered = result.ate.lower < 1 < result.ate.upper
    assert (is_warned or is_covered) if is_bent else (is_covered and not is_warned)


def test_a_dozen_wild_outcomes_are_named_and_a_long_tail_is_not():
    rng = np.random.default_rng(0)

    def influence(outcome):
        table = pd.DataFrame({"T": np.arange(1000) % 2, "Y": outcome})
        result = hierarchy.analyze(table, "T -> Y", treatment="T", outcome="Y", bayes=False)
        return next(one for one in result.checks if one.name == "influence")

    assert sum(influence(rng.lognormal(0, 1.2, 1000)).status != "pass" for _ in range(20)) <= 2
    wild = influence(rng.normal(800 * (np.arange(1000) < 12)))
    assert wild.status == "fail" and "and 9 more in 'Y'" in wild.detail
