"""The outer product of the likelihood's scores, and of any further terms of each row."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky
from scipy.linalg.lapack import dpotri

from hierarchy_models.data.sample import Floats, Sums
from hierarchy_models.data.whitening import orthonormal
from hierarchy_models.estimators.latent.model.batch import CodedBatch
from hierarchy_models.estimators.latent.model.mixture import Tables
from hierarchy_models.estimators.latent.model.row_posterior import RowPosterior
from hierarchy_models.estimators.latent.search.coded_rows import Batches
from hierarchy_models.estimators.latent.search.curvature import complete_information
from hierarchy_models.inference.variance import covariance_of_sums, spread

MOST_LEVERAGE = 0.9
"""How much of a row the scores may fit by chance. On average it is parameters over rows."""


@dataclass(frozen=True)
class ScoreProducts:
    """Sums over the rows, [term, term]."""

    gram: Floats  # of the weighted squares
    meat: Floats  # the variance of the terms' sums under the design, which is `gram` without one
    bread: Floats  # the inverse of the scores' information, with the weak prior's
    prior: Floats
    fitted: float  # how many parameters the rows determine
    sums: Sums  # whatever else was added up on the way

    @classmethod
    def of(
        cls, batches: Batches, tables: Tables, more: Callable[[RowPosterior], Sums] | None = None
    ) -> "ScoreProducts":
        """Take the squares of the scores, and of the terms [row, term] that `more` gives first."""
        layout, size = batches.layout, tables.mixture.size

        def summand(batch: CodedBatch) -> Sums:
            posterior, roots = RowPosterior(tables, batch), np.sqrt(batch.rows.weight)[:, None]
            others, *sums = more(posterior) if more else (roots[:, :0],)
            terms = posterior.jacobian(posterior.memberships * roots, others.shape[1])
            np.multiply(others, roots, out=terms[:, size:])
            own = 0 if layout.is_simple else spread(batch.rows, terms / roots, layout.clusters)
            return terms.T @ terms, np.asarray(own), *sums

        gram, total, *sums = batches.total(summand)
        meat = gram if layout.is_simple else covariance_of_sums(total, layout)
        prior = tables.prior_information()
        own = gram[: len(prior), : len(prior)]
        bread = (
            _inverse(own + prior)
            if has_rows_enough(batches, tables)
            else _by_model(batches, tables, own, prior)
        )
        return cls(gram, meat, bread, prior, float(np.einsum("ij,ij", bread, own)), tuple(sums))

    @property
    def design_effect(self) -> float:
        """By how much weights and clusters multiply the variance of the average parameter."""
        size = len(self.bread)
        return float((self.bread * self.meat[:size, :size]).sum()) / self.fitted


def has_rows_enough(batches: Batches, tables: Tables) -> bool:
    """Whether the scores' outer product is far enough from singular to be the information."""
    return tables.mixture.size < MOST_LEVERAGE * batches.size


def _inverse(information: Floats) -> Floats:
    information[np.diag_indices_from(information)] *= 1 + 1e-9
    root = cholesky(information.T, overwrite_a=True, check_finite=False)
    upper = dpotri(root, overwrite_c=True)[0]
    found = upper + upper.T
    found[np.diag_indices_from(found)] /= 2
    return np.asarray(found)


def _by_model(batches: Batches, tables: Tables, squares: Floats, prior: Floats) -> Floats:
    """Invert the complete information, but take the scores' `squares` along a few directions.

    Where parameters outnumber rows, the proxies are so many that little is hidden. What is lost
    lies along the directions that move every row's node at once, as a trait's origin does.
    """
    basis = tables.mixture.hidden.basis[:, 1:]

    def summand(batch: CodedBatch) -> Sums:
        posterior, found = RowPosterior(tables, batch), list[Floats]()
        for function in basis.T:
            apart = posterior.memberships * (function - posterior.memberships @ function[:, None])
            by_column = batch.design.T * batch.rows.weight
            found += [posterior.gradient(apart * column[:, None]) for column in by_column]
        return (np.reshape(found, (-1, len(squares))).T,)

    found, (moves,) = np.zeros(squares.shape), batches.total(summand)
    for at, own in complete_information(batches, tables):
        found[at[:, :, None], at[:, None]] = np.linalg.inv(own)
    directions = found @ moves
    directions = directions @ orthonormal(moves.T @ directions)
    seen = directions.T @ (squares @ directions + prior @ directions)
    found += directions @ (np.linalg.inv(seen) - np.eye(len(seen))) @ directions.T
    return found
