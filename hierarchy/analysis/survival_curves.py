"""Survival curves, and contrasts at the horizon, for groups whose restricted means are known."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.optimize import isotonic_regression

from hierarchy.analysis.checks.overlap_checks import CovariateOverlap
from hierarchy.analysis.inputs.study import Study
from hierarchy.analysis.routes.assembly import Answer
from hierarchy.analysis.routes.named_estimates import Reporter
from hierarchy.records.estimates import ArmResult, Estimate, SurvivalPoint
from hierarchy_models.data.outcome import PROBABILITY
from hierarchy_models.data.sample import Floats, Rows
from hierarchy_models.estimators.series.series_bridge import both
from hierarchy_models.estimators.series.survival_means import SurvivalFit
from hierarchy_models.inference.contrasts import WHOSE, Groups
from hierarchy_models.inference.influence import Uncertain, joined
from hierarchy_models.inference.subgroups import Members
from hierarchy_models.inference.variance import RowTerms

_MOST_TILT = 20.0  # times an arm's usual weight

ArmResults = tuple[ArmResult, ...]


@dataclass(frozen=True)
class SurvivalCurves:
    """One answer's."""

    study: Study
    fit: SurvivalFit
    times: Floats
    whose: Floats  # [arm]: 1 for those that the estimand's people got

    @classmethod
    def of(cls, study: Study, answer: Answer, overlap: CovariateOverlap) -> "SurvivalCurves | None":
        """Weighting by the propensity makes the bridge doubly robust in the covariates."""
        if (censoring := study.dataset.censoring) is None:
            return None
        shares = answer.fit.received.shares.value
        whose = np.zeros(len(shares))
        whose[WHOSE[study.options.estimand]] = 1
        tilt = None
        if overlap.covariates:
            tilt = partial(_tilt, overlap.propensity.chances, whose / (whose @ shares), shares)
        fit = SurvivalFit.of(answer.sample, answer.sides(), censoring, tilt)
        return cls(study, fit, censoring.times, whose)

    def added_to(self, answer: Answer) -> Answer:
        """Give the result's arms their curves, and those of its classes."""
        result, sides = answer.result, self.fit.sides
        assert result.contrasts is not None
        people, classes = answer.fit.among(self.study.options.estimand), answer.fit.classes
        listed = result.classes if sides.hidden or sides.seen or answer.fit.count == 1 else ()
        seen: Members = partial(_of_arms, self.whose)
        if listed and not sides.hidden:
            seen = partial(both, seen, sides.seen or partial(_of_arms, 1 + 0 * self.whose))
        means = joined(people.means, *[classes.means] if classes and listed else [])
        means = means[np.arange(means.value.size).reshape(-1, len(self.whose))]
        curves = self.fit.curves(means, seen, sides.hidden, sides.seen)
        arms, *others = self._named(curves, [result.arms, *(one.arms for one in listed)])
        found = tuple(
            replace(one, arms=own, risk_ratio=own[1].risk_ratio)
            for one, own in zip(listed, others, strict=True)
        )
        at_horizon = {
            name: getattr(arms[1], name) for name in ("risk_ratio", "survival_difference")
        }
        contrasts = replace(result.contrasts, **at_horizon)
        return replace(
            answer,
            result=replace(result, arms=arms, classes=found or result.classes, contrasts=contrasts),
        )

    def within(
        self, members: Members, usable: list[int], groups: Groups, arms: Sequence[ArmResults]
    ) -> list[ArmResults]:
        """Give curves to the `arms` of some of a column's groups, the `usable` ones."""
        whose = self.whose

        def people(rows: Rows) -> Floats:
            return np.asarray(members(rows)[:, usable] * _of_arms(whose, rows))

        return list(self._named(self.fit.curves(groups.means, people, groups=members), arms))

    def _named(self, curves: Uncertain, arms: Sequence[ArmResults]) -> Iterator[ArmResults]:
        """Take [group, arm, time]. Each curve becomes the nearest that never rises."""
        report = Reporter(self.study)
        curves = replace(curves, value=_falling(curves.value))
        last = curves[:, :, -1]
        gaps = report.lists(last.linear(lambda own: own - own[..., :1]), (-1, 1))
        ratios = report.ratios(last.map(lambda own: 1 - own))
        for at, (own, gap, ratio) in enumerate(zip(arms, gaps, ratios, strict=True)):
            points = map(self._points, report.lists(curves[at], PROBABILITY))
            yield tuple(
                replace(
                    arm,
                    survival=curve,
                    survival_difference=gap[t] if t else None,
                    risk_ratio=ratio[t] if t else None,
                )
                for t, (arm, curve) in enumerate(zip(own, points, strict=True))
            )

    def _points(self, curve: list[Estimate]) -> tuple[SurvivalPoint, ...]:
        """A band is widened where it would rise."""
        lower = np.minimum.accumulate([one.lower for one in curve])
        upper = np.maximum.accumulate([one.upper for one in curve][::-1])[::-1]
        found = (
            replace(one, lower=low, upper=high)
            for one, low, high in zip(curve, lower.tolist(), upper.tolist(), strict=True)
        )
        return tuple(map(SurvivalPoint, self.times.tolist(), found))


def _falling(curves: Floats) -> Floats:
    return np.apply_along_axis(
        lambda own: isotonic_regression(own, increasing=False).x, -1, np.nan_to_num(curves)
    ).clip(0, 1)


def _of_arms(whose: Floats, rows: Rows) -> Floats:
    return whose[rows.arm, None]


def _tilt(chances: RowTerms, whose: Floats, shares: Floats, rows: Rows) -> Floats:
    own = chances(rows)
    return np.asarray(
        (own @ whose * shares[rows.arm] / own[np.arange(len(rows)), rows.arm]).clip(
            1 / _MOST_TILT**2, _MOST_TILT
        )
    )
