"""Overlap and balance in the covariates, which are judged here for every level."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hierarchy.analysis.inputs.preparation import finds_curves
from hierarchy.common.errors import NotIdentifiable
from hierarchy.common.rounding import percent
from hierarchy.common.wording import joined, option
from hierarchy.records.arm_names import ArmNames
from hierarchy.records.estimates import Balance, Check, Propensities
from hierarchy.records.options.analysis_options import Options
from hierarchy.records.result_record import PEOPLE
from hierarchy.tables import Dataset
from hierarchy_models.inference.contrasts import Estimand
from hierarchy_models.selection.overlap import Overlap, Propensity, limits_for

MOST_EXTRAPOLATED = 0.05
"""The share of rows that may lack a counterpart in the other arm before the answer is refused."""

_MOST_POOR, _NEARLY_ALL = 0.01, 0.95
_MOST_NAMED = 3
_FEWEST_COUNTERPARTS = 5
_WAY_OUT = "Merge small categories, or keep only rows that could have been in either arm."


def merged_into(checks: Iterable[Check], own: Check) -> tuple[Check, ...]:
    """Join the covariates' `overlap` check to the one that a route made of the hidden cause."""
    found = list(checks)
    at = next((at for at, one in enumerate(found) if one.name == "overlap"), None)
    if at is None:
        return (own, *found)
    if own.status == found[at].status:
        found[at] = replace(own, detail=f"{found[at].detail} {own.detail}")
    elif own.status != "pass":
        found[at] = own
    return tuple(found)


@dataclass(frozen=True)
class CovariateOverlap:
    """A table's covariates, as they bear on the treatment."""

    dataset: Dataset
    covariates: tuple[int, ...]
    options: Options

    @cached_property
    def propensity(self) -> Propensity:
        curves = finds_curves(self.dataset, self.options)
        return Propensity.of(self.dataset.sample, self.covariates, curves=curves)

    @cached_property
    def seen(self) -> tuple[int, ...]:
        return tuple(at for at in self.covariates if not self.dataset.reading.columns[at].learned)

    @cached_property
    def _sums(self) -> Overlap:
        return Overlap.of(self.dataset.sample, self.propensity, self.seen, self.options.estimand)

    def supports(self, whose: Estimand) -> bool:
        return not self.covariates or self._sums.shares(whose)[1] <= MOST_EXTRAPOLATED

    def require(self) -> None:
        """Refuse unless the estimand's people have counterparts in the other arm."""
        whose = self.options.estimand
        if self.supports(whose):
            return
        ways = [
            f"The effect on {PEOPLE[other]} can be had: ask for it with --estimand {other} "
            f'(estimand="{other}").'
            for other in PEOPLE
            if self.supports(other)
        ] or [_WAY_OUT]
        lacking = self._sums.shares(whose)[1]
        if lacking < _NEARLY_ALL and not self.options.trim:
            ways.append(f"{option('trim')} leaves such rows out.")
        raise NotIdentifiable(
            f"{self._settled(lacking)}, so nothing like them is seen in {self._arms.other}. "
            + " ".join(ways)
        )

    def _settled(self, share: float) -> str:
        what = "settles the treatment" if len(self._arms.labels) == 2 else "rules out an arm"
        return f"For {percent(share)} of {self._rows}, {self._culprits()} all but {what}"

    @property
    def _arms(self) -> ArmNames:
        return ArmNames.of(self.dataset.reading.treatment)

    @property
    def _rows(self) -> str:
        return "rows" if self.options.estimand == "ate" else PEOPLE[self.options.estimand]

    def _culprits(self) -> str:
        names = [self.dataset.reading.columns[at].name for at in self.seen]
        if len(names) <= _MOST_NAMED:
            return joined(names)
        gaps = self._sums.gaps[0]
        widest = [names[at] for at in np.argsort(-gaps)[:_MOST_NAMED] if gaps[at] >= gaps.max() / 2]
        return f"the set of covariates (above all {joined(widest)})"

    def check(self) -> Check:
        poor, hopeless = self._sums.shares(self.options.estimand)
        least = limits_for(len(self._arms.labels))[0]
        if (
            self.covariates
            and poor >= _NEARLY_ALL
            and self._counterparts(least) < _FEWEST_COUNTERPARTS
        ):
            detail = f"{self._settled(poor)}, so any effect would be extrapolated. {_WAY_OUT}"
            return Check("overlap", "fail", None, detail)
        if poor > _MOST_POOR or hopeless:
            detail = (
                f"Overlap is poor: for {percent(poor)} of {self._rows} the chance of "
                f"{self._arms.other} is under {100 * least:.2g}%, so their effect rests on few "
                "rows, or is extrapolated."
            )
            return Check("overlap", "warn", None, detail)
        detail = (
            f"For {percent(1 - poor)} of {self._rows}, the covariates give "
            f"{self._arms.other.replace('some', 'every')} a chance of over {100 * least:.2g}%."
        )
        return Check("overlap", "pass", None, detail)

    def _counterparts(self, least: float) -> float:
        """Count the rows that got an arm against such odds. An arm that is merely rare has many."""
        rows = self.propensity.part.rows
        own = self.propensity.chances(rows)[np.arange(len(rows)), rows.arm]
        return float(rows.count @ (own < least))

    def balance(self) -> tuple[Balance, ...]:
        names = (self.dataset.reading.columns[at].name for at in self.seen)
        return tuple(map(Balance, names, *self._sums.gaps.tolist()))

    def propensities(self) -> tuple[Propensities, ...]:
        shares = (self._sums.histogram / self._sums.sizes[:, None]).tolist()
        labels = self.dataset.reading.treatment.categories
        return tuple(map(Propensities, labels, map(tuple, shares))) if self.covariates else ()
