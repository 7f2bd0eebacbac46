"""Which model of the hidden cause the data prefer, by BIC: how many classes, or a trait."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import inf, log

import numpy as np
from scipy.special import entr

from hierarchy_models.core.features import Basis
from hierarchy_models.core.fit import MAX_CLASSES
from hierarchy_models.core.sample import Floats, Sample, Sums
from hierarchy_models.core.significance import ALPHA
from hierarchy_models.core.structure import Structure
from hierarchy_models.core.uncertainty import Uncertain
from hierarchy_models.likelihood.inference.association import Association
from hierarchy_models.likelihood.inference.grouping import average_of, distinct_groups
from hierarchy_models.likelihood.inference.pairs import Independence, Pair, Screen
from hierarchy_models.likelihood.inference.sandwich import Inference, infer
from hierarchy_models.likelihood.model.batch import Batch
from hierarchy_models.likelihood.model.block_factors import Factor, Form
from hierarchy_models.likelihood.model.hidden import Classes, Hidden, Trait
from hierarchy_models.likelihood.model.mixture import Mixture, Tables
from hierarchy_models.likelihood.model.row_posterior import Posterior
from hierarchy_models.likelihood.model.table_coding import Coding
from hierarchy_models.likelihood.search.climbing import EXACTLY, ROUGHLY, Peak, climb
from hierarchy_models.likelihood.search.coded_rows import Batches
from hierarchy_models.likelihood.search.seeds import Seeds

CLEARLY = 10.0
"""A gap in BIC that is worth acting on: odds of about 150 to 1."""

_DISTINCT = 0.8  # the customary entropy; under it, classes may be slices that no test can fault
_ROWS_PER_SLOPE = 50
_ROWS_FOR_A_START = 10.0  # imagined, since an answer that a few rows lack may be among the rest
_STEPS_TO_COMPARE = 45
_MOST_PARAMETERS = 2_500  # the time grows with their square


@dataclass(frozen=True)
class Candidate:
    """One model, fitted well enough to be compared."""

    batches: Batches
    peak: Peak
    roughly: bool = True

    @property
    def hidden(self) -> Hidden:
        return self.peak.tables.mixture.hidden

    @property
    def parameters(self) -> int:
        return self.peak.tables.mixture.size

    @cached_property
    def inference(self) -> Inference:
        return infer(self.batches, self.peak.tables, roughly=self.roughly)

    @cached_property
    def independence(self) -> Independence:
        return Screen(self.batches, self.peak.tables).test()

    @property
    def ate(self) -> Uncertain:
        return self.inference.totals.map(average_of)

    @property
    def misfits(self) -> bool:
        p_value = self.independence.p_value
        return p_value is not None and p_value < ALPHA

    @cached_property
    def groups(self) -> Floats:
        """The classes that differ in treatment or outcome, given the covariates [class, group]."""
        return distinct_groups(self.inference.at_centre, ALPHA)

    @cached_property
    def absorbed(self) -> tuple[Pair, ...]:
        """The pairs that are dependent within groups of several classes, the strongest first."""
        if isinstance(self.hidden, Trait) or len(self.groups.T) == self.hidden.k:
            return ()
        screen = Screen(self.batches, self.peak.tables, self.groups)
        return screen.as_they_stand(self.inference.design_effect)

    @cached_property
    def entropy(self) -> float:
        """One less the memberships' mean entropy over log k: 1 if each row's class is certain."""

        def summand(batch: Batch) -> Sums:
            return (batch.rows.weight @ entr(Posterior(self.peak.tables, batch).memberships),)

        doubt = self.batches.pilot.total(summand)[0].sum() / self.batches.layout.n
        return float(1 - doubt / log(self.hidden.nodes)) if self.hidden.nodes > 1 else 1.0


class Selection:
    """The models of one structure, each fitted when it is first asked for.

    A table too large to hold is compared on a random part, and only the winner sees every row.
    """

    def __init__(self, sample: Sample, structure: Structure, covariates: Basis) -> None:
        self.structure, self.coding = structure, Coding.of(sample, structure, covariates)
        self.everything = Batches(sample, self.coding)
        self.batches = self.everything.part
        self._seeds = Seeds(self.batches.few)
        self.fitted: dict[Hidden, Candidate] = {}
        self._finished: dict[Hidden, Candidate] = {}

    def __getitem__(self, hidden: Hidden) -> Candidate:
        """Classes are tabled, so they are fitted in full. A trait is only a `challenger`."""
        if isinstance(hidden, Trait):
            classes = [one for one in self.fitted if one != hidden]
            return self.challenger(hidden, min(map(self.bic, classes), default=inf))
        return self.fitted.get(hidden) or self._fit(Mixture(self.coding, self._form(hidden)), -inf)

    def challenger(self, hidden: Hidden, bic: float) -> Candidate:
        """Fit a model only until it is plain that it cannot beat a `bic`."""
        if hidden in self.fitted:
            return self.fitted[hidden]
        mixture = Mixture(self.coding, self._form(hidden))
        return self._fit(mixture, (self.price * mixture.size - bic) * self.design_effect / 2)

    def _fit(self, mixture: Mixture, to_beat: float) -> Candidate:
        batches, few = self.batches, self.batches.few

        def best_of(starts: list[Tables], tolerance: float, to_beat: float) -> Peak:
            peaks = (climb(few, start, tolerance, _STEPS_TO_COMPARE, to_beat) for start in starts)
            return max(peaks, key=lambda one: one.height)

        if few is batches:
            peak = best_of(self._seeds.starts(mixture), ROUGHLY, -inf)
        else:
            smooth, share = mixture.smoothed(_ROWS_FOR_A_START), few.layout.n / batches.layout.n
            more = self.fitted.get(Classes(mixture.hidden.nodes + 1)) if to_beat > -inf else None
            starts = (
                self._seeds.joined(smooth, more.peak.tables) if more else self._seeds.starts(smooth)
            )
            peak = best_of(starts, 1.0, share * to_beat)
            start, known = Tables(mixture, peak.tables.point), share * peak.inverse
            peak = climb(batches, start, ROUGHLY, _STEPS_TO_COMPARE, to_beat, known)
        self.fitted[mixture.hidden] = found = Candidate(self.batches, peak)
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
        return max(self[Classes(2)].inference.design_effect, 1.0)

    @cached_property
    def association(self) -> Association:
        return Association.of(self.batches, self.design_effect)

    @property
    def price(self) -> float:
        """What a parameter adds to BIC."""
        return log(self.batches.layout.n / self.design_effect)

    def bic(self, hidden: Hidden) -> float:
        one = self[hidden]
        return -2 * one.peak.log_likelihood / self.design_effect + self.price * one.parameters

    def aic(self, hidden: Hidden) -> float:
        return self.bic(hidden) + (2 - self.price) * self[hidden].parameters

    def outfits_trait(self, classes: Hidden) -> bool:
        """Whether classes are distinct, fit, and beat a trait by AIC although not by BIC.

        Classes that lie in a row have far more parameters than they need, which BIC holds against
        them. A trait cannot follow their clumps, and trails by more than those parameters explain.
        """
        by_bic, by_aic = (score(Trait()) - score(classes) for score in (self.bic, self.aic))
        own = self[classes]
        return by_bic < CLEARLY < by_aic and own.entropy > _DISTINCT and not own.misfits

    @cached_property
    def most_classes(self) -> int:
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
        views = [sizes[-1] * (1 if bound else 2), np.prod(bound), 1.0]
        for size in sorted(free, reverse=True):
            views[int(np.argmin(views))] *= size
        form = self._form(Classes(2))
        factors = (Factor.of(coding, block, form) for block in coding.blocks)
        each = (coding.width + sum(t.cells.shape[1] for one in factors for t in one.terms)) / 2
        possible = range(2, int(min(MAX_CLASSES, max(_MOST_PARAMETERS / each, 2))) + 1)
        return max((k for k in possible if sum(min(v, k) for v in views) >= 2 * k + 2), default=1)

    def best_classes(self, first: int = 2, *, racing: bool = True, enough: float = -inf) -> Classes:
        """Add classes while BIC falls and, if `racing`, while they could still catch a trait.

        BIC overlooks a class that few columns show, so one more is taken if the model then fits.
        A BIC under `enough` ends the search.
        """
        k = first
        while k < self.most_classes and self.bic(Classes(k)) >= enough:
            now, then = self.bic(Classes(k)), self.bic(Classes(k + 1))
            if then >= now:
                return Classes(k + self.is_needed(k + 1))
            k += 1
            if racing and k > 3 and then - self.bic(Trait()) > CLEARLY + 3 * (now - then):
                break
        return Classes(k)

    def is_needed(self, k: int) -> bool:
        """Whether the data reject one class fewer, and both they and AIC accept k."""
        fewer, more = Classes(k - 1), Classes(k)
        return self.aic(more) < self.aic(fewer) and self[fewer].misfits and not self[more].misfits

    def finish(self, hidden: Hidden) -> Candidate:
        """Fit one model to every row, and to full precision. A trait gets its direction."""
        if hidden in self._finished:
            return self._finished[hidden]
        tolerance = EXACTLY if self.everything is self.batches else EXACTLY**0.5
        rough = self[hidden].peak
        known = rough.inverse * self.batches.layout.n / self.everything.layout.n
        peak = climb(self.everything, rough.tables, tolerance, inverse=known)
        if isinstance(hidden, Trait):
            peak = replace(peak, tables=_upright(peak.tables))
        self._finished[hidden] = finished = Candidate(self.everything, peak, roughly=False)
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
