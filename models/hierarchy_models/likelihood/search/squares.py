"""The second moments of some terms of each row, whose first are the likelihood's scores."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dtrtri

from hierarchy_models.core.sample import Floats, Sums
from hierarchy_models.likelihood.model.batch import Batch
from hierarchy_models.likelihood.model.mixture import Tables
from hierarchy_models.likelihood.model.row_posterior import Posterior
from hierarchy_models.likelihood.search.coded_rows import Batches


@dataclass(frozen=True)
class Squares:
    """Sums over the rows, [term, term]."""

    gram: Floats  # of the weighted squares
    meat: Floats  # the variance of the terms' sums under the design, which is `gram` without one
    bread: Floats  # the inverse of the scores' information, with the weak prior's
    prior: Floats
    fitted: float  # how many parameters the rows determine
    sums: Sums  # whatever else was added up on the way

    @classmethod
    def of(
        cls, batches: Batches, tables: Tables, more: Callable[[Posterior], Sums] | None = None
    ) -> "Squares":
        """Take the squares of the scores, and of the terms [row, term] that `more` gives first."""
        clusters, weighted = batches.layout.clusters, batches.layout.weighted

        def summand(batch: Batch) -> Sums:
            posterior, rows = Posterior(tables, batch), batch.rows
            roots, spread = np.sqrt(rows.weight)[:, None], np.zeros(0)
            others, *sums = more(posterior) if more else (roots[:, :0],)
            terms = posterior.slopes(posterior.memberships * roots, others.shape[1])
            np.multiply(others, roots, out=terms[:, tables.mixture.size :])
            if clusters:
                members = (roots[:, 0], (rows.cluster, np.arange(len(rows))))
                spread = sparse.csr_array(members, shape=(clusters, len(rows))) @ terms
            elif weighted:
                spread = (terms.T * (rows.weight_squared / rows.weight)) @ terms
            return terms.T @ terms, spread, *sums

        gram, spread, *sums = batches.total(summand)
        meat = spread if weighted else gram
        if clusters:
            meat = spread.T @ spread * clusters / (clusters - 1)
        prior = tables.prior_information()
        own = gram[: len(prior), : len(prior)]
        information = own + prior
        information[np.diag_indices_from(information)] *= 1 + 1e-9
        root = dtrtri(np.linalg.cholesky(information).T)[0]
        bread = root @ root.T
        return cls(gram, meat, bread, prior, float((bread * own).sum()), tuple(sums))

    @property
    def design_effect(self) -> float:
        """By how much weights and clusters multiply the variance of the average parameter."""
        size = len(self.bread)
        return float((self.bread * self.meat[:size, :size]).sum()) / self.fitted
