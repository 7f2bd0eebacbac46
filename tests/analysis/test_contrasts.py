"""The effects on the treated and untreated, ratios and differences, and their tidy frames."""

import numpy as np
import pandas as pd
import pytest

import hierarchy
from hierarchy.scenarios import get_scenario
from hierarchy.scenarios.families import categorical_covariate

ROLES = {"treatment": "T", "outcome": "Y", "bayes": False}


def summed(strata, masses):
    """The cells' counts, and the true contrasts."""
    cells, sums = [], 0
    for code, (tables, mass) in enumerate(zip(strata, masses, strict=True)):
        joint = mass * tables.joint()
        frame = pd.DataFrame(np.indices(joint.shape[1:]).reshape(4, -1).T, columns=list("ZXTY"))
        cells.append(frame.assign(C=code, n=np.rint(1e11 * joint.sum(axis=0).ravel())))
        sums += np.einsum("uzxty,uxa->ta", joint, tables.outcome)
    cells = pd.concat(cells)
    atu, att = np.diff(sums)[:, 0] / (cells.groupby("T")["n"].sum() / 1e11)
    without, under = sums.sum(axis=0)
    return cells, [att, atu, under / without, under / without * (1 - without) / (1 - under)]


def values(result):
    return [one and one.estimate for one in list(vars(result.contrasts).values())[:4]]


@pytest.mark.parametrize("refine", [True, False])
@pytest.mark.parametrize("name", ["model-a", "model-b", "model-c"])
def test_the_papers_models_give_their_true_contrasts(name, refine):
    scenario = get_scenario(name)
    cells, truth = summed(scenario.strata, [1])
    result = hierarchy.analyze(cells, scenario.graph, counts="n", refine=refine, bayes=False)
    assert values(result) == pytest.approx(truth, abs=1e-4)


@pytest.mark.parametrize("level", [3, 4])
@pytest.mark.parametrize("design", [{}, {"cluster": "site"}], ids=["independent", "clustered"])
def test_a_covariate_that_changes_the_effect_is_allowed_for(level, design):
    one, other = categorical_covariate().strata[:2]
    other = type(one)(one.shares, one.z, one.x, other.treatment / 2, one.outcome - [0, 0.1])
    cells, truth = summed([one, other], [0.3, 0.7])
    cells = pd.concat(
        [cells.assign(site=site, Y=7.0 * cells["Y"] + site % 2) for site in range(40)]
    )
    result = hierarchy.analyze(
        cells,
        assume=level,
        z="Z",
        x="X",
        covariates="C",
        numeric="Y",
        counts="n",
        **design,
        **ROLES,
    )
    assert result.level == level
    assert values(result)[:2] == pytest.approx(7 * np.array(truth[:2]), abs=1e-3)
    assert values(result)[2:] == [None, None]


def test_the_likelihood_with_age_covers_the_truth():
    scenario = get_scenario("mixed-items")
    found = hierarchy.analyze(scenario.sample(3000, rng=3), scenario.graph, bayes=False).contrasts
    truth = scenario.mechanism.contrasts()
    assert (
        found.atu.lower
        < truth.atu
        < found.atu.upper
        < found.att.lower
        < truth.att
        < found.att.upper
    )


@pytest.fixture(scope="module")
def trial():
    """Two strata of a trial, with 100 people in an arm."""
    counts = {"C": [0] * 4 + [1] * 4, "T": [0, 0, 1, 1] * 2, "Y": [0, 1] * 4}
    cells = pd.DataFrame(counts | {"n": [90, 10, 70, 30, 50, 50, 20, 280]})
    return hierarchy.analyze(cells, assume=1, covariates="C", counts="n", **ROLES)


def test_observed_classes_match_the_textbooks_formulas(trial):
    gaps = np.array([0.2, 280 / 300 - 0.5])
    assert values(trial)[:2] == pytest.approx([gaps @ [0.25, 0.75], gaps.mean()])
    ratio, katz = trial.classes[0].risk_ratio, np.sqrt(1 / 30 - 1 / 100 + 1 / 10 - 1 / 100)
    ends = 3 * np.exp(np.array([0, -1.96, 1.96]) * katz)
    assert [ratio.estimate, ratio.lower, ratio.upper] == pytest.approx(ends, rel=0.01)
    (gap,) = trial.differences
    assert gap.classes == ("C=1", "C=0") and gap.effect.estimate == pytest.approx(np.diff(gaps)[0])
    assert gap.effect.se == pytest.approx(np.hypot(*(c.effect.se for c in trial.classes)))


def test_a_ratio_over_a_risk_of_zero_is_not_available():
    cells = pd.DataFrame({"T": [0, 1, 1], "Y": [0, 0, 1], "n": [50, 30, 20]})
    result = hierarchy.analyze(cells, "T -> Y", counts="n", **ROLES)
    assert set(result.to_dict()["contrasts"]["odds_ratio"].values()) == {None}


def test_tidy_frames_have_one_estimate_to_a_row(trial, result):
    effects = trial.effects_frame().set_index("quantity")
    assert list(effects)[:6] == ["class", "versus", "estimate", "se", "lower", "upper"]
    assert effects.loc["att", "upper"] == trial.contrasts.att.upper
    assert effects.loc["effect", "class"].tolist() == ["C=0", "C=1"]
    assert effects.loc["difference", "versus"] == "C=0"
    profiles = result.profiles_frame()
    assert profiles["estimate"].tolist() == pytest.approx([0.3, 27, 0.7, 63])
    assert profiles.iloc[0, :3].tolist() == ["1", "clinic", "north"]
    assert "effect on the treated" in trial.summary(details=True)
