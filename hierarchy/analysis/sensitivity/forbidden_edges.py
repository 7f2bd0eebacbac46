"""Every edge that an answer's graph rules out, with its curve and a yardstick from the table."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, product, repeat, starmap

import numpy as np

from hierarchy.analysis.arm_contrasts import as_two_arms
from hierarchy.analysis.routes.assembly import Answer
from hierarchy.analysis.routes.named_estimates import class_covariance
from hierarchy.analysis.sensitivity.edge_scales import spread_left, yardsticks
from hierarchy.analysis.sensitivity.named_contrast import OF_ARMS, OF_DOSES, rows_of_pair
from hierarchy.common.allocator import without_collection
from hierarchy.common.errors import NotIdentifiable
from hierarchy.common.progress import progress_bar
from hierarchy.common.wording import listed
from hierarchy.records.estimates import Estimate, known
from hierarchy.records.result_record import EFFECTS, ResultRecord, effect_of, has_factors
from hierarchy.records.sensitivity_record import (
    BenchmarkCovariate,
    Kind,
    SensitivityRecord,
    Span,
    StrengthPoint,
    Violation,
)
from hierarchy_models.data.features import ProfileKey
from hierarchy_models.data.outcome import ANYTHING, Range
from hierarchy_models.data.sample import Floats, HeldSample, Sample
from hierarchy_models.data.structure import Structure
from hierarchy_models.inference.intervals import Intervals
from hierarchy_models.nuisance.blanks import reweighted
from hierarchy_models.sensitivity.corrections import ProxyEdges, ProxyKind
from hierarchy_models.sensitivity.curves import Curves, MissedCause, Reported
from hierarchy_models.sensitivity.proxy_scores import Scores, bounds_without_a_graph
from hierarchy_models.sensitivity.side_moments import SideMoments
from hierarchy_models.sensitivity.tipping import tipping

_MOST_KEPT = 2_000_000  # numbers, or 16 MB, that a result holds on to for its report
_MOST_PRODUCTS = 10**10  # for the moments' covariance, which is a second or two
_MOST_IN_BRIEF = 4  # proxies a side
_ERRORS_AT_ONCE = 2**15  # over the rank to the fourth power, the edges that are followed together
_GRID = np.arange(-10, 11) / 10
_ROUND_NUMBERS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 1.0)


def spanning(spans: Iterable[Span | Estimate]) -> Span:
    ends = np.array([(one.lower, one.upper) for one in spans])
    return Span(float(np.nanmin(ends[:, 0])), float(np.nanmax(ends[:, 1])))


def _is_known(one: Estimate) -> bool:
    return math.isfinite(one.estimate + one.se)


def _strengths_to_show(
    yardstick: float, to_zero: float | None, to_doubt: float | None
) -> list[float]:
    needed = 1.1 * max(yardstick, abs(to_zero or to_doubt or 3 * yardstick))
    width = next((one for one in _ROUND_NUMBERS if one >= needed), math.ceil(min(needed, 2)))
    falls = (one for one in (to_zero, to_doubt) if one and abs(one) < width)
    return sorted({*np.round(width * _GRID, 10).tolist(), *falls})


@dataclass(frozen=True)
class ForbiddenEdges:
    """A result, with the rows and the roles that it was made from."""

    result: ResultRecord
    sample: Sample
    structure: Structure

    @classmethod
    def of(cls, answer: Answer, pair: tuple[float, float] | None) -> "ForbiddenEdges":
        """`pair` names the contrast, where there are more than two arms or a dose."""
        sample = rows_of_pair(answer.dataset.sample, *pair) if pair else answer.dataset.sample
        return cls(as_two_arms(answer.result, pair), sample, answer.structure)

    @classmethod
    def if_small(cls, answer: Answer) -> "ForbiddenEdges | None":
        """Keep the rows past the table's closing if they are few. Nothing is computed yet."""
        layout, rows = answer.dataset.sample.layout, answer.dataset.sample.rows
        if (
            answer.result.means
            or rows is None
            or len(rows) * (len(layout.variables) + 6) > _MOST_KEPT
        ):
            return None
        edges = cls(answer.result, HeldSample(layout, rows), answer.structure)
        moments = edges._wanted**2 * (2 + len(answer.result.z + answer.result.x))
        return edges if len(rows) * moments**2 <= _MOST_PRODUCTS else None

    def in_brief(self) -> SensitivityRecord | None:
        """Follow few enough edges for a report to wait for."""
        return self.assess(most=_MOST_IN_BRIEF) if _is_known(effect_of(self.result)) else None

    def assess(
        self,
        strengths: Sequence[float] | None = None,
        most: int | None = None,
        progress: bool = False,
    ) -> SensitivityRecord:
        """Follow every edge, or those at the `most` proxies a side that weigh the most."""
        if not _is_known(effect_of(self.result)):
            raise NotIdentifiable("The analysis gives no interval to put in doubt. See its checks.")
        result, curves = self.result, list(self._curves(most))
        bar = progress_bar("Following edges", sum(len(one[0]) for one in curves), enabled=progress)
        with bar as advance, without_collection():
            found = list[Violation]()
            for one in curves:
                found += self._violations(*one, strengths)
                advance(len(one[0]))
        found.sort(key=self._fragility)
        kinds = {one.kind for one in found}
        values, se = (part * self._scores.outcome_scale for part in self._reported)
        return SensitivityRecord(
            treatment=result.reading.treatment.name,
            outcome=result.reading.outcome.name,
            level=result.level,
            z=result.z,
            x=result.x,
            covariates=tuple(map(self._name, self.structure.covariates)),
            confidence=result.confidence,
            estimand=result.estimand or "ate",
            ate=effect_of(result),
            contrast=result.reading.treatment.categories[::-1] if result.means else (),
            gap=self._estimate(values[-1], se[-1]) if self._reported.classes else None,
            violations=tuple(found),
            yardsticks=tuple(one for one in self._yardsticks.values() if one.kind in kinds),
            range=spanning([effect_of(result), *(one.span for one in found if not one.of_gap)]),
            notes=tuple(self._notes(found)),
        )

    def _notes(self, found: Sequence[Violation]) -> Iterator[str]:
        result, ends = self.result, set(self._bounds)
        if not result.means and (
            lost := [one.edge for one in found if ends & {one.span.lower, one.span.upper}]
        ):
            yield (
                f"Within the yardstick, {listed(lost, 'or')} could leave the data with almost "
                "nothing to say. The span is then cut to the bounds that hold without any graph."
            )
        if result.means:
            yield OF_DOSES if result.means.dose else OF_ARMS
        if result.estimand in ("att", "atu"):
            yield (
                f"Each edge is taken to move the {EFFECTS[result.estimand]} as far as it would "
                "move everyone's, which is approximate. The refits are exact."
            )
        if not result.z:
            return
        less = has_factors(result)
        if self._moments.variates.k < self._wanted:
            yield (
                f"The two sides clearly show only {self._moments.variates.k - less} of the "
                f"{self._wanted - less} {'dimensions' if less else 'classes'}, so the curves at "
                "proxies are approximate."
            )
        elif result.hidden in ("trait", "traits"):
            yield "The curves take X and the outcome to follow a trait in straight lines."
        elif self._reported.classes and self.structure.covariates:
            yield "With covariates, the curves of the classes' effects are approximate."
        if result.level == 4:
            yield (
                "Level 4 cannot tell how much X affects the outcome directly, so the curves of "
                "X -> T and Z <-> X are those for no such effect."
            )

    def _name(self, column: int) -> str:
        return self.result.reading.columns[column].name

    @cached_property
    def _intervals(self) -> Intervals:
        return Intervals.of(self.result.confidence, self.sample.layout.degrees_of_freedom)

    def _estimate(self, value: float, se: float, possible: Range = ANYTHING) -> Estimate:
        return Estimate(*self._intervals(value, se, possible))

    @cached_property
    def _bounds(self) -> tuple[float, float]:
        return ANYTHING if self.result.means else bounds_without_a_graph(self.sample)

    @property
    def _takes_every_row(self) -> bool:
        return bool(self.result.class_counts) or has_factors(self.result)

    @cached_property
    def _rows(self) -> Sample:
        """Those that the estimate used: all, or for two sides the complete ones."""
        if self._takes_every_row:
            return self.sample
        return reweighted(self.sample, self.structure.covariates)

    @cached_property
    def _scores(self) -> Scores:
        return Scores.of(self._rows, self.structure)

    @property
    def _wanted(self) -> int:
        """The rank. The likelihood's k may count classes that only absorb dependence."""
        result = self.result
        if result.hidden == "trait":
            return 2
        return max(len(result.classes) if result.class_counts else result.k or 0, 2)

    @cached_property
    def _moments(self) -> SideMoments:
        result = self.result
        pairs = None if self._takes_every_row else len(result.strength[0].canonical_correlations)
        return SideMoments.of(self._rows, self.structure, self._scores, self._wanted, pairs=pairs)

    @cached_property
    def _reported(self) -> Reported:
        result, effects = self.result, [known(one.effect) for one in self.result.classes]
        rows = [(effect_of(result).estimate, effect_of(result).se)]
        if len(effects) > 1 and all(map(_is_known, effects)):
            rows += [(one.estimate, one.se) for one in effects]
            variance = effects[0].se ** 2 + effects[-1].se ** 2
            if result.covariance:
                variance -= 2 * class_covariance(result)[0, 1, -1, 1]
            rows.append((effects[-1].estimate - effects[0].estimate, math.sqrt(max(variance, 0))))
        values, se = np.array(rows).T / self._scores.outcome_scale
        return Reported(values, se)

    def _curves(self, most: int | None) -> Iterator[tuple[list[str], Kind, Curves]]:
        result, scores, reported = self.result, self._scores, self._reported
        treatment, outcome = result.reading.treatment.name, result.reading.outcome.name
        yield (
            [f"{treatment} <-> {outcome}"],
            "T <-> Y",
            MissedCause(reported, spread_left(result, scores)),
        )
        if not result.z:
            return
        moments, variates = self._moments, self._moments.variates
        means = scores.class_means(self._profiles(), reported.classes)
        separable = result.hidden != "trait" and variates.k == reported.classes

        def heaviest(side: tuple[int, ...], features: np.ndarray, weights: Floats) -> list[int]:
            sizes = np.bincount(scores.owner[features], np.square(weights[1:]).sum(axis=1))
            return sorted(side, key=lambda at: -sizes[at])[:most]

        zs = heaviest(self.structure.z_columns, variates.z, np.hstack(list(variates.on_z)))
        xs = heaviest(self.structure.x_columns, variates.x, variates.on_x)
        name, size = self._name, max(_ERRORS_AT_ONCE // max(variates.k, 4) ** 4, 1)
        kinds: dict[ProxyKind, list[tuple[str, int, int]]] = {
            "Z -> Y": [(f"{name(z)} -> {outcome}", z, -1) for z in zs],
            "Z <-> X": [(f"{name(z)} <-> {name(x)}", z, x) for z, x in product(zs, xs)],
            "X -> T": [(f"{name(x)} -> {treatment}", -1, x) for x in xs],
            "X -> Y": [(f"{name(x)} -> {outcome}", -1, x) for x in xs if reported.classes],
        }
        for kind, edges in kinds.items():
            for start in range(0, len(edges), size):
                labels, z, x = zip(*edges[start : start + size], strict=True)
                ends = np.array(z), np.array(x)
                yield (
                    list(labels),
                    kind,
                    ProxyEdges(moments, reported, kind, *ends, means, separable),
                )

    def _profiles(self) -> dict[ProfileKey, list[float]]:
        columns = {one.name: (at, one) for at, one in enumerate(self.result.reading.columns)}
        found: dict[ProfileKey, list[float]] = {}
        for group in self.result.classes[: self._reported.classes]:
            for trait in group.profile:
                at, column = columns[trait.column]
                code = None if trait.category is None else column.categories.index(trait.category)
                found.setdefault((at, code), []).append(trait.mean.estimate)
        return found

    @cached_property
    def _yardsticks(self) -> dict[Kind, BenchmarkCovariate]:
        return {one.kind: one for one in yardsticks(self.result, self._scores)}

    def _violations(
        self, edges: list[str], kind: Kind, curves: Curves, strengths: Sequence[float] | None
    ) -> Iterator[Violation]:
        of_gap = kind == "X -> Y"
        yardsticks = curves.strength_for(self._yardsticks[kind].correlation)
        *falls, ends = tipping(curves, self._intervals.reach, of_gap=of_gap)
        to_zero, to_doubt = (
            [None if math.isnan(one) else one for one in own.tolist()] for own in falls
        )
        if strengths is None:
            shown = list(map(_strengths_to_show, yardsticks.tolist(), to_zero, to_doubt))
        else:
            shown = [list(strengths)] * len(edges)
        return map(
            Violation,
            edges,
            repeat(kind),
            self._points(curves, shown),
            to_zero,
            to_doubt,
            starmap(Span, ends.tolist()),
            yardsticks.tolist(),
            self._spans(curves, np.outer(yardsticks, _GRID), ends, of_gap=of_gap),
        )

    def _estimates(
        self, curves: Curves, strengths: Floats, *, classes: bool
    ) -> tuple[Floats, np.ndarray]:
        """Return [field of `Estimate`, edge, strength, quantity], and which are possible."""
        values, se = (
            self._scores.outcome_scale * part for part in curves.at(strengths, classes=classes)
        )
        least, most = possible = self.sample.layout.outcome.family.effect_bounds
        found = self._intervals.of_each(values, se, possible)
        if values.shape[2] > 1:
            found[..., -1] = self._intervals.of_each(values[..., -1], se[..., -1])
        return found, (least - 1e-9 <= values[..., 0]) & (values[..., 0] <= most + 1e-9)

    def _spans(self, curves: Curves, near: Floats, ends: Floats, *, of_gap: bool) -> Iterator[Span]:
        found, is_seen = self._estimates(curves, near, classes=of_gap)
        lower, upper = found[2:, ..., -1 if of_gap else 0]
        spans = np.c_[
            lower.min(1, where=is_seen, initial=np.inf),
            upper.max(1, where=is_seen, initial=-np.inf),
        ]
        has_pole = (is_seen & ((near < ends[:, :1]) | (near > ends[:, 1:]))).any(axis=1)
        spans[has_pole | ~is_seen.any(axis=1)] = ANYTHING
        least, most = self._bounds
        least, most = (2 * (least - most), 2 * (most - least)) if of_gap else (least, most)
        return starmap(Span, spans.clip(least, most).tolist())

    def _points(
        self, curves: Curves, shown: list[list[float]]
    ) -> Iterator[tuple[StrengthPoint, ...]]:
        longest, whole = max(map(len, shown)), len(self.result.classes) == 1
        padded = np.array([own + [0.0] * (longest - len(own)) for own in shown])
        found, is_seen = self._estimates(curves, padded, classes=True)
        estimates, count = map(Estimate, *found[:, is_seen].reshape(4, -1).tolist()), found.shape[3]

        def point(strength: float, is_possible: bool) -> StrengthPoint:
            if not is_possible:
                return StrengthPoint(strength, None, None, None)
            ate, *rest = islice(estimates, count)
            return StrengthPoint(
                strength, ate, tuple(rest[:-1] or [ate] * whole), rest[-1] if rest else None
            )

        for own, *row in zip(shown, padded.tolist(), is_seen.tolist(), strict=True):
            yield tuple(map(point, *row))[: len(own)]

    @staticmethod
    def _fragility(one: Violation) -> tuple[int, float, float]:
        """Edges that fell the average come first, then those that fell the gap, then the rest."""
        width = one.span.upper - one.span.lower
        if one.to_doubt:
            return one.of_gap, abs(one.to_doubt) / one.yardstick, -width
        return 2 + one.of_gap, 0, -width
