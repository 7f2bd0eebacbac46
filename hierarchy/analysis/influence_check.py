"""Whether a few rows, weights or clusters decide an answer, and what it is without them."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import astuple, dataclass, fields, replace
from functools import partial

import numpy as np
import pyarrow as pa

from hierarchy.analysis.checks.range_checks import out_of_range
from hierarchy.analysis.inputs.preparation import Omitting
from hierarchy.analysis.inputs.rare_categories import pool_covariates
from hierarchy.analysis.inputs.study import Study, read
from hierarchy.analysis.routes.assembly import Answer
from hierarchy.analysis.row_prediction import Predictor
from hierarchy.common.errors import HierarchyError, NotIdentifiable
from hierarchy.common.rounding import with_ends
from hierarchy.common.wording import count, listed, quoted, verb
from hierarchy.records.estimates import Check, Column, Estimate
from hierarchy.records.options.analysis_options import Options
from hierarchy.records.result_record import ResultRecord, effect_name, effect_of, has_many_arms
from hierarchy.tables import Dataset
from hierarchy.tables.columns.fields import parse_ids
from hierarchy_models.data.sample import Floats
from hierarchy_models.data.thinning import thinned
from hierarchy_models.inference.small_samples import cluster_weights
from hierarchy_models.selection.influential_units import (
    Extremes,
    Influential,
    every_number,
    few_with,
    without,
)

_MOST_OF_AN_ARM = 0.6
_FEWEST_CLUSTERS = 10  # with fewer, a few are bound to be most of an arm
_FEWEST_EVENTS = 3
_WIDER, _FAR_OFF = 1.4, 3.0  # a ratio of errors that matters; a move in errors, or such a ratio
_ROWS_TO_COMPARE = 500
_KEPT = ("step-down", "heterogeneity", "convergence", "range", "missing")
"""Warnings that describe the answer, and so stay although the same rows cause them."""

_OF_THE_GRAPH = {"fit", "dependence"}
"""Tests whose variance an arm of a few clusters cannot give."""

Route = Callable[[Study], Answer]


def with_influence(study: Study, route: Route) -> Answer:
    """Take the route, and again without any suspects. A refusal that they cause names them."""
    heavy = _heavy_clusters(study)
    try:
        answer = route(study)
    except NotIdentifiable as refusal:
        suspects = heavy or _Suspects.of(study, _extremes(study, None).suspects)
        other = suspects.left_out(route) if suspects else None
        if suspects and (other or heavy):
            rest = "" if other else f" {refusal}"  # which would blame the wrong thing
            raise NotIdentifiable(
                f"These data give no answer as they stand. {suspects.words(other)}{rest}"
            ) from refusal
        raise
    result, extremes = answer.result, _extremes(replace(study, dataset=answer.dataset), answer)
    checks = (*result.checks, *out_of_range(result, *extremes.outcomes))
    found = _few_events(study, extremes) or Check(
        "influence", "pass", None, "No few rows, weights or clusters decide the answer."
    )
    if suspects := heavy or _Suspects.of(replace(study, dataset=answer.dataset), extremes.suspects):
        other = suspects.left_out(route)
        change = max(_change(answer, other), 1.01 * bool(heavy)) if other else 1.01
        if change > 1:
            found = Check(
                "influence", "fail" if change > _FAR_OFF else "warn", None, suspects.words(other)
            )
            doubted = {
                one.name
                for one in (other.result.checks if other else checks)
                if one.status != "pass"
            }
            doubted -= _OF_THE_GRAPH if heavy and not other else set()
            checks = tuple(
                one for one in checks if one.status != "warn" or one.name in (*doubted, *_KEPT)
            )
    checks = (*checks, found) if found.status == "pass" else (found, *checks)
    return replace(answer, result=replace(result, checks=checks))


def _extremes(study: Study, answer: Answer | None) -> Extremes:
    sample = answer.sample if answer else study.dataset.sample
    size, is_trend = len(sample.layout.variables), bool(study.dataset.dose)
    numbers = partial(
        every_number, sample.layout, outcomes=study.dataset.outcomes if is_trend else None
    )
    watched = list(study.seen_covariates)
    watched += [size] * (not study.dataset.censoring) + [size + 1]
    kinds = (*sample.layout.variables, sample.layout.outcome, sample.layout.dose)
    is_named = not sample.layout.is_simple or any(one and not one.categories for one in kinds)
    return Extremes.of(
        sample, answer.effects if answer and is_named else None, numbers, tuple(watched)
    )


def _few_events(study: Study, extremes: Extremes) -> Check | None:
    if not (categories := study.dataset.reading.outcome.categories):
        return None
    rows, events = extremes.sums
    counts = np.stack([rows - events, events])
    value, arm = np.unravel_index(counts.argmin(), counts.shape)
    if counts.min() >= _FEWEST_EVENTS:
        return None
    detail = (
        f"Among {study.arms.people[arm]}, {study.dataset.reading.outcome.name} = "
        f"{categories[value]} on {count(round(counts.min()), 'row')}. With so few, the interval "
        "may be too narrow."
    )
    return Check("influence", "warn", None, detail)


def _heavy_clusters(study: Study) -> "_Suspects | None":
    """Return a few clusters that are most of an arm, whose residuals cannot show their error."""
    if not study.dataset.sample.layout.clusters:
        return None
    weights = cluster_weights(study.dataset.sample)
    for people, own in zip(study.arms.people, weights.T, strict=True):
        is_one = np.count_nonzero(own) == 1
        few = few_with(own / own.sum(), 1 - 1e-9)
        few = few if len(few) else few_with(own / own.sum(), _MOST_OF_AN_ARM)
        if len(few) and (
            is_one or (len(own) >= _FEWEST_CLUSTERS and own[few].mean() > 4 * own.mean())
        ):
            finding = (
                f"{'hold' if few[1:].size else 'holds'} {own[few].sum() / own.sum():.0%} of "
                f"{people}"
            )
            found = _Suspects(study, Influential("cluster", tuple(few.tolist())), finding)
            if is_one:
                raise NotIdentifiable(
                    f"{found.name} {finding}, so the treatment's effect cannot be told from that "
                    "cluster's own. It needs more clusters in that arm."
                )
            return found
    return None


@dataclass(frozen=True)
class _Suspects:
    """Some units of a study's rows."""

    study: Study
    units: Influential
    finding: str = ""

    @classmethod
    def of(cls, study: Study, units: Influential | None) -> "_Suspects | None":
        """A row's own weight is read from the table, since the sample may have merged it."""
        if units and units.kind == "weight":
            if not study.options.weights:  # it makes up for missing values, and is no mistake
                return None
            weights = np.sort(np.nan_to_num(cls(study, units)._read()))
            units = replace(units, values=tuple(weights[-len(units.values) :].tolist()))
        return cls(study, units) if units else None

    def _read(self) -> Floats:
        reading = replace(self.study.dataset.reading, columns=(Column(self.column, "numeric"),))
        parts = self.study.table.code_rows(reading, [self.column])
        return np.concatenate([part.values[:, 0] for part in parts])

    @property
    def column(self) -> str:
        options, reading = self.study.options, self.study.dataset.reading
        if self.units.kind == "value":
            return (*reading.columns, reading.outcome, reading.treatment)[self.units.column].name
        return str(options.cluster if self.units.kind == "cluster" else options.weights)

    @property
    def name(self) -> str:
        """Read the one column again, for the clusters' names or the rows' places."""
        values, reading, column = (
            np.array(self.units.values),
            self.study.dataset.reading,
            self.column,
        )
        if self.units.kind == "cluster":
            ids = np.asarray(self.study.dataset.cluster_ids)[values.astype(int)]
            names = dict[float, str]()
            for part in self.study.table.code_rows(reading, (), column):
                texts = list(set(part.carried or ()))
                parsed = parse_ids(pa.array(texts, pa.string()), column, ())
                names |= dict(zip(parsed.by_row(parsed.numbers).tolist(), texts, strict=True))
            shown = [quoted(names.get(one, "?")) for one in ids.tolist()]
            return f"The {verb(shown, 'cluster', 'clusters')} {listed(shown)} of {quoted(column)}"
        seen = self._read()
        rows = (int(np.nanargmin(np.abs(seen - one))) for one in values)
        shown = [f"{seen[at]:g} (data row {at + 1:,})" for at in dict.fromkeys(rows)]
        noun = self.units.kind + "s" * (len(shown) > 1)
        return f"The {noun} {listed(shown)} in {quoted(column)}"

    def words(self, other: Answer | None) -> str:
        many = len(self.units.values) > 1
        finding = self.finding or f"{'decide' if many else 'decides'} much of the answer"
        them = "them" if many else "it"
        rest = f"Without {them} there is no answer."
        if other:
            shown = [with_ends(*astuple(one)) for one in _effects(other.result)]
            what = "effects are" if shown[1:] else f"{effect_name(other.result)} is"
            rest = f"Without {them}, the {what} {listed(shown)}."
        advice = (
            "The interval rests on few clusters, and may be too narrow."
            if self.units.kind == "cluster"
            else f"Check {them}, and correct or remove any mistake."
        )
        return f"{self.name} {finding}. {rest} {advice}"

    def left_out(self, route: Route) -> Answer | None:
        study, roles = self.study, self.study.verdict.roles
        given = {one.name: getattr(study.options, one.name) for one in fields(Options)}
        options = replace(Omitting(**given, omit=self._omitted), subgroups=None, progress=False)
        seen = [one.name for one in study.dataset.reading.columns if not one.learned]
        proxies = tuple(name for name in seen if name not in roles.covariates)
        try:
            dataset = read(study.table, study.verdict, options, proxies, roles.covariates)
            again = replace(study, options=options, dataset=dataset)
            return route(
                replace(again, dataset=pool_covariates(dataset, again.covariates))
                if proxies
                else again
            )
        except HierarchyError:
            return None

    def _omitted(self, dataset: Dataset) -> Dataset:
        reading, units, layout = dataset.reading, self.units, dataset.sample.layout
        names = [one.name for one in (*reading.columns, reading.outcome, reading.treatment)]
        if units.kind == "value":
            if self.column not in names:
                return dataset
            units = replace(units, column=names.index(self.column))
        sample = without(dataset.sample, units, partial(every_number, layout))
        got = sample.total(lambda rows: (rows.count @ layout.treatment.indicators(rows.arm),))[0]
        if got.min() < _FEWEST_EVENTS:
            raise NotIdentifiable("An arm would be left empty.")
        if (seen := dataset.responses) and units.kind == "value":
            seen = without(seen, units, partial(every_number, seen.layout))
        return replace(dataset, sample=sample, responses=seen)


def _effects(result: ResultRecord) -> list[Estimate]:
    return [arm.effect for arm in result.arms[1:]] if has_many_arms(result) else [effect_of(result)]


def _change(answer: Answer, other: Answer) -> float:
    """Return how far the effects move in their errors, or else how far those errors shrink."""
    pairs = zip(_effects(answer.result), _effects(other.result), strict=True)
    changes = [
        max(abs(one.estimate - two.estimate), one.se / _WIDER) / (two.se or np.inf)
        for one, two in pairs
    ]
    if answer.dataset.reading.columns and len(answer.dataset.reading.columns) == len(
        other.dataset.reading.columns
    ):
        values = np.pad(
            thinned(other.dataset.sample, _ROWS_TO_COMPARE).rows.values, ((0, 0), (0, 2))
        )
        with suppress(HierarchyError):  # if either gives no row an effect
            one, two = (Predictor(own.result).effects(values) for own in (answer, other))
            changes.append(
                min(
                    np.nansum((one - two)[:, ::4] ** 2)
                    / (np.nansum(two[:, 1::4] ** 2) or np.inf)
                    * 2,
                    _FAR_OFF,
                )
            )
    return float(np.nanmax(changes))
