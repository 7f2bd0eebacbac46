"""Tests of a fit that bear on what is said of it, and not on which estimator runs."""

from typing import NamedTuple

import numpy as np

from hierarchy_models.data.outcome import BINARY, Family
from hierarchy_models.data.structure import Structure
from hierarchy_models.estimators.bridge import equal_effects_test
from hierarchy_models.estimators.fit import Fit
from hierarchy_models.estimators.moments.canonical_correlations import CanonicalAnalysis
from hierarchy_models.estimators.moments.rank import outcome_test, treatment_test
from hierarchy_models.inference.contrasts import Groups, closest_pair, equal
from hierarchy_models.inference.influence import Uncertain
from hierarchy_models.inference.significance import ALPHA, SatterthwaiteTest
from hierarchy_models.selection.rank_selection import RankSelection


def look_alike(structure: Structure, fit: Fit) -> bool:
    """Whether two of several classes may share their outcomes, where only those can part them."""
    if fit.classes is None or fit.count < 3 or structure.level < 3:
        return False
    means = fit.classes.means
    return closest_pair(means.value, means.covariance)[0].p_value >= ALPHA


def heterogeneity(ranks: RankSelection, fit: Fit, k: int) -> SatterthwaiteTest:
    """Test that the classes share one effect.

    With covariates the reported effects also differ by each class's mix of covariates, so they are
    compared directly. Otherwise the test does not depend on having recovered the classes.
    """
    direct = ranks.design.covariates.width > 0 or k > ranks.canonical.most_classes
    if direct and fit.classes is not None and fit.split:
        return fit.classes.equal_effects()
    return equal_effects_test(ranks.canonical, k)


class Bearing(NamedTuple):
    """How clearly, and how strongly, the hidden cause is related to one column."""

    p_value: float
    correlation: float = np.inf  # where the classes are not known


def bearings(classes: Groups, outcome: Family) -> tuple[Bearing, Bearing]:
    """Return the bearing of some classes on the treatment, and on the outcome within an arm."""
    shares = classes.shares.value.clip(0)

    def bearing(means: Uncertain, family: Family) -> Bearing:
        centres = shares @ means.value
        spread = (shares @ np.square(means.value - centres)).mean()
        return Bearing(
            equal(means).p_value, (spread / max(family.variance(centres), 1e-300)) ** 0.5
        )

    return bearing(classes.rates[:, 1:], BINARY), bearing(classes.means, outcome)


def bearings_of_sides(canonical: CanonicalAnalysis, k: int) -> tuple[Bearing, Bearing]:
    """The same from the moments, which need not split the classes."""
    tests = [canonical.once(test, k) for test in (treatment_test, outcome_test)]
    return Bearing(tests[0].p_value), Bearing(tests[1].p_value)
