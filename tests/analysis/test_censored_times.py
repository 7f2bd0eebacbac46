"""A time to an event."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit

import hierarchy
from hierarchy.scenarios import get_scenario

SCENARIO = get_scenario("survival")
PLAIN = {"assume": 1, "treatment": "T", "outcome": "Y", "status": "status", "bayes": False}


def check(result, name):
    return next(one for one in result.checks if one.name == name)


def kaplan_meier(rows):
    return stats.ecdf(stats.CensoredData.right_censored(rows["Y"], rows["status"] == 0)).sf


@pytest.fixture(scope="module")
def table():
    return SCENARIO.sample(3000, rng=0)


@pytest.fixture(scope="module")
def found(table):
    return hierarchy.analyze(table, SCENARIO.graph, **SCENARIO.options, bayes=False)


@given(st.integers(0, 2**32 - 1), st.integers(2, 8))
def test_with_ties_and_zeros_the_curves_are_kaplan_and_meiers(seed, horizon):
    rng = np.random.default_rng(seed)
    drawn = {
        "T": np.arange(80) % 2,
        "Y": rng.integers(10, size=80),
        "status": rng.integers(2, size=80),
    }
    table = pd.DataFrame(drawn)
    table.loc[:3, ["Y", "status"]] = [[1, 1], [1, 1], [9, 0], [9, 0]]
    result = hierarchy.analyze(table, **PLAIN, horizon=horizon)
    for arm, (_, rows) in zip(result.arms, table.groupby("T"), strict=True):
        curve, times = kaplan_meier(rows), [one.time for one in arm.survival]
        assert [one.probability.estimate for one in arm.survival] == pytest.approx(
            curve.evaluate(times), abs=1e-6
        )
        assert arm.mean.estimate == pytest.approx(curve.evaluate(np.arange(horizon)).sum())


def test_the_colon_trial_has_its_published_figures(shared):
    roles = {"treatment": "rx", "outcome": "time", "horizon": 2555}
    result = hierarchy.analyze(shared / "data" / "colon.csv", **PLAIN | roles)
    ends = [arm.survival[-1].probability for arm in result.arms]
    assert [one.estimate for one in ends] == pytest.approx([0.4349, 0.4851, 0.5771], abs=1e-4)
    assert [one.se for one in ends] == pytest.approx([0.0318, 0.0292, 0.0310], rel=0.01)
    assert [arm.mean.estimate for arm in result.arms] == pytest.approx(
        [1691.7, 1687.9, 1894.5], abs=0.06
    )
    assert [arm.mean.se for arm in result.arms] == pytest.approx([51.2, 52.7, 51.0], rel=0.01)


@pytest.mark.parametrize(
    ("censored", "risks"), [(None, [0.5140, 0.5424]), ([0, 1], [0.5425, 0.5753])]
)
def test_a_transplant_competes_with_death_unless_it_is_called_censoring(shared, censored, risks):
    roles = {"treatment": "trt", "outcome": "time", "untreated": "placebo", "horizon": 3650}
    result = hierarchy.analyze(
        shared / "data" / "pbc.csv", **PLAIN | roles, event=2, censored=censored
    )
    assert [1 - arm.survival[-1].probability.estimate for arm in result.arms] == pytest.approx(
        risks, abs=1e-4
    )
    assert result.contrasts.risk_ratio.estimate == pytest.approx(risks[1] / risks[0], abs=1e-3)


@pytest.mark.filterwarnings("ignore")
def test_cumulative_incidence_and_its_error_are_those_of_lifelines():
    lifelines, rng = pytest.importorskip("lifelines"), np.random.default_rng(0)
    times = rng.exponential([2, 1, 3], (1200, 3))
    table = pd.DataFrame(
        {"T": np.arange(1200) % 2, "Y": times.min(axis=1), "status": times.argmin(axis=1)}
    )
    result = hierarchy.analyze(table, **PLAIN, event=1, horizon=1)
    for arm, (_, rows) in zip(result.arms, table.groupby("T"), strict=True):
        theirs = lifelines.AalenJohansenFitter().fit(rows["Y"], rows["status"], 1)
        ours = arm.survival[-1].probability
        assert 1 - ours.estimate == pytest.approx(theirs.cumulative_density_.loc[:1].iloc[-1, 0])
        assert ours.se == pytest.approx(theirs.variance_.loc[:1].iloc[-1] ** 0.5, rel=0.03)


def test_each_class_has_its_true_curves_whose_areas_are_the_restricted_means(found):
    assert abs(found.ate.estimate - SCENARIO.ate) < 3 * found.ate.se
    for one, hazards in zip(found.classes, [(0.2, 0.3), (0.1, 0.04)], strict=True):
        for arm, hazard in zip(one.arms, hazards, strict=True):
            times, chances = np.array([(p.time, p.probability.estimate) for p in arm.survival]).T
            assert chances == pytest.approx(np.exp(-hazard * times), abs=0.07)
            assert np.trapezoid(chances, times) == pytest.approx(arm.mean.estimate, abs=0.02)
            for name in ("estimate", "lower", "upper"):
                assert (
                    np.diff([1, *(getattr(p.probability, name) for p in arm.survival), 0]) <= 0
                ).all()
    assert check(found, "censoring").status == "pass"


def test_the_first_screen_counts_the_endings_and_the_picture_those_at_risk(table, found, tmp_path):
    early = table[table["Y"] < 5]["status"].value_counts()
    said = f"{early['dead']:,} events (status = dead) and {early['alive']} censored rows (alive)"
    assert said in " ".join(found.summary().split())
    texts = [text.get_text() for text in found.plot().axes[0].texts]
    assert f"{((table['Y'] >= 2.5) & (table['T'] == 1)).sum():,}" in texts
    found.save(tmp_path / "times.json")
    assert hierarchy.load(tmp_path / "times.json").to_dict() == found.to_dict()


def test_censoring_by_a_covariate_is_allowed_for_in_subgroups_and_among_the_treated():
    rng = np.random.default_rng(0)
    c = rng.integers(2, size=6000)
    arm = rng.binomial(1, expit(2 * c - 1))
    hazards = np.array([[0.2, 0.1], [1.5, 0.6]])
    time, lost = rng.exponential(1 / hazards[c, arm]), rng.exponential(np.where(c, 0.8, 8))
    table = pd.DataFrame({"c": c, "T": arm, "Y": np.minimum(time, lost), "status": time < lost})
    result = hierarchy.analyze(
        table, **PLAIN, covariates="c", subgroups="c", estimand="att", horizon=1
    )
    truth, shares = np.exp(-hazards), np.bincount(c[arm == 1]) / arm.sum()
    for group, own in zip(
        (result, *result.subgroups[0].groups), (shares @ truth, *truth), strict=True
    ):
        for one, chance in zip(group.arms, own, strict=True):
            assert (
                abs(one.survival[-1].probability.estimate - chance)
                < 3 * one.survival[-1].probability.se
                < 0.08
            )


def test_censoring_that_follows_the_hidden_cause_is_warned_of(table):
    lost = np.random.default_rng(0).exponential(np.exp(2 - table.iloc[:, :6].mean(axis=1) / 2))
    table = table.assign(
        Y=np.minimum(table["Y"], lost), status=table["status"].where(table["Y"] < lost, "alive")
    )
    result = hierarchy.analyze(table, SCENARIO.graph, **SCENARIO.options, level=4, bayes=False)
    assert check(result, "censoring").status == "warn"


def test_a_dose_gets_the_restricted_mean_and_the_survival_at_each():
    rng = np.random.default_rng(0)
    dose = rng.uniform(0, 2, 3000)
    time, lost = rng.exponential(np.exp(dose / 2)), rng.exponential(3 - dose)
    table = pd.DataFrame({"T": dose, "Y": np.minimum(time, lost), "status": time < lost})
    for one in hierarchy.analyze(table, **PLAIN, horizon=1, doses=[0.3, 1, 1.7]).response:
        hazard = np.exp(-one.dose / 2)
        assert one.mean.estimate == pytest.approx(-np.expm1(-hazard) / hazard, abs=3 * one.mean.se)
        assert one.survival.estimate == pytest.approx(np.exp(-hazard), abs=3 * one.survival.se)


def test_the_horizon_is_one_that_every_arm_supports(table):
    table = table.assign(Y=table["Y"] / (1 + table["T"]))
    result = hierarchy.analyze(table, **PLAIN)
    assert result.horizon == pytest.approx(table[table["T"] == 1]["Y"].quantile(0.9), abs=0.1)
    assert "horizon was chosen" in " ".join(result.summary().split())
    with pytest.raises(
        hierarchy.NotIdentifiable, match="Among the treated nobody is followed past 4,"
    ):
        hierarchy.analyze(table, **PLAIN, horizon=6)
    with pytest.raises(hierarchy.NotIdentifiable, match="Among the untreated no row has the event"):
        hierarchy.analyze(
            table.assign(status=table["status"].where(table["T"] == 1, "alive")), **PLAIN
        )
    with pytest.raises(hierarchy.InputError, match="--status"):
        hierarchy.analyze(table, **PLAIN | {"status": None}, horizon=1)


def test_rows_with_no_time_are_counted_and_leave_the_others_curves(table):
    gaps = table.assign(Y=table["Y"].mask(np.arange(len(table)) % 10 == 0))
    result = hierarchy.analyze(gaps, **PLAIN)
    untreated = kaplan_meier(
        gaps.dropna().query("T == 0").assign(status=lambda rows: rows["status"] == "dead")
    ).evaluate(result.horizon)
    assert result.dropped == 300
    assert result.arms[0].survival[-1].probability.estimate == pytest.approx(untreated)


def test_a_site_that_stops_early_is_flagged_and_gets_no_estimate():
    rng = np.random.default_rng(0)
    (site, arm), time = rng.integers(2, size=(2, 1000)), rng.exponential(8, 1000)
    end = np.where(site, 2, 10)
    table = pd.DataFrame({"T": arm, "Y": np.minimum(time, end), "status": time < end, "site": site})
    early, late = (
        hierarchy.analyze(table, **PLAIN, covariates="site", subgroups="site", horizon=horizon)
        for horizon in (1.9, 6)
    )
    assert (check(early, "follow-up").status, check(late, "follow-up").status) == ("pass", "fail")
    assert [one.effect is None for one in late.subgroups[0].groups] == [False, True]
    assert all(one.effect for one in early.subgroups[0].groups)
