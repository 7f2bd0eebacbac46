"""Checks of a response curve: the doses that each kind of row is seen at, and strength."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hierarchy.analysis.checks.assumptions import named
from hierarchy.analysis.checks.overlap_checks import CovariateOverlap
from hierarchy.analysis.inputs.study import Study
from hierarchy.common.errors import NotIdentifiable
from hierarchy.common.rounding import percent
from hierarchy.common.wording import listed, option
from hierarchy.records.estimates import Balance, Check
from hierarchy_models.data.dose import ROWS_TO_DESCRIBE
from hierarchy_models.data.features import Basis
from hierarchy_models.data.sample import Floats
from hierarchy_models.data.thinning import thinned
from hierarchy_models.estimators.series.bridge_sides import BridgeSides
from hierarchy_models.selection.dose_overlap import DoseOverlap

_LEAST_SPREAD = 0.02  # of the dose's variance, that the covariates must leave
_MOST_LACKING, _ONE_CLUSTER = 0.25, 0.45
_STRONG, _USABLE = 10.0, 2.0  # first-stage F


@dataclass(frozen=True)
class DoseCoverage:
    """A table's covariates, as they bear on the dose."""

    study: Study
    halves: CovariateOverlap

    @cached_property
    def _found(self) -> DoseOverlap:
        propensity, variables = self.halves.propensity, self.study.dataset.sample.layout.variables
        basis = propensity.basis or Basis.of(variables, self.halves.covariates)
        return DoseOverlap.of(propensity.part, basis, self.halves.seen)

    def require(self) -> None:
        if self._found.unexplained < _LEAST_SPREAD:
            raise NotIdentifiable(
                "The dose is all but settled by "
                f"{named(self.study, self.halves.seen, 'covariates')}, with only "
                f"{self._found.unexplained:.1%} of its variance left, so like rows are not seen "
                "at different doses. No response can be had from this table."
            )

    def check(self, doses: Floats) -> Check:
        assert self.study.dataset.dose is not None
        least, most = self.study.dataset.dose.seen
        outside, lacking = (doses < least) | (doses > most), self._found.lacking(doses)
        faults = []
        if outside.any():
            faults.append(
                f"the doses seen run only from {least:g} to {most:g}, not to "
                f"{_some(doses[outside])}"
            )
        if (rare := (lacking > _MOST_LACKING) & ~outside).any() and self.halves.covariates:
            faults.append(
                f"for up to {percent(float(lacking[rare].max()))} of rows, nobody with like "
                f"covariates has a dose as far out as {_some(doses[rare])}"
            )
        if (alone := self._from_one_cluster(doses) & ~outside).any():
            faults.append(
                f"one cluster gives most of what is known at {_some(doses[alone])}, so its own "
                "luck is in the mean there and not in the interval"
            )
        if faults:
            detail = f"The response is extrapolated at some doses: {'; and '.join(faults)}."
            return Check("overlap", "warn", None, f"{detail} Choose others with {option('doses')}.")
        among = ", among most kinds of row" * bool(self.halves.covariates)
        return Check(
            "overlap", "pass", None, f"Every dose that is reported lies within those seen{among}."
        )

    def _from_one_cluster(self, doses: Floats) -> np.ndarray:
        sample, basis = self.study.dataset.sample, self.study.dataset.dose
        if not (sample.layout.clusters and basis):
            return np.zeros(len(doses), bool)
        return basis.from_one_cluster(thinned(sample, ROWS_TO_DESCRIBE).rows, doses) > _ONE_CLUSTER

    def balance(self) -> tuple[Balance, ...]:
        names = (self.study.columns[at] for at in self.halves.seen)
        return tuple(map(Balance, names, *self._found.gaps.tolist()))


def _some(doses: Floats) -> str:
    return listed([f"{dose:g}" for dose in doses], "or")


def with_strength(study: Study, checks: Iterable[Check], statistic: float) -> tuple[Check, ...]:
    """A likelihood can do with proxies that are too weak, or too few, to fill a bridge's sides."""
    if statistic < _USABLE:
        raise NotIdentifiable(
            "A dose needs two sides of proxies that each show all of the hidden cause, and these "
            f"do not. Try fewer {option('classes')}, measure more proxies, or cut "
            f"{study.verdict.roles.treatment} into arms."
        )
    detail = (
        "Dealt into two sides, as a dose needs, the proxies are weak, so the response may be "
        "biased and its band too narrow. More rows or better proxies would help."
    )
    return tuple(
        replace(one, status="warn", detail=detail)
        if (one.name, one.status) == ("strength", "pass") and statistic < _STRONG
        else one
        for one in checks
    )


def assumption(study: Study, sides: BridgeSides) -> str:
    roles, basis = study.verdict.roles, study.dataset.dose
    given = ["the covariates' terms"] * bool(sides.covariates.width) + ["the hidden cause"] * bool(
        roles.z
    )
    text = f"The mean of {roles.outcome} is a smooth curve in {roles.treatment}"
    if basis and basis.piled:
        text += f", but for a jump at {basis.seen[0]:g}, whose rows the average slope leaves out"
    if given:
        text += (
            f". At each dose it is a straight line in {' and '.join(given)}"
            + ", plus a cubic that is the same at every dose" * sides.bends
            + ", with no second model to fall back on"
        )
    return f"{text}. The band allows for the curve's smoothing on average, and not at every dose."
