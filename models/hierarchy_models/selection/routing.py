"""Which estimator runs, and which weaker model follows if the data reject one.

The first row that applies decides. `docs/methods.md` has the same table, with the measurements.

    table                                       estimator                        decided in
    no proxies, a learner's scores              doubly robust, cross-fitted      `adjust`
    no proxies, categorical covariates          exact strata                     `adjust`
    no proxies                                  doubly robust regression         `adjust`
    refine=False                                the paper's                      `unrefined`
    several continuous dimensions               both bridges, on factor scores   `needs_factors`
    many proxies at level 4 or 100+ covariates  both bridges, on factor scores   `needs_factors`
    three or more blocks, or a trait            the likelihood, with k by BIC    `chooses_by_bic`
    level 4, k = 2, and cells as below          the likelihood of the cells (1)  `refined`
    level 4, or classes that nothing splits     the bridge, by GMM               `refined`
    over 20 covariate features                  the likelihood                   `refined`
    two categorical proxies and a yes/no Y      the likelihood of the cells (1)  `refined`
    two categorical proxies and any Y           the likelihood                   `refined`
    categorical sides and Y, with covariates    the likelihood                   `refined`
    any other two sides                         class GMM (2)                    `refined`
    moments, where covariates change the fit    the same in strata or bands (3)  `_in_parts`

The bridges also replace a trait's likelihood if `trait_products`, or proxies that bear on the
outcome, move its answer.

The likelihood and the bridge could take every table. Three rows stay because they measure better:

1. On the paper's Model A the general likelihood takes twice as long, and where a chance is near 0
   its interval for a class's effect covers 87% against 93%. At level 4 the bridge has twice the
   squared error there.
2. The likelihood bins a number, and with only two sides nothing outvotes a wrong shape in the bins.
   With skewed proxies that a covariate shifts, its shares covered in at most 85% of 40 runs,
   and GMM's in all.
3. One bridge for all the strata of `limit:covariates` covers 67%, against 98% for one in each.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from math import prod
from typing import cast

import numpy as np

from hierarchy_models.data.features import MAX_CLASS_COVARIATES, Basis
from hierarchy_models.data.hidden import LatentClasses
from hierarchy_models.data.sample import Rows, Sample
from hierarchy_models.data.strata import Stratum
from hierarchy_models.data.structure import Structure
from hierarchy_models.data.thinning import thinned
from hierarchy_models.estimators.adjustment.adjusted_means import Adjustment, adjusted
from hierarchy_models.estimators.adjustment.cross_fitted import CrossFitted
from hierarchy_models.estimators.adjustment.doubly_robust import Regressions
from hierarchy_models.estimators.adjustment.exact import ExactStrata, are_well_filled, strata_counts
from hierarchy_models.estimators.bridge import efficient_bridge, spo_ate
from hierarchy_models.estimators.class_moments.class_gmm import class_gmm
from hierarchy_models.estimators.fit import Fit, differs
from hierarchy_models.estimators.latent.cells.cell_fit import fit_cells
from hierarchy_models.estimators.latent.latent_fit import latent_fit
from hierarchy_models.estimators.latent.model.table_coding import FEWEST_BLOCKS
from hierarchy_models.estimators.latent.stored_model import ModelledFit, StoredModel
from hierarchy_models.estimators.moments.canonical_correlations import CanonicalAnalysis
from hierarchy_models.estimators.moments.rank import outcome_test, treatment_test
from hierarchy_models.estimators.paper.parafac import parafac
from hierarchy_models.estimators.paper.spo import Solver, spo_mte
from hierarchy_models.estimators.stratified import pooled
from hierarchy_models.inference.contrasts import Estimand
from hierarchy_models.inference.significance import ALPHA, SatterthwaiteTest
from hierarchy_models.selection.dimensions import FactorChoice
from hierarchy_models.selection.model_selection import ModelSelection
from hierarchy_models.selection.rank_selection import BANDS, RankSelection, each_shows
from hierarchy_models.selection.row_terms import curved_row_model, projected
from hierarchy_models.selection.shapes import simplest_adequate

_FEWEST_FOR_TRAITS = 4
MOST_COVARIATES = 100
"""The most columns with which the hidden cause is modelled, unless the level is pinned."""

_MOST_CELLS = 4096  # every cell has a score for each parameter, at each step
_ROWS_PER_CELL = 5  # with fewer, the test of fit on the cells does not hold
_ROWS_TO_PLACE = 20_000  # which give a membership to about 0.01


def adjust(
    sample: Sample,
    by: tuple[int, ...],
    *,
    curves: bool = True,
    whose: Estimand = "ate",
    scores: tuple[int, ...] = (),
) -> Adjustment:
    """Adjust for all of a sample's columns, and estimate the means in each combination of `by`.

    With `curves`, regressions take curves and products of the covariates if those move the
    estimand's effect noticeably. The row model takes them wherever they show in the outcome.
    """
    covariates = tuple(range(len(sample.layout.variables)))
    if scores:
        found = adjusted(sample, CrossFitted(sample, covariates, scores), by)
        seen = tuple(at for at in covariates if at not in scores)
        return replace(found, row_model=projected(found.fit.received, seen, curves=curves))
    if (counts := strata_counts(sample, covariates)) is not None and are_well_filled(counts):
        return adjusted(sample, ExactStrata(sample, covariates, counts), by)

    regressions = cache(partial(Regressions, sample))

    def regress(basis: Basis) -> Adjustment:
        found = adjusted(sample, regressions(basis), by)
        return replace(found, fit=replace(found.fit, curved=basis.curved))

    plain = Basis.of(sample.layout.variables, covariates)
    if not curves:
        return regress(plain)
    found, unresolved = simplest_adequate(
        sample, plain, regress, lambda one, other: differs(one.fit, other.fit, whose)
    )
    each_arm = np.eye(len(sample.layout.treatment))
    curved = curved_row_model(
        sample, plain, lambda basis: regressions(basis).row_model(sample), each_arm
    )
    return replace(found, row_model=curved or found.row_model, unresolved=unresolved)


def unrefined(ranks: RankSelection, level: int, k: int, solver: Solver) -> Fit | None:
    """Fit as the paper does, or return None for covariates that its classes cannot take."""

    def fit(canonical: CanonicalAnalysis) -> Fit:
        return parafac(canonical, k) if level == 2 else spo_mte(canonical, k, solver)

    if level == 4:
        return spo_ate(ranks.canonical, k)
    if not ranks.design.covariates.width:
        return fit(ranks.canonical)
    stratified = _in_each(ranks.strata, k, fit)
    return stratified and replace(stratified, stratified=True)


def may_show_traits(structure: Structure) -> bool:
    """Whether there are proxies enough for two traits on each side."""
    return len(structure.z_columns + structure.x_columns) >= _FEWEST_FOR_TRAITS


def needs_factors(choice: FactorChoice, level: int, pinned: bool, curves: bool) -> bool:
    """Whether the bridges on factor scores take a table that was left to the data.

    Without `curves` level 4 stays as published. Classes in a few strata need no regression.
    """
    covariates, structure = choice.held.features.covariates, choice.roles.structure
    is_many = len(structure.z + structure.x) > _FEWEST_FOR_TRAITS
    if level == 4:
        return curves and is_many
    if takes_covariates(covariates, pinned=pinned):
        return choice.factors.count > 1 and not (choice.is_discredited or choice.in_classes)
    return (is_many and not covariates.categorical) or not choice.in_classes


def chooses_by_bic(
    structure: Structure, *, trait: bool, refine: bool = True, features: bool = False
) -> bool:
    """Whether the likelihood takes every proxy by itself, provided that it `takes_covariates`."""
    many = len(structure.z + structure.x) >= FEWEST_BLOCKS
    return structure.level < 4 and refine and not features and (trait or many)


def takes_covariates(covariates: Basis, *, pinned: bool = False) -> bool:
    """Whether a model of the hidden cause is fitted with so many covariates."""
    return pinned or len(covariates.plain) <= MOST_COVARIATES


def refined(ranks: RankSelection, structure: Structure, k: int) -> Fit:
    """Fit two sides efficiently."""
    canonical, design, layout = ranks.canonical, ranks.design, ranks.sample.layout
    sizes = [layout.variables[at].categories for at in structure.z_columns + structure.x_columns]
    is_pair = len(sizes) == 2
    sizes.append(len(layout.treatment) * layout.outcome.categories)
    cells = _as_cells(ranks, sizes) if is_pair else None
    if structure.level == 4 and k == 2 and cells is not None:
        canonical.require(k)
        return fit_cells(canonical, cells, structure, k)
    if structure.level == 4 or not _separable(ranks, structure, k):
        fit = _in_parts(ranks, k, partial(efficient_bridge, k=k))
        fit = fit if structure.level == 4 else replace(fit, classes=fit.everyone)
        return fit.within(layout.outcome.family.bounds)
    is_mapped = design.z.mapped or design.x.mapped
    if design.covariates.width > MAX_CLASS_COVARIATES and not (is_mapped or ranks.strata):
        canonical.require(k)
        return _likelihood(ranks.sample, structure, design.covariates, k)
    has_no_shape = not layout.outcome.family.binned if design.covariates.width else is_pair
    if not (design.z.categorical and design.x.categorical and has_no_shape):
        fit = _in_parts(ranks, k, partial(class_gmm, k=k, level=structure.level))
        return fit.within(layout.outcome.family.bounds)
    # Kruskal's condition can hold at level 2 with a side that is poorer than k.
    if not (is_pair and structure.level == 2 and sum(min(n, k) - 1 for n in sizes) >= 2 * k - 1):
        canonical.require(k)
    if cells is not None:
        return fit_cells(canonical, cells, structure, k)
    return _likelihood(ranks.sample, structure, design.covariates, k)


def _as_cells(ranks: RankSelection, sizes: Sequence[int]) -> Rows | None:
    """Return the rows, if they are held and fill a small table of counts with no covariates."""
    design, sample = ranks.design, ranks.sample
    is_small = 0 < prod(sizes) <= min(_MOST_CELLS, sample.layout.n / _ROWS_PER_CELL)
    is_categorical = design.z.categorical and design.x.categorical
    return sample.rows if is_small and is_categorical and not design.covariates.width else None


def _in_parts(ranks: RankSelection, k: int, estimator: Callable[[CanonicalAnalysis], Fit]) -> Fit:
    """Fit each of a few large strata, or else regress on the covariates.

    Classes get a regression in each of ever more bands while the data reject it. A bridge often
    has no such test, so it takes bands if they move the answer.
    """
    if stratified := _in_each(ranks.strata, k, estimator):
        return replace(stratified, stratified=True)
    fit = estimator(ranks.canonical)
    if ranks.regresses and fit.split:
        for bands in BANDS:
            if not fit.doubtful or not (
                banded := _in_each(parts := ranks.in_bands(bands), k, estimator)
            ):
                break
            fit = replace(banded, bands=len(parts))
    elif ranks.regresses:
        for bands in BANDS[1::-1]:
            if banded := _in_each(parts := ranks.in_bands(bands), k, estimator):
                fit = replace(banded, bands=len(parts)) if differs(fit, banded) else fit
                break
    return replace(fit, curved=ranks.design.covariates.curved)


def _in_each(
    parts: Sequence[RankSelection], k: int, estimator: Callable[[CanonicalAnalysis], Fit]
) -> Fit | None:
    if not each_shows(parts, k):
        return None
    fits = [estimator(part.canonical) for part in parts]
    whole = all(fit.count in (0, k) for fit in fits)
    return pooled(fits, [cast("Stratum", part.sample) for part in parts]) if whole else None


def _likelihood(sample: Sample, structure: Structure, covariates: Basis, k: int) -> ModelledFit:
    """Keep the covariates' curves only if the likelihood rejects straight logits.

    The moments call for curves wherever a chance bends. Idle ones let two classes trade places
    along a covariate, at almost no cost in likelihood.
    """
    fitted = ModelSelection(sample, structure, covariates).finish(LatentClasses(k))
    if covariates.curved:
        straight = ModelSelection(sample, structure, covariates.straight)
        fewer = straight.finish(LatentClasses(k))
        gain = (
            fitted.optimum.log_likelihood - fewer.optimum.log_likelihood
        ) / straight.design_effect
        test = SatterthwaiteTest.chi_squared(
            2 * max(gain, 0), max(fitted.parameters - fewer.parameters, 1)
        )
        fitted = fitted if test.p_value < ALPHA else fewer
    return latent_fit(fitted, join=False)


def _separable(ranks: RankSelection, structure: Structure, k: int) -> bool:
    """Whether anything beside Z and X varies with the class, as splitting the classes needs."""
    tests = (outcome_test, treatment_test) if structure.level == 2 else (outcome_test,)
    parts = ranks.strata or (ranks,)
    return any(
        sum((part.canonical.once(test, k) for part in parts), SatterthwaiteTest()).p_value < ALPHA
        for test in tests
    )


@dataclass(frozen=True)
class Attempt:
    """One model of two sides, fitted efficiently."""

    ranks: RankSelection
    structure: Structure
    k: int
    fit: Fit

    @classmethod
    def of(cls, ranks: RankSelection, structure: Structure, k: int) -> "Attempt":
        return cls(ranks, structure, k, refined(ranks, structure, k))

    @property
    def p_value(self) -> float:
        return 1.0 if self.fit.p_fit is None else self.fit.p_fit

    @property
    def may_be_trait(self) -> bool:
        """Whether the sides leave room for a trait, which two classes that fit would not."""
        ranks, design = self.ranks, self.ranks.design
        shown = max(ranks.classes, ranks.richer_classes, 2 + (self.p_value < ALPHA))
        is_mapped = design.z.mapped or design.x.mapped
        return shown > 2 and takes_covariates(design.covariates) and not is_mapped

    def model_for(self, reported: Fit, blocks: Structure) -> StoredModel | None:
        """Return a likelihood that places rows in the classes reported. Moments cannot do that."""
        own, covariates = self.fit, self.ranks.design.covariates
        if not isinstance(own, ModelledFit):
            selection = ModelSelection(
                thinned(self.ranks.sample, _ROWS_TO_PLACE), blocks, covariates
            )
            try:
                own = latent_fit(selection.finish(LatentClasses(self.k)), join=False)
            except np.linalg.LinAlgError:
                return None
        return own.model if own is reported else own.model_for(reported)


def descend(
    ranks: RankSelection, structure: Structure, k: int, pinned: bool
) -> list[list[Attempt]]:
    """Fit ever weaker models until one fits. Each rung's attempts are returned, the best first."""
    if not takes_covariates(ranks.design.covariates, pinned=pinned or each_shows(ranks.strata, k)):
        return [[Attempt.of(ranks, replace(structure, level=4), k)]]
    rungs, weaker = [[Attempt.of(ranks, structure, k)]], _weaker_models(ranks, structure, k)
    while not pinned and rungs[-1][0].p_value < ALPHA and (models := next(weaker, None)):
        tried = (Attempt.of(sides, model, k) for sides, model in models)
        rungs.append(sorted(tried, key=lambda one: -one.p_value))
    return rungs


def _weaker_models(
    ranks: RankSelection, structure: Structure, k: int
) -> Iterator[list[tuple[RankSelection, Structure]]]:
    """Yield the models of each step. They are lazy, as most data take no step."""
    sides = [(ranks, structure)]
    if structure.level == 2:
        sides.append((ranks.swapped(), replace(structure, z=structure.x, x=structure.z)))
    for level in range(structure.level + 1, 5):
        if k <= ranks.canonical.most_classes:
            yield [(own, replace(model, level=level)) for own, model in sides]
