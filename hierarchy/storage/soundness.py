"""Whether a loaded result makes sense: each value is possible, and its parts agree.

A document of the right types can still give a wrong answer, as a `cost` of null would by treating
nobody. Each rule holds for all that any release has saved.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import fields, is_dataclass
from typing import Any

from hierarchy.common.wording import listing
from hierarchy.records.estimates import ArmResult, ClassResult, Column, Estimate, Subgroup, by_arm
from hierarchy.records.levels import METHODS
from hierarchy.records.policy_record import PolicyRecord
from hierarchy.records.result_record import ResultRecord, has_dose, has_many_arms
from hierarchy.storage.model_trials import model_faults
from hierarchy_models.data.hidden import LatentTrait

Rule = tuple[Callable[[Any], bool], str]

_FINITE: Rule = math.isfinite, "a number"
_NOT_NEGATIVE: Rule = (lambda value: not value < 0), "0 or more"
_POSITIVE: Rule = (lambda value: 0 < value < math.inf), "a number over 0"
_CHANCE: Rule = (lambda value: not abs(value - 0.5) > 0.5 + 1e-9), "from 0 to 1"
_RULES: dict[str, Rule] = {
    "level": ((lambda value: value in METHODS), "1, 2, 3 or 4"),
    "method": ((lambda value: value in METHODS.values()), f"one of {listing(METHODS.values())}"),
    "confidence": ((lambda value: 0 < value < 1), "between 0 and 1"),
    "percentile": ((lambda value: 0 < value < 100), "between 0 and 100"),
    **dict.fromkeys(("p_value", "arms_p_value", "smallest_share"), _CHANCE),
    **dict.fromkeys(("horizon", "degrees_of_freedom", "k", "folds", "rows_judged"), _POSITIVE),
    **dict.fromkeys(("se", "n", "dropped", "trimmed", "missing", "scale"), _NOT_NEGATIVE),
    **dict.fromkeys(("events", "competing", "censored", "at_risk", "seed"), _NOT_NEGATIVE),
    **dict.fromkeys(("cost", "dose", "time", "share"), _FINITE),
}
_MODELS = ("model", "row_model", "factor_model", "dose_model", "means")
_MAY_BE_UNKNOWN = ("covariance", "strata")  # within a model


def first_fault(result: ResultRecord) -> str | None:
    """Return what is wrong with a result, by its JSON keys, or None."""
    checks = (_values, _columns, _estimates, _classes, _policy, model_faults)
    return next((fault for check in checks for fault in check(result)), None)


def _values(value: Any, path: tuple[str, ...] = ()) -> Iterator[str]:
    """Yield each value that its key rules out."""
    if isinstance(value, Estimate) and value.lower > value.upper:
        yield f"the interval of {'.'.join(path)} runs backwards"
    if is_dataclass(value):
        for one in fields(value):
            if key := one.metadata.get("key", one.name):
                yield from _values(getattr(value, one.name), (*path, key))
    elif isinstance(value, tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _values(item, path)
    elif value is not None:
        rules = [_RULES[path[-1]]] if path[-1] in _RULES else []
        if isinstance(value, float) and path[0] in _MODELS:
            rules += [_FINITE] * set(path).isdisjoint(_MAY_BE_UNKNOWN)
        for holds, wanted in rules:
            if not holds(value):
                shown = "null" if value != value else f"{value!r:.40}"
                yield f"{'.'.join(path)} must be {wanted}, not {shown}"


def _columns(result: ResultRecord) -> Iterator[str]:
    """Yield where the reading is at odds with itself, with the graph or with the estimates."""
    reading, verdict = result.reading, result.verdict
    every = (reading.treatment, reading.outcome, *reading.columns)
    for column in (*every, *filter(None, [reading.status])):
        if not _is_whole(column):
            yield f"the kind, categories and merged values of {column.name!r} do not agree"
    names = [column.name for column in every if not column.learned]
    roles = verdict.roles
    if names[:2] != [roles.treatment, roles.outcome] or len(set(names)) < len(names):
        yield "the columns in reading are not those of the verdict"
    if verdict.level is None or len(verdict.levels) != len(METHODS):
        yield "the verdict has no level"
    if len(reading.treatment.categories) == 1 or len(reading.outcome.categories) not in (0, 2):
        yield "the treatment or the outcome has the wrong number of categories"
    if (reading.status is None) != (result.horizon is None):
        yield "a time to an event needs both reading.status and horizon"
    if reading.status and len(reading.status.categories) not in (2, 3):
        yield "reading.status must have two or three categories"
    if strangers := sorted({*names, *roles.z, *roles.x}.difference(verdict.diagram.nodes)):
        yield f"the graph has no node {listing(strangers)}"
    named = {
        "z": result.z,
        "x": result.x,
        "by": result.by,
        "limits": [one.column for one in result.limits],
        "loadings": [one.column for one in result.loadings],
        "subgroups": [one.column for one in result.subgroups],
        "classes.profile": [entry.column for one in result.classes for entry in one.profile],
    }
    for key, own in named.items():
        if strangers := sorted(set(own).difference(column.name for column in every)):
            yield f"{key} names {listing(strangers)}, which is not a column in reading"
    if any(one.lower > one.upper for one in result.limits):
        yield "limits run backwards"


def _is_whole(column: Column) -> bool:
    size = len(column.categories)
    return (
        (column.kind == "categorical") == bool(size)
        and len(set(column.categories)) == size
        and all(0 <= code < size for _, code in column.merged)
    )


def _estimates(result: ResultRecord) -> Iterator[str]:
    """Yield what this kind of treatment needs and lacks."""
    arms = result.reading.treatment.categories
    if not result.n:
        yield "n must be over 0"
    if not (has_many_arms(result) or result.effect or result.ate):
        yield "it has neither effect nor ate"
    if len(arms) == 2 and result.covers_everyone and not result.ate:
        yield "ate is null"
    if has_dose(result) != bool(result.response):
        yield "response does not agree with the kind of treatment"
    if (len(arms) != 2) != bool(result.means):
        yield "means does not agree with the kind of treatment"
    groups = [one for own in result.subgroups for one in own.groups if one.reason is None]
    every: list[ResultRecord | ClassResult | Subgroup] = [result, *result.classes, *groups]
    for own in every:
        if (own.arms or has_many_arms(result) or (result.horizon and own is result)) and not (
            _are(own.arms, arms)
        ):
            yield "arms are not the categories of reading.treatment"
        if not (has_many_arms(result) or own is result or own.effect):
            yield "a class or a subgroup has no effect"
        if [one.dose for one in own.response] != [one.dose for one in result.response]:
            yield "the doses in response differ between the groups"
    for one in result.classes if len(arms) == 2 else ():
        if not (one.treatment_rate and one.outcome_untreated and one.outcome_treated):
            yield f"class {one.label!r} lacks its treatment rate or an outcome"
    if len({one.survival is None for one in result.response}) > 1:
        yield "response has a survival at only some doses"
    if result.horizon and arms:
        curves = (one.survival for one in result.arms), (one.at_risk for one in result.follow_up)
        lengths = [len(one) for own in curves for one in own]
        if len(lengths) != 2 * len(arms) or len(set(lengths)) > 1:
            yield "follow_up does not match the arms' curves"
    for cause in result.causes:
        if {len(by_arm(cause.imbalance)), len(by_arm(cause.moderation))} != {len(arms[1:]) or 1}:
            yield "causes do not have a figure for each arm"
        if not any(one.cause == cause.name for one in result.loadings):
            yield f"loadings have nothing on the cause {cause.name!r}"
    if any(len(row) != len(result.covariance) for row in result.covariance):
        yield "covariance is not square"


def _are(found: tuple[ArmResult, ...], labels: tuple[str, ...]) -> bool:
    return tuple(one.label for one in found) == labels


def _classes(result: ResultRecord) -> Iterator[str]:
    labels = [one.label for one in result.classes]
    if len(set(labels)) < len(labels):
        yield "two classes have one label"
    if result.level > 1 and labels[1:]:
        numbers = [str(at + 1) for at in range(len(labels))]
        expected = LatentTrait().labels if result.hidden == "trait" else numbers
        if set(labels) != set(expected):
            yield f"the classes must be called {listing(expected)}, not {listing(labels)}"
    if any(not set(labels).issuperset(one.classes) for one in result.differences):
        yield "differences name a class that is not in classes"
    has_classes = result.level in (2, 3) and result.hidden == "classes" and result.covers_everyone
    if has_classes and not (labels or result.causes):
        yield "classes is empty"
    if result.level == 1 and (result.hidden or result.model or result.factor_model):
        yield "level 1 has no hidden cause"
    if (result.level == 1) != (result.method == METHODS[1]):
        yield f"the method of level {result.level} is not {result.method!r}"
    shares = [one.share.estimate for one in result.classes]
    if result.level > 1 and shares and abs(sum(shares) - 1) > 0.01:
        yield "the shares of the classes do not add up to 1"
    if len({tuple((at.column, at.category) for at in one.profile) for one in result.classes}) > 1:
        yield "the classes' profiles have different entries"


def _policy(result: ResultRecord) -> Iterator[str]:
    if not isinstance(result, PolicyRecord):
        return
    options, arms = result.options, result.reading.treatment.categories
    labels, doses = tuple(one.label for one in options), [one.dose for one in options]
    if not result.gain_curve:
        yield "gain_curve is empty"
    if not options and len(arms) == 2 and isinstance(result.cost, float):
        return  # as saved before there were options
    if labels != arms if arms else doses != [one.dose for one in result.response]:
        yield "options are not the arms or the doses"
    if result.best_for_all not in labels:
        yield "best_for_all is not among the options"
    if isinstance(result.cost, dict):
        costs = result.cost
    else:
        units = [at > 0 if dose is None else dose for at, dose in enumerate(doses)]
        costs = {label: result.cost * unit for label, unit in zip(labels, units, strict=True)}
    # The rule for two arms and one cost goes by that alone.
    if (len(arms) != 2 or costs is result.cost) and costs != {
        one.label: one.cost for one in options
    }:
        yield "cost is not that of the options"
