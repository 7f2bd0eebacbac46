import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from hierarchy.benchmarks import run_suite
from hierarchy.benchmarks.engine.estimators import analyze_rows, verdict_of
from hierarchy.benchmarks.suites import limit_targets
from hierarchy.benchmarks.suites.cramer_rao import Bound
from hierarchy.benchmarks.suites.paper_suite import total_variation
from hierarchy.scenarios import NAMES, families, get_scenario
from hierarchy.scenarios.numeric import regression_model


def exact_result(scenario):
    cells = scenario.population()
    cells["count"] = (cells.pop("probability") * 2**30).round().astype(int)
    return analyze_rows(cells, scenario, np.random.default_rng(0), counts="count")


@pytest.mark.parametrize(
    "scenario",
    [
        *map(get_scenario, NAMES),
        get_scenario("paper", xy=0.5),
        families.categorical_covariate(2),
        families.questionnaire(),
        regression_model(level=4, k=3, covariate="numeric"),
    ],
    ids=lambda scenario: scenario.name,
)
def test_a_scenarios_graph_permits_its_level(scenario):
    assert verdict_of(scenario).level == scenario.level


@pytest.mark.parametrize("name", ["model-a", "appendix"])
def test_total_variation_is_the_mass_that_is_misplaced(name):
    scenario = get_scenario(name)
    result = exact_result(scenario)
    assert total_variation(result, scenario) == pytest.approx(0, abs=1e-4)
    moved = tuple(
        replace(group, share=replace(group.share, estimate=share))
        for group, share in zip(result.classes[::-1], (0.6, 0.4), strict=True)
    )
    assert total_variation(replace(result, classes=moved), scenario) == pytest.approx(0.1, abs=1e-4)


def test_an_interval_covers_only_its_own_truth():
    scenario = get_scenario("model-b")
    row = limit_targets.observe(exact_result(scenario), replace(scenario, effects=(-0.75, 0.5)))
    assert [row[f"{name}_covered"] for name in ("ate", "effect1", "effect2")] == [1, 1, 0]
    assert row["mixture"] == pytest.approx(0.25**2, abs=1e-4)


def test_one_lost_run_misses_an_error_target():
    runs = pd.DataFrame({"ate_error": [0.1, -0.1, 0.1], "mixture": [0.2, 0.2, math.nan]})
    ate, paired, mixture, _ = limit_targets.error_findings(
        runs.assign(oracle_ate=0.009), Bound(mixture=0.2, ate=0.01)
    )
    assert (ate.value, paired.value, mixture.value) == pytest.approx((1, 1.1, 1))
    assert (ate.met, mixture.met, mixture.missing) == (True, False, 1)
    assert not next(limit_targets.error_findings(runs, Bound(math.nan, 0.008))).met


def test_a_lost_run_misses_its_interval_and_rejects_its_null():
    runs = pd.DataFrame({"ate_covered": [1] * 19 + [None], "p_fit": [0.5] * 18 + [0.01, None]})
    (coverage,) = limit_targets.coverage_findings(runs, 0, 0.93, 0.975)
    size = limit_targets.size_finding(runs, "fit")
    assert (coverage.value, coverage.missing, coverage.met) == (0.95, 1, True)
    assert (size.value, size.missing, size.met) == (0.1, 1, False)
    assert (size.verdict, replace(size, se=0.01).verdict) == ("MISSED, by under 2 errors", "MISSED")


def test_a_warning_or_refusal_is_no_success_and_a_crash_is_a_miss():
    runs = pd.DataFrame(
        {
            "ate_covered": [1, 0, 0, None, None],
            "weak": [False, False, True, None, None],
            "error": [None, None, None, "NotIdentifiable", "LinAlgError"],
            "refused": [False, False, False, True, False],
        }
    )
    told, sound = limit_targets.weakness_findings(runs, 0)
    assert (told.value, sound.value, sound.missing, sound.met) == (
        0.4,
        pytest.approx(1 / 3),
        1,
        False,
    )


def test_paper_writes_every_loss_of_every_run_and_its_figures(tmp_path):
    run_suite("paper", tmp_path, runs=1, workers=1)
    results = pd.read_csv(tmp_path / "results.csv")
    assert " ".join(results) == "scenario zt xy n run method refined loss value"
    assert results["value"].notna().all()
    assert results.groupby("loss")["method"].unique().map(list).to_dict() == {
        "total_variation": ["parafac"],
        "mixture": ["parafac", "spo-mte", "spo-eigen"],
        "ate": ["parafac", "spo-mte", "spo-eigen", "spo-ate"],
    }
    corners = results.query("method == 'spo-mte' and loss == 'mixture' and zt == 1")
    by_xy = corners.groupby("xy")["value"].mean()
    assert by_xy[0] < 0.1 < 0.15 < by_xy[1]  # Model C's effects of ±0.375 pass for ±0.75
    assert len(list(tmp_path.glob("*.png"))) == 4


def test_every_case_of_limit_gives_every_figure(tmp_path):
    summary = run_suite("limit", tmp_path, runs=1, workers=1)
    findings = pd.read_csv(tmp_path / "results.csv")
    assert findings.query("missing > 0")["scenario"].tolist() == []
    runs = pd.read_csv(tmp_path / "runs.csv").query("part == 'error' and n >= 5000")
    assert np.corrcoef(runs["ate_error"] ** 2, runs["oracle_ate"])[0, 1] > 0.8  # the same tables
    assert f"of {findings['target'].count()} targets met" in summary


def test_scaling_sets_the_papers_rate_beside_the_bound(tmp_path):
    run_suite("scaling:rows:hierarchy", tmp_path, runs=2, workers=1)
    figures = pd.read_csv(tmp_path / "summary.csv")
    assert (figures["paper_rate"] * figures["n"]).tolist() == pytest.approx([2**6 * 2 * 4] * 4)
    assert (figures["mse"] < 10 * figures["cramer_rao"]).all()


def test_baselines_show_the_bias_of_comparing_means(tmp_path):
    run_suite("baselines:three-classes:difference-of-means", tmp_path, runs=5, workers=1)
    scenario = get_scenario("three-classes")
    arms = scenario.population().groupby(["T", "Y"])["probability"].sum().unstack()
    bias = (arms[1] / arms.sum(axis=1)).diff()[1] - scenario.ate
    assert pd.read_csv(tmp_path / "summary.csv")["bias"][0] == pytest.approx(bias, abs=0.01)
