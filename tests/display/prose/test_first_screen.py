"""The first screen says what it shows, of whom, and no more than the data bear."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import hierarchy
from hierarchy.analysis.checks.range_checks import out_of_range
from hierarchy.display.prose.cause_sections import causes
from hierarchy.records.estimates import Cause, Check, Estimate

GRAPH = "T [exposure] Y [outcome] T -> Y c -> {T Y}"


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def run(treatment, outcome, covariate, **options):
    rows = pd.DataFrame({"T": treatment, "Y": outcome, "c": covariate})
    return hierarchy.analyze(rows, GRAPH, bayes=False, rng=0, **options)


def text(result, details=False):
    return " ".join(result.summary(details=details).split())


def doubted(result):
    return {one.name: one.status for one in result.checks if one.status in ("warn", "fail")}


@pytest.mark.parametrize("doses", [[0, 2, 50], [50]])
def test_a_far_dose_is_flagged_and_the_slope_stands(rng, doses):
    dose = rng.normal(2, size=600)
    result = run(dose, rng.normal(dose), rng.normal(size=600), doses=doses)
    assert doubted(result) == {"overlap": "warn"} and "not to 50" in text(result)
    assert text(result).startswith("On average, one more unit of T raises Y")


def test_an_absurd_curve_fails_whatever_doses_are_asked_for(rng):
    dose = rng.normal(2, size=600)
    result = run(dose, rng.normal(dose), rng.normal(size=600), doses=[2])
    assert not list(out_of_range(result, -2, 6))
    assert [one.status for one in out_of_range(result, 0, 1)] == ["fail"]


@pytest.mark.parametrize(("arms", "estimand"), [(2, "att"), (3, "ate"), (3, "att")])
def test_no_figure_is_said_to_be_everyones_after_trimming(rng, arms, estimand):
    c = rng.normal(size=1500)
    arm = (rng.random(1500) < expit(2 * c)) * rng.integers(1, arms, 1500)
    result = run(arm, rng.normal(arm), c, trim=0.1, estimand=estimand)
    assert result.trimmed and "rows kept" in text(result)
    assert "everyone" not in text(result, details=True)


def test_what_follows_a_trimmed_analysis_says_whom_it_is_about(rng):
    c = rng.normal(size=1500)
    arm = rng.random(1500) < expit(2 * c)
    rows = pd.DataFrame({"T": arm, "Y": rng.normal(arm / 3), "c": c})
    assert "rows kept after trimming" in text(hierarchy.sensitivity(rows, GRAPH, trim=0.1))
    pilot = run(*rows.to_numpy(float).T, trim=0.1)
    plan = hierarchy.plan(pilot, n=pilot.n)
    assert plan.sizes[0].ate_se == pytest.approx(pilot.ate.se, rel=0.02)
    assert f"{pilot.n:,} of the pilot's 1,500" in " ".join(plan.notes)


def test_overlap_fails_where_a_site_decides_the_treatment_of_few_rows(rng):
    site = np.arange(40) % 4
    result = run(site % 2, rng.normal(2 * (site % 2)), np.array(list("ABCD"))[site])
    assert doubted(result)["overlap"] == "fail"
    assert text(result).startswith("These data give no usable estimate")
    assert "For 100% of rows, c all but settles the treatment" in text(result)


def test_a_rare_treatment_given_at_random_only_warns(rng):
    arm = (rng.random(4000) < 0.01).astype(int)
    result = run(arm, rng.normal(arm), rng.normal(size=4000))
    assert doubted(result)["overlap"] == "warn" and text(result).startswith("On average")


@pytest.mark.parametrize("arms", [2, 3])
def test_groups_are_spoken_of_only_where_they_are_shown(rng, arms):
    arm, c = np.arange(600) % arms, np.where(np.arange(600) < 36, "few", "many")
    outcome = rng.normal(arm)
    result = run(arm, outcome, c)
    assert len(result.classes) == 2 and {"heterogeneity", "class-size"} <= set(doubted(result))
    assert "group" not in text(result) and "One arm of a group" in text(result, details=True)
    assert "One arm of a group" in text(run(arm, outcome, c, by="c"))
    assert "differs between the 2 observed" in text(run(arm, outcome + 5 * arm * (c == "few"), c))


@pytest.mark.parametrize("kind", ["none", "all", "amounts"])
def test_an_arm_that_never_varies_shows_no_rounding_error(rng, kind):
    arm = np.arange(450) % 3
    events = (rng.random(450) < 0.2) * (arm != 2) * 1
    outcome = {"none": events, "all": 1 - events, "amounts": events * rng.random(450)}[kind]
    result = run(arm, outcome, rng.normal(size=450))
    assert f"150 {kind == 'all':d}.000 (n/a)" in text(result)
    assert "never varies under 2" in text(result)
    assert not re.search(r"\de[-+]\d", text(result, details=True))


@pytest.mark.parametrize(("unit", "slip"), [(1e-15, 0), (1, 1e10)])
def test_small_units_and_a_wild_value_in_another_arm_are_not_noise(rng, unit, slip):
    arm = np.arange(450) % 3
    outcome = unit * rng.normal(arm) + slip * (np.arange(450) == 1)
    assert "n/a" not in text(run(arm, outcome, np.arange(450) % 2), details=True)


def test_a_moderation_that_stands_out_alone_is_said_to_be_one_of_several(result):
    clear, unclear = Estimate(0.5, 0.22, 0.07, 0.93), Estimate(0.1, 0.22, -0.33, 0.53)
    check = Check("heterogeneity", "pass", 0.2, "")
    for slope in (clear, unclear):
        traits = (Cause("A", (), clear, slope), Cause("B", (), clear, unclear))
        lead = causes(replace(result, causes=traits, checks=(check,)))[0].text
        assert "not tied clearly" in lead and ("several are tested" in lead) == (slope is clear)
