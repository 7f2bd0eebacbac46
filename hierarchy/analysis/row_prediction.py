"""New rows through a result: each one's class and effect, a chunk at a time."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from hierarchy.common.errors import InputError, NotIdentifiable, did_you_mean
from hierarchy.common.wording import option, quoted, rows
from hierarchy.graphs.formats.networks import to_networkx
from hierarchy.records.arm_names import ArmNames
from hierarchy.records.estimates import Column, Reading
from hierarchy.records.options.table_options import codes_by_column
from hierarchy.records.policy_record import PolicyRecord
from hierarchy.records.result_record import ResultRecord, require_everyone
from hierarchy.tables import CodedRows, open_table
from hierarchy.tables.columns.headers import fold
from hierarchy_models.data.outcome import ANYTHING
from hierarchy_models.data.sample import Floats, Variable
from hierarchy_models.estimators.latent.classification import Classifier
from hierarchy_models.estimators.traits.factor_model import TraitEffects
from hierarchy_models.inference.intervals import Intervals
from hierarchy_models.inference.policy_value import best_of

EFFECT_COLUMNS = ("estimate", "se", "lower", "upper")
_WITHOUT_THE_LEARNER = (
    "The learner is not stored, so each row's effect takes the covariates in straight lines. Where "
    "the effect bends in one, the rows' intervals will miss and a rule will gain less than it "
    f"could. To have curves searched for, leave out {option('learner')}."
)


class Predictor:
    """A result's model, and a tally of the rows that it could not place.

    Rows are arrays [row, column]: the reading's columns, then the treatment and the outcome. Those
    two, and any proxy that comes after the treatment, are read only with `outcome`.
    """

    def __init__(self, result: ResultRecord, *, outcome: bool = False) -> None:
        require_model(result)
        self.result, reading = result, result.reading
        if outcome and (result.dose_model or result.horizon):
            raise NotIdentifiable(
                "With a dose or a censored time, a row is placed by its proxies and covariates "
                "alone. Leave out outcome=True."
            )
        self._columns = (*reading.columns, reading.treatment, reading.outcome)
        self._needed = used = list(range(len(reading.columns)))
        if result.model:
            coding = result.model.coding
            self._needed = list(coding.covariates.plain)
            used = [
                at
                for at in self._needed + coding.used
                if outcome or at not in self.classifier.later
            ]
            used += [len(reading.columns), len(reading.columns) + 1] * outcome
        elif result.factor_model:
            features = result.factor_model.features
            self._needed = list(features.covariates.plain)
            used = self._needed + [at for at in features.owner.tolist() if at not in self._later]
        elif result.row_model:
            self._needed = used = list(result.row_model.covariates)
        if result.dose_model:
            self._needed = list(result.dose_model.design.basis.plain)
            used = used + self._needed if result.model or result.factor_model else self._needed
        self._learned = [at for at, one in enumerate(reading.columns) if one.learned]
        self._used = sorted(set(used).difference(self._learned))
        self.doubts = [_WITHOUT_THE_LEARNER] * (not set(used).isdisjoint(self._learned))
        self._reasons = Counter[str]()
        self.seen = self.unplaced = 0

    @cached_property
    def _later(self) -> tuple[int, ...]:
        """The columns that come after the treatment."""
        verdict = self.result.verdict
        caused = nx.descendants(to_networkx(verdict.diagram), verdict.roles.treatment)
        return tuple(at for at, one in enumerate(self.result.reading.columns) if one.name in caused)

    @cached_property
    def traits(self) -> TraitEffects | None:
        model = self.result.factor_model
        return TraitEffects(model, self._later) if model else None

    @cached_property
    def classifier(self) -> Classifier:
        result = self.result
        if result.factor_model:
            raise NotIdentifiable(
                "This result has continuous traits and no classes, so there is no membership to "
                "estimate. Use row_effects."
            )
        if result.model is None:
            raise NotIdentifiable(
                "At level 1 there is no hidden class, and so no "
                "membership to estimate. Use row_effects."
            )
        return Classifier.of(result.model, self._later)

    def chunks(
        self, data: Any, reading: Mapping[str, Any], carry: str | None = None
    ) -> Iterator[tuple[Floats, Any, list[str] | None]]:
        """Yield the rows that can be placed, which they are, and any carried text."""
        names = [self._columns[at].name for at in self._used]
        opening = dict(reading)
        codes = opening.pop("missing_values", None), opening.pop("not_missing", None)
        earlier = _with_codes(self.result.reading, *codes)
        with open_table(data, **opening) as table:
            for coded in table.code_rows(earlier, names, carry):
                yield (*self._sifted(coded), coded.carried)
        if not self.seen:  # so that a table without rows still gives its columns
            yield np.empty((0, len(self._columns))), np.empty(0, bool), []

    def _sifted(self, coded: CodedRows) -> tuple[Floats, Any]:
        values = np.full((len(coded.values), len(self._columns)), np.nan)
        values[:, self._learned] = 0  # the learners are not stored, and this is a score's mean
        placed, limits = np.ones(len(values), bool), {one.column: one for one in self.result.limits}
        for at, own, unknown in zip(self._used, coded.values.T, coded.unknown.T, strict=True):
            column, blank = self._columns[at], np.isnan(own)
            what = "a category that was never seen" if column.categories else "no finite number"
            faults = {what: unknown, "a blank": blank & ~unknown & (at in self._needed)}
            if ends := limits.get(column.name):
                far = (
                    "unlike those that trimming kept"
                    if self.result.trimmed
                    else "far from those seen"
                )
                far = f"a value {far} (outside {ends.lower:.3g} to {ends.upper:.3g})"
                faults[far] = (own < ends.lower) | (own > ends.upper)
            for fault, where in faults.items():
                self._reasons[f"{fault} in {quoted(column.name)}"] += int(where.sum())
                placed &= ~where
            values[:, at] = own
        self.seen, self.unplaced = self.seen + len(placed), self.unplaced + int(np.sum(~placed))
        return values[placed], placed

    @property
    def notes(self) -> list[str]:
        """Why rows were not placed, the commonest reason first."""
        return [f"{rows(count)} with {why}" for why, count in (+self._reasons).most_common()]

    def memberships(self, values: Floats) -> Floats:
        return self.classifier.memberships(values[:, :-2], values[:, -2], values[:, -1])

    def dose_features(self, values: Floats) -> Floats:
        """Return those of a dose's model, from the reading's columns."""
        assert self.result.dose_model is not None
        chances = (
            self.classifier.before_treatment(values)
            if self.result.model
            else np.ones((len(values), 1))
        )
        traits = self.traits.causes(values) if self.traits else chances[:, :0]
        return self.result.dose_model.features(values, chances, traits)

    def _estimates(self, values: Floats) -> Floats:
        """Return [effect or standard error, row, arm but the reference], or a dose's slopes."""
        if not (model := self.result.dose_model):
            return (self.result.row_model or (self.traits or self.classifier).effects)(values)
        slopes, errors = model.row_slopes(self.dose_features(values))
        if self.result.model:
            of_classes = np.array(model.slopes[: len(model.centres)])
            errors = np.hypot(errors, self.classifier.errors_of_means(values, of_classes))
        return np.stack([slopes, errors])[..., None]

    def choices(self, values: Floats) -> Floats:
        """Return [row, 1]: the place of a policy's choice among its options, or NaN."""
        policy = self.result
        assert isinstance(policy, PolicyRecord)
        if policy.dose_model and policy.means and policy.means.dose:
            doses = policy.means.dose(np.array([one.dose for one in policy.options]))
            effects = policy.dose_model.row_effects(self.dose_features(values[:, :-2]), doses)
        else:
            effects = self._estimates(values[:, :-2])[0]
        return np.where(
            np.isnan(effects[:, :1]), np.nan, best_of(policy.rule.net(effects))[:, None]
        )

    @property
    def effect_columns(self) -> list[str]:
        """With more than two arms there is a set for each but the reference."""
        arms = self.result.reading.treatment.categories[1:]
        return (
            [f"{name}_{arm}" for arm in arms for name in EFFECT_COLUMNS]
            if arms[1:]
            else [*EFFECT_COLUMNS]
        )

    def effects(self, values: Floats) -> Floats:
        """Return [row, each of `effect_columns`]."""
        result, (estimate, se) = self.result, self._estimates(values[:, :-2])
        if lacking := int(np.isnan(estimate[:, 0]).sum()):
            self._reasons[
                f"covariates that were not seen in {ArmNames.of(result.reading.treatment).every}"
            ] += lacking
            self.unplaced += lacking
        model = result.row_model or result.model or result.factor_model
        freedom = model.degrees_of_freedom if model else result.degrees_of_freedom
        reach = se * Intervals.of(result.confidence, freedom).reach
        possible = Variable(len(result.reading.outcome.categories)).family.effect_bounds
        possible = ANYTHING if result.dose_model else possible
        is_line = self.traits or (result.row_model and result.row_model.columns)
        estimate = estimate.clip(*possible) if is_line else estimate  # a line knows no bounds
        lower, upper = np.clip([estimate - reach, estimate + reach], *possible)
        return np.dstack([estimate, se, lower, upper]).reshape(len(values), 4 * se.shape[1])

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
            frame = pd.DataFrame(np.hstack(found), columns=[*classes, *self.effect_columns])
            if whole and isinstance(result, PolicyRecord):
                frame["treat"] = _named(
                    result, pd.Series(spread(self.choices(values), placed)[:, 0])
                )
            frame.insert(0, "row", np.arange(start, start := start + len(frame)))
            if carry is not None:
                name = f"id_{carry}" if carry in frame else carry
                frame.insert(0, name, pd.array(carried, "string"))
            yield frame


def _with_codes(reading: Reading, missing_values: object, not_missing: object) -> Reading:
    """Add a new table's codes to the study's. Where they disagree, the new ones win."""
    columns = (reading.treatment, reading.outcome, *reading.columns)
    names = [column.name for column in columns]
    blank, kept = codes_by_column(names, missing_values, not_missing)
    for name in (*blank, *kept):
        if fold(name) not in map(fold, names):
            raise InputError(
                f"The result has no column {quoted(name)}, which {option('missing_values')} or "
                f"{option('not_missing')} names.{did_you_mean(name, names)}"
            )

    def revised(column: Column) -> Column:
        gone, back = (
            [code for name in given if fold(name) == fold(column.name) for code in given[name]]
            for given in (blank, kept)
        )
        gone += [code for code in column.missing_values if fold(code) not in map(fold, back)]
        return replace(column, missing_values=tuple(gone), not_missing=(*column.not_missing, *back))

    treatment, outcome, *others = map(revised, columns)
    return replace(reading, treatment=treatment, outcome=outcome, columns=tuple(others))


def choices(policy: PolicyRecord, data: Any, reading: Mapping[str, Any]) -> pd.Series:
    predictor = Predictor(policy)
    return _named(policy, predictor.frame(data, reading, predictor.choices, ["treat"])["treat"])


def _named(policy: PolicyRecord, places: pd.Series) -> pd.Series:
    """Return each row's dose, its arm or, of two arms, whether to treat it. NA is unknown."""
    if policy.dose_model:
        return places.map(dict(enumerate(one.dose for one in policy.options))).astype(float)
    if len(policy.options) > 2:
        return places.map(dict(enumerate(one.label for one in policy.options))).astype("string")
    return (places > 0).astype("boolean").mask(places.isna())


def spread(values: Floats, placed: Any) -> Floats:
    """Put the placed rows' values among rows of NaN."""
    found = np.full((len(placed), values.shape[1]), np.nan)
    found[placed] = values
    return found


def require_model(result: ResultRecord) -> None:
    """Refuse a result that cannot place a row, with the reason."""
    require_everyone(result)
    if result.level == 4 and not (result.row_model or result.dose_model):
        raise NotIdentifiable(
            "This result is level 4, which gives average effects alone. A row's class or effect "
            "needs level 1, 2 or 3. Use result.ate and result.contrasts, and see `hierarchy check` "
            "or the result's checks for what stands in the way of a stronger level."
        )
    if result.model or result.row_model or result.factor_model or result.dose_model:
        return
    if result.contrasts is None:
        raise InputError(
            "This result was saved without its model, by an earlier release. Run the analysis "
            "again, and save that."
        )
    raise NotIdentifiable(
        "The classes of this result come from moments that no likelihood matches, so it has no "
        "model to place a row with. Read the result's checks, and try the default estimator, "
        "another number of classes or more proxies."
    )


def membership(
    result: ResultRecord, data: Any, reading: Mapping[str, Any], outcome: bool
) -> pd.DataFrame:
    predictor = Predictor(result, outcome=outcome)
    return predictor.frame(data, reading, predictor.memberships, [c.label for c in result.classes])


def row_effects(result: ResultRecord, data: Any, reading: Mapping[str, Any]) -> pd.DataFrame:
    predictor = Predictor(result)
    for doubt in predictor.doubts:
        warnings.warn(doubt, stacklevel=3)
    return predictor.frame(data, reading, predictor.effects, predictor.effect_columns)
