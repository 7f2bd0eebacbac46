"""What every estimator returns."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from hierarchy_models.core.sample import Floats
from hierarchy_models.core.uncertainty import Uncertain

SHARE, EFFECT, TREATMENT_RATE, UNTREATED, TREATED, FIRST_TRAIT = range(6)
"""The rows of a class table. Its columns are the classes."""

MAX_CLASSES = 12

_NOTICEABLE = 0.5
"""The move in the average effect, in standard errors, that is worth a richer model."""

TraitKey = tuple[int, int | None]
"""A proxy's column, and one of its categories or None for its mean."""

Estimator = Literal["paper", "likelihood", "class-regression", "gmm", "strata", "doubly-robust"]


class Unidentified(Exception):
    """These data do not determine what was asked. The message says why."""


@dataclass(frozen=True)
class Fit:
    """An estimate in the outcome's own units, with what is known of its quality."""

    estimator: Estimator
    ate: Uncertain  # []
    classes: Uncertain | None = None  # [row of the class table, class], by rising effect
    traits: tuple[TraitKey, ...] = ()  # what the rows from FIRST_TRAIT on describe
    p_fit: float | None = None  # None where the model leaves nothing to test
    converged: bool = True
    stratified: bool = False  # fitted in each stratum of categorical covariates
    bands: int = 0  # or in each of this many bands of other covariates
    curved: bool = False  # the covariates have squares, products, splines or steps
    matched: bool = True  # False if the proxies disagree on which class of a stratum is which
    complex_effects: tuple[complex, ...] = ()  # the paper's estimator, if its roots are not real
    kruskal: bool = True  # False if PARAFAC's factors fail Kruskal's condition
    means: Uncertain | None = None  # `overall`, where the class table does not imply it
    by_arm: Uncertain | None = None  # from cells: [arm, trait, class], erring along with `classes`

    @property
    def doubtful(self) -> bool:
        """Whether a search from other starts is called for."""
        return not self.converged or (self.p_fit is not None and self.p_fit < 0.02)

    @property
    def count(self) -> int:
        """The number of classes reported."""
        return 0 if self.classes is None else len(self.classes.value.T)

    @property
    def overall(self) -> Uncertain:
        """The means of Y(0), Y(1), T and T × (Y(1) − Y(0)), from which contrasts follow."""
        if self.means is not None:
            return self.means
        assert self.classes is not None
        return self.classes.map(overall_means)

    @property
    def split(self) -> bool:
        return self.count > 1


def differs(one: Fit, other: Fit) -> bool:
    """Whether two average effects are apart by more than `_NOTICEABLE`, for the looser."""
    return bool(abs(one.ate.value - other.ate.value) > _NOTICEABLE * max(one.ate.se, other.ate.se))


def class_table(share: Floats, treatment_rate: Floats, outcomes: Floats, traits: Floats) -> Floats:
    """Lay out [..., class], [..., class], [..., arm, class] and [..., trait, class] as a table."""
    effect = outcomes[..., 1, :] - outcomes[..., 0, :]
    head = np.stack([share, effect, treatment_rate], axis=-2)
    return np.concatenate([head, outcomes, traits], axis=-2)


def to_totals(table: Floats) -> Floats:
    """Weight a class table by its shares, which makes it add up over groups of rows."""
    share = table[..., :1, :]
    return np.concatenate([share, table[..., 1:, :] * share], axis=-2)


def from_totals(totals: Floats) -> Floats:
    """Undo `to_totals`, scaling the shares to sum to one."""
    share = totals[..., :1, :]
    whole = share.sum(axis=-1, keepdims=True)
    return np.concatenate([share / whole, totals[..., 1:, :] / share], axis=-2)


def average_effect(classes: Uncertain) -> Uncertain:
    return classes.map(lambda table: (table[:, SHARE] * table[:, EFFECT]).sum(axis=-1))


def overall_means(table: Floats) -> Floats:
    """Return `Fit.overall` if, within a class, the treated and the untreated have one effect."""
    share, effect, rate, untreated, treated = np.moveaxis(table[..., :FIRST_TRAIT, :], -2, 0)
    return np.asarray((np.stack([untreated, treated, rate, rate * effect]) * share).sum(axis=-1).T)


def by_rising_effect(classes: Uncertain) -> Uncertain:
    return classes[:, np.argsort(classes.value[EFFECT], kind="stable")]
