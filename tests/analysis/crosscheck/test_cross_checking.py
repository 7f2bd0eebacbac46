"""The cross-check from end to end. The graphs that are compiled here are shared between tests."""

import os
import signal
import subprocess
import sys
import threading
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import hierarchy
from hierarchy import BayesSettings, InputError, Priors
from hierarchy.analysis.crosscheck import cross_checking, posterior_fit
from hierarchy.analysis.crosscheck.cross_checking import cross_check
from hierarchy.analysis.crosscheck.named_figures import has_classes
from hierarchy.records.estimates import Check
from hierarchy.scenarios import families, get_scenario
from hierarchy.scenarios.numeric import regression_model
from hierarchy_models.bayes.chains import compiling, diagnostics

BRIEF = BayesSettings(draws=20, tune=20, chains=2)
ADJUSTED = "dag { T [exposure] Y [outcome] T -> Y site -> T site -> Y age -> T age -> Y }"


def bayes_check(result):
    (found,) = (check for check in result.checks if check.name == "bayes")
    return found


def assert_near_truth(found, scenario):
    pairs = [(found.ate, scenario.ate)]
    for place, group in enumerate(found.classes):
        pairs += [(group.share, scenario.shares[place]), (group.effect, scenario.effects[place])]
    assert all(abs(posterior.estimate - truth) < 3.5 * posterior.se for posterior, truth in pairs)


@pytest.fixture(scope="module")
def sites():
    rng = np.random.default_rng(0)
    site, age = rng.integers(3, size=3000), rng.normal(size=3000)
    arm = rng.random(3000) < 1 / (1 + np.exp(-age))
    outcome = age + age**2 / 2 + arm * np.array([2, 0, 1])[site] + rng.exponential(size=3000)
    return pd.DataFrame({"site": np.array(list("abc"))[site], "age": age, "T": arm, "Y": outcome})


def test_the_posterior_is_named_relabelled_and_in_the_estimates_order(checked, az):
    found, posterior = checked.cross_check, checked.bayes["posterior"]
    assert found.agrees
    assert bayes_check(checked).status == "pass"
    assert "does not confirm the graph" in found.detail
    assert_near_truth(found, get_scenario("model-b"))
    assert list(posterior["class"].values) == [one.label for one in checked.classes]
    assert (posterior["effect"].mean("draw").values * [-1, 1] > 0.4).all()  # in every chain
    table = az.summary(checked.bayes, round_to=6)
    assert list(table.index) == ["share[1]", "share[2]", "effect[1]", "effect[2]", "ate"]
    assert table["r_hat"].max() == pytest.approx(found.rhat, abs=1e-5)
    assert table[["ess_bulk", "ess_tail"]].min(axis=None) == pytest.approx(found.ess, rel=0.25)
    assert (checked.bayes.attrs["agrees"], checked.bayes.attrs["rhat"]) == (1, found.rhat)
    assert found.ate.lower == pytest.approx(float(posterior["ate"].quantile(0.025)))


@pytest.mark.parametrize(
    ("scenario", "n"),
    [
        (get_scenario("appendix"), 100_000),
        (get_scenario("three-classes"), 20_000),
        (get_scenario("model-c"), 1000),
        (families.equal_effects(), 10_000),
        (families.categorical_covariate(3), 20_000),
        (regression_model("skewed"), 2000),
        (get_scenario("questionnaire-blanks"), 600),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_it_finds_the_truth_and_agrees(scenario, n):
    data, settings = scenario.sample(n, 0), BayesSettings(chains=2, tune=250)
    result = hierarchy.analyze(data, scenario.graph, bayes=settings, rng=0, **scenario.options)
    assert result.level == scenario.level
    assert result.cross_check.agrees, result.cross_check.detail
    assert len(result.cross_check.classes) == len(result.classes)
    assert ("effect" in result.bayes["posterior"]) == (scenario.level < 4)
    assert_near_truth(result.cross_check, scenario)


@pytest.mark.parametrize("sampler", ["nutpie", "pymc"])
def test_observed_classes_keep_their_names(sites, sampler):
    settings = BayesSettings(sampler=sampler, chains=2, tune=200)
    result = hierarchy.analyze(sites, ADJUSTED, by="site", bayes=settings, rng=0)
    effect = result.bayes["posterior"]["effect"].mean(("chain", "draw"))
    assert list(effect["class"].values) == ["site=b", "site=c", "site=a"]
    assert effect.values == pytest.approx([0, 1, 2], abs=0.25)
    assert bayes_check(result).status == "pass", result.cross_check.detail
    # The efficiency bound: E[1/e + 1/(1 − e)] = 2 + 2√e for the noise, and ⅔ for the effects.
    bound = np.sqrt((2 + 2 * np.exp(0.5) + 2 / 3) / 3000)
    assert result.cross_check.ate.se == pytest.approx(bound, rel=0.15)


def test_a_trait_is_checked_by_its_thirds_the_right_way_up():
    scenario = get_scenario("trait-binary")
    data, settings = scenario.sample(3000, 0), BayesSettings(chains=2, tune=150)
    result = hierarchy.analyze(data, scenario.graph, bayes=settings, rng=0)
    assert (result.hidden, bayes_check(result).status) == ("trait", "pass")
    assert set(result.bayes["posterior"]["class"].values) == {"low", "middle", "high"}
    for ours, theirs in zip(result.classes, result.cross_check.classes, strict=True):
        assert abs(theirs.effect.estimate - ours.effect.estimate) < ours.effect.se / 2
        assert theirs.share.estimate == pytest.approx(1 / 3)


def test_inside_a_users_model_it_adds_nothing(answer, pm):
    with pm.Model() as theirs:
        assert cross_check(answer(), bayes=BRIEF).cross_check
        hierarchy.build_model(
            hierarchy.simulate("model-b", 500, rng=0), get_scenario("model-b").graph
        )
    assert not theirs.named_vars


def test_the_seed_alone_settles_the_draws_and_the_estimate_does_not(answer):
    given = answer()
    result = given.result
    moved = replace(result, ate=replace(result.ate, estimate=0.5))
    first, again = (cross_check(replace(given, result=one), bayes=BRIEF) for one in (result, moved))
    other = cross_check(given, bayes=replace(BRIEF, seed=1))
    assert first.bayes["posterior"]["ate"].equals(again.bayes["posterior"]["ate"])
    assert first.cross_check.ate != other.cross_check.ate


def test_the_recorded_call_gives_the_same_posterior():
    data, graph = hierarchy.simulate("model-b", 1000, rng=0), get_scenario("model-b").graph
    first = hierarchy.analyze(data, graph, bayes=replace(BRIEF, priors=Priors(tables=1)))
    again = eval(first.provenance.command, {"hierarchy": hierarchy, "data": data, "graph": graph})
    assert again.cross_check.ate == first.cross_check.ate
    assert "nutpie" in dict(first.provenance.versions)


def test_another_level_and_size_compile_nothing(checked, answer, monkeypatch):
    before = [len(function.signatures) for function, *_ in compiling._compiled.values()]
    monkeypatch.setattr(compiling, "_compile", None)
    for name in ("model-a", "model-c", "three-classes"):
        assert cross_check(answer(name, 20_000), bayes=BRIEF).cross_check is not None
    assert [len(function.signatures) for function, *_ in compiling._compiled.values()] == before


def test_it_never_agrees_without_convergence(answer):
    result = cross_check(answer(), bayes=BRIEF)
    assert abs(result.cross_check.ate.estimate - result.ate.estimate) < result.ate.se
    assert not result.cross_check.agrees
    assert "did not converge" in bayes_check(result).detail
    assert "Try more draws" in bayes_check(result).detail


def test_chains_that_fall_just_short_go_on_from_where_they_were(answer, monkeypatch):
    given = answer()
    usual = cross_check(given).bayes["posterior"]["ate"]
    monkeypatch.setattr(diagnostics, "LEAST_ESS", 2 * usual.size)
    found = cross_check(given)
    longer = found.bayes["posterior"]["ate"]
    assert (found.cross_check.agrees, found.cross_check.ess > 2 * usual.size) == (True, True)
    assert longer.values[:, :1000] == pytest.approx(usual.values)
    monkeypatch.setattr(posterior_fit, "forecast_seconds", lambda *_: 200)  # so two are too long
    assert "did not converge" in cross_check(given).cross_check.detail


def test_a_wrong_estimate_is_caught_and_a_cause_given(answer):
    given = answer()
    result = given.result
    first, second = result.classes
    second = replace(second, effect=replace(second.effect, estimate=0.35))
    checks = (Check("convergence", "warn", None, ""),)
    found = cross_check(
        replace(given, result=replace(result, classes=(first, second), checks=checks)), bayes=True
    )
    assert (found.cross_check.agrees, bayes_check(found).status) == (False, "fail")
    assert "the effect in class 2" in found.cross_check.detail
    assert "search did not converge" in found.cross_check.detail


def test_a_hidden_cause_that_is_not_classes_is_caught():
    rng = np.random.default_rng(0)
    ability, z, x, noise = rng.normal(size=(4, 5000))
    arm = rng.random(5000) < 1 / (1 + np.exp(-ability))
    outcome = 2 * ability + arm + noise
    data = pd.DataFrame({"Z": ability + z, "X": ability + x, "T": arm, "Y": outcome})
    keywords = {"level": 3, "classes": 2, "bayes": BayesSettings(chains=2, tune=200), "rng": 0}
    result = hierarchy.analyze(data, get_scenario("model-b").graph, **keywords)
    assert (result.cross_check.agrees, bayes_check(result).status) == (False, "fail")
    assert "likely cause" in result.cross_check.detail


def test_a_tight_prior_is_named_as_the_cause(answer):
    result = cross_check(answer(), bayes=BayesSettings(priors=Priors(tables=0.03)))
    assert not result.cross_check.agrees
    assert "the prior, not just the data" in result.cross_check.detail


def test_agreement_on_few_rows_says_that_the_prior_is_speaking():
    scenario = get_scenario("appendix")
    result = hierarchy.analyze(scenario.sample(150, 2), scenario.graph, classes=2, rng=0)
    assert result.cross_check.agrees
    assert bayes_check(result).status == "warn"
    assert "the prior, not just the data" in result.cross_check.detail


def test_a_posterior_far_surer_than_the_likelihood_is_put_down_to_the_prior(answer):
    given = answer()
    result = given.result
    found = cross_check(
        replace(given, result=replace(result, ate=replace(result.ate, se=1.0))), bayes=True
    )
    assert bayes_check(found).status == "warn"
    assert "is speaking about the average effect" in found.cross_check.detail


def test_classes_that_cannot_be_separated_leave_the_average_alone(answer):
    given = answer()
    result = given.result
    alone = replace(result, classes=result.classes[:1])
    found = cross_check(
        replace(given, result=alone), bayes=BayesSettings(chains=2, draws=500, tune=200)
    )
    assert found.cross_check.agrees
    assert list(found.bayes["posterior"].data_vars) == ["ate"]
    assert found.cross_check.classes[0].effect == found.cross_check.ate


@pytest.mark.parametrize("keyword", ["weights", "cluster"])
def test_copies_of_rows_gain_nothing_under_weights_or_clusters(keyword):
    """Each treated row stands four times: as a cluster, or as one row of weight 4."""
    data, graph = hierarchy.simulate("model-b", 1500, rng=0), get_scenario("model-b").graph
    copies = 1 + 3 * data["T"].to_numpy()
    clustered = data.loc[data.index.repeat(copies)].reset_index(names="design")
    data = data.assign(design=copies) if keyword == "weights" else clustered
    result = hierarchy.analyze(data, graph, rng=0, **{keyword: "design"})
    assert bayes_check(result).status == "pass"
    assert "design-based" in result.cross_check.detail
    assert result.cross_check.ate.se == pytest.approx(result.ate.se, rel=0.15)
    assert result.bayes["posterior"]["share"].sum("class").values == pytest.approx(1)


def test_a_long_cross_check_is_not_started_unasked(shared):
    result = hierarchy.analyze(shared / "data/rhc.csv", shared / "graphs/rhc.dag", classes=3)
    assert (result.bayes, bayes_check(result).status) == (None, "skipped")
    assert "would take about" in bayes_check(result).detail
    assert "--bayes" in bayes_check(result).detail


def test_one_that_overruns_is_given_up_unless_it_was_asked_for(answer, monkeypatch):
    monkeypatch.setattr(cross_checking, "TIME_LIMIT", 0)
    assert "given up" in bayes_check(cross_check(answer())).detail
    assert cross_check(answer(), bayes=BRIEF).cross_check is not None


def test_an_interrupt_while_sampling_leaves_the_estimate(answer, monkeypatch):
    given = answer()
    result = given.result
    real, calls = compiling.Compiled.within, iter(range(10**9))

    def interrupting(*arguments):
        density = real(*arguments)

        def counted(point):
            if threading.current_thread() is not threading.main_thread() and next(calls) == 500:
                os.kill(os.getpid(), signal.SIGINT)
            return density(point)

        return counted

    monkeypatch.setattr(compiling.Compiled, "within", interrupting)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # a runner may ignore it
    try:
        found = cross_check(given, bayes=BayesSettings(draws=50_000))
    finally:
        signal.signal(signal.SIGINT, previous)
    assert "interrupted" in bayes_check(found).detail
    assert replace(found, checks=result.checks) == result


def test_a_sampler_that_fails_leaves_the_estimate(answer, monkeypatch):
    given = answer()
    result = given.result
    monkeypatch.setattr(compiling.Compiled, "within", lambda *_: lambda point: (np.nan, point))
    found = cross_check(given, bayes=True)
    assert (found.ate, found.bayes, bayes_check(found).status) == (result.ate, None, "warn")
    assert "failed" in bayes_check(found).detail


def test_an_unguarded_script_with_no_compiler_runs_in_silence(checked, tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import hierarchy\n"
        "data = hierarchy.simulate('model-b', 1000, rng=0)\n"
        "roles = dict(treatment='T', outcome='Y', z='Z', x='X')\n"
        "result = hierarchy.analyze(data, assume=3, rng=0, **roles)\n"
        "print(result.cross_check.ate.estimate)\n"
    )
    environment = os.environ | {"PATH": str(tmp_path)}
    done = subprocess.run([sys.executable, script], env=environment, capture_output=True, text=True)
    assert done.stderr == ""
    assert float(done.stdout) == pytest.approx(checked.cross_check.ate.estimate, abs=0.005)


@pytest.mark.parametrize(
    "wrong",
    [
        {"draws": 0},
        {"draws": 10.5},
        {"chains": 1},
        {"seed": -1},
        {"tune": None},
        {"target_accept": 1},
        {"sampler": "gibbs"},
        {"priors": {"tables": 1}},
        {"priors": Priors(slopes=float("nan"))},
    ],
    ids=str,
)
def test_bad_settings_are_named(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        BayesSettings(**wrong)


def test_classes_reported_in_fewer_groups_are_checked_by_their_average_alone(checked):
    assert has_classes(checked)
    assert not has_classes(replace(checked, k=3))
