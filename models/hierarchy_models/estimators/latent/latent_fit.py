"""A maximum of the likelihood, and what is reported of it: classes, or a trait's thirds."""

from dataclasses import dataclass
from functools import cached_property
from math import log

import numpy as np
from scipy.special import entr

from hierarchy_models.data.hidden import Hidden
from hierarchy_models.data.sample import Floats, Sums
from hierarchy_models.estimators.fit import Fit
from hierarchy_models.estimators.latent.means.grouping import curve_of, distinct_groups, node_shares
from hierarchy_models.estimators.latent.means.mixture_means import MixtureMeans, mixture_means
from hierarchy_models.estimators.latent.means.proxy_means import loadings, profiles
from hierarchy_models.estimators.latent.model.batch import CodedBatch
from hierarchy_models.estimators.latent.model.row_posterior import RowPosterior
from hierarchy_models.estimators.latent.score_tests.pairs import Independence, Pair, PairTests
from hierarchy_models.estimators.latent.search.coded_rows import Batches
from hierarchy_models.estimators.latent.search.maximisation import Optimum
from hierarchy_models.estimators.latent.stored_model import ModelledFit, StoredModel
from hierarchy_models.inference.contrasts import Groups, equal
from hierarchy_models.inference.influence import Uncertain
from hierarchy_models.inference.significance import ALPHA, SatterthwaiteTest

PERCENTILES = tuple(range(5, 100, 5))
_TESTED = [PERCENTILES.index(one) for one in (10, 50, 90)]  # a slope and a bend differ among these


@dataclass(frozen=True)
class FittedMixture:
    """One model, fitted well enough to be compared or, unless `roughly`, to be reported."""

    batches: Batches
    optimum: Optimum
    roughly: bool = True

    @property
    def hidden(self) -> Hidden:
        return self.optimum.tables.mixture.hidden

    @property
    def parameters(self) -> int:
        return self.optimum.tables.mixture.size

    @cached_property
    def means(self) -> MixtureMeans:
        return mixture_means(self.batches, self.optimum.tables, roughly=self.roughly)

    @cached_property
    def independence(self) -> Independence:
        return PairTests(self.batches, self.optimum.tables).test()

    @cached_property
    def ate(self) -> Uncertain:
        return _average(self.means.totals, self.batches.layout.outcome.mean)

    @property
    def inflation(self) -> float:
        """That of the average effect's variance, by having to estimate the memberships."""
        return float(self.ate.se / _average(self.means.classes_known).se) ** 2

    @property
    def misfits(self) -> bool:
        p_value = self.independence.p_value
        return p_value is not None and p_value < ALPHA

    @cached_property
    def groups(self) -> Floats:
        """Join the `Hidden.groups` that are alike in treatment and outcome, given the covariates.

        Those along a dimension are meant to be alike, and stay apart.
        """
        if self.hidden.dimensions:
            return np.eye(self.hidden.reported)
        return distinct_groups(self.means.at_centre, ALPHA)

    @cached_property
    def absorbed(self) -> tuple[Pair, ...]:
        """The pairs that are dependent within groups of several classes, the strongest first."""
        if len(self.groups.T) == self.hidden.reported:
            return ()
        tests = PairTests(self.batches, self.optimum.tables, self.groups)
        return tests.as_they_stand(self.means.products.design_effect)

    @cached_property
    def entropy(self) -> float:
        """One less the memberships' mean entropy over log k: 1 if each row's class is certain."""

        def summand(batch: CodedBatch) -> Sums:
            return (batch.rows.weight @ entr(RowPosterior(self.optimum.tables, batch).memberships),)

        doubt = self.batches.pilot.total(summand)[0].sum() / self.batches.layout.n
        return float(1 - doubt / log(self.hidden.nodes)) if self.hidden.nodes > 1 else 1.0


def _average(totals: Uncertain, origin: float = 0.0) -> Uncertain:
    return Fit.of("likelihood", totals, origin).ate


@dataclass(frozen=True, kw_only=True)
class LatentFit(ModelledFit):
    """A `Fit`, with what only the likelihood of many columns can add."""

    mixture: FittedMixture
    labels: tuple[str, ...]  # of the classes, unless they are numbered
    heterogeneity: SatterthwaiteTest
    unjoined: Groups  # all the classes, or the thirds
    absorbed: tuple[Pair, ...]  # the pairs that are dependent within groups of several classes
    curve: list[Uncertain]  # the effect at each of `PERCENTILES`, along a trait
    loadings: tuple[tuple[int, float], ...]  # each column's correlation with a trait

    def misfits_throughout(self, alpha: float = ALPHA) -> bool:
        """Whether the test of all the pairs together rejects, and not only that of one."""
        p_value = self.mixture.independence.p_diffuse
        return p_value is not None and p_value < alpha


def latent_fit(finished: FittedMixture, *, join: bool) -> LatentFit:
    """With `join`, classes with one treatment and outcomes are reported as one group."""
    means, hidden, batches = finished.means, finished.hidden, finished.batches
    coding, form, origin = batches.coding, means.tables.mixture.form, batches.layout.outcome.mean
    joined = finished.groups if join else np.eye(hidden.reported)
    grouped = means.totals.map(lambda sums: sums @ hidden.groups(node_shares(sums))[:, None])
    unjoined, classes = (
        Groups.of(grouped, origin),
        Groups.of(grouped.linear(joined.__rmatmul__), origin),
    )
    varying, curve = (classes if len(classes) > 1 else unjoined).effects[:, 1:], []
    if hidden.dimensions:
        along = curve_of(means.totals, np.divide(PERCENTILES, 100))
        varying, curve = along[_TESTED], [along[at, 0] for at in range(len(PERCENTILES))]
    groups = hidden.groups(node_shares(means.totals.value)) @ joined[:, classes.order]
    keys, described = profiles(batches, means, groups)
    return LatentFit.of(
        "class-regression" if coding.width > 1 and not curve else "likelihood",
        means.totals,
        origin,
        classes=classes[classes.order],
        profiles=described,
        keys=keys,
        p_fit=finished.independence.p_value,
        converged=finished.optimum.converged,
        curved=coding.covariates.curved,
        model=StoredModel.of(coding, form, means.parameters, groups),
        mixture=finished,
        labels=tuple(hidden.labels[at] for at in classes.order if hidden.labels),
        heterogeneity=equal(varying),
        unjoined=unjoined,
        absorbed=finished.absorbed if join and len(classes) > 1 else (),
        curve=curve,
        loadings=loadings(batches, means),
    )
