"""What a posterior is asked: mean outcomes under which treatments, and for which people."""

from dataclasses import dataclass, replace

import numpy as np

from hierarchy_models.data.dose import DoseBasis
from hierarchy_models.data.sample import Floats, Integers, Rows
from hierarchy_models.data.treatment import Arms
from hierarchy_models.inference.contrasts import WHOSE, Estimand
from hierarchy_models.inference.variance import RowTerms

_OF_A_CURVE = (1.0, 1.0, 0.5, 0.2)
_OF_A_MODIFIED_CURVE = (1.0, 0.4, 0.1, 0.0)
"""A prior's scale on a term of order 0, 1, 2 and higher: alone, and times anything else."""


def nobody(rows: Rows) -> Floats:
    return np.zeros((len(rows), 0))


@dataclass(frozen=True)
class Question:
    """Arms and a dose are both *terms*, by which an outcome's coefficients are multiplied.

    A model gives means at some `points`, and the `report` turns those into means and effects.
    """

    arms: Arms  # one for a dose, on which the models are conditional
    terms: RowTerms
    orders: Integers  # [term]: 0 for an arm or the constant, 1 for a line, and so on
    points: Floats  # [point, term]
    report: Floats  # [point, each mean and then each effect]
    whose: Floats  # [arm]: 1 for those that the estimand's people got
    subgroups: RowTerms = nobody  # [row, subgroup]: 1 for its members

    @classmethod
    def of_arms(cls, arms: Arms, estimand: Estimand = "ate") -> "Question":
        unit, whose = np.eye(len(arms)), np.zeros(len(arms))
        whose[WHOSE[estimand]] = 1
        report, orders = np.hstack([unit, arms.against_reference]), np.zeros(len(arms), int)
        return cls(arms, lambda rows: arms.indicators(rows.arm), orders, unit, report, whose)

    @classmethod
    def of_dose(cls, basis: DoseBasis, doses: Floats, rows: Rows) -> "Question":
        """The points settle a curve, which gives the means at `doses` and the average slope."""
        knots = basis.mean + basis.scale * np.array(basis.knots)
        points = basis(np.unique(np.r_[basis.seen, knots, (knots[1:] + knots[:-1]) / 2]))
        rates = rows.weight @ basis.rates(rows)
        wanted = np.vstack([basis(doses), rates[:-1] / rates[-1]])
        report, orders = (wanted @ np.linalg.pinv(points)).T, np.array(basis.orders)
        return cls(Arms(1), basis.terms, orders, points, report, np.ones(1))

    @property
    def has_dose(self) -> bool:
        return len(self.arms) == 1

    @property
    def effects(self) -> int:
        """Their number: one for each arm but the reference, or else the average slope."""
        return max(len(self.arms) - 1, 1)

    def coded(self, rows: Rows) -> Rows:
        """Return the rows with these arms, in place of any halves of a dose."""
        return replace(rows, arm=0 * rows.arm) if self.has_dose else rows

    def scales(self, *, modified: bool) -> Floats:
        """Return [term]: how wide a coefficient's prior is, against that of an arm's."""
        scales = np.array(_OF_A_MODIFIED_CURVE if modified else _OF_A_CURVE)
        return np.asarray(scales[np.minimum(self.orders, len(scales) - 1)])

    def smooth_terms(self, rows: Rows) -> Floats:
        """Return the terms [row, ·] that a hidden cause or a proxy may follow, but the first."""
        return np.asarray(self.terms(rows)[:, self.orders <= 2][:, 1:])
