"""Means within groups of the covariates, from any estimator's influence.

An estimate that leaves the covariates' distribution free has an influence whose mean, given the
covariates, is the figure for those covariates less everyone's. So the estimate plus a row's
influence is a *pseudo-outcome*, and its mean in a subgroup is that subgroup's figure. For a doubly
robust estimate these are the usual scores.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hierarchy_models.data.features import outer
from hierarchy_models.data.memo import Memo
from hierarchy_models.data.sample import Floats, Rows, Sample
from hierarchy_models.inference.contrasts import Groups
from hierarchy_models.inference.influence import Influence, Uncertain
from hierarchy_models.inference.variance import RowTerms

Members = Callable[[Rows], Floats]
"""From rows to whether each is in each group [row, group]."""


@dataclass(frozen=True)
class PseudoOutcomes:
    """Each row's terms in the totals [arm received, 1 + treatment] of `Groups.of`."""

    influence: RowTerms
    centre: Floats  # the totals, less the influence's own mean, which a prior can move off 0
    origin: float
    unseen: Floats  # [direction, flattened total]

    @classmethod
    def of(cls, received: Groups) -> "PseudoOutcomes":
        """Take the groups that got each arm. One pass over their sample centres the influence."""
        sample, arms = received.table.source.sample, received.arms
        origin = sample.layout.outcome.mean

        def weighted(table: Floats) -> Floats:
            return np.dstack([table[..., :1], table[..., :1] * (table[..., -arms:] - origin)])

        totals = received.table.map(weighted)
        influence = Memo(totals.influence)  # which every column asks for again
        weight, sums = sample.total(
            lambda rows: (np.asarray(rows.weight.sum()), rows.weight @ influence(rows))
        )
        centre = totals.value - (sums / weight).reshape(totals.value.shape)
        return cls(influence, centre, origin, totals.unseen)

    def __call__(self, rows: Rows) -> Floats:
        """Return the flattened terms [row, total]."""
        return self.centre.ravel() + self.influence(rows)

    def under_each(self, rows: Rows) -> Floats:
        """Return terms [row, treatment] that average to its mean outcome, less `origin`."""
        return np.asarray(self(rows).reshape(len(rows), *self.centre.shape).sum(axis=1)[:, 1:])

    def totals(self, sample: Sample, members: Members) -> Uncertain:
        """Return [arm received, 1 + treatment, group], for groups that may overlap."""

        def terms(rows: Rows) -> Floats:
            return outer(self(rows), members(rows))

        weight, sizes, sums = sample.total(
            lambda rows: (
                np.asarray(rows.weight.sum()),
                rows.weight @ members(rows),
                rows.weight @ terms(rows),
            )
        )
        source = Influence(sample, terms, unseen=np.kron(self.unseen, sizes / weight))
        return Uncertain.of(sums.reshape(*self.centre.shape, -1) / weight, source)
