"""Any few rows or clusters that hold most of an estimate's or a column's variance."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any, Literal

import numpy as np

from hierarchy_models.data.sample import Floats, Layout, Rows, Sample, Variable, View
from hierarchy_models.inference.influence import Uncertain
from hierarchy_models.inference.variance import RowTerms, spread

FEW = 3
_MOST = 0.6  # of a variance, which a few units may hold
_OF_A_COLUMN = 0.25  # the same for a covariate or the outcome, where one row can set a slope
_FAR = 5.0  # standard deviations, or times the mean weight
_GAP, _LOOKED_AT = 3.0, 21  # the ratio that parts outliers from a long tail, among so many rows
_FEWEST_CLUSTERS = 20  # with fewer, a few always hold much


@dataclass(frozen=True)
class Influential:
    """Some units, known by their weights, their clusters, or their values in one column."""

    kind: Literal["value", "weight", "cluster"]
    values: tuple[float, ...]
    column: int = 0  # of `numbers`


@dataclass(frozen=True)
class _TopRows:
    """The rows that lead in any of the first few columns. Two batches' add up to no more."""

    rows: Floats
    columns: int

    def __add__(self, other: "_TopRows") -> "_TopRows":
        rows = np.vstack([self.rows, other.rows])
        return replace(self, rows=rows[_tops(rows[:, : self.columns])])


def _tops(values: Floats) -> np.ndarray:
    if len(values) <= _LOOKED_AT:
        return np.arange(len(values))
    return np.unique(np.argpartition(-values, _LOOKED_AT, axis=0)[:_LOOKED_AT])


@dataclass(frozen=True)
class Extremes:
    """What one pass shows."""

    suspects: Influential | None
    outcomes: tuple[float, float]  # the least and the greatest
    sums: Floats  # [rows or their outcomes, arm]

    @classmethod
    def of(
        cls, sample: Sample, effects: Uncertain | None, numbers: RowTerms, watched: tuple[int, ...]
    ) -> "Extremes":
        """`numbers` are columns as read [row, ·], and the `watched` ones can set a slope."""
        layout, influence = sample.layout, effects.influence if effects else None
        variables = (*layout.variables, layout.outcome, layout.dose or Variable(1))
        centres, scales = np.array([(one.mean, one.scale or 1) for one in variables]).T

        def summand(rows: Rows) -> Any:
            terms, own = influence(rows) if influence else np.zeros((len(rows), 0)), numbers(rows)
            scores, squared = (own - centres) / scales, rows.weight_squared[:, None]
            scores[np.isnan(scores)] = 0
            parts = np.hstack(
                [terms**2 * squared, squared, scores[:, watched] ** 2 * rows.count[:, None]]
            )
            # This is one row's part of an entry, or its heaviest row's if that is heavy.
            single = parts * squared / rows.weight[:, None] ** 2
            at = _tops(single)
            kept = np.hstack([single[at], scores[at], own[at], squared[at] / rows.weight[at, None]])
            outcome = rows.outcome if layout.outcome.categories else own[:, -2]
            ends = [outcome.min(), outcome.max()] if len(rows) else []
            amounts = np.stack([rows.count, rows.count * rows.outcome, rows.weight])
            by_cluster = spread(rows, terms, layout.clusters) if layout.clusters else np.zeros(0)
            sums = amounts @ layout.treatment.indicators(rows.arm)
            tops = _TopRows(kept, single.shape[1])
            return parts.sum(axis=0), tops, ends, sums, by_cluster  # lists add up by joining

        tops: Any
        totals, tops, ends, sums, by_cluster = sample.total(summand)
        parts, scores, values = np.hsplit(tops.rows, [len(totals), len(totals) + len(centres)])
        far = np.column_stack([np.abs(scores), values[:, -1] * layout.n / sums[2].sum()])
        columns = [None] * (len(totals) - len(watched) - 1) + [len(centres), *watched]
        found = map(partial(_rows_with_most, far, values), (parts / (totals + 1e-300)).T, columns)
        clusters = map(
            _clusters_with_most, by_cluster.T if layout.clusters >= _FEWEST_CLUSTERS else []
        )
        suspects = next(filter(None, chain(found, clusters)), None)
        return cls(suspects, (float(min(ends)), float(max(ends))), sums[:2])


def _rows_with_most(
    far: Floats, values: Floats, shares: Floats, column: int | None
) -> Influential | None:
    """Name rows by their `values` [row, column or weight] in one column, or their farthest."""
    last = values.shape[1] - 1
    rows = few_with(shares, _MOST if column in (None, last) else _OF_A_COLUMN)
    column = int(far[rows[0]].argmax()) if column is None and len(rows) else column or 0
    if column != last and len(apart := _beyond_a_gap(far[:, column])):
        rows = apart if len(rows) or shares[apart].sum() > _MOST else rows
    elif column == last - 2:  # an outcome's long tail is no mistake, and its errors allow for it
        return None
    own = tuple(values[rows[far[rows, column] > _FAR], column].tolist())
    return Influential("weight" if column == last else "value", own, column) if own else None


def _beyond_a_gap(far: Floats) -> np.ndarray:
    """Return the rows that lie several times as far out as all the rest, if there are any."""
    order = _largest(far, _LOOKED_AT)
    gaps = np.flatnonzero(far[order[:-1]] > np.maximum(_GAP * far[order[1:]], _FAR))
    return order[: gaps.max(initial=-1) + 1]


def _clusters_with_most(sums: Floats) -> Influential | None:
    own = few_with(sums**2 / (sums @ sums + 1e-300), _MOST)
    return Influential("cluster", tuple(own.tolist())) if len(own) else None


def few_with(shares: Floats, least: float) -> np.ndarray:
    """Return the places of the fewest shares that add up to `least`, or none if a few do not."""
    order = _largest(shares, FEW)
    return order[: (enough := shares[order].cumsum() > least).argmax() + enough.any()]


def _largest(values: Floats, count: int) -> np.ndarray:
    """Return the places of the `count` largest, in falling order, without sorting the rest."""
    least = np.partition(values, -count)[-count] if len(values) > count else -np.inf
    places = np.flatnonzero(~(values < least))
    return places[np.argsort(-values[places], kind="stable")[:count]]


def _moments(sample: Sample, numbers: RowTerms) -> tuple[Floats, Floats]:
    """Return the means and standard deviations of columns that may have blanks."""

    def powers(centres: Floats | float, rows: Rows) -> tuple[Floats, ...]:
        own = numbers(rows) - centres
        seen, own = np.isfinite(own), np.nan_to_num(own)
        return rows.count @ seen + 1e-300, rows.count @ own, rows.count @ own**2

    counts, sums, _ = sample.total(partial(powers, 0.0))
    squares = sample.total(partial(powers, sums / counts))[2]
    return sums / counts, np.sqrt(squares / counts) + 1e-300


def without(sample: Sample, units: Influential, numbers: RowTerms) -> Sample:
    """Leave the units out, and describe the columns afresh."""
    layout, change = sample.layout, partial(_kept, units, numbers)
    kept = View(sample, layout, change)
    (n,) = kept.total(lambda rows: (np.asarray(rows.count.sum()),))
    moments = zip(*_moments(kept, partial(every_number, layout)), strict=True)
    *variables, outcome, dose = (
        one if one is None or one.categories else replace(one, mean=float(mean), scale=float(scale))
        for one, (mean, scale) in zip(
            (*layout.variables, layout.outcome, layout.dose), moments, strict=True
        )
    )
    clusters = layout.clusters - len(units.values) * (units.kind == "cluster")
    known: Any = {"variables": tuple(variables), "outcome": outcome, "dose": dose}
    return View(sample, replace(layout, n=float(n), clusters=clusters, **known), change)


def every_number(layout: Layout, rows: Rows, outcomes: RowTerms | None = None) -> Floats:
    """Return the columns, the outcome or time and the dose [row, ·]. A category is NaN."""
    outcome = rows.time if len(rows.time) else outcomes(rows)[:, 0] if outcomes else rows.outcome
    found = np.column_stack([rows.values, outcome, rows.dose if layout.dose else outcome])
    kinds = (*layout.variables, layout.outcome, layout.dose or Variable(1))
    return np.where([not one.categories for one in kinds], found, np.nan)


def _kept(units: Influential, numbers: RowTerms, rows: Rows) -> Rows:
    values = np.array(units.values)
    if units.kind == "value":
        return rows[
            ~np.isclose(
                numbers(rows)[:, units.column, None], values, 1e-13, 1e-9 * np.abs(values).min()
            ).any(axis=1)
        ]
    if units.kind == "cluster":
        rows = rows[~np.isin(rows.cluster, values)]
        return replace(rows, cluster=rows.cluster - np.searchsorted(np.sort(values), rows.cluster))
    # Rows that are equal in all else share an entry, which loses only its heaviest.
    least = values.min() * (1 - 1e-9)
    is_heavy = rows.weight_squared >= least * np.maximum(least, rows.weight / 2)
    count, others = rows.count - is_heavy, np.maximum(rows.count - 1, 1)
    spare = (rows.count * rows.weight_squared - rows.weight**2).clip(0)
    rest = (
        rows.weight - np.sqrt(spare / others)
    ) / rows.count  # each one's weight, if they are alike
    weight, squared = np.where(
        is_heavy, [count * rest, count * rest**2], [rows.weight, rows.weight_squared]
    )
    return replace(rows, count=count, weight=weight, weight_squared=squared)[
        (count > 0) & (weight > 0)
    ]
