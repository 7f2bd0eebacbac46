"""The model of several traits, against SciPy's multivariate normal one row at a time."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import bernoulli, multivariate_normal, norm

from hierarchy_models.bayes.base.model import Priors
from hierarchy_models.bayes.likelihoods.normal_traits import Indicators, TraitsModel
from hierarchy_models.bayes.likelihoods.regression import matrix
from hierarchy_models.data.features import Basis
from hierarchy_models.data.sample import HeldSample
from hierarchy_models.data.structure import Structure

# Two proxies bear on the treatment, one on the outcome, and two more on each other.
STRUCTURE = Structure(
    4, ((0,), (1,), (2, 3)), ((4,), (5,), (6,)), (7,), detached=frozenset({2, 3, 5, 6})
)


@pytest.fixture
def traits(coded, treated):
    def make(case, dimensions, measures=()):
        rng, n = np.random.default_rng(dimensions), 90
        outcome = rng.integers(2, size=n) if "event" in case else rng.normal(5, 2, n)
        rows, layout = coded(rng.normal(size=(8, n)), [0] * 8, rng.integers(2, size=n), outcome)
        rows.values[:, :7][rng.random((n, 7)) < 0.15] = np.nan
        sample, question = treated(HeldSample(layout, rows), case, rng)
        question = replace(question, subgroups=lambda rows: 1.0 * (rows.values[:, 7:] > 0))
        indicators = Indicators.of(sample, STRUCTURE, Basis.of(layout.variables, [7]))
        model = TraitsModel.on(indicators, STRUCTURE, dimensions, measures, question, Priors())
        return model, rng.normal(size=model.size) / 2

    return make


def joint_normal(model, point):
    """Return the means [row, ·] and the covariance of the traits, and then the proxies' scores."""
    of = {name: matrix(name, point, model.fixed) for name in model.matrices}
    size, features = of["loadings"].shape[::-1]
    paths = np.zeros((size + features,) * 2)
    paths[size:] = np.hstack([of["loadings"] @ (np.eye(size) + of["correlations"]), of["ties"]])
    reach = np.linalg.inv(np.eye(len(paths)) - paths)
    noise = np.r_[np.ones(size), 0.7 * np.exp(of["noise"][:, 0])]
    means = model.leanings @ np.vstack([of["imbalance"], of["shifts"]]).T @ reach.T
    return means, reach * noise**2 @ reach.T, of


@pytest.mark.parametrize(
    "case", [("arms att", 1), ("event", 2, [[0, 2, 4], [1, 5, 6]]), ("dose", 3)], ids=str
)
def test_it_is_a_normal_density_and_a_regression_on_conditional_means(traits, evaluate, case):
    model, point = traits(*case)
    (means, covariance, of), size = joint_normal(model, point), case[1]
    rows, question, expected, by_term = model.survey.rows, model.question, [], []
    for mean, scores, features in zip(means, model.indicators.values, model.features, strict=True):
        seen = size + np.flatnonzero(np.isfinite(scores))
        own, values = covariance[np.ix_(seen, seen)], scores[seen - size]
        expected.append(multivariate_normal.logpdf(values, mean[seen], own))
        guess = mean + covariance[:, seen] @ np.linalg.solve(own, values - mean[seen])
        by_term.append(
            of["coefficients"] @ features
            + of["moderation"] @ guess[:size]
            + of["direct"][:, 0] * guess[size + 4]
        )

    def mean_of(linear):
        if model.is_binary:
            return expit(np.log(rows.outcome.mean() / (1 - rows.outcome.mean())) + linear)
        return rows.outcome.mean() + rows.outcome.std() * linear

    fitted = mean_of((question.terms(rows) * by_term).sum(axis=1))
    if model.is_binary:
        expected += bernoulli.logpmf(rows.outcome, fitted)
    else:
        expected += norm.logpdf(rows.outcome, fitted, model.variances**0.5)
    found, figures = evaluate(model, point)
    assert found == pytest.approx(expected.sum())
    assert model.row_log_likelihoods(point[None])[0] == pytest.approx(expected)
    under = mean_of(np.array(by_term) @ question.points.T) @ question.report
    people = question.whose[rows.arm] > 0
    for group, members in (
        (figures.people, people),
        (figures.in_subgroups[0], people & (rows.values[:, 7] > 0)),
    ):
        assert np.r_[group.means, group.effects] == pytest.approx(under[members].mean(axis=0))


def test_its_draws_have_that_normals_moments(traits):
    model, point = traits("", 2)
    (means, covariance, _), rng = joint_normal(model, point), np.random.default_rng(0)
    drawn = model.drawn(point, np.zeros(40_000, int), rng)[:, :-1]
    assert drawn.mean(axis=0) == pytest.approx(means[0, 2:], abs=0.03)
    assert np.cov(drawn.T) == pytest.approx(covariance[2:, 2:], abs=0.06)


def test_a_named_trait_loads_only_where_the_graph_or_a_shared_block_allows(traits):
    free = traits("", 2, [[0, 2, 4], [1, 5, 6]])[0].matrices["loadings"] > 0
    assert free.T.tolist() == [[1, 1, 1, 1, 1, 0, 0], [1, 1, 0, 0, 0, 1, 1]]


def test_a_doses_report_gives_a_cubics_values_and_its_average_slope(traits):
    model = traits("dose", 1)[0]
    question, rows = model.question, model.survey.rows
    curve = np.linalg.lstsq(question.terms(rows), rows.dose**3)[0]
    found = question.points @ curve @ question.report
    assert found == pytest.approx([-1, 0.125, np.mean(3 * rows.dose**2)], abs=0.01)
