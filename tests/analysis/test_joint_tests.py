"""Tests of several contrasts at once, where few clusters or rows give their covariance."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hierarchy

GRAPH = "T [exposure] Y [outcome] T -> Y"


def run(table, graph=GRAPH, **options):
    return hierarchy.analyze(table, graph, bayes=False, rng=0, **options)


def sites(seed, count, size=10):
    """Each site has luck of its own, and nothing has an effect."""
    rng = np.random.default_rng(seed)
    site = np.arange(count).repeat(size)
    outcome = rng.normal(size=count)[site] + rng.normal(size=len(site))
    return pd.DataFrame({"site": site, "Y": outcome, "T": rng.uniform(0, 4, count)[site]})


@pytest.mark.parametrize("seed", range(3))
def test_arms_given_to_whole_clusters_agree_with_welchs_anova_of_the_clusters(seed):
    table = sites(seed, 42).assign(T=lambda own: np.array(list("abcdef"))[own["site"] % 6])
    table["Y"] += 1.5 * (table["T"] == "b")
    arms = table.groupby(["T", "site"])["Y"].mean().groupby("T")
    weights = arms.sem() ** -2
    statistic = weights @ (arms.mean() - np.average(arms.mean(), weights=weights)) ** 2
    doubt = ((1 - weights / weights.sum()) ** 2).sum() / 6
    welch = stats.f.sf(statistic / 5 / (1 + 8 * doubt / 35), 5, 35 / 3 / doubt)
    found = run(table, cluster="site").arms_p_value
    assert stats.norm.isf(found) == pytest.approx(stats.norm.isf(welch), abs=0.3)


def test_the_test_of_two_arms_is_the_t_test_of_their_clusters():
    table = sites(0, 12).assign(T=lambda own: own["site"] % 2)
    table["Y"] += 1.5 * table["T"]
    means = table.groupby(["T", "site"])["Y"].mean()
    expected = stats.ttest_ind(means[0], means[1]).pvalue
    assert run(table, cluster="site").arms_p_value == pytest.approx(expected, rel=0.1)


def test_a_dose_given_to_whole_clusters_does_not_follow_their_luck():
    results = [run(sites(seed, 40, 25), cluster="site") for seed in range(20)]
    assert sum(one.arms_p_value < 0.05 for one in results) <= 3
    straight = (1.04 / 40 / (16 / 12)) ** 0.5  # the error of a line through the sites' means
    assert np.mean([one.effect.se for one in results]) < 2 * straight


def test_one_cluster_at_the_lowest_dose_is_no_pile():
    lowest = run(sites(0, 16), cluster="site", doses=[sites(0, 16)["T"].min(), 2]).response[0]
    assert lowest.mean.se > 0.25  # which is that of the mean of all the sites
