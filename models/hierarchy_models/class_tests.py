"""Tests of a fit that bear on what is said of it, and not on which estimator runs."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from hierarchy_models.core.fit import EFFECT, FIRST_TRAIT, SHARE, TREATMENT_RATE, UNTREATED, Fit
from hierarchy_models.core.sample import Variable
from hierarchy_models.core.significance import ALPHA, Quadratic, wald
from hierarchy_models.core.structure import Structure
from hierarchy_models.core.uncertainty import Uncertain
from hierarchy_models.moments.bridge import equal_effects_test
from hierarchy_models.moments.evidence import Evidence
from hierarchy_models.moments.rank import outcome_test, treatment_test


def look_alike(structure: Structure, fit: Fit) -> bool:
    """Whether two of several classes may share their outcomes, where only those can part them."""
    if fit.classes is None or fit.count < 3 or structure.level < 3:
        return False
    return closest_pair(fit.classes[UNTREATED:FIRST_TRAIT]).p_value >= ALPHA


def closest_pair(table: Uncertain) -> Quadratic:
    """Wald's test that the two most alike classes of a table [row, class] are the same."""
    pairs = combinations(range(len(table.value.T)), 2)
    tests = (wald(table[:, list(pair)].map(np.diff)[:, 0]) for pair in pairs)
    return min(tests, key=lambda test: test.statistic)


def heterogeneity(evidence: Evidence, fit: Fit, k: int) -> Quadratic:
    """Test that the classes share one effect.

    With covariates the reported effects also differ by each class's mix of covariates, so they are
    compared directly. Otherwise the test does not depend on having recovered the classes.
    """
    direct = evidence.design.covariates.width > 0 or k > evidence.geometry.most_classes
    if direct and fit.classes is not None and fit.split:
        return equal_effects(fit.classes)
    return equal_effects_test(evidence.geometry, k)


def equal_effects(classes: Uncertain) -> Quadratic:
    """Wald's test that a class table's effects are equal."""
    return wald(classes[EFFECT].map(np.diff))


class Bearing(NamedTuple):
    """How clearly, and how strongly, the hidden cause is related to one column."""

    p_value: float
    correlation: float = np.inf  # where the classes are not known


def bearings(classes: Uncertain, outcome: Variable) -> tuple[Bearing, Bearing]:
    """Return the bearing of a class table on the treatment, and on the outcome within an arm."""
    shares = classes.value[SHARE].clip(0)

    def bearing(rows: slice, scale: float | None) -> Bearing:
        means = classes.value[rows]
        centres = means @ shares
        spreads = np.square(means - centres[:, None]) @ shares
        variance = np.mean(centres * (1 - centres)) if scale is None else scale**2
        gaps = classes[rows].map(lambda table: np.diff(table).reshape(len(table), -1))
        return Bearing(wald(gaps).p_value, float(np.sqrt(spreads.mean() / max(variance, 1e-300))))

    scale = None if outcome.categories else outcome.scale
    of_treatment = bearing(slice(TREATMENT_RATE, UNTREATED), None)
    return of_treatment, bearing(slice(UNTREATED, FIRST_TRAIT), scale)


def bearings_of_sides(evidence: Evidence, k: int) -> tuple[Bearing, Bearing]:
    """The same from the moments, which need not split the classes."""
    tests = [evidence.geometry.once(test, k) for test in (treatment_test, outcome_test)]
    return Bearing(tests[0].p_value), Bearing(tests[1].p_value)
