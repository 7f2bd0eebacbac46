import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit
from scipy.stats import kurtosis, skew

from hierarchy.scenarios import families, get_scenario
from hierarchy.scenarios.designs import surveyed
from hierarchy.scenarios.numeric import regression_model


def proximal_ate(cells, k):
    """The average effect from observed cells alone, by the proximal g-formula."""
    joint = cells.groupby(list("ZXTY"))["probability"].sum()
    joint = joint.to_numpy().reshape(joint.index.levshape) / joint.sum()
    means = []
    for arm in (0, 1):
        moments = joint[:, :, arm].sum(axis=-1)
        assert np.linalg.matrix_rank(moments, tol=1e-10) == k
        bridge = np.linalg.pinv(moments, rcond=1e-9) @ joint[:, :, arm, 1].sum(axis=1)
        means.append(joint.sum(axis=(0, 2, 3)) @ bridge)
    return means[1] - means[0]


def difference_of_means(rows, weights=None):
    return np.polyfit(rows["T"], rows["Y"], 1, w=None if weights is None else np.sqrt(weights))[0]


@given(st.integers(2, 4), st.integers(2, 4), st.integers(0, 1000))
def test_random_models_are_distributions_that_identify_their_truth(k, level, seed):
    scenario = families.random_model(k, level, seed)
    assert scenario.level == level
    assert scenario.tables.joint().min() > 0
    assert scenario.population()["probability"].sum() == pytest.approx(1)
    assert proximal_ate(scenario.population(), k) == pytest.approx(scenario.ate)


@pytest.mark.parametrize("level", [2, 3, 4])
def test_special_models_have_the_level_and_truth_asked_for(level):
    for scenario in families.equal_effects(level), families.proxy_strength(0.1, level):
        assert scenario.level == level
        assert proximal_ate(scenario.population(), 2) == pytest.approx(scenario.ate, abs=1e-9)
    assert families.equal_effects(level).effects == (0.25, 0.25)


def test_the_swept_quantities_are_the_ones_named():
    cells = families.rare_treatment(0.05).population()
    assert cells["T"] @ cells["probability"] == pytest.approx(0.05)
    assert np.linalg.eigvalsh(families.proxy_strength(0.3).tables.x)[0] == pytest.approx(0.3)
    assert np.linalg.eigvalsh(families.evenly_spaced(4).tables.x)[0] == pytest.approx(0.5)


@pytest.mark.parametrize("level", [2, 3, 4])
def test_the_categorical_covariate_is_needed(level):
    scenario = families.categorical_covariate(level)
    cells = scenario.population()
    assert cells["probability"].min() > 0
    within = sum(s["probability"].sum() * proximal_ate(s, 2) for _, s in cells.groupby("C"))
    assert within == pytest.approx(scenario.ate)
    assert np.dot(scenario.shares, scenario.effects) == pytest.approx(scenario.ate)
    assert abs(difference_of_means(cells, cells["probability"]) - scenario.ate) > 0.05


@pytest.mark.parametrize(
    ("noise", "level", "k", "covariate"),
    [("normal", 2, 2, None), ("skewed", 3, 3, None), ("heavy", 4, 2, None)],
)
def test_two_stage_least_squares_finds_a_regression_models_truth(noise, level, k, covariate):
    scenario = regression_model(noise, level, k=k, covariate=covariate)
    rows = scenario.sample(200_000, rng=0)
    z, x = (rows.filter(regex=f"^{side}").assign(one=1).to_numpy() for side in "ZX")
    means = [
        x.mean(axis=0) @ np.linalg.solve(z[arm].T @ x[arm], z[arm].T @ rows["Y"][arm])
        for arm in (rows["T"] == 0, rows["T"] == 1)
    ]
    assert means[1] - means[0] == pytest.approx(scenario.ate, abs=0.03)
    assert abs(difference_of_means(rows) - scenario.ate) > 0.1


@pytest.mark.parametrize("covariate", ["numeric", "categorical"])
def test_class_effects_average_the_covariate_over_their_members(covariate):
    scenario = regression_model(covariate=covariate, strength=20)  # Z gives the class away
    rows = scenario.sample(100_000, rng=0)
    if covariate == "categorical":
        rows["C"] = rows["C"].map({"low": -1, "middle": 0, "high": 1})
    classes = rows.groupby(rows["Z"] > 0)
    for (_, members), share, effect in zip(classes, scenario.shares, scenario.effects, strict=True):
        lines = [np.polyfit(arm["C"], arm["Y"], 1) for _, arm in members.groupby("T")]
        assert len(members) / len(rows) == pytest.approx(share, abs=0.005)
        assert np.polyval(lines[1] - lines[0], members["C"].mean()) == pytest.approx(
            effect, abs=0.03
        )


def test_binary_effects_are_risk_differences():
    effects = expit([-0.4 - 1, 0.4 + 2]) - expit([-0.4, 0.4])
    assert regression_model("binary").effects == pytest.approx(effects)


def test_noises_have_their_shapes():
    normal, skewed, heavy = (
        regression_model(noise, strength=0).sample(100_000, rng=0)["X"]
        for noise in ("normal", "skewed", "heavy")
    )
    assert [normal.std(), skewed.std(), heavy.std()] == pytest.approx([1, 1, 1], abs=0.02)
    assert [skew(normal), skew(skewed)] == pytest.approx([0, 2], abs=0.1)
    assert kurtosis(heavy) > 3


def test_weights_restore_the_population():
    base = get_scenario("model-b")
    rows = surveyed(base, weights=True).sample(100_000, rng=0)
    weighted = rows.groupby(list("ZXTY"))["weight"].sum() / rows["weight"].sum()
    assert len(rows) == 100_000
    assert weighted.to_numpy() == pytest.approx(base.population()["probability"], abs=0.004)
    assert difference_of_means(rows) - difference_of_means(rows, rows["weight"]) > 0.1


def test_clusters_keep_the_population_and_inflate_the_variance():
    base = get_scenario("model-b")
    rows = surveyed(base, cluster=True).sample(200_000, rng=0)
    seen = rows.groupby(list("ZXTY")).size() / len(rows)
    assert seen.to_numpy() == pytest.approx(base.population()["probability"], abs=0.005)
    assert rows.groupby("cluster")["T"].mean().var() > 3 * rows["T"].var() / 20


def test_the_questionnaire_has_the_rank_of_its_classes():
    rows = families.questionnaire().sample(50_000, rng=0)
    assert list(rows) == [*(f"Q{item}" for item in range(1, 31)), "T", "Y"]
    between_halves = rows.iloc[:, :30].corr().to_numpy()[:15, 15:]
    assert (np.linalg.svd(between_halves, compute_uv=False) > 0.06).sum() == 2
