import numpy as np
import pandas as pd
import pytest

from hierarchy import InputError, Scenario
from hierarchy.benchmarks.engine import baselines
from hierarchy.scenarios import get_scenario
from hierarchy.scenarios.designs import surveyed
from hierarchy.scenarios.numeric import regression_model


def real_study(shared, table, graph):
    data = pd.read_csv(shared / "data" / table)
    text = (shared / "graphs" / graph).read_text(encoding="utf-8")
    return data, Scenario(table, lambda n, rng: data, ate=0, graph=text)


def test_published_figures_on_heart_catheterisation(shared):
    study = real_study(shared, "rhc.csv", "rhc.dag")
    pooled, regression = baselines.pooled_two_stage(*study), baselines.proxy_regression(*study)
    assert (pooled.ate, regression.ate) == pytest.approx((-1.993, -1.327), abs=5e-4)
    # The published errors assume a constant variance, and ours are sandwich errors.
    assert (pooled.se, regression.se) == pytest.approx((0.505, 0.283), rel=0.03)


def test_difference_of_means_on_the_maths_training(shared):
    data, scenario = real_study(shared, "wsc_observational.csv", "wsc.dag")
    answer, arms = (
        baselines.difference_of_means(data, scenario),
        data.groupby("mathGrp")["mathPost"],
    )
    assert answer.ate == pytest.approx(3.4506, abs=5e-5)
    assert answer.se == pytest.approx(np.sqrt((arms.var(ddof=0) / arms.size()).sum()))


def test_weights_are_like_repeated_rows_and_copies_in_a_cluster_add_nothing():
    base = get_scenario("model-b")
    data = base.sample(300, rng=0).assign(weight=np.arange(300) % 3 + 1, cluster=range(300))
    repeated = data.loc[data.index.repeat(data["weight"])]
    weighted = baselines.proxy_regression(data, surveyed(base, weights=True))
    clustered = baselines.proxy_regression(repeated, surveyed(base, cluster=True))
    assert weighted.ate == pytest.approx(baselines.proxy_regression(repeated, base).ate)
    assert weighted.se == pytest.approx(clustered.se)


@pytest.mark.filterwarnings("ignore:.*invalid escape sequence")  # in StepMix, if not yet compiled
@pytest.mark.parametrize(
    ("scenario", "n"), [(get_scenario("model-a"), 20_000), (regression_model(level=2), 1000)]
)
def test_stepmix_finds_the_truth_where_its_model_holds(scenario, n):
    answer = baselines.stepmix(scenario.sample(n, rng=0), scenario, np.random.default_rng(0))
    assert sorted(answer.effects) == pytest.approx(scenario.effects, rel=0.2)
    assert answer.ate == pytest.approx(scenario.ate, abs=0.15)


def test_a_treatment_that_is_not_coded_is_refused():
    scenario = get_scenario("model-a")
    data = scenario.sample(100, rng=0)
    with pytest.raises(InputError, match="both 0 and 1"):
        baselines.difference_of_means(data.assign(T=data["T"] + 1), scenario)
