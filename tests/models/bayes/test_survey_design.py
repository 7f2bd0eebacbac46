"""The design's correction, on the posterior of a mean, whose design-based variance is known."""

from dataclasses import replace

import numpy as np
import pytest

from hierarchy_models.bayes.base.survey_design import SurveyDesign


@pytest.fixture(params=["weights", "clusters", "both"])
def sampled(request, coded):
    """Return a survey whose rows are its strata, and the variance of its weighted mean."""
    rng, n = np.random.default_rng(0), 600
    cluster = np.arange(n) if request.param == "weights" else np.arange(n) // 10
    y = rng.normal(size=n) + rng.normal(size=n)[cluster]
    weight = np.ones(n) if request.param == "clusters" else 50 * (0.2 + y**2)
    rows, layout = coded([y], [0], np.arange(n) % 2, y)
    rows = replace(rows, weight=weight, weight_squared=weight**2)
    if request.param != "weights":
        rows, layout = replace(rows, cluster=cluster), replace(layout, clusters=n // 10)
    layout = replace(layout, weighted=request.param != "clusters")
    sums = np.bincount(cluster, weight * (y - np.average(y, weights=weight))) / weight.sum()
    return SurveyDesign(rows, layout, np.arange(n)), sums @ sums * len(sums) / (len(sums) - 1)


def test_draws_get_the_sandwich_variance_and_keep_their_mean_and_constraints(sampled):
    survey, variance = sampled
    y, rng = survey.rows.outcome, np.random.default_rng(1)
    mean = rng.normal(np.average(y, weights=survey.weight), survey.weight.sum() ** -0.5, 20_000)
    draws = np.column_stack([mean, 1 - mean, np.full(len(mean), 1 / 3)])
    found = survey.corrected(draws, (-((y - part[:, None]) ** 2) / 2 for part in np.split(mean, 8)))
    assert variance > 3 * mean.var()
    assert found[:, 0].var() == pytest.approx(variance, rel=0.06)
    assert found.mean(axis=0) == pytest.approx(draws.mean(axis=0))
    assert found.sum(axis=1) == pytest.approx(4 / 3)


def test_the_bootstrap_has_about_that_variance_too(sampled):
    survey, variance = sampled
    means = survey.bootstrap(3000, np.random.default_rng(1)) @ survey.rows.outcome
    assert means.var() == pytest.approx(variance, rel=0.2)
