"""A rule for whom to treat, and what it gains."""

from dataclasses import dataclass
from typing import Any, Literal

from hierarchy.records.estimates import Estimate
from hierarchy.records.result_record import ResultRecord


@dataclass(frozen=True)
class GainPoint:
    """The gain over treating nobody, if this share is treated, the most promising first."""

    share: float
    gain: Estimate


@dataclass(frozen=True)
class Rule:
    """Treat where the expected change in the outcome, in the `better` direction, beats `cost`."""

    better: Literal["higher", "lower"]
    cost: float

    def net(self, effects: Any) -> Any:
        """Turn effects into benefits, net of cost."""
        return (effects if self.better == "higher" else -effects) - self.cost


@dataclass(frozen=True, kw_only=True, repr=False)
class PolicyRecord(ResultRecord):
    """A result, with a rule for whom to treat. Gains are per person, net of cost, and good if > 0.

    Attributes
    ----------
    better, cost
        The rule: treat where the expected change in that direction is over the cost.
    share_treated
        The share of the population that it treats.
    gain_over_none, gain_over_all
        Its gain over treating nobody, and everybody, on rows that it was not fitted to.
    gain_curve
        The gain over treating nobody at each share treated.
    folds, rows_judged
        Into how many folds how many rows were dealt, to estimate the gains.
    """

    better: Literal["higher", "lower"]
    cost: float
    share_treated: Estimate
    gain_over_none: Estimate
    gain_over_all: Estimate
    gain_curve: tuple[GainPoint, ...]
    folds: int
    rows_judged: int

    @property
    def rule(self) -> Rule:
        return Rule(self.better, self.cost)

    def __repr__(self) -> str:
        return (
            f"<Policy: treats {self.share_treated.estimate:.0%}, gains "
            f"{self.gain_over_none.estimate:.4g} over none and {self.gain_over_all.estimate:.4g} "
            "over all>"
        )
