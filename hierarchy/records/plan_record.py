"""How many rows a study needs. Fields are the JSON keys."""

from dataclasses import dataclass
from typing import Literal

Goal = Literal["ate", "heterogeneity", "classes"]
GOALS: tuple[Goal, ...] = ("ate", "heterogeneity", "classes")


@dataclass(frozen=True)
class Size:
    """What `n` rows give. A chance is None where there is nothing of its kind to find."""

    n: int
    ate_se: float
    ate_power: float
    heterogeneity_power: float | None
    classes_found: float | None


@dataclass(frozen=True)
class Needed:
    """The rows for each goal, or None where no number is enough or the goal does not apply."""

    ate: int | None = None
    heterogeneity: int | None = None
    classes: int | None = None


@dataclass(frozen=True)
class MoreProxies:
    """The rows with one more proxy, which is as good as the column `like`."""

    like: str
    needed: Needed


@dataclass(frozen=True, kw_only=True, repr=False)
class PlanRecord:
    """The rows that `analyze` needs, and its power at several sizes.

    Attributes
    ----------
    source
        What the plan is made from, in words.
    power
        The chance of success that `needed` is for.
    needed
        The rows to detect the average effect, to show that the effects differ, and to find the
        right number of classes.
    lower, upper
        The ends of a 95% interval for each, which allows for the pilot's error and the
        simulation's. An upper end is None if there may be nothing to find.
    runs
        How many simulated analyses each figure rests on. At 0 it is from the information matrix.
    one_more_proxy
        The same figures with another proxy, or None if there is no fitted model to add it to.
    sizes, curve
        The powers at the sizes asked for, and at the many that the plot draws.
    notes
        What the figures rest on, and why any is missing.
    """

    source: str
    power: float
    needed: Needed
    lower: Needed
    upper: Needed
    runs: Needed
    one_more_proxy: MoreProxies | None
    sizes: tuple[Size, ...]
    curve: tuple[Size, ...]
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<Plan for {self.power:.0%} power: {self.needed}>"
