"""Errors and tests that allow for a few clusters, or a few weights, that make up much of an arm.

A *unit* is a cluster, or else a row. Its leverage is its share of its arm's weight, as it would be
for a difference of means. Residuals are scaled up by that, and Student's t takes its degrees of
freedom from each arm's effective number of units, by Welch's rule.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from hierarchy_models.data.sample import Floats, Rows, Sample, Sums, View
from hierarchy_models.inference.influence import Uncertain
from hierarchy_models.inference.significance import SatterthwaiteTest, wald, whitening
from hierarchy_models.inference.variance import spread

_MOST_LEVERAGE = 0.99
_AS_GOOD_AS_NORMAL = 200  # degrees of freedom
_MANY_ROWS = 1000  # for each contrast, past which like, independent rows are not worth a pass


def hotelling(estimates: Uncertain) -> SatterthwaiteTest:
    """Test that some estimates are all zero, allowing for the noise in their covariance.

    That is matched to a Wishart matrix by its total variance, as in Tipton and Pustejovsky's
    approximate T². If unit g holds a part a(g) of the q whitened variances, the degrees of freedom
    are q(q + 1) / Σ a(g)². These parts are the ones seen, so no working model is needed.
    """
    source, covariance = estimates.source, estimates.covariance
    test, layout = wald(estimates.value.ravel(), covariance), source.sample.layout
    if not layout.degrees_of_freedom and (source.summed or layout.n > _MANY_ROWS * test.dof):
        return test
    influence, scaling, clusters = estimates.influence, whitening(covariance), layout.clusters

    def summand(rows: Rows) -> Sums:
        terms, weight = influence(rows) @ scaling, np.asarray(rows.weight.sum())
        if clusters:
            return weight, spread(rows, terms, clusters)
        return weight, np.square(rows.weight_squared * np.vecdot(terms, terms)) @ (1 / rows.count)

    weight, total = source.sample.total(summand)
    if clusters:
        leverages = 1 / clusters if layout.leverages is None else layout.leverages
        total = np.square(np.vecdot(total, total) / (1 - leverages)).sum()
    freedom = test.dof * (test.dof + 1) / (float(total / weight**4) + 1e-100)
    freedom = min(freedom, (clusters or layout.n) - 1)
    return replace(test, freedom=freedom) if freedom < _AS_GOOD_AS_NORMAL * test.dof else test


def cluster_weights(sample: Sample) -> Floats:
    """Sum the weights [cluster, arm]."""
    arms, clusters = sample.layout.treatment, sample.layout.clusters

    def summand(rows: Rows) -> Sums:
        cell = len(arms) * rows.cluster + rows.arm
        return (np.bincount(cell, rows.weight, len(arms) * clusters).astype(float),)

    return sample.total(summand)[0].reshape(clusters, len(arms))


def with_leverages(sample: Sample) -> Sample:
    """Return the same rows. Equal weights change nothing, and nor do like clusters in every arm."""
    layout = sample.layout
    if not layout.clusters:
        return _with_weights(sample) if layout.weighted else sample
    weights = cluster_weights(sample)
    shares = weights / (weights.sum(axis=0) + 1e-300)
    leverages = (weights * shares).sum(axis=1) / (weights.sum(axis=1) + 1e-300)
    freedom = min(_welch((shares**2).sum(axis=0), (shares**4).sum(axis=0)), layout.clusters - 1)
    layout = replace(
        layout,
        leverages=leverages.clip(0, _MOST_LEVERAGE),
        effective_freedom=max(round(freedom), 1),
    )
    return View(sample, layout, _same)


def _same(rows: Rows) -> Rows:
    return rows


def _welch(squares: Floats, fourths: Floats) -> float:
    """Take sums of the units' shares [arm], and judge each arm against the reference."""
    units = squares**2 / (fourths + 1e-300)
    doubts = squares**2 / (units - 1).clip(1e-9)
    return float(((squares[1:] + squares[0]) ** 2 / (doubts[1:] + doubts[0] + 1e-300)).min())


def _with_weights(sample: Sample) -> Sample:
    arms = sample.layout.treatment

    def summand(rows: Rows) -> Sums:
        squared = rows.weight_squared
        powers = np.stack([rows.count, rows.weight, squared, squared**2 / rows.count])
        return (powers @ arms.indicators(rows.arm),)

    counts, weights, squares, fourths = sample.total(summand)[0]
    lost = 1 / _welch(squares / weights**2, fourths / weights**4) - 1 / _welch(
        1 / counts, counts**-3.0
    )
    freedom = max(round(1 / lost), 1) if lost > 1 / _AS_GOOD_AS_NORMAL else None
    layout = replace(sample.layout, effective_freedom=freedom)
    return View(sample, layout, partial(_scaled_up, counts, weights))


def _scaled_up(counts: Floats, weights: Floats, rows: Rows) -> Rows:
    leverages = (rows.weight_squared / rows.weight / weights[rows.arm]).clip(max=_MOST_LEVERAGE)
    times = (1 - 1 / counts.clip(2))[rows.arm] / (1 - leverages)
    return replace(rows, weight_squared=rows.weight_squared * times)
