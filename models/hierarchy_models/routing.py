"""Which estimator runs when, and which weaker model follows if the data reject one.

proxies                              levels 2 and 3            level 4
three independent blocks or more     the likelihood            as two sides
two sides, a small table of counts   its cells' likelihood     its cells' likelihood
two categorical sides, covariates    the likelihood            the bridge, by GMM
two sides otherwise                  class GMM                 the bridge, by GMM
any, without refinement              PARAFAC (2) or SPO (3)    the bridge

Two sides that show over two classes may be showing a trait, so the likelihood is asked as well.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import prod

from hierarchy_models.contingency.cell_fit import fit_cells
from hierarchy_models.contingency.factorisation import Factorisation
from hierarchy_models.core.features import MAX_CLASS_COVARIATES
from hierarchy_models.core.fit import Fit, differs
from hierarchy_models.core.significance import ALPHA, Quadratic
from hierarchy_models.core.structure import Structure
from hierarchy_models.covariates.strata import pool
from hierarchy_models.likelihood.latent_fit import LatentFit
from hierarchy_models.likelihood.model.hidden import Classes
from hierarchy_models.likelihood.model.table_coding import FEWEST_BLOCKS
from hierarchy_models.likelihood.selection import Selection
from hierarchy_models.moments.bridge import spo_ate
from hierarchy_models.moments.class_gmm import class_gmm
from hierarchy_models.moments.evidence import BANDS, Evidence, each_shows
from hierarchy_models.moments.parafac import parafac
from hierarchy_models.moments.rank import outcome_test, treatment_test
from hierarchy_models.moments.spo import Solver, spo_mte

_MOST_CELLS = 4096  # every cell has a score for each parameter, at each step
_ROWS_PER_CELL = 5  # with fewer, the test of fit on the cells no longer holds
_BANDS_AT_LEVEL_4 = (6, 3)  # the first that can be fitted decides


def has_many_blocks(structure: Structure) -> bool:
    """Whether the likelihood is the method, provided that the covariates are few enough."""
    return structure.level < 4 and len(structure.z + structure.x) >= FEWEST_BLOCKS


def may_be_trait(evidence: Evidence, attempt: "Attempt") -> bool:
    """Whether two sides leave room for a trait, which two classes that fit would not."""
    shown = max(evidence.classes, evidence.richer_classes, 2 + (attempt.p_value < ALPHA))
    takes = evidence.design.covariates.width <= MAX_CLASS_COVARIATES
    return takes and shown > 2 and not (evidence.design.z.mapped or evidence.design.x.mapped)


@dataclass(frozen=True)
class Attempt:
    """One model, fitted efficiently."""

    evidence: Evidence
    structure: Structure
    fit: Fit

    @classmethod
    def of(cls, evidence: Evidence, structure: Structure, k: int) -> "Attempt":
        if structure.level < 4 and not _separable(evidence, structure, k):
            fit = spo_ate(evidence.geometry, k, refine=True, as_one_class=True)
            return cls(evidence, structure, replace(fit, curved=evidence.design.covariates.curved))
        return cls(evidence, structure, refined(evidence, structure, k))

    @property
    def p_value(self) -> float:
        return 1.0 if self.fit.p_fit is None else self.fit.p_fit


def descend(evidence: Evidence, structure: Structure, k: int, pinned: bool) -> list[list[Attempt]]:
    """Fit ever weaker models until one fits. Each rung's attempts are returned, the best first."""
    too_wide = evidence.design.covariates.width > MAX_CLASS_COVARIATES
    if structure.level < 4 and too_wide and not (pinned or evidence.stratifies(k)):
        return [[Attempt.of(evidence, replace(structure, level=4), k)]]
    rungs, weaker = [[Attempt.of(evidence, structure, k)]], _weaker_models(evidence, structure, k)
    while not pinned and rungs[-1][0].p_value < ALPHA and (models := next(weaker, None)):
        tried = (Attempt.of(sides, model, k) for sides, model in models)
        rungs.append(sorted(tried, key=lambda one: -one.p_value))
    return rungs


def _weaker_models(
    evidence: Evidence, structure: Structure, k: int
) -> Iterator[list[tuple[Evidence, Structure]]]:
    """Yield the models of each step. They are lazy, as most data take no step."""
    merged = structure.as_two_sides()
    if len(structure.z + structure.x) > 2 and _small_table(evidence, structure):
        yield [(evidence, merged)]
    sides = [(evidence, merged)]
    if structure.level == 2:
        sides.append((evidence.swapped(), replace(merged, z=merged.x, x=merged.z)))
    for level in range(structure.level + 1, 5):
        if k <= evidence.geometry.most_classes:
            yield [(own, replace(model, level=level)) for own, model in sides]


def refined(evidence: Evidence, structure: Structure, k: int) -> Fit:
    """Fit efficiently: by maximum likelihood if the data are categorical, or else by GMM.

    Covariates that make a few large strata get a fit in each. Others enter by regression, and by a
    regression in each of several bands if the data reject that or, at level 4, bands change it.
    """

    def in_each(parts: Sequence[Evidence]) -> Fit | None:
        if not each_shows(parts, k):
            return None
        fits = [_in_one_piece(part, structure, k) for part in parts]
        whole = structure.level == 4 or all(fit.count == k for fit in fits)
        return pool(fits, [part.sample for part in parts]) if whole else None

    if stratified := in_each(evidence.strata):
        return replace(stratified, stratified=True)
    fit = _in_one_piece(evidence, structure, k)
    if not evidence.regresses or evidence.sample.layout.clusters:
        return fit
    if structure.level == 4:
        for bands in _BANDS_AT_LEVEL_4:
            if banded := in_each(parts := evidence.in_bands(bands)):
                return replace(banded, bands=len(parts)) if differs(fit, banded) else fit
        return fit
    for bands in BANDS:
        if not fit.doubtful or not (banded := in_each(parts := evidence.in_bands(bands))):
            break
        fit = replace(banded, bands=len(parts))
    return fit


def _in_one_piece(evidence: Evidence, structure: Structure, k: int) -> Fit:
    geometry, rows, covariates = evidence.geometry, evidence.sample.rows, evidence.design.covariates
    if rows is not None and (cells := _small_table(evidence, structure)):
        if not _parts_are_enough(cells, structure, k):
            geometry.require(k)
        return fit_cells(geometry, rows, cells, structure, k)
    if structure.level == 4:
        fit = spo_ate(geometry, k, refine=True)
    elif covariates.width and _categorical(evidence):
        geometry.require(k)
        return LatentFit.of(_logits(evidence, structure, Classes(k)), Classes(k), join=False).fit
    else:
        fit = class_gmm(geometry, k, structure.level)
    return replace(fit, curved=covariates.curved)


def _logits(evidence: Evidence, structure: Structure, classes: Classes) -> Selection:
    """Keep the covariates' curves only if the likelihood rejects straight logits.

    The moments call for curves wherever a chance bends. Idle ones let two classes trade places
    along a covariate, at almost no cost in likelihood.
    """
    covariates = evidence.design.covariates
    curved = Selection(evidence.sample, structure, covariates)
    if not covariates.curved:
        return curved
    straight = Selection(evidence.sample, structure, covariates.straight)
    more, fewer = curved.finish(classes), straight.finish(classes)
    gain = (more.peak.log_likelihood - fewer.peak.log_likelihood) / straight.design_effect
    test = Quadratic.chi_squared(2 * max(gain, 0), max(more.parameters - fewer.parameters, 1))
    return curved if test.p_value < ALPHA else straight


def unrefined(evidence: Evidence, level: int, k: int, solver: Solver) -> Fit | None:
    """Fit as the paper does, or return None for covariates that its class models cannot take."""
    if level == 4:
        return spo_ate(evidence.geometry, k, refine=False)
    if evidence.stratifies(k):
        fits = [unrefined(part, level, k, solver) for part in evidence.strata]
        samples = [part.sample for part in evidence.strata]
        return replace(pool(list(filter(None, fits)), samples), stratified=True)
    if evidence.design.covariates.width:
        return None
    return parafac(evidence.geometry, k) if level == 2 else spo_mte(evidence.geometry, k, solver)


def _separable(evidence: Evidence, structure: Structure, k: int) -> bool:
    """Whether anything beside Z and X varies with the class, as splitting the classes needs."""
    tests = (outcome_test, treatment_test) if structure.level == 2 else (outcome_test,)
    parts = evidence.strata or (evidence,)
    return any(
        sum((part.geometry.once(test, k) for part in parts), Quadratic()).p_value < ALPHA
        for test in tests
    )


def _parts_are_enough(factorisation: Factorisation, structure: Structure, k: int) -> bool:
    """Whether level 2 meets Kruskal's condition, which can hold with a side poorer than k."""
    sizes = (*factorisation.items.sizes[1:-1], 4)  # the blocks, then (T, Y)
    return structure.level == 2 and sum(min(size, k) - 1 for size in sizes) >= 2 * k - 1


def _categorical(evidence: Evidence) -> bool:
    design = evidence.design
    return design.z.categorical and design.x.categorical and design.outcome.categories > 0


def _small_table(evidence: Evidence, structure: Structure) -> Factorisation | None:
    """Return the items of the table of counts, or None if there is none or it is too sparse."""
    rows, layout = evidence.sample.rows, evidence.sample.layout
    if rows is None or evidence.design.covariates.width or not _categorical(evidence):
        return None
    cells = Factorisation.of(rows, layout, structure)
    most = min(_MOST_CELLS, layout.n / _ROWS_PER_CELL)
    return cells if cells and prod(cells.items.sizes) <= most else None
