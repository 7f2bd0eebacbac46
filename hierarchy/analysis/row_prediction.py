"""New rows through a result: each one's class and effect, a chunk at a time."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from hierarchy.analysis.routes.intervals import ANYTHING, RISK_DIFFERENCE, Intervals
from hierarchy.common.errors import InputError, NotIdentifiable
from hierarchy.common.wording import quoted, rows
from hierarchy.graphs.formats.networks import to_networkx
from hierarchy.records.policy_record import PolicyRecord
from hierarchy.records.result_record import ResultRecord
from hierarchy.tables import CodedRows, open_table
from hierarchy_models.core.sample import Floats
from hierarchy_models.likelihood.rows.placing import Placer

EFFECT_COLUMNS = ("estimate", "se", "lower", "upper")


class Predictor:
    """A result's model, and a tally of the rows that it could not place.

    Rows are arrays [row, column]: the reading's columns, then the treatment and the outcome. Those
    two, and any proxy that comes after the treatment, are read only with `outcome`.
    """

    def __init__(self, result: ResultRecord, *, outcome: bool = False) -> None:
        require_model(result)
        self.result, reading = result, result.reading
        self._columns = (*reading.columns, reading.treatment, reading.outcome)
        self._needed = used = list(range(len(reading.columns)))
        if result.model:
            coding = result.model.coding
            self._needed = list(coding.covariates.plain)
            proxies = [coding.columns[at] for block in coding.proxy_blocks for at in block.items]
            used = [at for at in self._needed + proxies if outcome or at not in self.placer.later]
            used += [len(reading.columns), len(reading.columns) + 1] * outcome
        self._used = sorted(used)
        self._reasons = Counter[str]()
        self.seen = self.unplaced = 0

    @cached_property
    def placer(self) -> Placer:
        result = self.result
        if result.model is None:
            raise NotIdentifiable(
                "At level 1 a row's class is observed, in its own covariates, so there is no "
                "membership to estimate. Use row_effects."
            )
        graph, treatment = to_networkx(result.verdict.diagram), result.verdict.roles.treatment
        caused = nx.descendants(graph, treatment)
        later = tuple(at for at, one in enumerate(result.reading.columns) if one.name in caused)
        try:
            result.model.covariance()
            return Placer.of(result.model, later)
        except (LookupError, ValueError) as error:
            raise InputError("The result's model is damaged. Run the analysis again.") from error

    def chunks(
        self, data: Any, reading: Mapping[str, Any], carry: str | None = None
    ) -> Iterator[tuple[Floats, Any, list[str] | None]]:
        """Yield the rows that can be placed, which they are, and any carried text."""
        own = tuple(
            replace(one, categories=(*one.categories, *(label for label, _ in one.merged)))
            for one in self.result.reading.columns
        )
        names = [self._columns[at].name for at in self._used]
        with open_table(data, **reading) as table:
            for coded in table.code_rows(replace(self.result.reading, columns=own), names, carry):
                yield (*self._sifted(coded), coded.carried)
        if not self.seen:  # so that a table without rows still gives its columns
            yield np.empty((0, len(self._columns))), np.empty(0, bool), []

    def _sifted(self, coded: CodedRows) -> tuple[Floats, Any]:
        values = np.full((len(coded.values), len(self._columns)), np.nan)
        placed, limits = np.ones(len(values), bool), {one.column: one for one in self.result.limits}
        for at, own, unknown in zip(self._used, coded.values.T, coded.unknown.T, strict=True):
            column, blank = self._columns[at], np.isnan(own)
            what = "a category that was never seen" if column.categories else "no finite number"
            faults = {what: unknown, "a blank": blank & ~unknown & (at in self._needed)}
            if ends := limits.get(column.name):
                far = f"a value far from those seen (outside {ends.lower:.3g} to {ends.upper:.3g})"
                faults[far] = (own < ends.lower) | (own > ends.upper)
            for fault, where in faults.items():
                self._reasons[f"{fault} in {quoted(column.name)}"] += int(where.sum())
                placed &= ~where
            values[:, at] = own
            if column.merged:
                codes = [*range(len(column.categories)), *(code for _, code in column.merged)]
                values[~blank, at] = np.take(codes, own[~blank].astype(int))
        self.seen, self.unplaced = self.seen + len(placed), self.unplaced + int(np.sum(~placed))
        return values[placed], placed

    @property
    def notes(self) -> list[str]:
        """Why rows were not placed, the commonest reason first."""
        return [f"{rows(count)} with {why}" for why, count in (+self._reasons).most_common()]

    def memberships(self, values: Floats) -> Floats:
        return self.placer.memberships(values[:, :-2], values[:, -2], values[:, -1])

    def effects(self, values: Floats) -> Floats:
        """Return [row, each of `EFFECT_COLUMNS`]."""
        result = self.result
        estimate, se = (result.row_model or self.placer.effects)(values[:, :-2])
        if lacking := int(np.isnan(estimate).sum()):
            self._reasons["covariates that were not seen in both arms"] += lacking
            self.unplaced += lacking
        freedom = model.degrees_of_freedom if (model := result.row_model or result.model) else None
        reach = se * Intervals.of(result.confidence, freedom).reach
        possible = RISK_DIFFERENCE if result.reading.outcome.categories else ANYTHING
        lower, upper = np.clip([estimate - reach, estimate + reach], *possible)
        return np.column_stack([estimate, se, lower, upper])

    def frame(
        self, data: Any, reading: Mapping[str, Any], of: Callable[[Floats], Floats], names: Any
    ) -> pd.DataFrame:
        """Apply `memberships` or `effects` to a whole table."""
        parts = [spread(of(values), placed) for values, placed, _ in self.chunks(data, reading)]
        found = np.concatenate(parts)
        index = data.index if isinstance(data, pd.DataFrame) and len(data) == len(found) else None
        frame = pd.DataFrame(found, index, list(names))
        frame.attrs["unplaced"] = self.notes
        return frame

    def listing(
        self, data: Any, reading: Mapping[str, Any], carry: str | None, *, whole: bool
    ) -> Iterator[pd.DataFrame]:
        """Yield numbered rows with their effects and, if `whole`, memberships and choices."""
        result, start = self.result, 1
        classes = [f"class_{one.label}" for one in result.classes if whole and result.model]
        for values, placed, carried in self.chunks(data, reading, carry):
            found = [self.memberships(values)] if classes else []
            found = [spread(part, placed) for part in (*found, self.effects(values))]
            frame = pd.DataFrame(np.hstack(found), columns=[*classes, *EFFECT_COLUMNS])
            if whole and isinstance(result, PolicyRecord):
                frame["treat"] = choices(result, frame["estimate"])
            frame.insert(0, "row", np.arange(start, start := start + len(frame)))
            if carry is not None:
                name = f"id_{carry}" if carry in frame else carry
                frame.insert(0, name, pd.array(carried, "string"))
            yield frame


def choices(policy: PolicyRecord, effects: pd.Series) -> pd.Series:
    """Return whether to treat each row, or NA where its effect is unknown."""
    return (policy.rule.net(effects) > 0).astype("boolean").mask(effects.isna()).rename("treat")


def spread(values: Floats, placed: Any) -> Floats:
    """Put the placed rows' values among rows of NaN."""
    found = np.full((len(placed), values.shape[1]), np.nan)
    found[placed] = values
    return found


def require_model(result: ResultRecord) -> None:
    """Refuse a result that cannot place a row, with the reason."""
    if result.level == 4:
        raise NotIdentifiable(
            "This result is level 4, which gives average effects alone. A row's class or effect "
            "needs level 1, 2 or 3. Use result.ate and result.contrasts, and see `hierarchy check` "
            "or the result's checks for what stands in the way of a stronger level."
        )
    if result.model or result.row_model:
        return
    if result.contrasts is None:
        raise InputError(
            "This result was saved without its model, by an earlier release. Run the analysis "
            "again, and save that."
        )
    raise NotIdentifiable(
        "The classes of this result come from moments, and a likelihood of the same columns does "
        "not find them, so it has no model to place a row with. Read the result's checks, and try "
        "the default estimator, another number of classes or more proxies."
    )


def membership(
    result: ResultRecord, data: Any, reading: Mapping[str, Any], outcome: bool
) -> pd.DataFrame:
    predictor = Predictor(result, outcome=outcome)
    return predictor.frame(data, reading, predictor.memberships, [c.label for c in result.classes])


def row_effects(result: ResultRecord, data: Any, reading: Mapping[str, Any]) -> pd.DataFrame:
    predictor = Predictor(result)
    return predictor.frame(data, reading, predictor.effects, EFFECT_COLUMNS)
