"""Data on which a plainer method gives a confident wrong number."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import hierarchy


def analyze(rows, level, **options):
    roles = {"treatment": "T", "outcome": "Y"} | ({"z": "Z", "x": "X"} if level > 1 else {})
    covariates = [name for name in rows if name.startswith("C")] or None
    return hierarchy.analyze(
        rows, assume=level, covariates=covariates, bayes=False, **roles, **options
    )


def assert_covers(estimate, truth):
    assert abs(estimate.estimate - truth) < 3.5 * estimate.se < 0.3


def three_classes(n, seed, untreated, effects, proxies=1):
    """Shares of 0.3, 0.1 and 0.6. The middle class is the most often treated."""
    rng = np.random.default_rng(seed)
    u = rng.choice(3, n, p=[0.3, 0.1, 0.6])
    treated = rng.random(n) < np.array([0.3, 0.8, 0.4])[u]
    y = rng.normal(np.array(untreated)[u] + treated * np.array(effects)[u], 0.5)
    rows = pd.DataFrame({"T": treated, "Y": y})
    for name in "ZX":
        rows[name] = rng.normal(3 * u)
        if proxies == 2:
            rows[name + "2"] = rng.normal(3 * (u == 1))
    return rows


@pytest.mark.parametrize("seed", range(4))
def test_classes_with_the_same_outcomes_are_not_cloned(checks, seed):
    rows = three_classes(5000, seed, (0, 1, 1), (-1, 1, 1), proxies=2)
    roles = {"treatment": "T", "outcome": "Y", "z": ["Z", "Z2"], "x": ["X", "X2"]}
    result = hierarchy.analyze(rows, assume=3, bayes=False, **roles)
    assert (result.k, checks(result)["separation"].status) == (3, "warn")
    assert_covers(result.classes[0].share, 0.3)
    assert_covers(result.classes[0].effect, -1)
    assert_covers(result.ate, 0.4)


def test_a_class_that_linear_features_miss_is_found_or_warned_of(checks):
    rows = three_classes(20_000, 0, (0, 4, 1), (0, 0.1, 0.3))
    too_few = analyze(rows, 4, classes=2)
    assert abs(too_few.ate.estimate - 0.19) > 10 * too_few.ate.se
    assert "with 2 traits: give 3 as --classes" in checks(too_few)["rank"].detail
    result = analyze(rows.assign(C=np.random.default_rng(1).normal(size=len(rows))), 4)
    assert result.k == 3
    assert_covers(result.ate, 0.19)


def scatter_rare_labels(rows, labels, seed):
    rng = np.random.default_rng(seed)
    for name in "ZX":
        rare = rng.random(len(rows)) < 0.1
        rows[name] = np.where(rare, 10 + rng.integers(labels, size=len(rows)), rows[name])
    return rows.assign(Z="z" + rows["Z"].astype(str), X="x" + rows["X"].astype(str))


@pytest.mark.parametrize("labels", [9, 24])
def test_rare_categories_make_no_classes(population, labels):
    truth = population(2, 3, 3)
    rows = scatter_rare_labels(truth.draw(2000), labels, 1)
    result = truth.analyze(rows)
    assert (result.level, result.k) == (3, 2)
    assert any(note.startswith("Pooled the") for note in result.reading.notes)
    with pytest.raises(hierarchy.NotIdentifiable, match="no association"):
        truth.analyze(rows.assign(Z=rows["Z"].to_numpy()[::-1]))


def test_a_proxy_of_nothing_but_rare_categories_is_refused(population):
    truth = population(2, 3)
    rows = truth.draw(1000).assign(Z=[f"ward {row % 100}" for row in range(1000)])
    with pytest.raises(hierarchy.NotIdentifiable, match="100 categories of 'Z' are too many"):
        truth.analyze(rows)


@pytest.mark.parametrize("level", [2, 3])
@pytest.mark.parametrize("seed", range(3))
def test_an_outcome_that_is_constant_in_one_arm(level, seed):
    rng = np.random.default_rng(seed)
    second = rng.random(4000) < 0.5
    treated = rng.random(4000) < 0.3 + 0.4 * second
    z, x = rng.normal(2 * second, size=(2, 4000))
    y = treated & (rng.random(4000) < 0.3 + 0.4 * second)
    assert_covers(analyze(pd.DataFrame({"Z": z, "X": x, "T": treated, "Y": y}), level).ate, 0.5)


def two_classes(c, proxy, outcome, seed=0):
    """Equal classes with effects of −1 and 2, where C acts as the two functions say."""
    rng = np.random.default_rng(seed)
    second = rng.random(len(c)) < 0.5
    z, x = rng.normal(proxy(second, c), size=(2, len(c)))
    treated = rng.random(len(c)) < 0.15 + 0.4 * second + 0.08 * c**2 + 0.05 * c
    y = rng.normal(2 * second + outcome(c) + treated * (3 * second - 1))
    return pd.DataFrame({"Z": z, "X": x, "T": treated, "Y": y, "C": c})


SPREAD = np.random.default_rng(9).uniform(-2, 2, 30_000)


@pytest.mark.parametrize("level", [3, 4])
def test_a_covariate_that_acts_through_a_curve(level):
    result = analyze(two_classes(SPREAD, lambda u, c: 2 * u + c**2 / 2, lambda c: 3 * c**2), level)
    assert (result.level, result.k) == (level, 2)
    assert_covers(result.ate, 0.5)
    assert any("squares" in sentence for sentence in result.assumptions)


@pytest.mark.parametrize("level", [3, 4])
def test_a_covariate_that_changes_how_proxies_reflect_the_class(level):
    result = analyze(two_classes(SPREAD, lambda u, c: (2.5 + 0.7 * c) * u, lambda c: c), level)
    assert result.level == level
    assert_covers(result.ate, 0.5)


@pytest.mark.parametrize("weights", [None, "w"])
def test_strata_serve_level_4_and_weights_too(weights):
    rows = two_classes(np.sign(SPREAD) + 1, lambda u, c: (1.5 + 2 * c) * u, lambda c: c)
    result = analyze(rows.assign(w=1 + (SPREAD % 0.1 < 0.05)), 4, weights=weights)
    assert result.estimator.endswith("in each stratum")
    assert_covers(result.ate, 0.5)


def test_adjustment_follows_a_u_shaped_covariate():
    rng = np.random.default_rng(0)
    treated = rng.random(len(SPREAD)) < 0.2 + 0.15 * SPREAD**2
    rows = pd.DataFrame({"C": SPREAD, "T": treated, "Y": rng.normal(SPREAD**2 * (1 + treated))})
    result = analyze(rows, 1)
    assert_covers(result.ate, 4 / 3)
    effects = result.row_effects(rows)
    assert effects["se"].median() < 0.06
    assert (abs(effects["estimate"] - SPREAD**2) < 3.5 * effects["se"]).all()


def test_one_stray_row_does_not_undo_exact_strata(checks):
    rng = np.random.default_rng(0)
    a, b = rng.integers(2, size=(2, 20_000))
    treated = rng.random(len(a)) < 0.2 + 0.6 * (a ^ b)
    rows = pd.DataFrame({"C1": a, "C2": b, "T": treated, "Y": rng.normal(2 * (a ^ b))})
    before = analyze(rows, 1)
    rows.loc[0, "C1"] = 2
    after = analyze(rows, 1)
    assert after.ate.estimate == pytest.approx(before.ate.estimate, abs=1e-3)
    assert checks(after)["overlap"].status == "warn"


def test_a_small_table_is_cut_into_three_bands_where_six_are_too_thin():
    def draw(rng, n=5000):
        c = rng.normal(size=n)
        u = rng.random(n) < 1 / (1 + np.exp(-1.2 * c))
        z, x = rng.normal(2 * u + (0.5 + 0.6 * u) * c, size=(2, n))
        treated = rng.random(n) < 1 / (1 + np.exp(1.3 - 1.7 * u - 0.5 * c - 0.5 * np.tanh(z - 1)))
        y = rng.normal(1.5 * u + 0.7 * c + 0.4 * x + treated * (2.5 * u - 0.25))
        return pd.DataFrame({"Z": z, "X": x, "C": c, "T": treated, "Y": y})

    results = [analyze(draw(np.random.default_rng(seed)), 4, classes=2) for seed in range(20)]
    assert any(result.estimator.endswith("in 3 bands") for result in results)
    assert abs(np.mean([(result.ate.estimate - 1) / result.ate.se for result in results])) < 0.7


@pytest.mark.parametrize("seed", [10, 14])
def test_splines_that_bend_with_a_covariate_do_not_make_a_third_class(seed):
    rng, n = np.random.default_rng(seed), 8000
    c = rng.normal(size=n)
    u = rng.random(n) < 1 / (1 + np.exp(-1.2 * c))
    proxies = 1.3 * np.array([u, ~u, u, ~u, u]) + 0.5 * c + rng.lognormal(-0.3, 0.8, (5, n))
    treated = rng.random(n) < 1 / (
        1 + np.exp(0.9 - 1.7 * u - 0.5 * c - 0.5 * np.tanh(proxies[0] - 1.7))
    )
    rows = pd.DataFrame(proxies.T, columns=["Z1", "Z2", "X1", "X2", "X3"])
    rows = rows.assign(C=c, T=treated, Y=rng.normal(1.5 * u + 0.7 * c + treated * 2 * u))
    roles = {"treatment": "T", "outcome": "Y", "z": ["Z1", "Z2"], "x": ["X1", "X2", "X3"]}
    result = hierarchy.analyze(rows, assume=4, covariates="C", bayes=False, **roles)
    assert result.k == 2
    assert_covers(result.ate, 1)


def crossing_proxies(seed, c):
    """Two classes whose proxies of four categories move with C, and look alike near C = −0.85.

    Returns the rows, and the classes' effects averaged over these values of C.
    """
    rng = np.random.default_rng(seed)
    second = expit(1.2 * c)
    u = (rng.random(len(c)) < second).astype(int)
    slopes = np.array([[1.3, -2.8, 0.7, 0.1], [-1.2, -0.5, -1.8, 0.5]])
    logits = 2 * np.eye(2, 4)[u] + c[:, None] * slopes[u]
    z, x = np.array(list("abcd"))[(logits + rng.gumbel(size=(2, len(c), 4))).argmax(axis=2)]
    treated = rng.random(len(c)) < expit(1.6 * u - 0.8 + 0.4 * c + 0.3 * (z == "a"))
    untreated = np.array([[0.8], [-1]]) + 0.4 * c
    chances = expit([untreated, untreated + np.array([[-1.5], [2]])])
    y = rng.random(len(c)) < chances[treated.astype(int), u, np.arange(len(c))]
    effects = np.average(chances[1] - chances[0], axis=1, weights=[1 - second, second])
    return pd.DataFrame({"Z": z, "X": x, "T": treated, "Y": y, "C": c}), effects


@pytest.mark.parametrize("seed", [1, 10, 12, 23])
def test_classes_do_not_trade_places_along_a_covariate(seed):
    """Each of these tables has a peak with idle curves that is ten standard errors off."""
    rows, effects = crossing_proxies(seed, np.random.default_rng(99).normal(size=5000))
    result = analyze(rows, 3, classes=2)
    for group, effect in zip(result.classes, effects, strict=True):
        assert_covers(group.effect, effect)


def test_categorical_proxies_keep_the_curves_that_their_logits_need():
    rng = np.random.default_rng(0)
    c = rng.normal(size=6000)
    u, bend = rng.random(len(c)) < 0.4, np.abs(c) - 0.8
    z, x = rng.random((2, len(c))) < expit(3.5 * u - 1.7 + bend)
    treated = rng.random(len(c)) < expit(u - 0.5 + 1.5 * bend)
    chances = expit(np.array([0 * u, 2 * u - 0.5]) - u + 1.5 * bend)
    y = rng.random(len(c)) < np.where(treated, chances[1], chances[0])
    result = analyze(pd.DataFrame({"Z": z, "X": x, "T": treated, "Y": y, "C": c}), 3, classes=2)
    assert any("squares" in sentence for sentence in result.assumptions)
    assert_covers(result.ate, np.mean(chances[1] - chances[0]))


@pytest.mark.parametrize("seed", range(4))
def test_a_class_that_bands_do_not_confirm_is_warned_of(checks, seed):
    rows, _ = crossing_proxies(seed, np.random.default_rng(99).normal(size=30_000))
    rank = checks(analyze(rows, 4))["rank"]
    assert rank.status == "warn"
    assert "over all rows, but 2 classes within bands" in rank.detail


def test_a_class_that_clearly_fades_within_bands_is_dropped():
    rows, _ = crossing_proxies(0, np.random.default_rng(99).normal(size=100_000))
    assert analyze(rows, 4).k == 2


def test_clusters_do_not_turn_a_categorical_covariate_into_a_class():
    rng = np.random.default_rng(99)
    rows, _ = crossing_proxies(0, rng.choice([-2, 0], 10_000))
    assert analyze(rows.assign(g=rng.integers(200, size=len(rows))), 4, cluster="g").k == 2


def test_proxies_with_a_floor_do_not_give_a_false_effect_in_silence(checks):
    rng = np.random.default_rng(0)
    trait = rng.normal(size=4000)
    rows = pd.DataFrame({f"p{at}": rng.normal(trait - 0.3, 0.7).clip(0) for at in range(4)})
    rows = rows.assign(T=rng.logistic(trait) > 0, Y=rng.normal(1.5 * trait))
    graph = "T [exposure] Y [outcome] U [latent] T -> Y U -> {T Y p0 p1 p2 p3}"
    result = hierarchy.analyze(rows, graph + " {p0 p1} -> T {p2 p3} -> Y", bayes=False)
    assert result.k > 2
    assert "warn" in {checks(result)[name].status for name in ("fit", "rank", "strength")}
