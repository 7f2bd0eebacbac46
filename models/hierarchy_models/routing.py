"""Which estimator runs when, and which weaker model follows if the data reject one.

data                             levels 2 and 3             level 4
categorical                      maximum likelihood         maximum likelihood
categorical, with covariates     latent-class regression    the bridge, by GMM
numeric, or too large for those  class GMM                  the bridge, by GMM
any, without refinement          PARAFAC (2) or SPO (3)     the bridge
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import prod

from hierarchy_models.core.features import MAX_CLASS_COVARIATES
from hierarchy_models.core.fit import Fit, differs
from hierarchy_models.core.significance import Quadratic
from hierarchy_models.core.structure import Structure
from hierarchy_models.covariates.strata import pool
from hierarchy_models.likelihood.fitting import fit_likelihood
from hierarchy_models.likelihood.items import Factorisation
from hierarchy_models.likelihood.regression import fit_regression
from hierarchy_models.likelihood.tabular import MOST_CELLS
from hierarchy_models.moments.bridge import spo_ate
from hierarchy_models.moments.class_gmm import class_gmm
from hierarchy_models.moments.evidence import ALPHA, BANDS, Evidence, each_shows
from hierarchy_models.moments.parafac import parafac
from hierarchy_models.moments.rank import outcome_test, treatment_test
from hierarchy_models.moments.spo import Solver, spo_mte

_MOST_SCORES = 40_000_000  # a likelihood holds a score for each row and parameter, in memory
_BANDS_AT_LEVEL_4 = BANDS[
    1::-1
]  # the finer is tried first, and the first that can be fitted decides


@dataclass(frozen=True)
class Attempt:
    """One model, fitted efficiently."""

    evidence: Evidence
    structure: Structure
    fit: Fit

    @classmethod
    def of(cls, evidence: Evidence, structure: Structure, k: int) -> "Attempt":
        if structure.level < 4 and not separable(evidence, structure, k):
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
    merged = replace(
        structure, z=(structure.z_columns,), x=(structure.x_columns,), detached=frozenset()
    )
    if uses_blocks(evidence, structure, k):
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
    fit = replace(fit, curved=evidence.design.covariates.curved)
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
    geometry, rows = evidence.geometry, evidence.sample.rows
    factorisation = _factorisation(evidence, structure, k)
    if factorisation is None or rows is None:
        if structure.level == 4:
            return spo_ate(geometry, k, refine=True)
        return class_gmm(geometry, k, structure.level)
    if not _parts_are_enough(factorisation, structure, k):
        geometry.require(k)
    if _has_covariates(evidence):
        return fit_regression(geometry, rows, factorisation, k)
    return fit_likelihood(geometry, rows, factorisation, structure, k)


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


def uses_blocks(evidence: Evidence, structure: Structure, k: int) -> bool:
    """Whether `refined` would rely on independence between the proxies of one side."""
    several = len(structure.z) + len(structure.x) > 2
    return several and _factorisation(evidence, structure, k) is not None


def separable(evidence: Evidence, structure: Structure, k: int) -> bool:
    """Whether anything beside Z and X varies with the class, as splitting the classes needs."""
    if uses_blocks(evidence, structure, k):
        return True
    tests = (outcome_test, treatment_test) if structure.level == 2 else (outcome_test,)
    parts = evidence.strata or (evidence,)
    return any(
        sum((test(part.geometry, k) for part in parts), Quadratic()).p_value < ALPHA
        for test in tests
    )


def _parts_are_enough(factorisation: Factorisation, structure: Structure, k: int) -> bool:
    """Whether level 2 meets Kruskal's condition, which can hold with a side poorer than k."""
    sizes = (*factorisation.items.sizes[1:-1], 4)  # the blocks, then (T, Y)
    return structure.level == 2 and sum(min(size, k) - 1 for size in sizes) >= 2 * k - 1


def _has_covariates(evidence: Evidence) -> bool:
    return evidence.design.covariates.width > 0


def _categorical(evidence: Evidence) -> bool:
    design = evidence.design
    return design.z.categorical and design.x.categorical and design.outcome.categories > 0


def _factorisation(evidence: Evidence, structure: Structure, k: int) -> Factorisation | None:
    """Return the likelihood's items, or None where it does not apply or would be too large."""
    rows = evidence.sample.rows
    if rows is None or not _categorical(evidence):
        return None
    factorisation = Factorisation.of(rows, evidence.sample.layout, structure)
    if factorisation is None:
        return None
    items = factorisation.items
    if structure.level == 4 and (_has_covariates(evidence) or prod(items.sizes) > MOST_CELLS):
        return None
    lines = sum(items.contexts(at) * size for at, size in enumerate(items.sizes))
    scores = len(rows) * lines * k * evidence.geometry.base.shape[1]
    return factorisation if scores <= _MOST_SCORES else None
