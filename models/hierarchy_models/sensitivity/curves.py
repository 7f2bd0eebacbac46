"""An answer as a function of a forbidden edge's strength, and the curve of a missed cause."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from hierarchy_models.data.sample import Floats, Integers


class Reported(NamedTuple):
    """An analysis's answer: the average effect, then any classes' effects, then their gap."""

    values: Floats  # [quantity]
    se: Floats  # [quantity]

    @property
    def classes(self) -> int:
        return max(len(self.values) - 2, 0)


class Points(NamedTuple):
    """The same quantities at some strengths. They are NaN where a strength is impossible."""

    values: Floats  # [edge, strength, quantity]
    se: Floats  # [edge, strength, quantity]


class Curves(Protocol):
    """Some forbidden edges of one kind. Strengths are [edge, strength]."""

    def __len__(self) -> int: ...

    def __getitem__(self, edges: Integers | slice) -> "Curves": ...

    def at(self, strengths: Floats, *, classes: bool = True) -> Points:
        """Without `classes`, the first quantity may be the only one."""

    def unbroken(self, strengths: Floats) -> np.ndarray:
        """Whether each is possible, and short of any point at which the equations are singular."""

    def strength_for(self, correlation: float) -> Floats:
        """Return the strength at which each edge gives its ends that partial correlation."""


@dataclass(frozen=True)
class MissedCause:
    """A cause that explains one share of the remaining variance of T and of Y.

    The bias is that of Cinelli and Hazlett (2020). With equal shares, their standard error stays.
    """

    reported: Reported
    spread: float  # the remaining standard deviation of Y, over that of T

    def __len__(self) -> int:
        return 1

    def __getitem__(self, edges: Integers | slice) -> "MissedCause":
        return self

    def at(self, strengths: Floats, *, classes: bool = True) -> Points:
        possible = self.unbroken(strengths)
        bias = self.spread * strengths / np.sqrt(np.where(possible, 1 - np.abs(strengths), np.nan))
        moves = np.arange(len(self.reported.values)) <= self.reported.classes  # the gap does not
        values = self.reported.values - bias[..., None] * moves
        return Points(values, self.reported.se + 0 * values)

    def unbroken(self, strengths: Floats) -> np.ndarray:
        return np.abs(strengths) < 1

    def strength_for(self, correlation: float) -> Floats:
        return np.array([correlation**2])
