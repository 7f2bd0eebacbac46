"""Which estimator fits a level to which kind of data."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from math import prod

import numpy as np

from hierarchy_models.core.fit import EFFECT, TREATED, UNTREATED, Fit, differs
from hierarchy_models.core.significance import Quadratic, wald
from hierarchy_models.core.structure import Structure
from hierarchy_models.core.uncertainty import Uncertain
from hierarchy_models.covariates.strata import pool
from hierarchy_models.likelihood.fitting import fit_likelihood
from hierarchy_models.likelihood.items import Factorisation
from hierarchy_models.likelihood.regression import fit_regression
from hierarchy_models.likelihood.tabular import MOST_CELLS
from hierarchy_models.moments.bridge import equal_effects_test, spo_ate
from hierarchy_models.moments.class_gmm import class_gmm
from hierarchy_models.moments.evidence import ALPHA, BANDS, Evidence, each_shows
from hierarchy_models.moments.parafac import parafac
from hierarchy_models.moments.rank import outcome_test, treatment_test
from hierarchy_models.moments.spo import Solver, spo_mte

_MOST_SCORES = 40_000_000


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
        for bands in BANDS[1::-1]:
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


def if_curved(evidence: Evidence, k: int) -> Fit | None:
    """Return the average effect with the curves that were passed over, if they would move it."""
    if evidence.passed_over is None:
        return None
    geometries = evidence.geometry, evidence.redesigned(covariates=evidence.passed_over).geometry
    if any(k > geometry.most_classes for geometry in geometries):
        return None
    straight, curved = (spo_ate(geometry, k, refine=False) for geometry in geometries)
    return curved if differs(straight, curved) else None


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


def look_alike(evidence: Evidence, structure: Structure, fit: Fit) -> bool:
    """Whether two of several classes may share their outcomes, where only those can part them."""
    if fit.classes is None or fit.count < 3 or structure.level < 3:
        return False
    outcomes = fit.classes[UNTREATED : TREATED + 1]
    gaps = (
        outcomes[:, list(pair)].map(np.diff)[:, 0] for pair in combinations(range(fit.count), 2)
    )
    alike = any(wald(gap).p_value >= ALPHA for gap in gaps)
    return alike and not uses_blocks(evidence, structure, fit.count)


def heterogeneity(evidence: Evidence, fit: Fit, k: int) -> Quadratic:
    """Test that the classes share one effect.

    With covariates the reported effects also differ by each class's mix of covariates, so they are
    compared directly. Otherwise the test does not depend on having recovered the classes.
    """
    direct = _has_covariates(evidence) or k > evidence.geometry.most_classes
    if direct and fit.classes is not None and fit.split:
        return equal_effects(fit.classes)
    return equal_effects_test(evidence.geometry, k)


def equal_effects(classes: Uncertain) -> Quadratic:
    """Wald's test that a class table's effects are equal."""
    return wald(classes[EFFECT].map(np.diff))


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
