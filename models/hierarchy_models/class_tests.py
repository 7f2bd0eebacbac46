"""Tests of a fit that bear on what is said of it, and not on which estimator runs."""

from itertools import combinations

import numpy as np

from hierarchy_models.core.fit import EFFECT, TREATED, UNTREATED, Fit
from hierarchy_models.core.significance import ALPHA, Quadratic, wald
from hierarchy_models.core.structure import Structure
from hierarchy_models.core.uncertainty import Uncertain
from hierarchy_models.moments.bridge import equal_effects_test
from hierarchy_models.moments.evidence import Evidence


def look_alike(structure: Structure, fit: Fit) -> bool:
    """Whether two of several classes may share their outcomes, where only those can part them."""
    if fit.classes is None or fit.count < 3 or structure.level < 3:
        return False
    outcomes = fit.classes[UNTREATED : TREATED + 1]
    gaps = (
        outcomes[:, list(pair)].map(np.diff)[:, 0] for pair in combinations(range(fit.count), 2)
    )
    return any(wald(gap).p_value >= ALPHA for gap in gaps)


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
