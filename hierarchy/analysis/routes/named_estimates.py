"""A fit's means as the records of a result: arms, contrasts and classes, with their intervals."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from hierarchy.analysis.inputs.study import Study
from hierarchy.records.estimates import (
    UNKNOWN,
    ArmResult,
    ClassResult,
    Contrasts,
    Difference,
    Estimate,
    ProfileEntry,
    known,
)
from hierarchy.records.result_record import ResultRecord
from hierarchy_models.data.outcome import ANYTHING, BINARY, PROBABILITY, Family, Range
from hierarchy_models.data.sample import Floats
from hierarchy_models.estimators.fit import Fit
from hierarchy_models.inference.contrasts import Groups, log_ratios
from hierarchy_models.inference.influence import Uncertain, joined
from hierarchy_models.inference.intervals import Intervals


@dataclass(frozen=True)
class Reporter:
    """Puts a study's names and confidence on estimates."""

    study: Study

    @cached_property
    def _intervals(self) -> Intervals:
        freedom = self.study.dataset.sample.layout.degrees_of_freedom
        return Intervals.of(self.study.options.confidence, freedom)

    @cached_property
    def _family(self) -> Family:
        return self.study.dataset.sample.layout.outcome.family

    @cached_property
    def bounds(self) -> Range:
        """Those of a mean."""
        censoring = self.study.dataset.censoring
        return (0.0, float(censoring.times[-1])) if censoring else self._family.bounds

    @property
    def _effect_bounds(self) -> Range:
        return self.bounds[0] - self.bounds[1], self.bounds[1] - self.bounds[0]

    def each(self, values: Uncertain, possible: Range = ANYTHING) -> list[Estimate]:
        pairs = zip(values.value.ravel().tolist(), values.se.ravel().tolist(), strict=True)
        return [Estimate(*self._intervals(value, se, possible)) for value, se in pairs]

    def effects(self, effects: Uncertain) -> list[Estimate]:
        return self.each(effects, self._effect_bounds)

    def effect(self, effect: Uncertain) -> Estimate:
        return self.effects(effect)[0]

    def ratios(self, risks: Uncertain, name: str = "risk") -> list[list[Estimate]]:
        """Set risks [group, arm], or their odds, over the reference's."""
        logs = log_ratios(risks, BINARY.ratios[name])
        pairs = np.dstack([logs.value, logs.se]).tolist()
        return [[Estimate(*self._intervals.ratio(*pair)) for pair in own] for own in pairs]

    @cached_property
    def _outcomes(self) -> Floats:
        """The rows [no event or event, arm]. With none, a risk is its prior's: it has no ratio."""
        sample = self.study.dataset.sample
        arms = sample.layout.treatment
        return sample.total(
            lambda rows: (
                np.stack([1 - rows.outcome, rows.outcome]) * rows.count @ arms.indicators(rows.arm),
            )
        )[0]

    def _of_risks(self, groups: Groups, name: str) -> Sequence[Sequence[Estimate | None]]:
        if name in self._family.ratios:
            found = self.ratios(groups.means, name)
            seen = self._outcomes[name == "risk" :].min(axis=0) > 0
            return [
                [one if seen[0] and ok else UNKNOWN for one, ok in zip(own, seen, strict=True)]
                for own in found
            ]
        return [[None] * groups.arms] * len(groups)

    def lists(self, values: Uncertain, possible: Range) -> Iterator[list[Estimate]]:
        """Yield each row's estimates, whose intervals hold together if that was asked for."""
        for at, pairs in enumerate(np.dstack([values.value, values.se]).tolist()):
            intervals = self._intervals
            if self.study.options.joint:
                intervals = intervals.jointly(values[at].covariance)
            yield [Estimate(*intervals(value, se, possible)) for value, se in pairs]

    def together(self, effects: Uncertain) -> list[Estimate]:
        return next(self.lists(effects[None], self._effect_bounds))

    def arms(self, groups: Groups, counts: Floats) -> list[tuple[ArmResult, ...]]:
        """Take the rows [group, arm], as seen or as expected."""
        labels = self.study.dataset.reading.treatment.categories
        rows = np.where(np.isfinite(counts), counts, 0).clip(0).round().astype(int).tolist()
        means, ratios = self.lists(groups.means, self.bounds), self._of_risks(groups, "risk")
        effects = self.lists(groups.effects, self._effect_bounds)
        return [
            tuple(map(ArmResult, labels, *own, [None, *ratio[1:]]))
            for *own, ratio in zip(rows, means, effects, ratios, strict=True)
        ]

    def contrasts(self, fit: Fit) -> Contrasts:
        att, atu = (self.effect(groups.effect) for groups in (fit.among("att"), fit.received))
        people = fit.among(self.study.options.estimand)
        return Contrasts(
            att, atu, *(self._of_risks(people, name)[0][1] for name in ("risk", "odds"))
        )

    def classes(self, fit: Fit, labels: Sequence[str], counts: Floats) -> tuple[ClassResult, ...]:
        if (classes := fit.classes) is None:
            return ()
        means = self.each(classes.means, self.bounds)
        found = map(
            ClassResult,
            labels or [str(u + 1) for u in range(fit.count)],
            self.each(classes.shares, PROBABILITY),
            self.each(classes.effect, self._effect_bounds),
            self.each(classes.rates[:, 1:].linear(lambda own: own.sum(axis=-1)), PROBABILITY),
            means[:: classes.arms],
            means[1 :: classes.arms],
            self._profiles(fit),
            (own[1] for own in self._of_risks(classes, "risk")),
            self.arms(classes, counts),
        )
        return tuple(found)

    def _profiles(self, fit: Fit) -> Iterator[tuple[ProfileEntry, ...]]:
        if fit.profiles is None:
            yield from [()] * fit.count
            return
        columns = self.study.dataset.reading.columns
        names = [
            (columns[at].name, None if code is None else columns[at].categories[code])
            for at, code in fit.keys
        ]
        ranges = [ANYTHING if code is None else PROBABILITY for _, code in fit.keys]
        values = fit.profiles.value
        if fit.estimator != "paper":  # a chance that is moved within bins can stray past 0 or 1
            values = values.clip(*np.reshape(ranges, (-1, 2)).T)
        for means, errors in zip(values.tolist(), fit.profiles.se.tolist(), strict=True):
            found = zip(names, map(self._intervals, means, errors, ranges), strict=True)
            yield tuple(ProfileEntry(*name, Estimate(*mean)) for name, mean in found)

    def differences(self, fit: Fit, classes: Sequence[ClassResult]) -> tuple[Difference, ...]:
        if fit.classes is None or not fit.split:
            return ()
        pairs = list(combinations(range(len(classes)), 2))
        gaps = self.each(fit.classes.differences(pairs), ANYTHING)
        names = ((classes[high].label, classes[low].label) for low, high in pairs)
        return tuple(map(Difference, names, gaps))


def class_covariance(result: ResultRecord) -> Floats:
    """Read back `covariance_of` [class, estimate, class, estimate]. Or else take its diagonal."""
    errors = np.nan_to_num([[one.se for one in own] for own in class_estimates(result)])
    stored = (
        np.nan_to_num(result.covariance)[1:, 1:]
        if result.covariance
        else np.diag(errors.ravel() ** 2)
    )
    return np.asarray(stored.reshape(errors.shape * 2))


def class_estimates(result: ResultRecord) -> list[tuple[Estimate, ...]]:
    return [
        tuple(
            map(
                known,
                (
                    one.share,
                    one.effect,
                    one.treatment_rate,
                    one.outcome_untreated,
                    one.outcome_treated,
                ),
            )
        )
        for one in result.classes
    ]


def covariance_of(fit: Fit) -> tuple[tuple[float, ...], ...]:
    """Return that of the average effect, then of each class's first five estimates."""
    parts = [fit.ate]
    if (own := fit.classes) is not None:
        unit, first = np.eye(1 + 2 * own.arms), 1 + own.arms
        five = np.array([unit[0], unit[first + 1] - unit[first], unit[2], *unit[first : first + 2]])
        parts.append(own.table.linear(five.T.__rmatmul__))
    return tuple(map(tuple, joined(*parts).covariance.tolist()))
