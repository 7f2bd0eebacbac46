"""Every edge that an answer's graph rules out, with its curve and a yardstick from the table."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from hierarchy.analysis.routes.assembly import Answer
from hierarchy.analysis.routes.intervals import ANYTHING, RISK_DIFFERENCE, Intervals
from hierarchy.analysis.sensitivity.edge_scales import spread_left, yardsticks
from hierarchy.common.errors import NotIdentifiable
from hierarchy.common.progress import progress_bar
from hierarchy.common.wording import listed
from hierarchy.records.estimates import Estimate
from hierarchy.records.result_record import ResultRecord
from hierarchy.records.sensitivity_record import (
    Kind,
    SensitivityRecord,
    Span,
    StrengthPoint,
    Violation,
    Yardstick,
)
from hierarchy_models.core.fit import EFFECT, FIRST_TRAIT, TraitKey
from hierarchy_models.core.sample import Floats, HeldSample, Sample
from hierarchy_models.core.structure import Structure
from hierarchy_models.covariates.blanks import reweighted
from hierarchy_models.violations.corrections import (
    Curve,
    MissedCause,
    Points,
    ProxyEdge,
    ProxyKind,
    Reported,
)
from hierarchy_models.violations.proxy_scores import Scores, bounds_without_a_graph
from hierarchy_models.violations.side_moments import SideMoments
from hierarchy_models.violations.tipping import tipping

_MOST_KEPT = 2_000_000  # numbers, or 16 MB, that a result holds on to for its report
_MOST_PRODUCTS = 10**10  # for the moments' covariance, which is a second or two
_MOST_IN_BRIEF = 4  # proxies a side
_GRID = np.arange(-10, 11) / 10
_ROUND_NUMBERS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 1.0)


def spanning(spans: Iterable[Span | Estimate]) -> Span:
    ends = np.array([(one.lower, one.upper) for one in spans])
    return Span(float(np.nanmin(ends[:, 0])), float(np.nanmax(ends[:, 1])))


def _is_known(one: Estimate) -> bool:
    return math.isfinite(one.estimate + one.se)


@dataclass(frozen=True)
class ForbiddenEdges:
    """A result, with the rows and the roles that it was made from."""

    result: ResultRecord
    sample: Sample
    structure: Structure

    @classmethod
    def if_small(cls, answer: Answer) -> "ForbiddenEdges | None":
        """Keep the rows past the table's closing if they are few. Nothing is computed yet."""
        layout, rows = answer.dataset.sample.layout, answer.dataset.sample.rows
        if rows is None or len(rows) * (len(layout.variables) + 6) > _MOST_KEPT:
            return None
        edges = cls(answer.result, HeldSample(layout, rows), answer.structure)
        moments = edges._wanted**2 * (2 + len(answer.result.z + answer.result.x))
        return edges if len(rows) * moments**2 <= _MOST_PRODUCTS else None

    def in_brief(self) -> SensitivityRecord | None:
        """Follow few enough edges for a report to wait for."""
        return self.assess(most=_MOST_IN_BRIEF) if _is_known(self.result.ate) else None

    def assess(
        self,
        strengths: Sequence[float] | None = None,
        most: int | None = None,
        progress: bool = False,
    ) -> SensitivityRecord:
        """Follow every edge, or those at the `most` proxies a side that weigh the most."""
        if not _is_known(self.result.ate):
            raise NotIdentifiable("The analysis gives no interval to put in doubt. See its checks.")
        result, curves = self.result, list(self._curves(most))
        with progress_bar("Following edges", len(curves), enabled=progress) as advance:
            found = []
            for one in curves:
                found.append(self._violation(*one, strengths))
                advance(1)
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
            ate=result.ate,
            gap=self._intervals(values[-1], se[-1]) if self._reported.classes else None,
            violations=tuple(found),
            yardsticks=tuple(one for one in self._yardsticks.values() if one.kind in kinds),
            range=spanning([result.ate, *(one.span for one in found if not one.of_gap)]),
            notes=tuple(self._notes(found)),
        )

    def _notes(self, found: Sequence[Violation]) -> Iterator[str]:
        result, ends = self.result, set(self._bounds)
        if lost := [one.edge for one in found if ends & {one.span.lower, one.span.upper}]:
            yield (
                f"Within the yardstick, {listed(lost, 'or')} could leave the data with almost "
                "nothing to say. The span is then cut to the bounds that hold without any graph."
            )
        if not result.z:
            return
        if self._moments.variates.k < self._wanted:
            yield (
                f"The two sides clearly show only {self._moments.variates.k} of the "
                f"{self._wanted} classes, so the curves at proxies are approximate."
            )
        elif result.hidden == "trait":
            yield "The curves take X and the outcome to follow the trait in straight lines."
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

    @cached_property
    def _bounds(self) -> tuple[float, float]:
        return bounds_without_a_graph(self.sample)

    @cached_property
    def _rows(self) -> Sample:
        """Those that the estimate used: all for the likelihood, and otherwise the complete ones."""
        if self.result.class_counts:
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
        pairs = None if result.class_counts else len(result.strength[0].canonical_correlations)
        return SideMoments.of(self._rows, self.structure, self._scores, self._wanted, pairs=pairs)

    @cached_property
    def _reported(self) -> Reported:
        result, effects = self.result, [one.effect for one in self.result.classes]
        rows = [(result.ate.estimate, result.ate.se)]
        if len(effects) > 1 and all(map(_is_known, effects)):
            rows += [(one.estimate, one.se) for one in effects]
            variance = effects[0].se ** 2 + effects[-1].se ** 2
            if result.covariance:
                variance -= 2 * result.covariance[1 + EFFECT][EFFECT - FIRST_TRAIT]
            rows.append((effects[-1].estimate - effects[0].estimate, math.sqrt(max(variance, 0))))
        values, se = np.array(rows).T / self._scores.outcome_scale
        return Reported(values, se)

    def _curves(self, most: int | None) -> Iterator[tuple[str, Kind, Curve]]:
        result, scores, reported = self.result, self._scores, self._reported
        treatment, outcome = result.reading.treatment.name, result.reading.outcome.name
        yield (
            f"{treatment} <-> {outcome}",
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

        def edge(kind: ProxyKind, z: int | None, x: int | None) -> Curve:
            return ProxyEdge(moments, reported, kind, z, x, means, separable)

        zs = heaviest(self.structure.z_columns, variates.z, np.hstack(list(variates.on_z)))
        xs = heaviest(self.structure.x_columns, variates.x, variates.on_x)
        for z in zs:
            yield f"{self._name(z)} -> {outcome}", "Z -> Y", edge("Z -> Y", z, None)
        for z, x in product(zs, xs):
            yield f"{self._name(z)} <-> {self._name(x)}", "Z <-> X", edge("Z <-> X", z, x)
        for x in xs:
            yield f"{self._name(x)} -> {treatment}", "X -> T", edge("X -> T", None, x)
            if reported.classes:
                yield f"{self._name(x)} -> {outcome}", "X -> Y", edge("X -> Y", None, x)

    def _profiles(self) -> dict[TraitKey, list[float]]:
        columns = {one.name: (at, one) for at, one in enumerate(self.result.reading.columns)}
        found: dict[TraitKey, list[float]] = {}
        for group in self.result.classes[: self._reported.classes]:
            for trait in group.profile:
                at, column = columns[trait.column]
                code = None if trait.category is None else column.categories.index(trait.category)
                found.setdefault((at, code), []).append(trait.mean.estimate)
        return found

    @cached_property
    def _yardsticks(self) -> dict[Kind, Yardstick]:
        return {one.kind: one for one in yardsticks(self.result, self._scores)}

    def _violation(
        self, edge: str, kind: Kind, curve: Curve, strengths: Sequence[float] | None
    ) -> Violation:
        of_gap = kind == "X -> Y"
        yardstick = curve.strength_for(self._yardsticks[kind].correlation)
        to_zero, to_doubt, ends = tipping(curve, self._intervals.reach, of_gap=of_gap)
        if strengths is None:
            needed = 1.1 * max(yardstick, abs(to_zero or to_doubt or 3 * yardstick))
            width = next(
                (one for one in _ROUND_NUMBERS if one >= needed), math.ceil(min(needed, 2))
            )
            falls = (one for one in (to_zero, to_doubt) if one and abs(one) < width)
            strengths = sorted({*np.round(width * _GRID, 10).tolist(), *falls})
        near = self._points(curve, (yardstick * _GRID).tolist(), classes=of_gap)
        span = spanning(filter(None, (one.gap if of_gap else one.ate for one in near)))
        if any(one.ate and not ends[0] <= one.strength <= ends[1] for one in near):
            span = Span(*ANYTHING)  # the curve goes through a pole
        least, most = self._bounds
        least, most = (2 * (least - most), 2 * (most - least)) if of_gap else (least, most)
        span = Span(*np.clip([span.lower, span.upper], least, most).tolist())
        points = self._points(curve, strengths, classes=True)
        return Violation(edge, kind, points, to_zero, to_doubt, Span(*ends), yardstick, span)

    def _points(
        self, curve: Curve, strengths: Sequence[float], *, classes: bool
    ) -> tuple[StrengthPoint, ...]:
        found: Points = curve.at(np.array(strengths), classes=classes)
        possible = RISK_DIFFERENCE if self.sample.layout.outcome.categories else ANYTHING
        scale, whole = self._scores.outcome_scale, len(self.result.classes) == 1

        def point(strength: float, values: Floats, se: Floats) -> StrengthPoint:
            if not possible[0] - 1e-9 <= values[0] <= possible[1] + 1e-9:
                return StrengthPoint(strength, None, None, None)
            ate, *rest = (self._intervals(*pair, possible) for pair in zip(values, se, strict=True))
            gap = self._intervals(values[-1], se[-1]) if rest else None
            return StrengthPoint(strength, ate, tuple(rest[:-1] or [ate] * whole), gap)

        return tuple(map(point, strengths, scale * found.values, scale * found.se))

    @staticmethod
    def _fragility(one: Violation) -> tuple[int, float, float]:
        """Edges that fell the average come first, then those that fell the gap, then the rest."""
        width = one.span.upper - one.span.lower
        if one.to_doubt:
            return one.of_gap, abs(one.to_doubt) / one.yardstick, -width
        return 2 + one.of_gap, 0, -width
