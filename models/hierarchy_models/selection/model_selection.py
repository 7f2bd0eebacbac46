"""Which model of the hidden cause the data prefer, by BIC: how many classes, or a trait."""

from dataclasses import replace
from functools import cached_property, partial
from math import inf, log

import numpy as np

from hierarchy_models.data.features import Basis
from hierarchy_models.data.hidden import MAX_CLASSES, Hidden, LatentClasses, LatentTrait
from hierarchy_models.data.sample import Sample
from hierarchy_models.data.structure import Structure
from hierarchy_models.estimators.latent.latent_fit import FittedMixture
from hierarchy_models.estimators.latent.model.block_factors import Factor, Form
from hierarchy_models.estimators.latent.model.mixture import Mixture, Tables
from hierarchy_models.estimators.latent.model.table_coding import Coding
from hierarchy_models.estimators.latent.score_tests.association import Association
from hierarchy_models.estimators.latent.search.coded_rows import Batches
from hierarchy_models.estimators.latent.search.maximisation import (
    EXACTLY,
    ROUGHLY,
    Optimum,
    maximise,
)
from hierarchy_models.estimators.latent.search.starting_values import StartingValues, taken_from

CLEARLY = 10.0
"""A gap in BIC that is worth acting on: odds of about 150 to 1."""

_DISTINCT = 0.8  # the customary entropy; under it, classes may be slices that no test can fault
_ROWS_PER_SLOPE = 50
_ROWS_FOR_A_START = 10.0  # imagined, since an answer that a few rows lack may be among the rest
_STEPS_TO_COMPARE = 45
_MOST_PARAMETERS = 2_500  # the time grows with their square


class ModelSelection:
    """The models of one structure, each fitted when it is first asked for.

    A table too large to hold is compared on a random part, and only the winner sees every row.
    A fit with these proxies and more, if there is one `near`, is the start for its own model.
    """

    def __init__(
        self, sample: Sample, structure: Structure, covariates: Basis, near: Tables | None = None
    ) -> None:
        known = near.mixture.coding.narrowed(structure) if near else None
        self.structure, self.coding = structure, known or Coding.of(sample, structure, covariates)
        self.everything = Batches(sample, self.coding)
        self.batches = self.everything.part
        self._near = near
        self.fitted: dict[Hidden, FittedMixture] = {}
        self._finished: dict[Hidden, FittedMixture] = {}

    @cached_property
    def _starts(self) -> StartingValues:
        return StartingValues(self.batches.few)

    def __getitem__(self, hidden: Hidden) -> FittedMixture:
        """Classes are tabled, so they never give up. A trait is only a `challenger`."""
        if hidden in self.fitted:
            return self.fitted[hidden]
        rivals = [] if hidden == LatentClasses(2) else list(self.fitted)  # BIC's scale needs those
        best = min(map(self.bic, rivals), default=inf)
        return self._fit(hidden, best, gives_up=bool(hidden.dimensions))

    def challenger(self, hidden: Hidden, bic: float) -> FittedMixture:
        """Fit a model only until it is plain that it cannot beat a `bic`."""
        return self.fitted.get(hidden) or self._fit(hidden, bic, gives_up=True)

    def _fit(self, hidden: Hidden, bic: float, *, gives_up: bool) -> FittedMixture:
        batches, few = self.batches, self.batches.few
        mixture, to_beat = Mixture(self.coding, self._form(hidden)), -inf
        if bic < inf:
            to_beat = (self.price * mixture.size - bic) * self.design_effect / 2
        search = partial(
            maximise, steps=_STEPS_TO_COMPARE, gives_up=gives_up and few is not batches
        )

        def best_of(starts: list[Tables], tolerance: float, to_beat: float) -> Optimum:
            optima = (search(few, start, tolerance, to_beat=to_beat) for start in starts)
            return max(optima, key=lambda one: one.objective)

        if self._near and (start := taken_from(self._near, mixture)):
            optimum = search(batches, start, ROUGHLY)
        elif few is batches:
            optimum = best_of(self._starts.starts(mixture), ROUGHLY, to_beat)
        else:
            smooth, share = mixture.smoothed(_ROWS_FOR_A_START), few.layout.n / batches.layout.n
            more = self.fitted.get(LatentClasses(hidden.nodes + 1)) if gives_up else None
            starts = (
                self._starts.joined(smooth, more.optimum.tables)
                if more
                else self._starts.starts(smooth)
            )
            optimum = best_of(starts, 1.0, share * to_beat)
            start = Tables(mixture, optimum.tables.point)
            optimum = search(batches, start, ROUGHLY, to_beat=to_beat, earlier=optimum)
        self.fitted[hidden] = found = FittedMixture(self.batches, optimum)
        return found

    def _form(self, hidden: Hidden) -> Form:
        """Give the covariates' slopes as free a shape as the rows can pay for.

        Two blocks alone cannot outvote a wrong shape, so there each class has slopes of its own.
        """
        coding = self.coding
        moving = sum(len(block.items) for block in coding.blocks if block.by_covariates)
        degree = self.batches.layout.n // (_ROWS_PER_SLOPE * max(coding.width - 1, 1) * moving)
        categorical = all(item.codes for item in coding.items)
        return Form(hidden, max(int(degree), 1), categorical and not coding.has_many_blocks)

    @cached_property
    def design_effect(self) -> float:
        """How many rows are worth one independent row. Without it, clusters pass for classes."""
        if not (self.batches.layout.weighted or self.batches.layout.clusters):
            return 1.0
        return max(self[LatentClasses(2)].means.products.design_effect, 1.0)

    @cached_property
    def association(self) -> Association:
        return Association.of(self.batches, self.design_effect)

    @property
    def price(self) -> float:
        """What a parameter adds to BIC."""
        return log(self.batches.layout.n / self.design_effect)

    def bic(self, hidden: Hidden) -> float:
        one = self[hidden]
        return -2 * one.optimum.log_likelihood / self.design_effect + self.price * one.parameters

    def aic(self, hidden: Hidden) -> float:
        return self.bic(hidden) + (2 - self.price) * self[hidden].parameters

    def outfits_trait(self, classes: Hidden) -> bool:
        """Whether classes are distinct, fit, and beat a trait by AIC although not by BIC.

        Classes that lie in a row have far more parameters than they need, which BIC holds against
        them. A trait cannot follow their clumps, and trails by more than those parameters explain.
        """
        by_bic, by_aic = (score(LatentTrait()) - score(classes) for score in (self.bic, self.aic))
        own = self[classes]
        return by_bic < CLEARLY < by_aic and own.entropy > _DISTINCT and not own.misfits

    @cached_property
    def most_classes(self) -> int:
        """The largest k that is identified, and has few enough parameters to be fitted."""
        form = self._form(LatentClasses(2))
        factors = (Factor.of(self.coding, block, form) for block in self.coding.blocks)
        size = self.coding.width + sum(t.cells.shape[1] for one in factors for t in one.terms)
        return min(self.identified_classes, max(2 * _MOST_PARAMETERS // size, 2))

    @cached_property
    def identified_classes(self) -> int:
        """The largest k that meets Kruskal's condition once the blocks are dealt into three views.

        What may differ by arm shares a view with the treatment and the outcome.
        """
        coding = self.coding
        sizes = [
            np.prod([coding.items[at].size for at in b.items], dtype=float) for b in coding.blocks
        ]
        bound = [size for size, b in zip(sizes[:-2], coding.proxy_blocks, strict=True) if b.by_arm]
        free = [
            size for size, b in zip(sizes[:-2], coding.proxy_blocks, strict=True) if not b.by_arm
        ]
        views = [sizes[-1] * (1 if bound else len(coding.arms)), np.prod(bound), 1.0]
        for size in sorted(free, reverse=True):
            views[int(np.argmin(views))] *= size
        possible = range(2, MAX_CLASSES + 1)
        return max((k for k in possible if sum(min(v, k) for v in views) >= 2 * k + 2), default=1)

    def best_classes(
        self, first: int = 2, *, racing: bool = True, enough: float = -inf
    ) -> LatentClasses:
        """Add classes while BIC falls and, if `racing`, while they could still catch a trait.

        BIC overlooks a class that few columns show, so one more is taken if the model then fits.
        A BIC under `enough` ends the search.
        """
        k = first
        while k < self.most_classes and self.bic(LatentClasses(k)) >= enough:
            now, then = self.bic(LatentClasses(k)), self.bic(LatentClasses(k + 1))
            if then >= now:
                return LatentClasses(k + self.is_needed(k + 1))
            k += 1
            if racing and k > 3 and then - self.bic(LatentTrait()) > CLEARLY + 3 * (now - then):
                break
        return LatentClasses(k)

    def is_needed(self, k: int) -> bool:
        """Whether the data reject one class fewer, and both they and AIC accept k."""
        fewer, more = LatentClasses(k - 1), LatentClasses(k)
        return self.aic(more) < self.aic(fewer) and self[fewer].misfits and not self[more].misfits

    def finish(self, hidden: Hidden) -> FittedMixture:
        """Fit one model to every row, and to full precision. A trait gets its direction."""
        if hidden in self._finished:
            return self._finished[hidden]
        tolerance = EXACTLY if self.everything is self.batches else EXACTLY**0.5
        rough = self[hidden].optimum
        optimum = maximise(self.everything, rough.tables, tolerance, earlier=rough)
        if hidden.dimensions:
            optimum = replace(optimum, tables=_upright(optimum.tables))
        self._finished[hidden] = finished = FittedMixture(self.everything, optimum, roughly=False)
        if self.everything is self.batches:
            self.fitted[hidden] = finished
        return finished


def _upright(tables: Tables) -> Tables:
    """Turn a trait so that the slopes of the proxies' standard scores sum to a positive number."""
    mixture, total = tables.mixture, 0.0
    coding = mixture.coding
    slopes = mixture.cells @ (tables.of_factors.mean(axis=0) * (mixture.node == 1))
    for at, factor in enumerate(mixture.factors):
        for item, codes in zip(factor.block.items, factor.codes.T, strict=True):
            if item < coding.treatment and (scores := coding.items[item].scores):
                total += (factor.shares * np.array(scores)[codes]) @ slopes[mixture.lines(at)]
    odd = np.r_[mixture.node == 1, np.ones(len(tables.of_shares), bool)]
    return tables if total >= 0 else Tables(mixture, np.where(odd, -tables.point, tables.point))
