"""What every estimator returns: mean outcomes by group and treatment, with their influence."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from hierarchy_models.data.features import ProfileKey
from hierarchy_models.data.outcome import Range
from hierarchy_models.inference.contrasts import WHOSE, Estimand, Groups
from hierarchy_models.inference.influence import Uncertain

Estimator = Literal[
    "paper", "likelihood", "class-regression", "gmm", "strata", "doubly-robust", "proximal"
]
_NOTICEABLE = 0.5
"""The move in the average effect, in standard errors, that is worth a richer model."""


@dataclass(frozen=True, kw_only=True)
class Fit:
    """An estimate in the outcome's own units, with what is known of its quality."""

    estimator: Estimator
    everyone: Groups
    received: Groups  # those who got each arm
    classes: Groups | None = None  # by rising effect
    profiles: Uncertain | None = None  # [class, key]: the proxies' means
    keys: tuple[ProfileKey, ...] = ()
    p_fit: float | None = None  # None where the model leaves nothing to test
    converged: bool = True
    held: bool = False  # whether a mean was impossible, and is held at its bound
    stratified: bool = False  # fitted in each stratum of categorical covariates
    bands: int = 0  # or in each of this many bands of other covariates
    curved: bool = False  # the covariates have squares, products, splines or steps
    complex_effects: tuple[complex, ...] = ()  # the paper's estimator, if its roots are not real
    kruskal: bool = True  # False if PARAFAC's factors fail Kruskal's condition

    @classmethod
    def of(cls, estimator: Estimator, totals: Uncertain, origin: float = 0.0, **more: Any) -> Self:
        """Take `totals` as `Groups.of` does, over any groups that make up everyone."""

        whole = totals.linear(lambda sums: sums.sum(axis=-1, keepdims=True))
        apart = np.eye(len(whole.value))[:, None]
        received = Groups.of(whole.linear(apart.__mul__), origin)
        return cls(
            estimator=estimator, everyone=Groups.of(whole, origin), received=received, **more
        )

    @cached_property
    def ate(self) -> Uncertain:
        return self.everyone.effect[0]

    def among(self, whose: Estimand) -> Groups:
        """Return an estimand's people as one group."""
        return self.everyone if whose == "ate" else self.received.pooled(WHOSE[whose])

    @property
    def doubtful(self) -> bool:
        return is_doubtful(self.converged, self.p_fit)

    @property
    def count(self) -> int:
        """The number of classes reported."""
        return 0 if self.classes is None else len(self.classes)

    @property
    def split(self) -> bool:
        return self.count > 1

    def within(self, bounds: Range) -> Self:
        """Hold everyone's means within bounds, which a linear bridge knows nothing of."""
        possible = self.everyone.within(bounds)
        held = np.abs(possible.means.value - self.everyone.means.value).max() > 1e-9
        classes = possible if self.classes is self.everyone else self.classes
        return replace(self, everyone=possible, classes=classes, held=bool(held))

    def with_classes(self, classes: Groups, profiles: Uncertain | None = None, **more: Any) -> Self:
        """Add classes in any order, and sort them."""
        order = classes.order
        return replace(self, classes=classes[order], profiles=profiles and profiles[order], **more)


def is_doubtful(converged: bool, p_fit: float | None) -> bool:
    """Whether a search from other starts is called for."""
    return not converged or (p_fit is not None and p_fit < 0.02)


def differs(one: Fit, other: Fit, whose: Estimand = "ate") -> bool:
    """Whether two effects are apart by more than `_NOTICEABLE`, for the looser."""
    first, second = (fit.among(whose).effect[0] for fit in (one, other))
    return bool(abs(first.value - second.value) > _NOTICEABLE * max(first.se, second.se))
