"""The variance of sums over the rows, under any counts, weights and clusters.

It comes in two halves, so that it can share a pass with other sums: `spread` adds up over batches,
and `covariance_of_sums` finishes the total.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from hierarchy_models.data.features import weighted_square
from hierarchy_models.data.sample import Floats, HeldSample, Layout, Rows, Sample, Sums

RowTerms = Callable[[Rows], Floats]
"""From a batch to some terms of each row [row, term]."""

_FLAT_PRIOR = 1e-11


def spread(rows: Rows, terms: Any, clusters: int = 0) -> Any:
    """Return the terms' squares and products or, with clusters, their sums in each."""
    if not clusters:
        if sparse.issparse(terms):
            return terms.T @ sparse.diags_array(rows.weight_squared) @ terms
        return weighted_square(terms, rows.weight_squared)
    members = (rows.weight, (rows.cluster, np.arange(len(rows))))
    return sparse.csr_array(members, shape=(clusters, len(rows))) @ terms


def covariance_of_sums(total: Any, layout: Layout) -> Any:
    """Turn the `total` of `spread` into the covariance of the terms' weighted sums.

    A cluster draws an estimate towards itself, so its sum is scaled up by its leverage.
    """
    if not layout.clusters:
        return total
    leverages = 1 / layout.clusters if layout.leverages is None else layout.leverages
    scaled = sparse.diags_array(np.full(layout.clusters, 1.0) / (1 - leverages)) @ total
    return total.T @ scaled


def covariance_of_mean(sample: Sample, terms: RowTerms, *, clustered: bool = True) -> Floats:
    """Return the covariance of the weighted mean of `terms`, in one pass.

    The terms are not centred: pass ones whose mean is zero, or use the result only for ratios.
    """
    layout = sample.layout if clustered else replace(sample.layout, clusters=0)
    clusters = layout.clusters

    def summand(rows: Rows) -> Sums:
        return np.asarray(rows.weight.sum()), spread(rows, terms(rows), clusters)

    weight, total = sample.total(summand)
    return np.asarray(covariance_of_sums(total, layout) / weight**2)


def covariance_of_held_mean(sample: HeldSample, terms: Floats) -> Floats:
    """Like `covariance_of_mean`, for terms that are already computed."""
    rows, layout = sample.rows, sample.layout
    return np.asarray(
        covariance_of_sums(spread(rows, terms, layout.clusters), layout) / rows.weight.sum() ** 2
    )


def errors_of_sums(sample: Sample, terms: Callable[[Rows], sparse.csr_array]) -> Floats:
    """Return the standard errors of many weighted sums, each of which takes a few of the rows."""
    clusters = sample.layout.clusters

    def summand(rows: Rows) -> Sums:
        return (spread(rows, terms(rows), clusters),)

    return np.asarray(covariance_of_sums(sample.total(summand)[0], sample.layout).diagonal() ** 0.5)


def standard_errors(jacobian: Floats, covariance: Floats) -> Floats:
    """Return those of functions of parameters, from their derivatives [function, parameter]."""
    return np.asarray(np.sqrt(np.abs(np.vecdot(jacobian @ covariance, jacobian))))


def root(covariance: Floats) -> Floats:
    """Return R with RᵀR equal to a covariance matrix, which may be singular."""
    scale = np.sqrt(np.maximum(covariance.diagonal(), 1e-14 * covariance.max() + 1e-300))
    variances, directions = np.linalg.eigh(covariance / scale / scale[:, None])
    return np.asarray((directions * np.sqrt(np.maximum(variances, 0))).T * scale)


def inverse_root(information: Floats) -> Floats:
    """Return R with RᵀR the inverse of one row's information.

    A direction that the data do not determine gets an enormous variance. A pseudo-inverse would
    give it none, and so a narrow interval round an arbitrary number.
    """
    scale = np.sqrt(np.maximum(np.diag(information), 1e-4))
    precisions, directions = np.linalg.eigh(information / scale / scale[:, None])
    return np.asarray((directions / np.sqrt(np.maximum(precisions, _FLAT_PRIOR))).T / scale)
