"""What a chosen model of the hidden cause hands to a series bridge."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from hierarchy_models.data.features import Basis
from hierarchy_models.data.sample import Floats, Rows, Sample
from hierarchy_models.estimators.latent.model.batch import CodedBatch
from hierarchy_models.estimators.latent.model.mixture import Tables
from hierarchy_models.estimators.latent.model.row_posterior import RowPosterior
from hierarchy_models.estimators.latent.search.coded_rows import Batches, by_row
from hierarchy_models.estimators.latent.search.score_products import ScoreProducts
from hierarchy_models.inference.subgroups import Members
from hierarchy_models.inference.variance import RowTerms

SideScores = Callable[[Rows], tuple[Floats, Floats]]
"""From rows to the scores of Z and of X, each [deal, row, score]."""


def no_scores(rows: Rows) -> tuple[Floats, Floats]:
    return np.zeros((1, len(rows), 0)), np.zeros((1, len(rows), 0))


@dataclass(frozen=True)
class HiddenMembers:
    """Each row's chance of each reported class, by a likelihood whose own errors count."""

    tables: Tables
    groups: Floats  # [node, class]

    def __call__(self, rows: Rows) -> Floats:
        return self._by_row(lambda own: own.memberships @ self.groups, rows)

    def carried(self, sample: Sample, terms: RowTerms) -> RowTerms:
        """Return a row's influence, by way of the likelihood, on the mean of chance × term.

        `terms` gives [row, class, ·], and the influence is [row, class × ·].
        """
        tables, groups, coding = self.tables, self.groups, self.tables.mixture.coding
        batches = Batches(sample, coding)

        def summand(batch: CodedBatch) -> tuple[Floats]:
            posterior, own = RowPosterior(tables, batch), terms(batch.rows).transpose(1, 2, 0)
            moves = (posterior.jacobian_of_mean(group[None]) for group in groups.T)
            return (
                np.vstack([t * batch.rows.weight @ m for t, m in zip(own, moves, strict=True)]),
            )

        reach = ScoreProducts.of(batches, tables).bread @ batches.total(summand)[0].T
        return partial(self._by_row, lambda own: own.jacobian(own.memberships) @ reach)

    def _by_row(self, terms: Callable[[RowPosterior], Floats], rows: Rows) -> Floats:
        tables = self.tables
        return by_row(tables.mixture.coding, lambda own: terms(RowPosterior(tables, own)), rows)


@dataclass(frozen=True)
class BridgeSides:
    """The covariates' terms, the two sides' scores, and what is reported of the hidden cause."""

    covariates: Basis
    scores: SideScores = no_scores
    hidden: HiddenMembers | None = None
    seen: Members | None = None  # at level 1, the observed classes
    bends: bool = True  # whether a dose's bridge takes powers of X
    loadings: Floats | None = None  # [deal, score of X, trait], on what the covariates leave of it
