"""A rule for whom to treat, and what it gains."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from hierarchy.records.estimates import Estimate
from hierarchy.records.result_record import ResultRecord


@dataclass(frozen=True)
class GainPoint:
    """The gain over treating nobody, if this share is treated, the most promising first."""

    share: float
    gain: Estimate


@dataclass(frozen=True)
class PolicyOption:
    """An arm or a dose that a rule can pick, its cost, and the share of people who get it."""

    label: str
    cost: float
    share: Estimate
    dose: float | None = None


@dataclass(frozen=True)
class Rule:
    """Pick the treatment with the most change in the `better` direction, net of its cost."""

    better: Literal["higher", "lower"]
    cost: float | tuple[float, ...]  # over the reference's, for all the others or for each

    def net(self, effects: Any) -> Any:
        """Turn effects [..., treatment but the reference] into benefits, net of cost."""
        return (effects if self.better == "higher" else -effects) - np.array(self.cost)


@dataclass(frozen=True, kw_only=True, repr=False)
class PolicyRecord(ResultRecord):
    """A result, with a rule for whom to treat. Gains are per person, net of cost, and good if > 0.

    Attributes
    ----------
    better, cost
        The rule: treat where the expected change in that direction is over the cost.
    options
        Each arm or dose that it picks among, the reference first.
    share_treated
        The share of the population that it gives anything but the reference.
    gain_over_none, gain_over_all
        Its gain over treating nobody, and everybody, on rows that it was not fitted to. With more
        options, everybody gets the one that is best on average, `best_for_all`.
    gain_curve
        The gain over treating nobody at each share treated.
    folds, rows_judged
        Into how many folds how many rows were dealt, to estimate the gains.
    """

    better: Literal["higher", "lower"]
    cost: float | dict[str, float]
    share_treated: Estimate
    gain_over_none: Estimate
    gain_over_all: Estimate
    gain_curve: tuple[GainPoint, ...]
    folds: int
    rows_judged: int
    options: tuple[PolicyOption, ...] = ()
    best_for_all: str | None = None

    @property
    def rule(self) -> Rule:
        if len(self.options) <= 2 and isinstance(self.cost, float) and not self.dose_model:
            return Rule(self.better, self.cost)
        return Rule(self.better, tuple(one.cost - self.options[0].cost for one in self.options[1:]))

    def __repr__(self) -> str:
        return (
            f"<Policy: treats {self.share_treated.estimate:.0%}, gains "
            f"{self.gain_over_none.estimate:.4g} over none and {self.gain_over_all.estimate:.4g} "
            "over all>"
        )
