"""Weights and clusters: a weighted posterior, whose spread is then made that of the design.

Each row's log-likelihood is multiplied by its weight. That centres the posterior rightly, but says
nothing true of its spread. A row's influence on a posterior mean is the covariance of the quantity
with the row's log-likelihood (the infinitesimal jackknife), and the design-based variance is that
of the total of those influences. It needs no gradient, and holds under any labelling.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from hierarchy_models.bayes.base.transforms import totals
from hierarchy_models.data.sample import Floats, Integers, Layout, Rows
from hierarchy_models.inference.variance import covariance_of_sums, spread


@dataclass(frozen=True)
class SurveyDesign:
    """How the rows were drawn. A stratum is one distinct value of the covariates."""

    rows: Rows
    layout: Layout
    stratum: Integers  # [entry of the rows]

    @property
    def is_simple(self) -> bool:
        """Whether rows are independent and equally likely, so that nothing needs correcting."""
        return self.layout.is_simple

    @cached_property
    def _scale(self) -> float:
        return float(self.rows.weight.sum() / self.rows.weight_squared.sum())

    @cached_property
    def weight(self) -> Floats:
        """[entry], summing to Kish's effective number of rows."""
        return self._scale * self.rows.weight

    @cached_property
    def strata(self) -> Floats:
        """[stratum]: the sum of its weights."""
        return totals(self.stratum, self.weight)

    @property
    def first_entries(self) -> Integers:
        """[stratum]."""
        return np.asarray(np.unique(self.stratum, return_index=True)[1])

    def bootstrap(self, draws: int, rng: np.random.Generator) -> Floats:
        """Return the strata's shares [draw, stratum] under the Bayesian bootstrap."""
        if self.layout.clusters:
            by_cluster = self._by_cluster(self.stratum)
            masses = rng.exponential(size=(draws, by_cluster.shape[1])) @ by_cluster.T
        else:
            squares = self._scale**2 * totals(self.stratum, self.rows.weight_squared) + 1e-300
            shape = (draws, len(squares))
            masses = rng.gamma(self.strata**2 / squares, squares / (self.strata + 1e-300), shape)
        return np.asarray(masses / masses.sum(axis=1, keepdims=True))

    def units(self, values: Floats) -> Floats:
        """Weigh values [..., entry], and sum them in each cluster if there are clusters."""
        if self.layout.clusters:
            return np.asarray(values @ self._by_cluster(np.arange(len(self.rows))))
        return np.asarray(values * self._scale * np.sqrt(self.rows.weight_squared / self.repeats))

    @property
    def repeats(self) -> Floats:
        """[unit]: for how many independent units each of `units` stands."""
        return np.ones(self.layout.clusters) if self.layout.clusters else self.rows.count

    def _by_cluster(self, group: Integers) -> sparse.csr_array:
        shape = int(group.max()) + 1, self.layout.clusters
        return sparse.csr_array((self.weight, (group, self.rows.cluster)), shape=shape)

    def corrected(self, draws: Floats, log_likelihoods: Iterable[Floats]) -> Floats:
        """Stretch draws [draw, quantity] about their mean, to the design-based covariance.

        `log_likelihoods` has the same draws in batches, each [draw, entry]. The influences from the
        two halves of the draws are multiplied, as a square would keep their Monte Carlo noise.
        """
        centre, scales = draws.mean(axis=0), draws.std(axis=0)
        moves = scales > 1e-9 * np.abs(centre)
        left, sizes, right = np.linalg.svd(
            (draws - centre)[:, moves] / scales[moves], full_matrices=False
        )
        kept = sizes > 1e-6 * sizes[0]
        white = left[:, kept] * np.sqrt(len(draws))
        is_late = np.arange(len(draws)) >= len(draws) // 2
        means = [(own / own.sum())[:, None] for own in (~is_late, is_late)]
        halves = np.hstack([mean * (white - mean.T @ white) for mean in means])
        influences, done = np.zeros((halves.shape[1], len(self.rows))), 0
        for batch in log_likelihoods:
            influences += halves[done : done + len(batch)].T @ batch
            done += len(batch)
        influences -= (influences @ self.weight / self.weight.sum())[:, None]
        clusters, size = self.layout.clusters, len(influences) // 2
        both = covariance_of_sums(
            spread(self.rows, self._scale * influences.T, clusters), self.layout
        )
        product = both[:size, size:]
        variances, axes = np.linalg.eigh((product + product.T) / 2)
        stretched = left[:, kept] @ (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T
        found = draws.copy()
        found[:, moves] = centre[moves] + (stretched * sizes[kept]) @ right[kept] * scales[moves]
        return found
